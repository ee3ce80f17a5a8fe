"""What each operator means, on single values. This is the definition that every engine follows.

A number is a float, and a flag is 1.0 or 0.0. NaN is their null. Text is a `str`, or None. A date
is its number of days since 1970. As in SQL, a null argument gives null unless said otherwise. So
does a result that is undefined, such as a division by zero or the logarithm of 0.
"""

import datetime as dt
import math
import operator
import re
from collections.abc import Callable
from functools import lru_cache, reduce
from math import inf, nan
from typing import Any, NamedTuple, TypeAlias

from tallycard.card import Operator

Value: TypeAlias = float | str | None

EPOCH = dt.date(1970, 1, 1)
#: Text that `to_number` reads. Anything else gives null.
PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


class OperatorDefinition(NamedTuple):
    """An operator's type signature, and the function that computes it on single values."""

    #: A pattern for the first letters of the arguments' types and then, after `>`, the result's.
    signature: str
    function: Callable[..., Any]


def is_null(value: Value) -> bool:
    return value is None or value != value


def _strict(function: Callable[..., Any], null: Value = nan) -> Callable[..., Value]:
    """Wrap a function so that a null argument, or an undefined result, gives null."""

    def call(*args: Value) -> Value:
        for arg in args:
            if arg is None or arg != arg:
                return null
        try:
            result = function(*args)
        except (ValueError, OverflowError):
            return null
        return result if null is None else float(result)

    return call


def _comparison(holds: Callable[[Any, Any], bool]) -> Callable[[Value, Value], float]:
    def compare(a: Value, b: Value) -> float:
        if a != a or b != b or a is None or b is None:
            return nan
        return 1.0 if holds(a, b) else 0.0

    return compare


def _extreme(pick: Callable[..., float]) -> Callable[..., float]:
    return lambda *args: pick([arg for arg in args if arg == arg], default=nan)


def _to_integer(direction: Callable[[float], int]) -> Callable[[float], float]:
    return lambda x: float(direction(x)) if math.isfinite(x) else x


def _round(x: float) -> float:
    """A half goes away from zero."""
    part, whole = math.modf(x)
    return whole + math.copysign(1, x) if abs(part) >= 0.5 else whole


def _exp(x: float) -> float:
    try:
        return math.exp(x)
    except OverflowError:
        return inf


def _power(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except OverflowError:
        return -inf if base < 0 and exponent % 2 == 1 else inf


def _coalesce(*args: Value) -> Value:
    for arg in args:
        if arg is not None and arg == arg:
            return arg
    return args[-1]


def _case(*args: Value) -> Value:
    """A condition and its value, any number of times, and then the value where none is true."""
    for at in range(0, len(args) - 1, 2):
        if args[at] == 1:
            return args[at + 1]
    return args[-1]


def _substring(text: str, start: float, length: float = 2.0**31) -> str:
    return text[int(start) - 1 : int(start) - 1 + int(length)]


@lru_cache(maxsize=256)
def _like_parts(pattern: str) -> list[re.Pattern[str]]:
    *rest, last = (re.escape(piece).replace("_", ".") for piece in pattern.split("%"))
    return [re.compile(piece, re.DOTALL) for piece in (*rest, last + r"\Z")]


def _like(text: str, pattern: str) -> bool:
    """Piece by piece, since one pattern with many `%` could take for ever on a long text."""
    first, *rest = _like_parts(pattern)
    found = first.match(text)
    for piece in rest:
        found = found and piece.search(text, found.end())
    return found is not None


def _date(days: float) -> dt.date:
    return EPOCH + dt.timedelta(days=math.floor(days))


_SAME_TYPES = "(nn|tt)>f"

OPERATORS: dict[Operator, OperatorDefinition] = {
    # Left to right, so that every engine rounds alike.
    "add": OperatorDefinition("nn+>n", lambda *args: reduce(operator.add, args)),
    "subtract": OperatorDefinition("nn>n", operator.sub),
    "multiply": OperatorDefinition("nn>n", operator.mul),
    "divide": OperatorDefinition("nn>n", lambda a, b: a / b if b else nan),
    # The remainder has the sign of the first number.
    "modulo": OperatorDefinition("nn>n", _strict(math.fmod)),
    "power": OperatorDefinition("nn>n", _strict(_power)),
    "abs": OperatorDefinition("n>n", abs),
    "floor": OperatorDefinition("n>n", _to_integer(math.floor)),
    "ceil": OperatorDefinition("n>n", _to_integer(math.ceil)),
    "round": OperatorDefinition("n>n", _round),
    "sqrt": OperatorDefinition("n>n", _strict(math.sqrt)),
    "ln": OperatorDefinition("n>n", _strict(math.log)),
    "log10": OperatorDefinition("n>n", _strict(math.log10)),
    "exp": OperatorDefinition("n>n", _exp),
    # These two pass over nulls.
    "least": OperatorDefinition("nn+>n", _extreme(min)),
    "greatest": OperatorDefinition("nn+>n", _extreme(max)),
    "coalesce": OperatorDefinition("nn+>n|tt+>t|ff+>f", _coalesce),
    "case": OperatorDefinition("(fn)+n>n|(ft)+t>t|(ff)+f>f", _case),
    "is_null": OperatorDefinition("[ntf]>f", lambda x: 1.0 if x is None or x != x else 0.0),
    # Text is ordered by code point.
    "equal": OperatorDefinition(_SAME_TYPES, _comparison(operator.eq)),
    "less": OperatorDefinition(_SAME_TYPES, _comparison(operator.lt)),
    "less_or_equal": OperatorDefinition(_SAME_TYPES, _comparison(operator.le)),
    # The list holds only literals, and no null.
    "in": OperatorDefinition("(nn+|tt+)>f", lambda x, *xs: nan if is_null(x) else float(x in xs)),
    "and": OperatorDefinition("ff+>f", lambda *args: 0.0 if 0 in args else math.prod(args)),
    "or": OperatorDefinition("ff+>f", lambda *args: 1.0 if 1 in args else sum(args)),
    "not": OperatorDefinition("f>f", lambda x: 1 - x),
    "from_flag": OperatorDefinition("f>n", float),
    "to_number": OperatorDefinition(
        "t>n", _strict(lambda text: float(text) if PLAIN_NUMBER.fullmatch(text) else nan)
    ),
    "length": OperatorDefinition("t>n", _strict(len)),
    # Where the second text starts in the first, from 1, or else 0.
    "position": OperatorDefinition("tt>n", _strict(lambda text, sought: text.find(sought) + 1)),
    # The start, from 1, and the length are literals. So is the count of `right`.
    "substring": OperatorDefinition("tnn?>t", _strict(_substring, None)),
    "right": OperatorDefinition(
        "tn>t", _strict(lambda text, n: text[max(len(text) - int(n), 0) :], None)
    ),
    "concat": OperatorDefinition("tt+>t", _strict(lambda *texts: "".join(texts), None)),
    "replace": OperatorDefinition(
        "ttt>t", _strict(lambda text, old, new: text.replace(old, new) if old else text, None)
    ),
    "trim": OperatorDefinition("t>t", _strict(lambda text: text.strip(" "), None)),
    # The pattern is a literal, with `%` and `_` and no escape character.
    "like": OperatorDefinition("tt>f", _strict(_like)),
    "year": OperatorDefinition("n>n", _strict(lambda days: _date(days).year)),
    "month": OperatorDefinition("n>n", _strict(lambda days: _date(days).month)),
    "day": OperatorDefinition("n>n", _strict(lambda days: _date(days).day)),
}
