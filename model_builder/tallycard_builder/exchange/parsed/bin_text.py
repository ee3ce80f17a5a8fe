"""The `bin` cell of a points table: written so that it reads back, and read as people type it."""

import json
import math
import re
from collections.abc import Iterable

from tallycard import labels
from tallycard.card import Characteristic, Codes
from tallycard.errors import BadValueError, quote
from tallycard.parsing import numbers
from tallycard.parsing.text import fold
from tallycard_builder.exchange.parsed.parsed_card import BinValues, Span

ANY_NUMBER = "any number"

_END = r"([^\s<>=]+)"
_BETWEEN = re.compile(rf"(?:{_END} ?(<=?) ?)?x(?: ?(<=?) ?{_END})?")
_ONE_SIDED = re.compile(rf"(?:x ?)?([<>]=?) ?{_END}")
_BRACKETS = re.compile(r"([\[(]) ?([^,\s]+) ?, ?([^,\s]+) ?([\])])")
_CODES = re.compile(r"(?:special |x ?= ?)?(\S+)(?: to (\S+))?")
_MEMBER = re.compile(r'\s*(?:("(?:[^"\\]|\\.)*")\s*|([^,"]*))(?:,|\Z)', re.DOTALL)
_SIGNS = str.maketrans({"≤": "<=", "≥": ">=", "∞": "inf"})
_RESERVED = (labels.MISSING, labels.UNSEEN, labels.OTHER, ANY_NUMBER, "true", "false")


def written(characteristic: Characteristic) -> list[str]:
    """The text of each bin's cell. Unlike a label, it lists every category."""
    if characteristic.cuts is not None:
        intervals = labels.intervals(characteristic.cuts, characteristic.closed)
        return [*intervals, *map(labels.special, characteristic.special), labels.MISSING]
    groups = [", ".join(map(_category, group)) for group in characteristic.groups]
    return [*groups, labels.MISSING, labels.OTHER]


def _category(text: str) -> str:
    """Quote a category that a spreadsheet would take for a number, a date or a formula."""
    plain = text[0].isalpha() and not re.search(r"\d", text) and fold(text) not in _RESERVED
    if plain and text == text.strip():
        return labels.category(text)
    return json.dumps(text, ensure_ascii=False)


def read(cell: str, is_number: bool) -> BinValues:
    """Parse a bin's cell. Raises `BadValueError` if it is not a bin."""
    return merged(map(_number_member, _number_members(cell))) if is_number else _group(cell)


def has_interval(cell: str) -> bool:
    return any(span(member) for member in _number_members(cell))


def merged(parts: Iterable[BinValues]) -> BinValues:
    every = list(parts)
    return BinValues(
        tuple(span for part in every for span in part.spans),
        tuple(codes for part in every for codes in part.codes),
        tuple(category for part in every for category in part.categories),
        any(part.missing for part in every),
        any(part.other for part in every),
    )


def span(text: str) -> Span | None:
    """An interval as `1 <= x < 2`, `x >= 2` or `[1, 2)`. None for any other text."""
    text = " ".join(text.translate(_SIGNS).lower().split())
    try:
        if text == ANY_NUMBER:
            return Span(-math.inf, math.inf)
        if found := _BRACKETS.fullmatch(text):
            return Span(_end(found[2]), _end(found[3]), found[1] == "[", found[4] == "]")
        if found := _ONE_SIDED.fullmatch(text):
            end, inclusive = _end(found[2]), found[1].endswith("=")
            if found[1].startswith("<"):
                return Span(-math.inf, end, True, inclusive)
            return Span(end, math.inf, inclusive)
        if text != "x" and (found := _BETWEEN.fullmatch(text)):
            low, high = _end(found[1] or "-inf"), _end(found[4] or "inf")
            return Span(low, high, found[2] == "<=", found[3] == "<=")
    except BadValueError:
        return None
    return None


def codes(text: str) -> Codes | None:
    found = _CODES.fullmatch(" ".join(text.lower().split()))
    try:
        return found and Codes(low=_end(found[1]), high=_end(found[2] or found[1]))
    except BadValueError:
        return None


def _end(text: str) -> float:
    value = numbers.parse(text)
    if math.isnan(value):
        raise BadValueError(f"{quote(text)} is not a number.")
    return value + 0.0


def _number_members(cell: str) -> list[str]:
    """Split at each comma and space that is outside an interval's brackets."""
    return re.split(r",\s+(?![^\[(]*[\])])", cell.strip())


def _number_member(text: str) -> BinValues:
    if fold(text) == labels.MISSING:
        return BinValues(missing=True)
    if interval := span(text):
        return BinValues(spans=(interval,))
    if special := codes(text):
        return BinValues(codes=(special,))
    raise BadValueError(
        f"{quote(text)} is not a bin of a number. Write one as x < 5, 5 <= x < 7.5, x >= 7.5, "
        "special -9 or missing."
    )


def _group(cell: str) -> BinValues:
    parts, at = [], 0
    while at < len(cell):
        found = _MEMBER.match(cell, at)
        try:
            quoted = json.loads(found[1], strict=False) if found and found[1] else ""
        except ValueError:
            found = None
        if found is None:
            raise BadValueError(
                f"{quote(cell)} is not a list of categories. Put commas between them, and one "
                r"that holds a comma or a quote in quotes, with \" for its own."
            )
        at, word = found.end(), fold(found[2] or "")
        if word == labels.MISSING:
            parts.append(BinValues(missing=True))
        elif word in (labels.OTHER, labels.UNSEEN):
            parts.append(BinValues(other=True))
        elif word or found[1]:
            parts.append(BinValues(categories=(quoted if found[1] else found[2].strip(),)))
    return merged(parts)
