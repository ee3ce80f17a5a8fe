"""The accounts that the service assigned to a champion or a challenger, as they were answered."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Floats, Ints
from tallycard.artifact import decisions
from tallycard.artifact.decisions import AnsweredLine, LogLine
from tallycard.model import Model
from tallycard.tables.columns import id_keys
from tallycard_builder.monitoring.portfolio import cells
from tallycard_builder.monitoring.portfolio.outcomes_file import Joined
from tallycard_builder.monitoring.portfolio.sources import Opened, Request

_SCHEMA: dict[str, type[pl.DataType]] = {
    "id": pl.String,
    "time": pl.String,
    "challenger": pl.Int64,
    "version": pl.Int64,
    "decision": pl.String,
    "pd": pl.Float64,
}


class TrialAccounts(NamedTuple):
    """One row for each account of each trial, from its last line there."""

    #: The `time`, `version`, `decision` and `pd` that were logged, and the trial's `challenger`.
    answers: pl.DataFrame
    has_outcome: Bools
    bad: Bools
    weight: Floats


def read_trials(
    model: Model, request: Request, opened: Opened, joined: Joined | None
) -> TrialAccounts | None:
    """None if the log has no line of a trial within the request's dates."""
    answers = _answers(model, request)
    if answers.is_empty():
        return None
    settings, weight = request.settings, np.ones(answers.height)
    outcome: Ints = np.full(answers.height, cells.BLANK)
    if joined and settings.target in opened.joined:
        match = joined.positions(answers.get_column("id"))
        column = joined.columns[opened.joined[settings.target]].take(match)
        outcome = cells.outcomes(column, settings, request.values_from_build).codes
        if opened.weight in opened.joined:
            column = joined.columns[opened.joined[opened.weight]].take(match)
            weight = column.weights(outcome <= cells.YES)
    has_outcome = (outcome <= cells.YES) & (weight > 0)
    return TrialAccounts(answers, has_outcome, outcome == cells.YES, weight)


def _answers(model: Model, request: Request) -> pl.DataFrame:
    frames = [pl.DataFrame(schema=_SCHEMA)]
    # Damaged lines are passed over here, since the pass that scores the log reports them.
    blocks = decisions.blocks(request.path, AnsweredLine, b'"challenger"') if request.path else ()
    for block in blocks:
        rows = [
            _row(line)
            for line in block.lines
            if isinstance(line, LogLine) and line.role and line.model == model.name
        ]
        frames.append(pl.DataFrame(rows, _SCHEMA, orient="row"))
    day = pl.col("time").str.head(len("2000-01-01"))
    answers = pl.concat(frames).filter(
        day >= str(request.since or "0001-01-01"), day < str(request.before or "9999-12-31")
    )
    answers = answers.with_columns(key=id_keys(answers.get_column("id")))
    in_order = answers.sort(pl.col("time").str.strip_suffix("Z"), maintain_order=True)
    return in_order.unique(["challenger", "key"], keep="last", maintain_order=True)


def _row(line: AnsweredLine) -> tuple[object, ...]:
    answer = line.answer
    return str(answer.id), line.time, line.challenger, line.version, answer.decision, answer.pd
