"""Finding a card's fields among a request's keys, however those are spelled."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from tallycard.errors import BadValueError, listing, nearest
from tallycard.parsing.text import fold

Features = Mapping[str, Any]
_NEEDED = "The card needs this field. Send null for a missing value."


def keys_of(names: Iterable[str]) -> dict[str, str]:
    return {name: fold(name) for name in names}


class Finder:
    """Looks up fields in one request, ignoring case and spacing."""

    def __init__(self, features: Features, keys: Mapping[str, str]) -> None:
        """`keys` has the folded form of each name that the card may ask for."""
        self._features, self._keys = features, keys

    def has(self, name: str) -> bool:
        return name in self._features or self._keys[name] in self._spellings

    def find(self, name: str, absent: str = _NEEDED) -> object:
        if name in self._features:
            return self._features[name]
        found = self._spellings.get(self._keys[name], [])
        if len(found) > 1:
            raise BadValueError(f"It is given more than once, as {listing(found)}.")
        if not found:
            spare = [str(key) for key in self._features if key not in self._keys][:50]
            short = [key for key in spare if len(key) < 200]
            raise BadValueError(absent + nearest(name, short, 0.8, ask="Is it misspelled as"))
        return self._features[found[0]]

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        spellings: dict[str, list[str]] = {}
        for key in self._features:
            spellings.setdefault(self._keys.get(key) or fold(str(key)), []).append(key)
        return spellings
