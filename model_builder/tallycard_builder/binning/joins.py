"""Missing values, special codes and other categories that share the points of another bin."""

from collections.abc import Iterator

import numpy as np

from tallycard import labels
from tallycard.arrays import Floats, Ints
from tallycard.card import Field
from tallycard.errors import SpecError, listing, quote
from tallycard.parsing.numbers import readings
from tallycard.parsing.values import as_text, category_key
from tallycard_builder.binning.classes import Classes, Intervals, place
from tallycard_builder.data.columns import NumberColumn, TextColumn
from tallycard_builder.spec import CharacteristicSpec, JoinRule, JoinValue, Value


def join_rules(bins: Classes, spec: CharacteristicSpec) -> dict[int, JoinRule]:
    """The bins that join another, each with its rule."""
    rules = dict(_special_rules(bins, spec))
    if spec.missing_with:
        rules[bins.missing] = spec.missing_with
    if spec.other_with and isinstance(bins.layout, Intervals):
        raise SpecError(f"{quote(bins.name)} holds numbers, and other_with is for text.")
    if spec.other_with:
        rules[bins.layout.size - 1] = spec.other_with
    return {at: rule for at, rule in rules.items() if rule != "separate"}


def hosts(bins: Classes, rules: dict[int, JoinRule], woe: Floats) -> Ints:
    """For each bin, the one whose points it has. `woe` is each bin's own, before any joins."""
    host = np.arange(bins.layout.size)
    free = [at for at in np.flatnonzero(bins.rows).tolist() if at not in rules]
    for at, rule in rules.items():
        if isinstance(rule, JoinValue):
            chosen = _bin_of(bins, rule.value)
        elif rule == "missing":
            chosen = bins.missing
        elif rule == "worst":
            chosen = min(free, key=woe.__getitem__, default=at)
        else:
            ordered = [other for other in free if other < bins.layout.ordered]
            chosen = min(ordered, key=np.abs(woe - woe[at]).__getitem__, default=at)
        host[host == host[at]] = host[chosen]
    return host


def _special_rules(bins: Classes, spec: CharacteristicSpec) -> Iterator[tuple[int, JoinRule]]:
    special = bins.layout.special if isinstance(bins.layout, Intervals) else ()
    for written, rule in (spec.special_with or {}).items():
        code = readings(written).point
        held = [at for at, c in enumerate(special) if code is not None and c.low <= code <= c.high]
        if not held:
            known = listing(map(labels.special, special)) or "none"
            raise SpecError(
                f"special_with names {quote(written)}, which is no special code of "
                f"{quote(bins.name)}. It has {known}. List the code under its special."
            )
        yield bins.layout.ordered + held[0], rule


def _bin_of(bins: Classes, value: Value) -> int:
    column, text = bins.column, as_text(value)
    if isinstance(column, TextColumn):
        field = Field(name=column.name, type="text", flag=column.flag)
        for at, group in enumerate(bins.groups()):
            if category_key(text, field) in {category_key(listed, field) for listed in group}:
                return at
        held = {category_key(category, field) for category in column.categories}
        if bins.rows[-1] and category_key(text, field) in held:
            return bins.layout.size - 1
        raise SpecError(
            f"No bin of {quote(column.name)} holds {quote(text)}, so nothing can join it. Its "
            f"categories are {listing(column.categories)}."
        )
    number = readings(text).point
    if number is None or np.isnan(number):
        raise SpecError(f"{quote(column.name)} holds numbers, so no bin holds {quote(text)}.")
    return int(place(NumberColumn(column.name, np.array([number])), bins.layout)[0])
