"""Open a table: tell its kind from its first bytes, check that against its name, and unpack it."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePath
from typing import BinaryIO

from tallycard.errors import DataError, LimitError
from tallycard.parsing.text import fold
from tallycard.system import scratch_folder
from tallycard.tables import archives, database, excel, folders, frames
from tallycard.tables.arff import ArffTable, is_arff
from tallycard.tables.delimited import DelimitedTable
from tallycard.tables.encoding import to_utf8
from tallycard.tables.options import Expected, Kind, ReadOptions
from tallycard.tables.records import JsonTable
from tallycard.tables.sas import SasTable
from tallycard.tables.table import Table

STANDARD_INPUT = Path("-")
SUFFIXES: dict[str, Kind] = {
    **dict.fromkeys([".csv", ".tsv", ".tab", ".psv"], "csv"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".arrow", ".arrows", ".ipc", ".feather"], "arrow"),
    **dict.fromkeys([".ndjson", ".jsonl"], "ndjson"),
    **dict.fromkeys([".xlsx", ".xlsm"], "xlsx"),
    ".json": "json",
    ".xls": "xls",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xpt",
    ".arff": "arff",
}
_SIGNATURES: list[tuple[int, bytes, Kind]] = [
    (0, b"PAR1\x15", "parquet"),
    (0, b"ARROW1\0", "arrow"),
    (0, b"\xff\xff\xff\xff", "arrow"),
    (0, b"\xd0\xcf\x11\xe0", "xls"),
    (12, b"\xc2\xea\x81\x60", "sas7bdat"),
    (0, b"HEADER RECORD*******LIB", "xpt"),
    (0, b"SQLite format 3\0", "sqlite"),
]
_KIND_NAMES: dict[Kind, str] = {
    "csv": "delimited text",
    "parquet": "Parquet",
    "arrow": "Arrow IPC",
    "ndjson": "JSON",
    "json": "JSON",
    "xlsx": "an xlsx workbook",
    "xls": "an xls workbook",
    "sas7bdat": "a SAS data set",
    "xpt": "a SAS transport file",
    "sqlite": "a SQLite database",
    "arff": "ARFF",
}
_MAX_ARCHIVE_DEPTH = 2


@contextmanager
def open_table(
    path: Path | Table | None,
    options: ReadOptions,
    expected: Expected,
    *,
    name: str | None = None,
    kind: Kind | None = None,
) -> Iterator[Table]:
    """A file, a folder, standard input (`-`), or with no path a query.

    `name` stands for the file in messages, and `kind` is what it claims to be. Both come from
    the path unless they are given. A table that is already open, as a frame is, is given back.
    """
    if isinstance(path, Table):
        if options.rename:
            raise DataError(f"{path.name} is not a file. Rename its columns before you pass it.")
        yield path
        return
    with ExitStack() as stack:
        if path is None:
            if options.query is None:
                raise DataError("Name a data file, or give a query with --query.")
            table = database.open_query(options, stack)
        else:
            name = name or ("standard input" if path == STANDARD_INPUT else str(path))
            sought = expected._replace(columns=(*expected.columns, *(options.rename or ())))
            opener = _Opener(name, options, sought, stack)
            try:
                table = opener.open(path, kind or _claimed(path.name))
            except FileNotFoundError:
                raise DataError(f"{name} does not exist.") from None
            except OSError as error:
                raise DataError(f"{name} cannot be read: {error.strerror}.") from None
        stack.callback(table.close)
        is_grid = isinstance(table, DelimitedTable | excel.SheetTable)
        if (options.no_header or options.columns) and not is_grid:
            raise DataError(f"{table.name} names its own columns. Change a name with --rename.")
        table.rename(options.rename or {})
        if expected.complete:
            table.needed = expected.columns
        yield table


def can_be_read_twice(path: Path | Table | None) -> bool:
    """Whether this is a file, a folder or a frame, and not a pipe or a query."""
    if not isinstance(path, Path):
        return path is not None
    return path != STANDARD_INPUT and (path.is_file() or path.is_dir() or not path.exists())


def _describe(kind: Kind) -> str:
    """A workbook with a password starts with the same bytes as an xls file."""
    return _KIND_NAMES[kind] + (", or one with a password" if kind == "xls" else "")


def _claimed(name: str) -> Kind | None:
    bare = name.lower().removesuffix(".gz").removesuffix(".zip")
    return SUFFIXES.get(PurePath(bare).suffix)


class _Opener:
    def __init__(
        self, name: str, options: ReadOptions, expected: Expected, stack: ExitStack
    ) -> None:
        self.name, self.options, self.expected, self.stack = name, options, expected, stack

    def open(self, path: Path, claimed: Kind | None) -> Table:
        if path == STANDARD_INPUT:
            path = self._spooled(sys.stdin.buffer)
        elif path.is_dir():
            return folders.open_folder(path, self.name, self.options)
        elif not path.is_file():
            with path.open("rb") as pipe:
                path = self._spooled(pipe)
        wrappings: list[str] = []
        while (head := _head(path)).startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
            if len(wrappings) == _MAX_ARCHIVE_DEPTH:
                raise LimitError(f"{self.name} holds archives within archives. Unpack it first.")
            inner = self._scratch() / "unpacked"
            if head.startswith(b"\x1f\x8b"):
                archives.gunzip(path, self.name, inner)
                wrappings.append("in gzip")
            elif member := archives.unzip(path, self.name, inner):
                claimed = _claimed(member) or claimed
                wrappings.append("in zip")
            else:
                return self._open_as("xlsx", path, claimed)
            path = inner
        if not head:
            raise DataError(f"{self.name} is empty.")
        kind = next((k for at, mark, k in _SIGNATURES if head.startswith(mark, at)), None)
        table = self._open_as(kind, path, claimed) if kind else self._open_text(path, claimed)
        table.notes += wrappings
        return table

    def _open_as(self, kind: Kind, path: Path, claimed: Kind | None) -> Table:
        self._check_kind(kind, claimed)
        name, options = self.name, self.options
        if kind == "parquet":
            return frames.open_parquet(path, name, options)
        if kind == "arrow":
            return frames.open_arrow(path, name, options)
        if kind == "sqlite":
            return database.open_sqlite(path, options, self.stack)
        if kind in ("sas7bdat", "xpt"):
            return SasTable(path, name, kind, options)
        if kind == "xlsx":
            sheets = excel.xlsx_sheets(path, name, self.stack)
        else:
            sheets = excel.xls_sheets(path, name)
        return excel.SheetTable(sheets, name, options, self.expected.columns)

    def _open_text(self, path: Path, claimed: Kind | None) -> Table:
        if claimed not in (None, "csv", "json", "ndjson", "arff") and b"\0" in _head(path):
            raise DataError(f"{self.name} is damaged, or is not {_describe(claimed)}.")
        given = self.options.encoding
        path, encoding = to_utf8(path, self.name, self._scratch(), given, self.expected)
        start = b"".join(_head(path).removeprefix(b"\xef\xbb\xbf").split()).lower()
        if start.startswith((b"<!doctype", b"<html", b"<?xml", b"<table", b"%pdf-")):
            raise DataError(f"{self.name} is HTML, XML or PDF, not a table. Save it as CSV.")
        is_json = start.startswith((b'{"', b"[{", b"{}", b"[]")) or (
            claimed in ("json", "ndjson") and start.startswith((b"{", b"["))
        )
        kind: Kind = "json" if is_json else "arff" if is_arff(path) else "csv"
        if start:
            self._check_kind(kind, claimed)
        table: Table
        if kind == "arff":
            table = ArffTable(path, self.name, self.options)
        elif is_json:
            keys = set(map(fold, self.expected.columns)) if self.expected.complete else None
            table = JsonTable(path, self.name, self.options, keys)
        else:
            table = DelimitedTable(path, self.name, self.options, self.expected.columns)
        table.notes.insert(1, encoding)
        return table

    def _check_kind(self, kind: Kind, claimed: Kind | None) -> None:
        if claimed and claimed != kind and {claimed, kind} != {"json", "ndjson"}:
            raise DataError(
                f"{self.name} is given as {_KIND_NAMES[claimed]}, but it holds "
                f"{_describe(kind)}. Correct its name or type."
            )
        if self.options.query is not None and kind != "sqlite":
            raise DataError(f"{self.name} is not a database, so --query does not apply to it.")

    def _scratch(self) -> Path:
        return Path(self.stack.enter_context(scratch_folder()))

    def _spooled(self, stream: BinaryIO) -> Path:
        """A copy of a stream, which can be read more than once."""
        path = self._scratch() / "spooled"
        with path.open("wb") as file:
            shutil.copyfileobj(stream, file)
        return path


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1024)
