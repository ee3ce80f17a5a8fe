"""A column coded as small integers, with the development counts of each class.

Fine classes and finished bins are both `Classes`. They are laid out as a card's bins are: the
ordered ones, then special codes, then missing, then for text any other category.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tallycard import labels
from tallycard.arrays import Floats, Ints
from tallycard.card import Codes
from tallycard.parallel import chunks
from tallycard.scoring.bin_edges import bin_edges
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.data.columns import Column, NumberColumn, TextColumn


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
    #: The fine class of each development row.
    fine_codes: Ints
    goods: Floats
    bads: Floats
    rows: Ints
    #: For each fine class, the one of these that it went into.
    merged_from: Ints
    target: TrainingTarget

    @property
    def name(self) -> str:
        return self.column.name

    @cached_property
    def codes(self) -> Ints:
        """The class of each development row. Most candidates never need theirs."""
        if np.array_equal(self.merged_from, np.arange(self.layout.size)):
            return self.fine_codes
        return np.concatenate([self.codes_of(part) for part in chunks(len(self.fine_codes))])

    def codes_of(self, rows: slice) -> Ints:
        return self.merged_from.astype(self.fine_codes.dtype).take(self.fine_codes[rows])

    @property
    def accounts(self) -> Floats:
        return self.goods + self.bads

    @cached_property
    def evidence(self) -> tuple[Floats, Floats]:
        """Each class's effective accounts and effective bads, on which every test rests."""
        of_goods, of_bads = self.target.evidence_scales
        return self.goods * of_goods + self.bads * of_bads, self.bads * of_bads

    @property
    def has_order(self) -> bool:
        """Whether the classes have an order of their own, and not merely that of their risk."""
        return isinstance(self.column, NumberColumn) or self.column.ordered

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
        goods, bads, rows = (
            np.bincount(into, counts) for counts in (self.goods, self.bads, self.rows)
        )
        return Classes(
            self.column,
            layout,
            self.fine_codes,
            goods.astype(float),
            bads.astype(float),
            rows.astype(int),
            into[self.merged_from],
            self.target,
        )

    def labels(self) -> list[str]:
        if isinstance(self.layout, Intervals):
            special = map(labels.special, self.layout.special)
            return [*labels.intervals(self.layout.cuts), *special, labels.MISSING]
        other = labels.OTHER if self.rows[-1] else labels.UNSEEN
        return [*map(labels.group, self.groups()), labels.MISSING, other]

    def groups(self) -> tuple[tuple[str, ...], ...]:
        if isinstance(self.layout, Groups) and isinstance(self.column, TextColumn):
            categories = self.column.categories
            return tuple(tuple(categories[c] for c in group) for group in self.layout.groups)
        return ()


def place(column: Column, layout: Layout, rows: Ints | None = None) -> Ints:
    """The class of each of these rows of a column, or of all its rows."""
    if rows is not None:
        pieces = (column.take(rows[part]) for part in chunks(len(rows)))
        return np.concatenate([place(piece, layout) for piece in pieces])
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
    codes = place(column, layout, target.sample.rows)
    return Classes(
        column, layout, codes, *target.count(codes, layout.size), np.arange(layout.size), target
    )


def ordinary_values(values: Floats, special: Sequence[Codes]) -> Floats:
    """The values that are neither missing nor special."""
    kept = ~np.isnan(values)
    for codes in special:
        kept &= (values < codes.low) | (values > codes.high)
    return values if kept.all() else values[kept]
