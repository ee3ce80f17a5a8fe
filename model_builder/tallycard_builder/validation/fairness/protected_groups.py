"""A protected column as named groups."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tallycard import labels
from tallycard.arrays import Ints
from tallycard.card import Field
from tallycard.errors import SpecError, listing, quote
from tallycard.parsing.values import as_text, category_key
from tallycard_builder.binning.classes import Intervals, place
from tallycard_builder.binning.cuts import fine_cuts
from tallycard_builder.data.columns import Column, NumberColumn, TextColumn, words
from tallycard_builder.spec import Value

_MOST = 12
#: US Regulation B calls an applicant of 62 or more elderly.
_AGES = (25.0, 35.0, 50.0, 62.0)


class ProtectedGroups(NamedTuple):
    names: list[str]
    codes: Ints
    #: The group that the analyst named.
    reference: int | None


def grouping(
    column: Column, cuts: Sequence[float] | None, reference: Value | None
) -> ProtectedGroups:
    if isinstance(column, NumberColumn):
        return _bands(column, cuts, reference)
    if cuts is not None:
        raise SpecError(f"fairness.bands names {quote(column.name)}, which holds no numbers.")
    return _categories(column, reference)


def _bands(
    column: NumberColumn, cuts: Sequence[float] | None, reference: Value | None
) -> ProtectedGroups:
    """A few values are codes, and each is a group. Others go in bands of age, or in quarters."""
    if any(low >= high for low, high in pairwise(cuts or ())):
        raise SpecError(f"The cuts of {quote(column.name)} in fairness.bands must rise.")
    values = np.sort(column.values[~np.isnan(column.values)])
    distinct = np.unique(values)
    if coded := cuts is None and 0 < len(distinct) <= _MOST:
        cuts = distinct[1:].tolist()
    elif cuts is None:
        ages = "age" in words(column.name) and len(values) and 18 <= np.median(values) <= 80
        cuts = _AGES if ages else fine_cuts(values, 4)
    layout = Intervals(tuple(cuts), ())
    names = list(map(labels.number, distinct)) if coded else labels.intervals(cuts)
    chosen = None
    if isinstance(reference, str):
        chosen = names.index(reference) if reference in names else None
    elif reference is not None and (not coded or reference in distinct):
        chosen = int(np.searchsorted(cuts, reference, side="right"))
    _check(column, reference, chosen, names)
    return ProtectedGroups([*names, labels.MISSING], place(column, layout), chosen)


def _categories(column: TextColumn, reference: Value | None) -> ProtectedGroups:
    """The commonest each alone, and the rest together."""
    size = len(column.categories)
    field = Field(name=column.name, type="text", flag=column.flag)
    keys = [category_key(category, field) for category in column.categories]
    key = None if reference is None else category_key(as_text(reference), field)
    chosen = keys.index(key) if key in keys else None
    _check(column, reference, chosen, column.categories)
    commonest = np.argsort(-np.bincount(column.codes, minlength=size)[:size], kind="stable")
    alone = sorted({*commonest[:_MOST].tolist(), *([] if chosen is None else [chosen])})
    into = np.full(size + 1, len(alone))
    into[alone], into[size] = np.arange(len(alone)), len(alone) + 1
    names = [labels.category(column.categories[at]) for at in alone]
    names += [f"the other {size - len(alone):,}", labels.MISSING]
    return ProtectedGroups(names, into[column.codes], None if chosen is None else int(into[chosen]))


def _check(column: Column, reference: Value | None, found: int | None, names: list[str]) -> None:
    if reference is not None and found is None:
        raise SpecError(
            f"fairness.reference: {quote(column.name)} has no group {quote(as_text(reference))}. "
            f"It has {listing(names)}."
        )
