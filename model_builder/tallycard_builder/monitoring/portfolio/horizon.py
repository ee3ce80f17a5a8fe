"""Outcomes from the months after the one that was scored, by the build's own definition."""

from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from tallycard.arrays import Ints
from tallycard.artifact import store
from tallycard.errors import SpecError, counted
from tallycard.scoring.tables import expected
from tallycard.tables.source import open_table
from tallycard.tables.table import Table
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.performance import read_performance
from tallycard_builder.data.roles import Roles
from tallycard_builder.data.source_data import open_source
from tallycard_builder.monitoring.portfolio import origin
from tallycard_builder.monitoring.portfolio.cells import BLANK, NEITHER, NO, YES
from tallycard_builder.monitoring.portfolio.sources import Request
from tallycard_builder.spec import ReadSpec, spec_file


class ObservedOutcomes(NamedTuple):
    codes: Ints
    notes: list[str]


def later_outcomes(
    version: store.Version, request: Request, id: str | None, rows: Ints
) -> ObservedOutcomes:
    """`rows` has the number, in the data, of each account's row for the month that was scored."""
    spec = turned_spec(version, request, id, "--later-months")
    if (panel := spec.panel) is None or panel.bad is None:
        raise SpecError("--later-months is for a behavioural card that was built with panel.bad.")
    with (
        open_table(request.data, request.reading, expected(version.card)) as table,
        open_source(table, spec) as source,
    ):
        population = PanelPopulation(source, spec, panel)
        performance = read_performance(population, Roles(population, spec), spec)
        numbers = np.array(list(map(source.row_number, population.rows.tolist())))
    by_row = np.full(max(numbers.max(), rows.max()) + 1, BLANK, np.int8)
    by_row[numbers] = np.select(
        [performance.outcomes.bad, performance.outcomes.good], [YES, NO], NEITHER
    )
    definition = f"Bad is {panel.bad} within {counted(panel.horizon, 'month')}, as in the build."
    return ObservedOutcomes(
        by_row[rows], [definition, *performance.warnings(np.isin(numbers, rows))]
    )


def turned_spec(version: store.Version, request: Request, id: str | None, use: str) -> ReadSpec:
    """The build's spec, turned to this data and this month. `use` says what needs it."""
    if (path := origin.spec_path(version)) is None:
        raise SpecError(f"{use} needs the build's spec, and {version.folder} has none.")
    if isinstance(request.join, Table):
        raise SpecError(f"{use} needs the table to join as a file, or already joined to the data.")
    spec = spec_file.parse(spec_file.read(path), str(path))
    data = replace(
        spec.data,
        **msgspec.structs.asdict(request.reading),
        id=id,
        join=request.join and str(request.join),
        weight=None,
        date=None,
        protected=(),
        exclude=(),
    )
    observation = () if request.as_of is None else (request.as_of,)
    panel = spec.panel and replace(spec.panel, observation=observation)
    return replace(spec, data=data, panel=panel).for_reading()
