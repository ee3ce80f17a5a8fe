"""The search for the fewest changes that pass, and among those the smallest.

It tries one change, then two, and so on. Each block of fields is tried alone, since the gains of
different blocks add up, and branch and bound then combines the blocks.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

from tallycard.improvement.influence import Influence
from tallycard.improvement.trials import Changes, OutOfWork, Trials

MOST_PROPOSALS = 5
#: The limits on the work, as `Trials` counts it: for the search, and then for each last step.
_SEARCH_WORK, _FINISHING_WORK = 1_000_000, 250_000
#: The points of a field's grid, where it changes with at most one other of its block, or more.
_FINE_GRID, _COARSE_GRID = 32, 8
_BRANCH_COST = 2


class ChangeOption(NamedTuple):
    """Changes within one block, with the points that they gain, in the card's units."""

    changes: Changes
    size: float
    gain: int


def search(trials: Trials, influence: Influence) -> list[Changes]:
    """The passing changes, the smallest first, and one for each set of fields."""
    fewest = _FewestChanges(trials, influence)
    trials.work = _SEARCH_WORK
    try:
        fewest.run()
        found = fewest.best
    except OutOfWork:
        found = fewest.best or _greedy(trials)
    if not trials.exhaustive:
        trials.work = _FINISHING_WORK
        found = [_trimmed(trials, changes) for changes in found]
    return _ranked(found)


def size_of(changes: Changes) -> float:
    return sum(move.size for move in changes.values())


def _ranked(found: Iterable[Changes]) -> list[Changes]:
    by_fields: dict[frozenset[str], Changes] = {}
    for changes in sorted(found, key=lambda c: (len(c), round(size_of(c), 9), sorted(c))):
        by_fields.setdefault(frozenset(changes), changes)
    fewest = min(map(len, by_fields), default=0)
    return [changes for changes in by_fields.values() if len(changes) == fewest][:MOST_PROPOSALS]


