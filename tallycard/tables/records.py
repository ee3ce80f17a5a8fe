"""NDJSON and JSON arrays: one flat object a row."""

import json
import re
from collections.abc import Iterator, Mapping
from itertools import islice, pairwise
from pathlib import Path
from typing import TextIO

import msgspec
import numpy as np
import polars as pl

from tallycard.errors import DataError, LimitError, quote
from tallycard.parsing.text import fold
from tallycard.tables.columns import from_cells
from tallycard.tables.options import MAX_COLUMNS, MAX_NESTING, ReadOptions
from tallycard.tables.table import Batch, Table, Wanted

_BATCH_ROWS = 20_000
_MAX_ROW = 2**24
_BLOCK = 2**20
_SPACE = re.compile(r"\s*")
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")

Record = dict[str, object]


class JsonTable(Table):
    """Its columns are the keys of all its rows, or of as many as name the expected ones."""

    def __init__(
        self, path: Path, name: str, options: ReadOptions, expected: set[str] | None
    ) -> None:
        self._path, self.name = path, name
        with self._open() as file:
            self._is_array = file.read(_BLOCK).lstrip().startswith("[")
        spelled: dict[str, str] = {}
        keys: set[str] = set()
        first_fault = None
        for count, (row, record) in enumerate(self._records()):
            if isinstance(record, str):
                first_fault = first_fault or f"{self.place(row)}: {record}"
            elif not record.keys() <= keys:
                keys |= record.keys()
                for key in record:
                    spelled.setdefault(fold(key), key)
            enough = expected is not None and count >= _BATCH_ROWS and expected <= spelled.keys()
            if enough or len(spelled) > MAX_COLUMNS:
                break
        if not spelled and expected and not first_fault:
            spelled = {key: key for key in expected}  # An empty array gets an empty answer.
        if not spelled:
            raise DataError(first_fault or f"{name} has no rows.")
        super().__init__(name, list(spelled.values()), options)
        self.notes = ["a JSON array" if self._is_array else "NDJSON"]

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        records = self._records()
        names = list(zip(self.given_names, self.columns, strict=True))
        usual = {given for given, column in names if given == column}
        by_key = {fold(given): column for given, column in names}
        needed = set(wanted.columns) - {wanted.id} if wanted.scoring else set()
        while part := list(islice(records, _BATCH_ROWS)):
            faults: dict[int, str] = {}
            rows: list[Record] = []
            for position, (_, record) in enumerate(part):
                if not isinstance(record, str) and not record.keys() <= usual:
                    record = _respelled(record, by_key)
                if isinstance(record, str):
                    faults[position], record = record, {}
                elif not needed <= record.keys():
                    absent = ", ".join(map(quote, sorted(needed - record.keys())))
                    faults[position] = f"the row lacks {absent}. Write null for a missing value."
                rows.append(record)
            columns = [from_cells(c, [row.get(c) for row in rows]) for c in wanted.columns]
            yield Batch(pl.DataFrame(columns), np.array([row for row, _ in part]), faults)

    def _open(self) -> TextIO:
        return self._path.open(encoding="utf-8-sig")

    def _records(self) -> Iterator[tuple[int, Record | str]]:
        """Each row's number, with its object or with what is wrong with it."""
        with self._open() as file:
            yield from self._array(file) if self._is_array else self._lines(file)

    def _lines(self, file: TextIO) -> Iterator[tuple[int, Record | str]]:
        for row, line in enumerate(iter(lambda: file.readline(_MAX_ROW), ""), 1):
            if len(line) >= _MAX_ROW:
                raise LimitError(f"{self.place(row)} is longer than {_MAX_ROW:,} characters.")
            if (plain := _decode_flat(line)) is not None:
                yield row, plain
            elif text := line.strip().strip("\ufeff\x1a"):
                try:
                    record, end = self._decode(text, 0, row)
                    yield row, record if end == len(text) else "the line goes on after its object."
                except json.JSONDecodeError as error:
                    yield row, f"this is not JSON ({error.msg}, at character {error.colno})."

    def _array(self, file: TextIO) -> Iterator[tuple[int, Record | str]]:
        text, at, row = file.read(_BLOCK).lstrip()[1:], 0, 0
        while True:
            try:
                start = _skip(text, at)
                if row == 0 and text[start : start + 1] == "]":
                    end = start
                    break
                record, end = self._decode(text, start, row + 1)
                end = _skip(text, end)
                if text[end : end + 1] not in (",", "]"):
                    raise json.JSONDecodeError("Expecting ',' or ']'", text, end)
            except json.JSONDecodeError as error:
                # The row may only be cut short by the end of the block.
                if len(text) - at > _MAX_ROW or not (more := file.read(_BLOCK)):
                    raise DataError(
                        f"{self.place(row + 1)}: the JSON array is broken or cut off ({error.msg})."
                    ) from None
                text, at = text[at:] + more, 0
                continue
            row, at = row + 1, end + 1
            yield row, record
            if text[end] == "]":
                break
        if (text[end + 1 :] + file.read(_BLOCK)).strip().strip("\x1a"):
            raise DataError(f"{self.name} goes on after its JSON array ends.")

    def _decode(self, text: str, start: int, row: int) -> tuple[Record | str, int]:
        try:
            value, end = _DECODER.raw_decode(text, start)
            nested = text.count("{", start, end) + text.count("[", start, end) > MAX_NESTING
            if nested and depth(value) > MAX_NESTING:
                raise RecursionError
        except RecursionError:
            raise LimitError(f"{self.place(row)} is nested over {MAX_NESTING} deep.") from None
        except json.JSONDecodeError:
            raise
        except ValueError:
            raise LimitError(f"{self.place(row)} has a number with too many digits.") from None
        if isinstance(value, _DuplicateKey):
            return f"the row has the key {quote(value.key)} twice.", end
        if not isinstance(value, dict):
            return "the row is not a JSON object.", end
        if _SURROGATE.search(text, start, end) and not _is_unicode(value):
            return "the row has an escape that is not a Unicode character.", end
        return value, end


def _respelled(record: Record, columns: Mapping[str, str]) -> Record | str:
    spelled = {columns.get(fold(key), key): value for key, value in record.items()}
    return spelled if len(spelled) == len(record) else "the row has one key in two spellings."


def _decode_flat(line: str) -> Record | None:
    """A flat object. With one colon for each key that was decoded, no key can have come twice."""
    try:
        record = _FLAT.decode(line)
    except (msgspec.DecodeError, UnicodeError):
        return None
    return dict(record) if line.count(":") == len(record) else None


class _DuplicateKey:
    def __init__(self, pairs: list[tuple[str, object]]) -> None:
        keys = sorted(key for key, _ in pairs)
        self.key = next(key for key, after in pairwise(keys) if key == after)


def _object(pairs: list[tuple[str, object]]) -> Record | _DuplicateKey:
    record = dict(pairs)
    return record if len(record) == len(pairs) else _DuplicateKey(pairs)


_DECODER = json.JSONDecoder(object_pairs_hook=_object)
_FLAT = msgspec.json.Decoder(dict[str, str | bool | int | float | None])


def depth(value: object) -> int:
    """How deeply a decoded JSON value is nested."""
    if isinstance(value, dict):
        value = list(value.values())
    return 1 + max(map(depth, value), default=0) if isinstance(value, list) else 0


def _is_unicode(record: Record) -> bool:
    texts = [*record, *(value for value in record.values() if isinstance(value, str))]
    return re.search("[\ud800-\udfff]", "".join(texts)) is None


def _skip(text: str, at: int) -> int:
    found = _SPACE.match(text, at)
    return found.end() if found else at
