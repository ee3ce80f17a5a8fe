"""One column's quality and distribution. A fault in it is reported, and never refused."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import polars as pl
from msgspec.structs import replace

from tallycard import labels
from tallycard.arrays import Floats, Ints
from tallycard.card import Codes, DateOrder, Field
from tallycard.errors import DataError, counted, listing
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
from tallycard_builder.exploration import distribution
from tallycard_builder.exploration.distribution import Bar, Statistics
from tallycard_builder.spec import CharacteristicSpec
from tallycard_builder.stats import Metrics
from tallycard_builder.stats.periods import periods
from tallycard_builder.validation.findings.disguises import likely_codes
from tallycard_builder.validation.findings.of_columns import PLACEHOLDERS

#: An outlier lies beyond the middle 98% of the values by this many times their range.
_FAR = 10


class Profile(Metrics, frozen=True, kw_only=True):
    """What a column holds, how its values are spread, and any remarks on its quality."""

    name: str
    holds: Literal["numbers", "percentages", "text", "flags", "dates", "nothing", "other"] = "other"
    rows: int
    missing: int
    distinct: int | None = None
    statistics: Statistics | None = None
    bars: Sequence[Bar] = ()
    notes: Sequence[str] = ()
    #: Why a build would not take it as a candidate.
    set_aside: str | None = None
    #: The error that a build would give, and the number of cells that cause it. They count as
    #: missing here.
    fault: str | None = None
    unreadable: int = 0


def read_profile(
    cells: pl.Series,
    spec: CharacteristicSpec,
    special: Sequence[Codes],
    order: DateOrder | None,
    context: Context,
) -> tuple[Profile, pl.Series]:
    """Read and profile a column. Also gives its cells, with any unreadable ones made missing."""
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
    """Profile a column that has been read. `special` values get bars of their own."""
    if isinstance(column, TextColumn):
        counts = np.bincount(column.codes, minlength=len(column.categories) + 1)
        missing = int(counts[-1])
        return Profile(
            name=column.name,
            rows=len(column.codes),
            missing=missing,
            holds="flags" if column.flag else "text",
            distinct=int(np.count_nonzero(counts[:-1])),
            bars=distribution.category_bars(column.categories, counts[:-1]),
            notes=[*_share_notes(counts[:-1], missing), *_category_notes(column)],
        )
    values, counts = np.unique(column.values[~np.isnan(column.values)], return_counts=True)
    missing = len(column.values) - int(counts.sum())
    ordinary = np.ones(len(values), np.bool_)
    for codes in special:
        ordinary &= (values < codes.low) | (values > codes.high)
    spread = distribution.statistics(values[ordinary], counts[ordinary])
    bars = distribution.number_bars(values[ordinary], counts[ordinary], spread)
    notes = _number_notes(values[ordinary], counts[ordinary], spread)
    return Profile(
        name=column.name,
        rows=len(column.values),
        missing=missing,
        holds="percentages" if column.percent else "numbers",
        distinct=len(values),
        statistics=spread,
        bars=bars + distribution.special_bars(values, counts, special),
        notes=[*_share_notes(counts, missing), *notes],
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
    return Profile(
        name=cells.name,
        rows=len(cells),
        missing=missing,
        holds="dates",
        distinct=distinct,
        bars=bars,
    )


def unusable_profile(cells: pl.Series, context: Context) -> Profile:
    """A column that no card should use. Free text and identifiers are counted and not quoted."""
    if cells.dtype.is_numeric():
        values = to_numbers(cells, Field(name=cells.name, type="number")).values
        found = profile(NumberColumn(cells.name, values), ())
    elif cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary):
        return Profile(name=cells.name, rows=len(cells), missing=cells.null_count())
    else:
        counts = cells.cast(pl.String).str.strip_chars().alias("text").value_counts().drop_nulls()
        blank = ["", *map(fold, context.missing)]
        counts = counts.filter(~pl.col("text").str.to_lowercase().is_in(blank))
        found = Profile(
            name=cells.name,
            rows=len(cells),
            missing=len(cells) - int(counts["count"].sum()),
            holds="text",
            distinct=counts.height,
            bars=distribution.category_bars(
                counts["text"][:1].to_list(), counts["count"][:1].to_numpy()
            ),
        )
    return replace(found, bars=found.bars if found.distinct == 1 else (), statistics=None, notes=())


def _mended(cells: pl.Series, context: Context) -> tuple[pl.Series, int]:
    """The cells with the unreadable ones made missing, and how many those are."""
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


def _share_notes(counts: Ints, missing: int) -> Iterator[str]:
    filled = int(counts.sum())
    if filled and missing > filled:
        yield "Mostly missing."
    elif len(counts) > 1 and counts.max() >= 0.99 * (filled + missing):
        yield "Nearly constant."


def _number_notes(values: Floats, counts: Ints, spread: Statistics | None) -> Iterator[str]:
    """`values` are distinct and sorted, and `counts` has the rows of each."""
    if infinite := int(counts[np.isinf(values)].sum()):
        yield f"{counted(infinite, 'infinite value')}."
    finite = np.isfinite(values)
    values, counts = values[finite], counts[finite]
    if codes := likely_codes(values, counts):
        yield f"Possible special codes: {', '.join(map(labels.number, codes))}."
    if spread and (reach := _FAR * (spread.p99 - spread.p1)):
        far = (values > spread.p99 + reach) | (values < spread.p1 - reach)
        if (far := far & ~np.isin(values, codes)).any():
            worst = labels.number(values[far][np.abs(values[far]).argmax()])
            yield f"{counted(int(counts[far].sum()), 'value')} far from the rest, up to {worst}."


def _category_notes(column: TextColumn) -> Iterator[str]:
    if blanks := [category for category in column.categories if fold(category) in PLACEHOLDERS]:
        yield f"{listing(blanks)} is read as a category. If it means missing, use --missing."
    spelled: dict[str, list[str]] = {}
    for text in column.spellings:
        spelled.setdefault(fold(text), []).append(text)
    if several := [texts for key, texts in spelled.items() if key and len(texts) > 1]:
        yield f"Spellings such as {listing(several[0], 3)} are read as one category."
    known = set(map(fold, column.categories))
    if stray := [c for c in column.categories if c[-1] in ".,;" and fold(c[:-1]) in known]:
        yield f"{listing(stray, 3)} differs from another category only by its last mark."
