"""Read months and number accounts, so that monthly rows can be put in order."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Ints
from tallycard.card import DateOrder
from tallycard.errors import BadValueError, quote
from tallycard.parsing.text import fold
from tallycard.parsing.values import as_text
from tallycard.tables import dates
from tallycard.tables.columns import either, id_keys, read_each, to_categories

MIXED = "Some months are dates and some are plain numbers. Write them all in one way."
#: From here a whole number is a spreadsheet's count of days. 12 × year + month stays under it.
_FIRST_DAY_COUNT = 30_000


class Month(NamedTuple):
    """A calendar month, or a plain period number where `calendar` is false."""

    #: The next month is always one more.
    number: int
    calendar: bool

    def __str__(self) -> str:
        year, month = divmod(self.number, 12)
        return f"{year}-{month + 1:02}" if self.calendar else str(self.number)


class MonthColumn(NamedTuple):
    """The fields of `Month` for each row, and the error of each cell that is no month."""

    numbers: Ints
    calendar: Bools
    errors: pl.Series | None


def read_month(given: object, order: DateOrder | None) -> Month:
    """A date, `2009-08`, `200908`, or a whole number under 30,000."""
    text = as_text(given)
    if len(text) > dates.LONGEST:
        raise BadValueError("The text is too long to be a month.")
    return _parsed(text, order)


def read_months(cells: pl.Series, order: DateOrder | None) -> MonthColumn:
    codes, texts, errors = to_categories(dates.without_times(cells))
    months, unread = read_each(texts, codes, lambda text: read_month(text, order), Month(0, False))
    errors = either(errors, unread)
    return MonthColumn(
        np.array([month.number for month in months], np.int32)[codes],
        np.array([month.calendar for month in months], np.bool_)[codes],
        None if errors is None or errors.null_count() == len(errors) else errors,
    )


def unlike(asked: Month) -> str:
    """The message for an `as_of` month that is a date among plain numbers, or the reverse."""
    kinds = ("a date", "plain numbers") if asked.calendar else ("a plain number", "dates")
    return f"{asked} is {kinds[0]}, and the months are {kinds[1]}."


def number_accounts(ids: pl.Series) -> tuple[Ints, Ints]:
    """Each row's account, numbered as they first appear, and each account's first row.

    A row with no id is an account of its own.
    """
    row, id = pl.int_range(pl.len(), dtype=pl.UInt32), pl.col("id")
    earliest = pl.when(id.is_null()).then(row).otherwise(pl.col("row").min().over(id))
    firsts = pl.DataFrame({"id": id_keys(ids)}).with_columns(row=row).select(earliest).to_series()
    starts = firsts.to_numpy() == np.arange(len(ids))
    return (np.cumsum(starts, dtype=np.int32) - 1)[firsts.to_numpy()], np.flatnonzero(starts)


@lru_cache(maxsize=4096)
def _parsed(text: str, order: DateOrder | None) -> Month:
    key = fold(text).replace("\u2212", "-")
    if not key:
        raise BadValueError("The month is blank.")
    if re.fullmatch(r"[+-]?[0-9]{1,5}", key) and int(key) < _FIRST_DAY_COUNT:
        return Month(int(key), calendar=False)
    if not any(dates.readings(key)) or re.fullmatch(r"[0-9]{5}\.[0-9]+", key):
        raise BadValueError(f"{quote(text)} is not a month, such as 2009-08, 200908 or 17.")
    date = dates.one_date(key, order)
    return Month(12 * date.year + date.month - 1, calendar=True)
