"""A characteristic's bin shares from one period to the next."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from tallycard.arrays import Floats, Ints
from tallycard.stability import psi
from tallycard.tables.dates import Dates

_MOST_PERIODS = 16


class Periods(NamedTuple):
    names: list[str]
    #: Each row's period. One past the last stands for a row with no date.
    codes: Ints


def periods(days: Dates) -> Periods:
    """Months, quarters or years: the shortest of which there are not too many."""
    dated = ~np.isnat(days)
    months = days[dated].astype("datetime64[M]").astype(np.int64) + 12 * 1970
    length = next((n for n in (1, 3) if len(np.unique(months // n)) <= _MOST_PERIODS), 12)
    distinct, which = np.unique(months // length, return_inverse=True)
    codes = np.full(len(days), len(distinct))
    codes[dated] = which
    forms = {1: "{year}-{part:02}", 3: "{year} Q{part}", 12: "{year}"}
    starts = [divmod(period * length, 12) for period in distinct.tolist()]
    return Periods([forms[length].format(year=y, part=m // length + 1) for y, m in starts], codes)


def by_period(codes: Ints, bins: int, weight: Floats, when: Periods) -> tuple[Floats, Floats]:
    """Each period's shares of the bins, and its effective number of accounts."""
    count = len(when.names)
    cells = np.bincount(when.codes * bins + codes, weight, (count + 1) * bins).reshape(-1, bins)
    totals = cells[:count].sum(axis=1)
    squares = np.bincount(when.codes, weight**2, count + 1)[:count]
    return cells[:count] / totals[:, None], totals**2 / squares


def chance_psi(accounts: float, reference: float, bins: int) -> float:
    """The PSI that chance alone passes one time in twenty."""
    return (1 / accounts + 1 / reference) * float(chdtri(max(bins - 1, 1), 0.05))


def worst_shift(expected: Floats, shares: Floats, accounts: Floats) -> tuple[int, float] | None:
    """The period with the highest PSI, of those that are large enough to have more than chance."""
    bins = int(np.count_nonzero(expected))
    shifts = [
        (period, index)
        for period, (actual, size) in enumerate(zip(shares, accounts, strict=True))
        if size >= 100 and (index := psi(expected, actual)) > chance_psi(size, accounts.sum(), bins)
    ]
    return max(shifts, key=lambda shift: shift[1], default=None)
