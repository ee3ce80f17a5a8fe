"""Where two columns interact: the splits that a grid could make, tested on a card's residuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.special import chdtri, expit

from tallycard.arrays import Bools, Floats, Ints
from tallycard_builder.binning import evidence
from tallycard_builder.binning.classes import Classes, Intervals, classes_of
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.spec import Binning, CrossSpec
from tallycard_builder.stats.interactions import Residuals, strongest_interaction

#: The chance that any of all the splits that are tried passes, where nothing interacts.
_FALSE_CROSS = 0.02
#: A split must also gain this share of Σ PD × (1 − PD), which moves log-odds by about 0.03. In a
#: large sample, the roughness of the bins would otherwise pass for an interaction.
_LEAST_GAIN = 0.001
#: A side of a grid has at most this many cuts.
_MOST_CUTS = 2
#: A column's own effect is allowed for in this many equal parts, besides its bins.
_PARTS = 12
#: With fewer ordered bins than this, a column may also be split between those parts.
_FEW_BINS = 3


@dataclass(frozen=True)
class Splits:
    """The ways in which a grid may split one column."""

    classes: Classes
    #: The ordered classes at which a band may start.
    starts: tuple[int, ...]
    #: The analyst gave the bands, so all the starts are used.
    given: bool = False

    @cached_property
    def _sets(self) -> list[tuple[int, Bools]]:
        layout, rows = self.classes.layout, self.classes.rows
        at = np.arange(layout.size)
        apart = (at >= layout.ordered) & (rows > 0)
        sets = [(start, at < start) for start in self.starts]
        if apart.any():
            sets += [(start, (at < start) | apart) for start in self.starts]
        return sets + [(0, at == alone) for alone in np.flatnonzero(apart)]

    @cached_property
    def sets(self) -> Floats:
        """Each row marks the classes on one side of a split."""
        marks = np.array([marked for _, marked in self._sets], np.float64)
        return marks.reshape(-1, self.classes.layout.size)

    @cached_property
    def needs(self) -> Ints:
        """The start that each set needs, or 0 for a class that always has its own band."""
        return np.array([start for start, _ in self._sets], np.intp)

    def written(self, settings: CrossSpec, starts: frozenset[int]) -> CrossSpec:
        """The settings, with this column's bands."""
        if self.given:
            return settings
        name, layout, ordered = self.classes.name, self.classes.layout, sorted(starts)
        if isinstance(layout, Intervals):
            return replace(settings, cuts=settings.cuts | {name: layout.merged(ordered).cuts})
        groups = self.classes.groups()
        bands = tuple(
            tuple(text for group in groups[low:high] for text in group)
            for low, high in pairwise([0, *ordered, len(groups)])
        )
        return replace(settings, groups=settings.groups | {name: bands})


class Grid(NamedTuple):
    """Two columns, and the classes at which their bands start. It has none before any split."""

    sides: tuple[Splits, Splits]
    starts: tuple[frozenset[int], frozenset[int]] | None = None

    @property
    def tried(self) -> int:
        """The number of splits that are tested."""
        return len(self.sides[0].sets) * len(self.sides[1].sets)

    def written(self, settings: CrossSpec) -> CrossSpec:
        """The settings, with the bands of both columns."""
        for side, starts in zip(self.sides, self.starts or (frozenset(),) * 2, strict=True):
            settings = side.written(settings, starts)
        return settings


class AccountResiduals:
    """What a model leaves unexplained in each development account."""

    def __init__(self, log_odds: Floats, target: TrainingTarget) -> None:
        risk = expit(-log_odds)
        slope = target.weight * (risk - target.bad)
        self._parts = slope, slope**2, target.weight * risk * (1 - risk)
        self._target = target

    def bar(self, tried: int) -> float:
        """The statistic that the best of this many splits must reach, by Bonferroni's rule."""
        by_chance = float(chdtri(1, _FALSE_CROSS / max(tried, 1)))
        return max(by_chance, _LEAST_GAIN * float(self._parts[2].sum()))

    def best_split(self, grid: Grid, binning: Binning) -> tuple[float, Grid] | None:
        """The grid with one more split, and that split's statistic."""
        down, across = grid.sides
        shape = down.classes.layout.size, across.classes.layout.size
        cells = down.classes.codes.astype(np.intp) * shape[1] + across.classes.codes

        def table(values: Floats | None) -> Floats:
            sums = np.bincount(cells, values, shape[0] * shape[1])
            return sums.reshape(shape).astype(np.float64)

        rows = table(None)
        accounts = table(self._target.weight) if self._target.is_weighted else rows
        least = evidence.min_share(binning) * accounts.sum()
        allowed = _is_new(grid) & (_smallest_quarter(rows, grid) >= evidence.min_rows(binning))
        allowed &= _smallest_quarter(accounts, grid) >= least
        if not allowed.any():
            return None
        sums = Residuals(*map(table, self._parts))
        if (found := strongest_interaction(sums, down.sets, across.sets, allowed)) is None:
            return None
        first, second = grid.starts or (frozenset(), frozenset())
        first = first.union([int(down.needs[found.first])]) - {0}
        second = second.union([int(across.needs[found.second])]) - {0}
        return found.statistic, Grid(grid.sides, (first, second))


def splits_of(column: Binned) -> Splits:
    """A column is split between its own bins, unless it has too few of them."""
    bins, fine = column.bins, column.fine
    if not (isinstance(bins.layout, Intervals) and isinstance(fine.layout, Intervals)):
        classes = fine if bins.layout.ordered < 2 and fine.layout.ordered <= _PARTS else bins
        return Splits(classes, tuple(range(1, classes.layout.ordered)))
    below = np.cumsum(fine.rows[: fine.layout.ordered])
    ends = np.searchsorted(below, below[-1] * np.arange(1, _PARTS) / _PARTS).tolist()
    parts = {fine.layout.cuts[min(end, len(below) - 2)] for end in ends if fine.layout.cuts}
    cuts = sorted(parts.union(bins.layout.cuts))
    classes = classes_of(fine.column, Intervals(tuple(cuts), fine.layout.special), fine.target)
    is_coarse = bins.layout.ordered < _FEW_BINS
    starts = [at for at, cut in enumerate(cuts, 1) if is_coarse or cut in bins.layout.cuts]
    return Splits(classes, _parting(classes, starts))


def _parting(classes: Classes, starts: Sequence[int]) -> tuple[int, ...]:
    """Those of the starts that leave no band empty."""
    rows, kept = classes.rows[: classes.layout.ordered], [0]
    for start in starts:
        if rows[kept[-1] : start].any() and rows[start:].any():
            kept.append(start)
    return tuple(kept[1:])


def _is_new(grid: Grid) -> Bools:
    """The products that the grid cannot yet express, and has room for."""
    if grid.starts is None:
        return np.ones([len(side.sets) for side in grid.sides], np.bool_)
    new, fits = [], []
    for side, starts in zip(grid.sides, grid.starts, strict=True):
        new.append(~np.isin(side.needs, [0, *starts]) & (not side.given))
        fits.append(~new[-1] | (len(starts) < _MOST_CUTS))
    allowed: Bools = np.logical_or.outer(*new) & np.logical_and.outer(*fits)
    return allowed


def _smallest_quarter(counts: Floats, grid: Grid) -> Floats:
    down, across = (side.sets for side in grid.sides)
    quarters = [a @ counts @ b.T for a in (down, 1 - down) for b in (across, 1 - across)]
    smallest: Floats = np.min(quarters, axis=0)
    return smallest
