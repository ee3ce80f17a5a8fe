"""The parts of a build's results, which `report.json` holds and `report.html` draws.

None marks a gap: a figure that the sample cannot support. No figure is ever NaN.
"""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import msgspec

from tallycard.card import Number
from tallycard_builder.stats import Metrics
from tallycard_builder.stats.calibration import Calibration, HypothesisTest
from tallycard_builder.stats.coefficients import ModelMetrics
from tallycard_builder.stats.discrimination import Curves, Difference, Discrimination

Colour: TypeAlias = Literal["green", "amber", "red", "grey"]


class Light(Metrics, frozen=True, kw_only=True):
    name: str
    sample: str
    colour: Colour
    value: str
    rule: str


class Finding(Metrics, frozen=True, kw_only=True):
    """Something that needs attention. A critical one should stop the card from being used."""

    text: str
    critical: bool = msgspec.field(default=False, name="grave")
    #: The stable name of this kind of finding, by which a spec acknowledges it.
    code: str = ""
    #: The columns that it is about, and the key of the spec that answers it.
    columns: Sequence[str] = ()
    setting: str | None = None
    #: Whether the spec's `[acknowledge]` answers all of it, and what the analyst wrote there.
    acknowledged: bool = False
    note: str | None = None

    @property
    def is_blocking(self) -> bool:
        """Critical, and not acknowledged."""
        return self.critical and not self.acknowledged

    def __str__(self) -> str:
        label = "Acknowledged" if self.acknowledged else "WARNING" if self.critical else "Note"
        line = f"{label}: {self.text}"
        if self.code:
            # A text that ends in a flag to copy keeps its line to itself.
            line += f" [{self.code}]" if line.endswith(".") else f"\n  [{self.code}]"
        return f"{line}\n  The analyst's note: {self.note}" if self.note else line


class FlowStep(Metrics, frozen=True, kw_only=True):
    name: str
    rows: int
    bads: int | None
    bad_rate: float | None


class BucketMetrics(Metrics, frozen=True, kw_only=True):
    name: str
    share: float
    pd: float | None
    bad_rate: float | None
    jeffreys: float | None


class StrategyRow(Metrics, frozen=True, kw_only=True):
    #: None for the segments' own cutoffs together.
    cutoff: Number | None
    approval_rate: float | None
    bad_rate: float | None
    accuracy: float | None
    precision: float | None
    sensitivity: float | None
    specificity: float | None
    f1: float | None
    approved_goods: float
    approved_bads: float
    declined_goods: float
    declined_bads: float


class Histogram(Metrics, frozen=True, kw_only=True):
    edges: list[float]
    goods: list[float]
    bads: list[float]


class PopulationShift(Metrics, frozen=True, kw_only=True):
    psi: float
    #: The PSI that chance alone passes one time in twenty.
    chance: float
    status: str


class SampleMetrics(Metrics, frozen=True, kw_only=True):
    name: str
    rows: int
    effective: float
    bad_rate: float
    discrimination: Discrimination | None
    curves: Curves | None
    histogram: Histogram
    calibration: Calibration
    buckets: list[BucketMetrics]
    #: The score's shift from development.
    shift: PopulationShift | None
    at_cutoff: StrategyRow | None
    #: The 95% interval of the bad rate of those that the cutoff approves.
    approved_bad_rate_interval: tuple[float, float] | None
    refer_rate: float | None
    strategy: list[StrategyRow]


class BinSample(Metrics, frozen=True, kw_only=True):
    """A characteristic's bins in one sample."""

    name: str
    shares: list[float]
    bad_rates: list[float | None]
    #: The 95% interval of each bad rate.
    intervals: list[tuple[float, float] | None]
    shift: PopulationShift | None
    trend: Literal["holds", "holds within noise", "breaks"] | None


class PeriodMetrics(Metrics, frozen=True, kw_only=True):
    """A characteristic's bins in one period, over all the samples."""

    name: str
    shares: list[float]
    bad_rates: list[float | None]
    intervals: list[tuple[float, float] | None]
    #: The number of independent accounts that each bad rate is worth.
    effective: list[float]
    shift: PopulationShift


class CharacteristicMetrics(Metrics, frozen=True, kw_only=True):
    name: str
    trend: str
    given: bool
    stage: int
    iv: float
    vif: float | None
    #: The WOE that the fit used: shrunk in thin bins, and held to the trend.
    fitted_woe: list[float]
    samples: list[BinSample]
    periods: list[PeriodMetrics]
    #: The likelihood-ratio test of the card against the card without it.
    drop_test: HypothesisTest | None = None


class Associations(Metrics, frozen=True, kw_only=True):
    """How the card's characteristics go together in development, as matrices in their order."""

    names: list[str]
    #: Pearson's, of their WOE.
    correlation: list[list[float]]
    #: Of their bins.
    cramers_v: list[list[float]]


class SelectionOutcome(Metrics, frozen=True, kw_only=True):
    """The model that one method of selection gives. It has no figures if nothing was chosen."""

    method: str
    characteristics: list[str]
    #: By sample, before points are rounded.
    gini: dict[str, float | None]
    deviance: float | None = None
    aic: float | None = None
    bic: float | None = None


class CandidateMetrics(Metrics, frozen=True, kw_only=True):
    """Every column of the data, with why it is not in the card if it is not."""

    name: str
    dropped: str | None
    iv: float | None = None
    gini: float | None = None
    chi_square: HypothesisTest | None = None
    cramers_v: float | None = None
    missing: float | None = None
    #: The characteristic of the card that it goes with most, by Cramér's V.
    closest: tuple[str, float] | None = None


class PeriodScore(Metrics, frozen=True, kw_only=True):
    name: str
    rows: int
    bad_rate: float
    mean_pd: float
    gini: float | None
    shift: PopulationShift


class SegmentSample(Metrics, frozen=True, kw_only=True):
    name: str
    rows: int
    bad_rate: float
    mean_pd: float
    gini: float | None
    approval_rate: float | None


class SegmentMetrics(Metrics, frozen=True, kw_only=True):
    """One points table. `samples` has those in which its segment has accounts."""

    segment: str | None
    samples: list[SegmentSample]
    characteristics: list[CharacteristicMetrics]
    candidates: list[CandidateMetrics]
    model: ModelMetrics
    associations: Associations | None = None
    #: Empty unless `selection.compare` asks for them.
    selection_methods: list[SelectionOutcome] = msgspec.field(default_factory=list)


class AgainstPooled(Metrics, frozen=True, kw_only=True):
    """One table for every account, beside the segments."""

    sample: str
    characteristics: list[str]
    gini: float | None
    by_segment: list[float | None]
    #: The segments' Gini less this card's.
    gain: Difference | None

    @property
    def verdict(self) -> str:
        if self.gain is None or self.sample == "development":
            return "No sample can tell whether the segments beat one pooled card."
        low, high = self.gain.interval
        word = "beat" if low > 0 else "lose to" if high < 0 else "do not clearly beat"
        return (
            f"The segments {word} one pooled card in the {self.sample} sample: the difference in "
            f"Gini is {self.gain.gini:+.1f}, with a 95% interval of {low:+.1f} to {high:+.1f}."
        )
