"""A column coded as small integers, with the development counts of each class.

Fine classes and finished bins are both `Classes`. They are laid out as a card's bins are: the
ordered ones, then special codes, then missing, then for text any other category.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tallycard import labels
from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import Codes
from tallycard.parallel import chunks
from tallycard.scoring.bin_edges import bin_edges
from tallycard_builder.binning.cuts import fine_cuts
from tallycard_builder.data.columns import Column, NumberColumn, TextColumn
from tallycard_builder.data.samples import Sample
from tallycard_builder.spec import Binning, Special
from tallycard_builder.spec import codes as special_codes

#: A category's bad rate is smoothed with this many accounts before categories are put in order.
_SMOOTHING = 20
#: A category under this share of the smallest bin is rare.
_RARE = 0.5


@dataclass(frozen=True)
class TrainingTarget:
    """The development outcomes, with weights scaled to add up to the effective size."""

    sample: Sample

    @cached_property
    def scale(self) -> float:
        return self.sample.effective / float(self.sample.weight.sum())

    @cached_property
    def weight(self) -> Floats:
        return self.sample.weight * self.scale

    @cached_property
    def one_account(self) -> float:
        """The weight of a light account, so that weight 2 acts as a repeated row does."""
        return float(np.quantile(self.weight, 0.1, method="lower"))

    @cached_property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.weight))

    @property
    def bad(self) -> Bools:
        return self.sample.bad

    def count(self, codes: Ints, size: int) -> tuple[Floats, Floats, Ints]:
        """Each class's goods, bads and real rows."""
        rows, sums = np.zeros((size, 2), np.int64), np.zeros((size, 2))
        for part in chunks(len(codes)):
            cells = codes[part].astype(np.intp) * 2 + self.bad[part]
            rows += np.bincount(cells, minlength=2 * size).reshape(-1, 2)
            if self.is_weighted:
                sums += np.bincount(cells, self.weight[part], 2 * size).reshape(-1, 2)
        sums = sums if self.is_weighted else rows.astype(np.float64)
        return sums[:, 0].copy(), sums[:, 1].copy(), rows.sum(axis=1)


@dataclass(frozen=True)
class Intervals:
    """The classes of a number: the intervals between its cuts, and its special codes."""

    cuts: tuple[float, ...]
    special: tuple[Codes, ...]

    @property
    def ordered(self) -> int:
        return len(self.cuts) + 1

    @property
    def size(self) -> int:
        return self.ordered + len(self.special) + 1

    def merged(self, starts: Sequence[int]) -> "Intervals":
        return Intervals(tuple(self.cuts[start - 1] for start in starts), self.special)


@dataclass(frozen=True)
class Groups:
    """The classes of text: groups of categories."""

    #: Positions in the column's categories.
    groups: tuple[tuple[int, ...], ...]

    @property
    def ordered(self) -> int:
        return len(self.groups)

    @property
    def size(self) -> int:
        return self.ordered + 2

    def merged(self, starts: Sequence[int]) -> "Groups":
        ends = zip((0, *starts), (*starts, self.ordered), strict=True)
        return Groups(tuple(tuple(sorted(c for g in self.groups[i:j] for c in g)) for i, j in ends))


Layout = Intervals | Groups


