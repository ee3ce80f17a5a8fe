"""The steps before one account's points table: history, derived columns, rules and segment."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from tallycard.card import NO_HISTORY, NO_SEGMENT, Card, Codes, Field, Panel
from tallycard.derive.account import Months, compiled
from tallycard.derive.inputs import read_value
from tallycard.derive.months import MIXED, Month, read_month, unlike
from tallycard.derive.operators import Value
from tallycard.derive.tree import literal
from tallycard.derive.windows import expression_of
from tallycard.errors import AccountError, BadValueError, Problem
from tallycard.parsing.values import category_key
from tallycard.scoring.account import AccountScorer, Note
from tallycard.scoring.counters import Counters, Key, feeding_fields
from tallycard.scoring.features import Features, FieldKeys, Finder
from tallycard.scoring.plan import near
from tallycard.scoring.result import AccountWarning, Result

#: A history with more faults than this is not read further, so that the answer stays short.
_MAX_PROBLEMS = 100


class AccountRouter:
    """Prepares one account, and passes it to its segment's `AccountScorer`."""

    def __init__(
        self,
        card: Card,
        counters: Counters,
        scorers: Sequence[AccountScorer],
        model: str,
        version: int,
    ) -> None:
        self._card, self._counters, self._model, self._version = card, counters, model, version
        monthly = {name for name, column in card.columns.items() if column.monthly}
        period = [card.panel.period] if card.panel else []
        self._keys = FieldKeys([*(field.name for field in card.fields), *period])
        self._monthly = [field for field in card.fields if field.monthly]
        self._static = [field for field in card.fields if not field.monthly]
        self._derived = [
            (derived, compiled(expression_of(derived), monthly)) for derived in card.derived
        ]
        self._rules = [(rule.name, compiled(rule.expression, monthly)) for rule in card.not_scored]
        self._segments = [
            (compiled(segment.when.expression if segment.when else literal(True), monthly), scorer)
            for segment, scorer in zip(card.segments, scorers, strict=True)
        ]
        self._unbinned = [
            (field, warning, _novelty_test(field, special))
            for field, warning, special in feeding_fields(card)
        ]

    def score(
        self,
        features: Features,
        id: str | int | None,
        note: Note | None = None,
        history: object = None,
        as_of: object = None,
    ) -> Result:
        months = self.read(features, history, as_of)
        if months is None:
            return self._not_scored(NO_HISTORY, id, note)
        self.derive(months)
        return self.score_months(months, id, note)

    def derive(self, months: Months) -> None:
        """Add the derived columns to the months that `read` gave."""
        for derived, evaluate in self._derived:
            for at in range(len(months) if derived.monthly else 1):
                value = evaluate(months, at)
                if isinstance(value, str):
                    value = category_key(value, derived) or None
                months[at][derived.name] = value

    def score_months(self, months: Months, id: str | int | None, note: Note | None) -> Result:
        """Score months that have their derived columns."""
        for name, meets in self._rules:
            if meets(months, 0) == 1:
                return self._not_scored(name, id, note)
        for belongs, scorer in self._segments:
            if belongs(months, 0) == 1:
                return scorer.score(months[0], id, note, input_warnings=self._warnings(months))
        return self._not_scored(NO_SEGMENT, id, note)

    def read(
        self, features: Features, history: object, as_of: object
    ) -> list[dict[str, Value]] | None:
        """The months that the card reads, the latest first. None if one of them is absent."""
        problems: list[Problem] = []
        given = Finder(features, self._keys)
        panel = self._card.panel
        window = self._window(panel, history, as_of, problems) if panel else []
        months = [
            self._values(self._monthly, entry[1], entry[0], problems) for entry in window if entry
        ]
        latest = window[0] if window else None
        static: dict[str, Value] = {}
        for field in self._static:
            # Monthly rows carry the account's fields too, and a caller may send them so.
            if latest and not given.has(field.name) and latest[1].has(field.name):
                static |= self._values([field], latest[1], latest[0], problems)
            elif latest or not panel or given.has(field.name):
                static |= self._values([field], given, "", problems)
        if problems:
            raise AccountError(problems)
        if not panel:
            return [static]
        return [months[0] | static, *months[1:]] if len(months) == panel.history else None

    def _window(
        self, panel: Panel, history: object, as_of: object, problems: list[Problem]
    ) -> list[tuple[str, Finder] | None]:
        """Each month's entry with its place, the latest first."""
        if not isinstance(history, list | tuple):
            wanted = f"a list with an object for each of the last {panel.history} months"
            problems.append(Problem("history", f"The card needs {wanted}."))
            return []
        entries: dict[Month, tuple[str, Finder]] = {}
        for at, entry in enumerate(history):
            if len(problems) >= _MAX_PROBLEMS:
                return []
            if not isinstance(entry, Mapping):
                problems.append(Problem(f"history[{at}]", "It must be an object."))
                continue
            place, finder = f"history[{at}].", Finder(entry, self._keys)
            try:
                period = finder.find(panel.period, "Each entry needs its month.")
                month = read_month(period, self._card.date_order)
                if month in entries:
                    raise BadValueError(f"Month {month} is given twice.")
                entries[month] = place, finder
            except BadValueError as error:
                problems.append(Problem(place + panel.period, str(error)))
        try:
            asked = None if as_of is None else read_month(as_of, self._card.date_order)
        except BadValueError as error:
            problems.append(Problem("as_of", str(error)))
            return []
        if not (last := asked or max(entries, default=None)):
            return []
        kinds = {month.calendar for month in entries}
        if len(kinds) > 1:
            problems.append(Problem("history", MIXED))
        elif kinds == {not last.calendar}:
            problems.append(Problem("as_of", unlike(last)))
        return [entries.get(Month(last.number - n, last.calendar)) for n in range(panel.history)]

    def _values(
        self, fields: Sequence[Field], given: Finder, place: str, problems: list[Problem]
    ) -> dict[str, Value]:
        values: dict[str, Value] = {}
        for field in fields:
            try:
                cell = given.find(field.name)
                values[field.name] = read_value(cell, field, self._card.date_order)
            except BadValueError as error:
                problems.append(Problem(place + field.name, str(error)))
        return values

    def _warnings(self, months: Sequence[Mapping[str, Value]]) -> list[AccountWarning]:
        return [
            warning
            for field, warning, is_novel in self._unbinned
            if any(is_novel(m[field.name]) for m in (months if field.monthly else months[:1]))
        ]

    def _not_scored(self, reason: str, id: str | int | None, note: Note | None) -> Result:
        if note is not None:
            keys = (Key("status", "not_scored"), Key("not_scored", reason))
            note([self._counters.position[key] for key in keys])
        return Result(
            id=id,
            model=self._model,
            version=self._version,
            status="not_scored",
            segment=None,
            score=None,
            pd=None,
            bucket=None,
            action=None,
            decision=None,
            base_points=None,
            points={},
            reasons=[],
            warnings=[],
            not_scored=reason,
        )


def _novelty_test(field: Field, special: Sequence[Codes]) -> Callable[[Any], bool]:
    """A test of whether a value is a new category, or far outside the development range."""
    seen, (low, high) = {*field.seen, None}, near(field)
    if field.seen:
        return lambda text: text not in seen
    return lambda x: (x < low or x > high) and not any(c.low <= x <= c.high for c in special)
