"""Dates as people write them: `2017-08-31`, `Aug-2017`, `201708`, `31/08/2017`, Excel's 42978."""

import datetime as dt
import re
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tallycard.card import DateOrder
from tallycard.errors import BadValueError, quote
from tallycard.parsing.numbers import MISSING_NUMBERS
from tallycard.parsing.text import fold
from tallycard.tables.columns import picked, to_categories

Dates: TypeAlias = NDArray[np.datetime64]

#: No date is written with more characters than this.
LONGEST = 100

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
#: By default two digits mean 1969 to 2068, as in POSIX.
_FIRST_YEAR = 1969
_EXCEL_DAY_ZERO = dt.date(1899, 12, 30)
_TIME = r"[Tt :]\s*[0-9]{1,2}:[0-9]{2}.*$"
#: A time that surely follows a date. Without its time, any other text could pass for something.
_TIME_AFTER_DATE = (
    r"([0-9][-/.][0-9]{1,2}[-/.][0-9]{1,4}|[A-Za-z]{3}[-/ .,0-9]{1,7}[0-9]|^[0-9]{6,8})"
    r"[Tt :] {0,3}[0-9]{1,2}:[0-9]{2}[ -~]{0,40}$"
)
_YEAR = r"(?P<y>(?:19|20)[0-9]{2})"
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_YEAR}[-/.](?P<m>[0-9]{{1,2}})(?:[-/.](?P<d>[0-9]{{1,2}}))?",
        rf"{_YEAR}(?P<m>[0-9]{{2}})(?P<d>[0-9]{{2}})?",
        rf"(?P<m>[0-9]{{1,2}})[-/.]{_YEAR}",
        r"(?:(?P<d>[0-9]{1,2})[-/ .]*)?(?P<m>[a-z]{3,9})[-/ .,]*(?P<y>[0-9]{4}|[0-9]{2})",
        rf"(?P<m>[a-z]{{3,9}})\.? (?P<d>[0-9]{{1,2}}),? {_YEAR}",
        rf"{_YEAR}[-/ ](?P<m>[a-z]{{3,9}})",
    )
]
_EITHER_ORDER = re.compile(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4}|[0-9]{2})")


class BadDateError(BadValueError):
    """A cell of a date column cannot be read. `position` is its index in the column."""

    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = position


class DateReadings(NamedTuple):
    """The date that a text means in each order of day and month, or None where it is none."""

    day_first: dt.date | None
    month_first: dt.date | None


def readings(text: str, first_year: int | None = None) -> DateReadings:
    """Two digits mean a year among the hundred from `first_year`."""
    on_calendar = partial(_on_calendar, first_year or _FIRST_YEAR)
    text = re.sub(_TIME, "", fold(text))
    if found := _EITHER_ORDER.fullmatch(text):
        first, second, year = found.groups()
        return DateReadings(on_calendar(year, second, first), on_calendar(year, first, second))
    date = None
    if re.fullmatch(r"[1-7][0-9]{4}(\.[0-9]+)?", text):
        date = _EXCEL_DAY_ZERO + dt.timedelta(days=int(text[:5]))
    elif found := next((match for form in _FORMS if (match := form.fullmatch(text))), None):
        date = on_calendar(found["y"], found["m"], found.groupdict().get("d") or "1")
    return DateReadings(date, date)


def one_date(text: str, order: DateOrder | None, first_year: int | None = None) -> dt.date:
    """A date that has no column around it to show the order of day and month."""
    day_first, month_first = readings(text, first_year)
    if order is None and day_first and month_first and day_first != month_first:
        raise BadValueError(
            f"{quote(text)} could have its day or its month first. Write it as 2017-08-31."
        )
    if order is None:
        date = day_first or month_first
    else:
        date = month_first if order == "month-first" else day_first
    if date:
        return date
    where = f" where dates are {order}" if day_first or month_first else ""
    raise BadValueError(f"{quote(text)} is not a date{where}.")


