"""The decision log: one line of JSON for each account that was scored.

A line reaches the operating system before its answer is sent, so a crash of the process loses
nothing. It reaches the disk within a second or, in sync mode, also before its answer.
"""

import asyncio
import datetime as dt
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np
import polars as pl

from tallycard.artifact.decisions import FORMAT, SUFFIX, LoggedAnswer, LogLine
from tallycard.card import Card, Field
from tallycard.model import Model
from tallycard.scoring.answers import REASON_COLUMNS
from tallycard.scoring.counters import unscored_reasons
from tallycard.scoring.result import Result
from tallycard.scoring.tables import ScoredBatch
from tallycard.tables.columns import to_categories, to_numbers
from tallycard_service import logs

_DRAFT = ".part"
_LINES_AT_ONCE = 10_000
_DAY_SECONDS = 86_400
#: Without O_BINARY, Windows would write two bytes for each newline, and sizes would be wrong.
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND | getattr(os, "O_BINARY", 0)
#: A failed log must take this much before it counts as mended, so a nearly full disk does not.
_PROBE_BYTES = 2**16


def line(
    model: Model,
    request_id: str,
    inputs: dict[str, Any],
    history: list[dict[str, Any]] | None,
    as_of: str | int | None,
    answer: Result,
    challenger: int | None = None,
) -> bytes:
    """The line of one account on the score route. `challenger` is given where the account was
    assigned, by its id, either to that version or to the live one."""
    role: Literal["champion", "challenger"] | None = None
    if challenger is not None:
        role = "challenger" if model.version == challenger else "champion"
    head = (FORMAT, dt.datetime.now(dt.UTC), request_id, model.name, model.version, model.checksum)
    tail = (_folder(model.path), *logs.caller.get(), role, challenger)
    logged = LogLine(*head, "online", inputs, answer, history, as_of, *tail)
    return msgspec.json.encode(logged) + b"\n"


@lru_cache(maxsize=256)
def _folder(path: Path) -> str:
    return str(path.absolute()).encode(errors="replace").decode()


def lines(
    model: Model, request_id: str, source: str, batch: ScoredBatch, as_of: str | None = None
) -> Iterator[bytes]:
    """A batch's lines, in blocks. Its frame must have the points."""
    card, scored = model.card, batch.scored.frame
    reasons = (
        pl.concat_list(REASON_COLUMNS).list.drop_nulls().list.eval(pl.struct(code=pl.element()))
    )
    points = pl.DataFrame({n: scored.get_column(f"points_{n}") for n in card.characteristic_names})
    kept = list(LoggedAnswer.__struct_fields__)
    if not unscored_reasons(card):
        kept.remove("not_scored")
    answer = scored.with_columns(reasons=reasons, points=points.to_struct()).select(kept)
    inputs = pl.DataFrame([_as_read(field, batch) for field in card.fields if not field.monthly])
    frame = pl.DataFrame(
        {
            "inputs": inputs.to_struct() if inputs.width else pl.Series([{}] * scored.height),
            "answer": answer.to_struct(),
        }
    )
    if card.panel and batch.periods is not None:
        history = _history(card, batch.periods.alias(card.panel.period), batch)
        frame = frame.with_columns(history=history, as_of=pl.lit(as_of, pl.String))
    now = msgspec.to_builtins(dt.datetime.now(dt.UTC))
    values = (FORMAT, now, request_id, model.name, model.version, model.checksum, source)
    head = dict(zip(LogLine.__struct_fields__, values, strict=False))
    tail = {"folder": _folder(model.path), **logs.caller.get()._asdict()}
    frame = frame.with_columns(pl.lit(value).alias(key) for key, value in tail.items() if value)
    for part in frame.filter(scored["status"] != "error").iter_slices(_LINES_AT_ONCE):
        whole = part.select(*(pl.lit(value).alias(key) for key, value in head.items()), pl.all())
        yield whole.write_ndjson().encode()


def _history(card: Card, periods: pl.Series, batch: ScoredBatch) -> pl.Series:
    """For each account, the months that the card read."""
    accounts = batch.scored.frame.height
    values = [
        _as_read(field, batch)
        for field in card.fields
        if field.monthly and field.name != periods.name
    ]
    months = pl.DataFrame([_texts(periods.name, periods), *values]).to_struct()
    rows = pl.DataFrame(
        {
            "account": np.arange(len(months)) % (accounts or 1),
            "month": months,
            "there": periods.is_not_null(),
        }
    )
    return rows.group_by("account", maintain_order=True).agg(pl.col("month").filter("there"))[
        "month"
    ]


def _as_read(field: Field, batch: ScoredBatch) -> pl.Series:
    """So that a line does not depend on its file's dialect."""
    cells = batch.fields[field.name]
    if field.type == "text":
        return _texts(field.name, cells)
    numbers = pl.Series(to_numbers(cells, field, batch.decimal).values, nan_to_null=True)
    # JSON has no infinity, and null would mean a missing value.
    return (numbers.cast(pl.String) if numbers.is_infinite().any() else numbers).alias(field.name)


