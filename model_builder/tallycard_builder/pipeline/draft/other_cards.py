"""Any card's scores on a draft's accounts, by the engine that serves it."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from msgspec.structs import replace

from tallycard.card import Card
from tallycard.errors import DataError, listing
from tallycard.model import Model
from tallycard.tables.columns import to_numbers
from tallycard_builder.data.dataset import open_dataset
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.source_data import SourceData, open_source
from tallycard_builder.pipeline.draft.current import CurrentCard
from tallycard_builder.pipeline.effects import SampleAnswers

_ACCOUNT = "account of the draft"


def answers_of_both(other: Model, current: CurrentCard) -> tuple[SampleAnswers, SampleAnswers]:
    """The other card's and the draft's, on the development accounts that both of them score."""
    ours = current.answers
    scores = _scores(other, current)[ours.sample.rows]
    scored = scores["score"].is_not_null().to_numpy()
    if not scored.any():
        raise DataError("The other card scores none of the development accounts.")
    decides = all(segment.cutoff is not None for segment in other.card.segments)
    approved = scores["decision"].eq_missing("approve").to_numpy() if decides else None
    oriented = other.card.sign * scores["score"].cast(pl.Float64).to_numpy()
    return SampleAnswers(ours.sample, oriented, approved).take(scored), ours.take(scored)


def _scores(model: Model, current: CurrentCard) -> pl.DataFrame:
    """The `score` and `decision` of each row of the population, null where there is none."""
    population, frame = current.scorecard.accounts.population, _inputs(model.card, current)
    if model.card.panel is None:
        frame = frame if population.rows is None else frame[population.rows]
        return model.score_table(frame.with_row_index(_ACCOUNT), id=_ACCOUNT)
    if not isinstance(population, PanelPopulation):
        raise DataError("The other card reads monthly rows, and the draft's data has none.")
    line = population.line
    frame = frame[line.rows(np.arange(len(line.account)))]
    frame = frame.with_columns(pl.Series(_ACCOUNT, line.account, pl.Int64))
    answers = pl.concat(
        model.score_table(frame, id=_ACCOUNT, as_of=population.label(month)).select(
            pl.col("id").cast(pl.Int64), "score", "decision", month=pl.lit(month, pl.Int64)
        )
        for month in population.observations
    )
    wanted = pl.DataFrame({"id": line.account[population.at], "month": line.month[population.at]})
    return wanted.cast(pl.Int64).join(answers, ["id", "month"], "left", maintain_order="left")


def _inputs(card: Card, current: CurrentCard) -> pl.DataFrame:
    """The data is read again only for columns that the draft excludes."""
    accounts = current.scorecard.accounts
    names = [field.name for field in card.fields] + ([card.panel.period] if card.panel else [])
    unread = [name for name in names if not accounts.population.source.has_read(name)]
    if not unread:
        return _columns(accounts.population.source, card, names)
    if current.data is None:
        raise DataError(
            f"The other card reads {listing(unread)}, which the draft excludes, and the query "
            "might not give its rows in the same order again."
        )
    current.check_files()
    spec = replace(accounts.spec, data=replace(accounts.spec.data, exclude=()))
    with (
        open_dataset(current.data, current.scorecard.spec) as table,
        open_source(table, spec) as source,
    ):
        return _columns(source, card, names)


def _columns(source: SourceData, card: Card, names: Sequence[str]) -> pl.DataFrame:
    """Numbers that are still text are read here, where their file's decimal mark is known."""
    numbers, columns = {f.name: f for f in card.fields if f.type == "number"}, {}
    for name in names:
        if (spelled := source.find(name)) is None:
            raise DataError(f"The other card reads {listing([name])}, which the data lacks.")
        cells = source.cells(spelled)
        if name in numbers and cells.dtype == pl.String:
            values, errors = to_numbers(cells, numbers[name], source.context().decimal(spelled))
            if errors is not None and errors.is_not_null().any():
                raise DataError(
                    f"The other card reads {listing([name])} as a number: {errors.drop_nulls()[0]}"
                )
            cells = pl.Series(values, nan_to_null=True)
        columns[name] = cells
    return pl.DataFrame(columns)
