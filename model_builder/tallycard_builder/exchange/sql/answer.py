"""The output columns: points, score, decision, reasons and warnings.

Points are integers, in units of their last decimal place, until the final step.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

from sqlglot import exp

from tallycard.card import (
    MAX_REASONS,
    Bucket,
    Card,
    Characteristic,
    Field,
    Number,
    Segment,
    to_units,
)
from tallycard.errors import quote
from tallycard.parsing.values import category_key
from tallycard.scoring.answers import REASON_COLUMNS
from tallycard.scoring.counters import OUT_OF_RANGE, UNSEEN_KINDS, feeding_fields
from tallycard.scoring.plan import near, refusal
from tallycard.scoring.reasons import best_points
from tallycard.scoring.result import AccountWarning
from tallycard_builder.exchange.sql.routing import AccountSteps
from tallycard_builder.exchange.sql.text_matching import is_filled
from tallycard_builder.exchange.sql.writer import Branch, Sql, SqlWriter, case, chain, whole

_SEPARATOR = "; "
#: The warnings in one expression, which Spark cannot split between methods.
_RUN = 7
_Result = TypeVar("_Result")
BySegment = Callable[[Callable[[Segment], Sql | None]], Sql]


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

    def columns(self, *, points: bool) -> dict[str, Sql]:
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
        codes = _reason_codes(w, card, self._units, self._total, decision, self._by_segment)
        point_units = self._units.items() if points else ()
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
            **{
                f"points_{n}": case([(is_scored, self._as_points(units))])
                for n, units in point_units
            },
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
        return case([(is_scored, w.sql("1 / (1 + EXP(:a))", clamped))])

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
        for field, warning in feeding_fields(self._card):
            months = range(panel.history if panel and field.monthly else 1)
            values = (self._accounts.value(field.name, back) for back in months)
            if field.seen:
                seen = list(field.seen)
                new = [w.sql("NOT (:a)", w.among_texts(value, seen)) for value in values]
                told = w.text(_warning_text(field.name, warning.kind))
                yield case([(chain(exp.Or, new), told)], w.text(""))
            elif tests := [far for value in values if (far := _is_far(w, value, near(field)))]:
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


def _is_far(w: SqlWriter, value: Sql, near: tuple[float, float]) -> Sql | None:
    """Whether a number is outside the range `near`. None if that range is unbounded."""
    sides = zip((":a < :b", ":a > :b"), near, strict=True)
    tests = [w.sql(side, value, w.number(end)) for side, end in sides if math.isfinite(end)]
    return chain(exp.Or, tests) if tests else None


def _reason_codes(
    w: SqlWriter,
    card: Card,
    units: Mapping[str, Sql],
    total: Sql,
    decision: Sql,
    by_segment: BySegment,
) -> list[Sql]:
    """Rank reason codes by integer keys, as `scoring.reasons` does.

    A code's key is its shortfall times the number of codes, plus a number that breaks ties and
    identifies the code. Each reason is then the greatest key below the one before.
    """
    segment_codes = [(s.name, code) for s in card.segments for code in _members(s)]
    count = len(segment_codes)
    ties = {pair: count - 1 - at for at, pair in enumerate(segment_codes)}

    def target(members: Sequence[Characteristic], of: Callable[[Characteristic], Number]) -> int:
        """In tenths of a unit, as a baseline is."""
        return sum(to_units(of(member), card.decimals + 1) for member in members)

    def earned(members: Sequence[Characteristic]) -> Sql:
        return w.sum([units[member.name] for member in members])

    def lacks_a_reason(segment: Segment) -> Sql:
        template = ":a * 10 >= :b" if card.sign > 0 else ":a * 10 <= :b"
        groups = _members(segment).values()
        enough = [w.sql(template, earned(m), target(m, lambda c: c.baseline)) for m in groups]
        refused = w.sql(":a <> 'approve'", decision)
        return case([(chain(exp.And, [refused, *enough]), whole(1))], whole(0))

    decides = any(segment.cutoff is not None for segment in card.segments)
    no_shortfall = w.name(by_segment(lacks_a_reason), "lacks a reason") if decides else None

    def key(at: int, segment: Segment) -> Sql:
        if at >= len(groups := [*_members(segment).items()]):
            return whole(0)
        code, members = groups[at]
        usual, last = (
            whole(card.sign * count * target(members, of) + ties[segment.name, code])
            for of in (lambda member: member.baseline, partial(best_points, card))
        )
        start = case([(w.sql(":a = 1", no_shortfall), last)], usual) if no_shortfall else usual
        template = ":a - :b * :c" if card.sign > 0 else ":a + :b * :c"
        return w.sql(template, start, 10 * count, earned(members))

    most = max(len(_members(segment)) for segment in card.segments)
    keys = [w.name(by_segment(partial(key, at)), "key") for at in range(most)]
    top = case([(w.sql(":a IS NOT NULL", total), w.extreme(keys, greatest=True))])
    codes = []
    for place in range(1, min(most, MAX_REASONS) + 1):
        top = w.fenced(top, f"reason {place}")
        branches = ((whole(tie), w.text(code)) for (_, code), tie in ties.items())
        code = case(branches, of=w.sql(":a % :b", top, count))
        codes.append(case([(w.sql(":a >= :b", top, count), code)]))
        under = [w.sql("CASE WHEN :a < :b THEN :a ELSE 0 END", key, top) for key in keys]
        top = w.extreme(under, greatest=True)
    return codes + [w.no_text()] * (MAX_REASONS - len(codes))


def _members(segment: Segment) -> dict[str, list[Characteristic]]:
    members: dict[str, list[Characteristic]] = {}
    for characteristic in segment.characteristics:
        members.setdefault(characteristic.reason.code, []).append(characteristic)
    return members
