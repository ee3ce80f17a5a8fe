"""SQL's operators and functions, each in terms of a card's few operators. They follow DuckDB."""

from collections.abc import Callable, Sequence
from functools import partial

from tallycard.card import Operator
from tallycard.errors import listing, quote
from tallycard_builder.expressions.terms import (
    NULL,
    ExpressionError,
    Kind,
    TypedExpression,
    alike,
    apply,
    as_kind,
    constant,
    is_yes_no,
    matching,
)

_DATE_PARTS = ("year", "quarter", "month", "day", "dayofweek")


def of_kind(op: Operator, given: Kind, gives: Kind, *args: TypedExpression) -> TypedExpression:
    return apply(op, gives, *(as_kind(arg, given) for arg in args))


def _math(op: Operator, *args: TypedExpression | float) -> TypedExpression:
    terms = (arg if isinstance(arg, TypedExpression) else constant(arg) for arg in args)
    return of_kind(op, "number", "number", *terms)


def _of_one(op: Operator, x: TypedExpression) -> TypedExpression:
    return _math(op, x)


def logic(op: Operator, *args: TypedExpression) -> TypedExpression:
    return of_kind(op, "flag", "flag", *args)


def is_null(x: TypedExpression) -> TypedExpression:
    return apply("is_null", "flag", x)


def equal(a: TypedExpression, b: TypedExpression) -> TypedExpression:
    return _ordered("equal", *matching(a, [b]))


def case(*args: TypedExpression) -> TypedExpression:
    """Conditions and values in turn, and then the value for the rest."""
    values = alike([*args[1::2], args[-1]])
    pairs = zip((as_kind(arg, "flag") for arg in args[:-1:2]), values, strict=False)
    return _choice("case", values, *(term for pair in pairs for term in pair), values[-1])


def _choice(
    op: Operator, values: Sequence[TypedExpression], *args: TypedExpression
) -> TypedExpression:
    """An operator that returns one of `values`, and so has their type."""
    return apply(op, values[0].kind, *args)._replace(yes_no=is_yes_no(values))


def among(x: TypedExpression, *options: TypedExpression) -> TypedExpression:
    if not options:
        raise ExpressionError("IN needs a list of values.")
    if all(option.is_literal and option.kind != "null" for option in options) and not x.is_literal:
        terms = matching(x, options)
        if terms[0].kind != "flag" and all(term.is_literal for term in terms[1:]):
            return apply("in", "flag", *terms)
    return logic("or", *(equal(x, option) for option in options), constant(False))


def add(*terms: TypedExpression) -> TypedExpression:
    dated = [term for term in terms if term.kind == "date"]
    if len(dated) != 1:
        return _math("add", *terms)
    days = [_days(term) if term is dated[0] else _whole(term) for term in terms]
    return _math("add", *days)._replace(kind="date")


def _subtract(a: TypedExpression, b: TypedExpression) -> TypedExpression:
    if b.kind == "date" or (a.kind == "date" and b.written is not None):
        return _math("subtract", _days(a), _days(b))
    if a.kind == "date":
        return _math("subtract", _days(a), _whole(b))._replace(kind="date")
    return _math("subtract", a, b)


def _days(date: TypedExpression) -> TypedExpression:
    return as_kind(date, "date")._replace(kind="number", field=None)


def _whole(days: TypedExpression) -> TypedExpression:
    value = days.tree.value
    return days if isinstance(value, float) and value.is_integer() else _math("floor", days)


def _negate(x: TypedExpression) -> TypedExpression:
    value = x.tree.value
    if x.kind == "number" and isinstance(value, float):
        return constant(0.0 - value)
    return _math("subtract", 0, x)


def _ordered(op: Operator, a: TypedExpression, b: TypedExpression) -> TypedExpression:
    terms = alike([a, b])
    flags = terms[0].kind == "flag"
    return apply(op, "flag", *(as_kind(term, "number") if flags else term for term in terms))


def _same(a: TypedExpression, b: TypedExpression) -> TypedExpression:
    return _coalesce(equal(a, b), logic("and", is_null(a), is_null(b)))


