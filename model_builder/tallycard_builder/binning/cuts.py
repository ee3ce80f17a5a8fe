"""Where a numeric column may be cut: the edges of its fine classes."""

import math
import sys
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np

from tallycard.arrays import Floats

#: A quantile may move by this much of a class, either way, to land on a rounder number.
_SLACK = 0.25
#: The sizes of the tails, as shares of one class.
_TAIL_SHARES = (1 / 2, 1 / 4, 1 / 8, 1 / 16)
_EXACT = Context(prec=2000)


def fine_cuts(ordered: Floats, classes: int, tail: int | None = None) -> list[float]:
    """Cuts for sorted values: between all of them if they are few, and else at quantiles, with
    a class of its own for each heavy point mass and each infinity.

    With `tail`, each end is cut further, into ever smaller classes of at least that many values.
    """
    size, changes = len(ordered), ordered[1:] != ordered[:-1]
    if np.count_nonzero(changes) < classes:
        return _between(ordered, [(at, at + 1) for at in np.flatnonzero(changes).tolist()])
    # A heavy mass is too long to lie between two of these values.
    probed = np.unique(np.append(ordered[:: max(size // classes, 1)], ordered[-1]))
    firsts, ends = (np.searchsorted(ordered, probed, side) for side in ("left", "right"))
    heavy = (ends - firsts >= size / classes) | np.isinf(probed)
    firsts, ends = firsts[heavy], ends[heavy]
    gaps = [(edge - 1, edge) for edge in (*firsts, *ends) if 0 < edge < size]
    passed = np.concatenate([[0], np.cumsum(ends - firsts)])
    light, count = size - int(passed[-1]), max(classes - len(firsts), 2)
    for quantile in range(1, count if light else 0):
        # Positions among the light values, and then among all.
        ranks = [int((quantile + slack) * light / count) for slack in (-_SLACK, _SLACK)]
        low, high = ranks + passed[np.searchsorted(firsts - passed[:-1], ranks, side="right")]
        if ordered[low] == ordered[high]:
            low = np.searchsorted(ordered, ordered[high]) - 1
        if low >= 0:
            gaps.append((low, high))
    for share in _TAIL_SHARES:
        end = size / classes * share
        if tail is None or end * (1 - _SLACK) < tail:
            break
        near, far = int(end * (1 - _SLACK)), int(end * (1 + _SLACK))
        gaps += [(near, far), (size - 1 - far, size - 1 - near)]
    gaps = [(low, high) for low, high in gaps if ordered[low] < ordered[high]]
    return _between(ordered, gaps)


def shortest_between(low: float, high: float) -> float:
    """The finite number with the fewest digits that has `low < cut <= high`. Of several, the one
    nearest to the middle. It is inf if there is none."""
    if low < 0 <= high:
        return 0.0
    if math.isinf(low) or math.isinf(high):
        # Ten times the last finite value is far enough to look for a round number.
        finite = low if math.isinf(high) else high
        far = min(max(abs(finite) * 10, 1.0), sys.float_info.max)
        if far == abs(finite):
            return high
        low, high = (low, far) if math.isinf(high) else (-far, high)
    middle = Decimal(low / 2 + high / 2)
    top = Decimal(max(abs(low), abs(high))).adjusted() + 1
    for exponent in range(top, top - 19, -1):
        step = Decimal(1).scaleb(exponent)
        near = [middle.quantize(step, way, _EXACT) for way in (ROUND_FLOOR, ROUND_CEILING)]
        if fitting := [rounded for rounded in near if low < float(rounded) <= high]:
            return float(min(fitting, key=lambda rounded: abs(rounded - middle)))
    return high


def _between(ordered: Floats, gaps: list[tuple[int, int]]) -> list[float]:
    """A cut in each gap, and of those that part the same rows only one."""
    cuts = [shortest_between(float(ordered[low]), float(ordered[high])) for low, high in gaps]
    places = np.unique(np.searchsorted(ordered, cuts))
    exact = [shortest_between(float(ordered[at - 1]), float(ordered[at])) for at in places]
    return [cut for cut in exact if math.isfinite(cut)]
