"""CSV and its kin: polars reads each chunk that is regular, and the csv module the rest."""

import csv
import io
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.errors import DataError, LimitError, counted, quote
from tallycard.tables import dialect, header, shape
from tallycard.tables.guard import unguard_all
from tallycard.tables.options import MAX_CELL, ReadOptions
from tallycard.tables.table import Batch, Table, Wanted

Types = dict[str, type[pl.DataType]]

CHUNK_BYTES = 2**23
_READ_AHEAD = 2
_HEAD = 2**18
_MAX_LINE = 2**25
PADDED = r"^\s*0[0-9]+\s*$"


class _Chunk(NamedTuple):
    data: bytes
    offset: int
    #: The number of its first row, and how many it has.
    row: int
    rows: int
    quoted: bool
    padded: bool


class DelimitedTable(Table):
    """A UTF-8 file of CSV or other delimited text."""

    def __init__(
        self, path: Path, name: str, options: ReadOptions, expected: Sequence[str]
    ) -> None:
        self._path = path
        with path.open(encoding="utf-8", newline="") as file:
            head = file.read(_HEAD) + file.readline(_MAX_LINE)
        self._dialect = found = dialect.sniff(name, head, options, expected)
        super().__init__(name, found.columns, options)
        self.unnamed = found.unnamed
        word = {**dialect.DELIMITERS, " ": dialect.SPACES}.get(
            found.delimiter, quote(found.delimiter)
        )
        self.notes = [f"{word}-separated text", *header.note(found.header_index)]
        if found.delimiter != ",":
            self.dot_ambiguity = "always" if found.delimiter == ";" else "mixed"

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        # The columns that polars may read as numbers. One widens or leaves as its cells require.
        types: Types = dict.fromkeys(wanted.numeric, pl.Int64)
        _widen(types, self._sample(list(types)).frame, wanted.scoring)
        first_row = self._dialect.header_index + 2
        offset, row, kept, end = self._dialect.start, first_row, 0, self._end()
        waiting: deque[tuple[_Chunk, Future[pl.DataFrame | None]]] = deque()
        with ThreadPoolExecutor(_READ_AHEAD) as pool:
            while offset < end or waiting:
                # This thread checks the next chunks while polars parses the last ones.
                while len(waiting) <= _READ_AHEAD:
                    find_padding = bool(types) and not wanted.scoring
                    if not (chunk := self._regular_chunk(offset, end, row, find_padding)):
                        break
                    self._check_decimal_mark(chunk.data, wanted, types)
                    parsed = pool.submit(self._parse, chunk, wanted, dict(types))
                    waiting.append((chunk, parsed))
                    offset, row = offset + len(chunk.data), row + chunk.rows
                if waiting:
                    chunk, parsed = waiting.popleft()
                    stop = min(chunk.offset + len(chunk.data), end)
                    next_row = chunk.row + chunk.rows
                    batch = self._accept(chunk, parsed.result(), wanted, types)
                    batch = batch or self._parse_irregular(chunk.offset, stop, chunk.row, wanted)[0]
                else:
                    stop = min(offset + CHUNK_BYTES, end)
                    batch, length, rows = self._parse_irregular(offset, stop, row, wanted)
                    offset, row, next_row = offset + length, row + rows, row + rows
                kept += len(batch.rows)
                if not wanted.skip_faults:
                    self.blank_rows = max(self.blank_rows, next_row - first_row - kept)
                yield batch

    def _valid_batches(self, wanted: Wanted) -> list[Batch]:
        parts = super()._valid_batches(wanted)
        # A column that is text in any chunk must keep its spelling in all of them.
        schemas = [part.frame.schema for part in parts]
        if mixed := {n for n in wanted.numeric if len({s[n] == pl.String for s in schemas}) > 1}:
            parts.clear()
            return self._valid_batches(replace(wanted, numeric=set(wanted.numeric) - mixed))
        return parts

    def _text_batches(self) -> Iterator[Batch]:
        yield self._sample(self._mark_columns())
        yield from super()._text_batches()

    def _sample(self, columns: Sequence[str]) -> Batch:
        """The first rows, less blank and broken ones. Their numbers serve only for messages."""
        whole = [(n, row) for n, row in self._dialect.sample if len(row) in self._dialect.widths]
        frame = self._frame([row for _, row in whole], columns)
        return Batch(frame, np.array([n for n, _ in whole], dtype=np.int64))

    def _end(self) -> int:
        """Where the rows end: before trailing blank lines, and the mark that ends a DOS file."""
        with self._path.open("rb") as file:
            size = file.seek(0, io.SEEK_END)
            file.seek(max(size - 4096, 0))
            tail = file.read()
        if len(self.columns) == 1:
            return size
        return size - (len(tail) - len(tail.rstrip(b"\r\n\x1a")))

    def _keeps_empty_rows(self, wanted: Wanted) -> bool:
        """Where a file holds only the card's fields, position is all that ties an answer to its
        account, so a row of empty cells is an account whose values are missing."""
        return wanted.scoring and wanted.id is None and len(wanted.columns) == len(self.columns)

    def _regular_chunk(self, offset: int, end: int, row: int, find_padding: bool) -> _Chunk | None:
        """The whole rows from `offset` on that fit a chunk, if they are regular."""
        found = self._dialect
        if offset >= end or found.spaced:
            return None
        with self._path.open("rb") as file:
            # Up to a line's end, which mostly spares a second copy to cut off half a row.
            stop = file.seek(offset + CHUNK_BYTES) + len(file.readline(CHUNK_BYTES))
            file.seek(offset)
            data = file.read(min(stop, end) - offset)
        if offset + len(data) == end and not data.endswith(b"\n"):
            data += b"\n"
        regular = shape.regular(data, found.delimiter, found.width, find_padding)
        # polars would drop a byte-order mark at the start of a chunk.
        if regular is None or data.startswith(b"\xef\xbb\xbf") or b"\0" in data:
            return None
        length, rows, quoted, padded = regular
        return _Chunk(data[:length], offset, row, rows, quoted, padded)

    def _accept(
        self, chunk: _Chunk, frame: pl.DataFrame | None, wanted: Wanted, types: Types
    ) -> Batch | None:
        """The batch that polars parsed, or None if the csv module must read these rows again."""
        if frame is None or frame.height != chunk.rows:
            return None
        if any(c.null_count() < len(c) for c in frame if c.name.startswith("\0")):
            return None
        columns = [frame.get_column(name) for name in wanted.columns]
        if written := [c for c in columns if c.name in types and c.dtype == pl.String]:
            _widen(types, pl.DataFrame(written), wanted.scoring)
            self._check_decimal_mark(chunk.data, wanted, types)
            columns = [c.cast(types.get(c.name, c.dtype)) for c in columns]
        if b"'" in chunk.data or (chunk.quoted and b"=" in chunk.data):
            columns = unguard_all(columns)
        frame = pl.DataFrame(columns)
        if not self._keeps_empty_rows(wanted) and _may_have_empty_row(frame):
            return None
        return Batch(frame, np.arange(chunk.row, chunk.row + chunk.rows))

    def _check_decimal_mark(self, data: bytes, wanted: Wanted, types: Types) -> None:
        """Keep float columns as text unless a dot is the decimal mark, as polars assumes."""
        floats = [name for name, dtype in types.items() if dtype == pl.Float64]
        if floats and b"." in data:
            self._decimal = self._decimal or self._mark_votes.mark(wanted.numeric)
            if self._decimal == "," or (
                not self._decimal and self._mark_votes.ambiguous_cell(floats)
            ):
                for name in floats:
                    del types[name]

    def _parse(self, chunk: _Chunk, wanted: Wanted, types: Types) -> pl.DataFrame | None:
        """With these types if the cells fit them, and else as text."""
        extra = [f"\0{n}" for n in range(self._dialect.width - len(self.columns))]
        names = [*self.columns, *extra]
        chosen = {*wanted.columns, *extra}
        picked = [n for n, name in enumerate(names) if name in chosen]
        for attempt in [Types()] if chunk.padded else [types, Types()]:
            with suppress(pl.exceptions.PolarsError):
                frame = pl.read_csv(
                    chunk.data,
                    has_header=False,
                    separator=self._dialect.delimiter,
                    quote_char='"' if chunk.quoted else None,
                    schema={f"c{n}": attempt.get(name, pl.String) for n, name in enumerate(names)},
                    columns=picked if len(picked) < len(names) else None,
                )
                frame.columns = [names[n] for n in picked]
                return frame
        return None

    def _parse_irregular(
        self, start: int, stop: int, row: int, wanted: Wanted
    ) -> tuple[Batch, int, int]:
        """Parse with the csv module. Returns the batch, and the bytes and rows that were read."""
        found, width = self._dialect, len(self.columns)
        keep_empty = self._keeps_empty_rows(wanted)
        rows: list[list[str]] = []
        numbers: list[int] = []
        faults: dict[int, str] = {}
        count = 0
        with self._path.open("rb") as file:
            file.seek(start)
            with io.TextIOWrapper(file, encoding="utf-8", newline="") as text:
                lines = iter(lambda: text.readline(_MAX_LINE), "")
                records = dialect.Records(lines, found.delimiter, found.spaced, strict=True)
                try:
                    for cells in records:
                        cells = cells or [""]
                        if "".join(cells).strip(" \t\x1a") or (keep_empty and len(cells) == width):
                            fault = self._fault(cells)
                            if not (fault and wanted.skip_faults):
                                if fault:
                                    faults[len(rows)], cells = fault, cells[:1]
                                rows.append(cells)
                                numbers.append(row + count)
                        count += 1
                        if start + records.bytes >= stop:
                            break
                except csv.Error as error:
                    offset = start + records.whole_bytes
                    raise self._unreadable(offset, row + count, error) from None
        batch = Batch(self._frame(rows, wanted.columns), np.array(numbers, dtype=np.int64), faults)
        return batch, records.bytes, count

    def _fault(self, cells: Sequence[str]) -> str | None:
        width = len(self.columns)
        if "\0" in "".join(cells):
            at = min(next(at for at, cell in enumerate(cells) if "\0" in cell), width - 1)
            return f"column {quote(self.columns[at])} has a NUL byte, so the row is damaged."
        if len(cells) in self._dialect.widths and not "".join(cells[width:]).strip():
            return None
        has = f"the row has {counted(len(cells), 'cell')} where the header has {width}"
        if len(cells) < width:
            return f"{has}: it ends before column {quote(self.columns[len(cells)])}."
        return (
            f"{has}: it does not end with column {quote(self.columns[-1])}. "
            "A cell that holds the delimiter needs quotes."
        )

    def _unreadable(self, start: int, row: int, error: csv.Error) -> DataError:
        with self._path.open("rb") as file:
            file.seek(start)
            text = file.read(2 * MAX_CELL).decode(errors="ignore")
        index = dialect.broken_cell(text, self._dialect.delimiter)
        place = self.place(row, self.columns[min(index, len(self.columns) - 1)])
        if "field limit" in str(error):
            return LimitError(
                f"{place}: the cell is longer than {MAX_CELL:,} characters, or a quote opens "
                "and never closes."
            )
        return DataError(
            f"{place}: a quote opens and does not close where the cell ends. "
            "Close it, and double any quote inside the cell."
        )

    def _frame(self, rows: Sequence[Sequence[str]], columns: Sequence[str]) -> pl.DataFrame:
        position = {name: index for index, name in enumerate(self.columns)}

        def column(name: str) -> pl.Series:
            at = position[name]
            cells = [(row[at] or None) if at < len(row) else None for row in rows]
            return pl.Series(name, cells, pl.String)

        return pl.DataFrame(unguard_all([column(name) for name in columns]))


def _widen(types: Types, text: pl.DataFrame, scoring: bool) -> None:
    """Make each type hold its column's cells, or drop it. A number would lose leading zeros."""
    for column in text:
        if column.name not in types:
            continue
        wider = (pl.Float64,) if types[column.name] == pl.Float64 else (pl.Int64, pl.Float64)
        nulls = column.null_count()
        fits = (dtype for dtype in wider if column.cast(dtype, strict=False).null_count() == nulls)
        fitting = next(fits, None)
        if fitting is None or (not scoring and column.str.contains(PADDED).any()):
            del types[column.name]
        else:
            types[column.name] = fitting


def _may_have_empty_row(frame: pl.DataFrame) -> bool:
    empty = None
    for column in sorted(frame, key=lambda c: (c.dtype == pl.String, c.null_count())):
        blank = column.is_null()
        if column.dtype == pl.String:
            blank |= column.str.strip_chars() == ""
        empty = blank if empty is None else empty & blank
        if not empty.any():
            return False
    return True
