"""Weka's ARFF files, in which OpenML publishes its data sets. Rows may be dense or sparse."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.errors import DataError, LimitError, counted, quote
from tallycard.parsing.numbers import Mark
from tallycard.tables.options import MAX_COLUMNS, ReadOptions
from tallycard.tables.table import Batch, Table, Wanted

_BATCH_CELLS = 1_000_000
_MAX_LINE = 2**25
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]++)\s*(\S.*)", re.IGNORECASE)
_CELL = re.compile(rf"""\s*+({_QUOTED}|[^,'"][^,]*+|)\s*+(?:,|\Z)""")
_SPARSE_CELL = re.compile(rf"""\s*+([0-9]{{1,9}})\s++({_QUOTED}|[^,'"][^,]*+)\s*+(?:,|\Z)""")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}

Cells = list[str | None]


class _Attribute(NamedTuple):
    name: str
    is_nominal: bool
    #: What a sparse row means by leaving it out: 0, or the first category.
    default: str | None


def is_arff(path: Path) -> bool:
    with path.open(encoding="utf-8-sig") as file:
        lines = (line.strip() for line in iter(lambda: file.readline(4096), ""))
        first = next((line for line in lines if line and line[0] != "%"), "")
    return re.match(r"@relation\s", first, re.IGNORECASE) is not None


class ArffTable(Table):
    """A UTF-8 ARFF file. A row's number is that of its line."""

    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        self._path, self.name = path, name
        self._attributes: list[_Attribute] = []
        for number, line in islice(self._lines(0), 1, MAX_COLUMNS + 3):
            if line.lower().startswith("@data"):
                self._data_line = number
                break
            self._attributes.append(self._attribute(number, line))
        super().__init__(name, [attribute.name for attribute in self._attributes], options)
        if not (self._attributes and hasattr(self, "_data_line")):
            raise DataError(f"{name} is ARFF with no @attribute or no @data line.")
        self.notes = ["ARFF"]

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        lines, width = self._lines(self._data_line), len(self.columns)
        position = {name: at for at, name in enumerate(self.columns)}
        while part := list(islice(lines, _BATCH_CELLS // width)):
            read = [self._row(line) for _, line in part]
            faults = {at: row for at, row in enumerate(read) if isinstance(row, str)}
            columns = []
            for name in wanted.columns:
                at = position[name]
                cells = [None if isinstance(row, str) else row[at] for row in read]
                is_coded = self._attributes[at].is_nominal and not wanted.scoring
                columns.append(pl.Series(name, cells, pl.Categorical if is_coded else pl.String))
            yield Batch(pl.DataFrame(columns), np.array([n for n, _ in part]), faults)

    def decimal(self, numeric: object) -> Mark:
        return "."

    def _lines(self, after: int) -> Iterator[tuple[int, str]]:
        with self._path.open(encoding="utf-8-sig") as file:
            for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), 1):
                if len(line) >= _MAX_LINE:
                    raise LimitError(f"{self.place(number)} is over {_MAX_LINE:,} characters long.")
                if number > after and (text := line.strip().strip("\x1a")) and text[0] != "%":
                    yield number, text

    def _attribute(self, number: int, line: str) -> _Attribute:
        found = _ATTRIBUTE.fullmatch(line)
        if found is None or found[2].lower().startswith("relational"):
            raise DataError(f"{self.place(number)}: {quote(line)} is not a plain @attribute.")
        name, kind = _value(found[1]) or "?", found[2]
        if kind.startswith("{"):
            first = _CELL.match(kind[1:].rpartition("}")[0])
            return _Attribute(name, True, first and _value(first[1]))
        is_number = kind.lower().startswith(("numeric", "real", "integer"))
        return _Attribute(name, False, "0" if is_number else None)

    def _row(self, line: str) -> Cells | str:
        """A row's cells, or what is wrong with it."""
        is_sparse = line.startswith("{") and line.endswith("}")
        pattern, text = (_SPARSE_CELL, line[1:-1].strip()) if is_sparse else (_CELL, line)
        cells: Cells = [attribute.default for attribute in self._attributes] if is_sparse else []
        at = 0
        while at < len(text):
            found = pattern.match(text, at)
            if found is None or (is_sparse and int(found[1]) >= len(cells)):
                return f"the row cannot be read from {quote(text[at:])} on."
            if is_sparse:
                cells[int(found[1])] = _value(found[2])
            else:
                cells.append(_value(found[1]))
            at = found.end()
        if len(cells) != len(self.columns):
            return f"the row has {counted(len(cells), 'value')} for {len(self.columns)} attributes."
        return cells


def _value(text: str) -> str | None:
    text = text.strip()
    if text.startswith(("'", '"')):
        return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), text[1:-1])
    return None if text in ("?", "") else text
