"""The CART challenger, beside the card on the same samples."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import Frozen
from tallycard.parallel import parallel_map
from tallycard_builder.binning.classes import place
from tallycard_builder.binning.fine import fine_classes
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.data.columns import Column
from tallycard_builder.data.samples import Sample
from tallycard_builder.spec import Binning, ChallengerSpec
from tallycard_builder.validation.challenger.cart import Tree, count, cross_validated, leaves_of
from tallycard_builder.validation.challenger.champion_challenger import (
    ChampionChallenger,
    champion_challenger,
)
from tallycard_builder.validation.challenger.splitting import Coded
from tallycard_builder.validation.challenger.tree_rules import rule


class Node(Frozen, frozen=True, kw_only=True):
    """Here and below, a list of figures has one for each sample."""

    depth: int
    #: The last step to it, and the whole way with one condition for each column.
    step: str
    conditions: list[str]
    leaf: bool
    shares: list[float]
    bad_rates: list[float | None]


class Importance(Frozen, frozen=True, kw_only=True):
    name: str
    splits: int
    #: The squared error that its splits remove, against the most that a column's do.
    relative: list[float | None]


class Subtree(Frozen, frozen=True, kw_only=True):
    leaves: int
    validated_error: float
    standard_error: float
    errors: list[float]


class ChallengerMetrics(Frozen, frozen=True, kw_only=True):
    prune: str
    folds: int
    #: The rows that grew the tree, where those were not all of development.
    thinned_to: int | None
    #: An account with a PD above this, the development bad rate, is called bad.
    threshold: float
    samples: list[ChampionChallenger]
    #: Each node is followed by its safer branch, and then by its riskier one.
    nodes: list[Node]
    importance: list[Importance]
    subtrees: list[Subtree]

    @property
    def leaves(self) -> list[Node]:
        return [node for node in self.nodes if node.leaf]


def challenger(
    columns: list[Column], samples: list[Sample], card_pds: list[Floats], settings: ChallengerSpec
) -> ChallengerMetrics:
    growing, fold = _growing_sample(samples[0], settings)
    target = TrainingTarget(growing)
    fine = parallel_map(lambda column: fine_classes(column, (), target, Binning()), columns)
    layouts = [classes.layout for classes in fine]
    every = {at: classes.codes for at, classes in enumerate(fine)}
    found = cross_validated(Coded(every, growing.bad, growing.weight), fold, layouts, settings)
    tree = found.tree
    used = sorted({split.column for split in tree.splits.values()})

    def coded(sample: Sample) -> Coded:
        codes = parallel_map(lambda at: place(columns[at], layouts[at], sample.rows), used)
        return Coded(dict(zip(used, codes, strict=True)), sample.bad, sample.weight)

    rows = [coded(sample) for sample in samples]
    leaves = [leaves_of(tree.splits, coded_rows) for coded_rows in rows]
    counts = [count(tree.splits, *pair) for pair in zip(leaves, rows, strict=True)]
    pd = counts[0].bads / counts[0].accounts
    kept = tree.ccp_alphas > tree.costs[found.chosen]
    seen = {at: np.bincount(rows[0].codes[at], minlength=layouts[at].size) > 0 for at in used}
    errors = [tree.pruned_errors(c.errors(pd), tree.costs) / c.accounts[0] for c in counts]

    def node_metrics(node: int, way: list[tuple[int, Bools]]) -> Node:
        joined: dict[int, Bools] = {}
        for at, classes in way:
            joined[at] = joined.get(at, classes) & classes
        words = {
            at: rule(columns[at], layouts[at], members, seen[at]) for at, members in joined.items()
        }
        return Node(
            depth=len(way),
            step=words[way[-1][0]] if way else "all accounts",
            conditions=list(words.values()),
            leaf=not kept[node],
            shares=[float(c.accounts[node] / c.accounts[0]) for c in counts],
            bad_rates=[_ratio(c.bads[node], c.accounts[node]) for c in counts],
        )

    def beside_card(at: int) -> ChampionChallenger:
        tree_pds = _pruned_pds(tree, kept, pd)[leaves[at]]
        return champion_challenger(samples[at], card_pds[at], tree_pds, pd[0])

    return ChallengerMetrics(
        prune=settings.prune,
        folds=settings.folds,
        thinned_to=len(growing.rows) if len(growing.rows) < len(samples[0].rows) else None,
        threshold=float(pd[0]),
        samples=parallel_map(beside_card, range(len(samples))),
        nodes=[node_metrics(*branch) for branch in _walk(tree, kept, pd)],
        importance=_importance(tree, kept, [c.errors(pd) for c in counts], columns),
        subtrees=[
            Subtree(
                leaves=int((tree.ccp_alphas > cost).sum()) + 1,
                validated_error=float(found.errors[at]),
                standard_error=float(found.standard_errors[at]),
                errors=[float(error[at]) for error in errors],
            )
            for at, cost in reversed(list(enumerate(tree.costs)))
        ],
    )


def _growing_sample(sample: Sample, settings: ChallengerSpec) -> tuple[Sample, Ints]:
    """At most about `max_rows`, with each row's fold. The rarer outcome is thinned last, and the
    weights make up for what goes. All the rows of an account have one fold."""
    owners = sample.rows if sample.clusters is None else sample.clusters
    distinct, which = np.unique(owners, return_inverse=True)
    # RandomState is the one generator whose stream numpy never changes.
    order = np.random.RandomState(1).permutation(len(distinct))[which]
    sizes = np.bincount(sample.bad, minlength=2)
    room = np.maximum(settings.max_rows / 2, settings.max_rows - sizes[::-1])
    chance = np.minimum(room / sizes.clip(1), 1)[sample.bad.astype(np.intp)]
    taken = order < chance * len(distinct)
    weight = (sample.weight / chance)[taken]
    thinned = replace(
        sample,
        rows=sample.rows[taken],
        bad=sample.bad[taken],
        weight=weight,
        clusters=None if sample.clusters is None else sample.clusters[taken],
    )
    return thinned, order[taken] % settings.folds


def _walk(
    tree: Tree, kept: Bools, pd: Floats, node: int = 0, way: Sequence[tuple[int, Bools]] = ()
) -> Iterator[tuple[int, list[tuple[int, Bools]]]]:
    """The pruned tree's nodes, each with the column and classes of every step to it."""
    yield node, list(way)
    if kept[node]:
        split = tree.splits[node]
        sides = ((split.left, split.goes_left), (split.right, ~split.goes_left))
        for child, classes in sorted(sides, key=lambda side: pd[side[0]]):
            yield from _walk(tree, kept, pd, child, [*way, (split.column, classes)])


def _pruned_pds(tree: Tree, kept: Bools, pd: Floats) -> Floats:
    """Every node under a pruned one takes its PD."""
    inherited = pd.copy()
    for node, split in tree.splits.items():
        if not kept[node]:
            inherited[[split.left, split.right]] = inherited[node]
    return inherited


def _importance(
    tree: Tree, kept: Bools, errors: Sequence[Floats], columns: Sequence[Column]
) -> list[Importance]:
    nodes = np.flatnonzero(kept).tolist()
    owners = np.array([tree.splits[node].column for node in nodes], np.intp)
    removed = [np.bincount(owners, tree.gains(error)[nodes], len(columns)) for error in errors]
    return [
        Importance(
            name=columns[at].name,
            splits=int((owners == at).sum()),
            relative=[_ratio(gains[at], gains.max()) for gains in removed],
        )
        for at in sorted(set(owners.tolist()), key=lambda at: -removed[0][at])
    ]


def _ratio(top: float, bottom: float) -> float | None:
    return float(top / bottom) if bottom > 0 else None
