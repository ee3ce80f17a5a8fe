"""One account, tried with changes, within a limit on the work."""

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import NamedTuple, TypeAlias, cast

from tallycard.card import Card
from tallycard.derive.account import Months
from tallycard.derive.operators import Value
from tallycard.derive.tree import nodes
from tallycard.errors import AccountError
from tallycard.improvement.influence import Influence
from tallycard.improvement.moves import Move, NumberMoves, TextMoves
from tallycard.scoring.account_router import AccountRouter

Changes: TypeAlias = Mapping[str, Move]

#: Work is counted in characteristics and nodes of expressions, and not in time, so that an account
#: gets the same answer on any machine. A trial costs this much besides.
_TRIAL_COST = 12
_WORK_BETWEEN_PAUSES = 2000


class OutOfWork(Exception):
    """The search has reached its limit."""


class TrialScore(NamedTuple):
    """Where changes put the account. The margin is in the card's units, and 0 or more passes."""

    segment: str | None
    margin: int


class Trials:
    """Scores an account with changes. Each method raises `OutOfWork` once `work` is spent."""

    def __init__(
        self,
        card: Card,
        router: AccountRouter,
        influence: Influence,
        months: Months,
        pause: Callable[[], None] | None,
    ) -> None:
        self._card, self._router, self._influence, self._pause = card, router, influence, pause
        self._months = months
        self._cutoffs = {segment.name: segment.cutoff for segment in card.segments}
        self._cost = _cost_of_trial(card, influence)
        router.derive(months)
        self._warnings = set(router.score_months(months, None, None).warnings)
        self.moves: dict[str, NumberMoves | TextMoves] = {}
        for name, field in influence.fields.items():
            current = months[0][name]
            if field.type == "number":
                self.moves[name] = NumberMoves(card, field, cast("float", current))
            else:
                trees = [tree for tree, _ in influence.expressions]
                self.moves[name] = TextMoves(card, field, trees, current)
        self._crossings: dict[Hashable, list[Move]] = {}
        self.work = self._since_pause = 0
        #: False once a range has been sampled where any of its values could matter.
        self.exhaustive = True

    def spend(self, work: int) -> None:
        self.work -= work
        self._since_pause += work
        if self.work < 0:
            self.exhaustive = False
            raise OutOfWork
        if self._pause and self._since_pause >= _WORK_BETWEEN_PAUSES:
            self._since_pause = 0
            self._pause()

    def score(self, changes: Changes) -> TrialScore | None:
        """None if the account would get no decision, or a change would bring it a warning."""
        months = self._with({name: move.value for name, move in changes.items()})
        try:
            result = self._router.score_months(months, None, None)
        except AccountError:
            return None
        cutoff, card = self._cutoffs.get(result.segment), self._card
        if result.score is None or cutoff is None:
            return None
        for warning in set(result.warnings) - self._warnings:
            if not changes.keys().isdisjoint(
                self._influence.sources.get(warning.characteristic, ())
            ):
                return None
        margin = card.sign * (card.units(result.score) - card.units(cutoff))
        return TrialScore(result.segment, margin)

    def worth_trying(
        self, name: str, changes: Changes, later: Collection[str], points: int
    ) -> list[Move]:
        """A field's moves, the smallest first, after `changes` and before the `later` fields'.

        As a rule only the smallest move across each threshold matters. Where a later field shares
        a threshold, as in a ratio, any move could, and a grid of `points` is tried too.
        """
        thresholds = self._influence.thresholds[name]
        moves = self._smallest_crossings(name, changes, points)
        if any(name in t.amounts and not t.fields.isdisjoint(later) for t in thresholds):
            grid, is_all = self.moves[name].grid(points)
            self.exhaustive &= is_all
            moves = sorted(dict.fromkeys([*moves, *grid]), key=lambda move: move.size)
        return moves

    def _smallest_crossings(self, name: str, changes: Changes, points: int) -> list[Move]:
        thresholds = self._influence.thresholds[name]
        given = {
            other: move.value
            for other, move in changes.items()
            if any(other in threshold.fields for threshold in thresholds)
        }

        def sides(value: Value) -> Hashable:
            months = self._with(given | {name: value})
            return tuple(threshold.side(months) for threshold in thresholds)

        key = (name, points, *given.items())
        if key not in self._crossings:
            smallest: dict[Hashable, Move] = {}
            for move in sorted(self.moves[name].crossings(sides, points), key=lambda m: m.size):
                smallest.setdefault(sides(move.value), move)
            smallest.pop(sides(self._months[0][name]), None)
            self._crossings[key] = list(smallest.values())
        return self._crossings[key]

    def _with(self, values: dict[str, Value]) -> Months:
        self.spend(self._cost)
        months = [self._months[0] | values, *map(dict, self._months[1:])]
        self._router.derive(months)
        return months


def _cost_of_trial(card: Card, influence: Influence) -> int:
    characteristics = max(len(segment.characteristics) for segment in card.segments)
    evaluated = sum(months * len(list(nodes(tree))) for tree, months in influence.expressions)
    return _TRIAL_COST + characteristics + evaluated
