"""From an edit of one characteristic's bins to the keys of the spec that it sets."""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from tallycard import labels
from tallycard.card import Field
from tallycard.errors import SpecError, listing, nearest, quote
from tallycard.parsing.numbers import readings
from tallycard.parsing.values import as_text, category_key
from tallycard_builder.binning.classes import Classes, Intervals, classes_of
from tallycard_builder.binning.coarse import Binned, bin_penalty, optimise, span_log_likelihoods
from tallycard_builder.data.columns import NumberColumn, TextColumn
from tallycard_builder.spec import Value
from tallycard_builder.spec.spec_file import Document

#: A bin's position, from 0, or its label.
BinChoice: TypeAlias = int | str
JOIN_RULES = ("separate", "worst", "nearest")


def cuts_of(binned: Binned) -> tuple[float, ...]:
    if not isinstance(binned.bins.layout, Intervals):
        raise SpecError(f"{quote(binned.name)} holds categories, so it has groups and no cuts.")
    return binned.bins.layout.cuts


def groups_of(binned: Binned) -> list[list[str]]:
    if isinstance(binned.bins.layout, Intervals):
        raise SpecError(f"{quote(binned.name)} holds numbers, so it has cuts and no groups.")
    return list(map(list, binned.bins.groups()))


def numbers(name: str, values: Iterable[float]) -> list[float]:
    try:
        if isinstance(values, str):
            raise TypeError
        found = [float(value) + 0.0 for value in values]
    except (TypeError, ValueError, OverflowError):
        raise SpecError(f"The cuts of {quote(name)} must be a list of numbers.") from None
    if not np.isfinite(found).all():
        raise SpecError(f"The cuts of {quote(name)} must be finite numbers.")
    return found


def position(binned: Binned, choice: BinChoice) -> int:
    names = binned.bins.labels()
    if isinstance(choice, str):
        if choice in names:
            return names.index(choice)
        hint = nearest(choice, names) or f" Its bins are {listing(names, 20)}."
        raise SpecError(f"{quote(binned.name)} has no bin {quote(choice)}.{hint}")
    if not isinstance(choice, int | np.integer) or not 0 <= choice < len(names):
        raise SpecError(
            f"{quote(binned.name)} has no bin {choice}. Its bins are numbered from 0 to "
            f"{len(names) - 1}."
        )
    return operator.index(choice)


def as_they_are(binned: Binned) -> Document:
    if isinstance(binned.bins.layout, Intervals):
        return with_cuts(binned, binned.bins.layout.cuts)
    return with_groups(binned, groups_of(binned))


def with_cuts(binned: Binned, cuts: Sequence[float]) -> Document:
    """The cut that `elderly_from` adds is left to it where it has no accounts beside it."""
    first, bins = binned.first_elderly, binned.bins
    if first is not None and not bins.rows[first - 1 : first + 1].all():
        cuts = [cut for cut in cuts if cut != cuts_of(binned)[first - 1]]
    return {"cuts": list(cuts)}


def with_groups(binned: Binned, groups: Sequence[Sequence[Any]]) -> Document:
    """Where rare categories share the bin for any other, they go on doing so."""
    keys: Document = {"groups": groups}
    if binned.bins.rows[-1] and not binned.spec.other_with:
        keys["other_with"] = "separate"
    return keys


def with_the_rest_found(binned: Binned, kept: Sequence[float]) -> list[float]:
    """The best cuts that include these, under the characteristic's trend and limits."""
    layout, limits = binned.fine.layout, binned.binning
    if not isinstance(layout, Intervals):
        raise SpecError(f"{quote(binned.name)} holds categories, so it has groups and no cuts.")
    every = sorted({*layout.cuts, *kept})
    fine = classes_of(
        binned.fine.column, Intervals(tuple(every), layout.special), binned.fine.target
    )
    edges = np.arange(len(every) + 2)
    log_likelihood = span_log_likelihoods(fine)
    for cut in kept:
        edge = every.index(cut) + 1
        log_likelihood[np.ix_(edges < edge, edges > edge)] = -np.inf
    best = optimise(replace(binned, fine=fine), log_likelihood, bin_penalty(fine, limits))
    if not set(kept) <= set(cuts_of(best)):
        raise SpecError(
            f"No bins of {quote(binned.name)} keep these cuts, follow a trend and reach the "
            "smallest size. Keep fewer cuts, or give them all."
        )
    return list(cuts_of(best))


