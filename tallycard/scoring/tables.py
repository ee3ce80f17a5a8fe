"""A table in, one row an account out: what `score_table`, `tallycard score` and bulk all do."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Ints
from tallycard.card import Card, Panel
from tallycard.errors import AbsentColumnsError, DataError, listing, nearest, quote
from tallycard.parallel import parallel_map
from tallycard.parsing.numbers import Mark
from tallycard.parsing.text import fold, loose_name
from tallycard.scoring.answers import Job, Scored, ScoredBlock
from tallycard.scoring.columns import ColumnBlock
from tallycard.scoring.histories import lay_out
from tallycard.tables.columns import as_id, blank, picked
from tallycard.tables.joined import JoinedTable
from tallycard.tables.options import Expected, ReadOptions
from tallycard.tables.source import open_table
from tallycard.tables.table import Batch, Table, Wanted, as_one

BLOCK_ROWS = 2**18
#: What a spreadsheet puts in place of an id on its closing row.
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "totaal", "totale")

BlockScorer = Callable[[ColumnBlock, Job], ScoredBlock]


class ScoredBatch(NamedTuple):
    """A batch of input rows with its answers."""

    #: One row an account. Of monthly rows, it is the row as of which the account was scored.
    batch: Batch
    #: By the names of the card's fields. They are laid out as in `ColumnBlock.fields`.
    fields: dict[str, pl.Series]
    #: The mark by which numbers in text were read.
    decimal: Mark | None
    scored: Scored
    #: The accounts whose error already names its row.
    names_row: Bools
    #: The months, laid out as a monthly field is. One that is absent is null.
    periods: pl.Series | None = None

    def errors(self, table: Table, most: int) -> Iterator[str]:
        """The first `most` error messages, each with its file and row."""
        errors, ids = self.scored.frame["error"], self.scored.frame["id"]
        for at in errors.is_not_null().arg_true().head(most):
            place = table.name if self.names_row[at] else table.place(self.batch.rows[at])
            account = "" if self.periods is None else f", account {quote(str(ids[at]))}"
            yield f"{place}{account}, {errors[at]}"


def expected(card: Card) -> Expected:
    """What a file of accounts for this card should hold."""
    groups = [g for segment in card.segments for c in segment.characteristics for g in c.groups]
    categories = [category for group in groups for category in group]
    return Expected(tuple(needed_columns(card)), tuple(categories), complete=True)


@contextmanager
def open_accounts(
    card: Card,
    data: Path | Table | None,
    join: Path | Table | None,
    id: str | None,
    options: ReadOptions,
) -> Iterator[Table]:
    """The table to score, with a second one joined to it if there is one."""
    known = expected(card)._replace(complete=join is None)
    with open_table(data, options, known) as table:
        if join is None:
            yield table
            return
        key = id_column(card, table, id) or table.require(card.id or "id", " by which to join")
        with open_table(join, options.for_another_file(), known) as second:
            yield JoinedTable(table, second, key)


def needed_columns(card: Card) -> list[str]:
    period = [card.panel.period] if card.panel else []
    return list(dict.fromkeys([*period, *(field.name for field in card.fields)]))


def score_batches(
    card: Card, scorer: BlockScorer, table: Table, id: str | None, job: Job
) -> Iterator[ScoredBatch]:
    """At least one batch, so that an empty table still gets an answer with its columns."""
    run = _TableRun(card, scorer, table, id, job)
    if card.panel:
        return run.histories(card.panel)
    if job.as_of is not None:
        raise DataError("A month to score as of is only for a card that reads monthly history.")
    return run.accounts()


def id_column(card: Card, table: Table, id: str | None) -> str | None:
    if id:
        return table.require(id, " for the id")
    table.match([*needed_columns(card), *([card.id] if card.id else [])])
    found = (card.id and table.find(card.id)) or table.find("id")
    if found is None and card.panel:
        return table.require(card.id or "id", " for the id, which tells whose month each row is")
    return found


class _TableRun:
    def __init__(
        self, card: Card, scorer: BlockScorer, table: Table, id: str | None, job: Job
    ) -> None:
        self._card, self._scorer, self._table, self._job = card, scorer, table, job
        self._columns = _columns(card, table)
        self._id = id_column(card, table, id)
        self._numeric = {self._columns[f.name] for f in card.fields if f.type == "number"}
        names = [*self._columns.values(), *([self._id] if self._id else []), *job.carry]
        numeric = self._numeric - {self._id}
        self._wanted = Wanted(list(dict.fromkeys(names)), numeric, scoring=True, id=self._id)

    def accounts(self) -> Iterator[ScoredBatch]:
        for batch in self._batches():
            frame, size = batch.frame, len(batch.rows)
            fields = {name: frame.get_column(column) for name, column in self._columns.items()}
            ids = as_id(frame.get_column(self._id)) if self._id else blank(size)
            faults = _faults(batch, ids)
            blocks = [
                ColumnBlock(
                    {name: cells.slice(start, BLOCK_ROWS) for name, cells in fields.items()},
                    min(size - start, BLOCK_ROWS),
                    None if faults is None else faults.slice(start, BLOCK_ROWS),
                )
                for start in range(0, size or 1, BLOCK_ROWS)
            ]
            yield self._score(batch, fields, ids, blocks)

    def histories(self, panel: Panel) -> Iterator[ScoredBatch]:
        """An account's rows may be anywhere, so the whole table is read first."""
        whole = as_one(list(self._batches()))
        column = whole.frame.get_column
        ids, periods = as_id(column(str(self._id))), column(self._columns[panel.period])
        firsts, all_months, faults = lay_out(
            self._card, panel, whole, ids, periods, self._job.as_of
        )
        step = 2 * BLOCK_ROWS // panel.history
        for start in range(0, len(firsts) or 1, step):
            months, first_rows = all_months[:, start : start + step], firsts[start : start + step]
            fields = {}
            for field in self._card.fields:
                positions = months.ravel() if field.monthly else months[0]
                fields[field.name] = picked(column(self._columns[field.name]), positions)
            rows: Ints = np.where(months < 0, -1, whole.rows[months])
            block_faults = None if faults is None else faults.slice(start, step)
            block = ColumnBlock(fields, len(first_rows), block_faults, rows)
            latest = pl.DataFrame([picked(cells, months[0]) for cells in whole.frame])
            batch = Batch(latest, np.where(rows[0] < 0, whole.rows[first_rows], rows[0]))
            scored = self._score(batch, fields, ids.gather(first_rows), [block])
            yield scored._replace(periods=picked(periods, months.ravel()))

    def _batches(self) -> Iterator[Batch]:
        empty = True
        for batch in self._table.batches(self._wanted):
            empty = False
            yield batch
        if empty:
            frame = pl.DataFrame({name: blank(0) for name in self._wanted.columns})
            yield Batch(frame, np.arange(0))

    def _score(
        self,
        batch: Batch,
        fields: dict[str, pl.Series],
        ids: pl.Series,
        blocks: Sequence[ColumnBlock],
    ) -> ScoredBatch:
        has_text = any(batch.frame.schema[name] in (pl.String, pl.Object) for name in self._numeric)
        job = self._job._replace(decimal=self._table.decimal(self._numeric) if has_text else None)
        parts = parallel_map(lambda block: self._scorer(block, job), blocks, job.threads)
        frame = pl.concat([part.frame for part in parts], rechunk=False)
        counts = np.sum([part.counts for part in parts], axis=0)
        scored = Scored(frame.insert_column(0, ids.alias("id")), counts)
        names_row = np.concatenate([part.names_row for part in parts])
        return ScoredBatch(batch, fields, job.decimal, scored, names_row)


