"""Read recent accounts from a table or a decision log, score them, and add their outcomes."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from functools import reduce

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Floats, Ints
from tallycard.artifact import store
from tallycard.card import NO_SEGMENT
from tallycard.errors import DataError, SpecError, counted, listing, quote
from tallycard.model import Model
from tallycard.scoring.answers import Job
from tallycard.tables.dates import Dates
from tallycard_builder.monitoring.portfolio import (
    arrears,
    build_notes,
    cells,
    groups,
    log,
    origin,
    scoring,
)
from tallycard_builder.monitoring.portfolio.cells import Cells
from tallycard_builder.monitoring.portfolio.outcomes_file import join_outcomes, last_only
from tallycard_builder.monitoring.portfolio.portfolio import (
    NO_ARREARS,
    PopulationWaterfall,
    Portfolio,
    WaterfallStep,
)
from tallycard_builder.monitoring.portfolio.scoring import Run
from tallycard_builder.monitoring.portfolio.sources import Opened, Request, open_sources
from tallycard_builder.monitoring.portfolio.trial_accounts import TrialAccounts, read_trials
from tallycard_builder.spec.monitor_section import Monitor
from tallycard_builder.validation.metrics import Finding


def read_portfolio(versions: Sequence[store.Version], request: Request, bins: bool) -> Portfolio:
    """Score the requested accounts with each version. `bins` keeps every account's bins too."""
    models = [Model(version) for version in versions]
    built_weight = next(filter(None, (origin.target(version).weight for version in versions)), None)
    with ExitStack() as stack:
        opened = open_sources(models, request, built_weight, stack)
        table, outcomes = opened.table, opened.outcomes
        runs: list[Run] = []
        for model in models:
            carry = () if runs else tuple(dict.fromkeys(opened.carried.values()))
            monthly = model.card.panel or not any(model.card.panel for model in models)
            job = Job(bins=bins, carry=carry, as_of=request.as_of if monthly else None)
            runs.append(scoring.run(model, table, opened.id, job, bool(outcomes and not runs)))
        return _PortfolioReader(runs, opened, request).read(versions, built_weight, bins)


