"""The table that scoring many accounts gives, and how it is asked for."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Ints
from tallycard.card import MAX_REASONS, Card
from tallycard.parallel import CORES
from tallycard.parsing.numbers import Mark
from tallycard.scoring.result import AccountWarning
from tallycard.tables.columns import blank

REASON_COLUMNS = [f"reason_{n + 1}" for n in range(MAX_REASONS)]
REASON_TEXT_COLUMNS = [f"reason_text_{n + 1}" for n in range(MAX_REASONS)]

#: A warning, and the rows that get it.
Warned: TypeAlias = tuple[AccountWarning, Bools]


class Job(NamedTuple):
    """The options for scoring a table.

    `decimal` is the mark for numbers in text. `points` adds a column for each characteristic, and
    `counted` fills `Scored.counts`.
    """

    decimal: Mark | None = None
    points: bool = False
    counted: bool = False
    threads: int = CORES
    #: For monthly rows: the month as of which to score. By default each account's latest.
    as_of: object = None
    #: Add `bin_<characteristic>`: the bin's position in the table of the account's segment.
    bins: bool = False
    #: Further columns of the table to read, for the caller.
    carry: tuple[str, ...] = ()
    #: Add the text of each reason, after all the other columns.
    reason_texts: bool = False


class ScoredBlock(NamedTuple):
    """The fields of `Scored` for one block, and which of its errors already name their row."""

    frame: pl.DataFrame
    counts: Ints
    names_row: Bools


class Scored(NamedTuple):
    """The answers, one row an account, and their monitoring counts."""

    frame: pl.DataFrame
    #: What the accounts add to the card's counters: zeros, unless the job counts.
    counts: Ints


class Choices:
    """A few values, from which whole columns are made.

    polars gathers five times as fast from values with no null, so nulls are put in afterwards.
    """

    def __init__(
        self, values: Sequence[str | float | None], dtype: type[pl.DataType] = pl.String
    ) -> None:
        self._known, self._dtype = np.array([value is not None for value in values]), dtype
        filler = next((value for value in values if value is not None), None)
        self._filled = pl.Series([filler if v is None else v for v in values], dtype=dtype)

    def spread(self, index: Ints) -> pl.Series:
        """A column with the value at each position of the index."""
        if not self._known.any():
            return blank(len(index), self._dtype)
        column = self._filled[pl.Series(index.astype(np.uint32, copy=False))]
        if self._known.all():
            return column
        known = index != 0 if self._known[1:].all() else self._known.take(index)
        return column.zip_with(pl.Series(known), blank(1, self._dtype))


def schema(card: Card, job: Job) -> pl.Schema:
    """Every column of the answer but `id`."""
    points = pl.Float64 if card.decimals else pl.Int64
    texts = ["bucket", "decision", *REASON_COLUMNS, "segment", "not_scored", "warnings", "error"]
    names = card.characteristic_names
    return pl.Schema(
        [
            *(("status", pl.String), ("score", points), ("pd", pl.Float64)),
            *((name, pl.String) for name in texts),
            *((f"points_{name}", points) for name in names if job.points),
            *((f"bin_{name}", pl.Int32) for name in names if job.bins),
            *((name, pl.String) for name in REASON_TEXT_COLUMNS if job.reason_texts),
        ]
    )


def has_error(errors: pl.Series | None, rows: int) -> Bools:
    return np.zeros(rows, np.bool_) if errors is None else errors.is_not_null().to_numpy()


def warning_texts(warnings: Sequence[Warned]) -> pl.Series:
    rows = np.flatnonzero(np.logical_or.reduce([hit for _, hit in warnings]))
    texts = [
        blank(len(rows)).scatter(np.flatnonzero(hit[rows]), f"{w.characteristic}: {w.kind}")
        for w, hit in warnings
    ]
    return blank(len(warnings[0][1])).scatter(rows, joined(texts, "; "))


def joined(texts: Sequence[pl.Series], separator: str) -> pl.Series:
    """Each row's texts as one, or null where it has none."""
    frame = pl.DataFrame({f"c{n}": text for n, text in enumerate(texts)})
    whole = pl.concat_str(pl.all(), separator=separator, ignore_nulls=True)
    return frame.select(pl.when(whole != "").then(whole)).to_series()
