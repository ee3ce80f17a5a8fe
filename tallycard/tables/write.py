"""Write a table batch by batch. A file appears whole or not at all."""

import os
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Literal, TypeAlias

import polars as pl
from polars.io.plugins import register_io_source

from tallycard.errors import DataError, LimitError
from tallycard.system import scratch_folder, when_free
from tallycard.tables.guard import guard, guard_text

OutputKind: TypeAlias = Literal[
    "csv", "tsv", "parquet", "arrow", "arrows", "ndjson", "json", "xlsx"
]
Frames: TypeAlias = Iterable[pl.DataFrame]

_SUFFIXES: dict[str, OutputKind] = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".parquet": "parquet",
    ".arrow": "arrow",
    ".arrows": "arrows",
    ".ipc": "arrow",
    ".feather": "arrow",
    ".ndjson": "ndjson",
    ".jsonl": "ndjson",
    ".json": "json",
    ".xlsx": "xlsx",
}
#: The oldest layout of text is the one that every Arrow reader knows.
_ARROW = pl.CompatLevel.oldest()
_CHUNK_ROWS = 2**15
_SHEET_ROWS = 1_048_576
_SHEET_CELL = 32_767


def kind_of(path: Path) -> OutputKind:
    if (kind := _SUFFIXES.get(path.suffix.lower())) is None:
        raise DataError(f"{path}: the name must end in one of {', '.join(_SUFFIXES)}.")
    return kind


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that takes its name, and replaces any old one, only once all of it is written."""
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            when_free(lambda: draft.replace(path))
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(f"{path} cannot be written: {error.strerror or error}.") from None


def write(frames: Frames, kind: OutputKind, file: BinaryIO) -> None:
    """`frames` has at least one frame, which may be empty."""
    if kind in ("csv", "tsv"):
        _write_delimited(frames, file, "," if kind == "csv" else "\t")
    elif kind == "ndjson":
        for frame in frames:
            frame.write_ndjson(file)
    elif kind == "json":
        _write_array(frames, file)
    elif kind == "xlsx":
        _write_workbook(frames, file)
    else:
        with _with_one_schema(frames) as (schema, parts):
            if kind == "arrows":
                _write_arrow_stream(schema, parts, file)
                return
            # Fed in small pieces, since a sink reads many pieces ahead of what it has written.
            pieces = (piece for part in parts for piece in part.iter_slices(_CHUNK_ROWS))
            source = register_io_source(lambda *_: pieces, schema=schema)
            if kind == "parquet":
                source.sink_parquet(file)
            else:
                source.sink_ipc(file, compat_level=_ARROW, record_batch_size=_CHUNK_ROWS)


def _write_arrow_stream(schema: pl.Schema, frames: Frames, file: BinaryIO) -> None:
    """A stream is its schema, its batches and an end mark, so several can be spliced into one."""

    def stream(frame: pl.DataFrame) -> bytes:
        return frame.write_ipc_stream(None, compat_level=_ARROW).getvalue()

    empty = stream(pl.DataFrame(schema=schema))
    head = 8 + int.from_bytes(empty[4:8], "little")
    file.write(empty[:head])
    for frame in frames:
        file.write(stream(frame)[head:-8])
    file.write(empty[-8:])


def _write_delimited(frames: Frames, file: BinaryIO, delimiter: str) -> None:
    def put(frame: pl.DataFrame, first: bool) -> None:
        guarded = pl.DataFrame([guard(c) if c.dtype == pl.String else c for c in _plain(frame)])
        if first:
            guarded.columns = [guard_text(name) for name in frame.columns]
        guarded.write_csv(file, include_header=first, separator=delimiter)

    # One frame is written while the next is made.
    with ThreadPoolExecutor(1) as pool:
        writing = None
        for frame in frames:
            if writing:
                writing.result()
            writing = pool.submit(put, frame, writing is None)
        if writing:
            writing.result()


def _write_array(frames: Frames, file: BinaryIO) -> None:
    lead = b"["
    for frame in frames:
        if frame.height:
            file.write(lead + frame.write_ndjson().rstrip("\n").replace("\n", ",\n").encode())
            lead = b",\n"
    file.write(b"[]\n" if lead == b"[" else b"]\n")


@contextmanager
def _with_one_schema(frames: Frames) -> Iterator[tuple[pl.Schema, Frames]]:
    """The type of an id can differ from batch to batch, so all wait on disk until it is known."""
    with scratch_folder() as scratch:
        parts: list[Path] = []
        shapes: dict[object, pl.DataFrame] = {}
        for index, frame in enumerate(frames):
            parts.append(Path(scratch, f"{index}.arrow"))
            frame.write_ipc(parts[-1], compression="lz4")
            shapes[tuple(frame.dtypes)] = frame.clear()
        schema = pl.concat(shapes.values(), how="vertical_relaxed").schema
        yield schema, (pl.read_ipc(part.read_bytes()).cast(schema) for part in parts)


def _write_workbook(frames: Frames, file: BinaryIO) -> None:
    import xlsxwriter

    as_given = {"strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True}
    with (
        scratch_folder() as scratch,
        xlsxwriter.Workbook(file, {"constant_memory": True, "tmpdir": scratch, **as_given}) as book,
    ):
        sheet, row = book.add_worksheet("scores"), 0
        # Even with formulas off, `write` takes "{=...}" for an array formula.
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
        sheet.freeze_panes(1, 0)
        for frame in frames:
            if row == 0:
                sheet.set_column(0, frame.width - 1, 16)
                sheet.write_row(0, 0, frame.columns, book.add_format({"bold": True}))
                row = 1
            if row + frame.height > _SHEET_ROWS:
                raise LimitError(f"A sheet holds {_SHEET_ROWS:,} rows. Write CSV or Parquet.")
            for cells in pl.DataFrame([_for_sheet(c) for c in _plain(frame)]).iter_rows():
                if sheet.write_row(row, 0, cells):
                    raise LimitError(
                        f"Row {row} has a cell longer than the {_SHEET_CELL:,} characters that a "
                        "sheet holds. Write CSV or Parquet."
                    )
                row += 1


def _plain(frame: pl.DataFrame) -> list[pl.Series]:
    return [c if c.dtype.is_numeric() else c.cast(pl.String) for c in frame]


def _for_sheet(column: pl.Series) -> pl.Series:
    """Excel keeps 15 digits, so a longer id goes in as text."""
    if column.dtype.is_integer() and (column.cast(pl.Float64).abs() >= 1e15).any():
        return column.cast(pl.String)
    return column
