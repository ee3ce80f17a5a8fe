"""The reason columns. Codes are ranked by integer keys, as `scoring.reasons` ranks them.

A code's key is its shortfall times the number of code sources, plus a number that breaks ties and
identifies the code. Each reason is then the greatest key below the one before.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from sqlglot import exp

from tallycard.card import MAX_REASONS, Card, Characteristic, Number, Segment, to_units
from tallycard.scoring.reasons import CodeSource, best_points, code_sources
from tallycard_builder.exchange.sql.steps import Sql
from tallycard_builder.exchange.sql.writer import SqlWriter, case, chain, whole

BySegment = Callable[[Callable[[Segment], Sql | None]], Sql]
#: Given a result for each bin of a characteristic, the result of the account's bin.
ByBin = Callable[[Characteristic, Sequence[Sql]], Sql]
#: The points that a characteristic's shortfall is measured from.
_Target = Callable[[Characteristic], Number]


class ReasonSteps:
    """Adds the steps that rank an account's reasons. `units` has each characteristic's points."""

    def __init__(
        self,
        w: SqlWriter,
        card: Card,
        units: Mapping[str, Sql],
        decision: Sql,
        by_segment: BySegment,
        by_bin: ByBin,
    ) -> None:
        self._w, self._card, self._units = w, card, units
        self._by_segment, self._by_bin = by_segment, by_bin
        self._sources = {s.name: list(code_sources(s).values()) for s in card.segments}
        ranked = [
            (name, source)
            for name, groups in self._sources.items()
            for source in sorted(
                (source for group in groups for source in _deciding(group)),
                key=lambda source: -source.rank,
            )
        ]
        self._count = len(ranked)
        self._ties = {pair: self._count - 1 - at for at, pair in enumerate(ranked)}
        #: 1 for an account that is not approved although it is below no baseline.
        self._falls_back: Sql | None = None
        if any(segment.cutoff is not None for segment in card.segments):
            lacking = by_segment(partial(self._lacks_a_reason, decision))
            self._falls_back = w.name(lacking, "lacks a reason")

    def top_keys(self, total: Sql) -> list[Sql]:
        """The key of each reason in turn. `total` is null for an account that is not scored."""
        w = self._w
        most = max(map(len, self._sources.values()))
        keys = [w.name(self._by_segment(partial(self._key, at)), "key") for at in range(most)]
        top = case([(w.sql(":a IS NOT NULL", total), w.extreme(keys, greatest=True))])
        tops = []
        for place in range(1, min(most, MAX_REASONS) + 1):
            tops.append(top := w.fenced(top, f"reason {place}"))
            under = [w.sql("CASE WHEN :a < :b THEN :a ELSE 0 END", key, top) for key in keys]
            top = w.extreme(under, greatest=True)
        return tops

    def codes(self, tops: Sequence[Sql]) -> list[Sql]:
        by_tie = {tie: self._w.text(source.code) for (_, source), tie in self._ties.items()}
        return self._columns(tops, by_tie)

    def texts(self, tops: Sequence[Sql]) -> list[Sql]:
        by_tie: dict[int, Sql] = {}
        for segment in self._card.segments:
            for sources in self._sources[segment.name]:
                text = self._text(segment, sources)
                by_tie |= {self._ties[segment.name, source]: text for source in _deciding(sources)}
        return self._columns(tops, by_tie)

    def _columns(self, tops: Sequence[Sql], by_tie: Mapping[int, Sql]) -> list[Sql]:
        w, columns = self._w, []
        for top in tops:
            branches = ((whole(tie), value) for tie, value in by_tie.items())
            found = case(branches, of=w.sql(":a % :b", top, self._count))
            columns.append(case([(w.sql(":a >= :b", top, self._count), found)]))
        return columns + [w.no_text()] * (MAX_REASONS - len(columns))

    def _gives(self, segment: Segment, source: CodeSource) -> Sql:
        """Whether the account's bin has the source's code."""
        characteristic = segment.characteristics[source.position]
        codes = [reason.code for reason in characteristic.reasons]
        number = self._by_bin(characteristic, [whole(codes.index(code)) for code in codes])
        named = self._w.name(number, f"code {characteristic.name}")
        return self._w.sql(":a = :b", named, codes.index(source.code))

    def _if_given(self, segment: Segment, source: CodeSource, value: Sql) -> Sql:
        return value if source.always else case([(self._gives(segment, source), value)], whole(0))

    def _earned(self, segment: Segment, sources: Sequence[CodeSource]) -> Sql:
        names = [segment.characteristics[source.position].name for source in sources]
        pairs = zip(sources, names, strict=True)
        return self._w.sum([self._if_given(segment, s, self._units[name]) for s, name in pairs])

    def _target(
        self, segment: Segment, sources: Sequence[CodeSource], of: _Target, times: int = 1
    ) -> Sql:
        """In tenths of a unit, as a baseline is."""
        fixed, varying = 0, []
        for source in sources:
            tenths = to_units(of(segment.characteristics[source.position]), self._card.decimals + 1)
            if source.always:
                fixed += times * tenths
            else:
                varying.append(self._if_given(segment, source, whole(times * tenths)))
        return (
            self._w.sum([self._w.form("whole", whole(fixed)), *varying])
            if varying
            else whole(fixed)
        )

    def _lacks_a_reason(self, decision: Sql, segment: Segment) -> Sql:
        w = self._w
        template = ":a * 10 >= :b" if self._card.sign > 0 else ":a * 10 <= :b"
        enough = [
            w.sql(template, self._earned(segment, group), self._target(segment, group, _baseline))
            for group in self._sources[segment.name]
        ]
        refused = w.sql(":a <> 'approve'", decision)
        return case([(chain(exp.And, [refused, *enough]), whole(1))], whole(0))

    def _shortfall(self, segment: Segment, sources: Sequence[CodeSource], times: int) -> Sql:
        w, card = self._w, self._card
        target = self._target(segment, sources, _baseline, card.sign * times)
        if self._falls_back:
            best = self._target(segment, sources, partial(best_points, card), card.sign * times)
            target = case([(w.sql(":a = 1", self._falls_back), best)], target)
        template = ":a - :b * :c" if card.sign > 0 else ":a + :b * :c"
        return w.sql(template, target, 10 * times, self._earned(segment, sources))

    def _key(self, at: int, segment: Segment) -> Sql:
        if at >= len(self._sources[segment.name]):
            return whole(0)
        sources = self._sources[segment.name][at]
        *earlier, last = _deciding(sources)
        ties = [(self._gives(segment, s), whole(self._ties[segment.name, s])) for s in earlier]
        tie = case(ties, whole(self._ties[segment.name, last]))
        return self._w.sql(":a + :b", self._shortfall(segment, sources, self._count), tie)

    def _text(self, segment: Segment, sources: Sequence[CodeSource]) -> Sql:
        """The text of the account's bin, in the characteristic that lost the most for this code."""
        w, texts = self._w, []
        for source in sources:
            characteristic = segment.characteristics[source.position]
            by_bin = self._by_bin(characteristic, [w.text(r.text) for r in characteristic.reasons])
            texts.append(w.name(by_bin, f"text {characteristic.name}"))
        if len(sources) == 1:
            return texts[0]
        losses = [w.name(self._shortfall(segment, [source], 1), "lost") for source in sources]
        most = w.name(w.extreme(losses, greatest=True), "most lost")
        leads = [w.sql(":a = :b", lost, most) for lost in losses]
        return w.name(case(zip(leads, texts, strict=True)), "text")


def _baseline(characteristic: Characteristic) -> Number:
    return characteristic.baseline


def _deciding(sources: Sequence[CodeSource]) -> Sequence[CodeSource]:
    """The sources that can be the first to give their code to an account."""
    last = next((at for at, source in enumerate(sources) if source.always), len(sources))
    return sources[: last + 1]
