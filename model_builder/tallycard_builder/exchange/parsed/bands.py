"""Categories such as `18-25` and `41+`, which may be what the data holds, or stand for numbers."""

import math
import re
from collections.abc import Collection
from decimal import Decimal

from tallycard.errors import DataError, SpecError, listing, nearest, quote
from tallycard.parsing.text import fold
from tallycard_builder.exchange.parsed import bin_text, definitions
from tallycard_builder.exchange.parsed.parsed_card import (
    BinValues,
    ParsedCard,
    ParsedCharacteristic,
    Span,
    WarningNote,
)

_NUMBER = r"(-?[0-9]+(?:\.[0-9]+)?%?|[-+]?inf)"
#: In a table of intervals, this one is a range of special codes.
_FROM_TO = rf"{_NUMBER} to {_NUMBER}"
#: Each shape of band, and the interval that it spells.
_BANDS = {
    rf"{_NUMBER} ?(?:[-–—~]|\.\.\.?|thru|through) ?{_NUMBER}": "[{}, {}]",
    rf"(?:between|from) {_NUMBER} (?:and|to) {_NUMBER}": "[{}, {}]",
    _FROM_TO: "[{}, {}]",
    rf"{_NUMBER} ?(?:\+|plus|(?:or|and) (?:more|over|above|older|up))": ">= {}",
    rf"{_NUMBER} (?:or|and) (?:less|under|below|younger)": "<= {}",
    rf"(?:up to|at most) {_NUMBER}": "<= {}",
    rf"at least {_NUMBER}": ">= {}",
    rf"(?:under|below|less than|younger than) {_NUMBER}": "< {}",
    rf"(?:over|above|more than|greater than|older than) {_NUMBER}": "> {}",
}


def is_band(text: str) -> bool:
    return any(re.fullmatch(shape, fold(text)) for shape in _BANDS if shape != _FROM_TO)


def settle(parsed: ParsedCard, intervals: Collection[str]) -> None:
    """Make numbers of the characteristics that `intervals` names, and warn of other bands."""
    declared = definitions.read(parsed.settings).columns
    characteristics = [c for segment in parsed.segments for c in segment.characteristics]
    names = {fold(c.name): c.name for c in characteristics if c.name not in declared}
    for name in intervals:
        if fold(name) not in names:
            raise SpecError(
                f"--intervals: {parsed.source} has no characteristic {quote(name)} whose type is "
                f"open.{nearest(name, names.values())}"
            )
    for characteristic in characteristics:
        if characteristic.is_number or characteristic.name in declared:
            continue
        if fold(characteristic.name) in map(fold, intervals):
            _make_intervals(characteristic)
            parsed.notes.append(
                f"Each band of {quote(characteristic.name)} runs up to where the next one starts."
            )
        elif warning := _warning(characteristic):
            parsed.notes.append(warning)


def _span(text: str) -> Span | None:
    for shape, interval in _BANDS.items():
        if found := re.fullmatch(shape, fold(text)):
            ends = found.groups()
            if ends[-1].endswith("%"):  # `10-20%` starts at 10%.
                ends = tuple(end.removesuffix("%") + "%" for end in ends)
            return bin_text.span(interval.format(*ends))
    return bin_text.span(text)


def _warning(characteristic: ParsedCharacteristic) -> WarningNote | None:
    name = characteristic.name
    categories = [text for bin in characteristic.bins for text in bin.values.categories]
    banded = [text for text in categories if _span(text)]
    if len(banded) < 2 or 2 * len(banded) < len(categories):
        return None
    return WarningNote(
        f"The bins of {quote(name)}, such as {listing(banded, 3)}, are taken for categories. If "
        f"the data holds numbers, none will match: import again with --intervals {quote(name)}."
    )


def _make_intervals(characteristic: ParsedCharacteristic) -> None:
    parts: list[list[BinValues]] = []
    for bin in characteristic.bins:
        parts.append([BinValues(missing=bin.values.missing)])
        for text in bin.values.categories:
            span, codes = _span(text), bin_text.codes(text)
            if span is None and codes and codes.low == codes.high:
                span = Span(codes.low, codes.high, True, True)
            if span is None:
                raise DataError(
                    f"{bin.place}: {quote(text)} is no band of {quote(characteristic.name)}, "
                    "such as 18-25, 41+ or <18."
                )
            parts[-1].append(BinValues(spans=(span,)))
    merged = list(map(bin_text.merged, parts))
    spans = sorted(span for values in merged for span in values.spans)
    closed_up = dict(zip(spans, map(_up_to, spans, [*spans[1:], None]), strict=True))
    characteristic.is_number = True
    characteristic.bins = [
        bin._replace(values=values._replace(spans=tuple(closed_up[s] for s in values.spans)))
        for bin, values in zip(characteristic.bins, merged, strict=True)
    ]


def _up_to(span: Span, following: Span | None) -> Span:
    """`18-25` before `26-40`, or before `25-40`, ends just under where that one starts. A gap of
    more than one in the last digit is left, to be refused."""
    if following is None or not following.includes_low or math.isinf(span.high - following.low):
        return span
    end, start = (Decimal(repr(value)).normalize() for value in (span.high, following.low))
    last_digit = Decimal(10) ** min(0, *(int(value.as_tuple().exponent) for value in (end, start)))
    if 0 <= start - end <= last_digit and span.low < following.low:
        return span._replace(high=following.low, includes_high=False)
    return span
