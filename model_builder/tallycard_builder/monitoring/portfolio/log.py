"""A model's lines of the decision log, as a table of their inputs."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import starmap
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tallycard.arrays import Ints
from tallycard.artifact import decisions
from tallycard.artifact.decisions import InputsLine, LogLine
from tallycard.card import Card
from tallycard.errors import DataError, counted, listing, quote
from tallycard.model import Model
from tallycard.parsing.text import fold
from tallycard.tables.columns import as_id, from_cells, picked
from tallycard.tables.options import ReadOptions
from tallycard.tables.table import Batch, Table, Wanted

#: The columns that come from a line itself, and not from its inputs.
ID, TIME = "_id", "_time"
_LINE_FIELDS = {ID: "answer.id", TIME: "time", "_version": "version", "_source": "source"}
#: A line's number through the whole log, which keeps its months together.
LINE = "_line"
_BATCH_LINES = 2**15
_ABSENT = object()
_SERVER = attrgetter("model", "checksum")
_folded = lru_cache(maxsize=4096)(fold)


class LogTable(Table):
    """The decision log as a table of inputs.

    It holds the lines of every version of the model, since they are all its population.
    """

    def __init__(
        self, path: Path, model: Model, wanted: Collection[str], id: str | None, served_only: bool
    ) -> None:
        self._path, self._model, self._served_only = path, model, served_only
        self._id = id or model.card.id or "id"
        #: How many lines come before each file.
        self._before: dict[Path, int] = {}
        self._versions: Counter[int] = Counter()
        self._others: Counter[str] = Counter()
        #: By line: a field that a card needs and the line lacks.
        self._lacking: dict[int, str] = {}
        #: The place and the cause, for each line that cannot be read.
        self.damaged: list[str] = []
        super().__init__(str(path), [*self._keys(wanted), *_LINE_FIELDS, LINE], ReadOptions())

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        for numbers, entries in self._lines():
            columns = [self._column(name, numbers, entries) for name in wanted.columns]
            yield Batch(pl.DataFrame(columns), numbers)

    def for_card(self, card: Card, carry: Sequence[str]) -> Iterator[tuple[Batch, object]]:
        """The lines that have the card's fields, and the month to score them as of. Those of a
        behavioural card have a row for each month."""
        monthly = [self.require(card.panel.period)] if card.panel else []
        monthly += [self.require(field.name) for field in card.fields if field.monthly]
        plain = [self.require(field.name) for field in card.fields if not field.monthly]
        others = [name for name in (LINE, *carry) if name not in (*monthly, *plain)]
        for numbers, entries in self._lines():
            if not card.panel:
                yield self._batch(numbers, entries, plain, [], others), None
                continue
            for as_of in dict.fromkeys(entry.as_of for entry in entries):
                rows = [at for at, entry in enumerate(entries) if entry.as_of == as_of]
                lines = [entries[at] for at in rows]
                yield self._batch(numbers[rows], lines, plain, monthly, others), as_of

    def place(self, row: int, column: str | None = None) -> str:
        file, before = [(file, n) for file, n in self._before.items() if n < row][-1]
        return f"{file}, line {row - before}" + (f", field {quote(column)}" if column else "")

    def summary(self) -> list[str]:
        found = ["a decision log"]
        found += [f"{counted(n, 'line')} of version {v}" for v, n in sorted(self._versions.items())]
        if set(self._versions) != {self._model.version}:
            found.append("every line is scored again, whichever version served it")
        for name, count in Counter(self._lacking.values()).items():
            found.append(f"{counted(count, 'line')} passed over for lack of {quote(name)}")
        if self._others:
            passed = counted(self._others.total(), "line")
            found.append(f"{passed} of {listing(sorted(self._others))} passed over")
        return found

    def _text_batches(self) -> Iterator[Batch]:
        return iter(())

    def _keys(self, wanted: Collection[str]) -> list[str]:
        """The inputs' names, from as many lines as it takes to find the wanted ones."""
        keys: set[str] = set()
        spelled: dict[str, str] = {}
        sought = set(map(fold, wanted)) - {*_LINE_FIELDS, LINE}
        for _, entries in self._lines(1):
            for entry in entries:
                for record in (entry.inputs, *(entry.history or ())[:1]):
                    if not record.keys() <= keys:
                        keys |= record.keys()
                        spelled = {fold(key): key for key in record} | spelled
            if sought <= spelled.keys():
                break
        if not self._versions:
            held = f" It has decisions of {listing(sorted(self._others))}." if self._others else ""
            which = f", version {self._model.version}" if self._served_only else ""
            raise DataError(
                f"{self._path} has no decision of {quote(self._model.name)}{which}.{held}"
            )
        return [name for key, name in spelled.items() if key not in (*_LINE_FIELDS, LINE)]

    def _lines(self, size: int = _BATCH_LINES) -> Iterator[tuple[Ints, list[InputsLine]]]:
        """The model's lines, with their numbers. Each pass counts afresh."""
        self._versions, self._others, self.damaged = Counter(), Counter(), []
        numbers: list[int] = []
        entries: list[InputsLine] = []
        passed = 0
        for block in decisions.blocks(self._path, InputsLine):
            self._before.setdefault(block.file, passed)
            kept, lines = self._of_model(block.lines, passed + 1)
            numbers += kept
            entries += lines
            passed += len(block.lines)
            if len(entries) >= size:
                yield self._counted(numbers, entries)
                numbers, entries = [], []
        if entries:
            yield self._counted(numbers, entries)

    def _of_model(self, lines: list[Any], first: int) -> tuple[Sequence[int], list[InputsLine]]:
        """A model that has been copied under another name is known by its checksum."""

        def is_of_model(name: str, checksum: str) -> bool:
            named = name == self._model.name and not self._served_only
            return named or checksum == self._model.checksum

        if set(map(type, lines)) == {LogLine} and all(
            starmap(is_of_model, set(map(_SERVER, lines)))
        ):
            return range(first, first + len(lines)), lines
        numbers = []
        for number, line in enumerate(lines, first):
            if isinstance(line, str):
                self.damaged.append(f"{self.place(number)}: {line}.")
            elif line and is_of_model(*_SERVER(line)):
                numbers.append(number)
            elif line:
                self._others[f"{line.model}/{line.version}"] += 1
        return numbers, [lines[number - first] for number in numbers]

    def _counted(
        self, numbers: list[int], entries: list[InputsLine]
    ) -> tuple[Ints, list[InputsLine]]:
        self._versions.update(map(attrgetter("version"), entries))
        return np.array(numbers), entries

    def _batch(
        self,
        numbers: Ints,
        entries: list[InputsLine],
        plain: list[str],
        monthly: list[str],
        others: list[str],
    ) -> Batch:
        inputs = [entry.inputs for entry in entries]
        lacking: dict[int, str] = {}
        columns = [from_cells(name, _cells(inputs, name, lacking)) for name in plain]
        columns += [self._column(name, numbers, entries) for name in others]
        owners = np.arange(len(entries))
        if monthly:
            lacking |= {at: "history" for at, entry in enumerate(entries) if not entry.history}
            owners = np.repeat(owners, [len(entry.history or ()) for entry in entries])
            months = [month for entry in entries for month in entry.history or ()]
            absent: dict[int, str] = {}
            columns = [picked(column, owners) for column in columns]
            columns += [from_cells(n, _cells(months, n, absent)) for n in dict.fromkeys(monthly)]
            lacking |= {int(owners[at]): name for at, name in absent.items()}
        if lacking:
            self._lacking |= {int(numbers[at]): name for at, name in lacking.items()}
            kept = np.flatnonzero(~np.isin(owners, list(lacking)))
            columns, owners = [picked(column, kept) for column in columns], owners[kept]
        return Batch(pl.DataFrame(columns), numbers[owners])

    def _column(self, name: str, numbers: Ints, entries: list[InputsLine]) -> pl.Series:
        if name == LINE:
            return pl.Series(name, numbers)
        if name not in _LINE_FIELDS:
            return from_cells(name, _cells([entry.inputs for entry in entries], name, {}))
        cells = list(map(attrgetter(_LINE_FIELDS[name]), entries))
        if name == TIME:
            return pl.Series(name, cells, pl.String).str.head(len("2000-01-01"))
        if name == ID and None in cells:
            sent = _cells([entry.inputs for entry in entries], self._id, {})
            cells = [other if id is None else id for id, other in zip(cells, sent, strict=True)]
        return as_id(from_cells(name, cells))


def _cells(records: Sequence[Mapping[str, Any]], name: str, lacking: dict[int, str]) -> list[Any]:
    """A key's value in each record, however it is spelled. Adds to `lacking` those without it."""
    try:
        return list(map(itemgetter(name), records))
    except KeyError:
        cells, key = [record.get(name, _ABSENT) for record in records], fold(name)
    for at, record in enumerate(records):
        if cells[at] is _ABSENT:
            found = [value for spelled, value in record.items() if _folded(spelled) == key]
            cells[at] = found[0] if found else None
            if not found:
                lacking.setdefault(at, name)
    return cells
