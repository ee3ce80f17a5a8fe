"""Which decimal mark a file uses, judged from all of its numbers."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple, TypeAlias

import polars as pl

from tallycard.arrays import Ints
from tallycard.parsing.numbers import Mark, readings

#: When `1.234` is a question. `mixed`: if its column also has numbers with no dot.
Doubt: TypeAlias = Literal["never", "mixed", "always"]

_SAMPLE = 50
_EITHER_WAY = r"^[^0-9.,]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9.,]*$"


class Cell(NamedTuple):
    row: int
    column: str
    text: str


class MarkVotes:
    """Reads no further into the file than it must."""

    def __init__(self, batches: Iterator[tuple[pl.DataFrame, Ints]], doubt: Doubt) -> None:
        self._batches = batches
        self._doubt = doubt
        self._votes: defaultdict[str, Counter[Mark]] = defaultdict(Counter)
        self._questions: dict[tuple[str, str], Cell] = {}
        self._undotted: set[str] = set()

    def mark(self, numeric: Collection[str]) -> Mark | None:
        """The mark that these columns show or, failing them, that the others do."""
        while not any(self._votes.values()) and (batch := next(self._batches, None)):
            for column in batch[0].iter_columns():
                if column.dtype == pl.String:
                    self._look_at(column, batch[1])
        for columns in (numeric, list(self._votes)):
            if votes := sum((self._votes[name] for name in columns), Counter[Mark]()):
                return "," if votes[","] > votes["."] else "."
        return None

    def open_question(self, numeric: Collection[str]) -> Cell | None:
        """The first cell in these columns whose value depends on the mark."""
        cells = [
            cell
            for (column, mark), cell in self._questions.items()
            if column in numeric
            and (
                mark == ","
                or self._doubt == "always"
                or (self._doubt == "mixed" and column in self._undotted)
            )
        ]
        return min(cells, default=None)

    def _look_at(self, column: pl.Series, rows: Ints) -> None:
        marked = column.str.contains("[.,]")
        if column.name not in self._undotted and (~marked & column.str.contains("[1-9]")).any():
            self._undotted.add(column.name)
        if not marked.any() or not _mostly_numbers(column):
            return
        either_way = column.str.contains(_EITHER_WAY)
        for text in column.filter(marked & ~either_way).head(_SAMPLE):
            point, comma, _ = readings(text)
            if (point is None) != (comma is None):
                self._votes[column.name]["." if comma is None else ","] += 1
        for mark in ".,":
            found = (either_way & column.str.contains(mark, literal=True)).arg_true()
            if len(found):
                cell = Cell(int(rows[found[0]]), column.name, column[found[0]])
                self._questions.setdefault((column.name, mark), cell)


def _mostly_numbers(column: pl.Series) -> bool:
    sample = column.drop_nulls().head(_SAMPLE)
    return 2 * sum(readings(text)[:2] != (None, None) for text in sample) >= len(sample) > 0
