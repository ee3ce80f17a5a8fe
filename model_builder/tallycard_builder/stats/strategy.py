"""What each possible cutoff would do. A declined bad is a true positive."""

from dataclasses import dataclass

import numpy as np

from tallycard.arrays import Floats
from tallycard_builder.stats.score_distribution import ScoreDistribution


@dataclass(frozen=True)
class Confusion:
    """Weighted accounts, with one entry for each cutoff. A ratio with nothing under it is NaN."""

    approved_goods: Floats
    declined_goods: Floats
    approved_bads: Floats
    declined_bads: Floats

    @property
    def approved(self) -> Floats:
        return self.approved_goods + self.approved_bads

    @property
    def declined(self) -> Floats:
        return self.declined_goods + self.declined_bads

    @property
    def approval_rate(self) -> Floats:
        return _ratio(self.approved, self.approved + self.declined)

    @property
    def bad_rate(self) -> Floats:
        return _ratio(self.approved_bads, self.approved)

    @property
    def accuracy(self) -> Floats:
        return _ratio(self.approved_goods + self.declined_bads, self.approved + self.declined)

    @property
    def precision(self) -> Floats:
        return _ratio(self.declined_bads, self.declined)

    @property
    def sensitivity(self) -> Floats:
        return _ratio(self.declined_bads, self.declined_bads + self.approved_bads)

    @property
    def specificity(self) -> Floats:
        return _ratio(self.approved_goods, self.approved_goods + self.declined_goods)

    @property
    def f1(self) -> Floats:
        right = 2 * self.declined_bads
        return _ratio(right, right + self.declined_goods + self.approved_bads)


def confusion(table: ScoreDistribution, cutoffs: Floats) -> Confusion:
    """Accounts at a cutoff, or better, are approved."""
    at = np.searchsorted(table.scores, cutoffs)

    def split(counts: Floats) -> tuple[Floats, Floats]:
        approved = np.concatenate([np.cumsum(counts[::-1])[::-1], [0.0]])
        return approved[at], np.concatenate([[0.0], np.cumsum(counts)])[at]

    return Confusion(*split(table.goods), *split(table.bads))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    ratio: Floats = np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)
    return ratio
