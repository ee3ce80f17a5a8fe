"""Reason codes, ranked by integer keys as in `scoring.reasons`.

A code's key is its shortfall times the number of codes, plus a number that settles ties and tells
which code it is. Each reason is then the greatest key under the one before.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from sqlglot import exp

from tallycard.card import MAX_REASONS, Card, Characteristic, Number, Segment, to_units
from tallycard.scoring.reasons import best_points
from tallycard_builder.exchange.sql.steps import Sql
from tallycard_builder.exchange.sql.writer import SqlWriter, case, chain, whole

BySegment = Callable[[Callable[[Segment], Sql | None]], Sql]


def ranked(
    w: SqlWriter,
    card: Card,
    units: Mapping[str, Sql],
    total: Sql,
    decision: Sql,
    by_segment: BySegment,
) -> list[Sql]:
    listed = [(each.name, code) for each in card.segments for code in _members(each)]
    count = len(listed)
    ties = {pair: count - 1 - at for at, pair in enumerate(listed)}

    def target(members: Sequence[Characteristic], of: Callable[[Characteristic], Number]) -> int:
        """In tenths of a unit, as a baseline is."""
        return sum(to_units(of(each), card.decimals + 1) for each in members)

    def held(members: Sequence[Characteristic]) -> Sql:
        return w.sum([units[each.name] for each in members])

    def lacks_a_reason(segment: Segment) -> Sql:
        template = ":a * 10 >= :b" if card.sign > 0 else ":a * 10 <= :b"
        groups = _members(segment).values()
        enough = [w.sql(template, held(m), target(m, lambda c: c.baseline)) for m in groups]
        refused = w.sql(":a <> 'approve'", decision)
        return case([(chain(exp.And, [refused, *enough]), whole(1))], whole(0))

    decides = any(each.cutoff is not None for each in card.segments)
    bare = w.name(by_segment(lacks_a_reason), "lacks a reason") if decides else None

    def key(at: int, segment: Segment) -> Sql:
        if at >= len(groups := [*_members(segment).items()]):
            return whole(0)
        code, members = groups[at]
        usual, last = (
            whole(card.sign * count * target(members, of) + ties[segment.name, code])
            for of in (lambda each: each.baseline, partial(best_points, card))
        )
        start = case([(w.sql(":a = 1", bare), last)], usual) if bare else usual
        template = ":a - :b * :c" if card.sign > 0 else ":a + :b * :c"
        return w.sql(template, start, 10 * count, held(members))

    most = max(len(_members(each)) for each in card.segments)
    keys = [w.name(by_segment(partial(key, at)), "key") for at in range(most)]
    top = case([(w.sql(":a IS NOT NULL", total), w.extreme(keys, greatest=True))])
    codes = []
    for place in range(1, min(most, MAX_REASONS) + 1):
        top = w.fenced(top, f"reason {place}")
        branches = ((whole(tie), w.text(code)) for (_, code), tie in ties.items())
        code = case(branches, of=w.sql(":a % :b", top, count))
        codes.append(case([(w.sql(":a >= :b", top, count), code)]))
        under = [w.sql("CASE WHEN :a < :b THEN :a ELSE 0 END", each, top) for each in keys]
        top = w.extreme(under, greatest=True)
    return codes + [w.no_text()] * (MAX_REASONS - len(codes))


def _members(segment: Segment) -> dict[str, list[Characteristic]]:
    members: dict[str, list[Characteristic]] = {}
    for each in segment.characteristics:
        members.setdefault(each.reason.code, []).append(each)
    return members
