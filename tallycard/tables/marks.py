"""Which decimal mark a file uses, judged from all of its numbers."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Ints
from tallycard.parsing.numbers import Mark, readings

#: When `1.234` is ambiguous. `mixed` means only if its column also has numbers with no dot.
DotAmbiguity: TypeAlias = Literal["never", "mixed", "always"]

_SAMPLE = 50
_AMBIGUOUS = r"^[^0-9.,]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9.,]*$"


class Cell(NamedTuple):
    """A cell's text and its place, for an error message."""

    row: int
    column: str
    text: str


class MarkVotes:
    """Infers the decimal mark from the numbers in a file, reading only as far as it must."""

    def __init__(
        self, batches: Iterator[tuple[pl.DataFrame, Ints]], dot_ambiguity: DotAmbiguity
    ) -> None:
        self._batches = batches
        self._dot_ambiguity = dot_ambiguity
        self._votes: defaultdict[str, Counter[Mark]] = defaultdict(Counter)
        self._ambiguous: dict[tuple[str, str], Cell] = {}
        self._undotted: set[str] = set()

    def mark(self, numeric: Collection[str]) -> Mark | None:
        """The mark that these columns show or, failing them, that the others do."""
        while not any(self._votes.values()) and (batch := next(self._batches, None)):
            self._count_votes(*batch)
        for columns in (numeric, list(self._votes)):
            if votes := sum((self._votes[name] for name in columns), Counter[Mark]()):
                return "," if votes[","] > votes["."] else "."
        return None

    def ambiguous_cell(self, numeric: Collection[str]) -> Cell | None:
        """The first cell in these columns whose value depends on the mark."""
        cells = []
        for (column, mark), cell in self._ambiguous.items():
            mixed = self._dot_ambiguity == "mixed" and column in self._undotted
            if column in numeric and (mark == "," or self._dot_ambiguity == "always" or mixed):
                cells.append(cell)
        return min(cells, default=None)

    def _count_votes(self, frame: pl.DataFrame, rows: Ints) -> None:
        """The text columns go end to end, so that a wide table costs polars no more calls."""
        columns = [column for column in frame.get_columns() if column.dtype == pl.String]
        if not columns or not len(rows):
            return
        cells = pl.concat(columns, rechunk=False)

        def by_column(found: pl.Series) -> Bools:
            return found.fill_null(False).to_numpy().reshape(len(columns), len(rows))

        filled, marked = by_column(cells.is_not_null()), by_column(cells.str.contains("[.,]"))
        undotted = (~marked & by_column(cells.str.contains("[1-9]"))).any(axis=1)
        self._undotted.update(columns[at].name for at in np.flatnonzero(undotted))
        if not marked.any():
            return
        ambiguous = by_column(cells.str.contains(_AMBIGUOUS))
        commas = by_column(cells.str.contains(",", literal=True))
        for at in np.flatnonzero(marked.any(axis=1)):
            column = columns[at]
            if not _mostly_numbers(_first(column, filled[at])):
                continue
            for text in _first(column, marked[at] & ~ambiguous[at]):
                point, comma, _ = readings(text)
                if (point is None) != (comma is None):
                    self._votes[column.name]["." if comma is None else ","] += 1
            for mark, has_mark in ((".", ~commas[at]), (",", commas[at])):
                for row in np.flatnonzero(ambiguous[at] & has_mark)[:1].tolist():
                    cell = Cell(int(rows[row]), column.name, column[row])
                    self._ambiguous.setdefault((column.name, mark), cell)


def _first(column: pl.Series, chosen: Bools) -> list[str]:
    return [column[row] for row in np.flatnonzero(chosen)[:_SAMPLE].tolist()]


def _mostly_numbers(sample: list[str]) -> bool:
    return 2 * sum(readings(text)[:2] != (None, None) for text in sample) >= len(sample) > 0
