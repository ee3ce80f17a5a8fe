"""Numbers as people write them: `1.234,5`, `$1,200`, `83.70%`, `(1,200)`."""

import math
import re
from typing import Literal, NamedTuple, TypeAlias

from tallycard.errors import BadValueError, quote
from tallycard.parsing.text import normalize

Mark: TypeAlias = Literal[".", ","]

MISSING_NUMBERS = frozenset({"", "na", "n/a", "nan", "+nan", "-nan", "null", ".", "#n/a"})

_DASHES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_CURRENCY = r"(?:[a-z]{0,2}\$|[€£¥₹₩₽₺₪₫₦฿₱]|usd|eur|gbp|chf|jpy|kr\.?|zł|kč)"
_FORMATTED = re.compile(
    rf"(?P<lead>[+-]?) ?(?:{_CURRENCY} ?)?(?P<inner>[+-]?)"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?:e(?P<exponent>[+-]?[0-9]{1,400}))?"
    rf" ?(?:(?P<percent>%)|{_CURRENCY})?(?P<trail>-?)"
)
_INFINITY = re.compile(r"[+-]?inf(?:inity)?")
#: A longer text is a number only if it is plain.
_LONGEST = 2000
_PLAIN = re.compile(r"[+-]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?")


def _form(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<by>[{other}' ])(?:[0-9]{{3}}(?P=by))*[0-9]{{3}}"
    lakhs = rf"[1-9][0-9]?[{other}](?:[0-9]{{2}}[{other}])+[0-9]{{3}}"
    return re.compile(rf"(?P<whole>[0-9]*|{grouped}|{lakhs})(?:[{mark}](?P<part>[0-9]*))?")


_FORMS: dict[Mark, re.Pattern[str]] = {".": _form(".", ","), ",": _form(",", ".")}


class NumberReadings(NamedTuple):
    """What a text means under each decimal mark: None where it is no number."""

    point: float | None
    comma: float | None
    percent: bool = False


def readings(text: str) -> NumberReadings:
    """Read a text with a decimal point and with a decimal comma. A missing value is NaN."""
    if len(text) > _LONGEST and len(text := text.strip()) > _LONGEST:
        # polars reads plain digits of any length, and a request must agree with a file.
        value = float(text) if _PLAIN.fullmatch(text) else None
        return NumberReadings(value, None if "." in text else value)
    text = " ".join(normalize("NFKC", text).translate(_DASHES).lower().split())
    if text in MISSING_NUMBERS:
        return NumberReadings(math.nan, math.nan)
    if _INFINITY.fullmatch(text):
        return NumberReadings(float(text), float(text))
    bare = re.sub(rf"^({_CURRENCY} ?)?\((.+)\)$", r"\2", text)
    found = _FORMATTED.fullmatch(bare)
    if found is None:
        return NumberReadings(None, None)
    sign = found["lead"] + found["inner"] + found["trail"] + ("-" if bare != text else "")
    if len(sign) > 1:
        return NumberReadings(None, None)
    # Moving the exponent, and not dividing by 100, makes 83.70% the very float that 0.837 is.
    exponent = int(found["exponent"] or 0) - (2 if found["percent"] else 0)

    def read_with(mark: Mark) -> float | None:
        form = _FORMS[mark].fullmatch(found["digits"])
        if form is None or not (form["whole"] or form["part"]):
            return None
        whole = re.sub(r"\D", "", form["whole"])
        if found["exponent"] and whole != form["whole"]:
            return None
        return float(f"{sign}{whole or 0}.{form['part'] or 0}e{exponent}")

    return NumberReadings(read_with("."), read_with(","), bool(found["percent"]))


def is_number(text: str) -> bool:
    """Whether a text is a number under either decimal mark. A spelling of missing is not."""
    return any(value is not None and not math.isnan(value) for value in readings(text)[:2])


def parse(text: str, decimal: Mark | None = None, *, percent: bool = True) -> float:
    """The number that a text holds, or NaN for a missing value.

    With no `decimal` mark the text must be unambiguous. `1.234` is then read as JSON and
    programming languages read it, and `1,234` is refused.
    """
    point, comma, has_percent = readings(text)
    if decimal is None and point is not None and comma not in (None, point) and "," in text:
        raise BadValueError(
            f"{quote(text)} is ambiguous: its comma may mark thousands or decimals."
        )
    value = comma if decimal == "," or (decimal is None and point is None) else point
    if value is None and point is None and comma is None:
        raise BadValueError(f"{quote(text)} is not a number.")
    if value is None:
        raise BadValueError(
            f"{quote(text)} is not a number where the decimal mark is {quote(str(decimal))}."
        )
    if has_percent and not percent:
        raise BadValueError(f"{quote(text)} is a percentage, and this field does not hold those.")
    return value
