"""Group dates into calendar periods, and follow bin shares from one period to the next."""

import datetime as dt
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import chdtri

from tallycard.arrays import Floats, Ints
from tallycard.stability import MIN_ACCOUNTS, psi
from tallycard.tables.dates import Dates
from tallycard_builder.stats.design_effect import squared_weights
from tallycard_builder.stats.weights import effective_size_of_sums

PeriodLength: TypeAlias = Literal["day", "week", "month", "quarter", "year"]
_MOST_PERIODS = 16


class Periods(NamedTuple):
    """Rows grouped by calendar period. Only periods that have a row are named, in time order."""

    names: list[str]
    #: Each row's period. One past the last stands for a row with no date.
    codes: Ints


def periods(days: Dates, length: PeriodLength | None = None) -> Periods:
    """Group dates by period. Weeks are ISO weeks.

    The default length is the shortest of month, quarter and year that gives at most 16 periods.
    """
    dated = ~np.isnat(days)
    distinct = np.unique(days[dated].view(np.int64)).view(days.dtype)
    if length is None:
        months = np.unique(distinct.astype("datetime64[M]").astype(np.int64))
        by_quarter = len(np.unique(months // 3)) <= _MOST_PERIODS
        length = "month" if len(months) <= _MOST_PERIODS else "quarter" if by_quarter else "year"
    names = [_period_name(day, length) for day in distinct]
    position = {name: at for at, name in enumerate(dict.fromkeys(names))}
    codes = np.full(len(days), len(position))
    which_day = np.searchsorted(distinct.view(np.int64), days[dated].view(np.int64))
    codes[dated] = np.array([position[name] for name in names], np.intp)[which_day]
    return Periods(list(position), codes)


def _period_name(day: np.datetime64, length: PeriodLength) -> str:
    year, month, _ = str(day).rsplit("-", 2)
    if length == "week":
        return "{}-W{:02}".format(*dt.date.fromisoformat(str(day)).isocalendar())
    quarter = f"{year} Q{(int(month) + 2) // 3}"
    return {"day": str(day), "month": f"{year}-{month}", "quarter": quarter, "year": year}[length]


def by_period(
    codes: Ints, bins: int, weight: Floats, when: Periods, clusters: Ints | None = None
) -> tuple[Floats, Floats]:
    """Each period's shares of the bins, and its effective number of accounts."""
    count = len(when.names)
    cells = np.bincount(when.codes * bins + codes, weight, (count + 1) * bins).reshape(-1, bins)
    totals = cells[:count].sum(axis=1)
    squared = squared_weights(weight, clusters, when.codes)
    squares = np.bincount(when.codes, squared, count + 1)[:count].astype(np.float64)
    return cells[:count] / totals[:, None], effective_size_of_sums(totals, squares)


def chance_psi(accounts: float, reference: float, bins: int, tests: int = 1) -> float:
    """The PSI that chance alone passes one time in twenty, in any of `tests` samples."""
    return (1 / accounts + 1 / reference) * float(chdtri(max(bins - 1, 1), 0.05 / tests))


def worst_shift(expected: Floats, shares: Floats, accounts: Floats) -> tuple[int, float] | None:
    """The period with the highest PSI, of those that have enough accounts and are beyond chance.

    Chance is allowed one time in twenty over all of these periods together.
    """
    bins, large = int(np.count_nonzero(expected)), np.flatnonzero(accounts.round(6) >= MIN_ACCOUNTS)
    shifts = [
        (period, index)
        for period in large.tolist()
        if (index := psi(expected, shares[period]))
        > chance_psi(accounts[period], accounts.sum(), bins, len(large))
    ]
    return max(shifts, key=lambda shift: shift[1], default=None)
