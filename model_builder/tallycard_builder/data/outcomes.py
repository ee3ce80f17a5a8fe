"""Which accounts are good and which are bad. No value is ever taken for one by a guess."""

from collections.abc import Callable
from dataclasses import dataclass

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
    good: Bools
    bad: Bools
    indeterminate: Bools
    #: The target's values of each kind, as the data spells them.
    good_values: tuple[str, ...]
    bad_values: tuple[str, ...]
    indeterminate_values: tuple[str, ...]


def read_outcomes(column: pl.Series, data: Data, place: Callable[[int], str]) -> Outcomes:
    codes, texts, errors = to_categories(column)
    if errors is not None:
        at = errors.is_not_null().arg_true()[0]
        raise DataError(f"{place(at)}: {errors[at]}")
    keys = np.array([outcome_key(text) for text in texts], object)
    named = [outcome_keys(values) for values in (data.good, data.bad, data.indeterminate)]
    good, bad, indeterminate = named
    if twice := (good & bad) | (good & indeterminate) | (bad & indeterminate):
        raise DataError(f"{listing(sorted(twice))} cannot be two kinds of outcome at once.")
    blank = (MISSING_NUMBERS | outcome_keys(data.missing)) - set().union(*named)
    rows = np.bincount(codes, minlength=len(texts))
    order = sorted(np.flatnonzero(rows), key=lambda code: (-rows[code], texts[code]))
    spelled = {keys[code]: tidy(texts[code]) for code in order[::-1] if keys[code] not in blank}
    present = list(dict.fromkeys(keys[code] for code in order if keys[code] in spelled))
    target = f"The target {quote(column.name)}"
    held = listing(spelled[key] for key in present)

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
                hint = nearest(as_text(value), spelled.values())
                raise DataError(
                    f"{target} has no value {quote(as_text(value))}, which --{option} names. "
                    f"It holds {held}.{hint}"
                )
    rest = [key for key in present if key not in good | bad | indeterminate]
    if not good and len(rest) > 1:
        at = int(np.argmax(keys[codes] == rest[-1]))
        raise DataError(
            f"{place(at)}: {quote(spelled[rest[-1]])} is not explained. Besides its bads, the "
            f"target holds {listing(spelled[key] for key in rest)}. Name the goods with --good, "
            "and the other values are left out as indeterminate."
        )
    good = good or set(rest)
    if not good:
        raise DataError(f"{target} has no goods: each of {held} is bad or indeterminate.")
    indeterminate = set(present) - good - bad

    def among(wanted: set[str]) -> Bools:
        return np.array([key in wanted for key in keys], np.bool_)[codes]

    def values_of(wanted: set[str]) -> tuple[str, ...]:
        return tuple(spelled[key] for key in present if key in wanted)

    kinds = (good, bad, indeterminate)
    return Outcomes(among(good), among(bad), among(indeterminate), *map(values_of, kinds))


def outcome_key(value: Value) -> str:
    key = fold(as_text(value))
    return _SAME.get(key, key)


def outcome_keys(values: tuple[Value, ...]) -> set[str]:
    return set(map(outcome_key, values))
