"""A classification tree, pruned by cross-validated cost complexity.

The error is the squared error of the PD, which is half the Gini impurity. With rare bads, counting
wrong classes would prune nearly every tree to its root.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tallycard.arrays import Floats, Ints
from tallycard.parallel import parallel_map
from tallycard_builder.binning.classes import Layout
from tallycard_builder.spec import ChallengerSpec
from tallycard_builder.stats.weights import effective_size
from tallycard_builder.validation.challenger.splitting import Coded, NodeSplit, find_splits


class NodeCounts(NamedTuple):
    """For each node."""

    goods: Floats
    bads: Floats

    @property
    def accounts(self) -> Floats:
        return self.goods + self.bads

    def errors(self, pd: Floats, power: int = 2) -> Floats:
        errors: Floats = self.goods * pd**power + self.bads * (1 - pd) ** power
        return errors


@dataclass(frozen=True)
class Tree:
    #: By node, in order. Node 0 is the root, and a node comes before its children.
    splits: dict[int, NodeSplit]
    #: Those of the rows on which it grew.
    counts: NodeCounts

    @property
    def pd(self) -> Floats:
        return self.counts.bads / self.counts.accounts

    def gains(self, errors: Floats) -> Floats:
        """How much of its error each node's split removes."""
        gains = np.zeros(len(errors))
        for node, split in self.splits.items():
            gains[node] = errors[node] - errors[split.left] - errors[split.right]
        return gains

    def pruned_errors(self, errors: Floats, costs: Floats) -> Floats:
        """The error of the tree that each cost leaves."""
        total: Floats = errors[0] - (self.ccp_alphas > costs[:, None]) @ self.gains(errors)
        return total

    @cached_property
    def ccp_alphas(self) -> Floats:
        """The cost of a leaf at which each split is pruned, by Breiman's weakest link."""
        size = len(self.pd)
        gains = self.gains(self.counts.errors(self.pd)) / self.counts.accounts[0]
        below = np.eye(size)
        for node, split in reversed(self.splits.items()):
            below[node] += below[split.left] + below[split.right]
        standing = np.isin(np.arange(size), list(self.splits))
        ccp_alphas, alpha = np.full(size, -np.inf), 0.0
        while len(nodes := np.flatnonzero(standing)):
            per_leaf = (below @ (gains * standing))[nodes] / (below @ standing)[nodes]
            alpha = max(alpha, round(float(per_leaf.min()), 14))
            cut = standing & (below[nodes[per_leaf.argmin()]] > 0)
            ccp_alphas[cut], standing[cut] = alpha, False
        return ccp_alphas

    @property
    def costs(self) -> Floats:
        """One cost for each subtree, from the largest to the root: the middle of its range."""
        steps = np.unique(np.append(self.ccp_alphas.clip(0), 0))
        return np.append(np.sqrt(steps[:-1] * steps[1:]), np.inf)


class Validated(NamedTuple):
    tree: Tree
    #: For each of the tree's costs.
    errors: Floats
    standard_errors: Floats
    chosen: int


def grow(rows: Coded, layouts: Sequence[Layout], settings: ChallengerSpec) -> Tree:
    splits = find_splits(rows, layouts, settings)
    return Tree(splits, count(splits, leaves_of(splits, rows), rows))


def leaves_of(splits: Mapping[int, NodeSplit], rows: Coded) -> Ints:
    leaves = np.zeros(len(rows.bad), np.intp)
    waiting = [(0, np.arange(len(leaves)))]
    while waiting:
        node, at = waiting.pop()
        if split := splits.get(node):
            left = split.goes_left[rows.codes[split.column][at]]
            waiting += [(split.left, at[left]), (split.right, at[~left])]
        else:
            leaves[at] = node
    return leaves


def count(splits: Mapping[int, NodeSplit], leaves: Ints, rows: Coded) -> NodeCounts:
    nodes = 2 * len(splits) + 1
    cells = np.bincount(2 * leaves + rows.bad, rows.weight, 2 * nodes).reshape(nodes, 2)
    for node in sorted(splits, reverse=True):
        cells[node] = cells[splits[node].left] + cells[splits[node].right]
    return NodeCounts(*cells.astype(np.float64).T)


def cross_validated(
    rows: Coded, fold: Ints, layouts: Sequence[Layout], settings: ChallengerSpec
) -> Validated:
    held = [fold == number for number in np.unique(fold)]
    none = np.zeros(len(fold), np.bool_)
    tree, *trees = parallel_map(lambda out: grow(rows.take(~out), layouts, settings), [none, *held])
    moments = np.zeros((2, len(tree.costs)))
    for grown, out in zip(trees, held, strict=True):
        tested = rows.take(out)
        counts = count(grown.splits, leaves_of(grown.splits, tested), tested)
        moments += [grown.pruned_errors(counts.errors(grown.pd, n), tree.costs) for n in (2, 4)]
    errors, fourth = moments / rows.weight.sum()
    effective = effective_size(rows.weight)
    standard = np.sqrt((fourth - errors**2).clip(0) / effective)
    best = errors.argmin()
    limit = errors[best] + (standard[best] if settings.prune == "one-se" else 0)
    return Validated(tree, errors, standard, int(np.flatnonzero(errors <= limit)[-1]))