def _faults(batch: Batch, ids: pl.Series) -> pl.Series | None:
    found = dict(batch.faults)
    if len(ids) > 1 and fold(str(ids[-1])).rstrip(":") in _TOTALS:
        found.setdefault(len(ids) - 1, "this is a total, not an account.")
    texts = [f"row {batch.rows[at]}: {fault}" for at, fault in found.items()]
    return blank(len(ids)).scatter(list(found), texts) if found else None


def _columns(card: Card, table: Table) -> dict[str, str]:
    names = needed_columns(card)
    table.match(names)
    found = {name: column for name in names if (column := table.find(name))}
    if absent := [name for name in names if name not in found]:
        spare = [column for column in table.columns if column not in found.values()]
        hint = nearest(absent[0], spare, 0.8, ask="Is one misspelled as")
        alike = [column for column in spare if loose_name(column) == loose_name(absent[0])]
        if alike:
            hint = (
                f" It is unclear whether {listing(alike)} is meant. Say so with --rename OLD=NEW."
            )
        elif not found:
            hint = f" Its columns are {listing(table.columns)}."
        elif card.panel and not hint:
            hint = " If they are in a table of their own, join it: --join, for `tallycard score`."
        elif not hint:
            hint = " If one has another name there, give --rename OLD=NEW."
        raise AbsentColumnsError(
            f"{table.name} lacks columns that the card needs: {listing(absent, 30)}.{hint}", absent
        )
    return found
