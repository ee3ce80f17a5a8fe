"""One value, from a request or a cell, as the number or the text that a field holds."""

import datetime as dt
import math
from decimal import Decimal
from numbers import Integral, Real

import numpy as np

from tallycard import labels
from tallycard.card import Field
from tallycard.errors import BadValueError
from tallycard.parsing import numbers
from tallycard.parsing.text import FLAGS, MAX_COMBINING_MARKS, fold, has_too_many_marks

LONGEST_TEXT = 1_000_000


def as_number(value: object, field: Field, decimal: numbers.Mark | None = None) -> float:
    """A float, which is NaN for a missing value."""
    if type(value) is float or (type(value) is int and abs(value) < 2**53):
        return float(value)
    if isinstance(value, str):
        if field.missing and fold(_checked(value)) in map(fold, field.missing):
            return math.nan
        return numbers.parse(_checked(value), decimal, percent=field.percent)
    if isinstance(value, bytes):
        return as_number(as_text(value), field, decimal)
    if _is_null(value):
        return math.nan
    if isinstance(value, dt.timedelta):
        return value / dt.timedelta(days=1)
    if isinstance(value, np.timedelta64):  # NumPy counts it as an integer, in its own unit.
        return float(value / np.timedelta64(1, "D"))
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise BadValueError(f"{_describe(value)} is not a number.")
    try:
        return widen(value)
    except OverflowError:
        raise BadValueError("The number is too large.") from None


def as_text(value: object) -> str:
    """Text, which is empty for a missing value. A numeric code or a flag is spelled out."""
    if isinstance(value, str):
        return _checked(value)
    if isinstance(value, bytes):
        try:
            return _checked(value.decode())
        except UnicodeError:
            raise BadValueError("The bytes are not UTF-8. Name their --encoding.") from None
    if _is_null(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    # An `Interval` is a category that `pandas.cut` made.
    if isinstance(value, dt.date) or type(value).__name__ == "Interval":
        return str(value)
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real | Decimal):
        number = widen(value)
        return "" if math.isnan(number) else labels.number(number)
    raise BadValueError(f"{_describe(value)} is not a category.")


def category_key(text: str, field: Field) -> str:
    """The form in which a category is looked up, which is empty for a missing value."""
    key = fold(text)
    if field.missing and key in map(fold, field.missing):
        return ""
    return FLAGS.get(key, key) if field.flag else key


def widen(value: Real | Decimal) -> float:
    """A float32 is taken as it prints, so that 0.7 does not fall just under a cut at 0.7."""
    return float(str(value)) if isinstance(value, np.float32 | np.float16) else float(value)


def _checked(text: str) -> str:
    if len(text) > LONGEST_TEXT:
        raise BadValueError(f"The text is longer than {LONGEST_TEXT:,} characters.")
    if has_too_many_marks(text):
        raise BadValueError(f"The text has over {MAX_COMBINING_MARKS} combining marks in a row.")
    return text


def _is_null(value: object) -> bool:
    return value is None or type(value).__name__ in ("NAType", "NaTType")  # Those of pandas.


def _describe(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    names: dict[type, str] = {dict: "An object", list: "A list"}
    return names.get(type(value), f"A value of type {type(value).__name__}")
