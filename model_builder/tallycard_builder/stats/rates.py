"""Bad rates with their intervals, under weights and with several rows to an account."""

from typing import NamedTuple

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard.parallel import chunks
from tallycard_builder.stats.discrimination import Z95


class BadRates(NamedTuple):
    """One entry for each group, which is None where the group has no accounts."""

    rates: list[float | None]
    intervals: list[tuple[float, float] | None]
    #: The number of independent accounts that each rate is worth.
    effective: list[float]
    #: Of the weight of all the groups.
    shares: Floats


def bad_rates(
    codes: Ints, size: int, bad: Bools, weight: Floats, clusters: Ints | None = None
) -> BadRates:
    """Each group's weighted bad rate, with Wilson's 95% interval at its effective size.

    That size is p(1 − p) over the sandwich variance of the rate p. Unweighted, it is the number of
    rows. Clustering may lower it, and never raises it.
    """
    sums, squares = _by_outcome(codes, size, bad, weight)
    accounts = sums.sum(axis=0)
    rate = sums[1] / np.where(accounts > 0, accounts, 1)
    spread = squares[0] * rate**2 + squares[1] * (1 - rate) ** 2
    unit = _weight_per_account(sums, spread, squares.sum(axis=1), rate)
    if clusters is not None:
        cells, which = np.unique(clusters.astype(np.int64) * size + codes, return_inverse=True)
        goods, bads = (np.bincount(which, weight * side, len(cells)) for side in (~bad, bad))
        expected = rate[cells % size]
        residuals = bads * (1 - expected) - goods * expected
        spread = np.bincount(cells % size, residuals**2, size).astype(np.float64)
        totals = np.array([goods @ goods, bads @ bads])
        unit = np.maximum(unit, _weight_per_account(sums, spread, totals, rate))
    low, high = wilson(rate, np.where(accounts > 0, accounts / unit, 1))
    filled = (accounts > 0).tolist()
    return BadRates(
        [float(rate[at]) if filled[at] else None for at in range(size)],
        [(float(low[at]), float(high[at])) if filled[at] else None for at in range(size)],
        (accounts / unit).tolist(),
        accounts / (accounts.sum() or 1),
    )


def wilson(rate: Floats, accounts: Floats) -> tuple[Floats, Floats]:
    """Wilson's 95% interval for a proportion."""
    pull = Z95**2 / accounts
    centre = (rate + pull / 2) / (1 + pull)
    reach = np.sqrt(pull * rate * (1 - rate) + pull**2 / 4) / (1 + pull)
    return np.clip(centre - reach, 0, rate), np.clip(centre + reach, rate, 1)


def _by_outcome(codes: Ints, size: int, bad: Bools, weight: Floats) -> Floats:
    """The sums of the weights, and of their squares, for the goods and the bads of each group."""
    totals = np.zeros((2, 2 * size))
    for part in chunks(len(codes)):
        cells = bad[part] * size + codes[part]
        totals += [np.bincount(cells, weight[part] ** power, 2 * size) for power in (1, 2)]
    return totals.reshape(2, 2, size)


def _weight_per_account(sums: Floats, spread: Floats, squares: Floats, rate: Floats) -> Floats:
    """How much of each group's weight is worth one independent account.

    `spread` is each group's sum of squared residuals, over the independent draws. A group with one
    outcome has none to go by, so it takes what a draw of the other outcome weighs in the whole
    sample. That comes from `squares`, the sum of the draws' squared goods and that of their bads.
    """
    binomial, totals = sums.sum(axis=0) * rate * (1 - rate), sums.sum(axis=1)
    held = [side if totals[side] else 1 - side for side in (0, 1)]
    one_good, one_bad = squares[held] / totals[held]
    pure = np.where(rate > 0, one_good, one_bad)
    unit: Floats = np.divide(spread, binomial, out=pure, where=binomial > 0)
    return unit
