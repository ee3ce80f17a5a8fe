"""Accounts counted by score, from which every statistic of a score follows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard_builder.stats.design_effect import OutcomeSums, squared_weights
from tallycard_builder.stats.weights import effective_size, effective_size_of_sums


class ClusteredRows(NamedTuple):
    """The rows behind a distribution, kept where some account has several."""

    #: Each row's position among the distinct scores.
    at: Ints
    bad: Bools
    weight: Floats
    clusters: Ints


@dataclass(frozen=True)
class ScoreDistribution:
    """The weighted goods and bads at each distinct score, from the worst to the best."""

    #: Multiplied by the card's sign, so that higher is better.
    scores: Floats
    goods: Floats
    bads: Floats
    #: The sums of squared weights, for variances. An account's rows of one outcome count as one.
    goods_squared: Floats
    bads_squared: Floats
    rows: ClusteredRows | None = None

    @property
    def accounts(self) -> Floats:
        return self.goods + self.bads

    @property
    def effective_size(self) -> float:
        """Kish's effective number of accounts, which sets the error of a share of them."""
        if (rows := self.rows) is not None:
            return effective_size(np.bincount(rows.clusters, rows.weight).astype(np.float64))
        squares = self.goods_squared + self.bads_squared
        return effective_size_of_sums(float(self.accounts.sum()), float(squares.sum()))

    @property
    def effective_size_ratio(self) -> float:
        """The factor that turns weights into effective accounts."""
        return self.effective_size / float(self.accounts.sum())

    @property
    def has_both(self) -> bool:
        return bool(self.goods.sum() > 0 and self.bads.sum() > 0)

    def sums(self, group: Ints, groups: int) -> OutcomeSums:
        """The weights in each of `groups`, where `group` has each score's."""
        parts = (self.goods, self.bads, self.goods_squared, self.bads_squared)
        return OutcomeSums(*(np.bincount(group, part, groups).astype(float) for part in parts))

    def variance(self, of_good: Floats, of_bad: Floats) -> float:
        """The sandwich variance of Σ w × term, from a good's and a bad's term at each score."""
        if (rows := self.rows) is None:
            return float(self.goods_squared @ of_good**2 + self.bads_squared @ of_bad**2)
        terms = rows.weight * np.where(rows.bad, of_bad[rows.at], of_good[rows.at])
        return float(np.square(np.bincount(rows.clusters, terms)).sum())

    def quantile_starts(self, groups: int) -> Ints:
        """Where each group but the first starts, for groups of like size that split no score."""
        before = np.cumsum(self.accounts)[:-1] / self.accounts.sum()
        if not len(before):
            return np.zeros(0, np.intp)
        targets = np.arange(1, groups) / groups
        nearest: Ints = np.array([np.abs(before - target).argmin() for target in targets])
        return np.unique(nearest + 1)


def score_distribution(
    scores: Floats | Ints, bad: Bools, weight: Floats, clusters: Ints | None = None
) -> ScoreDistribution:
    """Count rows by score. `clusters` numbers each row's account, where some have several rows."""
    if scores.dtype.kind == "i" and len(scores) and int(np.ptp(scores)) < len(scores):
        distinct, which = np.arange(scores.min(), scores.max() + 1), scores - scores.min()
    else:
        distinct, which = np.unique(scores, return_inverse=True)
    cells = 2 * which.astype(np.intp, copy=False) + bad
    rows, sums, squares = (
        np.bincount(cells, w, 2 * len(distinct)).reshape(-1, 2).T
        for w in (None, weight, squared_weights(weight, clusters, bad.view(np.uint8)))
    )
    held = rows.any(axis=0)
    (goods, bads), (goods_squared, bads_squared) = sums[:, held], squares[:, held]
    kept = None
    if clusters is not None:
        kept = ClusteredRows((np.cumsum(held) - 1)[which], bad, weight, clusters)
    return ScoreDistribution(
        distinct[held].astype(np.float64), goods, bads, goods_squared, bads_squared, kept
    )


def grouped(values: Floats, starts: Ints) -> Floats:
    return np.add.reduceat(values, np.concatenate([[0], starts]).astype(np.intp))
