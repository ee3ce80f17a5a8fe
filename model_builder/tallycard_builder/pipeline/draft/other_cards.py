"""Any card's scores on a draft's accounts, by the engine that serves it."""

import numpy as np
import polars as pl

from tallycard.arrays import Ints
from tallycard.errors import DataError
from tallycard.model import Model
from tallycard.tables.columns import to_numbers
from tallycard_builder.data.dataset import Dataset, open_dataset
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.source_data import open_source
from tallycard_builder.validation.validate import Scorecard

_ACCOUNT = "account of the draft"


def scores_of(model: Model, scorecard: Scorecard, data: Dataset) -> pl.DataFrame:
    """The `score` and `decision` of each row of the population, null where there is none."""
    population, card = scorecard.accounts.population, model.card
    if (card.panel is not None and not isinstance(population, PanelPopulation)) and any(
        field.monthly for field in card.fields
    ):
        raise DataError("The other card reads monthly rows, and the draft's data has none.")
    columns = {}
    spec = scorecard.accounts.spec
    with open_dataset(data, scorecard.spec) as table, open_source(table, spec) as source:
        for field in card.fields:
            name = source.require(field.name, ", which the other card reads")
            cells = source.cells(name)
            if field.type == "number" and cells.dtype == pl.String:
                values = to_numbers(cells, field, source.context().decimal(name))[0]
                cells = pl.Series(values, nan_to_null=True)
            columns[field.name] = cells
        if card.panel:
            columns[card.panel.period] = source.cells(
                source.require(card.panel.period, ", which the other card reads")
            )
    frame = pl.DataFrame(columns)
    if not (card.panel and isinstance(population, PanelPopulation)):
        frame = frame if population.rows is None else frame[population.rows]
        return model.score_table(frame.with_row_index(_ACCOUNT), id=_ACCOUNT).select(
            "score", "decision"
        )
    line = population.line
    every: Ints = np.arange(len(line.account))
    frame = frame[line.rows(every)].with_columns(pl.Series(_ACCOUNT, line.account, pl.Int64))
    answers = pl.concat(
        model.score_table(frame, id=_ACCOUNT, as_of=population.label(month)).select(
            pl.col(_ACCOUNT).cast(pl.Int64), "score", "decision", month=pl.lit(month, pl.Int64)
        )
        for month in population.observations
    )
    wanted = pl.DataFrame(
        {_ACCOUNT: line.account[population.at], "month": line.month[population.at]}
    )
    joined = wanted.cast(pl.Int64).join(answers, [_ACCOUNT, "month"], "left", maintain_order="left")
    return joined.select("score", "decision")
