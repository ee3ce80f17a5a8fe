"""The result of a query on SQLite or PostgreSQL, over a read-only connection.

The address comes from the environment, and nothing of it is ever repeated in a message.
"""

import datetime as dt
import os
import re
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote_from_bytes, unquote

import numpy as np
import polars as pl

from tallycard.errors import DataError, quote
from tallycard.tables.columns import from_cells, in_plain_types
from tallycard.tables.options import ReadOptions
from tallycard.tables.table import Batch, Table, Wanted

DEFAULT_VARIABLE = "TALLYCARD_DATABASE_URL"
_NAME = "the query's result"
_BATCH_ROWS = 50_000


class QueryTable(Table):
    """The query runs once, so its rows can be read once."""

    def __init__(
        self, cursor: Any, kind: str, error: type[Exception], options: ReadOptions
    ) -> None:
        self._cursor, self._error = cursor, error
        with self._reporting():
            cursor.execute((options.query or "").strip().rstrip(";"))
        if cursor.description is None:
            raise DataError("The query gives no table. It must be a SELECT.")
        super().__init__(_NAME, [column[0] for column in cursor.description], options)
        self.notes = [kind]

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        start = 0
        positions = {name: self.columns.index(name) for name in wanted.columns}
        while True:
            with self._reporting():
                rows = self._cursor.fetchmany(_BATCH_ROWS)
            if not rows:
                return
            columns = [
                self._column(n, [r[at] for r in rows], wanted) for n, at in positions.items()
            ]
            yield Batch(pl.DataFrame(columns), np.arange(start + 1, start + 1 + len(rows)))
            start += len(rows)

    def _text_batches(self) -> Iterator[Batch]:
        return iter(())

    def _column(self, name: str, cells: list[object], wanted: Wanted) -> pl.Series:
        printed: tuple[type, ...] = (dt.date, dt.time, uuid.UUID)
        if wanted.scoring and name not in wanted.numeric:
            printed += (dt.timedelta,)  # A card may list intervals as categories.
        plain = [str(cell) if isinstance(cell, printed) else cell for cell in cells]
        return in_plain_types(from_cells(name, plain), self.options.encoding)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except self._error as error:
            raise DataError(f"The query failed: {str(error).splitlines()[0]}.") from None


def open_query(options: ReadOptions, stack: ExitStack) -> Table:
    variable = options.database_env or DEFAULT_VARIABLE
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", variable):
        raise DataError(
            "--database-env takes the name of an environment variable, not an address. "
            f"Put the address in {DEFAULT_VARIABLE}."
        )
    address = os.environ.get(variable, "").strip()
    if address.startswith("sqlite:///"):
        return open_sqlite(Path(address.removeprefix("sqlite:///")), options, stack)
    if found := re.match(r"postgres(ql)?(\+\w+)?://", address):
        return _open_postgres("postgresql://" + address[found.end() :], variable, options, stack)
    raise DataError(
        f"The environment variable {variable} must hold the database's address: "
        "postgresql://user:password@host/database or sqlite:///file."
    )


def open_sqlite(path: Path, options: ReadOptions, stack: ExitStack) -> Table:
    if options.query is None:
        raise DataError(f"{path} is a SQLite database. Choose its rows with --query.")
    try:
        connection = sqlite3.connect(
            read_only_uri(path.absolute()), uri=True, check_same_thread=False
        )
    except sqlite3.Error as error:
        raise DataError(f"The database {quote(str(path))} cannot be opened: {error}.") from None
    stack.enter_context(closing(connection))
    connection.execute("PRAGMA query_only = ON")
    return QueryTable(connection.cursor(), "SQLite", sqlite3.Error, options)


def read_only_uri(path: PurePath) -> str:
    """SQLite refuses a host in a URI, so a Windows share's server goes into the path."""
    rooted = path.as_posix() if path.as_posix().startswith("/") else f"/{path.as_posix()}"
    return f"file://{quote_from_bytes(os.fsencode(rooted), safe='/:')}?mode=ro"


def _open_postgres(address: str, variable: str, options: ReadOptions, stack: ExitStack) -> Table:
    try:
        import psycopg
    except ImportError:
        raise DataError(
            'PostgreSQL needs the `postgres` extra: pip install ".[postgres]".'
        ) from None
    try:
        connection = psycopg.connect(address, connect_timeout=20)
    except (psycopg.Error, UnicodeError) as error:
        raise DataError(
            f"The database in {variable} cannot be reached: {_cause(error, address)}."
        ) from None
    stack.enter_context(closing(connection))
    connection.read_only = True
    # A named cursor stays on the server, so rows arrive a batch at a time.
    cursor = stack.enter_context(connection.cursor(name="tallycard"))
    return QueryTable(cursor, "PostgreSQL", psycopg.Error, options)


def _cause(error: Exception, address: str) -> str:
    """Why a connection failed. A badly escaped password can turn up as any part of the driver's
    message, so only the server's own verdict and known phrases are passed on."""
    text = str(error)
    secret = re.search(r"//[^:/]*:(.+)@|password=([^&]+)", address)
    password = secret[1] or secret[2] if secret else None
    verdict = re.search(r"FATAL:\s+(.+)", text)
    if verdict and not (password and (password in text or unquote(password) in text)):
        return verdict[1]
    phrases = ("password authentication failed", "connection refused", "timeout", "no password")
    known = next((phrase for phrase in phrases if phrase in text.lower()), None)
    return known or "check the address, and percent-encode any @, / or % in the password"
