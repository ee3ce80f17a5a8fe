"""Tests of whether a column gives the outcome away: alone, in one bin, or beside other columns."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from tallycard.arrays import Bools, Floats, Ints
from tallycard_builder.binning.classes import Classes, Intervals
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.data.columns import Column, NumberColumn
from tallycard_builder.stats.association import binned_gini

_LEAKING_GINI = 85
#: A pure bin has at most this part of the other outcome that a usual bin of its size has.
_PURE = 0.02
#: Low, since every class of every column is tested.
_BY_CHANCE = 1e-6
#: A bin is compared with at least this many accounts beside it.
_MIN_NEIGHBOURS = 100
#: Ratios and sums are tested on at most this many goods and as many bads, and need at least the
#: second number of each.
_MAX_OF_EACH, _MIN_OF_EACH = 1500, 30
_MAX_PAIRS = 100
#: With fewer accounts than this away from a column's commonest value, no test can judge it.
_MIN_TESTABLE = 5


def gives_outcome_away(binned: Binned) -> bool:
    """It separates almost perfectly, or a large share of one outcome stands almost alone."""
    bins = binned.bins
    if binned_gini(bins.goods, bins.bads) >= _LEAKING_GINI:
        return True
    total = bins.accounts.sum()
    for outcome, other, share in ((bins.bads, bins.goods, 0.1), (bins.goods, bins.bads, 0.5)):
        expected = bins.accounts * other.sum() / total
        alone = (other <= _PURE * expected) & (expected >= 10)
        if outcome[alone].sum() >= share * outcome.sum():
            return True
    return False


class PureBin(NamedTuple):
    """A bin that holds almost nothing but goods, or but bads."""

    description: str
    #: It spans several values of a number. A marker of the outcome would be one value, or none.
    is_range: bool


def pure_bin(binned: Binned) -> PureBin | None:
    """A bin that holds one outcome more purely than chance and its neighbours allow.

    Fine classes are tested too, since a trend can hide a pure one inside a larger bin.
    """
    found = [*_pure_classes(binned.bins), *_pure_classes(binned.fine)]
    return min(found, key=lambda pure: pure.is_range, default=None)


def _pure_classes(classes: Classes) -> Iterator[PureBin]:
    accounts, bads = classes.evidence
    for outcome, others in (("good", bads), ("bad", (accounts - bads).clip(0))):
        expected = accounts * others.sum() / accounts.sum()
        for at in np.flatnonzero((others <= _PURE * expected) & (expected >= 5)).tolist():
            sides = _neighbours(classes, at, others)
            if not all(_is_cliff(accounts, others, at, side) for side in sides):
                continue
            is_range = _is_range(classes, at)
            if not (is_range and _slopes_down(accounts, others, sides)):
                purity = f"{1 - others[at] / accounts[at]:.0%} {outcome}"
                text = f"{classes.labels()[at]} is {purity} in {classes.rows[at]:,} accounts"
                yield PureBin(text, is_range)


def _is_range(classes: Classes, at: int) -> bool:
    if not isinstance(classes.column, NumberColumn) or at >= classes.layout.ordered:
        return False
    values = classes.column.values[classes.target.sample.rows[classes.codes == at]]
    return bool(np.unique(values, return_counts=True)[1].max() < 0.9 * len(values))


def _neighbours(classes: Classes, at: int, others: Floats) -> list[Ints]:
    """The nearest classes on each side of an interval, or else the purest of the rest."""
    accounts, ordered = classes.evidence[0], classes.layout.ordered
    sides = []
    if isinstance(classes.layout, Intervals) and at < ordered:
        sides = [np.arange(at - 1, -1, -1), np.arange(at + 1, ordered)]
        sides = [side for side in sides if accounts[side].any()]
    if not sides:
        by_purity = np.argsort(others / np.maximum(accounts, 1e-9), kind="stable")
        sides = [by_purity[by_purity != at]]
    enough = max(accounts[at] / 2, _MIN_NEIGHBOURS)
    return [side[: np.searchsorted(np.cumsum(accounts[side]), enough) + 1] for side in sides]


def _slopes_down(accounts: Floats, others: Floats, sides: Sequence[Ints]) -> bool:
    """Whether the neighbours are well on the way to pure, as near the end of a strong predictor."""
    overall = others.sum() / accounts.sum()
    return any(others[side].sum() < 0.5 * overall * accounts[side].sum() for side in sides)


def _is_cliff(accounts: Floats, others: Floats, at: int, near: Ints) -> bool:
    """Whether the other outcome is so much commoner next to a class that no slope explains it."""
    size, found = float(accounts[at]), float(others[at])
    near_size, near_found = float(accounts[near].sum()), float(others[near].sum())
    if found * near_size > _PURE * near_found * size:
        return False
    # The hypergeometric probability. So far out in the tail, it is nearly all of Fisher's p-value.
    log_chance = (
        _log_choose(size, found)
        + _log_choose(near_size, near_found)
        - _log_choose(size + near_size, found + near_found)
    )
    return bool(log_chance < np.log(_BY_CHANCE))


def _log_choose(total: float, picked: float) -> float:
    return float(-np.log1p(total) - betaln(total - picked + 1, picked + 1))


class Amounts:
    """The numeric columns that most accounts have, on a sample of goods and bads."""

    def __init__(self, columns: Sequence[Column], rows: Ints, bad: Bools) -> None:
        parts = [part[:: len(part) // _MAX_OF_EACH + 1] for part in (rows[~bad], rows[bad])]
        self._bad = np.repeat([False, True], list(map(len, parts)))
        self._values: dict[str, Floats] = {}
        if min(map(len, parts)) < _MIN_OF_EACH:
            return
        picked = np.concatenate(parts)
        for column in columns:
            if isinstance(column, NumberColumn):
                values = column.values[picked]
                usable = np.abs(values) < 1e100
                if usable.mean() >= 0.9 and len(np.unique(values[usable])) > 10:
                    self._values[column.name] = np.where(usable, values, np.nan)

    def telling_ratios(self, leaks: Collection[str]) -> dict[str, str]:
        """Columns whose ratio to another gives the outcome away, each with that other.

        What was repaid says little until it is set against what was lent. Of the two, the leak is
        taken to be the one that moves more with the outcome.
        """
        names = [n for n, values in self._values.items() if n not in leaks and (values > 0).any()]
        if len(names) < 2:
            return {}
        logs = np.column_stack([_logarithm(self._values[name]) for name in names])
        goods, bads = logs[~self._bad], logs[self._bad]
        shift = bads.mean(axis=0) - goods.mean(axis=0)
        covariance = (np.cov(goods, rowvar=False) + np.cov(bads, rowvar=False)) / 2
        variance = np.diag(covariance)
        spread = np.sqrt(np.maximum(variance[:, None] + variance - 2 * covariance, 1e-12))
        # The standardised difference of each ratio's logarithm picks the pairs to measure in full.
        effect = np.triu(np.abs(shift[:, None] - shift) / spread, 1)
        found: dict[str, str] = {}
        for flat in np.argsort(-effect, axis=None, kind="stable")[:_MAX_PAIRS].tolist():
            first, second = divmod(flat, len(names))
            if effect[first, second] < 0.5:
                break
            if self._gini(logs[:, first] - logs[:, second]) >= _LEAKING_GINI:
                leak, base = sorted((first, second), key=lambda at: -self._gini(logs[:, at]))
                found.setdefault(names[leak], names[base])
        return found

    def parts_of(self, leaks: Collection[str]) -> Iterator[tuple[str, str]]:
        """Each column that adds up exactly with a leak and others, and that leak."""
        names = list(self._values)
        totals = [at for at, name in enumerate(names) if name in leaks]
        if not totals or not 3 <= len(names) <= len(self._bad) / 2:
            return
        table = np.nan_to_num(np.column_stack(list(self._values.values())))
        table -= table.mean(axis=0)
        for total in totals:
            rest = np.delete(table, total, axis=1)
            scale = np.linalg.norm(rest, axis=0)
            factors = np.linalg.lstsq(rest / scale, table[:, total], rcond=None)[0] / scale
            signs = np.where(np.abs(np.abs(factors) - 1) < 0.05, np.sign(factors), 0)
            left = np.abs(table[:, total] - rest @ signs)
            if np.count_nonzero(signs) > 1 and np.median(left) < 1e-4 * table[:, total].std():
                for name in np.delete(names, total)[signs != 0].tolist():
                    yield name, names[total]

    def _gini(self, values: Floats) -> float:
        goods, bads = np.sort(values[~self._bad]), values[self._bad]
        below = np.searchsorted(goods, bads, "left") + np.searchsorted(goods, bads, "right")
        return float(100 * abs(below.mean() / len(goods) - 1))


def _logarithm(values: Floats) -> Floats:
    """With zero and less at a small positive amount, and a missing value at the median."""
    logs = np.log(np.maximum(values, 1e-3 * np.median(values[values > 0])))
    return np.where(np.isnan(logs), np.nanmedian(logs), logs)


def is_untestable(column: Column, rows: Ints) -> bool:
    """Whether nearly every one of these rows has the same value, or none."""
    values = (column.values if isinstance(column, NumberColumn) else column.codes)[rows]
    counts = np.unique(values, return_counts=True)[1]
    return bool(len(values) - counts.max() < _MIN_TESTABLE)
