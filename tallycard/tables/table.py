"""An open table of any format, read in batches or whole."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from tallycard.arrays import Ints
from tallycard.errors import AbsentColumnsError, DataError, LimitError, listing, nearest, quote
from tallycard.parsing.numbers import Mark
from tallycard.parsing.text import fold, loose_name
from tallycard.tables import marks
from tallycard.tables.columns import concat
from tallycard.tables.options import MAX_COLUMNS, ReadOptions

#: In scoring, the decimal mark is sought in this many of the first columns, and in the card's.
_MARK_COLUMNS = 200


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a table, with their row numbers and the errors of unreadable rows."""

    frame: pl.DataFrame
    #: Each row's number in the file, as its owner would count it.
    rows: Ints
    #: Why a row cannot be read, by its position in the batch.
    faults: Mapping[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Wanted:
    """The columns to read, as the table spells them."""

    columns: Sequence[str]
    #: Those that the reader may give as numbers. Of a text file, the rest stay text.
    numeric: Collection[str] = ()
    #: Set for scoring, where a card says what each column holds. Unset for building, where
    #: `007` makes a column text and a JSON row may leave a key out.
    scoring: bool = False
    #: The one that identifies a row, where rows are scored.
    id: str | None = None
    #: Leave out the rows that cannot be read, where the reader would have to pad them.
    skip_faults: bool = False


class Table(ABC):
    """An open source of rows. A subclass for each format implements `batches`.

    Columns are found whatever their case and spacing. `name` stands for the source in messages.
    """

    #: Whether `1.234` needs evidence before its dot is taken for a decimal point.
    dot_ambiguity: marks.DotAmbiguity = "never"
    #: The columns that a card reads, where no other is wanted.
    needed: Collection[str] | None = None

    def __init__(self, name: str, columns: Sequence[str], options: ReadOptions) -> None:
        if len(columns) > MAX_COLUMNS:
            raise LimitError(f"{name} has {len(columns):,} columns. The limit is {MAX_COLUMNS:,}.")
        self.name = name
        #: The names as the source has them, in the same order as `columns`.
        self.given_names = list(columns)
        self.columns = [usable_name(column) for column in columns]
        self.options = options
        #: How the table was read and what was passed over, as short phrases.
        self.notes: list[str] = []
        self.blank_rows = 0
        #: Columns with values but no header, which are named after their position.
        self.unnamed: set[str] = set()
        self._by_key = distinct_columns(name, self.columns)
        self._matches: list[str] = []
        self._decimal = options.decimal

    @abstractmethod
    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        """Every row, in order."""

    def find(self, name: str) -> str | None:
        """The table's spelling of a column."""
        return self._by_key.get(fold(name))

    def match(self, names: Collection[str]) -> None:
        """Let `find` take `Credit Score` for `credit_score`, where the table lacks that name and
        only one column and one of `names` differ so."""
        absent = [name for name in names if self.find(name) is None]
        if not absent:
            return
        taken = set(map(self.find, names))
        spare = defaultdict(list)
        for column in self.columns:
            if column not in taken:
                spare[loose_name(column)].append(column)
        wanted = Counter(map(loose_name, set(map(fold, absent))))
        for name in absent:
            if len(found := spare[loose_name(name)]) == wanted[loose_name(name)] == 1:
                self._by_key[fold(name)] = found[0]
                self._matches.append(f"column {quote(found[0])} taken for {quote(name)}")

    def rename(self, names: Mapping[str, str]) -> None:
        """Give columns new names, before any row is read."""
        new = {self.require(old, " to rename"): usable_name(name) for old, name in names.items()}
        self.columns = [new.get(column, column) for column in self.columns]
        self.unnamed -= new.keys()
        self._by_key = distinct_columns(f"{self.name}, as renamed", self.columns)

    def require(self, name: str, role: str = "") -> str:
        """The table's spelling of a column, or `AbsentColumnsError` with `role` in its message."""
        if (found := self.find(name)) is None:
            hint = nearest(name, self.columns) or f" Its columns are {listing(self.columns, 12)}."
            raise AbsentColumnsError(
                f"{self.name} has no column {quote(name)}{role}.{hint}", [name]
            )
        return found

    def place(self, row: int, column: str | None = None) -> str:
        return f"{self.name}, row {row}" + (f", column {quote(column)}" if column else "")

    def read(self, columns: Sequence[str], text: Collection[str] = ()) -> Batch:
        """All rows at once, refusing at the first that cannot be read."""
        parts = self._valid_batches(Wanted(columns, set(columns) - set(text)))
        if not any(len(part.rows) for part in parts):
            raise DataError(f"{self.name} has no rows.")
        return as_one(parts)

    def decimal(self, numeric: Collection[str]) -> Mark | None:
        """The file's decimal mark, or None if no cell of these columns depends on it."""
        if self._decimal is None:
            self._decimal = self._mark_votes.mark(numeric)
        if self._decimal is None and (cell := self._mark_votes.ambiguous_cell(numeric)):
            raise DataError(
                f"{self.place(cell.row, cell.column)}: {quote(cell.text)} is ambiguous, and "
                "nothing else in the file shows whether decimals follow a point or a comma. "
                'Say which with --decimal "." or --decimal "," (the option `decimal`).'
            )
        return self._decimal

    def close(self) -> None:
        """Let go of the file, which the search for the decimal mark may have left part read."""
        vars(self).pop("_mark_votes", None)

    def summary(self) -> list[str]:
        return [
            *self.notes,
            *self._matches,
            *(["decimal commas"] if self._decimal == "," else []),
            *([f"blank rows passed over: {self.blank_rows:,}"] if self.blank_rows else []),
        ]

    def _valid_batches(self, wanted: Wanted) -> list[Batch]:
        parts = []
        for batch in self.batches(wanted):
            if batch.faults:
                position, fault = next(iter(batch.faults.items()))
                raise DataError(f"{self.place(batch.rows[position])}: {fault}")
            parts.append(batch)
        return parts

    def _text_batches(self) -> Iterator[Batch]:
        """The rows that may show which decimal mark the file uses."""
        return self.batches(Wanted(self._mark_columns(), skip_faults=True))

    def _mark_columns(self) -> list[str]:
        """The columns that may show the decimal mark. Each costs time, however few its cells."""
        if self.needed is None:
            return self.columns
        needed = set(map(self.find, self.needed))
        later = self.columns[_MARK_COLUMNS:]
        return [*self.columns[:_MARK_COLUMNS], *(name for name in later if name in needed)]

    @cached_property
    def _mark_votes(self) -> marks.MarkVotes:
        batches = ((batch.frame, batch.rows) for batch in self._text_batches())
        return marks.MarkVotes(batches, self.dot_ambiguity)


def as_one(parts: Sequence[Batch]) -> Batch:
    """Concatenate batches."""
    names, faults, before = parts[0].frame.columns, {}, 0
    for part in parts:
        faults.update({before + at: fault for at, fault in part.faults.items()})
        before += len(part.rows)
    frame = pl.DataFrame([concat([part.frame.get_column(n) for part in parts]) for n in names])
    return Batch(frame, np.concatenate([part.rows for part in parts]), faults)


def usable_name(name: str) -> str:
    """polars takes a name such as `^a$` for a pattern. A trailing space stops that, and makes no
    difference where names are matched."""
    return f"{name} " if name == "*" or (name.startswith("^") and name.endswith("$")) else name


def distinct_columns(table: str, columns: Sequence[str]) -> dict[str, str]:
    """Map folded names to columns. Raises `DataError` if two columns have the same name."""
    position: dict[str, int] = {}
    for index, column in enumerate(columns):
        if (first := position.setdefault(fold(column), index)) != index:
            raise DataError(
                f"{table}: columns {first + 1} and {index + 1} are both named {quote(column)}. "
                "Give each its own name."
            )
    return {key: columns[index] for key, index in position.items()}