def _coalesce(*args: TypedExpression) -> TypedExpression:
    terms = alike(args)
    return _choice("coalesce", terms, *terms) if len(terms) > 1 else terms[0]


def _extreme(op: Operator, *args: TypedExpression) -> TypedExpression:
    terms = alike(args)
    if terms[0].kind == "date" and len(terms) > 1:
        return _math(op, *map(_days, terms))._replace(kind="date")
    return _math(op, *terms) if len(terms) > 1 else terms[0]


def _count(term: TypedExpression, least: int, what: str) -> float:
    value = term.tree.value
    if not (isinstance(value, float) and value.is_integer() and least <= value < 2**31):
        raise ExpressionError(f"{what} must be written as a whole number, {least} or more.")
    return value


def _to_places(
    whole: Callable[[TypedExpression], TypedExpression],
    x: TypedExpression,
    places: TypedExpression | None = None,
) -> TypedExpression:
    digits = 0 if places is None else min(_count(places, -15, "the number of places"), 15)
    if digits > 0:
        return _math("divide", whole(_math("multiply", x, 10**digits)), 10**digits)
    if digits < 0:
        return _math("multiply", whole(_math("divide", x, 10**-digits)), 10**-digits)
    return whole(x)


def _truncate(x: TypedExpression) -> TypedExpression:
    return case(_ordered("less", x, constant(0)), _math("ceil", x), _math("floor", x))


def _sign(x: TypedExpression) -> TypedExpression:
    return _math("subtract", _ordered("less", constant(0), x), _ordered("less", x, constant(0)))


def _log(first: TypedExpression, second: TypedExpression | None = None) -> TypedExpression:
    if second is None or first.tree.value == 10:
        return _math("log10", second or first)
    return _math("divide", _math("log10", second), _math("log10", first))


def _substring(
    text: TypedExpression, start: TypedExpression, length: TypedExpression | None = None
) -> TypedExpression:
    counts = [_count(start, 1, "a start"), *([_count(length, 0, "a length")] if length else [])]
    return apply("substring", "text", as_kind(text, "text"), *map(constant, counts))


def _right(text: TypedExpression, length: TypedExpression) -> TypedExpression:
    return apply("right", "text", as_kind(text, "text"), constant(_count(length, 0, "a length")))


def _trim(text: TypedExpression) -> TypedExpression:
    tidy = text.field or text.yes_no
    return as_kind(text, "text") if tidy else of_kind("trim", "text", "text", text)


def _like(text: TypedExpression, pattern: TypedExpression) -> TypedExpression:
    if pattern.written is None:
        raise ExpressionError("the pattern of LIKE must be written out, in single quotes.")
    return of_kind("like", "text", "flag", text, pattern)


def _position(text: TypedExpression, sought: TypedExpression) -> TypedExpression:
    return of_kind("position", "text", "number", text, sought)


def _ends_with(text: TypedExpression, end: TypedExpression) -> TypedExpression:
    if end.written is None:
        raise ExpressionError("the ending in ENDS_WITH must be written out, in single quotes.")
    return apply("equal", "flag", _right(text, constant(len(str(end.tree.value)))), end)


def _concat(*texts: TypedExpression) -> TypedExpression:
    filled = [_coalesce(as_kind(text, "text"), constant("")) for text in texts]
    return apply("concat", "text", *filled) if len(filled) > 1 else filled[0]


def date_part(part: str, date: TypedExpression) -> TypedExpression:
    days, part = _days(date), part.lower().removesuffix("s").replace("dow", "dayofweek")
    if part == "quarter":
        return _math("ceil", _math("divide", _math("month", days), 3))
    if part == "dayofweek":  # Sunday is 0, and the first day of 1970 was a Thursday.
        return _math("modulo", _math("add", _math("modulo", days, 7), 11), 7)
    if part not in _DATE_PARTS:
        raise ExpressionError(f"{quote(part)} is not a part of a date. Try {listing(_DATE_PARTS)}.")
    return _math("year" if part == "year" else "month" if part == "month" else "day", days)


