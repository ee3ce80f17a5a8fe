"""One column's quality and distribution. A fault in it is reported, and never refused."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import polars as pl
from msgspec.structs import replace

from tallycard.card import Codes, DateOrder, Field, Frozen
from tallycard.errors import DataError
from tallycard.parsing.text import fold
from tallycard.tables import dates
from tallycard.tables.columns import to_categories, to_numbers
from tallycard_builder.data.columns import (
    Column,
    Context,
    Dropped,
    NumberColumn,
    TextColumn,
    read_column,
)
from tallycard_builder.exploration import distribution, quality
from tallycard_builder.exploration.distribution import Bar, Statistics
from tallycard_builder.spec import CharacteristicSpec
from tallycard_builder.stats.periods import periods


class Profile(Frozen, frozen=True, kw_only=True):
    name: str
    holds: Literal["numbers", "percentages", "text", "flags", "dates", "nothing", "other"]
    rows: int
    missing: int
    distinct: int | None
    statistics: Statistics | None
    bars: list[Bar]
    notes: list[str]
    #: Why a build would not take it as a candidate.
    set_aside: str | None
    #: What a build would refuse it with, and the cells that are here counted as missing for that.
    fault: str | None
    unreadable: int


def read_profile(
    cells: pl.Series,
    spec: CharacteristicSpec,
    special: Sequence[Codes],
    order: DateOrder | None,
    context: Context,
) -> tuple[Profile, pl.Series]:
    """Also gives the cells, with any that cannot be read made missing."""
    try:
        column = read_column(cells, spec, spec.keep, context)
    except DataError as error:
        mended, unreadable = _mended(cells, context)
        column = read_column(mended, CharacteristicSpec(), False, context)
        found = _described(column, mended, special, context)
        return replace(found, fault=str(error), unreadable=unreadable), mended
    if isinstance(column, Dropped) and column.reason == "holds dates":
        return replace(_dates(cells, order, context), set_aside=column.reason), cells
    return _described(column, cells, special, context), cells


def profile(column: Column, special: Sequence[Codes]) -> Profile:
    if isinstance(column, TextColumn):
        counts = np.bincount(column.codes, minlength=len(column.categories) + 1)
        found = _plain(column.name, len(column.codes), int(counts[-1]))
        return replace(
            found,
            holds="flags" if column.flag else "text",
            distinct=int(np.count_nonzero(counts[:-1])),
            bars=distribution.category_bars(column.categories, counts[:-1]),
            notes=[*quality.of_shares(counts[:-1], found.missing), *quality.of_categories(column)],
        )
    values, counts = np.unique(column.values[~np.isnan(column.values)], return_counts=True)
    found = _plain(column.name, len(column.values), len(column.values) - int(counts.sum()))
    plain = np.ones(len(values), np.bool_)
    for codes in special:
        plain &= (values < codes.low) | (values > codes.high)
    spread = distribution.statistics(values[plain], counts[plain])
    return replace(
        found,
        holds="percentages" if column.percent else "numbers",
        distinct=len(values),
        statistics=spread,
        bars=distribution.number_bars(values[plain], counts[plain], spread)
        + distribution.special_bars(values, counts, special),
        notes=[
            *quality.of_shares(counts, found.missing),
            *quality.of_numbers(values[plain], counts[plain], spread),
        ],
    )


def _described(
    column: Column | Dropped, cells: pl.Series, special: Sequence[Codes], context: Context
) -> Profile:
    if not isinstance(column, Dropped):
        return profile(column, special)
    found = replace(unusable_profile(cells, context), set_aside=column.reason)
    return replace(found, holds="nothing") if found.missing == found.rows else found


def _dates(cells: pl.Series, order: DateOrder | None, context: Context) -> Profile:
    try:
        days = dates.to_dates(cells, order)
    except dates.BadDateError as error:
        return replace(unusable_profile(cells, context), holds="dates", notes=[str(error)])
    when = periods(days)
    *counts, missing = np.bincount(when.codes, minlength=len(when.names) + 1).tolist()
    bars = [Bar(label=name, rows=rows) for name, rows in zip(when.names, counts, strict=True)]
    if earlier := bars[:-15]:
        rows = sum(bar.rows for bar in earlier)
        bars = [Bar(label=f"to {earlier[-1].label}", rows=rows), *bars[-15:]]
    distinct = pl.Series(days).drop_nulls().n_unique()
    return replace(
        _plain(cells.name, len(cells), missing), holds="dates", distinct=distinct, bars=bars
    )


def unusable_profile(cells: pl.Series, context: Context) -> Profile:
    """A column that no card should use. Free text and identifiers are counted and not quoted."""
    if cells.dtype.is_numeric():
        values = to_numbers(cells, Field(name=cells.name, type="number")).values
        found = profile(NumberColumn(cells.name, values), ())
    elif cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary):
        return _plain(cells.name, len(cells), cells.null_count())
    else:
        counts = cells.cast(pl.String).str.strip_chars().alias("text").value_counts().drop_nulls()
        blank = ["", *map(fold, context.missing)]
        counts = counts.filter(~pl.col("text").str.to_lowercase().is_in(blank))
        found = replace(
            _plain(cells.name, len(cells), len(cells) - int(counts["count"].sum())),
            holds="text",
            distinct=counts.height,
            bars=distribution.category_bars(
                counts["text"][:1].to_list(), counts["count"][:1].to_numpy()
            ),
        )
    return replace(found, bars=found.bars if found.distinct == 1 else [], statistics=None, notes=[])


def _plain(name: str, rows: int, missing: int) -> Profile:
    return Profile(
        name=name,
        holds="other",
        rows=rows,
        missing=missing,
        distinct=None,
        statistics=None,
        bars=[],
        notes=[],
        set_aside=None,
        fault=None,
        unreadable=0,
    )


def _mended(cells: pl.Series, context: Context) -> tuple[pl.Series, int]:
    """Where the decimal mark is in doubt, the cells that depend on it cannot be read."""
    if cells.dtype == pl.Object and (read := to_categories(cells)).errors is not None:
        texts = pl.Series(cells.name, read.texts, pl.String).gather(read.codes)
        return texts, read.errors.count()
    try:
        decimal = context.decimal(cells.name)
    except DataError:
        decimal = None
    field = Field(name=cells.name, type="number", percent=True, missing=context.missing)
    values, errors = to_numbers(cells, field, decimal)
    return pl.Series(cells.name, values, nan_to_null=True), 0 if errors is None else errors.count()
