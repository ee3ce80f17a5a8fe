"""A second table, with one row an account, matched to another by id."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import polars as pl

from tallycard.arrays import Ints
from tallycard.errors import DataError, listing, quote
from tallycard.parsing.numbers import Mark
from tallycard.tables.columns import as_id, id_keys, picked
from tallycard.tables.table import Batch, Table, Wanted, as_one


def match_ids(ids: pl.Series, held: pl.Series, rows: Ints, source: str) -> Ints:
    """For each of `ids`, its position in `held`, or −1. A blank id matches nothing.

    `held` comes from the table named `source`, where its cells have the row numbers `rows`.
    Raises `DataError` if an id matches more than one of them.
    """
    ids, held = id_keys(as_id(ids)), id_keys(as_id(held))
    if ids.dtype != held.dtype:
        ids, held = ids.cast(pl.String), held.cast(pl.String)
    index = (
        pl.DataFrame({"id": held})
        .with_row_index("row")
        .group_by("id")
        .agg(first=pl.col("row").min(), last=pl.col("row").max())
    )
    found = pl.DataFrame({"id": ids}).join(index, "id", how="left", maintain_order="left")
    if (repeated := found.filter(pl.col("first") != pl.col("last"))).height:
        id, first, last = repeated.row(0)
        raise DataError(
            f"{source}, rows {rows[first]} and {rows[last]}: both are account {quote(str(id))}, "
            "so the join would multiply its rows. Keep one of them."
        )
    return found["first"].cast(pl.Int64).fill_null(-1).to_numpy()


class Join:
    """The columns that `table` adds to `main`. The two may share no column but the id."""

    def __init__(self, main: Table, table: Table, id: str) -> None:
        self.table = table
        self.id = table.require(id, " by which to join it")
        self.columns = [name for name in table.columns if name != self.id]
        if shared := [name for name in self.columns if main.find(name)]:
            raise DataError(
                f"{main.name} and {table.name} both have {listing(shared)}. Rename or remove "
                "them in one of the two."
            )

    def rows(self, joined: Batch, ids: pl.Series) -> Ints:
        """For each id, its position among the joined table's rows, or −1."""
        return match_ids(ids, joined.frame.get_column(self.id), joined.rows, self.table.name)

    def no_match(self, main: Table) -> DataError:
        return DataError(f"No id in {main.name} is in {self.table.name}, column {quote(self.id)}.")


class JoinedTable(Table):
    """Two tables read as one, for scoring.

    An account that the second table lacks has missing values in that table's columns.
    """

    def __init__(self, main: Table, table: Table, id: str) -> None:
        self._main, self._id, self._join = main, id, Join(main, table, id)
        self._unmatched = 0
        super().__init__(main.name, [*main.columns, *self._join.columns], main.options)

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        join = self._join
        theirs = [name for name in wanted.columns if name in join.columns]
        ours = list(dict.fromkeys([self._id, *(n for n in wanted.columns if n not in theirs)]))
        parts = list(join.table.batches(_part(wanted, [join.id, *theirs], join.id)))
        if not parts:
            raise DataError(f"{join.table.name} has no rows.")
        joined, matched = as_one(parts), 0
        if joined.faults:
            at, fault = next(iter(joined.faults.items()))
            raise DataError(f"{join.table.place(joined.rows[at])}: {fault}")
        for batch in self._main.batches(_part(wanted, ours, self._id)):
            rows = join.rows(joined, batch.frame.get_column(self._id))
            matched += (found := int(np.count_nonzero(rows >= 0)))
            self._unmatched += len(rows) - found
            added = [picked(joined.frame.get_column(name), rows) for name in theirs]
            yield Batch(batch.frame.hstack(added), batch.rows, batch.faults)
        if self._unmatched and not matched:
            raise join.no_match(self._main)

    def decimal(self, numeric: Collection[str]) -> Mark | None:
        tables = (self._main, self._join.table)
        marks = {t.decimal([n for n in numeric if n in t.columns]) for t in tables} - {None}
        if len(marks) > 1:
            raise DataError(f"{self.name} and {tables[1].name} have different decimal marks.")
        return next(iter(marks), None)

    def summary(self) -> list[str]:
        text = f"joined to {self._join.table.name}"
        if self._unmatched:
            text += f", which lacks the account of {self._unmatched:,} rows"
        return [*self._main.summary(), text, *self._matches]


def _part(wanted: Wanted, columns: Sequence[str], id: str) -> Wanted:
    return Wanted(columns, set(wanted.numeric) & set(columns), wanted.scoring, id)
