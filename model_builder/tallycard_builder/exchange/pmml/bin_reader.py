"""Read one `Characteristic` element into bins that do not overlap."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import groupby, pairwise
from typing import NamedTuple
from xml.etree.ElementTree import Element

from tallycard.card import Bin, Characteristic, Field, Reason
from tallycard.errors import DataError, TallycardError, counted, listing
from tallycard_builder.exchange.parsed import bin_text
from tallycard_builder.exchange.parsed.layout import lay_out
from tallycard_builder.exchange.parsed.parsed_card import (
    BinValues,
    ParsedBin,
    ParsedCharacteristic,
    Span,
)
from tallycard_builder.exchange.pmml import attributes, predicates
from tallycard_builder.exchange.pmml.elements import content, extensions, meaning, number
from tallycard_builder.exchange.pmml.predicates import Predicate, Value, holds
from tallycard_builder.exchange.pmml.treatments import InvalidError, PmmlInput


class PmmlAttribute(NamedTuple):
    place: str
    predicate: Predicate
    points: float
    unseen: bool
    reason: str | None
    reason_text: str | None

    def as_bin(self, values: BinValues) -> ParsedBin:
        return ParsedBin(
            self.place, values, self.points, self.unseen, self.reason, self.reason_text
        )


def _disjoint_bins(
    attributes: Sequence[PmmlAttribute], given: PmmlInput, place: str
) -> Iterator[ParsedBin]:
    """Turn attributes, of which the first match wins, into bins that do not overlap.

    The winner can change only at a value that the file names, so it is enough to try those
    values and the intervals between them.
    """

    def winner(value: Value) -> int | None:
        try:
            value = given.prepared(value)
        except InvalidError:
            return None
        matched = (n for n, attribute in enumerate(attributes) if holds(attribute.predicate, value))
        return next(matched, None)

    def to_bin(won: int | None, values: BinValues) -> ParsedBin:
        if won is None:
            return ParsedBin(place, values, None)
        return attributes[won].as_bin(values)

    leaves = [leaf for attribute in attributes for leaf in attribute.predicate.leaves()]
    named = [value for leaf in leaves for value in leaf.values]
    named = list(dict.fromkeys([*named, *given.breakpoints()]))
    yield to_bin(winner(None), BinValues(missing=True))
    if given.field.type == "number":
        edges = sorted(cut for cut in named if isinstance(cut, float) and math.isfinite(cut))
        for won, run in groupby(_pieces(edges), lambda piece: winner(_inside(piece))):
            first, last = (spans := list(run))[0], spans[-1]
            span = Span(first.low, last.high, first.includes_low, last.includes_high)
            yield to_bin(won, BinValues(spans=(span,)))
        return
    groups: dict[int | None, list[str]] = {}
    for text in filter(str.strip, map(str, named)):
        groups.setdefault(winner(text), []).append(text)
    yield from (to_bin(won, BinValues(categories=tuple(texts))) for won, texts in groups.items())
    yield to_bin(winner(max(map(str, named), key=len, default="") + "?"), BinValues(other=True))


def _pieces(edges: Sequence[float]) -> Iterator[Span]:
    for low, high in pairwise([-math.inf, *edges, math.inf]):
        yield Span(low, high, False, False)
        if high < math.inf:
            yield Span(high, high, True, True)


def _inside(piece: Span) -> Fraction:
    """A number inside the span. It is a fraction, since there may be no float between two cuts."""
    ends = [Fraction(end) for end in (piece.low, piece.high) if math.isfinite(end)]
    middle = sum(ends, Fraction(0)) / (len(ends) or 1)
    return middle + math.isinf(piece.high) - math.isinf(piece.low)


def read(
    element: Element, place: str, input_of: Callable[[str], PmmlInput], known: dict[str, Field]
) -> ParsedCharacteristic:
    """Return the characteristic, with the reason that each attribute gives."""
    _refuse_formulas(element, place)
    given = [
        _attribute(node, f"{place}, attribute {at}", input_of, element)
        for at, node in enumerate(content(element), 1)
    ]
    names = list(dict.fromkeys(leaf.field for node in given for leaf in node.predicate.leaves()))
    if len(names) != 1:
        raise DataError(
            f"{place} tests {f'the fields {listing(names)} together' if names else 'no field'}. "
            "A characteristic of a points table reads exactly one."
        )
    source = input_of(names[0])
    parsed = ParsedCharacteristic(names[0], source.field.type == "number")
    if not (source.is_plain and _as_exported(element, given, parsed, known.get(names[0]))):
        parsed.bins = list(_disjoint_bins(given, source, place))
    codes = {attribute.reason for attribute in given}
    parsed.reason = codes.pop() if len(codes) == 1 else element.get("reasonCode")
    parsed.reason_text = _reason_text(element, [])
    return parsed


def _reason_text(characteristic: Element, marks: Sequence[Element]) -> str | None:
    """The text that an export wrote in a bin's extensions, or else in its characteristic's."""
    texts = [reason.get("value") for mark in marks for reason in mark.findall("Reason")]
    texts += [mark.get("value") for mark in extensions(characteristic, "reason_text")]
    return next(iter(texts), None)


def _refused_bin(characteristic: Element, mark: Element, parsed: ParsedCharacteristic) -> ParsedBin:
    codes = [reason.get("code") for reason in mark.findall("Reason")]
    code = next(iter(codes), characteristic.get("reasonCode"))
    values = bin_text.read(mark.get("value", ""), parsed.is_number, parsed.name)
    return ParsedBin("", values, None, False, code, _reason_text(characteristic, [mark]))


def _refuse_formulas(element: Element, place: str) -> None:
    formulas = [
        str(at)
        for at, node in enumerate(content(element), 1)
        for formula in node.findall("ComplexPartialScore")
        if [part.tag for part in content(formula)] != ["Constant"]
    ]
    if formulas:
        verb = "gives" if len(formulas) == 1 else "give"
        raise DataError(
            f"{place}: {counted(len(formulas), 'attribute')} ({', '.join(formulas)}) {verb} points "
            "by a formula, in <ComplexPartialScore>. A points table has one number for each bin."
        )


def _attribute(
    element: Element, place: str, input_of: Callable[[str], PmmlInput], characteristic: Element
) -> PmmlAttribute:
    tests = [part for part in content(element) if part.tag != "ComplexPartialScore"]
    if element.tag != "Attribute":
        raise DataError(f"{place}: the element <{element.tag}> is not supported.")
    if len(tests) != 1:
        raise DataError(f"{place} needs one predicate, and has {len(tests)}.")
    points = element.findtext("ComplexPartialScore/Constant", element.get("partialScore"))
    return PmmlAttribute(
        place,
        predicates.parse(tests[0], lambda name: input_of(name).field, place),
        number(points, f"{place}: partialScore", finite=True),
        bool(extensions(element, "unseen")),
        element.get("reasonCode", characteristic.get("reasonCode")),
        _reason_text(characteristic, extensions(element)),
    )


def _as_exported(
    element: Element,
    given: Sequence[PmmlAttribute],
    parsed: ParsedCharacteristic,
    field: Field | None,
) -> bool:
    """Fills in the rows from the labels that an export wrote, if the predicates still say the
    same. That keeps special codes as bins of their own."""
    marks = [mark.get("value", "") for node in content(element) for mark in extensions(node)]
    if field is None or len(marks) != len(given) or (field.type == "number") != parsed.is_number:
        return False
    with suppress(TallycardError):
        parsed.bins = [
            node.as_bin(bin_text.read(mark, parsed.is_number, parsed.name))
            for mark, node in zip(marks, given, strict=True)
        ]
        parsed.bins += [
            _refused_bin(element, mark, parsed) for mark in extensions(element, "refused")
        ]
        layout = lay_out(parsed, field)
        shape = Characteristic(
            name=parsed.name,
            cuts=layout.cuts,
            closed=layout.closed,
            special=layout.special,
            groups=layout.groups,
            bins=tuple(Bin(label=label, points=0) for label in layout.labels),
            reason=Reason(code="", text=""),
            baseline=0,
        )
        written = attributes.matches(shape, field, [e.points is None for e in layout.bins])
        return [(layout.bins[bin].place, meaning(test)) for bin, test in written] == [
            (node.place, meaning(content(attribute)[0]))
            for node, attribute in zip(given, content(element), strict=True)
        ]
    return False
