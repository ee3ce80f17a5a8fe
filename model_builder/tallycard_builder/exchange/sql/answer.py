"""The bulk columns. Points are whole numbers of their last decimal place until the very end."""

from collections.abc import Callable, Iterator

from sqlglot import exp

from tallycard.card import Card, Characteristic, Number, Segment
from tallycard.errors import quote
from tallycard.scoring.answers import REASON_COLUMNS
from tallycard.scoring.counters import OUT_OF_RANGE, UNSEEN_KINDS, feeding_fields
from tallycard.scoring.plan import near, refusal
from tallycard.scoring.result import AccountWarning
from tallycard_builder.exchange.sql import reasons
from tallycard_builder.exchange.sql.accounts import AccountSteps
from tallycard_builder.exchange.sql.bins import by_bin, is_far
from tallycard_builder.exchange.sql.categories import is_filled
from tallycard_builder.exchange.sql.steps import Sql
from tallycard_builder.exchange.sql.writer import Branch, SqlWriter, case, chain, whole

_SEPARATOR = "; "
#: The warnings in one expression, which Spark cannot split between methods.
_RUN = 7


class AnswerSteps:
    def __init__(self, w: SqlWriter, card: Card, accounts: AccountSteps) -> None:
        self._w, self._card, self._accounts = w, card, accounts
        names = card.characteristic_names
        units = {name: w.form("whole", self._by_table(name, self._bin_units)) for name in names}
        #: Null for a value that the card refuses.
        self._units = w.name_together(units, "points")
        #: Null unless the account is scored.
        self._total = w.fenced(self._by_segment(self._sum, always=True), "total")

    def columns(self, *, points: bool) -> dict[str, Sql]:
        w, card, accounts = self._w, self._card, self._accounts
        is_scored = w.sql(":a IS NOT NULL", self._total)
        statuses = [(is_scored, "scored"), (w.sql(":a < 0", accounts.route), "not_scored")]
        unscored = [(self._on(-at), name) for at, name in enumerate(accounts.reasons, 1)]
        buckets = [
            (is_scored if each.worst_score is None else self._reaches(each.worst_score), each.name)
            for each in card.buckets
        ]
        names = [
            (w.sql(":a AND :b", is_scored, self._on(number)), each.name)
            for number, each in enumerate(card.segments, 1)
            if each.name is not None
        ]
        decision = w.name(self._by_segment(self._decision), "decision")
        codes = reasons.ranked(w, card, self._units, self._total, decision, self._by_segment)
        own = self._units.items() if points else ()
        return {
            **({"id": accounts.id} if accounts.id else {}),
            "status": case(((holds, w.text(word)) for holds, word in statuses), w.text("error")),
            "score": self._as_points(self._total),
            "pd": self._pd(is_scored),
            "bucket": w.first_text(buckets),
            "decision": decision,
            **dict(zip(REASON_COLUMNS, codes, strict=True)),
            "segment": w.first_text(names),
            "not_scored": w.first_text(unscored),
            "warnings": self._warnings(is_scored),
            "error": self._error(),
            **{f"points_{n}": case([(is_scored, self._as_points(units))]) for n, units in own},
        }

    def _on(self, route: int) -> Sql:
        return self._w.sql(":a = :b", self._accounts.route, route)

    def _by_segment(self, of: Callable[[Segment], Sql | None], always: bool = False) -> Sql:
        """Unless `always`, an account that has no segment may get any segment's value."""
        values = list(map(of, self._card.segments))
        if len(values) == 1 and not always:
            return values[0] or exp.null()
        return case((self._on(number), sql) for number, sql in enumerate(values, 1) if sql)

    def _by_table(self, name: str, of: Callable[[Characteristic], Sql]) -> Sql:
        return self._by_segment(
            lambda segment: next((of(c) for c in segment.characteristics if c.name == name), None)
        )

    def _bin_units(self, each: Characteristic) -> Sql:
        card = self._card
        units = [
            None if bin.unseen and card.unseen == "refuse" else card.units(bin.points)
            for bin in each.bins
        ]
        field, value = card.columns[each.name], self._accounts.value(each.name)
        return by_bin(self._w, each, field, value, units, _whole_or_null)

    def _sum(self, segment: Segment) -> Sql:
        units = [self._units[each.name] for each in segment.characteristics]
        return self._w.sum([whole(self._card.units(segment.base_points)), *units])

    def _as_points(self, units: Sql) -> Sql:
        w, decimals = self._w, self._card.decimals
        return w.sql(":a / :b", w.form("double", units), 10**decimals) if decimals else units

    def _reaches(self, limit: Number) -> Sql:
        template = ":a >= :b" if self._card.sign > 0 else ":a <= :b"
        return self._w.sql(template, self._total, self._card.units(limit))

    def _pd(self, is_scored: Sql) -> Sql:
        w, scale = self._w, self._card.scale
        if scale is None:
            return w.double(None)
        score = w.form("double", self._as_points(self._total))
        log_odds = w.sql("(:a - :b) / :c", score, w.number(scale.offset), w.number(scale.factor))
        held = w.extreme([log_odds, whole(700)], greatest=False)
        held = w.extreme([held, whole(-700)], greatest=True)
        return case([(is_scored, w.sql("1 / (1 + EXP(:a))", held))])

    def _decision(self, segment: Segment) -> Sql:
        limits = {"approve": segment.cutoff, "refer": segment.refer_from}
        passed = [(self._reaches(at), word) for word, at in limits.items() if at is not None]
        declined = (self._w.sql(":a IS NOT NULL", self._total), "decline")
        return self._w.first_text([*passed, declined] if passed else [])

    def _error(self) -> Sql:
        w, card, fault = self._w, self._card, self._accounts.fault
        if card.unseen != "refuse":
            return fault

        def refused(segment: Segment) -> Sql:
            branches: list[Branch] = []
            for each in segment.characteristics:
                texts = [
                    f"column {quote(each.name)}: {refusal(warning)}" if warning else None
                    for warning in _unseen(each)
                ]
                if any(texts):
                    field, value = card.columns[each.name], self._accounts.value(each.name)
                    why = by_bin(w, each, field, value, texts, w.text)
                    branches.append((w.sql(":a IS NULL", self._units[each.name]), why))
            return case(branches, w.no_text())

        routed = w.sql(":a > 0", self._accounts.route)
        return w.name(case([(routed, self._by_segment(refused))], fault), "error")

    def _warnings(self, is_scored: Sql) -> Sql:
        """Each text starts with the separator, and the first is then cut off."""
        w = self._w

        def of_segment(segment: Segment) -> Sql:
            texts = list(self._warned(segment))
            runs = (w.joined(texts[at : at + _RUN]) for at in range(0, len(texts), _RUN))
            return w.joined([w.name(each, "warnings") for each in runs])

        listed = w.name(self._by_segment(of_segment), "warnings")
        some = w.sql(":a AND :b", is_scored, is_filled(w, listed))
        return case([(some, w.sql("SUBSTRING(:a, :b, :c)", listed, len(_SEPARATOR) + 1, 2**30))])

    def _warned(self, segment: Segment) -> Iterator[Sql]:
        yield from map(self._bin_warning, segment.characteristics)
        w, panel = self._w, self._card.panel
        for field, warning in feeding_fields(self._card):
            months = range(panel.history if panel and field.monthly else 1)
            values = (self._accounts.value(field.name, back) for back in months)
            if field.seen:
                new = [w.sql("NOT (:a)", w.among_texts(each, list(field.seen))) for each in values]
                told = w.text(_listed(field.name, warning.kind))
                yield case([(chain(exp.Or, new), told)], w.text(""))
            elif tests := [far for value in values if (far := is_far(w, value, near(field)))]:
                yield self._if_far(chain(exp.Or, tests), field.name)

    def _bin_warning(self, each: Characteristic) -> Sql:
        w, field, value = self._w, self._card.columns[each.name], self._accounts.value(each.name)
        far = is_far(w, value, near(field)) if each.cuts is not None else None
        results = [
            (
                _listed(each.name, warning.kind) if warning else "",
                far is not None and kind == "interval",
            )
            for warning, kind in zip(_unseen(each), each.kinds, strict=True)
        ]

        def written(result: tuple[str, bool]) -> Sql:
            unseen, may_be_far = result
            return self._if_far(far, each.name, unseen) if far and may_be_far else w.text(unseen)

        return by_bin(w, each, field, value, results, written)

    def _if_far(self, far: Sql, name: str, before: str = "") -> Sql:
        w = self._w
        return case([(far, w.text(before + _listed(name, OUT_OF_RANGE)))], w.text(before))


def _unseen(each: Characteristic) -> list[AccountWarning | None]:
    return [
        AccountWarning(each.name, UNSEEN_KINDS[kind]) if bin.unseen else None
        for bin, kind in zip(each.bins, each.kinds, strict=True)
    ]


def _listed(name: str, kind: str) -> str:
    return f"{_SEPARATOR}{name}: {kind}"


def _whole_or_null(units: int | None) -> Sql:
    return exp.null() if units is None else whole(units)
