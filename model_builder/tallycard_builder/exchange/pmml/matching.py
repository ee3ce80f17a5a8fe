"""From attributes, of which the first that matches wins, to rows that do not overlap."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import groupby, pairwise
from typing import NamedTuple

from tallycard_builder.exchange.parsed.parsed_card import BinValues, ParsedBin, Span
from tallycard_builder.exchange.pmml.inputs import Input, InvalidError
from tallycard_builder.exchange.pmml.predicates import Predicate, Value, holds


class Attribute(NamedTuple):
    place: str
    predicate: Predicate
    points: float
    reason: str | None
    unseen: bool


def entries(attributes: Sequence[Attribute], given: Input, place: str) -> Iterator[ParsedBin]:
    """An outcome can change only at a value that the file names, so those and the stretches
    between them are all that need be tried."""

    def winner(value: Value) -> int | None:
        try:
            value = given.prepared(value)
        except InvalidError:
            return None
        return next((n for n, each in enumerate(attributes) if holds(each.predicate, value)), None)

    def entry(won: int | None, held: BinValues) -> ParsedBin:
        if won is None:
            return ParsedBin(place, held, None)
        return ParsedBin(
            attributes[won].place, held, attributes[won].points, attributes[won].unseen
        )

    named = [v for each in attributes for leaf in each.predicate.leaves() for v in leaf.values]
    named = list(dict.fromkeys([*named, *given.landmarks()]))
    yield entry(winner(None), BinValues(missing=True))
    if given.field.type == "number":
        edges = sorted(each for each in named if isinstance(each, float) and math.isfinite(each))
        for won, run in groupby(_pieces(edges), lambda piece: winner(_inside(piece))):
            first, last = (spans := list(run))[0], spans[-1]
            span = Span(first.low, last.high, first.holds_low, last.holds_high)
            yield entry(won, BinValues(spans=(span,)))
        return
    groups: dict[int | None, list[str]] = {}
    for text in filter(str.strip, map(str, named)):
        groups.setdefault(winner(text), []).append(text)
    yield from (entry(won, BinValues(categories=tuple(texts))) for won, texts in groups.items())
    yield entry(winner(max(map(str, named), key=len, default="") + "?"), BinValues(other=True))


def _pieces(edges: Sequence[float]) -> Iterator[Span]:
    for low, high in pairwise([-math.inf, *edges, math.inf]):
        yield Span(low, high, False, False)
        if high < math.inf:
            yield Span(high, high, True, True)


def _inside(piece: Span) -> Fraction:
    """Exact, since no float may lie between two cuts."""
    ends = [Fraction(end) for end in (piece.low, piece.high) if math.isfinite(end)]
    middle = sum(ends, Fraction(0)) / (len(ends) or 1)
    return middle + math.isinf(piece.high) - math.isinf(piece.low)
