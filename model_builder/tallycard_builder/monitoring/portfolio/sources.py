"""Open the data and the outcomes, and find each column in one or the other."""

import datetime as dt
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from tallycard.artifact import decisions
from tallycard.errors import AbsentColumnsError, DataError, SpecError, listing, quote
from tallycard.model import Model
from tallycard.scoring.tables import expected, id_column, needed_columns
from tallycard.tables.folders import parquet_files
from tallycard.tables.joined import JoinedTable
from tallycard.tables.options import Expected, ReadOptions
from tallycard.tables.source import STANDARD_INPUT, open_table
from tallycard.tables.table import Table, Wanted
from tallycard_builder.monitoring.portfolio import log
from tallycard_builder.monitoring.portfolio.scoring import MemoryTable
from tallycard_builder.spec.monitor_section import Monitor


class Request(NamedTuple):
    """Which accounts to read and how, from a command's flags and its spec."""

    data: Path | Table | None
    settings: Monitor
    reading: ReadOptions = ReadOptions()
    join: Path | Table | None = None
    outcomes: Path | Table | None = None
    as_of: str | None = None
    since: dt.date | None = None
    before: dt.date | None = None
    #: The target's values were not given, and are those of the build.
    values_from_build: bool = False
    #: Also read, from a decision log, the accounts of each trial of a challenger.
    follows_trials: bool = False
    #: Read the arrears in the months of a behavioural card's data.
    follows_arrears: bool = False

    @property
    def path(self) -> Path | None:
        """Where the data is, unless it is a frame or a query."""
        return self.data if isinstance(self.data, Path) else None


class Opened(NamedTuple):
    """The open tables, and which of them holds each named column."""

    table: Table
    id: str | None
    date: str | None
    #: The columns that come from the data (`carried`) and from the outcomes (`joined`). Each maps
    #: the name in the settings to the name in its table.
    carried: dict[str, str]
    joined: dict[str, str]
    outcomes: Table | None
    outcomes_id: str
    #: The column with the weights: the one that was named, or else the build's if it is there.
    weight: str | None


def open_sources(
    models: Sequence[Model], request: Request, built_weight: str | None, stack: ExitStack
) -> Opened:
    settings = request.settings
    # What is known only later is taken from the outcomes, even where the data has it too.
    later = _named(settings.target, settings.decision, settings.override_reason, settings.early)
    if settings.arrears_before:
        later += _named(settings.arrears_before, settings.arrears)
    outcomes, outcomes_id = _open_outcomes(models[0], request, later, stack)
    named = later + _named(settings.date, settings.weight, *settings.by)
    elsewhere = [name for name in named if outcomes and outcomes.find(name)]
    table = _open_data(models, request, [name for name in named if name not in elsewhere], stack)
    for model in models:
        _check_columns(model, table, len(models) > 1)

    from_log = isinstance(table, log.LogTable)
    weight = settings.weight
    if built_weight and not weight and not settings.unweighted:
        if outcomes and outcomes.find(built_weight):
            elsewhere.append(built_weight)
        if built_weight in elsewhere or (not from_log and table.find(built_weight)):
            weight = built_weight
    date = settings.date or (log.TIME if from_log else None)
    if date is None and (request.since or request.before or settings.period):
        raise SpecError("--since, --before and --period need --date, the column with the dates.")
    carried, joined = {}, {}
    for name in named + _named(date, weight):
        if outcomes and name in elsewhere and (name in later or not table.find(name)):
            joined[name] = outcomes.require(name)
        else:
            carried[name] = table.require(name, f", nor has {outcomes.name}" if outcomes else "")
    if outcomes and not joined:
        names = f"none of {listing(later)}" if later else "no column that a flag names"
        raise SpecError(
            f"{outcomes.name} has {names}. Its columns are {listing(outcomes.columns, 12)}."
        )
    id = None if from_log else id_column(models[0].card, table, settings.id)
    if len(models) > 1 and (request.reading.query or request.join):
        # A query or a join can be read only once, and each card needs the rows.
        needed = [table.require(name) for model in models for name in needed_columns(model.card)]
        names_once = list(dict.fromkeys([*needed, *carried.values(), *_named(id)]))
        table = MemoryTable(table, table.batches(Wanted(names_once, scoring=True, id=id)))
    return Opened(table, id, date, carried, joined, outcomes, outcomes_id, weight)


def _named(*names: str | None) -> list[str]:
    return [name for name in names if name]


def _open_data(
    models: Sequence[Model], request: Request, others: list[str], stack: ExitStack
) -> Table:
    path, settings = request.path, request.settings
    cards = [expected(model.card) for model in models]
    columns = (*(name for card in cards for name in card.columns), *others)
    if path and path != STANDARD_INPUT and decisions.is_log(path):
        if request.join:
            raise SpecError("--join is not for a decision log, which has the cards' fields.")
        return log.LogTable(path, models[0], columns, settings.id, settings.served_only)
    if path and path.is_dir() and not parquet_files(path):
        raise DataError(f"{path} is a folder with no logged decision and no Parquet file in it.")
    if settings.served_only:
        raise SpecError("--served-only is for a decision log, and the data is not one.")
    categories = tuple(category for card in cards for category in card.categories)
    known = Expected((*columns, *_named(settings.id)), categories, not request.join)
    table = stack.enter_context(open_table(request.data, request.reading, known))
    if request.join is None:
        return table
    card = models[0].card
    key = id_column(card, table, settings.id) or table.require(card.id or "id", " by which to join")
    second = open_table(request.join, request.reading.for_another_file(), known)
    return JoinedTable(table, stack.enter_context(second), key)


def _open_outcomes(
    model: Model, request: Request, later: list[str], stack: ExitStack
) -> tuple[Table | None, str]:
    if request.outcomes is None:
        return None, ""
    settings = request.settings
    given = settings.outcomes_id or settings.id
    names = _named(given) or _named(model.card.id, "id")
    values = (*settings.bad, *settings.good, *settings.approved, *settings.declined)
    known = Expected((*names, *later), tuple(map(str, values)))
    table = stack.enter_context(
        open_table(request.outcomes, request.reading.for_another_file(), known)
    )
    found = next(filter(None, map(table.find, names)), None)
    return table, found or table.require(names[0], " to join on. Name it with --outcomes-id")


def _check_columns(model: Model, table: Table, several: bool) -> None:
    """Refuse absent columns before any scoring, and name the card that needs them."""
    table.match(needed_columns(model.card))
    absent = [name for name in needed_columns(model.card) if not table.find(name)]
    if absent and (several or isinstance(table, log.LogTable)):
        raise AbsentColumnsError(
            f"{table.name} lacks columns that {quote(model.name)}, version {model.version}, "
            f"needs: {listing(absent, 30)}.",
            absent,
        )
