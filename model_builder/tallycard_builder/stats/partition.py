"""The exact best partition of ordered classes into bins, by dynamic programming.

A bin from class `i` up to, but without, class `j` is worth `gain[i, j]`, which is −inf for a bin
that is not allowed, and has the bad rate `risk[i, j]`. Under a trend each bin's risk must differ
strictly from the last one's, in the trend's direction.
"""

from typing import NamedTuple

import numpy as np

from tallycard.arrays import Floats
from tallycard_builder.stats.trends import Shape


class Partition(NamedTuple):
    gain: float
    #: The first class of each bin but the first.
    starts: tuple[int, ...]


def spans(per_class: Floats) -> Floats:
    """`[i, j]` is the sum over the classes from `i` up to `j`."""
    running: Floats = np.concatenate([[0.0], np.cumsum(per_class)])
    return running[None, :] - running[:, None]


def best_partitions(gain: Floats, risk: Floats, max_bins: int) -> dict[Shape, Partition]:
    """The best partition of each shape. A peak or a valley may turn out to have no turn."""
    risk = np.where(np.isfinite(gain), risk, 0.0)
    up, down = _Step(risk), _Step(-risk)
    rising, peak = _solve(gain, up, down, max_bins)
    falling, valley = _solve(gain, down, up, max_bins)
    return {"rising": rising, "falling": falling, "peak": peak, "valley": valley}


class _Step:
    """Going from a bin `[h, i)` to a bin `[i, j)` of a higher level."""

    def __init__(self, level: Floats) -> None:
        self._level = level
        self._order = np.argsort(level.T, axis=1)
        self._lower = np.count_nonzero(level[:, :, None] < level[None, :, :], axis=0)
        self._rows = np.arange(len(level))[:, None]

    def best_before(self, value: Floats) -> Floats:
        """`[i, j]` is the most that any `value[h, i]` of a lower level is worth."""
        running = np.full((len(value), len(value) + 1), -np.inf)
        np.maximum.accumulate(value.T[self._rows, self._order], axis=1, out=running[:, 1:])
        best: Floats = running[self._rows, self._lower]
        return best

    def before(self, value: Floats, i: int, j: int) -> Floats:
        return np.where(self._level[:, i] < self._level[i, j], value[:, i], -np.inf)


def _solve(gain: Floats, first: _Step, second: _Step, max_bins: int) -> tuple[Partition, Partition]:
    """The best partitions that only take `first` steps, and that may then take `second` ones."""
    # [k][i, j] is the best value of k + 1 bins whose last is [i, j).
    straight = [np.where(np.arange(len(gain))[:, None] == 0, gain, -np.inf)]
    either = [straight[0]]
    for _ in range(min(max_bins, len(gain) - 1) - 1):
        straight.append(gain + first.best_before(straight[-1]))
        either.append(np.maximum(straight[-1], gain + second.best_before(either[-1])))

    def trace(layers: list[Floats]) -> Partition:
        ends = np.array([layer[:, -1] for layer in layers])
        k, i = map(int, np.unravel_index(np.argmax(ends), ends.shape))
        total, j, starts = float(ends[k, i]), len(gain) - 1, []
        while k:
            starts.append(i)
            if layers[k][i, j] == straight[k][i, j]:
                layers = straight
            step = first if layers is straight else second
            k, i, j = k - 1, int(np.argmax(step.before(layers[k - 1], i, j))), i
        return Partition(total, tuple(reversed(starts)))

    return trace(straight), trace(either)
