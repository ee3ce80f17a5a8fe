"""The fields that a finished card asks for, and the columns that it derives from them."""

import datetime as dt
import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from tallycard.arrays import Floats, Ints
from tallycard.card import Card, Codes, Derived, Field
from tallycard.derive import tree
from tallycard.derive.columns import Texts
from tallycard.derive.operators import EPOCH
from tallycard.derive.windows import expression_of
from tallycard.parallel import chunks, parallel_map
from tallycard_builder.binning.classes import Intervals, ordinary_values
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.grid import Crossed
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.columns import NumberColumn, TextColumn
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.population import Population
from tallycard_builder.fit.cache import NO_CACHE, StageCache

#: An example is the median of at most this many values.
_ENOUGH = 100_000
#: Text with more categories than this, such as a postcode, is expected to bring new ones.
_MOST_CODES = 50


def with_inputs(
    card: Card, accounts: Accounts, chosen: Sequence[Binned], rows: Ints, run: StageCache = NO_CACHE
) -> Card:
    """`rows` are those whose ranges the card keeps."""
    population, catalogue = accounts.population, accounts.population.catalogue
    crosses = {binned.name: binned.cross for binned in chosen if isinstance(binned, Crossed)}
    axes = [axis for cross in crosses.values() for axis in (cross.rows, cross.columns)]
    special = {
        binned.name: binned.bins.layout.special if isinstance(binned.bins.layout, Intervals) else ()
        for binned in chosen
        if binned.name not in crosses
    }
    # Text that is only crossed has no bins of its own, so its field lists the categories.
    special |= {a.column: a.special for a in axes if a.cuts is not None and a.column not in special}
    conditions = [*accounts.rules, *(segment.when for segment in accounts.segments if segment.when)]
    direct = [
        *special,
        *(axis.column for axis in axes),
        *tree.names(condition.expression for condition in conditions),
    ]
    needed = catalogue.lineage(catalogue.column(name).name for name in direct)
    raw = [
        catalogue.columns[name]
        for name in dict.fromkeys([*special, *population.source.names])
        if name in needed and not isinstance(catalogue.columns[name], Derived)
    ]
    fields = parallel_map(
        lambda field: run(_described, population, field, rows, special.get(field.name)), raw
    )
    derived = []
    for column in catalogue.columns.values():
        if isinstance(column, Derived) and column.name in needed:
            if column.type == "number" and column.name in special:
                low, high = run(_derived_range, population, column.name, rows, special[column.name])
                column = replace(column, low=low, high=high)
            derived.append(column)
    derived += [Derived(name=name, type="text", cross=cross) for name, cross in crosses.items()]
    panel = population.stored() if isinstance(population, PanelPopulation) else None
    dated = panel is not None or any(field.date for field in fields)
    return replace(
        card,
        fields=tuple(fields),
        derived=tuple(_in_order(derived, {field.name for field in fields})),
        not_scored=tuple(accounts.rules),
        panel=panel,
        date_order=population.date_order if dated else None,
    )


def _in_order(derived: list[Derived], known: set[str]) -> list[Derived]:
    """Each after those that it reads, and otherwise by name, whichever the build met first."""
    ordered: list[Derived] = []
    waiting = sorted(derived, key=lambda column: column.name)
    while waiting:
        ready = next(
            column for column in waiting if known.issuperset(tree.names([expression_of(column)]))
        )
        waiting.remove(ready)
        ordered.append(ready)
        known = known | {ready.name}
    return ordered


def _described(
    population: Population, field: Field, rows: Ints, special: Sequence[Codes] | None
) -> Field:
    """`special` is None for a field that has no bins."""
    column, values = population.typed(field.name), population.values(field.name, keep=False)
    if isinstance(column, TextColumn) and isinstance(values, Texts):
        counts = np.bincount(values.codes[..., rows].ravel(), minlength=len(values.texts))[:-1]
        seen = sorted(str(values.texts[code]) for code in np.flatnonzero(counts).tolist())
        return replace(
            field,
            example=column.categories[counts.argmax()] if len(counts) else None,
            seen=tuple(seen) if special is None and len(seen) <= _MOST_CODES else (),
        )
    ordinary = ordinary_values(np.asarray(values).take(rows, axis=-1).ravel(), special or ())
    finite = ordinary if np.isfinite(ordinary).all() else ordinary[np.isfinite(ordinary)]
    if not len(finite):
        every = np.asarray(values).take(rows, axis=-1)
        known = every[np.isfinite(every)]
        return replace(field, example=float(known.min()) + 0.0 if len(known) else None)
    middle = float(np.quantile(finite[:: len(finite) // _ENOUGH + 1], 0.5, method="lower")) + 0.0
    if field.date:
        return replace(field, example=str(EPOCH + dt.timedelta(days=middle)))
    is_small = np.count_nonzero((finite >= -2) & (finite <= 2)) / len(finite) >= 0.95
    fractions = is_small and any(np.any(finite[part] % 1) for part in chunks(len(finite)))
    low, high = _range(ordinary)
    if isinstance(population, PanelPopulation) and field.name == population.period:
        low = high = None  # Months go on.
    percent = (isinstance(column, NumberColumn) and column.percent) or bool(fractions)
    return replace(field, low=low, high=high, percent=percent, example=middle)


def _derived_range(
    population: Population, name: str, rows: Ints, special: Sequence[Codes]
) -> tuple[float | None, float | None]:
    values = np.asarray(population.values(name, keep=False))[rows]
    return _range(ordinary_values(values, special))


def _range(values: Floats) -> tuple[float | None, float | None]:
    if not np.isfinite(values).any():
        return None, None
    low, high = float(values.min()) + 0.0, float(values.max()) + 0.0
    return low if math.isfinite(low) else None, high if math.isfinite(high) else None
