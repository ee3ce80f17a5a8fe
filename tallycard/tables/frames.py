"""Tables that carry their own types: Parquet, Arrow IPC, and frames in memory."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
import polars as pl

from tallycard.errors import DataError, listing
from tallycard.parsing.values import as_text
from tallycard.tables.archives import within_text_limit
from tallycard.tables.columns import from_cells, picked
from tallycard.tables.options import ReadOptions
from tallycard.tables.table import Batch, Table, Wanted

_Result = TypeVar("_Result")
#: Larger than other batches, since each slice decodes the whole of every row group that it touches.
_SLICE_ROWS = 2**18


class PandasFrame(Protocol):
    """The type of a pandas DataFrame, described without importing pandas."""

    @property
    def columns(self) -> Any: ...

    @property
    def iloc(self) -> Any: ...


class FrameTable(Table):
    """A frame in memory, as one batch. No decimal mark is inferred, just as for a request.

    With `keep_categories`, a pandas Categorical becomes a polars Categorical, or an Enum if it is
    ordered. Otherwise it gives its plain values, which is all that scoring needs.
    """

    def __init__(
        self, frame: pl.DataFrame | PandasFrame, name: str, keep_categories: bool = False
    ) -> None:
        if isinstance(frame, pl.LazyFrame):
            frame = frame.collect()
        if not isinstance(frame, pl.DataFrame) and not hasattr(frame, "iloc"):
            raise DataError(f"A polars or pandas DataFrame is needed, not {type(frame).__name__}.")
        super().__init__(name, [str(column) for column in frame.columns], ReadOptions())
        self._frame, self._keep_categories = frame, keep_categories

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        frame = pl.DataFrame([self._column(name) for name in wanted.columns])
        yield Batch(frame, np.arange(1, frame.height + 1))

    def _column(self, name: str) -> pl.Series:
        if isinstance(self._frame, pl.DataFrame):
            return self._frame.to_series(self.columns.index(name)).alias(name)
        column = self._frame.iloc[:, self.columns.index(name)]
        if str(column.dtype) == "category":
            return _from_categorical(name, column, self._keep_categories)
        return _from_pandas(name, column)

    def _text_batches(self) -> Iterator[Batch]:
        return iter(())


class ScannedTable(Table):
    """Parquet or Arrow IPC, in one file or several."""

    def __init__(
        self, frame: pl.LazyFrame, files: Sequence[Path], name: str, kind: str, options: ReadOptions
    ) -> None:
        self._frame, self._kind, self.name = frame, kind, name
        self._size = sum(file.stat().st_size for file in files)
        self._schema = self._checked(frame.collect_schema)
        super().__init__(name, self._schema.names(), options)
        self.notes = [kind]

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        return within_text_limit(self._slices(wanted), self._size, self.name)

    def _slices(self, wanted: Wanted) -> Iterator[Batch]:
        frame = self._select(wanted.columns)
        height = self._checked(lambda: self._frame.select(pl.len()).collect().item())
        for start in range(0, height, _SLICE_ROWS):
            part = self._checked(frame.slice(start, _SLICE_ROWS).collect)
            yield Batch(part, np.arange(start + 1, start + 1 + part.height))

    def _valid_batches(self, wanted: Wanted) -> list[Batch]:
        frame = self._checked(self._select(wanted.columns).collect)
        return [Batch(frame, np.arange(1, frame.height + 1))]

    def _text_batches(self) -> Iterator[Batch]:
        dtypes = dict(zip(self.columns, self._schema.dtypes(), strict=True))
        text = [name for name in self._mark_columns() if dtypes[name] == pl.String]
        return self.batches(Wanted(text)) if text else iter(())

    def _select(self, columns: Sequence[str]) -> pl.LazyFrame:
        names = zip(self.given_names, self.columns, strict=True)
        renamed = {old: new for old, new in names if old != new}
        return self._frame.rename(renamed).select(columns)

    def _checked(self, read: Callable[[], _Result]) -> _Result:
        return checked(read, self.name, self._kind)


def checked(read: Callable[[], _Result], name: str, kind: str) -> _Result:
    try:
        return read()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).splitlines()[0].rstrip(".") if str(error) else "it is damaged"
        raise DataError(f"{name} cannot be read as {kind}: {cause}.") from None


def open_parquet(path: Path, name: str, options: ReadOptions) -> Table:
    if not path.is_dir():
        return ScannedTable(pl.scan_parquet(path, glob=False), [path], name, "Parquet", options)
    files = parquet_files(path)
    if not files:
        raise DataError(f"{name} is a folder with no Parquet files in it.")
    partitioned = any("=" in part for file in files for part in file.relative_to(path).parts[:-1])
    frame = pl.scan_parquet(files, glob=False, hive_partitioning=partitioned)
    table = ScannedTable(frame, files, name, "Parquet", options)
    table.notes = [f"{len(files)} Parquet files"]
    if others := [file.name for file in _visible(path) if file not in set(files)]:
        table.notes.append(f"other files passed over: {listing(others, 3)}")
    return table


def parquet_files(folder: Path) -> list[Path]:
    return [file for file in _visible(folder) if file.suffix.lower() in (".parquet", ".pq", "")]


def open_arrow(path: Path, name: str, options: ReadOptions) -> Table:
    with path.open("rb") as file:
        is_file = file.read(6) == b"ARROW1"
    if is_file:
        frame = pl.scan_ipc(path, glob=False)
    else:
        frame = checked(lambda: pl.read_ipc_stream(path), name, "Arrow IPC").lazy()
    return ScannedTable(frame, [path], name, "Arrow IPC", options)


def _visible(folder: Path) -> list[Path]:
    """A folder's files, less those that Spark and Hive keep for themselves."""
    return sorted(
        file
        for file in folder.rglob("*")
        if file.is_file() and not any(p[0] in "._" for p in file.relative_to(folder).parts)
    )


def _from_categorical(name: str, column: Any, keep_categories: bool) -> pl.Series:
    categories, codes = column.cat.categories, column.cat.codes.to_numpy().astype(np.int64)
    if str(categories.dtype).startswith("interval"):
        values = pl.Series(name, [str(interval) for interval in categories], pl.String)
    else:
        values = _from_pandas(name, categories.to_series())
    if keep_categories and (values.dtype.is_numeric() or values.dtype == pl.String):
        texts = [value if isinstance(value, str) else as_text(value) for value in values]
        dtype = pl.Enum(list(dict.fromkeys(texts))) if column.cat.ordered else pl.Categorical()
        values = pl.Series(name, texts, dtype)
    return picked(values, codes)


def _from_pandas(name: str, column: Any) -> pl.Series:
    """Without pyarrow, which `polars.from_pandas` needs, and keeping mixed cells as they are."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM":
        values = column.to_numpy()
        return pl.Series(name, values.astype("M8[us]") if values.dtype.kind == "M" else values)
    if str(column.dtype).startswith("period"):
        return _from_pandas(name, column.dt.start_time)
    if str(column.dtype) == "Float32":
        return pl.Series(name, column.to_numpy(dtype="float32", na_value=np.nan))
    return from_cells(name, column.to_numpy(dtype=object, na_value=None).tolist())
