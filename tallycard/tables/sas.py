"""SAS data sets and transport files, through ReadStat."""

import io
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tallycard.errors import DataError, listing
from tallycard.tables.columns import from_cells
from tallycard.tables.options import Kind, ReadOptions
from tallycard.tables.sas_formats import printer
from tallycard.tables.table import Batch, Table, Wanted

_BATCH_CELLS = 4_000_000
_XPORT_RECORD = 80


class SasTable(Table):
    """A `.sas7bdat` or `.xpt` file. Reading it needs the `sas` extra."""

    def __init__(self, path: Path, name: str, kind: Kind, options: ReadOptions) -> None:
        try:
            import pyreadstat
        except ImportError:
            raise DataError(
                f'{name} is a SAS file. Reading it needs the `sas` extra: pip install ".[sas]".'
            ) from None
        # A transport file does not state its number of rows, but it is made of whole records.
        if kind == "xpt" and path.stat().st_size % _XPORT_RECORD:
            raise DataError(f"{name} is cut off: it does not end with a whole SAS record.")
        self._reader: Any = pyreadstat.read_xport if kind == "xpt" else pyreadstat.read_sas7bdat
        self._errors = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError)
        self._path, self.name, self.options = path, name, options
        cells, described = self._read(metadataonly=True)
        super().__init__(name, list(cells), options)
        self._formats: dict[str, str | None] = described.original_variable_types
        self._widths: dict[str, int] = described.variable_storage_width
        self._numeric = {n for n, t in described.readstat_variable_types.items() if t != "string"}
        self._is_transport = kind == "xpt"
        #: The letters of the special missing values that have been met, by column.
        self._special: defaultdict[str, set[str]] = defaultdict(set)
        self._left_as_numbers: set[str] = set()
        self.notes = ["SAS"]

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        start, size = 0, max(_BATCH_CELLS // len(self.columns), 1000)
        given = dict(zip(self.columns, self.given_names, strict=True))
        names = [given[name] for name in wanted.columns]
        tagged = {} if self._is_transport else {"user_missing": True}
        while True:
            cells, _ = self._read(usecols=names, row_offset=start, row_limit=size, **tagged)
            frame = pl.DataFrame(
                [self._column(n, given[n], list(cells[given[n]]), wanted) for n in wanted.columns]
            )
            if self._is_transport:
                self._note_transport_letters(names, start, frame.height)
            if frame.height:
                yield Batch(frame, np.arange(start + 1, start + 1 + frame.height))
            if frame.height < size:
                return
            start += size

    def summary(self) -> list[str]:
        lines = super().summary()
        if self._left_as_numbers:
            lines.append(
                f"WARNING: the card needs numbers in {listing(sorted(self._left_as_numbers))}, so "
                "these dates or times are read as SAS counts them, in days or seconds"
            )
        if special := {name: letters for name, letters in self._special.items() if letters}:
            letters = ", ".join(f".{letter}" for letter in sorted(set().union(*special.values())))
            lines.append(
                f"WARNING: the special missing values {letters} in {listing(special)} are all "
                "read as missing. To keep them apart, recode them as numbers, and name those "
                "with --special"
            )
        return lines

    def _column(self, name: str, given: str, cells: list[Any], wanted: Wanted) -> pl.Series:
        if given not in self._numeric:
            return from_cells(name, cells)
        self._special[given].update(cell for cell in cells if isinstance(cell, str))
        plain = [None if isinstance(cell, str) else cell for cell in cells]
        numbers = pl.Series(name, plain, pl.Float64).fill_nan(None)
        write = printer(self._formats.get(given))
        if write is None:
            return numbers
        if wanted.scoring and name in wanted.numeric:
            self._left_as_numbers.add(name)
            return numbers
        texts = {number: _printed(write, number) for number in numbers.drop_nulls().unique()}
        return pl.Series(name, [texts.get(number) for number in numbers], pl.String)

    def _note_transport_letters(self, names: list[str], start: int, rows: int) -> None:
        """ReadStat does not give them here. In the file, one is its letter followed by zeros."""
        length = sum(self._widths.values())
        with self._path.open("rb") as file:
            records = iter(lambda: file.read(_XPORT_RECORD), b"")
            next((r for r in records if r.startswith(b"HEADER RECORD*******OBS")), None)
            file.seek(start * length, io.SEEK_CUR)
            content = file.read(rows * length)
        table = np.frombuffer(content, np.uint8, len(content) // length * length).reshape(
            -1, length
        )
        ends = dict(zip(self._widths, accumulate(self._widths.values()), strict=True))
        for name in self._numeric.intersection(names):
            values = table[:, ends[name] - self._widths[name] : ends[name]]
            firsts = np.unique(values[~values[:, 1:].any(axis=1), 0]).tobytes()
            self._special[name].update(re.findall("[A-Z_]", firsts.decode("latin-1")))

    def _read(self, **how: object) -> tuple[dict[str, Any], Any]:
        try:
            cells, described = self._reader(
                str(self._path),
                output_format="dict",
                encoding=self.options.encoding,
                disable_datetime_conversion=True,
                **how,
            )
        except self._errors as error:
            raise DataError(f"{self.name} cannot be read as a SAS file: {error}.") from None
        return cells, described


def _printed(write: Callable[[float], str], number: float) -> str:
    try:
        return write(number)
    except OverflowError:
        return f"{number:g} in a SAS date format"
