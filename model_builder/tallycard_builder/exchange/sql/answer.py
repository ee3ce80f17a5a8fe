"""The output columns: points, score, decision, reasons and warnings.

Points are integers, in units of their last decimal place, until the final step.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from sqlglot import exp

from tallycard.card import (
    Bucket,
    Card,
    Characteristic,
    Codes,
    Field,
    Number,
    Segment,
)
from tallycard.errors import quote
from tallycard.parsing.values import category_key
from tallycard.scoring.answers import REASON_COLUMNS, REASON_TEXT_COLUMNS
from tallycard.scoring.counters import OUT_OF_RANGE, UNSEEN_KINDS, feeding_fields
from tallycard.scoring.plan import near, refusal
from tallycard.scoring.result import AccountWarning
from tallycard_builder.exchange.sql.reasons import ReasonSteps
from tallycard_builder.exchange.sql.routing import AccountSteps
from tallycard_builder.exchange.sql.steps import Sql
from tallycard_builder.exchange.sql.text_matching import is_filled
from tallycard_builder.exchange.sql.writer import Branch, SqlWriter, case, chain, whole

_SEPARATOR = "; "
#: The warnings in one expression, which Spark cannot split between methods.
_RUN = 7
_Result = TypeVar("_Result")


class AnswerSteps:
    """Adds the steps that turn an account's values into the columns of bulk scoring."""

    def __init__(self, w: SqlWriter, card: Card, accounts: AccountSteps) -> None:
        self._w, self._card, self._accounts = w, card, accounts
        names = card.characteristic_names
        units = {name: w.form("whole", self._by_table(name, self._bin_units)) for name in names}
        #: Null for a value that the card refuses.
        self._units = w.name_together(units, "points")
        #: Null unless the account is scored.
        self._total = w.fenced(self._by_segment(self._sum, always=True), "total")

    def columns(self, *, points: bool, reason_texts: bool) -> dict[str, Sql]:
        w, card, accounts = self._w, self._card, self._accounts
        is_scored = w.sql(":a IS NOT NULL", self._total)
        statuses = [(is_scored, "scored"), (w.sql(":a < 0", accounts.route), "not_scored")]
        unscored = [(self._on(-at), name) for at, name in enumerate(accounts.reasons, 1)]
        buckets = [(self._in_bucket(bucket, is_scored), bucket.name) for bucket in card.buckets]
        names = [
            (w.sql(":a AND :b", is_scored, self._on(number)), segment.name)
            for number, segment in enumerate(card.segments, 1)
            if segment.name is not None
        ]
        decision = w.name(self._by_segment(self._decision), "decision")
        reasons = ReasonSteps(w, card, self._units, decision, self._by_segment, self._of_bin)
        top_keys = reasons.top_keys(self._total)
        texts = reasons.texts(top_keys) if reason_texts else []
        point_units = self._units.items() if points else ()
        return {
            **({"id": accounts.id} if accounts.id else {}),
            "status": case(((holds, w.text(word)) for holds, word in statuses), w.text("error")),
            "score": self._as_points(self._total),
            "pd": self._pd(is_scored),
            "bucket": w.first_text(buckets),
            "decision": decision,
            **dict(zip(REASON_COLUMNS, reasons.codes(top_keys), strict=True)),
            "segment": w.first_text(names),
            "not_scored": w.first_text(unscored),
            "warnings": self._warnings(is_scored),
            "error": self._error(),
            **{
                f"points_{n}": case([(is_scored, self._as_points(units))])
                for n, units in point_units
            },
            **dict(zip(REASON_TEXT_COLUMNS, texts, strict=False)),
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

    def _of_bin(self, characteristic: Characteristic, results: Sequence[Sql]) -> Sql:
        name = characteristic.name
        field, value = self._card.columns[name], self._accounts.value(name)
        written = [result.sql(self._w.dialect.name) for result in results]
        by_text = dict(zip(written, results, strict=True))
        return _by_bin(self._w, characteristic, field, value, written, by_text.__getitem__)

    def _bin_units(self, characteristic: Characteristic) -> Sql:
        card = self._card
        units = [
            None if bin.unseen and card.unseen == "refuse" else card.units(bin.points)
            for bin in characteristic.bins
        ]
        field, value = card.columns[characteristic.name], self._accounts.value(characteristic.name)
        return _by_bin(self._w, characteristic, field, value, units, _whole_or_null)

    def _sum(self, segment: Segment) -> Sql:
        units = [self._units[characteristic.name] for characteristic in segment.characteristics]
        return self._w.sum([whole(self._card.units(segment.base_points)), *units])

    def _as_points(self, units: Sql) -> Sql:
        w, decimals = self._w, self._card.decimals
        return w.sql(":a / :b", w.form("double", units), 10**decimals) if decimals else units

    def _reaches(self, limit: Number) -> Sql:
        template = ":a >= :b" if self._card.sign > 0 else ":a <= :b"
        return self._w.sql(template, self._total, self._card.units(limit))

    def _in_bucket(self, bucket: Bucket, is_scored: Sql) -> Sql:
        return is_scored if bucket.worst_score is None else self._reaches(bucket.worst_score)

    def _pd(self, is_scored: Sql) -> Sql:
        w, scale = self._w, self._card.scale
        if scale is None:
            return w.double(None)
        score = w.form("double", self._as_points(self._total))
        log_odds = w.sql("(:a - :b) / :c", score, w.number(scale.offset), w.number(scale.factor))
        clamped = w.extreme([log_odds, whole(700)], greatest=False)
        clamped = w.extreme([clamped, whole(-700)], greatest=True)
        pd = w.sql("1 / (1 + EXP(:a))", clamped)
        if scale.pd_floor is not None:
            pd = w.extreme([pd, w.double(scale.pd_floor)], greatest=True)
        return case([(is_scored, pd)])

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
            for characteristic in segment.characteristics:
                name = characteristic.name
                texts = [
                    f"column {quote(name)}: {refusal(warning)}" if warning else None
                    for warning in _unseen(characteristic)
                ]
                if any(texts):
                    field, value = card.columns[name], self._accounts.value(name)
                    why = _by_bin(w, characteristic, field, value, texts, w.text)
                    branches.append((w.sql(":a IS NULL", self._units[characteristic.name]), why))
            return case(branches, w.no_text())

        routed = w.sql(":a > 0", self._accounts.route)
        return w.name(case([(routed, self._by_segment(refused))], fault), "error")

    def _warnings(self, is_scored: Sql) -> Sql:
        """Each text starts with the separator, and the first is then cut off."""
        w = self._w

        def of_segment(segment: Segment) -> Sql:
            texts = list(self._warned(segment))
            runs = (w.joined(texts[at : at + _RUN]) for at in range(0, len(texts), _RUN))
            return w.joined([w.name(run, "warnings") for run in runs])

        joined = w.name(self._by_segment(of_segment), "warnings")
        some = w.sql(":a AND :b", is_scored, is_filled(w, joined))
        return case([(some, w.sql("SUBSTRING(:a, :b, :c)", joined, len(_SEPARATOR) + 1, 2**30))])

    def _warned(self, segment: Segment) -> Iterator[Sql]:
        yield from map(self._bin_warning, segment.characteristics)
        w, panel = self._w, self._card.panel
        for field, warning, special in feeding_fields(self._card):
            months = range(panel.history if panel and field.monthly else 1)
            values = (self._accounts.value(field.name, back) for back in months)
            if field.seen:
                seen = list(field.seen)
                new = [w.sql("NOT (:a)", w.among_texts(value, seen)) for value in values]
                told = w.text(_warning_text(field.name, warning.kind))
                yield case([(chain(exp.Or, new), told)], w.text(""))
                continue
            far = (_is_far(w, value, near(field), special) for value in values)
            if tests := [test for test in far if test is not None]:
                yield self._if_far(chain(exp.Or, tests), field.name)

    def _bin_warning(self, characteristic: Characteristic) -> Sql:
        w, name = self._w, characteristic.name
        field, value = self._card.columns[name], self._accounts.value(name)
        far = _is_far(w, value, near(field)) if characteristic.cuts is not None else None
        unseen = [_warning_text(name, u.kind) if u else "" for u in _unseen(characteristic)]
        may_be_far = [far is not None and kind == "interval" for kind in characteristic.kinds]
        results = list(zip(unseen, may_be_far, strict=True))

        def written(result: tuple[str, bool]) -> Sql:
            text, checks_range = result
            return self._if_far(far, name, text) if far and checks_range else w.text(text)

        return _by_bin(w, characteristic, field, value, results, written)

    def _if_far(self, far: Sql, name: str, before: str = "") -> Sql:
        w = self._w
        return case([(far, w.text(before + _warning_text(name, OUT_OF_RANGE)))], w.text(before))


def _unseen(characteristic: Characteristic) -> list[AccountWarning | None]:
    return [
        AccountWarning(characteristic.name, UNSEEN_KINDS[kind]) if bin.unseen else None
        for bin, kind in zip(characteristic.bins, characteristic.kinds, strict=True)
    ]


def _warning_text(name: str, kind: str) -> str:
    return f"{_SEPARATOR}{name}: {kind}"


def _whole_or_null(units: int | None) -> Sql:
    return exp.null() if units is None else whole(units)


def _by_bin(
    w: SqlWriter,
    characteristic: Characteristic,
    field: Field,
    value: Sql,
    results: list[_Result],
    written: Callable[[_Result], Sql],
) -> Sql:
    """A CASE that gives the result of the value's bin. Equal neighbours share a branch."""
    if len(set(results)) == 1:
        return written(results[0])
    branches = [(w.sql(":a IS NULL", value), results[characteristic.missing_bin])]
    if characteristic.cuts is None:
        last = results[-1]
        for group, result in zip(characteristic.groups, results, strict=False):
            if result != last:
                keys = [category_key(category, field) for category in group]
                branches.append((w.among_texts(value, keys), result))
    else:
        last = results[len(characteristic.cuts)]
        special_results = results[len(characteristic.cuts) + 1 :]
        for codes, result in zip(characteristic.special, special_results, strict=False):
            template = ":a = :b" if codes.low == codes.high else ":a BETWEEN :b AND :c"
            ends = w.number(codes.low), w.number(codes.high)
            branches.append((w.sql(template, value, *ends), result))
        under = ":a < :b" if characteristic.closed == "left" else ":a <= :b"
        for at, cut in enumerate(characteristic.cuts):
            if results[at] != results[at + 1]:
                branches.append((w.sql(under, value, w.number(cut)), results[at]))
    return case(((holds, written(result)) for holds, result in branches), written(last))


def _is_far(
    w: SqlWriter, value: Sql, near: tuple[float, float], special: Sequence[Codes] = ()
) -> Sql | None:
    """Whether a number is outside the range `near`, and no special code. None for no limits."""
    sides = zip((":a < :b", ":a > :b"), near, strict=True)
    tests = [w.sql(side, value, w.number(end)) for side, end in sides if math.isfinite(end)]
    if not tests:
        return None
    far = chain(exp.Or, tests)
    for codes in special:
        low, high = w.number(codes.low), w.number(codes.high)
        far = w.sql(":a AND (:b < :c OR :b > :d)", far, value, low, high)
    return far
