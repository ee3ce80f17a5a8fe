"""Which accounts are good and which are bad. No value is ever taken for one by a guess."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl

from tallycard.arrays import Bools
from tallycard.errors import DataError, listing, nearest, quote
from tallycard.parsing.numbers import MISSING_NUMBERS
from tallycard.parsing.text import fold, tidy
from tallycard.parsing.values import as_text
from tallycard.tables.columns import to_categories
from tallycard_builder.spec import Data, Value

_SAME = {"true": "1", "false": "0"}


@dataclass(frozen=True)
class Outcomes:
    """Whether each account is good, bad or indeterminate. One with no outcome is none of them."""

    good: Bools
    bad: Bools
    indeterminate: Bools
    #: The target's values of each kind, as the data spells them.
    good_values: tuple[str, ...]
    bad_values: tuple[str, ...]
    indeterminate_values: tuple[str, ...]


class DistinctValues:
    """The values of a column of outcomes or decisions, compared by their `outcome_key`.

    `place` says where a position is in the data, for messages. Keys in `blank` are no value.
    """

    def __init__(self, column: pl.Series, place: Callable[[int], str], blank: Collection[str]):
        self.name, self._place = column.name, place
        self._codes, texts, errors = to_categories(column)
        if errors is not None and len(unreadable := errors.is_not_null().arg_true()):
            raise DataError(f"{place(unreadable[0])}: {errors[unreadable[0]]}")
        self._keys = [outcome_key(text) for text in texts]
        counts = np.bincount(self._codes, minlength=len(texts))
        #: Each key's commonest spelling, starting with the commonest.
        self.spelled: dict[str, str] = {}
        for code in sorted(np.flatnonzero(counts), key=lambda at: (-counts[at], texts[at])):
            if self._keys[code] not in blank:
                self.spelled.setdefault(self._keys[code], tidy(texts[code]))
        #: The same, listed for a message.
        self.held = listing(self.spelled.values())

    def besides(self, *named: Collection[str]) -> list[str]:
        """The keys that are in none of these collections."""
        return [key for key in self.spelled if not any(key in keys for keys in named)]

    def among(self, keys: Collection[str]) -> Bools:
        """Whether each row has one of these keys."""
        return np.array([key in keys for key in self._keys], np.bool_)[self._codes]

    def spellings(self, keys: Collection[str]) -> tuple[str, ...]:
        return tuple(text for key, text in self.spelled.items() if key in keys)

    def refusal(self, key: str, cause: str) -> DataError:
        """An error that points to the first row with this key."""
        at = int(self.among([key]).argmax())
        return DataError(f"{self._place(at)}: {quote(self.spelled[key])} {cause}")


def check_disjoint(*kinds: set[str]) -> None:
    """Raise `DataError` if a value is named as two kinds, such as good and bad."""
    if twice := {key for first, second in combinations(kinds, 2) for key in first & second}:
        raise DataError(f"{listing(sorted(twice))} cannot be two kinds of outcome at once.")


def read_outcomes(column: pl.Series, data: Data, place: Callable[[int], str]) -> Outcomes:
    """Read a build's target. Raises `DataError` unless it clearly has both goods and bads."""
    good, bad, indeterminate = map(outcome_keys, (data.good, data.bad, data.indeterminate))
    blank = (MISSING_NUMBERS | outcome_keys(data.missing)) - good - bad - indeterminate
    found = DistinctValues(column, place, blank)
    check_disjoint(good, bad, indeterminate)
    present, held, target = found.spelled, found.held, f"The target {quote(column.name)}"

    if len(present) < 2:
        what = f"only the value {held}" if present else "no values"
        raise DataError(f"{target} has {what}. A card needs both goods and bads.")
    if not bad:
        if "1" not in present or not ("0" in present or good):
            raise DataError(f"{target} holds {held}. Say which of these are bad, with --bad.")
        bad = {"1"}
    for option, values in (("bad", data.bad), ("good", data.good)):
        for value in values:
            if outcome_key(value) not in present:
                hint = nearest(as_text(value), present.values())
                raise DataError(
                    f"{target} has no value {quote(as_text(value))}, which --{option} names. "
                    f"It holds {held}.{hint}"
                )
    rest = found.besides(good, bad, indeterminate)
    if not good and len(rest) > 1:
        raise found.refusal(
            rest[-1],
            f"is not explained. Besides its bads, the target holds {listing(found.spellings(rest))}"
            ". Name the goods with --good, and the other values are left out as indeterminate.",
        )
    good = good or set(rest)
    if not good:
        raise DataError(f"{target} has no goods: each of {held} is bad or indeterminate.")
    neither = found.besides(good, bad)
    spellings = map(found.spellings, (good, bad, neither))
    return Outcomes(found.among(good), found.among(bad), found.among(neither), *spellings)


def outcome_key(value: Value) -> str:
    """The form in which values are compared: `True`, `1` and ` 1 ` are the same."""
    key = fold(as_text(value))
    return _SAME.get(key, key)


def outcome_keys(values: tuple[Value, ...]) -> set[str]:
    return set(map(outcome_key, values))
