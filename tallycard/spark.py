"""Scoring on Spark's engine, by the same steps as the exported SQL."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from tallycard.errors import DataError, quote
from tallycard.model import Model
from tallycard.scoring.tables import id_column, needed_columns
from tallycard.tables.options import ReadOptions
from tallycard.tables.table import Batch, Table, Wanted

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

__all__ = ["score"]

_NUMBERS = ("byte", "short", "integer", "long", "float", "double", "decimal")
_TEXTS = ("string", "char", "varchar", "void")
_CATEGORIES = (*_NUMBERS, *_TEXTS, "boolean", "date", "timestamp", "timestamp_ntz")


class _SparkColumns(Table):
    """Finds columns as they are found in any other table. The rows stay with Spark."""

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        return iter(())


def score(
    model: Model,
    dataframe: "DataFrame",
    *,
    id: str | None = None,
    points: bool = False,
    as_of: object = None,
    reason_texts: bool = False,
) -> "DataFrame":
    """Score a Spark DataFrame lazily, and return one with the columns of `Model.score_table`.

    - `model`: a model from `tallycard.load`.
    - `dataframe`: one row an account or, for a behavioural card, one row an account a month.
    - `id`: the column that identifies an account. By default the card's, or one named `id`.
    - `points`: add a `points_<characteristic>` column for each characteristic.
    - `as_of`: for monthly rows, the month to score as of. By default each account's latest.
    - `reason_texts`: add `reason_text_1` to `reason_text_4`, the text of each reason.

    Raises `DataError` if a needed column is absent or has a type that the card cannot read.
    """
    if not hasattr(dataframe, "selectExpr"):
        raise DataError(f"A Spark DataFrame is needed, not {type(dataframe).__name__}.")
    card, table = model.card, _SparkColumns("The DataFrame", dataframe.columns, ReadOptions())
    table.match(needed_columns(card))
    found = {name: table.require(name, ", which the card needs") for name in needed_columns(card)}
    types = dict(zip(table.columns, (field.dataType for field in dataframe.schema), strict=True))
    numeric = {field.name for field in card.fields if field.type == "number"}
    for name, column in found.items():
        if types[column].typeName() not in (_NUMBERS + _TEXTS if name in numeric else _CATEGORIES):
            raise DataError(
                f"The DataFrame's column {quote(column)} is {types[column].simpleString()}, and "
                f"the card needs {'numbers' if name in numeric else 'single values'} there."
            )
    if id := id_column(card, table, id):
        found.setdefault(id, id)
    # Spark would read a dot or a backtick in a name as syntax.
    plain = {column: f"c{at}" for at, column in enumerate(table.columns)}
    spellings = {name: plain[column] for name, column in found.items()}
    from tallycard_builder.exchange import sql  # Loaded late: a serving install has no sqlglot.

    steps, names = sql.spark_steps(
        card, spellings, id, as_of, points=points, reason_texts=reason_texts
    )
    frame = dataframe.toDF(*plain.values()).alias("t")
    for step in steps:
        frame = (frame.where(step.where) if step.where else frame).selectExpr(
            *step.carried, *step.made
        )
    return frame.toDF(*names)
