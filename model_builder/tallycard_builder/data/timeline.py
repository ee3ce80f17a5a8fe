"""A panel's rows in order, by account and then by month."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from tallycard.arrays import Ints
from tallycard.card import DateOrder
from tallycard.derive.months import MIXED, Month, number_accounts, read_months
from tallycard.errors import DataError, quote
from tallycard.parsing.values import as_text
from tallycard.scoring.histories import repeats
from tallycard.tables import dates
from tallycard.tables.columns import as_id, id_keys
from tallycard_builder.data.source_data import SourceData
from tallycard_builder.spec import ReadSpec


@dataclass(frozen=True)
class Timeline:
    #: Each position's row in the source. None where the source is in this order already.
    order: Ints | None
    account: Ints
    month: Ints
    calendar: bool
    written: Literal["date", "text", "yyyymm", "number"]
    date_order: DateOrder | None

    def rows(self, positions: Ints) -> Ints:
        return positions if self.order is None else self.order[positions]

    def after(self, account: Ints, month: Ints) -> Ints:
        """For each account, the position that follows all its rows up to that month."""
        keys = (self.account.astype(np.int64) << 32) + self.month
        return np.searchsorted(keys, (account.astype(np.int64) << 32) + month, side="right")

    @cached_property
    def firsts(self) -> Ints:
        """Each account's first position."""
        return np.flatnonzero(np.diff(self.account, prepend=-1))

    @cached_property
    def lasts(self) -> Ints:
        return np.flatnonzero(np.diff(self.account, append=-1))


def read_timeline(source: SourceData, spec: ReadSpec, period: str) -> Timeline:
    ids = as_id(source.cells(source.require(spec.data.id or "id", " for the id")))
    keys = id_keys(ids)
    if keys.has_nulls():
        at = keys.is_null().arg_true()[0]
        raise DataError(f"{source.place(at, ids.name)}: the id is blank, so the month is nobody's.")
    cells = source.cells(period)
    order = spec.data.date_order or _shown_order(cells, source)
    month, calendar, errors = read_months(cells, order)

    def refuse(at: int, cause: str) -> DataError:
        return DataError(f"{source.place(at, period)}, account {quote(str(ids[at]))}: {cause}")

    if errors is not None:
        at = errors.is_not_null().arg_true()[0]
        raise refuse(at, errors[at])
    if calendar.any() != calendar.all():
        raise refuse(int(np.argmax(calendar != (calendar.mean() > 0.5))), MIXED)
    account, firsts = number_accounts(ids)
    # Numbered by id, so that the order of the rows makes no difference to the card.
    ranks = _id_ranks(keys.gather(firsts))
    account = ranks[account]
    if repeated := repeats(account, month):
        at, earlier = repeated[0]
        named = Month(int(month[at]), bool(calendar[at]))
        raise refuse(at, f"month {named} is also in row {source.row_number(earlier)}. Keep one.")
    place = (account.astype(np.int64) << 32) + month
    rows = None if (np.diff(place) > 0).all() else pl.Series(place).arg_sort().to_numpy()
    if rows is not None:
        account, month = account[rows], month[rows]
    return Timeline(rows, account, month, bool(calendar[0]), _written(cells, calendar[0]), order)


def _id_ranks(keys: pl.Series) -> Ints:
    """Shorter first, so that ids sort alike as numbers and as text."""
    text = keys.cast(pl.String)
    frame = pl.DataFrame({"length": text.str.len_bytes(), "text": text})
    order = frame.select(pl.arg_sort_by("length", "text")).to_series().to_numpy()
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order))
    return ranks


def _shown_order(cells: pl.Series, source: SourceData) -> DateOrder | None:
    """The order of day and month, for months that are written as 31/08/2009."""
    if (
        cells.dtype != pl.String
        or not cells.head(100).str.contains(r"^\s*\d\d?[-/.]\d\d?[-/.]").any()
    ):
        return None
    try:
        return dates.read_dates(cells, None)[1]
    except dates.BadDateError as error:
        raise DataError(f"{source.place(error.position, cells.name)}: {error}") from None


def _written(cells: pl.Series, calendar: bool) -> Literal["date", "text", "yyyymm", "number"]:
    first = as_text(cells[0]).strip().removesuffix(".0")
    if not calendar:
        return "number"
    if first.isdigit() and len(first) == 6:
        return "yyyymm"
    return "text" if len(first) <= 8 and not first.isdigit() else "date"
