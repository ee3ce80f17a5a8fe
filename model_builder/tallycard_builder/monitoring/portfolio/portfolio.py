"""Recent accounts as monitoring holds them, once they are read and scored."""

from dataclasses import dataclass, field

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard_builder.monitoring.portfolio import arrears, cells
from tallycard_builder.monitoring.portfolio.cells import Cells
from tallycard_builder.monitoring.portfolio.groups import AccountGroups
from tallycard_builder.monitoring.portfolio.scoring import PortfolioAnswers
from tallycard_builder.monitoring.portfolio.trial_accounts import TrialAccounts
from tallycard_builder.stats import Metrics
from tallycard_builder.stats.score_distribution import ScoreDistribution, score_distribution
from tallycard_builder.validation.metrics import Finding

NO_ARREARS = "no arrears were named (--arrears-before and --arrears)"


class WaterfallStep(Metrics, frozen=True, kw_only=True):
    """A step of the waterfall, such as "left out by date", and its number of rows."""

    name: str
    rows: int


class PopulationWaterfall(Metrics, frozen=True, kw_only=True):
    """The rows that were read, and how many were left out at each step of `flow`."""

    name: str
    reading: list[str]
    flow: list[WaterfallStep]
    rows_in_error: int
    #: The messages of the first few rows in error.
    errors: list[str]
    #: The number of accounts with each warning, by `characteristic: kind`.
    warnings: dict[str, int]
    findings: list[Finding]

    @property
    def error_rate(self) -> float:
        return self.rows_in_error / self.flow[0].rows


@dataclass(frozen=True)
class Portfolio:
    """Recent accounts, with each card's answers and what happened to them afterwards.

    Each array has one entry for each account that every card scored. A column that the request
    did not name is None. Weights have a mean of 1.
    """

    answers: list[PortfolioAnswers]
    weight: Floats
    waterfall: PopulationWaterfall
    #: These three hold `cells.NO`, `YES`, `NEITHER` or `BLANK`.
    outcome: Ints | None = None
    real_decision: Ints | None = None
    early: Ints | None = None
    override_reason: Cells | None = None
    periods: AccountGroups | None = None
    by: dict[str, AccountGroups] = field(default_factory=dict)
    #: The column that the weights came from.
    weighted_by: str | None = None
    #: Each row's account, as a number, where some id has several rows.
    clusters: Ints | None = None
    #: The levels of arrears at two times, or why there are none.
    arrears_pairs: arrears.ArrearsPairs | str = NO_ARREARS
    #: These are not in line with the other arrays, since another version may have answered them.
    trials: TrialAccounts | None = None

    @property
    def has_outcome(self) -> Bools:
        """Which accounts are good or bad."""
        return self.known(self.outcome)

    @property
    def bad(self) -> Bools:
        return self.has_outcome & (self.outcome == cells.YES)

    def known(self, codes: Ints | None) -> Bools:
        """Which accounts have a clear yes or no in `outcome`, `real_decision` or `early`."""
        return np.zeros(len(self.weight), np.bool_) if codes is None else codes <= cells.YES

    def distribution(self, scores: Floats, bad: Bools, rows: Bools | Ints) -> ScoreDistribution:
        """These rows counted by score, with their weights and clusters."""
        clusters = None if self.clusters is None else self.clusters[rows]
        return score_distribution(scores[rows], bad[rows], self.weight[rows], clusters)
