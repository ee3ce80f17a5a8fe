"""`improve` for one version of a model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from tallycard.card import Card, Panel
from tallycard.derive.months import read_month
from tallycard.errors import counted, listing
from tallycard.improvement.answer import FieldChange, Improvement, ImprovementStatus, Proposal
from tallycard.improvement.influence import Influence
from tallycard.improvement.search import search, size_of
from tallycard.improvement.trials import Changes, Trials
from tallycard.parsing.text import fold
from tallycard.scoring.account import AccountScorer
from tallycard.scoring.account_router import AccountRouter
from tallycard.scoring.counters import Counters
from tallycard.scoring.features import Features
from tallycard.scoring.plan import Plan
from tallycard.scoring.result import Result


class Improver:
    """Finds what would pass. Nothing that it scores is counted.

    `scorer` is the model's own engine, which has the last word on each proposal. The search always
    runs on the points table, which is the quicker.
    """

    def __init__(
        self, card: Card, counters: Counters, scorer: AccountScorer | AccountRouter
    ) -> None:
        self._card, self._scorer, self._influence = card, scorer, Influence(card)
        tables = [AccountScorer(Plan(card, s, counters), "", 0, None) for s in card.segments]
        self._router = AccountRouter(card, counters, tables, "", 0)

    def improve(
        self,
        features: Features,
        id: str | int | None,
        history: Sequence[Features] | None,
        as_of: object,
        pause: Callable[[], None] | None = None,
    ) -> Improvement:
        """`pause` is called about once a millisecond. Raises `AccountError` as scoring does."""
        card, influence = self._card, self._influence
        result = self._scorer.score(features, id, None, history, as_of)
        cutoff = next((s.cutoff for s in card.segments if s.name == result.segment), None)
        proposals: list[Proposal] = []
        exhaustive = True
        searches = result.decision in ("refer", "decline") and influence.fields
        if searches and (months := self._router.read(features, history, as_of)):
            trials = Trials(card, self._router, influence, months, pause)
            account = _GivenAccount(card, features, history or (), as_of)
            scored = [self._scored(account, trials, found) for found in search(trials, influence)]
            proposals = [proposal for proposal in scored if proposal.decision == "approve"]
            exhaustive = trials.exhaustive and len(proposals) == len(scored)
        status, message = self._status(result, proposals, exhaustive)
        return Improvement(
            id=id,
            model=result.model,
            version=result.version,
            status=status,
            message=message,
            score=result.score,
            cutoff=None if result.score is None else cutoff,
            decision=result.decision,
            proposals=proposals,
            exhaustive=exhaustive,
        )

    def _scored(self, account: "_GivenAccount", trials: Trials, changes: Changes) -> Proposal:
        listed = [
            FieldChange(
                name,
                trials.moves[name].current,
                changes[name].written,
                account.month if field.monthly else None,
            )
            for name, field in self._influence.fields.items()
            if name in changes
        ]
        features, history = account.changed(listed)
        after = self._scorer.score(features, None, None, history, account.as_of)
        size = round(size_of(changes), 6)
        return Proposal(
            listed, size, after.score, after.pd, after.bucket, after.segment, after.decision
        )

    def _status(
        self, result: Result, proposals: Sequence[Proposal], exhaustive: bool
    ) -> tuple[ImprovementStatus, str]:
        fields = listing(self._influence.fields, 20)
        if result.not_scored:
            return "not_scored", f"The account is not scored: {result.not_scored}."
        if result.decision is None:
            return "no_cutoff", "The card has no cutoff, so there is nothing to pass."
        if result.decision == "approve":
            return "passes", "The account passes as it is."
        if not fields:
            return "nothing_changeable", "No field of this card is marked as changeable."
        if proposals:
            return "found", f"It would pass with {counted(len(proposals[0].changes), 'change')}."
        if exhaustive:
            return "no_way", f"No allowed change to {fields} would pass."
        return "not_found", (
            f"No change to {fields} was found that would pass. There are too many to try them all."
        )


class _GivenAccount:
    """An account as its caller gave it, which has been scored and so is known to be readable."""

    def __init__(
        self, card: Card, features: Features, history: Sequence[Features], as_of: object
    ) -> None:
        self._features, self.as_of = features, as_of
        #: The months that the card reads, the latest first, and the name of the latest.
        self._history: list[Features] = []
        self.month: str | None = None
        if card.panel:
            self._read_history(card, card.panel, history)

    def _read_history(self, card: Card, panel: Panel, history: Sequence[Features]) -> None:
        period = fold(panel.period)
        by_month = {
            read_month(value, card.date_order): entry
            for entry in history
            for key, value in entry.items()
            if fold(str(key)) == period
        }
        last = max(by_month) if self.as_of is None else read_month(self.as_of, card.date_order)
        months = sorted((month for month in by_month if month <= last), reverse=True)
        self._history = [by_month[month] for month in months[: panel.history]]
        self.month = str(last)

    def changed(self, changes: Sequence[FieldChange]) -> tuple[Features, list[Features]]:
        features = _replaced(self._features, {c.field: c.proposed for c in changes if not c.month})
        monthly = {change.field: change.proposed for change in changes if change.month}
        latest = [_replaced(entry, monthly) for entry in self._history[:1]]
        return features, [*latest, *self._history[1:]]


def _replaced(given: Features, values: Mapping[str, Any]) -> Features:
    """The caller may have spelled a field's name in another way."""
    names = set(map(fold, values))
    return {key: value for key, value in given.items() if fold(str(key)) not in names} | dict(
        values
    )
