"""How far weights, and several rows for one account, widen the error of a rate."""

from typing import NamedTuple

import numpy as np

from tallycard.arrays import Floats, Ints

_PRIOR_BADS = 20


class OutcomeSums(NamedTuple):
    """Σw and Σw² of the goods and of the bads, with an entry for each group of accounts."""

    goods: Floats
    bads: Floats
    goods_squared: Floats
    bads_squared: Floats


def squared_weights(weight: Floats, clusters: Ints | None, cells: Ints | None = None) -> Floats:
    """Each row's part of Σw², where a cluster's rows in one cell count as one heavy row."""
    if clusters is None:
        return weight**2
    keys = clusters.astype(np.int64)
    if cells is not None:
        keys = keys * (int(cells.max(initial=0)) + 1) + cells
    if keys.max(initial=0) > 8 * len(keys):
        keys = np.unique(keys, return_inverse=True)[1]
    squares: Floats = weight * np.bincount(keys, weight)[keys]
    return squares


def design_effect(sums: OutcomeSums, rate: Floats) -> Floats:
    """For each group, the weight that is worth one independent account in a test of this bad rate.

    The variance of Σ w × (bad − rate) is Σw × rate × (1 − rate) times this. Where bads are rare it
    is nearly the weight of a bad, so keeping only some of the goods costs little.
    """
    good = _usual_weight(sums.goods, sums.goods_squared)
    bad = _usual_weight(sums.bads, sums.bads_squared)
    if not sums.bads.any():
        return good
    if not sums.goods.any():
        return bad
    # A few bads measure their weight poorly, so it is drawn towards what the goods' suggests.
    suggested = good * sums.bads_squared.sum() / (sums.bads @ good)
    count = sums.bads / bad
    bad += (suggested - bad) * _PRIOR_BADS / (_PRIOR_BADS + count)
    return bad + rate * (good - bad)


def _usual_weight(totals: Floats, squares: Floats) -> Floats:
    """Σw² / Σw. A group with no such accounts takes that of all the groups."""
    overall = squares.sum() / totals.sum() if totals.any() else 1.0
    usual: Floats = np.divide(squares, totals, out=np.full(len(totals), overall), where=totals > 0)
    return usual