def without_times(column: pl.Series) -> pl.Series:
    """Drop the time of day, which leaves far fewer distinct cells to parse."""
    if column.dtype == pl.Datetime:
        return column.dt.date()
    timed = column.dtype == pl.String and column.str.contains(":", literal=True).any()
    return column.str.replace(_TIME_AFTER_DATE, "$1") if timed else column


def looks_like_dates(texts: list[str]) -> bool:
    """Whether nearly all of these are dates, and could not be plain numbers."""
    dated = sum(any(readings(t)) and not re.fullmatch(r"[0-9]+\.?[0-9]*", t.strip()) for t in texts)
    return dated >= 0.9 * len(texts) > 0


def to_dates(column: pl.Series, order: DateOrder | None = None) -> Dates:
    """Days, or NaT where a cell is missing. A month is its first day.

    One order of day and month must fit the whole column.
    """
    return read_dates(column, order)[0]


def read_dates(
    column: pl.Series, order: DateOrder | None, first_year: int | None = None
) -> tuple[Dates, DateOrder | None]:
    """As `to_dates`, and also the order of day and month if some date depends on it."""
    if column.dtype in (pl.Date, pl.Datetime):
        return column.dt.date().to_numpy(), None
    codes, texts, errors = to_categories(without_times(column))
    if errors is not None:
        position = errors.is_not_null().arg_true()[0]
        raise BadDateError(position, "The cell is not a date.")
    filled = [code for code, text in enumerate(texts) if fold(text) not in MISSING_NUMBERS]
    read = {code: readings(texts[code], first_year) for code in filled}

    def refuse(at_fault: list[int], cause: str) -> BadDateError:
        position = int(np.argmax(np.isin(codes, at_fault)))
        return BadDateError(position, f"{quote(texts[codes[position]])} {cause}")

    if unread := [code for code, reading in read.items() if not any(reading)]:
        raise refuse(unread, "is not a date.")
    if order is None:
        day_first = sum(reading.month_first is None for reading in read.values())
        month_first = sum(reading.day_first is None for reading in read.values())
        ambiguous = [code for code, (one, other) in read.items() if one != other]
        if ambiguous and not day_first + month_first:
            raise refuse(
                ambiguous,
                "could have its day or its month first, and no date in the column shows which. "
                "Say so with --date-order day-first or --date-order month-first.",
            )
        order = "day-first" if day_first >= month_first else "month-first"
    dates = {c: r.month_first if order == "month-first" else r.day_first for c, r in read.items()}
    if misfits := [code for code, date in dates.items() if date is None]:
        raise refuse(misfits, f"is not a date in a column that is {order}.")
    days = np.array([dates.get(code) for code in range(len(texts))], dtype="datetime64[D]")
    return days[codes], order if any(a != b for a, b in read.values()) else None


def open_century(column: pl.Series, days: Dates) -> int | None:
    """The position of a two-digit year that is likely a century off in `days`, if there is one.

    Read as 2050 to 2068, such years are births if they go on into 1969 and later, or stand alone.
    Dates of maturity run up to them from the present.
    """
    years = days.astype("datetime64[Y]").astype(np.int64) + 1970
    late = np.flatnonzero((years >= 2050) & (years <= 2068))
    runs_up = ((years >= 2020) & (years < 2040)).any() and not ((years > 0) & (years < 2000)).any()
    if runs_up or not len(late) or column.dtype.is_temporal():
        return None
    codes, texts, _ = to_categories(picked(column, late))
    short = np.array([readings(text) != readings(text, 1900) for text in texts])[codes]
    return int(late[short.argmax()]) if short.any() else None


def _on_calendar(first_year: int, year: str, month: str, day: str) -> dt.date | None:
    if not month.isdigit():
        month = next((str(n) for n, name in enumerate(_MONTHS, 1) if name.startswith(month)), "0")
    full = int(year) if len(year) == 4 else first_year + (int(year) - first_year) % 100
    try:
        return dt.date(full, int(month), int(day))
    except ValueError:
        return None
