"""Text that has an order: as the analyst lists it, or as amounts with a unit."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from tallycard.card import Field
from tallycard.errors import SpecError, listing, quote
from tallycard.parsing.text import fold, tidy
from tallycard.parsing.values import as_text, category_key
from tallycard_builder.binning.classes import Classes, Groups
from tallycard_builder.data.columns import TextColumn
from tallycard_builder.spec import Value

_MIN_AMOUNTS = 3
_NUMBER = r"\d{1,3}(?:,\d{3})+|\d+(?:\.\d+)?"
_BELOW = r"<=?|≤|under|below|less than|fewer than|up to"
_ABOVE = r">=?|≥|over|above|more than|at least"
_BOUND = re.compile(rf"(?P<below>{_BELOW})|(?P<above>{_ABOVE}|\+|or more|and over)")
_AMOUNT = re.compile(rf"[$€£]?\s*({_NUMBER})\s*([^\W\d]*%?)\.?[\s,]*")
_RANGE = re.compile(r"(?<=[\w%])\s*[-–]\s*(?=[$€£\d])|\s+to\s+")
#: Units that can be told against each other, with their sizes.
_UNITS = {
    **dict.fromkeys(("y", "yr", "yrs", "year", "years"), ("time", 365.25)),
    **dict.fromkeys(("mo", "mos", "mon", "mth", "mths", "month", "months"), ("time", 30.4375)),
    **dict.fromkeys(("wk", "wks", "week", "weeks"), ("time", 7.0)),
    **dict.fromkeys(("day", "days"), ("time", 1.0)),
    "k": ("", 1000.0),
}  # fmt: skip


def in_order(column: TextColumn, order: Sequence[Value] | None) -> TextColumn:
    """The column with its categories in their own order, if they have one."""
    if order is not None:
        return _relisted(column, _given(column, order))
    if column.ordered or (amounts := _amounts(column.categories)) is None:
        return column
    return _relisted(
        column, [text for _, text in sorted(zip(amounts, column.categories, strict=True))]
    )


def names_in_order(tables: Iterable[Classes]) -> set[str]:
    """The columns whose bins run from their lowest value to their highest, in every table."""
    found = [(bins.name, _runs_in_order(bins)) for bins in tables]
    return {name for name, _ in found} - {name for name, runs in found if not runs}


def _runs_in_order(bins: Classes) -> bool:
    """An analyst's groups may follow another order. A category that no row has is not counted."""
    column, layout = bins.column, bins.layout
    if not (bins.has_order and isinstance(column, TextColumn) and isinstance(layout, Groups)):
        return bins.has_order
    rows = np.bincount(column.codes, minlength=len(column.categories))
    positions = [at for group in layout.groups for at in sorted(group) if rows[at]]
    return positions == sorted(positions)


def _given(column: TextColumn, order: Sequence[Value]) -> list[str]:
    """A listed category that the data lacks keeps its place, and so is in the card."""
    field = Field(name=column.name, type="text", flag=column.flag)
    spelled = {category_key(text, field): text for text in column.categories}
    listed: dict[str, str] = {}
    for text in map(as_text, order):
        if not (key := category_key(text, field)) or key in listed:
            cause = f"{quote(text)} twice" if key else "a blank, which has its own bin"
            raise SpecError(f"The order of {quote(column.name)} holds {cause}.")
        listed[key] = spelled.get(key, tidy(text))
    if left_out := [text for key, text in spelled.items() if key not in listed]:
        raise SpecError(
            f"The order of {quote(column.name)} leaves out {listing(left_out)}. Give each a place, "
            "or name it in data.missing."
        )
    return list(listed.values())


def _relisted(column: TextColumn, categories: list[str]) -> TextColumn:
    position = {text: at for at, text in enumerate(categories)}
    recode = np.array([*map(position.__getitem__, column.categories), len(categories)], np.int32)
    return replace(column, codes=recode[column.codes], categories=categories, ordered=True)


def _amounts(categories: Sequence[str]) -> list[tuple[float, int]] | None:
    """A key that sorts each category, if all of them are amounts in comparable units."""
    if len(categories) < _MIN_AMOUNTS:
        return None
    keys, kinds, marked = [], set(), False
    for text in map(fold, categories):
        if (found := _amount(text)) is None:
            return None
        size, side, kind = found
        keys.append((size, side))
        kinds.add(kind)
        # Bare numbers that were read as text are codes, and "12-3456" or "4a" may be one too.
        marked |= bool(side or kind == "time" or re.search(r"[$€£%]|\d [^\W\d]{2}", text))
    return keys if marked and len(kinds - {""}) <= 1 else None


def _amount(text: str) -> tuple[float, int, str] | None:
    """Its size, −1 for "under" or 1 for "over", and its kind of unit. A range is its middle."""
    bound = _BOUND.search(text)
    side = 0 if bound is None else -1 if bound["below"] else 1
    ends = _RANGE.split(_BOUND.sub(" ", text).strip())
    if len(ends) > 2 or any(_AMOUNT.sub("", end).strip() or not end for end in ends):
        return None
    terms = [term for end in ends for term in _AMOUNT.findall(end)]
    last_unit = terms[-1][1]
    total, kinds = 0.0, set()
    for number, written in terms:
        unit = written or last_unit
        kind, size = _UNITS.get(unit, (unit.removesuffix("s"), 1.0))
        total += float(number.replace(",", "")) * size
        kinds.add(kind)
    is_sum = len(terms) > len(ends)
    if len(kinds) > 1 or (is_sum and kinds != {"time"}):
        return None
    return total / len(ends), side, kinds.pop()
