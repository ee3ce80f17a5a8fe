"""The results of `tallycard monitor`: what its JSON holds and its page draws.

None marks a value that the data cannot support, and `gaps` says why a whole part is absent.
Counts are rows. Shares, rates and means are weighted. No value is ever NaN.
"""

from typing import Literal

from tallycard.artifact.checks import MIX, SCORE
from tallycard.card import Number
from tallycard.stability import Status
from tallycard_builder.monitoring.portfolio.portfolio import PopulationWaterfall
from tallycard_builder.spec.monitor_section import Monitor
from tallycard_builder.stats import Metrics
from tallycard_builder.stats.discrimination import Discrimination
from tallycard_builder.validation.metrics import Colour, Finding, Light


class Identity(Metrics, frozen=True, kw_only=True):
    """The version of the model that was measured."""

    model: str
    version: int
    checksum: str


class BinShift(Metrics, frozen=True, kw_only=True):
    """A bin's share in development (`expected`) and among recent accounts (`actual`)."""

    bin: str
    accounts: int
    expected: float | None
    actual: float | None
    points: Number | None


class CharacteristicShift(Metrics, frozen=True, kw_only=True):
    """The shift of a characteristic, of the score (`_score`) or of the segments (`_segment`)."""

    characteristic: str
    segment: str | None
    accounts: int
    psi: float | None
    #: The PSI that chance alone passes one time in twenty.
    chance: float | None
    status: Status
    #: How far it moved the mean score of its segment. For the mix, that of all accounts.
    points: float | None
    bins: list[BinShift]

    @property
    def is_characteristic(self) -> bool:
        return self.characteristic not in (SCORE, MIX)

    @property
    def title(self) -> str:
        name = {SCORE: "score", MIX: "mix of segments"}.get(
            self.characteristic, self.characteristic
        )
        return f"{name} ({self.segment})" if self.segment else name


class Summary(Metrics, frozen=True, kw_only=True):
    """The scores, decisions and outcomes of a group of accounts."""

    name: str
    accounts: int
    share: float
    mean_score: float | None
    #: By the card's cutoff, and by the real decisions.
    approval_rate: float | None
    refer_rate: float | None
    real_approval_rate: float | None
    #: Approved though the card declines, and declined though it approves.
    low_side: int | None
    high_side: int | None
    override_rate: float | None
    #: The accounts that are good or bad, and their effective number.
    outcomes: int
    effective: float
    #: The number of independent, unweighted accounts that would test their PD as well.
    test_size: float
    bads: int
    #: Their mean PD.
    expected_bad_rate: float | None
    bad_rate: float | None
    #: A small value says that the PD is too low.
    jeffreys: float | None
    early_rate: float | None


class GroupReview(Summary, frozen=True, kw_only=True):
    """The summary of a period, segment or other group, with its Gini and its shifts."""

    gini: float | None
    shifts: list[CharacteristicShift]

    @property
    def score(self) -> CharacteristicShift | None:
        """The score's shift. With segments, it is that of the segment that moved most."""
        return worst([shift for shift in self.shifts if shift.characteristic == SCORE])

    @property
    def most_shifted(self) -> CharacteristicShift | None:
        return worst([shift for shift in self.shifts if shift.characteristic != SCORE])


class Breakdown(Metrics, frozen=True, kw_only=True):
    """The accounts grouped by a column that `--by` names."""

    column: str
    groups: list[GroupReview]


class DecisionBand(Summary, frozen=True, kw_only=True):
    """A score band of the final-score report, with the card's decision in it."""

    decision: str | None
    #: In line with the periods.
    early_by_period: list[float | None]


class FinalScore(Metrics, frozen=True, kw_only=True):
    """One segment's score bands, from the best to the worst, split at its cutoffs."""

    segment: str | None
    cutoff: Number | None
    bands: list[DecisionBand]


class Overrides(Metrics, frozen=True, kw_only=True):
    """Decisions against the card: approvals below the cutoff (low), or declines above (high)."""

    side: Literal["low", "high"]
    #: The accounts on that side of the cutoff that have a real decision.
    decided: int
    rate: float | None
    total: Summary
    reasons: list[Summary]


class GiniComparison(Metrics, frozen=True, kw_only=True):
    """How well the card ranks recent accounts, beside how it did at its build."""

    recent: Discrimination
    #: Gini by sample. A card that was built elsewhere may have none.
    at_build: dict[str, float]


