"""A whole column as numbers or as categories, by the rules of `tallycard.parsing.values`.

polars converts only the plainest cells. Every other distinct cell goes through the functions that
a single request uses, so that a table and a request cannot disagree.
"""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from tallycard.arrays import Floats, Ints
from tallycard.card import Field
from tallycard.errors import BadValueError
from tallycard.parsing.numbers import Mark
from tallycard.parsing.values import as_number, as_text
from tallycard.tables.encoding import codec_name

_Cell = TypeVar("_Cell")
_Value = TypeVar("_Value")
_HEAD = 1024
#: Integers that numpy has no type for.
_WIDE = (pl.Int128, pl.UInt128)


class Numbers(NamedTuple):
    """A column read as numbers."""

    #: NaN where the cell is missing or in error.
    values: Floats
    #: Why each cell cannot be read. None if all can.
    errors: pl.Series | None = None


class Categories(NamedTuple):
    """A column read as dictionary-encoded text, with the error of each cell if any has one."""

    #: Each cell's position in `texts`, where a missing value is the empty text.
    codes: Ints
    texts: list[str]
    errors: pl.Series | None = None


def to_numbers(column: pl.Series, field: Field, decimal: Mark | None = None) -> Numbers:
    if column.dtype == pl.Float64:
        return Numbers(column.to_numpy())
    if _is_numpy_integer(column):
        return Numbers(column.to_numpy().astype(np.float64))
    if column.dtype.is_integer() or column.dtype == pl.Null:
        return Numbers(column.cast(pl.Float64).to_numpy())
    if column.dtype.is_numeric():
        # A float32 or a decimal means what it prints.
        return Numbers(column.cast(pl.String).cast(pl.Float64).to_numpy())
    if column.dtype in (pl.Categorical, pl.Enum):
        column = column.cast(pl.String)
    values = np.full(len(column), math.nan)
    rest = np.arange(len(column))
    if column.dtype == pl.String:
        plain = _plain_numbers(column, field, decimal)
        if plain.null_count() == column.null_count():
            return Numbers(plain.to_numpy())
        values = plain.to_numpy(writable=True)
        rest = (plain.is_null() & column.is_not_null()).arg_true().to_numpy()
        column = column.gather(rest)
    codes, cells = factorize(column)
    read, errors = read_each(cells, codes, lambda cell: as_number(cell, field, decimal), math.nan)
    values[rest] = np.array(read, dtype=np.float64)[codes]
    if errors is None:
        return Numbers(values)
    return Numbers(values, blank(len(values)).scatter(rest, errors))


def to_categories(column: pl.Series) -> Categories:
    codes, cells = factorize(column)
    return Categories(codes, *read_each(cells, codes, as_text, ""))


def factorize(column: pl.Series) -> tuple[Ints, list[object]]:
    """The distinct cells of a column, and each row's position among them."""
    if column.dtype in (pl.Object, pl.Null) or column.dtype.is_nested():
        return np.arange(len(column)), column.to_list()
    if column.dtype.is_temporal() or column.dtype in (pl.Categorical, pl.Enum, pl.Float32):
        column = column.cast(pl.String)
    if _is_numpy_integer(column) and len(column):
        values = column.to_numpy()
        low, high = int(values.min()), int(values.max())
        if high - low < _HEAD and high < 2**63:
            offsets = values.astype(np.intp) - low
            present = np.bincount(offsets) > 0
            return (np.cumsum(present) - 1)[offsets], [*(np.flatnonzero(present) + low).tolist()]
    if column.dtype != pl.String:
        ranks = column.rank("dense").fill_null(0).to_numpy()
        return ranks, [None, *column.drop_nulls().unique().sort()]
    return _factorize_text(column)


def _factorize_text(column: pl.Series) -> tuple[Ints, list[object]]:
    """The first rows mostly hold every category, so each cell is guessed from its hash.

    To guess and then check takes half as long as polars' own encoding, which corrects the rest.
    """
    distinct = pl.concat([blank(1), column.head(_HEAD)]).unique(maintain_order=True)
    by_hash = np.zeros(2**16, np.uint32)
    by_hash[distinct.hash().to_numpy().astype(np.uint16)] = np.arange(len(distinct))
    codes = by_hash.take(column.hash().to_numpy().astype(np.uint16))
    wrong = distinct[pl.Series(codes)].ne_missing(column)
    if wrong.any():
        rest = column.filter(wrong)
        distinct = pl.concat([distinct, rest.unique()]).unique(maintain_order=True)
        found = rest.cast(pl.Enum(distinct[1:])).to_physical().cast(pl.UInt32) + 1
        codes[wrong.to_numpy()] = found.fill_null(0).to_numpy()
    return codes, distinct.to_list()


