"""Every figure of a finished card."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from tallycard.artifact.store import Fingerprint
from tallycard.card import Card, Segment
from tallycard.errors import DataError
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.samples import Sample
from tallycard_builder.fit.segment_model import SegmentModel, fit_segment, without_overrides
from tallycard_builder.panel.panel_metrics import panel_metrics
from tallycard_builder.rejects.inference import Inference
from tallycard_builder.spec import Spec
from tallycard_builder.stats.discrimination import discrimination, paired_delong
from tallycard_builder.validation.challenger.tree_metrics import challenger
from tallycard_builder.validation.characteristics import candidate_metrics, characteristic_metrics
from tallycard_builder.validation.fairness.disparities import fairness
from tallycard_builder.validation.findings import findings
from tallycard_builder.validation.lights import traffic_lights
from tallycard_builder.validation.metrics import (
    AgainstPooled,
    FlowStep,
    PopulationShift,
    SegmentMetrics,
    SegmentSample,
)
from tallycard_builder.validation.reject_checks import reject_metrics
from tallycard_builder.validation.results import ValidationResults
from tallycard_builder.validation.sample_metrics import (
    pds_of,
    period_scores,
    sample_metrics,
    score_shift,
)
from tallycard_builder.validation.scored import (
    ScoredSample,
    as_answer,
    combined,
    pooled,
    score_sample,
)


class Assessment:
    """Only known outcomes test a card, whatever it was fitted to."""

    def __init__(
        self, card: Card, tables: Sequence[SegmentModel], accounts: Accounts, spec: Spec
    ) -> None:
        self._card, self._tables, self._accounts, self._spec = card, tables, accounts, spec
        #: For each sample, the scores of each segment and then of all together.
        self._parts = [self._by_segment(sample) for sample in accounts.samples]
        self._scored = list(map(self._together, accounts.samples, self._parts))
        self._test = min(1, len(accounts.samples) - 1)

    def figures(
        self, data: Fingerprint, inference: Inference | None, report: bool
    ) -> ValidationResults:
        """What only the report shows is left out without one."""
        card, accounts, spec = self._card, self._accounts, self._spec
        fewest, tested = spec.lights.min_accounts, accounts.samples[self._test]
        samples, dated = sample_metrics(card, self._scored, fewest), pooled(self._scored)
        tables = [self._table(at, segment, report) for at, segment in enumerate(card.segments)]
        figures = ValidationResults(
            lights=traffic_lights(samples, [each.model for each in tables], spec.lights),
            findings=[],
            data=data,
            reading=accounts.reading,
            flow=[FlowStep(**step._asdict()) for step in accounts.flow],
            samples=samples,
            periods=period_scores(card, self._scored[0], *dated, fewest) if dated else [],
            tables=tables,
        )
        if inference and spec.rejects:
            figures = replace(
                figures,
                rejects=reject_metrics(inference, tested, spec, spec.rejects),
                applicants=self._applicant_shifts(inference.applicants),
            )
        if card.is_segmented:
            figures = replace(figures, pooled=self._against_pooled(inference))
        if accounts.protected:
            answer = as_answer(card, self._parts[self._test])
            figures = replace(
                figures, fairness=fairness(card, tested, answer, accounts.protected, spec.fairness)
            )
        if report and spec.challenger.enabled:
            pds = [each.pds(card) for each in self._scored]
            figures = replace(
                figures,
                challenger=challenger(accounts.columns, accounts.samples, pds, spec.challenger),
            )
        if report and isinstance(panel := accounts.population, PanelPopulation):
            names = [name for name in panel.monthly_names() if not accounts.roles.of(name)]
            figures = replace(figures, panel=panel_metrics(panel.months(names), panel.panel))
        return replace(figures, findings=findings(card, figures, self._tables, spec, accounts))

    def _by_segment(self, sample: Sample) -> list[ScoredSample]:
        each = zip(self._card.segments, self._tables, self._accounts.parts, strict=True)
        return [
            score_sample(self._card, segment, table, sample.within(part.members))
            for segment, table, part in each
        ]

    def _together(self, sample: Sample, parts: list[ScoredSample]) -> ScoredSample:
        return combined(sample, parts, [part.members for part in self._accounts.parts])

    def _table(self, at: int, segment: Segment, report: bool) -> SegmentMetrics:
        table, fewest = self._tables[at], self._spec.lights.min_accounts
        scored = [parts[at] for parts in self._parts if len(parts[at].scores)]
        return SegmentMetrics(
            segment=segment.name,
            samples=[_in_brief(self._card, each) for each in scored],
            characteristics=characteristic_metrics(table, scored, pooled(scored), fewest),
            candidates=candidate_metrics(
                table.candidates,
                table.chosen,
                table.dropped + self._accounts.set_aside,
                table.evidence,
                paired=report,
            ),
            model=table.fitted.figures,
        )

    def _applicant_shifts(self, applicants: list[Sample]) -> dict[str, PopulationShift]:
        first, *others = (self._together(each, self._by_segment(each)) for each in applicants)
        fewest = self._spec.lights.min_accounts
        return {each.sample.name: score_shift(first.table, each.table, fewest) for each in others}

    def _against_pooled(self, inference: Inference | None) -> AgainstPooled | None:
        """One table for everyone, by the same method, and with no wish of any one segment."""
        accounts, ours = self._accounts, self._scored[self._test]
        development = inference.sample if inference else accounts.development
        try:
            table = fit_segment(
                accounts.columns, without_overrides(accounts.wishes[0]), development, self._spec
            )
        except DataError:
            return None
        sample, scale = ours.sample, self._card.scale
        per_log_odds = abs(scale.factor if scale else 1) * 10**self._card.decimals
        scores = np.rint(table.log_odds(sample.rows) * per_log_odds).astype(np.int64)
        within = [part.members[sample.rows] for part in accounts.parts]
        return AgainstPooled(
            sample=sample.name,
            characteristics=[each.name for each in table.chosen],
            gini=_gini(ScoredSample(sample, scores, [])),
            by_segment=[
                _gini(ScoredSample(sample.within(part.members), scores[own], []))
                for part, own in zip(accounts.parts, within, strict=True)
            ],
            gain=paired_delong(scores, ours.scores, sample.bad, sample.weight),
        )


def _gini(scored: ScoredSample) -> float | None:
    found = discrimination(scored.table) if len(scored.scores) else None
    return found.gini if found else None


def _in_brief(card: Card, scored: ScoredSample) -> SegmentSample:
    sample, table = scored.sample, scored.table
    approved = None if scored.margins is None else scored.margins >= 0
    return SegmentSample(
        name=sample.name,
        rows=len(sample.rows),
        bad_rate=float(table.bads.sum() / table.accounts.sum()),
        mean_pd=float(np.average(pds_of(card, table), weights=table.accounts)),
        gini=_gini(scored),
        approval_rate=None
        if approved is None
        else float(np.average(approved, weights=sample.weight)),
    )
