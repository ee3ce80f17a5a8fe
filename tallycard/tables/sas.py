"""SAS data sets and transport files, through ReadStat."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tallycard.errors import DataError
from tallycard.tables.columns import from_cells
from tallycard.tables.options import Kind, ReadOptions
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
        super().__init__(name, list(self._read(metadataonly=True)), options)
        self.notes = ["SAS"]

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        start, size = 0, max(_BATCH_CELLS // len(wanted.columns), 1000)
        while True:
            cells = self._read(usecols=list(wanted.columns), row_offset=start, row_limit=size)
            frame = pl.DataFrame([_column(name, list(cells[name])) for name in wanted.columns])
            if frame.height:
                yield Batch(frame, np.arange(start + 1, start + 1 + frame.height))
            if frame.height < size:
                return
            start += size

    def _read(self, **how: object) -> dict[str, Any]:
        try:
            cells: dict[str, Any] = self._reader(
                str(self._path), output_format="dict", encoding=self.options.encoding, **how
            )[0]
        except self._errors as error:
            raise DataError(f"{self.name} cannot be read as a SAS file: {error}.") from None
        return cells


def _column(name: str, cells: list[object]) -> pl.Series:
    plain = [cell if cell is None or isinstance(cell, float | str) else str(cell) for cell in cells]
    column = from_cells(name, plain)
    return column.fill_nan(None) if column.dtype == pl.Float64 else column
