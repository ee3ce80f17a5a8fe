"""Finding a card's fields among a request's keys, however those are spelled."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from tallycard.errors import BadValueError, listing, nearest
from tallycard.parsing.text import fold

Features = Mapping[str, Any]
_NEEDED = "The card needs this field. Send null for a missing value."
_REMEMBERED_KEYS = 2000
_LONGEST_NAME = 200


class FieldKeys:
    """The names that a card may ask for, and the form in which each is compared."""

    def __init__(self, names: Iterable[str]) -> None:
        self.folded = {name: fold(name) for name in names}
        self._taken = set(self.folded.values())
        # Callers send the same unused keys each time, so those are folded only once.
        self._plain = set(self.folded)

    def respelled_in(self, features: Features) -> bool:
        """Whether some key is another spelling of one of the names."""
        if features.keys() <= self._plain:
            return False
        for key in features:
            if key not in self._plain:
                if fold(str(key)) in self._taken:
                    return True
                if len(self._plain) < _REMEMBERED_KEYS and len(str(key)) < _LONGEST_NAME:
                    self._plain.add(key)
        return False


class Finder:
    """Looks up fields in one request, ignoring case and spacing."""

    def __init__(self, features: Features, keys: FieldKeys) -> None:
        self._features, self._keys = features, keys.folded
        self._respelled = keys.respelled_in(features)

    def has(self, name: str) -> bool:
        return name in self._features or self._keys[name] in self._spellings

    def find(self, name: str, absent: str = _NEEDED) -> object:
        if name in self._features and not self._respelled:
            return self._features[name]
        found = self._spellings.get(self._keys[name], [])
        if len(found) > 1:
            raise BadValueError(f"It is given more than once, as {listing(found)}.")
        if not found:
            spare = [str(key) for key in self._features if key not in self._keys][:50]
            short = [key for key in spare if len(key) < _LONGEST_NAME]
            raise BadValueError(absent + nearest(name, short, 0.8, ask="Is it misspelled as"))
        return self._features[found[0]]

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        spellings: dict[str, list[str]] = {}
        for key in self._features if self._respelled else ():
            spellings.setdefault(self._keys.get(key) or fold(str(key)), []).append(key)
        return spellings
