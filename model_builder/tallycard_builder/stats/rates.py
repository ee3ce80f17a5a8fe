"""Bad rates with their intervals, under weights and with several rows to an account."""

from typing import NamedTuple

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard_builder.stats.discrimination import Z95


class BadRates(NamedTuple):
    """One entry for each group, which is None where the group has no accounts."""

    rates: list[float | None]
    intervals: list[tuple[float, float] | None]
    #: The number of independent accounts that each rate is worth.
    effective: list[float]


def bad_rates(
    codes: Ints, size: int, bad: Bools, weight: Floats, clusters: Ints | None = None
) -> BadRates:
    """Each group's weighted bad rate, with Wilson's 95% interval at its effective size.

    That size is p(1 − p) over the sandwich variance of the rate p. Unweighted, it is the number of
    rows. Clustering may lower it, and never raises it.
    """
    goods, bads = weight * ~bad, weight * bad
    accounts = _sums(codes, weight, size)
    rate = _sums(codes, bads, size) / np.where(accounts > 0, accounts, 1)
    unit = _weight_per_account(codes, goods, bads, rate)
    if clusters is not None:
        cells, which = np.unique(clusters.astype(np.int64) * size + codes, return_inverse=True)
        goods, bads = (_sums(which, side, len(cells)) for side in (goods, bads))
        unit = np.maximum(unit, _weight_per_account(cells % size, goods, bads, rate))
    low, high = wilson(rate, np.where(accounts > 0, accounts / unit, 1))
    filled = (accounts > 0).tolist()
    return BadRates(
        [float(rate[at]) if filled[at] else None for at in range(size)],
        [(float(low[at]), float(high[at])) if filled[at] else None for at in range(size)],
        (accounts / unit).tolist(),
    )


def wilson(rate: Floats, accounts: Floats) -> tuple[Floats, Floats]:
    """Wilson's 95% interval for a proportion."""
    pull = Z95**2 / accounts
    centre = (rate + pull / 2) / (1 + pull)
    reach = np.sqrt(pull * rate * (1 - rate) + pull**2 / 4) / (1 + pull)
    return np.clip(centre - reach, 0, rate), np.clip(centre + reach, rate, 1)


def _weight_per_account(codes: Ints, goods: Floats, bads: Floats, rate: Floats) -> Floats:
    """How much of each group's weight is worth one independent account.

    Each entry of `codes`, `goods` and `bads` is one independent draw. A group with one outcome has
    no variance to go by, so it takes what a draw of the other outcome weighs in the whole sample.
    """
    size, expected = len(rate), rate[codes]
    squares = _sums(codes, (bads * (1 - expected) - goods * expected) ** 2, size)
    binomial = _sums(codes, goods + bads, size) * rate * (1 - rate)
    one_good, one_bad = (
        _typical(side if side.any() else other) for side, other in ((goods, bads), (bads, goods))
    )
    pure = np.where(rate > 0, one_good, one_bad)
    unit: Floats = np.divide(squares, binomial, out=pure, where=binomial > 0)
    return unit


def _typical(weight: Floats) -> float:
    return float(weight @ weight / weight.sum())


def _sums(codes: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(codes, values, size).astype(np.float64)