class ArrearsRow(Metrics, frozen=True, kw_only=True):
    """Where the accounts at one level of arrears went. A list has an entry for each later level."""

    level: str
    accounts: list[int]
    shares: list[float | None]
    better: float | None
    worse: float | None
    #: From monthly rows: the share that worsened, over all the earlier pairs of months.
    worse_in_earlier_months: float | None


class ArrearsMigration(Metrics, frozen=True, kw_only=True):
    """How accounts moved between levels of arrears, from `earlier` to `later`."""

    earlier: str
    later: str
    #: The column with the later arrears, and whether it counts days or months past due.
    column: str
    unit: str
    weighted: bool
    #: The accounts whose level is not known at both times.
    left_out: int
    #: The shares of all accounts that moved to a milder level, and to a deeper one.
    better: float
    worse: float
    rows: list[ArrearsRow]

    @property
    def sentence(self) -> str:
        return (
            f"From {self.earlier} to {self.later}, {self.worse:.1%} of accounts fell further "
            f"behind and {self.better:.1%} improved."
        )


class Estimate(Metrics, frozen=True, kw_only=True):
    """A rate, or a difference of two, with its 95% interval."""

    value: float
    low: float
    high: float


class TrialSide(Metrics, frozen=True, kw_only=True):
    """The accounts that a champion or a challenger answered, by the decisions that were logged."""

    versions: list[int]
    accounts: int
    approval_rate: Estimate | None
    #: These four are of the approved accounts that have an outcome.
    outcomes: int
    bads: int
    bad_rate: Estimate | None
    expected_bad_rate: float | None


class Trial(Metrics, frozen=True, kw_only=True):
    """A challenger beside its champion. A difference is challenger less champion."""

    version: int
    first_day: str
    last_day: str
    champion: TrialSide
    challenger: TrialSide
    approval_difference: Estimate | None
    bad_rate_difference: Estimate | None

    @property
    def sides(self) -> dict[str, TrialSide]:
        return {"champion": self.champion, "challenger": self.challenger}

    @property
    def sentence(self) -> str:
        parts = [f"Version {self.version} was on trial from {self.first_day} to {self.last_day}."]
        gaps = {"approval rate": self.approval_difference, "bad rate": self.bad_rate_difference}
        for name, gap in gaps.items():
            if gap:
                verdict = "within chance" if gap.low <= 0 <= gap.high else "beyond chance"
                parts.append(
                    f"Its {name} is {abs(100 * gap.value):.1f} percentage points "
                    f"{'below' if gap.value < 0 else 'above'} the champion's, which is {verdict} "
                    f"(95% interval {100 * gap.low:+z.1f} to {100 * gap.high:+z.1f})."
                )
        if self.bad_rate_difference is None:
            parts.append("Too few approved accounts have outcomes to compare the bad rates.")
        return " ".join(parts)


class Monitoring(Metrics, frozen=True, kw_only=True):
    """All that `tallycard monitor` finds. `verdict` is the worst colour among the lights."""

    card: Identity
    verdict: Colour
    lights: list[Light]
    findings: list[Finding]
    gaps: dict[str, str]
    data: PopulationWaterfall
    total: Summary
    development_mean_score: float | None
    stability: list[CharacteristicShift]
    periods: list[GroupReview]
    segments: list[GroupReview]
    breakdowns: list[Breakdown]
    final_score: list[FinalScore]
    overrides: list[Overrides]
    ranking: GiniComparison | None
    buckets: list[Summary]
    early_gini: float | None
    arrears: ArrearsMigration | None
    #: Of a decision log in which a challenger answered a share of the accounts.
    trials: list[Trial]
    settings: Monitor

    @property
    def sentence(self) -> str:
        colours = [light.colour for light in self.lights]
        others = [f"{colours.count(c)} {c}" for c in ("red", "amber", "grey") if c in colours]
        if self.verdict == "grey":
            return "These accounts cannot show whether the card still works."
        if not others:
            return f"The card passes all {len(colours)} checks."
        passed = f"The card passes {colours.count('green')} of {len(colours)} checks"
        return f"{passed}, with {' and '.join(others)}."


def worst(shifts: list[CharacteristicShift]) -> CharacteristicShift | None:
    """The shift with the highest PSI. If none has a PSI, the first, whose status says why."""
    return max(shifts, key=lambda shift: -1 if shift.psi is None else shift.psi, default=None)
