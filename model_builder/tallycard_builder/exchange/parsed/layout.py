"""Turn a characteristic's rows, in any order, into bins. Overlaps and gaps are refused."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from tallycard import labels
from tallycard.card import Codes, Field
from tallycard.errors import DataError, quote
from tallycard.parsing.text import tidy
from tallycard.parsing.values import category_key
from tallycard_builder.exchange.parsed.parsed_card import (
    BinValues,
    ParsedBin,
    ParsedCharacteristic,
    Span,
)


class Layout(NamedTuple):
    """A characteristic's bins in the card's order, with the row that gives each its points."""

    labels: list[str]
    #: For each bin, the row that gives its points.
    bins: list[ParsedBin]
    cuts: tuple[float, ...] | None = None
    closed: Literal["left", "right"] = "left"
    special: tuple[Codes, ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()


def lay_out(parsed: ParsedCharacteristic, field: Field) -> Layout:
    unmatched = ParsedBin("", BinValues(), parsed.unmatched, unseen=True)
    if parsed.is_number:
        return _numbers(parsed, unmatched)
    return _categories(parsed, field, unmatched)


def _numbers(parsed: ParsedCharacteristic, unmatched: ParsedBin) -> Layout:
    spans, codes = _spans_and_codes(parsed)
    if not spans:
        spans = [(Span(-math.inf, math.inf), unmatched)]
    first, last = spans[0][0], spans[-1][0]
    if first.low > -math.inf:
        spans.insert(0, (Span(-math.inf, first.low, True, not first.includes_low), unmatched))
    if last.high < math.inf:
        spans.append((Span(last.high, math.inf, not last.includes_high), unmatched))
    sides = [_side(parsed, below, above, codes) for below, above in pairwise(spans)]
    closed: Literal["left", "right"] = "left"
    if sides.count("right") > sides.count("left"):
        closed = "right"
    # A card closes all of a characteristic's intervals on one side. A cut that goes the other way
    # gets a bin of its own, with the points of the row that holds it.
    for side, ((span, below), (_next, above)) in zip(sides, pairwise(spans), strict=True):
        if side != closed and not _is_coded(span.high, codes):
            codes.append((Codes(low=span.high, high=span.high), above if side == "left" else below))
    cuts = tuple(span.high for span, _ in spans[:-1])
    special = tuple(code_range for code_range, _ in codes)
    missing = _only(parsed, [e for e in parsed.bins if e.values.missing], "missing values")
    return Layout(
        [*labels.intervals(cuts, closed), *map(labels.special, special), labels.MISSING],
        [*(pair[1] for pair in spans), *(pair[1] for pair in codes), missing or unmatched],
        cuts,
        closed,
        special,
    )


def _spans_and_codes(
    parsed: ParsedCharacteristic,
) -> tuple[list[tuple[Span, ParsedBin]], list[tuple[Codes, ParsedBin]]]:
    spans: list[tuple[Span, ParsedBin]] = []
    codes: list[tuple[Codes, ParsedBin]] = []
    for row in parsed.bins:
        codes += [(code_range, row) for code_range in row.values.codes]
        for span in row.values.spans:
            if span.low == span.high and span.includes_low and span.includes_high:
                codes.append((Codes(low=span.low, high=span.high), row))
            elif span.low >= span.high:
                raise DataError(f"{row.place}: this bin of {quote(parsed.name)} holds no number.")
            else:
                spans.append((span, row))
    for (one, first), (other, second) in pairwise(sorted(codes, key=lambda pair: pair[0].low)):
        if other.low <= one.high:
            raise _overlap(parsed, first, second, labels.number(other.low))
    return sorted(spans, key=lambda pair: pair[0]), codes


def _side(
    parsed: ParsedCharacteristic,
    below: tuple[Span, ParsedBin],
    above: tuple[Span, ParsedBin],
    codes: Sequence[tuple[Codes, ParsedBin]],
) -> str | None:
    """The side on which two neighbours are closed. None if a special code holds their cut."""
    (lower, first), (upper, second) = below, above
    start, end = labels.number(upper.low), labels.number(min(lower.high, upper.high))
    if lower.high > upper.low:
        raise _overlap(parsed, first, second, f"the numbers from {start} to {end}")
    if lower.high == upper.low and lower.includes_high and upper.includes_low:
        raise _overlap(parsed, first, second, end)
    if lower.high == upper.low and (lower.includes_high or upper.includes_low):
        return "right" if lower.includes_high else "left"
    if lower.high == upper.low and _is_coded(upper.low, codes):
        return None
    gap = end if lower.high == upper.low else f"the numbers between {end} and {start}"
    raise DataError(
        f"{second.place}: no bin of {quote(parsed.name)} holds {gap}. Make this bin start where "
        "the one below it ends."
    )


def _is_coded(value: float, codes: Sequence[tuple[Codes, ParsedBin]]) -> bool:
    return any(code_range.low <= value <= code_range.high for code_range, _ in codes)


def _categories(parsed: ParsedCharacteristic, field: Field, unmatched: ParsedBin) -> Layout:
    owners: dict[str, tuple[str, ParsedBin]] = {}
    groups: list[tuple[tuple[str, ...], ParsedBin]] = []
    for row in parsed.bins:
        members = []
        blank = [""] if row.values.missing else []
        for category in (*row.values.categories, *blank):
            key = category_key(category, field)
            if key not in owners:
                owners[key] = category, row
                members += [tidy(category)] if key else []
            else:
                _check_alike(parsed, *owners[key], category, row)
        if members:
            groups.append((tuple(members), row))
    other = _only(parsed, [e for e in parsed.bins if e.values.other], "any other category")
    return Layout(
        [*(labels.group(group) for group, _ in groups), labels.MISSING, labels.UNSEEN],
        [*(row for _, row in groups), owners.get("", ("", unmatched))[1], other or unmatched],
        groups=tuple(group for group, _ in groups),
    )


def _check_alike(
    parsed: ParsedCharacteristic, earlier: str, first: ParsedBin, later: str, second: ParsedBin
) -> None:
    """Two spellings that Tallycard cannot tell apart are harmless while their points are equal."""
    if earlier == later and first is not second:
        raise _overlap(parsed, first, second, quote(later) if later else "missing values")
    if first.points != second.points:
        raise DataError(
            f"{second.place}: {quote(parsed.name)} gives {quote(earlier)} and {quote(later)} "
            "different points. Tallycard takes them for one value, since it pays no heed to case, "
            "spaces or the spelling of a missing value."
        )


def _only(parsed: ParsedCharacteristic, bins: Sequence[ParsedBin], what: str) -> ParsedBin | None:
    if len(bins) > 1:
        raise _overlap(parsed, bins[0], bins[1], what)
    return bins[0] if bins else None


def _overlap(
    parsed: ParsedCharacteristic, first: ParsedBin, second: ParsedBin, what: str
) -> DataError:
    return DataError(
        f"{second.place}: the bins of {quote(parsed.name)} overlap. This one and "
        f"{first.place.rpartition(', ')[2]} both hold {what}."
    )
