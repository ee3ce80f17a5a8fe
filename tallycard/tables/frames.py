"""Tables that carry their own types: Parquet, Arrow IPC, and frames in memory."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
import polars as pl

from tallycard.errors import DataError, listing
from tallycard.parsing.values import as_text
from tallycard.tables.archives import within_text_limit
from tallycard.tables.columns import from_cells, in_plain_types, picked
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
        frame = pl.DataFrame([in_plain_types(self._column(name)) for name in wanted.columns])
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
    """Parquet or Arrow IPC, in one part or several. The parts need not agree on a column's type."""

    def __init__(
        self,
        parts: Sequence[pl.LazyFrame],
        files: Sequence[Path],
        name: str,
        kind: str,
        options: ReadOptions,
    ) -> None:
        self._kind, self.name = kind, name
        self._size = self._checked(lambda: sum(file.stat().st_size for file in files))
        self._parts = [(part, self._checked(part.collect_schema)) for part in parts]
        types: defaultdict[str, set[pl.DataType]] = defaultdict(set)
        for _, schema in self._parts:
            for column, dtype in schema.items():
                types[column].add(dtype)
        self._types = {column: _common_type(found) for column, found in types.items()}
        super().__init__(name, list(types), options)
        self.notes = [kind]

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        return map(self._plain, within_text_limit(self._slices(wanted), self._size, self.name))

    def _slices(self, wanted: Wanted) -> Iterator[Batch]:
        before = 0
        for frame in self._select(wanted.columns):
            height = self._checked(frame.select(pl.len()).collect).item()
            for start in range(0, height, _SLICE_ROWS):
                part = self._checked(frame.slice(start, _SLICE_ROWS).collect)
                yield Batch(part, np.arange(before + 1, before + 1 + part.height))
                before += part.height

    def _valid_batches(self, wanted: Wanted) -> list[Batch]:
        frame = self._checked(pl.concat(self._select(wanted.columns)).collect)
        return [self._plain(Batch(frame, np.arange(1, frame.height + 1)))]

    def _plain(self, batch: Batch) -> Batch:
        columns = [in_plain_types(column, self.options.encoding) for column in batch.frame]
        return Batch(pl.DataFrame(columns), batch.rows)

    def _text_batches(self) -> Iterator[Batch]:
        dtypes = dict(zip(self.columns, self._types.values(), strict=True))
        everywhere = (all(given in s for _, s in self._parts) for given in self.given_names)
        whole = set(compress(self.columns, everywhere))
        text = [
            n for n in self._mark_columns() if dtypes[n] in (pl.String, pl.Binary) and n in whole
        ]
        return self.batches(Wanted(text)) if text else iter(())

    def _select(self, columns: Sequence[str]) -> list[pl.LazyFrame]:
        given = dict(zip(self.columns, self.given_names, strict=True))
        frames = []
        for part, schema in self._parts:
            if absent := [name for name in columns if given[name] not in schema]:
                raise DataError(
                    f"Some files of {self.name} lack {listing(absent)}. Give every file the "
                    "columns that are needed."
                )
            renamed = {old: new for new, old in given.items() if old != new and old in schema}
            chosen = (_as_type(n, schema[given[n]], self._types[given[n]]) for n in columns)
            frames.append(part.rename(renamed).select(chosen))
        return frames

    def _checked(self, read: Callable[[], _Result]) -> _Result:
        return checked(read, self.name, self._kind)


def _common_type(types: set[pl.DataType]) -> pl.DataType:
    """The type in which no part's values are changed."""
    types = types - {pl.Null()} or types
    if len(types) == 1:
        return next(iter(types))
    if all(dtype.is_integer() for dtype in types):
        return pl.Int64()
    if all(dtype.is_numeric() for dtype in types):
        return pl.Float64()
    if all(dtype == pl.Duration for dtype in types):
        return pl.Duration("us")
    return pl.String()


def _as_type(name: str, has: pl.DataType, wanted: pl.DataType) -> pl.Expr:
    column = pl.col(name)
    if has == wanted:
        return column
    # A float32 or a decimal means what it prints.
    return (column.cast(pl.String) if has in (pl.Float32, pl.Decimal) else column).cast(wanted)


def checked(read: Callable[[], _Result], name: str, kind: str) -> _Result:
    try:
        return read()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).splitlines()[0].rstrip(".") if str(error) else "it is damaged"
        raise DataError(f"{name} cannot be read as {kind}: {cause}.") from None


def open_parquet(path: Path, name: str, options: ReadOptions) -> Table:
    frame = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    return ScannedTable([frame], [path], name, "Parquet", options)


def open_arrow(path: Path, name: str, options: ReadOptions) -> Table:
    with path.open("rb") as file:
        is_file = file.read(6) == b"ARROW1"
    if is_file:
        frame = pl.scan_ipc(path, glob=False)
    else:
        frame = checked(lambda: pl.read_ipc_stream(path), name, "Arrow IPC").lazy()
    return ScannedTable([frame], [path], name, "Arrow IPC", options)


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
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "m":
        return pl.Series(name, column.to_numpy() / np.timedelta64(1, "D"), nan_to_null=True)
    if str(column.dtype).startswith("period"):
        return _from_pandas(name, column.dt.start_time)
    if str(column.dtype) == "Float32":
        return pl.Series(name, column.to_numpy(dtype="float32", na_value=np.nan))
    return from_cells(name, column.to_numpy(dtype=object, na_value=None).tolist())