def date_diff(part: str, start: TypedExpression, end: TypedExpression) -> TypedExpression:
    """The boundaries that lie between the two, so 31 January to 1 February is one month."""
    part = part.lower().removesuffix("s")
    if part == "day":
        return _math("subtract", _days(end), _days(start))
    if part not in ("year", "quarter", "month"):
        raise ExpressionError(
            f"DATE_DIFF counts days, months, quarters or years, not {quote(part)}."
        )
    years = _math("subtract", date_part("year", end), date_part("year", start))
    if part == "year":
        return years
    rest = _math("subtract", date_part(part, end), date_part(part, start))
    return _math("add", _math("multiply", years, 12 if part == "month" else 4), rest)


def cast(x: TypedExpression, kind: Kind, whole: bool) -> TypedExpression:
    """Text that is no plain number gives null, as with TRY_CAST."""
    if kind == "number" and x.kind == "text" and not x.yes_no:
        x = apply("to_number", "number", x)
    return _math("round", x) if whole else as_kind(x, kind)


def _named_part(part: TypedExpression, date: TypedExpression) -> TypedExpression:
    return date_part(part.written or "", date)


#: By sqlglot's name for each. The arguments come in the order in which sqlglot lists them.
FUNCTIONS: dict[str, Callable[..., TypedExpression]] = {
    "paren": lambda x: x,
    "neg": _negate,
    "sub": _subtract,
    "mul": partial(_math, "multiply"),
    "div": partial(_math, "divide"),
    "mod": partial(_math, "modulo"),
    "intdiv": lambda a, b: _truncate(_math("divide", a, b)),
    "pow": partial(_math, "power"),
    **{op: partial(_of_one, op) for op in ("abs", "floor", "ceil", "sqrt", "ln", "exp")},
    "round": partial(_to_places, partial(_math, "round")),
    "trunc": partial(_to_places, _truncate),
    "sign": _sign,
    "log": _log,
    "least": partial(_extreme, "least"),
    "greatest": partial(_extreme, "greatest"),
    "eq": equal,
    "neq": lambda a, b: logic("not", equal(a, b)),
    "lt": partial(_ordered, "less"),
    "lte": partial(_ordered, "less_or_equal"),
    "gt": lambda a, b: _ordered("less", b, a),
    "gte": lambda a, b: _ordered("less_or_equal", b, a),
    "between": lambda x, low, high: logic(
        "and", _ordered("less_or_equal", low, x), _ordered("less_or_equal", x, high)
    ),
    "in": among,
    "not": partial(logic, "not"),
    "is": lambda x, what: is_null(x) if what is NULL else _same(as_kind(x, "flag"), what),
    "nullsafeeq": _same,
    "nullsafeneq": lambda a, b: logic("not", _same(a, b)),
    "coalesce": _coalesce,
    "nullif": lambda a, b: case(equal(a, b), NULL, a),
    "if": lambda condition, value, otherwise=NULL: case(condition, value, otherwise),
    # Text has one letter case and no stray spaces before an expression sees it.
    "upper": lambda text: as_kind(text, "text"),
    "lower": lambda text: as_kind(text, "text"),
    "trim": _trim,
    "length": lambda text: of_kind("length", "text", "number", text),
    "substring": _substring,
    "left": lambda text, length: _substring(text, constant(1), length),
    "right": _right,
    "concat": _concat,
    "dpipe": partial(of_kind, "concat", "text", "text"),
    "replace": lambda text, old, new: of_kind("replace", "text", "text", text, old, new),
    "strposition": _position,
    "contains": lambda text, part: _ordered("less", constant(0), _position(text, part)),
    "startswith": lambda text, start: equal(_position(text, start), constant(1)),
    "endswith": _ends_with,
    "like": _like,
    "ilike": _like,
    **{part: partial(date_part, part) for part in _DATE_PARTS},
    "date_part": _named_part,
    "datepart": _named_part,
    "date": lambda x: as_kind(x, "date"),
}
