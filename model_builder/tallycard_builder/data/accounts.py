"""The read stage: a table as accounts with outcomes, weights, dates and candidate columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from tallycard.arrays import Bools, Floats
from tallycard.card import DELINQUENT, NO_HISTORY, NO_SEGMENT, Rule
from tallycard.errors import DataError, SpecError, quote
from tallycard.parsing.text import fold
from tallycard.tables import dates
from tallycard.tables.table import Table
from tallycard_builder.data.bookings import PerformanceFile, match_bookings, read_performance_file
from tallycard_builder.data.candidates import Candidates, by_request, one_sided, read_candidates
from tallycard_builder.data.columns import Column, Dropped, NumberColumn
from tallycard_builder.data.exclusions import Flow, FlowStep, duplicates
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.performance import (
    PerformanceOutcomes,
    booked_performance,
    read_performance,
)
from tallycard_builder.data.population import Population
from tallycard_builder.data.roles import BARRED_FROM_RULES, Roles
from tallycard_builder.data.sample_weights import read_weights
from tallycard_builder.data.segments import SegmentDefinition, read_segments
from tallycard_builder.data.source_data import open_source
from tallycard_builder.spec import ReadSpec


@dataclass(frozen=True)
class Accounts:
    """All that a build reads. Each array has one entry for each row of the population."""

    spec: ReadSpec
    population: Population
    roles: Roles
    candidates: Candidates
    protected: list[Column]
    performance: PerformanceOutcomes
    weight: Floats
    days: dates.Dates | None
    #: The rows that no rule leaves out, and those of them that have an outcome to fit.
    applicants: Bools
    modelled: Bools
    flow: list[FlowStep]
    segments: list[SegmentDefinition]
    rules: list[Rule]
    #: How the data was read, in short phrases.
    reading: list[str]
    #: The monthly rows, whether they are the data or the performance of its applications.
    panel: PanelPopulation | None

    def serves(self, spec: ReadSpec) -> bool:
        """Whether reading the data again by `spec` would give these very accounts."""
        read = self.spec
        if replace(spec, types=read.types, kept=read.kept, configured=read.configured) != read:
            return False
        held = {
            column.name: "number" if isinstance(column, NumberColumn) else "text"
            for column in self.candidates.columns
            if column.name not in self.candidates.by_request
        }
        stated, wanted = ({fold(n): t for n, t in s.types.items()} for s in (read, spec))
        types = {fold(name): kind for name, kind in held.items()} | stated
        return stated.items() <= wanted.items() <= types.items() and by_request(
            self.population, spec, held
        ) == by_request(self.population, read, held)


def read_accounts(table: Table, spec: ReadSpec, keep_cells: bool = True) -> Accounts:
    """Read every candidate column. The result no longer needs the table to be open.

    Without `keep_cells` it takes half of the memory, and can serve no other spec.
    """
    if spec.data.target is None and not (spec.performance or (spec.panel and spec.panel.bad)):
        message = "Name the column that holds the outcome, with --target or data.target."
        if spec.panel:
            message += " Or say in panel.bad which months are bad."
        raise SpecError(message)
    file = read_performance_file(spec, spec.performance) if spec.performance else None
    with open_source(table, spec, keep_cells) as source:
        if file:
            return _accounts(Population(source, file.without_its_columns(spec)), spec, file)
        panel = PanelPopulation(source, spec, spec.panel) if spec.panel else None
        return _accounts(panel or Population(source, spec), spec, None)


def _accounts(population: Population, spec: ReadSpec, file: PerformanceFile | None) -> Accounts:
    roles = Roles(population, spec)
    for name in (file.without_its_columns(spec) if file else spec).derive:
        population.catalogue.column(name)
    rules = _rules(population, spec)
    flow = _exclusions(population, spec, rules, roles)
    segments = read_segments(population, spec, flow.left)
    in_a_segment = np.logical_or.reduce([segment.members for segment in segments])
    flow.leave_out(f"not scored, {NO_SEGMENT}", ~in_a_segment)
    routing = [*(rule.sql for rule in rules), *(s.when.sql for s in segments if s.when)]
    _check_routing(population, routing, partial(roles.inherited, roles=BARRED_FROM_RULES))

    days = _dates(population, roles.date, spec) if roles.date else None
    reading = population.source.summary()
    if file:
        bookings = match_bookings(file, population.cells(str(roles.id)), days, bool(spec.rejects))
        for why, rows in bookings.outside_window.items():
            flow.leave_out(why, rows)
        performance = booked_performance(bookings, file.panel, population, roles, spec)
        reading.append(f"monthly performance from {Path(file.source.table.name).name}")
    else:
        performance = read_performance(population, roles, spec)
    rejected = performance.rejected
    if rejected is not None:
        _check_routing(population, routing, partial(one_sided, population, rejected=rejected))
    applicants = flow.left
    for why, rows in performance.left_out.items():
        flow.leave_out(why, rows)
    weight = np.ones(population.size)
    if roles.weight:
        weight = _weights(
            population, roles.weight, flow.left, applicants & performance.any_rejected
        )
    flow.leave_out("a weight of 0", weight == 0)

    candidates = read_candidates(population, roles, spec, rejected)
    protected = [population.column(name, wanted=True) for name in roles.protected]
    return Accounts(
        spec=spec,
        population=population,
        roles=roles,
        candidates=candidates,
        protected=[column for column in protected if not isinstance(column, Dropped)],
        performance=performance,
        weight=weight,
        days=days,
        applicants=applicants,
        modelled=flow.left,
        flow=flow.steps,
        segments=segments,
        rules=rules,
        reading=reading,
        panel=population if isinstance(population, PanelPopulation) else file,
    )


def _rules(population: Population, spec: ReadSpec) -> list[Rule]:
    keys = {name: (f"not_scored.{name}", sql) for name, sql in spec.not_scored.items()}
    if spec.panel and spec.panel.bad:
        keys = {DELINQUENT: ("panel.bad", spec.panel.bad), **keys}
    return [
        Rule(name=name, sql=sql, expression=population.catalogue.condition(key, sql).expression)
        for name, (key, sql) in keys.items()
    ]


def _exclusions(population: Population, spec: ReadSpec, rules: list[Rule], roles: Roles) -> Flow:
    steps, month = [FlowStep("rows read", population.size)], None
    if isinstance(population, PanelPopulation):
        observed, month = len(population.at_observation), population.line.month[population.at]
        steps = [FlowStep("accounts at an observation month", observed)]
        if short := observed - population.size:
            steps.append(FlowStep(f"left out: not scored, {NO_HISTORY}", short))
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


def _weights(population: Population, name: str, needed: Bools, rejected: Bools) -> Floats:
    cells, context = population.cells(name), population.source.context(population.rows)
    decimal = None if cells.dtype.is_numeric() else context.decimal(name)
    return read_weights(cells, decimal, lambda at: context.place(at, name), needed, rejected)


def _dates(population: Population, name: str, spec: ReadSpec) -> dates.Dates:
    try:
        return dates.to_dates(population.cells(name), spec.data.date_order)
    except dates.BadDateError as error:
        place = population.source.context(population.rows).place(error.position, name)
        raise DataError(f"{place}: {error}") from None
