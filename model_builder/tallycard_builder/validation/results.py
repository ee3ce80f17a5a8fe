"""All the validation results of a build, as `report.json` holds them."""

import msgspec

from tallycard.artifact.store import Fingerprint
from tallycard_builder.panel.panel_metrics import PanelMetrics
from tallycard_builder.stats import Metrics
from tallycard_builder.validation.challenger.tree_metrics import ChallengerMetrics
from tallycard_builder.validation.fairness.disparities import FairnessMetrics
from tallycard_builder.validation.metrics import (
    AgainstPooled,
    Finding,
    FlowStep,
    Light,
    PeriodScore,
    PopulationShift,
    SampleMetrics,
    SegmentMetrics,
)
from tallycard_builder.validation.reason_metrics import ReasonMetrics
from tallycard_builder.validation.reject_checks import RejectMetrics


class ValidationResults(Metrics, frozen=True, kw_only=True):
    """The lights, findings and metrics of a card. An optional section is None unless asked for."""

    lights: list[Light]
    findings: list[Finding]
    data: Fingerprint
    reading: list[str]
    flow: list[FlowStep]
    samples: list[SampleMetrics]
    periods: list[PeriodScore]
    #: One for each segment.
    tables: list[SegmentMetrics]
    pooled: AgainstPooled | None = None
    rejects: RejectMetrics | None = None
    #: With rejects: the score's shift over all the applicants of each later sample.
    applicants: dict[str, PopulationShift] = msgspec.field(default_factory=dict)
    challenger: ChallengerMetrics | None = None
    fairness: list[FairnessMetrics] = msgspec.field(default_factory=list)
    panel: PanelMetrics | None = None
    reasons: ReasonMetrics | None = None

    @property
    def test_sample(self) -> SampleMetrics:
        """The first sample that took no part in the build, or else development."""
        return self.samples[min(1, len(self.samples) - 1)]
