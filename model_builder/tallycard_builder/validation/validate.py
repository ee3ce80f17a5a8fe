"""The validate stage: the metrics, lights and findings of a finished card."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from tallycard.artifact.store import Fingerprint
from tallycard.card import Card, Segment
from tallycard.errors import DataError
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.overrides import CharacteristicOverrides
from tallycard_builder.data.samples import Sample
from tallycard_builder.data.split import Samples
from tallycard_builder.fit.develop import develop
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.panel.panel_metrics import panel_metrics
from tallycard_builder.rejects.inference import Inference
from tallycard_builder.spec import Spec
from tallycard_builder.stats.discrimination import discrimination, paired_delong
from tallycard_builder.validation.challenger.tree_metrics import challenger
from tallycard_builder.validation.characteristics import (
    associations,
    candidate_metrics,
    characteristic_metrics,
)
from tallycard_builder.validation.drop_tests import drop_tests
from tallycard_builder.validation.fairness.disparities import fairness
from tallycard_builder.validation.findings.of_build import DataChecks, check_data, findings
from tallycard_builder.validation.lights import traffic_lights
from tallycard_builder.validation.metrics import (
    AgainstPooled,
    CandidateMetrics,
    FlowStep,
    PopulationShift,
    SegmentMetrics,
    SegmentSample,
)
from tallycard_builder.validation.reason_metrics import reason_metrics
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
from tallycard_builder.validation.selection_methods import selection_methods

#: The parts of validation that take long, and are made only when asked for.
Section: TypeAlias = Literal[
    "rejects", "pooled", "fairness", "associations", "challenger", "panel", "selection", "reasons"
]
#: Those from which the findings of every build are drawn, and those that only the report shows.
CHECKS: frozenset[Section] = frozenset({"rejects", "pooled", "fairness"})
REPORT: frozenset[Section] = frozenset(
    {"associations", "challenger", "panel", "selection", "reasons"}
)


@dataclass(frozen=True)
class Scorecard:
    """A finished card with all that it was made from, which is what validation needs."""

    card: Card
    #: One of each for each segment.
    models: Sequence[SegmentModel]
    overrides: Sequence[CharacteristicOverrides]
    accounts: Accounts
    samples: Samples
    inference: Inference | None
    spec: Spec

    @cached_property
    def data_checks(self) -> DataChecks:
        return check_data(self.card, self.models, self.spec, self.accounts, self.samples)


def validate(
    scorecard: Scorecard,
    data: Fingerprint,
    sections: Collection[Section] = (),
    earlier: ValidationResults | None = None,
) -> ValidationResults:
    """Measure a card on each sample. Only known outcomes test it, whatever it was fitted to.

    The sections are added to the `earlier` results of this card, if there are any.
    """
    with threadpool_limits(1):
        validator = _Validator(scorecard)
        return validator.with_sections(earlier or validator.basics(data), sections)


class _Validator:
    def __init__(self, scorecard: Scorecard) -> None:
        self._scorecard = scorecard
        self._card, self._models, self._spec = scorecard.card, scorecard.models, scorecard.spec
        self._accounts, self._samples = scorecard.accounts, scorecard.samples.known
        #: For each sample, the scores of each segment and then of all together.
        self._segments = [self._by_segment(sample) for sample in self._samples]
        self._scored = list(map(self._together, self._samples, self._segments))
        self._test = min(1, len(self._samples) - 1)

    def basics(self, data: Fingerprint) -> ValidationResults:
        card, spec, min_accounts = self._card, self._spec, self._spec.lights.min_accounts
        samples, dated = sample_metrics(card, self._scored, min_accounts), pooled(self._scored)
        tables = [self._table(at, segment) for at, segment in enumerate(card.segments)]
        models = [table.model for table in tables]
        return ValidationResults(
            lights=traffic_lights(
                samples, models, spec.lights, self._scorecard.inference is not None
            ),
            findings=[],
            data=data,
            reading=self._accounts.reading,
            flow=[FlowStep(**step._asdict()) for step in self._scorecard.samples.flow],
            samples=samples,
            periods=period_scores(card, self._scored[0], *dated, min_accounts) if dated else [],
            tables=tables,
        )

    def with_sections(
        self, results: ValidationResults, sections: Collection[Section]
    ) -> ValidationResults:
        card, accounts, spec = self._card, self._accounts, self._spec
        inference, tested = self._scorecard.inference, self._samples[self._test]
        if "associations" in sections:
            tables = list(map(self._with_associations, results.tables, self._models))
            results = replace(results, tables=tables)
        if "selection" in sections and spec.selection.compare:
            tables = [self._with_selection(table, at) for at, table in enumerate(results.tables)]
            results = replace(results, tables=tables)
        if "rejects" in sections and inference and spec.rejects:
            results = replace(
                results,
                rejects=reject_metrics(inference, tested, spec, spec.rejects),
                applicants=self._applicant_shifts(inference.applicants),
            )
        if "pooled" in sections and card.is_segmented:
            results = replace(results, pooled=self._against_pooled(inference))
        if "fairness" in sections and accounts.protected:
            answer = as_answer(card, self._segments[self._test])
            results = replace(
                results, fairness=fairness(card, tested, answer, accounts.protected, spec.fairness)
            )
        if "challenger" in sections and spec.challenger.enabled:
            columns, pds = accounts.candidates.columns, [s.pds(card) for s in self._scored]
            results = replace(
                results, challenger=challenger(columns, self._samples, pds, spec.challenger)
            )
        if "panel" in sections and (panel := accounts.panel):
            names = [name for name in panel.monthly_names() if not accounts.roles.why_barred(name)]
            results = replace(results, panel=panel_metrics(panel.months(names), panel.panel))
        if "reasons" in sections:
            results = replace(results, reasons=reason_metrics(card, self._segments[self._test]))
        samples, checked = self._scorecard.samples, self._scorecard.data_checks
        found = findings(card, results, self._models, spec, accounts, samples, checked)
        return replace(results, findings=found)

    def _by_segment(self, sample: Sample) -> list[ScoredSample]:
        tables = zip(self._card.segments, self._models, self._accounts.segments, strict=True)
        return [
            score_sample(self._card, segment, table, sample.within(part.members))
            for segment, table, part in tables
        ]

    def _together(self, sample: Sample, parts: list[ScoredSample]) -> ScoredSample:
        return combined(sample, parts, [part.members for part in self._accounts.segments])

    def _table(self, at: int, segment: Segment) -> SegmentMetrics:
        table, min_accounts = self._models[at], self._spec.lights.min_accounts
        scored = [parts[at] for parts in self._segments if len(parts[at].scores)]
        return SegmentMetrics(
            segment=segment.name,
            samples=[_in_brief(self._card, part) for part in scored],
            characteristics=characteristic_metrics(table, scored, pooled(scored), min_accounts),
            candidates=self._candidates(table, paired=False),
            model=table.fitted.metrics,
        )

    def _with_associations(self, table: SegmentMetrics, model: SegmentModel) -> SegmentMetrics:
        tests = drop_tests(model)
        return replace(
            table,
            characteristics=[
                replace(metrics, drop_test=tests[metrics.name]) for metrics in table.characteristics
            ],
            candidates=self._candidates(model, paired=True),
            associations=associations(model),
        )

    def _with_selection(self, table: SegmentMetrics, at: int) -> SegmentMetrics:
        outcomes = selection_methods(
            self._accounts.candidates.columns,
            self._scorecard.overrides[at],
            self._models[at].target.sample,
            [parts[at].sample for parts in self._segments if len(parts[at].scores)],
            self._spec,
        )
        return replace(table, selection_methods=outcomes)

    def _candidates(self, model: SegmentModel, paired: bool) -> list[CandidateMetrics]:
        dropped = model.dropped + self._accounts.candidates.set_aside
        return candidate_metrics(model.candidates, model.chosen, dropped, model.target, paired)

    def _applicant_shifts(self, applicants: list[Sample]) -> dict[str, PopulationShift]:
        first, *others = (self._together(sample, self._by_segment(sample)) for sample in applicants)
        min_accounts = self._spec.lights.min_accounts
        return {
            scored.sample.name: score_shift(first.table, scored.table, min_accounts)
            for scored in others
        }

    def _against_pooled(self, inference: Inference | None) -> AgainstPooled | None:
        """One table for everyone, by the same method, and with none of the analyst's choices."""
        accounts, ours = self._accounts, self._scored[self._test]
        development = inference.sample if inference else self._samples[0]
        try:
            overrides = self._scorecard.overrides[0].for_side_model()
            table = develop(accounts.candidates.columns, overrides, development, self._spec)
        except DataError:
            return None
        sample, scale = ours.sample, self._card.scale
        per_log_odds = abs(scale.factor if scale else 1) * 10**self._card.decimals
        scores = np.rint(table.log_odds(sample.rows) * per_log_odds).astype(np.int64)
        within = [part.members[sample.rows] for part in accounts.segments]
        return AgainstPooled(
            sample=sample.name,
            characteristics=[binned.name for binned in table.chosen],
            gini=_gini(ScoredSample(sample, scores, [])),
            by_segment=[
                _gini(ScoredSample(sample.within(part.members), scores[inside], []))
                for part, inside in zip(accounts.segments, within, strict=True)
            ],
            gain=paired_delong(scores, ours.scores, sample.bad, sample.weight, sample.clusters),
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