class _PortfolioReader:
    def __init__(self, runs: list[Run], opened: Opened, request: Request) -> None:
        self._runs, self._opened, self._request = runs, opened, request
        self._notes: list[Finding] = []
        table = opened.table
        damaged = table.damaged if isinstance(table, log.LogTable) else []
        failed = reduce(np.union1d, [run.rows_in_error for run in runs])
        self._failed = len(failed) + len(damaged)
        self._errors = [*dict.fromkeys(text for run in runs for text in run.errors), *damaged]
        #: For each run, the positions of the accounts that are still kept.
        self._kept = _in_common(runs)
        self._steps: list[WaterfallStep] = []
        self._rows_read = len(self._kept[0]) + self._failed
        self._check_some_are_left()
        self._joined = None
        if opened.outcomes and (ids := runs[0].ids) is not None:
            self._joined = join_outcomes(opened, opened.outcomes, ids)

    def read(
        self, versions: Sequence[store.Version], built_weight: str | None, bins: bool
    ) -> Portfolio:
        settings = self._request.settings
        self._select(settings)
        days = self._days(settings)
        last = self._last_matches(days)

        def column_of(name: str | None) -> Cells | None:
            return self._cells(name, last) if name else None

        outcome = decided = early = None
        if column := column_of(settings.target):
            kinds = cells.outcomes(column, settings, self._request.values_from_build)
            outcome = self._noted(column, kinds, ("good", "bad", "indeterminate"))
        elif settings.later_months:
            outcome = self._later_outcomes(versions[0])
        if column := column_of(settings.decision):
            kinds = cells.real_decisions(column, settings)
            decided = self._noted(column, kinds, ("declined", "approved", "left out"))
        if column := column_of(settings.early):
            early = cells.early_delinquency(column, settings.early_from)
        at = self._kept
        weight = self._weights(None if outcome is None else outcome <= cells.YES)
        self._notes += build_notes.of_weights(settings, self._opened.weight, built_weight)
        if outcome is not None:
            self._notes += build_notes.of_oversampling(versions, outcome, weight)
        else:
            self._notes += build_notes.of_unused_target(versions[0], self._opened)
        clusters = self._clusters()
        return Portfolio(
            answers=[run.answers(kept, bins) for run, kept in zip(self._runs, at, strict=True)],
            weight=np.ones(len(at[0])) if weight is None else weight / weight.mean(),
            waterfall=self._waterfall(versions, outcome),
            outcome=outcome,
            real_decision=decided,
            early=early,
            override_reason=column_of(settings.override_reason),
            periods=None if days is None else groups.by_date(days, settings.period),
            by={name: groups.by_value(self._cells(name)) for name in settings.by},
            weighted_by=self._opened.weight,
            clusters=clusters,
            arrears_pairs=self._arrears(versions[0], weight, last),
            trials=self._trials(),
        )

    def _trials(self) -> TrialAccounts | None:
        if not (self._request.follows_trials and isinstance(self._opened.table, log.LogTable)):
            return None
        return read_trials(self._runs[0].model, self._request, self._opened, self._joined)

    def _arrears(
        self, version: store.Version, weight: Floats | None, match: Ints | None
    ) -> arrears.ArrearsPairs | str:
        """A fault is a refusal if `--arrears` asked for them, and otherwise only a gap."""
        settings = self._request.settings
        if settings.arrears and settings.arrears_before:
            names = (settings.arrears_before, settings.arrears)
            before, after = (self._cells(name, match).numbers() for name in names)
            return arrears.from_columns(names, before, after, weight)
        if not (version.card.panel and self._request.follows_arrears):
            return NO_ARREARS
        try:
            return arrears.from_months(version, self._request, self._opened.id)
        except (DataError, SpecError) as error:
            if settings.arrears:
                raise
            return str(error).rstrip(".")

    def _weights(self, has_outcome: Bools | None) -> Floats | None:
        """The build's column may be blank where there is no outcome, as it may in a build."""
        if (name := self._opened.weight) is None:
            return None
        column = self._cells(name)
        if self._request.settings.weight:
            return column.weights()
        if has_outcome is None:
            has_outcome = np.zeros(len(column.values), np.bool_)
        try:
            return column.weights(has_outcome)
        except DataError as error:
            advice = "It is the build's weight column. To do without it, give --unweighted."
            raise DataError(f"{error} {advice}") from None

    def _clusters(self) -> Ints | None:
        if (owners := self._runs[0].owners) is None:
            return None
        owners = owners.gather(self._kept[0])
        if (known := owners.drop_nulls()).n_unique() == len(known):
            return None
        clusters: Ints = owners.rank("dense").fill_null(0).to_numpy().astype(np.intp)
        alone = clusters == 0
        clusters[alone] = clusters.max() + 1 + np.arange(alone.sum())
        text = (
            f"By their ids, {len(clusters):,} rows are of {counted(clusters.max(), 'account')}. "
            "Tests and intervals allow for that."
        )
        self._notes.append(Finding(text=text))
        return clusters

    def _select(self, settings: Monitor) -> None:
        request = self._request
        if (request.since or request.before) and (days := self._days(settings)) is not None:
            self._keep(~np.isnat(days), "left out with no date")
            days = days[~np.isnat(days)]
            inside = days >= np.datetime64(request.since or "0001-01-01")
            inside &= days < np.datetime64(request.before or "9999-12-31")
            self._keep(inside, "left out by date")
        for index, run in enumerate(self._runs):
            whom = f" by {_title(run.model)}" if len(self._runs) > 1 else ""
            reasons = run.frame.get_column("not_scored")
            for reason in reasons.drop_nulls().unique().sort():
                scored = reasons.ne_missing(reason).to_numpy()[self._kept[index]]
                self._keep(scored, f"not scored{whom} ({reason})")
                if reason == NO_SEGMENT and (lost := int((~scored).sum())):
                    text = f"No segment of {_title(run.model)} fits {counted(lost, 'account')}."
                    self._notes.append(Finding(text=text, critical=True))
        if (weight := self._weights(None)) is not None:
            self._keep(weight > 0, "left out with no weight")

    def _keep(self, kept: Bools, why: str) -> None:
        if not kept.all():
            self._steps.append(WaterfallStep(name=why, rows=int((~kept).sum())))
            self._kept = [positions[kept] for positions in self._kept]
            self._check_some_are_left()

    def _check_some_are_left(self) -> None:
        if len(self._kept[0]):
            return
        table = self._opened.table
        steps = [f"{step.name}, {step.rows:,}" for step in self._steps]
        if self._failed:
            steps.append(f"in error, {self._failed:,}. The first is {self._errors[0].rstrip('.')}")
        told = "; ".join(steps) or "; ".join(["it has no rows", *table.summary()])
        raise DataError(f"{table.name} has no account to measure ({told}).")

    def _cells(self, name: str, match: Ints | None = None) -> Cells:
        at, first = self._kept[0], self._runs[0]
        if self._joined and name in self._opened.joined:
            column = self._joined.columns[self._opened.joined[name]]
            return column.take(self._joined.match[at] if match is None else match)
        column = Cells(first.carried[self._opened.carried[name]], self._opened.table, first.rows)
        return column if np.array_equal(at, np.arange(len(first.rows))) else column.take(at)

    def _days(self, settings: Monitor) -> Dates | None:
        order = settings.date_order or self._runs[0].model.card.date_order
        return self._cells(self._opened.date).days(order) if self._opened.date else None

    def _last_matches(self, days: Dates | None) -> Ints | None:
        if self._joined is None:
            return None
        match = self._joined.match[self._kept[0]]
        last = last_only(match, days)
        self._notes.append(Finding(text=self._joined.summary(match, last)))
        return last

    def _later_outcomes(self, version: store.Version) -> Ints:
        from tallycard_builder.monitoring.portfolio.horizon import later_outcomes

        rows = self._runs[0].rows[self._kept[0]]
        codes, notes = later_outcomes(version, self._request, self._opened.id, rows)
        self._notes += [Finding(text=text) for text in notes]
        return codes

    def _noted(self, column: Cells, kinds: cells.OutcomeCodes, words: Sequence[str]) -> Ints:
        spelled = zip(words, kinds.spelled, strict=True)
        held = [f"{word} {listing(texts)}" for word, texts in spelled if texts]
        text = f"In {quote(column.values.name)}: {'; '.join(held) or 'no values'}."
        self._notes.append(Finding(text=text))
        return kinds.codes

    def _waterfall(
        self, versions: Sequence[store.Version], outcome: Ints | None
    ) -> PopulationWaterfall:
        table, at = self._opened.table, self._kept
        flow = [WaterfallStep(name="accounts read", rows=self._rows_read)]
        if self._failed:
            flow.append(WaterfallStep(name="in error", rows=self._failed))
        flow += [*self._steps, WaterfallStep(name="scored", rows=len(at[0]))]
        if outcome is not None:
            words = ("goods", "bads", "indeterminate", "with no outcome")
            counts = zip(words, np.bincount(outcome, minlength=4).tolist(), strict=True)
            flow += [WaterfallStep(name=word, rows=n) for word, n in counts if n]
        for version in versions:
            if origin.was_built_on(version, self._request.path):
                title = f"{version.model}/{version.number}"
                text = f"{title} was built on {table.name}, which flatters it."
                self._notes.append(Finding(text=text, critical=True))
        return PopulationWaterfall(
            name=table.name,
            reading=table.summary(),
            flow=flow,
            rows_in_error=self._failed,
            errors=self._errors[: scoring.ERRORS_SHOWN],
            warnings=_warnings(self._runs[0].frame.get_column("warnings"), at[0]),
            findings=self._notes,
        )


def _title(model: Model) -> str:
    return f"{model.name}/{model.version}"


def _in_common(runs: Sequence[Run]) -> list[Ints]:
    """Each run's positions of the rows that all runs scored.

    Given monthly rows, a card with history scores only the latest, and any other card scores all.
    """
    if len(runs) == 1:
        return [np.arange(len(runs[0].rows))]
    first, second = runs
    return list(np.intersect1d(first.rows, second.rows, True, return_indices=True)[1:])


def _warnings(texts: pl.Series, at: Ints) -> dict[str, int]:
    found: Counter[str] = Counter()
    if texts.null_count() < len(texts):
        for text, count in texts.gather(at).drop_nulls().value_counts().iter_rows():
            found.update(dict.fromkeys(text.split("; "), count))
    return dict(sorted(found.items(), key=lambda item: (-item[1], item[0])))
