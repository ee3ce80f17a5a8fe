"""The search on development, for cards that trade the least Gini for the most ratio."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import cycle, pairwise

import numpy as np
from msgspec.structs import replace

from tallycard.errors import DataError, SpecError
from tallycard_builder.alternative_search.approvals import Disparity
from tallycard_builder.alternative_search.results import SearchScope
from tallycard_builder.alternative_search.steps import CardStep, Neighbours
from tallycard_builder.fit.cache import StageCache
from tallycard_builder.pipeline.draft.pinning import table_of
from tallycard_builder.pipeline.effects import answers_of, headline
from tallycard_builder.pipeline.stages import build_card
from tallycard_builder.scorecard.resolved_spec import resolved_spec
from tallycard_builder.spec import Spec
from tallycard_builder.validation.validate import Scorecard

#: A ratio must be this much higher to count as better.
LEAST_GAIN = 0.002
#: In turn, the search goes on from the fairest card within these multiples of the allowed loss.
_ALLOWANCES = (1, 3, 1, 10)
#: The most steps from one card that are also tried together.
_COMBINED = 5
#: Steps are ranked by their gain in ratio for each point of Gini, counting this much loss at least.
_LEAST_LOSS = 0.02


@dataclass(frozen=True, eq=False)
class TriedCard:
    """A card by its pinned spec, which has no cutoff, with its figures on development."""

    spec: Spec
    gini: float
    ratio: float
    #: How many drops, swaps and merges lead to it.
    steps: int


class CardSearch:
    """Goes from the current card to its neighbours, and on from the best of those."""

    def __init__(
        self, current: Scorecard, disparity: Disparity, cache: StageCache, max_cards: int
    ) -> None:
        self._accounts, self._disparity, self._cache = current.accounts, disparity, cache
        self._segments = [segment.name or "" for segment in current.card.segments]
        self._neighbours, self._max_cards = Neighbours(current, cache), max_cards
        self._reversed = _reversed(current)
        self.current = self._measured(current, 0)
        self.tried: list[TriedCard] = []
        #: The current card without the characteristic that adds most to the gap, if that is fairer.
        self.plain_drop: TriedCard | None = None
        self._seen = {self._key(self.current.spec)}
        self._built: Counter[str] = Counter()

    def run(self, max_gini_loss: float, progress: Callable[[str], None]) -> None:
        expanded: set[TriedCard] = set()
        for multiple in cycle(_ALLOWANCES):
            waiting = [card for card in (self.current, *self.frontier()) if card not in expanded]
            if not waiting or self._is_spent:
                return
            lowest = self.current.gini - multiple * max_gini_loss
            within = [card for card in waiting if card.gini >= lowest]
            parent = within[-1] if within else waiting[0]
            expanded.add(parent)
            self._expand(parent)
            progress(f"  {self._built.total():>5,} cards fitted")

    def frontier(self) -> list[TriedCard]:
        """The cards with a better ratio than any of higher Gini, from the highest Gini down."""
        frontier, ratio = [], self.current.ratio
        for card in sorted(self.tried, key=lambda card: -card.gini):
            if card.ratio >= ratio + LEAST_GAIN:
                frontier.append(card)
                ratio = card.ratio
        return frontier

    def shortlist(self, lowest_gini: float, most: int) -> list[TriedCard]:
        """The frontier, thinned in favour of simple cards, from the highest Gini down.

        The fairest card within the allowed loss stays. So does the plain drop, even if it is off
        the frontier: cards that were chosen from many often beat it on development alone.
        """
        cards = self.frontier()
        staying = [self.plain_drop, *[card for card in cards if card.gini >= lowest_gini][-1:]]
        extra = [self.plain_drop] if self.plain_drop and self.plain_drop not in cards else []
        while len(cards) + len(extra) > most:
            gains = {
                card: (card.ratio - before.ratio) / card.steps
                for before, card in pairwise([self.current, *cards])
                if card not in staying
            }
            cards.remove(min(gains, key=gains.__getitem__))
        return sorted([*cards, *extra], key=lambda card: -card.gini)

    def scope(self) -> SearchScope:
        neighbours = self._neighbours
        return SearchScope(
            cards={kind: self._built[kind] for kind in ("drop", "swap", "coarsen", "combine")},
            rejected=self._built.total() - len(self.tried),
            max_cards=self._max_cards,
            reached_limit=self._is_spent,
            kept=sorted({name for names in neighbours.kept for name in names}),
            substitutes=sorted({b.name for table in neighbours.substitutes for b in table}),
        )

    def build(self, spec: Spec) -> Scorecard:
        return build_card(self._accounts, spec, self._cache)

    @property
    def _is_spent(self) -> bool:
        return self._built.total() >= self._max_cards

    def _expand(self, parent: TriedCard) -> None:
        scorecard, sample = self.build(parent.spec), self._disparity.development.sample
        contrast = self._disparity.contrast(scorecard)
        gainful = []
        steps = self._neighbours.steps(scorecard, parent.spec, sample, contrast)
        for step in steps:
            child = self._try(parent, [step], step.kind)
            if child and child.ratio > parent.ratio:
                if parent is self.current and step is steps[0] and step.kind == "drop":
                    self.plain_drop = child
                loss = max(parent.gini - child.gini, _LEAST_LOSS)
                gainful.append(((child.ratio - parent.ratio) / loss, step))
        together: list[CardStep] = []
        for _, step in sorted(gainful, key=lambda pair: -pair[0]):
            is_apart = all(step.touched.isdisjoint(other.touched) for other in together)
            if is_apart and len(together) < _COMBINED:
                together.append(step)
                self._try(parent, together, "combine")

    def _try(self, parent: TriedCard, steps: Sequence[CardStep], kind: str) -> TriedCard | None:
        spec = parent.spec
        try:
            for step in steps:
                spec = step.applied_to(spec)
            if self._is_spent or self._key(spec) in self._seen:
                return None
            self._seen.add(self._key(spec))
            self._built[kind] += 1
            scorecard = self.build(spec)
        except (DataError, SpecError):
            return None
        if not _reversed(scorecard) <= self._reversed:
            return None
        self.tried.append(self._measured(scorecard, parent.steps + len(steps)))
        self._seen.add(self._key(self.tried[-1].spec))
        return self.tried[-1]

    def _measured(self, scorecard: Scorecard, steps: int) -> TriedCard:
        disparity = self._disparity
        spec = resolved_spec(scorecard.spec, scorecard.card, scorecard.models, self._accounts)
        gini = headline(answers_of(scorecard, scorecard.samples.development)).gini or 0.0
        ratio = disparity.ratio(disparity.counts(scorecard, disparity.development).rates())
        return TriedCard(_without_cutoffs(spec), round(gini, 6), round(ratio, 6), steps)

    def _key(self, spec: Spec) -> Hashable:
        tables = {segment: table_of(spec, segment) for segment in self._segments}
        crosses = {(segment, name) for segment, table in tables.items() for name in table.crosses}
        return frozenset(crosses).union(
            (segment, name, settings.cuts, settings.groups)
            for segment, table in tables.items()
            for name, settings in table.characteristics.items()
            if name in table.only
        )


def _without_cutoffs(spec: Spec) -> Spec:
    policy = replace(
        spec.policy, cutoff=None, max_bad_rate=None, approval_rate=None, refer_from=None
    )
    return replace(
        spec,
        policy=policy,
        segmentation=replace(spec.segmentation, own_cutoffs=False),
        segment={n: replace(s, cutoff=None, refer_from=None) for n, s in spec.segment.items()},
    )


def _reversed(scorecard: Scorecard) -> set[tuple[int, str]]:
    """The characteristics whose points do not rise with their WOE."""
    return {
        (at, binned.name)
        for at, model in enumerate(scorecard.models)
        for binned, values in zip(model.singles, model.fitted.values, strict=False)
        if np.cov(values, binned.woe, aweights=binned.bins.accounts, ddof=0)[0, 1] <= 0
    }
