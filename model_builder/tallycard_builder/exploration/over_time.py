"""How each column of dated accounts moves from one period to the next."""

from typing import NamedTuple

import numpy as np

from tallycard_builder.data.accounts import Accounts
from tallycard_builder.panel.monthly import Series, calendar_of, column_series
from tallycard_builder.stats.periods import periods


class ColumnsOverTime(NamedTuple):
    """The names of the periods, and series that have a value for each."""

    periods: list[str]
    series: list[Series]


def columns_over_time(accounts: Accounts) -> ColumnsOverTime:
    """The series that a panel has for each month. Accounts with no date are left out."""
    days = accounts.days
    if days is None or np.isnat(days).all():
        return ColumnsOverTime([], [])
    dated = np.flatnonzero(~np.isnat(days))
    when = periods(days[dated])
    calendar, columns = calendar_of(when.codes), [*accounts.candidates.columns, *accounts.protected]
    series = [found for column in columns for found in column_series(column.take(dated), calendar)]
    return ColumnsOverTime(when.names, series)
