"""The decision log: the schema of a line, and how to read a folder or a file, gzipped or not.

The service writes these structs, and `replay`, `decisions` and monitoring read them.
"""

import gzip
import zlib
from collections.abc import Callable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any, BinaryIO, Generic, Literal, NamedTuple, TypeAlias, TypeVar

import msgspec

from tallycard.card import Number
from tallycard.errors import DataError

FORMAT = 1
SUFFIX = ".ndjson"
_BLOCK_BYTES = 2**22
_LONGEST_FIRST_LINE = 2**24
_BOM = b"\xef\xbb\xbf"
_UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)
_BROKEN_FILE = (EOFError, zlib.error, gzip.BadGzipFile)
_File: TypeAlias = gzip.GzipFile | BinaryIO


_Time = TypeVar("_Time")
_Answer = TypeVar("_Answer")


class AnswerId(msgspec.Struct, gc=False, kw_only=True):
    """An answer for a reader that needs only its id. The rest is not decoded."""

    id: Any


class LoggedReason(msgspec.Struct, gc=False):
    """What every line keeps of a reason."""

    code: str


class LoggedAnswer(AnswerId, kw_only=True):
    """What every line keeps of its answer, in a batch's order. The score route keeps it whole."""

    status: str
    segment: str | None = None
    score: Number | None
    pd: float | None
    bucket: str | None
    decision: str | None
    not_scored: str | None = None
    reasons: list[LoggedReason]
    points: dict[str, Number | None]


class LogLine(msgspec.Struct, Generic[_Time, _Answer], gc=False, omit_defaults=True):
    """One scored account. The time is written from a datetime in UTC, and read as its text."""

    format: int
    time: _Time
    request_id: str
    model: str
    version: int
    checksum: str
    source: str
    inputs: dict[str, Any]
    answer: _Answer
    #: Of a behavioural card, as in a request.
    history: list[dict[str, Any]] | None = None
    as_of: str | int | None = None
    #: Where the service read the version from.
    folder: str | None = None
    #: The name of the caller's API key, and the trace id of its `traceparent` header.
    key_name: str | None = None
    trace_id: str | None = None
    #: For an account that was assigned by its id: its side, and the version that was on trial.
    role: Literal["champion", "challenger"] | None = None
    challenger: int | None = None


InputsLine: TypeAlias = LogLine[str, AnswerId]
AnsweredLine: TypeAlias = LogLine[str, LoggedAnswer]
_Kind = TypeVar("_Kind", bound=LogLine[str, Any])


class Block(NamedTuple, Generic[_Kind]):
    """Lines that follow one another in a file."""

    file: Path
    #: The number of the first.
    first: int
    #: A line that cannot be read is given as the reason why, and a blank one as None.
    lines: list[_Kind | str | None]


def files(path: Path) -> list[Path]:
    """Oldest first. A draft, of a job that was never answered, is not among them."""
    if not path.exists():
        raise DataError(f"{path} does not exist.")
    if not path.is_dir():
        return [path]
    return sorted(f for f in path.rglob("*") if f.name.endswith((SUFFIX, f"{SUFFIX}.gz")))


def is_log(path: Path) -> bool:
    """Told by its first lines, since a table of accounts may be NDJSON too."""
    for name in files(path) if path.is_dir() or path.is_file() else ():
        try:
            with _open(name) as file:
                heads = [file.readline(_LONGEST_FIRST_LINE) for _ in range(3)]
        except (OSError, *_BROKEN_FILE):
            if path.is_dir():
                return True  # Reading it will say what is wrong.
            continue
        decode = msgspec.json.Decoder(InputsLine).decode
        if any(isinstance(_decoded(decode, text, str(name)), LogLine) for text in heads):
            return True
    return False


def blocks(path: Path, kind: type[_Kind], containing: bytes = b"") -> Iterator[Block[_Kind]]:
    """The log's lines, decoded as `kind`. A line that lacks `containing` counts as blank.

    Raises `DataError` for a later release's format.
    """
    decode = msgspec.json.Decoder(kind).decode
    for name in files(path):
        number = 1
        try:
            with _open(name) as file:
                for texts in _texts(file):
                    kept = [t if containing in t else b"" for t in texts] if containing else texts
                    yield Block(name, number, _block(decode, kept, name, number))
                    number += len(texts)
        except _BROKEN_FILE as error:
            yield Block(name, number, [f"the file is damaged from here on ({error})"])
        except OSError as error:
            raise DataError(f"{name} cannot be read: {error.strerror}.") from None


def lines(
    path: Path, kind: type[_Kind], containing: bytes = b""
) -> Iterator[tuple[str, _Kind | str]]:
    """Each line with its place."""
    for block in blocks(path, kind, containing):
        for number, line in enumerate(block.lines, block.first):
            if line is not None:
                yield f"{block.file}, line {number}", line


def _open(path: Path) -> _File:
    return gzip.open(path) if path.suffix == ".gz" else path.open("rb", buffering=2**18)


def _texts(file: _File) -> Iterator[list[bytes]]:
    """Of a gzipped file that is cut off, the lines before the cut come out before the error."""
    if not isinstance(file, gzip.GzipFile):
        yield from iter(lambda: file.readlines(_BLOCK_BYTES), [])
        return
    texts: list[bytes] = []
    size = 0
    try:
        for text in file:
            texts.append(text)
            if (size := size + len(text)) >= _BLOCK_BYTES:
                yield texts
                texts, size = [], 0
    except _BROKEN_FILE:
        yield texts
        raise
    yield texts


def _block(
    decode: Callable[[bytes], _Kind], texts: list[bytes], name: Path, first: int
) -> list[_Kind | str | None]:
    try:
        found = list(map(decode, texts))
        if max(map(attrgetter("format"), found), default=FORMAT) <= FORMAT:
            return [*found]
    except _UNREADABLE:
        pass
    return [_decoded(decode, text, f"{name}, line {n}") for n, text in enumerate(texts, first)]


def _decoded(decode: Callable[[bytes], _Kind], text: bytes, place: str) -> _Kind | str | None:
    if not (text := text.removeprefix(_BOM).strip()):
        return None
    try:
        line = decode(text)
    except _UNREADABLE as error:
        return f"the line is damaged ({error})"
    if line.format > FORMAT:
        raise DataError(f"{place} has format {line.format}. Upgrade Tallycard.")
    return line
