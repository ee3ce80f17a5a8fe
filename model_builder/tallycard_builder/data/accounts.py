"""A table as accounts with outcomes, weights and candidate columns, split into samples."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tallycard.arrays import Bools, Floats
from tallycard.card import DELINQUENT, NO_HISTORY, NO_SEGMENT, Field, Rule
from tallycard.errors import DataError, SpecError, quote
from tallycard.tables import dates
from tallycard.tables.columns import to_numbers
from tallycard.tables.table import Table
from tallycard_builder.data import data_warnings
from tallycard_builder.data.candidates import (
    CharacteristicOverrides,
    Roles,
    one_sided,
    read_candidates,
    read_overrides,
    settings_of,
)
from tallycard_builder.data.columns import Column, Dropped
from tallycard_builder.data.exclusions import Flow, Step, duplicates, groups
from tallycard_builder.data.outcomes import Outcomes
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.performance import PerformanceOutcomes, read_performance
from tallycard_builder.data.population import Population
from tallycard_builder.data.samples import Sample, Sampler, require_enough
from tallycard_builder.data.segments import SegmentDefinition, read_segments
from tallycard_builder.data.source_data import open_source
from tallycard_builder.spec import Spec


@dataclass(frozen=True)
class Accounts:
    population: Population
    roles: Roles
    #: The accounts whose outcomes are known.
    samples: list[Sample]
    #: With reject inference: the applicants whose outcomes are not, `bad` marking the rejects.
    unknown: list[Sample]
    #: The candidates, over every row of the population.
    columns: list[Column]
    set_aside: list[Dropped]
    protected: list[Column]
    outcomes: Outcomes
    flow: list[Step]
    parts: list[SegmentDefinition]
    #: For each part.
    wishes: list[CharacteristicOverrides]
    rules: list[Rule]
    #: How the data was read, and what in it needs attention.
    reading: list[str]
    doubts: list[str]

    @property
    def development(self) -> Sample:
        return self.samples[0]


def read_accounts(table: Table, spec: Spec) -> Accounts:
    if spec.data.target is None and not (spec.panel and spec.panel.bad):
        raise SpecError(
            "Name the column that holds the outcome, with --target or data.target."
            + " Or say in panel.bad which months are bad." * bool(spec.panel)
        )
    with open_source(table, spec) as sheet:
        panel = PanelPopulation(sheet, spec, spec.panel) if spec.panel else None
        return _accounts(panel or Population(sheet, spec), spec)


def _accounts(population: Population, spec: Spec) -> Accounts:
    roles = Roles(population, spec)
    for name in spec.derive:
        population.catalogue.column(name)
    rules = _rules(population, spec)
    flow = _exclusions(population, spec, rules, roles)
    parts = read_segments(population, spec, flow.left)
    flow.leave_out(f"not scored, {NO_SEGMENT}", ~np.logical_or.reduce([p.members for p in parts]))
    routing = [*(rule.sql for rule in rules), *(part.when.sql for part in parts if part.when)]
    _check_routing(population, routing, partial(_forbidden, roles))
    wishes = [read_overrides(spec, part, roles) for part in parts]

    fates = read_performance(population, roles, spec)
    if fates.rejected is not None:
        _check_routing(population, routing, partial(one_sided, population, rejected=fates.rejected))
    applicants = flow.left
    for why, rows in fates.left_out.items():
        flow.leave_out(why, rows)
    sampler = _sampler(population, roles, spec, flow.left, applicants & fates.any_rejected)
    flow.leave_out("a weight of 0", sampler.weight == 0)
    samples = sampler.samples(flow.left, fates.outcomes.bad)
    _check_samples(samples, parts, sampler, flow, spec)
    unknown = _unknown(sampler, applicants & ~flow.left, fates)

    columns, set_aside = read_candidates(population, roles, wishes, fates.rejected)
    wishes = [
        CharacteristicOverrides(
            {c.name: settings_of(population, c.name, w) for c in columns}, w.kept, w.only
        )
        for w in wishes
    ]
    protected = [population.column(name, wanted=True) for name in roles.protected]
    totals = [
        Step(s.name, len(s.rows), int(s.bad.sum()), float(np.average(s.bad, weights=s.weight)))
        for s in samples
    ]
    return Accounts(
        population=population,
        roles=roles,
        samples=samples,
        unknown=unknown,
        columns=columns,
        set_aside=set_aside,
        protected=[each for each in protected if not isinstance(each, Dropped)],
        outcomes=fates.outcomes,
        flow=[*flow.steps, *totals],
        parts=parts,
        wishes=wishes,
        rules=rules,
        reading=population.sheet.summary(),
        doubts=[*fates.doubts(flow.left), *data_warnings.of_data(population, spec, samples)],
    )


def _rules(population: Population, spec: Spec) -> list[Rule]:
    keys = {name: (f"not_scored.{name}", sql) for name, sql in spec.not_scored.items()}
    if spec.panel and spec.panel.bad:
        keys = {DELINQUENT: ("panel.bad", spec.panel.bad), **keys}
    return [
        Rule(name=name, sql=sql, expression=population.catalogue.condition(key, sql).expression)
        for name, (key, sql) in keys.items()
    ]


def _exclusions(population: Population, spec: Spec, rules: list[Rule], roles: Roles) -> Flow:
    steps, month = [Step("rows read", population.size)], None
    if isinstance(population, PanelPopulation):
        observed, month = len(population.at_observation), population.line.month[population.at]
        steps = [Step("accounts at an observation month", observed)]
        if short := observed - population.size:
            steps.append(Step(f"left out: not scored, {NO_HISTORY}", short))
    flow = Flow(population.size, steps)
    for rule in rules:
        flow.leave_out(f"not scored, {rule.name}", population.holds(rule.expression), always=True)
    for name, sql in spec.exclusions.items():
        condition = population.catalogue.condition(f"exclusions.{name}", sql)
        flow.leave_out(name, population.holds(condition.expression), always=True)
    if spec.duplicates:
        repeated = duplicates(population, spec.duplicates, roles.id, flow.left, month)
        flow.leave_out("duplicates", repeated, always=True)
    return flow


def _check_routing(
    population: Population, conditions: list[str], fault: Callable[[str], str | None]
) -> None:
    """Rules and segments are part of the card, so they may read only what it may."""
    for sql in conditions:
        for name in population.catalogue.named_in(sql):
            if why := fault(name):
                raise SpecError(
                    f"The card cannot use the condition {quote(sql)}: {quote(name)} "
                    f"{why}. To leave accounts out of development alone, use [exclusions]."
                )


def _forbidden(roles: Roles, name: str) -> str | None:
    why = roles.of(name) or ""
    return why if why.endswith(("is protected", "the target", "is the old decision")) else None


def _sampler(
    population: Population, roles: Roles, spec: Spec, known: Bools, rejected: Bools
) -> Sampler:
    weights = np.ones(population.size)
    if roles.weight:
        weights = _weights(population, roles.weight, known, rejected)
    days = _dates(population, roles.date, spec) if roles.date else None
    late = np.zeros(population.size, np.bool_)
    start = spec.split.out_of_time_from
    together = groups(population, (roles.id,), "data.id") if roles.id else None
    if isinstance(population, PanelPopulation) and days is None:
        month = population.line.month[population.at]
        if population.line.calendar and len(population.observations) > 1:
            days = (month - 12 * 1970).astype("datetime64[M]").astype("datetime64[D]")
        if start is not None:
            late = month >= population.month_of(start, "split.out_of_time_from")
    elif days is not None and start is not None:
        for at in np.flatnonzero((known | rejected) & np.isnat(days))[:1].tolist():
            raise DataError(
                f"{population.sheet.context(population.rows).place(at, str(roles.date))}: the date "
                "is missing, so the row is on neither side of split.out_of_time_from."
            )
        late = days >= _first_day(str(start))
    own = -1 - np.arange(population.size)
    if together is not None:
        together = np.where(together < 0, own, together)
    if spec.split.group:
        # An account's rows all follow its first, which `together` names.
        group = groups(population, spec.split.group, "split.group")
        group = (
            group
            if together is None
            else np.where(together < 0, group, group[np.maximum(together, 0)])
        )
        together = np.where(
            group < 0, own if together is None else together, population.size + group
        )
    return Sampler(spec.split, weights, days, late, together)


def _weights(population: Population, name: str, needed: Bools, rejected: Bools) -> Floats:
    cells, context = population.cells(name), population.sheet.context(population.rows)
    decimal = None if cells.dtype.is_numeric() else context.decimal(name)
    weights, errors = to_numbers(cells, Field(name=name, type="number"), decimal)
    unread = np.zeros_like(needed) if errors is None else errors.is_not_null().to_numpy()
    weights = np.where(~needed & np.isnan(weights) & ~(unread & rejected), 1.0, weights)
    sound = np.isfinite(weights) & (weights >= 0)
    for at in np.flatnonzero((needed | rejected) & ~sound)[:1].tolist():
        cause = errors is not None and errors[at]
        raise DataError(
            f"{context.place(at, name)}: "
            + (cause or "an account with an outcome needs a finite weight of 0 or more.")
        )
    return np.where(sound, weights, 0.0)


def _dates(population: Population, name: str, spec: Spec) -> dates.Dates:
    try:
        return dates.to_dates(population.cells(name), spec.data.date_order)
    except dates.BadDateError as error:
        place = population.sheet.context(population.rows).place(error.position, name)
        raise DataError(f"{place}: {error}") from None


def _first_day(text: str) -> np.datetime64:
    day_first, month_first = dates.readings(text)
    if day_first is None or day_first != month_first:
        raise SpecError(f"split.out_of_time_from is {quote(text)}. Write it as 2017-01-31.")
    return np.datetime64(day_first)


def _check_samples(
    samples: list[Sample], parts: list[SegmentDefinition], sampler: Sampler, flow: Flow, spec: Spec
) -> None:
    start, late = spec.split.out_of_time_from, sampler.late[flow.left]
    if start is not None and len(late) and (late.all() or not late.any()):
        days = None if sampler.days is None else sampler.days[flow.left]
        span = "" if days is None else f", and the dates run from {days.min()} to {days.max()}"
        raise DataError(f"split.out_of_time_from is {start}{span}. Each side of it needs accounts.")
    gone = [f"{step.rows:,} {step.name}" for step in flow.steps[1:] if step.rows]
    remedy = "Add data, or hold out less with --holdout." + f" ({'; '.join(gone)}.)" * bool(gone)
    require_enough(samples[0], "the development sample", remedy)
    for part in parts:
        if part.name is not None:
            where = f"the development sample of segment {quote(part.name)}"
            require_enough(
                samples[0].within(part.members), where, "Join it to another under [segments]."
            )


def _unknown(sampler: Sampler, rows: Bools, fates: PerformanceOutcomes) -> list[Sample]:
    if fates.rejected is None:
        return []
    found = sampler.samples(rows & (sampler.weight > 0), fates.rejected)
    if not found[0].bad.any():
        raise DataError("No reject is left in development, so there is nothing to infer.")
    return found