def _texts(name: str, cells: pl.Series) -> pl.Series:
    codes, texts, _ = to_categories(cells)
    return pl.Series([text or None for text in texts], dtype=pl.String).gather(codes).alias(name)


class LogFiles:
    """Appends whole lines to files that only their owner can read."""

    def __init__(self, folder: Path, file_bytes: int, suffix: str = SUFFIX) -> None:
        self._folder, self._file_bytes, self._suffix = folder, file_bytes, suffix
        self._open: int | None = None
        self._size = 0
        #: A file is left when its day ends in UTC, so that it can then be compressed or moved.
        self._day_ends = 0.0
        #: Files that have been left but may not be on disk yet, and whether there are new files.
        self._left: list[int] = []
        self._new_names = False

    def append(self, content: bytes) -> None:
        """All of it or, raising `OSError`, none of it."""
        file = self._open
        is_finished = self._size >= self._file_bytes or time.time() >= self._day_ends
        # A file with no links has been deleted, and what is written to it would be lost.
        if file is None or is_finished or not os.fstat(file).st_nlink:
            file = self._start_file()
        written = 0
        try:
            while written < len(content):
                written += os.write(file, content[written:])
        except OSError:
            try:
                os.ftruncate(file, self._size)
            except OSError:
                self._size = self._file_bytes  # The next line must not follow half of this one.
            raise
        self._size += written

    def try_append(self, size: int) -> None:
        """Raise `OSError` unless this many bytes could be appended now. It leaves none."""
        self.append(b" " * size)
        self._size -= size
        if self._open is not None:
            os.ftruncate(self._open, self._size)

    def unsynced(self) -> tuple[list[int], Path | None]:
        """What `sync` must put on disk. It closes these descriptors, so they are its own."""
        files = [*self._left, *([] if self._open is None else [os.dup(self._open)])]
        folder = self._folder if self._new_names else None
        self._left, self._new_names = [], False
        return files, folder

    def close(self) -> None:
        pending = self.unsynced()
        if self._open is not None:
            os.close(self._open)
            self._open = None
        sync(*pending)

    def _start_file(self) -> int:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        stamp = dt.datetime.now(dt.UTC).strftime("%Y%m%dT%H%M%S.%fZ")
        path = self._folder / f"decisions-{stamp}-{uuid.uuid4().hex[:8]}{self._suffix}"
        file = os.open(path, _NEW_FILE, 0o600)
        if self._open is not None:
            self._left.append(self._open)
        self._open, self._size, self._new_names = file, 0, True
        self._day_ends = (time.time() // _DAY_SECONDS + 1) * _DAY_SECONDS
        return file


def sync(files: list[int], folder: Path | None) -> None:
    try:
        if folder and os.name == "posix":
            files.append(os.open(folder, os.O_RDONLY))
        for file in files:
            os.fsync(file)
    finally:
        for file in files:
            os.close(file)


def job_files(folder: Path, file_bytes: int, job: str) -> "closing[LogFiles]":
    """A bulk job's own files. They are drafts until `publish_job`, since it may not be answered."""
    return closing(LogFiles(folder, file_bytes, f".{job}{_DRAFT}"))


def publish_job(folder: Path, job: str) -> None:
    for draft in folder.glob(f"*.{job}{_DRAFT}"):
        draft.rename(draft.with_name(draft.name.removesuffix(f".{job}{_DRAFT}") + SUFFIX))
    sync([], folder if folder.exists() else None)


def discard_job(folder: Path, job: str) -> None:
    with suppress(OSError):
        for draft in folder.glob(f"*.{job}{_DRAFT}"):
            draft.unlink()


class DecisionLog:
    """A worker's log of single requests. Requests that wait for the disk share one `fsync`."""

    def __init__(self, folder: Path, file_bytes: int) -> None:
        self._files = LogFiles(folder, file_bytes)
        self._appended = self._synced = self._lost = 0
        self._synced_at = 0.0
        self._lock = asyncio.Lock()

    def append(self, content: bytes) -> None:
        self._files.append(content)
        self._appended += 1

    async def sync(self) -> None:
        """Returns once all that has been appended is on disk."""
        wanted = self._appended
        async with self._lock:
            # After a failed fsync the next may succeed, though the lines never reached the disk.
            if self._synced < wanted <= self._lost:
                raise OSError("An earlier sync failed")
            if self._synced < wanted:
                reached = self._appended
                try:
                    await asyncio.to_thread(sync, *self._files.unsynced())
                except OSError:
                    self._lost = reached
                    raise
                self._synced, self._synced_at = reached, time.monotonic()

    async def probe(self) -> None:
        """Raise `OSError` unless lines can be written and synced."""
        self._files.try_append(_PROBE_BYTES)
        self._appended += 1
        await self.sync()

    @property
    def is_due(self) -> bool:
        fresh = self._appended > max(self._synced, self._lost)
        return fresh and time.monotonic() - self._synced_at > 0.5

    def close(self) -> None:
        self._files.close()
