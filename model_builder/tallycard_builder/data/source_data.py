"""Every cell that a build reads: the data, with joined columns beside it and rejects below it."""

from collections.abc import Collection, Iterable
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.arrays import Ints
from tallycard.errors import DataError, quote
from tallycard.parsing.numbers import Mark
from tallycard.parsing.text import fold
from tallycard.tables.columns import as_id, concat, picked
from tallycard.tables.joined import Join
from tallycard.tables.options import Expected
from tallycard.tables.source import open_table
from tallycard.tables.table import Batch, Table
from tallycard_builder.data.columns import Context
from tallycard_builder.spec import ReadSpec


class _File(NamedTuple):
    table: Table
    read: Batch


class SourceData:
    """The data's cells by column name, with the place in its file from which each came."""

    def __init__(
        self,
        table: Table,
        spec: ReadSpec,
        skipped: Collection[str],
        text: Collection[str],
        spare: Collection[str] = (),
    ) -> None:
        """The three collections hold folded names.

        `skipped` columns are not read, `text` ones are read as text, and `spare` ones may be
        released.
        """
        self.table, self._missing = table, spec.data.missing
        self._skipped, self._text, self._spare = skipped, text, spare
        self._files, self._options = ExitStack(), spec.data.for_another_file()
        self._id = spec.data.id and table.require(spec.data.id, " for the id")
        self._rejects_path = spec.rejects.path if spec.rejects else None
        self._join = None
        if spec.data.join and self._id:
            self._join = Join(table, self._open(spec.data.join, self._id), self._id)
        #: The data's columns, and then the joined ones.
        self.names = [*table.columns, *(self._join.columns if self._join else ())]
        self._by_key = {fold(name): name for name in self.names}

    def __enter__(self) -> "SourceData":
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()

    def find(self, name: str) -> str | None:
        return self._by_key.get(fold(name))

    def require(self, name: str, role: str) -> str:
        return self.find(name) or self.table.require(name, role)

    @property
    def booked(self) -> int:
        """The data's own rows. Any further rows are rejects."""
        return len(self._main.read.rows)

    @property
    def size(self) -> int:
        return self.booked + (len(self._rejects.read.rows) if self._rejects else 0)

    def is_joined(self, name: str) -> bool:
        return self.table.find(name) is None

    def has_read(self, name: str) -> bool:
        return fold(name) not in self._skipped

    def rejects_lack(self, name: str) -> bool:
        return bool(
            self._rejects and not self.is_joined(name) and not self._rejects.table.find(name)
        )

    def cells(self, name: str, rows: Ints | None = None) -> pl.Series:
        if self._joined and self.is_joined(name):
            part, matches = self._joined
            return picked(
                part.read.frame.get_column(name), matches if rows is None else matches[rows]
            )
        cells = self._main.read.frame.get_column(name)
        if below := self._rejects:
            theirs = below.table.find(name)
            more = below.read.frame.get_column(theirs) if theirs else None
            if more is None or more.null_count() == len(more):
                more = cells.clear(len(below.read.rows))
            cells = concat([cells, more.alias(name)])
        return cells if rows is None else picked(cells, rows)

    def release(self, name: str) -> None:
        """Free the cells of a column that has been typed, unless they may be asked for again."""
        if fold(name) in self._spare and name in (frame := self._main.read.frame).columns:
            frame.drop_in_place(name)

    def context(self, rows: Ints | None = None) -> Context:
        """For cells that were picked at these rows."""
        return Context(
            self._missing,
            self._decimal,
            lambda at, name: self.place(at if rows is None else int(rows[at]), name),
        )

    def place(self, at: int, name: str | None = None) -> str:
        part = self._main
        if name and self._joined and self.find(name) and self.is_joined(name):
            part, at = self._joined[0], self._joined[1][at]
        elif self._rejects and at >= self.booked:
            part, at = self._rejects, at - self.booked
        return part.table.place(part.read.rows[at], name)

    def row_number(self, at: int) -> int:
        return int(self._main.read.rows[at])

    def summary(self) -> list[str]:
        lines = self.table.summary()
        if self._joined:
            part, matches = self._joined
            lacking = int(np.count_nonzero(matches < 0))
            rest = f", which lacks the account of {lacking:,} rows" if lacking else ""
            lines.append(f"joined to {Path(part.table.name).name}{rest}")
        if self._rejects:
            lines.append(f"rejects from {Path(self._rejects.table.name).name}")
        return lines

    @cached_property
    def _main(self) -> _File:
        return self._read(self.table, self.table.columns)

    @cached_property
    def _rejects(self) -> _File | None:
        if self._rejects_path is None:
            return None
        table = self._open(self._rejects_path, *self.table.columns)
        shared = [name for name in table.columns if self.table.find(name)]
        if not any(map(self.has_read, shared)):
            raise DataError(f"{table.name} has none of the columns of {self.table.name}.")
        return self._read(table, shared)

    @cached_property
    def _joined(self) -> tuple[_File, Ints] | None:
        if self._join is None or not self._id:
            return None
        part = self._read(self._join.table, self._join.table.columns)
        ids = self._main.read.frame.get_column(self._id)
        if below := self._rejects:
            ids = concat([ids, below.read.frame.get_column(below.table.require(self._id))])
        matches = self._join.rows(part.read, as_id(ids))
        if matches.max() < 0:
            raise self._join.no_match(self.table)
        return part, matches

    def _open(self, path: str, *known: str) -> Table:
        return self._files.enter_context(open_table(Path(path), self._options, Expected(known)))

    def _read(self, table: Table, names: list[str]) -> _File:
        names = list(filter(self.has_read, names))
        return _File(table, table.read(names, [name for name in names if fold(name) in self._text]))

    def _decimal(self, name: str) -> Mark | None:
        if self._joined and self.is_joined(name):
            return self._joined[0].table.decimal([name])
        mark = self.table.decimal([name])
        if (below := self._rejects) and (theirs := below.table.find(name)):
            other = below.table.decimal([theirs])
            if mark and other and mark != other:
                raise DataError(
                    f"{self.table.name} and {below.table.name} have different decimal marks in "
                    f"{quote(name)}. Save both in one way."
                )
            return mark or other
        return mark


def open_source(table: Table, spec: ReadSpec, keep_cells: bool = True) -> SourceData:
    """An excluded column is read only if the spec names it somewhere else."""
    data, panel = spec.data, spec.panel
    as_text = [data.id, data.date, panel.period if panel else None]
    as_text += [name for name, kind in spec.types.items() if kind != "number"]
    roles = [data.target, data.weight, spec.rejects.decision if spec.rejects else None]
    named = {fold(name) for name in (*as_text, *roles, *data.protected) if name}
    # A name may stand inside an expression, or inside a window's name.
    mentions = fold(" ".join(spec.mentions()).replace('""', '"'))

    def unnamed(names: Iterable[str]) -> set[str]:
        return {key for key in map(fold, names) if key not in named and key not in mentions}

    text = {fold(name) for name in as_text if name}
    spare = () if keep_cells or panel else unnamed(table.columns)
    return SourceData(table, spec, unnamed(data.exclude), text, spare)
