"""Which decimal mark a file uses, judged from all of its numbers."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple, TypeAlias

import polars as pl

from tallycard.arrays import Ints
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
            for column in batch[0].iter_columns():
                if column.dtype == pl.String:
                    self._count_votes(column, batch[1])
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

    def _count_votes(self, column: pl.Series, rows: Ints) -> None:
        marked = column.str.contains("[.,]")
        if column.name not in self._undotted and (~marked & column.str.contains("[1-9]")).any():
            self._undotted.add(column.name)
        if not marked.any() or not _mostly_numbers(column):
            return
        ambiguous = column.str.contains(_AMBIGUOUS)
        for text in column.filter(marked & ~ambiguous).head(_SAMPLE):
            point, comma, _ = readings(text)
            if (point is None) != (comma is None):
                self._votes[column.name]["." if comma is None else ","] += 1
        for mark in ".,":
            found = (ambiguous & column.str.contains(mark, literal=True)).arg_true()
            if len(found):
                cell = Cell(int(rows[found[0]]), column.name, column[found[0]])
                self._ambiguous.setdefault((column.name, mark), cell)


def _mostly_numbers(column: pl.Series) -> bool:
    sample = column.drop_nulls().head(_SAMPLE)
    return 2 * sum(readings(text)[:2] != (None, None) for text in sample) >= len(sample) > 0
