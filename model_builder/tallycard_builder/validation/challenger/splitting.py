"""The search for a tree's splits, by Gini impurity, on counts of each column's fine classes.

scikit-learn finds the same splits, as the tests show. It sorts the rows at every node and takes a
second to import, which together would be a quarter of a build's time.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard_builder.binning.classes import Groups, Layout
from tallycard_builder.spec import ChallengerSpec

_MIN_LEAF_ROWS = 10
_SMOOTHING = 20


class Coded(NamedTuple):
    """Rows with each column coded as its fine class."""

    codes: Mapping[int, Ints]
    bad: Bools
    weight: Floats

    def take(self, rows: Bools) -> "Coded":
        codes = {column: classes[rows] for column, classes in self.codes.items()}
        return Coded(codes, self.bad[rows], self.weight[rows])


class NodeSplit(NamedTuple):
    column: int
    #: For each of the column's classes.
    goes_left: Bools
    left: int
    right: int


def find_splits(
    rows: Coded, layouts: Sequence[Layout], settings: ChallengerSpec
) -> dict[int, NodeSplit]:
    """By node, in order. Node 0 is the root, and a node comes before its children."""
    if not layouts:
        return {}
    # Every column gets the same number of places, of which the last is for missing.
    width = max(max(layout.ordered for layout in layouts), 1) + 1
    places = [_places(layout, rows, at, width) for at, layout in enumerate(layouts)]
    size = 2 * width * len(layouts)
    cells = np.empty((len(rows.bad), len(layouts)), np.min_scalar_type(size))
    for at, own in enumerate(places):
        cells[:, at] = 2 * (at * width + own).take(rows.codes[at]) + rows.bad

    def counted(members: Ints) -> Floats:
        """The rows, the accounts and the bads, by column and place."""
        held, weight = cells[members].ravel(), rows.weight[members].repeat(len(layouts))
        plain, weighted = np.bincount(held, None, size), np.bincount(held, weight, size)
        sums = [plain[::2] + plain[1::2], weighted[::2] + weighted[1::2], weighted[1::2]]
        return np.array(sums, np.float64).reshape(3, len(layouts), width)

    splits: dict[int, NodeSplit] = {}
    everyone, least = np.arange(len(rows.bad)), settings.min_leaf * float(rows.weight.sum())
    waiting = [(0, 0, everyone, counted(everyone))]
    while waiting:
        node, depth, members, counts = waiting.pop(0)
        if depth >= settings.max_depth or np.count_nonzero(rows.bad[members]) in (0, len(members)):
            continue
        if best := _best_split(counts, least):
            column, first = best[0], 2 * len(splits) + 1
            split = splits[node] = NodeSplit(column, best[1][places[column]], first, first + 1)
            left = split.goes_left[rows.codes[column][members]]
            sides = members[left], members[~left]
            # Only the smaller side is counted. The other has the rest.
            smaller = int(len(sides[1]) < len(sides[0]))
            part = counted(sides[smaller])
            for at, side in enumerate(sides):
                own_counts = part if at == smaller else counts - part
                waiting.append((first + at, depth + 1, side, own_counts))
    return splits


def _best_split(counts: Floats, least: float) -> tuple[int, Bools] | None:
    """The column, and which of its places go left. `least` is the smallest weight of a side."""
    missing, below = counts[..., -1:], counts[..., :-1].cumsum(axis=-1)
    # Each cut is tried with the missing values on its right, and then on its left.
    left = np.stack([below, below + missing], axis=2)
    right = (below[..., -1:] + missing)[..., None] - left
    allowed = np.minimum(left[0], right[0]) >= _MIN_LEAF_ROWS
    allowed &= np.minimum(left[1], right[1]) >= max(least, 1e-300)
    allowed &= counts[0, :, None, :-1] > 0
    if not allowed.any():
        return None
    purity = np.full(allowed.shape, -np.inf)
    purity[allowed] = sum(side[2][allowed] ** 2 / side[1][allowed] for side in (left, right))
    best = np.unravel_index(purity.argmax(), purity.shape)
    column, with_missing, last = map(int, best)
    # A place that has no rows here goes to the nearer side, and missing to the larger one.
    later = np.flatnonzero(counts[0, column, last + 1 : -1])
    goes_left = np.arange(counts.shape[2]) <= (last + (later[0] + 1) / 2 if len(later) else np.inf)
    has_missing = counts[0, column, -1] > 0
    goes_left[-1] = with_missing if has_missing else left[0][best] > right[0][best]
    return column, goes_left


def _places(layout: Layout, rows: Coded, column: int, width: int) -> Ints:
    """Each class's place in the order that a split cuts.

    Categories are put in order by these rows' outcomes alone, so that a fold sees none of its own.
    """
    places = np.full(layout.size, width - 1)
    order = np.arange(layout.ordered)
    if isinstance(layout, Groups):
        weight = rows.weight / rows.weight.mean()
        accounts, bads = (
            np.bincount(rows.codes[column], weights, layout.size)
            for weights in (weight, weight * rows.bad)
        )
        risk = (bads + _SMOOTHING * bads.sum() / accounts.sum()) / (accounts + _SMOOTHING)
        order = np.argsort(risk[: layout.ordered], kind="stable")
    places[order] = np.arange(layout.ordered)
    return places