class _FewestChanges:
    def __init__(self, trials: Trials, influence: Influence) -> None:
        self._trials, self._influence = trials, influence
        self.best: list[Changes] = []
        #: By segment: the changes of the routing block that lead there. Each gain is the margin.
        self._routes: dict[str | None, list[ChangeOption]] = defaultdict(list)
        #: By segment and block: the options with one change, those with two, and so on.
        self._options: dict[tuple[str | None, Sequence[str]], list[list[ChangeOption]]] = {}

    def run(self) -> None:
        for count in range(len(self._influence.fields) + 1):
            self._add_routes(count)
            for segment, routes in self._routes.items():
                left = count - len(routes[0].changes)
                blocks = [self._of_block(b, segment, left) for b in self._influence.blocks]
                reach = self._reach(blocks, left)
                for route in routes:
                    self._extend(route, blocks, reach, 0, count - len(route.changes))
            if self.best:
                return

    def _add_routes(self, count: int) -> None:
        for fields in combinations(self._influence.routing, count):
            found = defaultdict(list)
            for changes in self._assignments(fields, {}):
                if score := self._trials.score(changes):
                    found[score.segment].append(
                        ChangeOption(changes, size_of(changes), score.margin)
                    )
            for segment, routes in found.items():
                self._routes[segment] += _undominated(routes, -math.inf)

    def _of_block(self, block: Sequence[str], segment: str | None, most: int) -> list[ChangeOption]:
        """A block's options in a segment, with at most this many changes."""
        route = self._routes[segment][0]
        by_count = self._options.setdefault((segment, block), [])
        while len(by_count) < min(most, len(block)):
            options = []
            for fields in combinations(block, len(by_count) + 1):
                tried = [
                    ChangeOption(changes, size_of(changes), score.margin - route.gain)
                    for changes in self._assignments(fields, {})
                    if (score := self._trials.score({**route.changes, **changes}))
                ]
                options += _undominated(tried, 0)
            by_count.append(options)
        return [option for options in by_count for option in options]

    def _assignments(self, fields: Sequence[str], changes: Changes) -> Iterator[Changes]:
        """Each way worth trying in which all of these fields change."""
        self._trials.spend(_BRANCH_COST * (1 + len(changes)))
        if not fields:
            yield changes
            return
        name, *later = fields
        points = _FINE_GRID if len(changes) + len(fields) <= 2 else _COARSE_GRID
        for move in self._trials.worth_trying(name, changes, later, points):
            yield from self._assignments(later, {**changes, name: move})

    def _reach(self, blocks: Sequence[Sequence[ChangeOption]], most: int) -> list[list[int]]:
        """`reach[b][n]` is the most that blocks from `b` on can gain with `n` changes."""
        reach = [[0] * (most + 1)]
        for options in reversed(blocks):
            self._trials.spend((len(options) + 1) * (most + 1))
            after, row = reach[0], list(reach[0])
            for option in options:
                used = len(option.changes)
                for count in range(used, most + 1):
                    row[count] = max(row[count], option.gain + after[count - used])
            reach.insert(0, row)
        return reach

    def _extend(
        self,
        so_far: ChangeOption,
        blocks: Sequence[Sequence[ChangeOption]],
        reach: list[list[int]],
        first: int,
        left: int,
    ) -> None:
        """Add up to `left` changes from the blocks from `first` on, wherever that could pass."""
        if so_far.gain >= 0:
            self._trials.spend(_BRANCH_COST * MOST_PROPOSALS * len(so_far.changes))
            self.best = _ranked([*self.best, so_far.changes])
            return
        for at in range(first, len(blocks)):
            self._trials.spend(_BRANCH_COST * (1 + len(blocks[at])))
            if so_far.gain + reach[at][left] < 0:
                return
            too_large = size_of(self.best[-1]) if len(self.best) == MOST_PROPOSALS else math.inf
            for option in blocks[at]:
                size, gain = so_far.size + option.size, so_far.gain + option.gain
                spare = left - len(option.changes)
                if spare >= 0 and size < too_large and gain + reach[at + 1][spare] >= 0:
                    longer = ChangeOption({**so_far.changes, **option.changes}, size, gain)
                    self._extend(longer, blocks, reach, at + 1, spare)


def _undominated(options: Iterable[ChangeOption], least_gain: float) -> list[ChangeOption]:
    """Those that gain more than every smaller one."""
    kept = []
    for option in sorted(options, key=lambda option: (option.size, -option.gain)):
        if option.gain > least_gain:
            kept.append(option)
            least_gain = option.gain
    return kept


def _greedy(trials: Trials) -> list[Changes]:
    """For a card that is too tangled for the search: add the change that gains most, and repeat."""
    trials.work = _FINISHING_WORK
    changes: Changes = {}
    with suppress(OutOfWork):
        while True:
            tried = [
                (score.margin, longer)
                for name in trials.moves
                if name not in changes
                for longer in _with_moves(trials, changes, name)
                if (score := trials.score(longer))
            ]
            if not tried:
                break
            margin, changes = max(tried, key=lambda pair: pair[0])
            if margin >= 0:
                return [changes]
    return []


def _with_moves(trials: Trials, changes: Changes, name: str) -> list[Changes]:
    """With the farthest moves too, which may help a later change though they cross nothing."""
    farthest, _ = trials.moves[name].grid(2)
    moves = dict.fromkeys([*farthest[::-1], *trials.worth_trying(name, changes, (), _COARSE_GRID)])
    return [{**changes, name: move} for move in moves]


def _trimmed(trials: Trials, changes: Changes) -> Changes:
    """Drop or shrink each change in turn, as far as the account still passes."""
    with suppress(OutOfWork):
        for name in list(changes):
            others = {other: move for other, move in changes.items() if other != name}
            moves = trials.worth_trying(name, others, (), _FINE_GRID)
            smaller = [{**others, name: move} for move in moves if move.size < changes[name].size]
            for trimmed in (others, *smaller):
                if (score := trials.score(trimmed)) and score.margin >= 0:
                    changes = trimmed
                    break
    return changes