def from_cells(name: str, cells: Sequence[object]) -> pl.Series:
    """Python values as a column, with none of them changed to suit the others."""
    kinds = set(map(type, cells)) - {type(None)}
    exact: dict[frozenset[type], type[pl.DataType]] = {
        frozenset(): pl.Null,
        frozenset({str}): pl.String,
        frozenset({bool}): pl.Boolean,
        frozenset({int}): pl.Int64,
        frozenset({float}): pl.Float64,
    }
    if kinds == {int, float} and all(type(c) is not int or abs(c) < 2**53 for c in cells):
        return pl.Series(name, cells, dtype=pl.Float64, strict=False)
    if dtype := exact.get(frozenset(kinds)):
        try:
            return pl.Series(name, cells, dtype=dtype)
        except (OverflowError, TypeError):
            pass  # An integer past 64 bits.
    return pl.Series(name, cells, dtype=pl.Object)


def in_plain_types(column: pl.Series, encoding: str | None = None) -> pl.Series:
    """A duration as days, and text that came as bytes as text. Other bytes stay as they are."""
    if column.dtype == pl.Duration:
        return pl.Series(column.name, column.to_numpy() / np.timedelta64(1, "D"), nan_to_null=True)
    if column.dtype == pl.Binary and encoding is None:
        with suppress(pl.exceptions.PolarsError):
            return column.cast(pl.String)
    elif column.dtype in (pl.Binary, pl.Object):
        codec = codec_name(encoding) if encoding else "utf-8"
        with suppress(UnicodeError):
            return from_cells(column.name, [_plain_cell(cell, codec) for cell in column])
    return column


def _plain_cell(cell: object, encoding: str) -> object:
    if isinstance(cell, bytes):
        return cell.decode(encoding)
    return cell / dt.timedelta(days=1) if isinstance(cell, dt.timedelta) else cell


def concat(parts: Sequence[pl.Series]) -> pl.Series:
    """One column from its batches, which need not agree on a type."""
    if len({part.dtype for part in parts}) > 1:  # A float32 means what it prints.
        parts = [p.cast(pl.String).cast(pl.Float64) if p.dtype == pl.Float32 else p for p in parts]
    if len({part.dtype for part in parts}) == 1 and parts[0].dtype != pl.Object:
        return pl.concat(parts, rechunk=False)
    if {part.dtype for part in parts} == {pl.Int64(), pl.Float64()}:
        return pl.concat([part.cast(pl.Float64) for part in parts], rechunk=False)
    return from_cells(parts[0].name, [cell for part in parts for cell in part.to_list()])


def as_id(column: pl.Series) -> pl.Series:
    """Ids as they came. Those of mixed types become text, which every format can hold."""
    if column.dtype not in (pl.Object, pl.Null) and not column.dtype.is_nested():
        return column
    texts = [None if cell is None else _id_text(cell) for cell in column]
    return pl.Series(column.name, texts, dtype=pl.String)


def id_keys(ids: pl.Series) -> pl.Series:
    """Ids as they are compared: stray spaces and a closing `.0` do not count, and case does."""
    if ids.dtype.is_integer():
        return ids
    text = ids.fill_nan(None) if ids.dtype.is_float() else ids
    text = text.cast(pl.String).str.strip_chars()
    if text.str.ends_with(".0").any():
        text = text.str.replace(r"^([0-9]+)\.0$", "$1")
    return text.replace("", None)


def blank(rows: int, dtype: type[pl.DataType] = pl.String) -> pl.Series:
    return pl.Series([None], dtype=dtype).new_from_index(0, rows)


def either(first: pl.Series | None, second: pl.Series | None) -> pl.Series | None:
    """Each row's first error from two columns of errors, either of which may be None."""
    if first is None or second is None:
        return second if first is None else first
    return first.fill_null(second)


def picked(column: pl.Series, rows: Ints) -> pl.Series:
    """The cells at these positions, and null for −1."""
    if column.dtype == pl.Object:
        cells = [*column.to_list(), None]
        return pl.Series(column.name, [cells[at] for at in rows.tolist()], dtype=pl.Object)
    return column.gather(pl.Series(rows).cast(pl.UInt32, strict=False))


def _is_numpy_integer(column: pl.Series) -> bool:
    return column.dtype.is_integer() and not column.null_count() and column.dtype not in _WIDE


def _id_text(cell: object) -> str:
    return as_text(cell) if isinstance(cell, float | Decimal) else str(cell)


def _plain_numbers(column: pl.Series, field: Field, decimal: Mark | None) -> pl.Series:
    """The cells that are nothing but a number, and null for the rest."""
    if decimal == ",":
        # Swapped, a thousands dot fails the cast and is left to the full parser.
        column = column.str.replace_many([".", ","], [",", "."])
    plain = column.cast(pl.Float64, strict=False)
    if field.percent and plain.null_count() > column.null_count():
        shifted = column.str.replace(r"^([^%eE]*[0-9])%$", "${1}e-2")
        plain = shifted.cast(pl.Float64, strict=False)
    return plain


def read_each(
    cells: Sequence[_Cell], codes: Ints, read: Callable[[_Cell], _Value], on_error: _Value
) -> tuple[list[_Value], pl.Series | None]:
    """Read each distinct cell. Returns their values, and each row's error by its code."""
    values: list[_Value] = []
    errors: list[str | None] = []
    for cell in cells:
        try:
            values.append(read(cell))
            errors.append(None)
        except BadValueError as error:
            values.append(on_error)
            errors.append(str(error))
    return values, pl.Series(errors, dtype=pl.String).gather(codes) if any(errors) else None