@dataclass(frozen=True)
class Classes:
    """A column in classes, with the weighted goods and bads and the rows of each class."""

    #: Over every row of the table.
    column: Column
    layout: Layout
    #: For the development rows.
    codes: Ints
    goods: Floats
    bads: Floats
    rows: Ints
    #: For each fine class, the one of these that it went into.
    merged_from: Ints

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def accounts(self) -> Floats:
        return self.goods + self.bads

    @property
    def missing(self) -> int:
        return self.layout.size - (2 if isinstance(self.layout, Groups) else 1)

    def merged(self, starts: Sequence[int]) -> "Classes":
        """The ordered classes joined into bins that start at these."""
        layout = self.layout.merged(starts)
        into = np.concatenate(
            [
                np.searchsorted(starts, np.arange(self.layout.ordered), side="right"),
                np.arange(layout.ordered, layout.size),
            ]
        )
        narrow = into.astype(self.codes.dtype)
        goods, bads, rows = (
            np.bincount(into, counts) for counts in (self.goods, self.bads, self.rows)
        )
        codes = np.concatenate([narrow.take(self.codes[part]) for part in chunks(len(self.codes))])
        return Classes(
            self.column,
            layout,
            codes,
            goods.astype(float),
            bads.astype(float),
            rows.astype(int),
            into[self.merged_from],
        )

    def labels(self) -> list[str]:
        if isinstance(self.layout, Intervals):
            special = map(labels.special, self.layout.special)
            return [*labels.intervals(self.layout.cuts), *special, labels.MISSING]
        return [*map(labels.group, self.groups()), labels.MISSING, labels.UNSEEN]

    def groups(self) -> tuple[tuple[str, ...], ...]:
        if isinstance(self.layout, Groups) and isinstance(self.column, TextColumn):
            categories = self.column.categories
            return tuple(tuple(categories[c] for c in group) for group in self.layout.groups)
        return ()


def place(column: Column, layout: Layout) -> Ints:
    """The class of each of a column's rows."""
    narrow = np.min_scalar_type(layout.size)
    if isinstance(column, NumberColumn) and isinstance(layout, Intervals):
        return bin_edges(layout.cuts, layout.special).place(column.values)
    if isinstance(column, TextColumn) and isinstance(layout, Groups):
        into = np.full(len(column.categories) + 1, layout.size - 1, narrow)
        into[-1] = layout.size - 2
        for index, group in enumerate(layout.groups):
            into[list(group)] = index
        return into.take(column.codes)
    raise TypeError("Intervals are for numbers, and groups are for text.")


def classes_of(column: Column, layout: Layout, target: TrainingTarget) -> Classes:
    codes = place(column, layout).take(target.sample.rows)
    return Classes(column, layout, codes, *target.count(codes, layout.size), np.arange(layout.size))


def ordinary_values(values: Floats, special: Sequence[Codes]) -> Floats:
    """The values that are neither missing nor special."""
    kept = ~np.isnan(values)
    for codes in special:
        kept &= (values < codes.low) | (values > codes.high)
    return values if kept.all() else values[kept]


def fine_classes(
    column: Column, special: Special, target: TrainingTarget, spec: Binning
) -> Classes:
    """The many small classes from which a column's bins are merged."""
    if isinstance(column, NumberColumn):
        return classes_of(
            column, _fine_intervals(column, special_codes(special), target, spec), target
        )
    return classes_of(column, _fine_groups(column, target, spec), target)


def _fine_intervals(
    column: NumberColumn, special: tuple[Codes, ...], target: TrainingTarget, spec: Binning
) -> Intervals:
    ordered = column.values.take(target.sample.rows)
    ordered.sort()
    ordered = (
        ordinary_values(ordered, special)
        if special
        else ordered[: np.searchsorted(ordered, np.nan)]
    )
    return Intervals(tuple(fine_cuts(ordered, spec.fine_classes)), special)


def _fine_groups(column: TextColumn, target: TrainingTarget, spec: Binning) -> Groups:
    """Each category alone and the rare ones together, in the order of their smoothed bad rates."""
    counts = target.count(column.codes[target.sample.rows], len(column.categories) + 1)
    goods, bads, rows = (count[:-1] for count in counts)
    accounts = goods + bads
    # At most this many categories can have a class, whatever the smallest bin is.
    share = max(_RARE * spec.min_share, 1 / 200)
    rare = (rows < spec.min_rows) | (accounts < share * accounts.sum())
    groups = [[index] for index in np.flatnonzero(~rare).tolist()]
    if pooled := np.flatnonzero(rare & (rows > 0)).tolist():
        groups.append(pooled)
    overall = bads.sum() / accounts.sum() if groups else math.nan

    def risk(group: list[int]) -> float:
        rate = (bads[group].sum() + _SMOOTHING * overall) / (accounts[group].sum() + _SMOOTHING)
        return round(float(rate), 12)

    return Groups(tuple(map(tuple, sorted(groups, key=risk))))
