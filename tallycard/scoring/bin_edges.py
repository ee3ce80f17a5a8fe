"""A numeric characteristic's cuts and special codes as one sorted list."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tallycard.arrays import Floats, Ints
from tallycard.card import Codes
from tallycard.parallel import chunks

#: Past this many edges a binary search beats a pass over the column for each edge.
_MAX_PASSES = 128
#: Whole numbers up to this are exact as floats.
MAX_EXACT = 2.0**53


class BinEdges(NamedTuple):
    """Maps a number to its bin. The builder and every engine use this one rule.

    A number `x` with `edge <= x` for exactly `k` of the `edges` is in bin `bins[k]`. The last of
    `bins` is for NaN.
    """

    edges: list[float]
    bins: list[int]

    def bin_index(self, values: Floats | Ints) -> Ints:
        """Each value's position in `bins`, counted from the end: NaN is at 0."""
        if len(self.edges) > _MAX_PASSES:
            below = np.searchsorted(self.edges, values, side="right")
            return np.where(np.isnan(values), 0, len(self.edges) + 1 - below)
        edges, under = self.edges, np.empty(len(values), np.bool_)
        if values.dtype.kind == "f":
            bin_index: Ints = (values == values).view(np.uint8)
        else:
            bin_index = np.ones(len(values), np.uint8)
            # The same tests, which spare numpy from converting each value to a float.
            edges = [math.ceil(edge) if abs(edge) < MAX_EXACT else edge for edge in edges]
        for edge in edges:
            bin_index += np.less(values, edge, out=under).view(np.uint8)
        return bin_index

    def place(self, values: Floats) -> Ints:
        """Each value's bin."""
        bins = np.array(self.bins[::-1], np.min_scalar_type(max(self.bins) + 1))
        return np.concatenate(
            [bins.take(self.bin_index(values[rows])) for rows in chunks(len(values))]
        )


def bin_edges(cuts: Sequence[float], special: Sequence[Codes], closed: str = "left") -> BinEdges:
    # `x > c` is `x >= the float after c`, so closed ends need no rule of their own.
    starts = [cut if closed == "left" else _next_float(cut) for cut in cuts]
    edges = sorted({*starts, *(edge for c in special for edge in (c.low, _next_float(c.high)))})

    def bin_of(value: float) -> int:
        for index, codes in enumerate(special):
            if codes.low <= value <= codes.high:
                return len(cuts) + 1 + index
        return bisect_right(starts, value)

    missing = len(cuts) + 1 + len(special)
    return BinEdges(edges, [*map(bin_of, [-math.inf, *edges]), missing])


def _next_float(value: float) -> float:
    return math.nextafter(value, math.inf)
