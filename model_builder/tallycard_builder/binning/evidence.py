"""How many accounts a bin needs, and when a smaller one is different enough to stand."""

import math

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard_builder.spec import Binning
from tallycard_builder.stats.woe import likelihood_ratios

#: The smallest ordinary bin, unless the spec gives its own.
MIN_SHARE, MIN_ROWS = 0.01, 25
#: No bin has fewer rows than this, however different it looks.
MIN_SMALL_ROWS = 10
#: A small class stands if chance would give one as different in 1 column out of this many.
_COLUMNS_PER_FALSE_BIN = 1000


def min_share(spec: Binning) -> float:
    return MIN_SHARE if spec.min_share == "auto" else spec.min_share


def min_rows(spec: Binning) -> int:
    return MIN_ROWS if spec.min_rows == "auto" else spec.min_rows


def allows_small_bins(spec: Binning) -> bool:
    return spec.min_share == "auto"


def may_be_small(rows: Floats | Ints, spec: Binning) -> Bools:
    """Whether the spec's hard limits would let a bin of this many rows stand."""
    smallest = MIN_SMALL_ROWS if spec.min_rows == "auto" else spec.min_rows
    allowed: Bools = (rows >= smallest) & allows_small_bins(spec)
    return allowed


def clearly_differs(
    accounts: Floats, bads: Floats, other_accounts: Floats, other_bads: Floats, tried: int
) -> Bools:
    """A likelihood-ratio test of each class against others, corrected for the classes `tried`."""
    # The tail of χ² with one degree of freedom is under exp(−x / 2).
    limit = 2 * math.log(max(tried, 1) * _COLUMNS_PER_FALSE_BIN)
    differs: Bools = likelihood_ratios(accounts, bads, other_accounts, other_bads) > limit
    return differs


def is_ordinary(
    rows: Floats | Ints, accounts: Floats, bads: Floats, total: float, spec: Binning
) -> Bools:
    """Whether bins with these sums are large enough to stand without any test."""
    ordinary: Bools = (rows >= min_rows(spec)) & (accounts >= min_share(spec) * total * (1 - 1e-12))
    if allows_small_bins(spec):
        # However many rows it has, a bin with no bad, or no good, has no odds to speak of.
        ordinary &= np.minimum(bads, accounts - bads) > 1e-9
    return ordinary


def allowed_spans(
    rows: Floats, accounts: Floats, bads: Floats, total: float, spec: Binning
) -> Bools:
    """Which runs `[i, j)` of ordered classes may be a bin, given their sums.

    A small run may be one if it clearly differs from the ordinary bin on each side of it.
    """
    ordinary = is_ordinary(rows, accounts, bads, total, spec)
    starts, ends = np.nonzero(~ordinary & may_be_small(rows, spec))
    last = len(rows) - 1
    # Beside each edge, the shortest ordinary run, or else all that there is on that side.
    before = np.where(ordinary.any(axis=0), last - ordinary[::-1].argmax(axis=0), 0)[starts]
    after = np.where(ordinary.any(axis=1), ordinary.argmax(axis=1), last)[ends]
    stands = np.ones(len(starts), np.bool_)
    for side in ((before, starts), (ends, after)):
        small = accounts[starts, ends], bads[starts, ends]
        differs = clearly_differs(*small, accounts[side], bads[side], len(starts))
        stands &= differs | (side[0] == side[1])
    allowed = ordinary.copy()
    allowed[starts[stands], ends[stands]] = True
    allowed[0, -1] = True
    return allowed
