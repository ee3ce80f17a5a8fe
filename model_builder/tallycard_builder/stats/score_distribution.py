"""Accounts counted by score, from which every statistic of a score follows."""

from dataclasses import dataclass

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard_builder.stats.weights import effective_size_of_sums


@dataclass(frozen=True)
class ScoreDistribution:
    """The weighted goods and bads at each distinct score, from the worst to the best."""

    #: Multiplied by the card's sign, so that higher is better.
    scores: Floats
    goods: Floats
    bads: Floats
    #: The sums of squared weights, for variances.
    goods_squared: Floats
    bads_squared: Floats

    @property
    def accounts(self) -> Floats:
        return self.goods + self.bads

    @property
    def effective_size(self) -> float:
        squares = self.goods_squared + self.bads_squared
        return effective_size_of_sums(float(self.accounts.sum()), float(squares.sum()))

    @property
    def effective_size_ratio(self) -> float:
        """The factor that turns weights into effective accounts."""
        return self.effective_size / float(self.accounts.sum())

    @property
    def has_both(self) -> bool:
        return bool(self.goods.sum() > 0 and self.bads.sum() > 0)

    def quantile_starts(self, groups: int) -> Ints:
        """Where each group but the first starts, for groups of like size that split no score."""
        before = np.cumsum(self.accounts)[:-1] / self.accounts.sum()
        if not len(before):
            return np.zeros(0, np.intp)
        targets = np.arange(1, groups) / groups
        nearest: Ints = np.array([np.abs(before - target).argmin() for target in targets])
        return np.unique(nearest + 1)


def score_distribution(scores: Floats | Ints, bad: Bools, weight: Floats) -> ScoreDistribution:
    if scores.dtype.kind == "i" and len(scores) and int(np.ptp(scores)) < len(scores):
        distinct, which = np.arange(scores.min(), scores.max() + 1), scores - scores.min()
    else:
        distinct, which = np.unique(scores, return_inverse=True)
    cells = 2 * which.astype(np.intp, copy=False) + bad
    rows, sums, squares = (
        np.bincount(cells, w, 2 * len(distinct)).reshape(-1, 2).T for w in (None, weight, weight**2)
    )
    held = rows.any(axis=0)
    return ScoreDistribution(distinct[held].astype(np.float64), *sums[:, held], *squares[:, held])


def grouped(values: Floats, starts: Ints) -> Floats:
    return np.add.reduceat(values, np.concatenate([[0], starts]).astype(np.intp))
