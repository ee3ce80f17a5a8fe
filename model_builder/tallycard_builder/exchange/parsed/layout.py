"""From a characteristic's rows, in any order, to its bins. Rows that clash are refused."""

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
    labels: list[str]
    #: For each bin, the row that gives its points.
    entries: list[ParsedBin]
    cuts: tuple[float, ...] | None = None
    closed: Literal["left", "right"] = "left"
    special: tuple[Codes, ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()


def lay_out(listed: ParsedCharacteristic, field: Field) -> Layout:
    absent = ParsedBin("", BinValues(), listed.unmatched, unseen=True)
    return (_numbers if listed.is_number else _categories)(listed, field, absent)


def _numbers(listed: ParsedCharacteristic, _: Field, absent: ParsedBin) -> Layout:
    spans, codes = _spans_and_codes(listed)
    if not spans:
        spans = [(Span(-math.inf, math.inf), absent)]
    first, last = spans[0][0], spans[-1][0]
    if first.low > -math.inf:
        spans.insert(0, (Span(-math.inf, first.low, True, not first.holds_low), absent))
    if last.high < math.inf:
        spans.append((Span(last.high, math.inf, not last.holds_high), absent))
    sides = [_side(listed, below, above, codes) for below, above in pairwise(spans)]
    closed: Literal["left", "right"] = "left"
    if sides.count("right") > sides.count("left"):
        closed = "right"
    # A card closes all of a characteristic's intervals on one side. A cut that goes the other way
    # gets a bin of its own, with the points of the row that holds it.
    for side, ((span, below), (_next, above)) in zip(sides, pairwise(spans), strict=True):
        if side != closed and not _is_coded(span.high, codes):
            codes.append((Codes(low=span.high, high=span.high), above if side == "left" else below))
    cuts = tuple(span.high for span, _entry in spans[:-1])
    special = tuple(each for each, _entry in codes)
    missing = _only(listed, [e for e in listed.entries if e.held.missing], "missing values")
    return Layout(
        [*labels.intervals(cuts, closed), *map(labels.special, special), labels.MISSING],
        [*(pair[1] for pair in spans), *(pair[1] for pair in codes), missing or absent],
        cuts,
        closed,
        special,
    )


def _spans_and_codes(
    listed: ParsedCharacteristic,
) -> tuple[list[tuple[Span, ParsedBin]], list[tuple[Codes, ParsedBin]]]:
    spans: list[tuple[Span, ParsedBin]] = []
    codes: list[tuple[Codes, ParsedBin]] = []
    for entry in listed.entries:
        codes += [(each, entry) for each in entry.held.codes]
        for span in entry.held.spans:
            if span.low == span.high and span.holds_low and span.holds_high:
                codes.append((Codes(low=span.low, high=span.high), entry))
            elif span.low >= span.high:
                raise DataError(f"{entry.place}: this bin of {quote(listed.name)} holds no number.")
            else:
                spans.append((span, entry))
    for (one, first), (other, second) in pairwise(sorted(codes, key=lambda pair: pair[0].low)):
        if other.low <= one.high:
            raise _overlap(listed, first, second, labels.number(other.low))
    return sorted(spans, key=lambda pair: pair[0]), codes


def _side(
    listed: ParsedCharacteristic,
    below: tuple[Span, ParsedBin],
    above: tuple[Span, ParsedBin],
    codes: Sequence[tuple[Codes, ParsedBin]],
) -> str | None:
    """The side on which two neighbours are closed. None if a special code holds their cut."""
    (lower, first), (upper, second) = below, above
    start, end = labels.number(upper.low), labels.number(min(lower.high, upper.high))
    if lower.high > upper.low:
        raise _overlap(listed, first, second, f"the numbers from {start} to {end}")
    if lower.high == upper.low and lower.holds_high and upper.holds_low:
        raise _overlap(listed, first, second, end)
    if lower.high == upper.low and (lower.holds_high or upper.holds_low):
        return "right" if lower.holds_high else "left"
    if lower.high == upper.low and _is_coded(upper.low, codes):
        return None
    gap = end if lower.high == upper.low else f"the numbers between {end} and {start}"
    raise DataError(
        f"{second.place}: no bin of {quote(listed.name)} holds {gap}. Make this bin start where "
        "the one below it ends."
    )


def _is_coded(value: float, codes: Sequence[tuple[Codes, ParsedBin]]) -> bool:
    return any(each.low <= value <= each.high for each, _ in codes)


def _categories(listed: ParsedCharacteristic, field: Field, absent: ParsedBin) -> Layout:
    owners: dict[str, tuple[str, ParsedBin]] = {}
    groups: list[tuple[tuple[str, ...], ParsedBin]] = []
    for entry in listed.entries:
        members = []
        for category in (*entry.held.categories, *[""] * entry.held.missing):
            key = category_key(category, field)
            if key not in owners:
                owners[key] = category, entry
                members += [tidy(category)] if key else []
            else:
                _check_alike(listed, *owners[key], category, entry)
        if members:
            groups.append((tuple(members), entry))
    other = _only(listed, [e for e in listed.entries if e.held.other], "any other category")
    return Layout(
        [*(labels.group(group) for group, _ in groups), labels.MISSING, labels.UNSEEN],
        [*(entry for _, entry in groups), owners.get("", ("", absent))[1], other or absent],
        groups=tuple(group for group, _ in groups),
    )


def _check_alike(
    listed: ParsedCharacteristic, earlier: str, first: ParsedBin, later: str, second: ParsedBin
) -> None:
    """Two spellings that Tallycard cannot tell apart are harmless while their points are equal."""
    if earlier == later and first is not second:
        raise _overlap(listed, first, second, quote(later) if later else "missing values")
    if first.points != second.points:
        raise DataError(
            f"{second.place}: {quote(listed.name)} gives {quote(earlier)} and {quote(later)} "
            "different points. Tallycard takes them for one value, since it pays no heed to case, "
            "spaces or the spelling of a missing value."
        )


def _only(
    listed: ParsedCharacteristic, entries: Sequence[ParsedBin], what: str
) -> ParsedBin | None:
    if len(entries) > 1:
        raise _overlap(listed, entries[0], entries[1], what)
    return entries[0] if entries else None


def _overlap(
    listed: ParsedCharacteristic, first: ParsedBin, second: ParsedBin, what: str
) -> DataError:
    return DataError(
        f"{second.place}: the bins of {quote(listed.name)} overlap. This one and "
        f"{first.place.rpartition(', ')[2]} both hold {what}."
    )
