"""From sqlglot's tree to ours. Whatever is not known here is refused, and never passed over."""

import logging

import sqlglot
from sqlglot import exp

from tallycard.derive.faults import MAX_DEPTH
from tallycard.errors import nearest, quote
from tallycard_builder.expressions import functions
from tallycard_builder.expressions.terms import (
    NULL,
    TOO_DEEP,
    ExpressionError,
    Kind,
    Resolve,
    TypedExpression,
    constant,
)

LONGEST = 50_000
#: Marks that sqlglot sets to describe the dialect, and that our functions already follow.
_DIALECT_MARKS = {"safe", "typed", "coalesce", "ignore_nulls", "zero_based", "is_nvl", "binary"}
#: Arguments that change a function's meaning in a way that we do not follow.
_UNSUPPORTED = {"position", "query", "unnest", "field", "occurrence", "symmetric", "to", "zone"}
_CLOCKS = ("currentdate", "currenttimestamp", "now", "today", "getdate", "sysdate", "rand")

logging.getLogger("sqlglot").setLevel(logging.ERROR)


def parse(sql: str, resolve: Resolve) -> TypedExpression:
    return _translated(_syntax(sql), resolve)


def _syntax(sql: str) -> exp.Expr:
    if len(sql) > LONGEST:
        raise ExpressionError(f"it is longer than {LONGEST:,} characters.")
    try:
        parsed = sqlglot.Dialect.get_or_raise("duckdb").parse_into(exp.Condition, sql)
    except RecursionError:
        raise ExpressionError(TOO_DEEP) from None
    except (sqlglot.errors.SqlglotError, ValueError, LookupError, AttributeError) as error:
        if "recursion" in str(error.__cause__ or error).partition("\n")[0]:
            raise ExpressionError(TOO_DEEP) from None
        found = next(iter(getattr(error, "errors", ())), None)
        place = f", near {quote(found['highlight'])} at character {found['col']}" if found else ""
        raise ExpressionError(
            f"it is not valid SQL{place}. Text goes in single quotes, and an awkward column name "
            "in double quotes."
        ) from None
    statements = [statement for statement in parsed if statement is not None]
    if len(statements) != 1:
        raise ExpressionError("it must be one SQL expression.")
    return statements[0]


def _translated(node: exp.Expr, resolve: Resolve, depth: int = 0) -> TypedExpression:
    if depth > MAX_DEPTH:
        raise ExpressionError(TOO_DEEP)

    def inner(child: exp.Expr) -> TypedExpression:
        return _translated(child, resolve, depth + 1)

    match node:
        case exp.Column():
            return resolve(".".join(part.name for part in node.parts))
        case exp.Literal():
            return constant(node.this if node.is_string else _number(node.this))
        case exp.Boolean():
            return constant(bool(node.this))
        case exp.Null():
            return NULL
        case exp.And() | exp.Or():
            op = "and" if isinstance(node, exp.And) else "or"
            return functions.logic(op, *map(inner, _chain(node)))  # type: ignore[arg-type]
        case exp.Add():
            return functions.add(*map(inner, _chain(node)))
        case exp.Case():
            subject, parts = node.this and inner(node.this), []
            for branch in node.args["ifs"]:
                test = inner(branch.this)
                condition = functions.equal(subject, test) if subject else test
                parts += [condition, inner(branch.args["true"])]
            return functions.case(*parts, inner(node.args.get("default") or exp.Null()))
        case exp.Cast() if node.this and not node.args.get("format"):
            return functions.cast(inner(node.this), *_type(node.to))
        case exp.Extract():
            return functions.date_part(node.name, inner(node.expression))
        case exp.DateDiff():
            return functions.date_diff(node.text("unit"), inner(node.expression), inner(node.this))
        case exp.Interval() if node.text("unit").lower().removesuffix("s") == "day":
            return functions.cast(inner(node.this), "number", whole=True)
    name, arguments = _call(node)
    try:
        term = functions.FUNCTIONS[name](*map(inner, arguments))
    except TypeError:
        raise ExpressionError(f"{_shown(node)} has the wrong number of arguments.") from None
    return functions.logic("not", term) if node.args.get("negate") else term


def _call(node: exp.Expr) -> tuple[str, list[exp.Expr]]:
    anonymous = isinstance(node, exp.Anonymous)
    name = node.name.lower() if anonymous else node.key
    if name in _CLOCKS:
        raise ExpressionError(
            f"{_shown(node)} would make a score depend on when it is asked for. Use a column, "
            "such as the date of the application."
        )
    if name not in functions.FUNCTIONS or (anonymous and not name.startswith("date")):
        if isinstance(node, exp.AggFunc):
            hint = " For a panel, name a window, such as balance_avg3."
        else:
            hint = nearest(name, map(str.upper, functions.FUNCTIONS), 0.75)
        raise ExpressionError(f"{_shown(node)} is not known.{hint}")
    arguments: list[exp.Expr] = []
    for key in list(node.arg_types)[1 if anonymous else 0 :]:
        value = node.args.get(key)
        if isinstance(value, exp.Expr | list) and key not in _UNSUPPORTED:
            arguments += value if isinstance(value, list) else [value]
        elif value and key not in (*_DIALECT_MARKS, "negate"):
            raise ExpressionError(f"this form of {_shown(node)} is not known.")
    return name, arguments


def _chain(node: exp.Expr) -> list[exp.Expr]:
    """`a + b + c` as one list, however long it is."""
    kind, parts = type(node), []
    while type(node) is kind:
        parts.append(node.expression)
        node = node.this
    return [node, *reversed(parts)]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ExpressionError(f"{quote(text)} is not a number.") from None


def _type(to: exp.DataType) -> tuple[Kind, bool]:
    """The kind, and whether it is a whole number."""
    if to.is_type(*exp.DataType.INTEGER_TYPES):
        return "number", True
    if to.is_type("double", "float"):
        return "number", False
    if to.is_type(*exp.DataType.TEXT_TYPES):
        return "text", False
    if to.is_type("date", "boolean"):
        return "date" if to.is_type("date") else "flag", False
    raise ExpressionError(f"CAST takes INTEGER, DOUBLE, TEXT, BOOLEAN or DATE, not {_shown(to)}.")


def _shown(node: exp.Expr) -> str:
    try:
        return quote(node.sql(dialect="duckdb"))
    except (RecursionError, sqlglot.errors.SqlglotError):
        return node.key.upper()