def split_at(binned: Binned, at: float) -> Document:
    cuts, [cut] = cuts_of(binned), numbers(binned.name, [at])
    if cut in cuts:
        raise SpecError(f"{quote(binned.name)} is already cut at {labels.number(cut)}.")
    return with_cuts(binned, sorted([*cuts, cut]))


def moved(binned: Binned, categories: Sequence[Value], to: int | None) -> Document:
    """With no bin to go to, the categories get one of their own, after the one that they leave."""
    groups, column = groups_of(binned), binned.bins.column
    known = column.categories if isinstance(column, TextColumn) else []
    field = Field(
        name=binned.name, type="text", flag=isinstance(column, TextColumn) and column.flag
    )
    spelled = {category_key(category, field): category for category in known}
    moving = []
    for text in map(as_text, categories):
        if (key := category_key(text, field)) not in spelled:
            hint = nearest(text, known) or f" Its categories are {listing(known)}."
            raise SpecError(f"{quote(binned.name)} has no category {quote(text)}.{hint}")
        moving.append(spelled[key])
    if not moving:
        raise SpecError(f"Name at least one category of {quote(binned.name)} to move.")
    home = next((at for at, group in enumerate(groups) if moving[0] in group), len(groups) - 1)
    is_first = bool(groups) and groups[home][0] in moving and binned.bins.has_order
    groups = [[category for category in group if category not in moving] for group in groups]
    if to is None:
        groups.insert(home if is_first else home + 1, moving)
    elif to < len(groups):
        groups[to] += moving
    elif to == binned.bins.missing:
        raise SpecError(
            "A category cannot move to the missing bin. Join that bin to the category's."
        )
    keys = with_groups(binned, [group for group in groups if group])
    if to == binned.bins.layout.size - 1 and not binned.spec.other_with:
        keys["other_with"] = "separate"
    return keys


def merged(binned: Binned, first: int, second: int) -> Document:
    low, high = sorted((first, second))
    if low == high:
        raise SpecError(f"Name two different bins of {quote(binned.name)} to merge.")
    if high >= binned.bins.layout.ordered:
        return joined(binned, high, low)
    if not isinstance(binned.bins.layout, Intervals):
        groups = groups_of(binned)
        groups[low] += groups.pop(high)
        return with_groups(binned, groups)
    if high - low > 1:
        raise SpecError(
            f"Bins {low} and {high} of {quote(binned.name)} are not neighbours. Merge the bins "
            "between them too, or give the cuts."
        )
    if high == binned.first_elderly:
        raise SpecError(f"fairness.elderly_from needs this cut of {quote(binned.name)}.")
    cuts = cuts_of(binned)
    return with_cuts(binned, [*cuts[:low], *cuts[high:]])


def joined(binned: Binned, at: int, to: int | str) -> Document:
    """`to` is a bin's position or one of `JOIN_RULES`."""
    bins, layout = binned.bins, binned.bins.layout
    if at < layout.ordered:
        raise SpecError(
            f"Only missing values, special codes and other categories can join a bin, and "
            f"{quote(bins.labels()[at])} is an ordinary bin of {quote(binned.name)}. Merge it."
        )
    if to == at:
        to = "separate"
    elif to == layout.size - 1 and not isinstance(layout, Intervals):
        at, to = layout.size - 1, at
    rule = to if isinstance(to, str) else _rule_for(bins, to)
    if at == bins.missing:
        return {"missing_with": rule}
    if not isinstance(layout, Intervals):
        return {"other_with": rule}
    codes = layout.special[at - layout.ordered]
    written = (
        key for key in binned.spec.special_with or {} if _is_within(key, codes.low, codes.high)
    )
    return {"special_with": {next(written, repr(codes.low).removesuffix(".0")): rule}}


def _is_within(key: str, low: float, high: float) -> bool:
    code = readings(key).point
    return code is not None and low <= code <= high


def _rule_for(bins: Classes, at: int) -> object:
    """The join rule that names this bin."""
    layout = bins.layout
    if at == bins.missing:
        return "missing"
    if not isinstance(layout, Intervals):
        return {"value": bins.groups()[at][0]}
    if at >= layout.ordered:
        return {"value": layout.special[at - layout.ordered].low}
    held = bins.target.sample.rows[bins.codes == at]
    values = bins.column.values[held] if isinstance(bins.column, NumberColumn) else np.zeros(0)
    if not np.isfinite(values).any():
        raise SpecError(
            f"Nothing can join {quote(bins.labels()[at])}, which holds no finite value."
        )
    # The middle value is the one most likely to stay in this bin when its cuts move.
    return {"value": float(np.quantile(values[np.isfinite(values)], 0.5, method="lower"))}
