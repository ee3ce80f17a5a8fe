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
_DOWNWARDS = re.compile(rf"{_END} ?(>=?) ?x(?: ?(>=?) ?{_END})?")
#: As in a SAS format: `low-<26`, `26-<40`, `26<-40`, `40-high`.
_SAS_RANGE = re.compile(r"(low|-?[0-9.]+) ?(<?)-(<?) ?(high|-?[0-9.]+)")
_ONE_SIDED = re.compile(rf"(?:x ?)?([<>]=?) ?{_END}")
_BRACKETS = re.compile(r"([\[(]) ?([^,~\s]+) ?[,~] ?([^,~\s]+) ?([\])])")
_CODES = re.compile(r"(?:special |x ?= ?)?(\S+)(?: to (\S+))?")
_MEMBER = re.compile(r'\s*(?:("(?:[^"\\]|\\.)*")\s*|([^,"]*))(?:,|\Z)', re.DOTALL)
_SIGNS = str.maketrans({"≤": "<=", "≥": ">=", "∞": "inf"})
#: SAS's words for the signs, as in `age lt 26`.
_SIGN_WORDS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_OPEN_ENDS = {"low": -math.inf, "high": math.inf}
#: SAS writes the second of each.
MISSING_WORDS = (labels.MISSING, "_missing_")
_OTHER_WORDS = (labels.OTHER, "_unknown_", labels.UNSEEN)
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


def read(cell: str, is_number: bool, name: str) -> BinValues:
    """Parse a bin of the characteristic `name`. Raises `BadValueError` if it is not a bin."""
    if not is_number:
        return _group(cell)
    return merged(_number_member(member, name) for member in _number_members(cell, name))


def has_interval(cell: str, name: str) -> bool:
    """Whether a cell has an interval, or what is plainly meant for one."""
    return any(span(text) or is_meant_as_interval(text) for text in _number_members(cell, name))


def is_meant_as_interval(text: str) -> bool:
    """Numbers in brackets, or an inequality in one name. `< 1 year` may be a category."""
    text = fold(text.translate(_SIGNS))
    if len(text) > 200 or not re.search(r"[0-9]", text) or text.startswith('"'):
        return False
    return bool(
        re.fullmatch(
            r"[\[\](](?:[-+0-9.,%]|inf)+(?:[ ~;:]|to|\.\.|-)+(?:[-+0-9.,%]|inf)+[\[\])]", text
        )
        or re.search(r"(?:^|[<>=] ?)x ?[<>=]|[<>]=? ?x$", text)
        or re.fullmatch(r"(?:[-0-9.,]+ ?[<>=]+ ?)?[a-z_][\w.]* ?[<>]=? ?[-0-9.,]+", text)
    )


def with_x(cell: str, name: str) -> str:
    """`age < 26` as `x < 26`, for the characteristic `age`."""
    if not any(map(str.isalpha, name)):
        return cell
    own = "[ _]".join(map(re.escape, re.split("[ _]", name)))
    if re.search(rf"(?<![\w.]){own}(?![\w.])", cell, re.IGNORECASE):
        words = rf"(?<= )({'|'.join(_SIGN_WORDS)})(?= )"
        cell = re.sub(words, lambda word: _SIGN_WORDS[word[0].lower()], cell, flags=re.IGNORECASE)
    beside_sign = rf"(?<![\w.]){own}(?= *[<>=≤≥])|(?<=[<>=≤≥]) *{own}(?![\w.])"
    return re.sub(beside_sign, "x", cell, flags=re.IGNORECASE)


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
    """An interval such as `1 <= x < 2`, `x >= 1 and x < 2` or `[1, 2)`. None for other text."""
    text = " ".join(text.translate(_SIGNS).lower().split()).replace("=<", "<=").replace("=>", ">=")
    if len(sides := re.split(r" and | ?& ?", text)) == 2:
        return _both(*map(span, sides))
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
        if found := _DOWNWARDS.fullmatch(text):
            return Span(
                _end(found[4] or "-inf"), _end(found[1]), found[3] == ">=", found[2] == ">="
            )
        if (found := _SAS_RANGE.fullmatch(text)) and re.search("<|low|high", text):
            return Span(_end(found[1]), _end(found[4]), not found[2], not found[3])
    except BadValueError:
        return None
    return None


def _both(one: Span | None, other: Span | None) -> Span | None:
    """The interval between a lower limit and an upper one, in either order."""
    if one is None or other is None:
        return None
    upper, lower = sorted([one, other])
    if upper.low > -math.inf or lower.high < math.inf:
        return None
    return Span(lower.low, upper.high, lower.includes_low, upper.includes_high)


def codes(text: str) -> Codes | None:
    found = _CODES.fullmatch(" ".join(text.lower().split()))
    if found and not _OPEN_ENDS.keys().isdisjoint(found.groups()):
        return None
    try:
        return found and Codes(low=_end(found[1]), high=_end(found[2] or found[1]))
    except BadValueError:
        return None


def _end(text: str) -> float:
    value = _OPEN_ENDS.get(text) or numbers.parse(text)
    if math.isnan(value):
        raise BadValueError(f"{quote(text)} is not a number.")
    return value + 0.0


def _number_members(cell: str, name: str) -> list[str]:
    """Split at each comma and space that is outside an interval's brackets."""
    return re.split(r",\s+(?![^\[(]*[\])])", with_x(cell, name).strip())


def _number_member(text: str, name: str) -> BinValues:
    if fold(text) in MISSING_WORDS:
        return BinValues(missing=True)
    if fold(text) == "_unknown_":
        return BinValues()
    if interval := span(text):
        return BinValues(spans=(interval,))
    if special := codes(text):
        return BinValues(codes=(special,))
    raise BadValueError(
        f"{quote(text)} is not a bin of a number. Write those of {quote(name)} as x < 5, "
        "5 <= x < 7.5, x >= 7.5, special -9 or missing. A category of this shape goes in quotes."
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
        if word in MISSING_WORDS:
            parts.append(BinValues(missing=True))
        elif word in _OTHER_WORDS:
            parts.append(BinValues(other=True))
        elif word or found[1]:
            parts.append(BinValues(categories=(quoted if found[1] else found[2].strip(),)))
    return merged(parts)
