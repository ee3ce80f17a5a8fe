"""Parts of an expression with their types, and how one type stands in for another."""

import math
import unicodedata
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypeAlias

from tallycard import labels
from tallycard.card import Expression, Field, Operator, ValueType
from tallycard.derive import tree
from tallycard.derive.faults import MAX_DEPTH
from tallycard.derive.operators import EPOCH
from tallycard.errors import BadValueError, SpecError, quote
from tallycard.parsing import numbers
from tallycard.parsing.text import FLAGS, fold
from tallycard.parsing.values import category_key
from tallycard.tables.dates import one_date

Kind: TypeAlias = Literal["number", "text", "flag", "date", "null"]

MAX_NODES = 10_000
TOO_DEEP = "it is nested too deeply. Derive some of its parts first."
_WORDS = {"number": "a number", "text": "text", "flag": "a condition", "date": "a date"}
_HINTS = {
    ("text", "number"): " Map its values with CASE, or use CAST(... AS DOUBLE).",
    ("text", "flag"): " Compare it with one of its values, in single quotes.",
    ("number", "text"): ' Give the column type = "text" under [characteristics].',
    ("number", "date"): ' Give the column type = "date" under [characteristics].',
    ("text", "date"): ' Give the column type = "date" under [characteristics].',
    ("date", "number"): " Subtract another date from it, or use YEAR, MONTH or DATE_DIFF.",
}


class ExpressionError(SpecError):
    """An expression is invalid. The caller adds the spec key that holds it to the message."""


class TypedExpression(NamedTuple):
    """An expression tree with its type, and what the parser needs to convert or compare it."""

    tree: Expression
    kind: Kind
    #: Set for a bare column.
    field: Field | None = None
    #: Set for a text literal, as it was written.
    written: str | None = None
    #: Set for text that comes from a yes/no column, and so is spelled `yes` or `no`.
    yes_no: bool = False
    nodes: int = 1
    depth: int = 1

    @property
    def is_literal(self) -> bool:
        return self.tree.op == "literal"


#: Finds a column by the name that an expression gives it.
Resolve: TypeAlias = Callable[[str], TypedExpression]

NULL = TypedExpression(tree.null("number"), "null")


def of_column(field: Field, kind: Kind | None = None) -> TypedExpression:
    """An expression that reads a column. `kind` marks a derived date, stored as a number."""
    type = "number" if field.date else field.type
    kind = kind or ("date" if field.date else type)
    return TypedExpression(tree.column(field.name, type), kind, field, yes_no=field.flag)


def constant(value: float | str | bool) -> TypedExpression:
    if isinstance(value, str):
        lower = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", value).casefold())
        return TypedExpression(tree.literal(lower), "text", written=value)
    if not math.isfinite(value):
        raise ExpressionError("a number is too large.")
    return TypedExpression(tree.literal(value), "flag" if isinstance(value, bool) else "number")


def apply(op: Operator, kind: Kind, *args: TypedExpression) -> TypedExpression:
    nodes, depth = 1 + sum(arg.nodes for arg in args), 1 + max(arg.depth for arg in args)
    # Room is left for the step that turns a condition into a number, or the reverse.
    if depth >= MAX_DEPTH - 2:
        raise ExpressionError(TOO_DEEP)
    if nodes > MAX_NODES:
        raise ExpressionError(f"it has over {MAX_NODES:,} parts. Derive some of them first.")
    made = Expression(op=op, type=_stored(kind), args=tuple(arg.tree for arg in args))
    return TypedExpression(made, kind, nodes=nodes, depth=depth)


def as_kind(term: TypedExpression, kind: Kind) -> TypedExpression:
    """Convert an expression to another type, or raise `ExpressionError` with a hint."""
    if term.kind == kind:
        return term
    if term.kind == "null":
        return TypedExpression(tree.null(_stored(kind)), kind)
    if term.yes_no and kind in ("flag", "number"):
        answers = [apply("equal", "flag", term, constant(word)) for word in ("yes", "no")]
        otherwise = as_kind(NULL, "flag")
        truth = apply(
            "case", "flag", answers[0], constant(True), answers[1], constant(False), otherwise
        )
        return as_kind(truth, kind)
    if (term.kind, kind) == ("flag", "number"):
        return apply("from_flag", "number", term)
    if (term.kind, kind) == ("number", "flag"):
        return apply("not", "flag", apply("equal", "flag", term, constant(0)))
    if term.written is not None and kind in ("number", "date"):
        return _read(term.written, kind)
    what = quote(term.field.name) if term.field else "a value"
    hint = "" if term.is_literal else _HINTS.get((term.kind, kind), "")
    raise ExpressionError(f"{what} is {_WORDS[term.kind]}, where {_WORDS[kind]} is needed.{hint}")


def alike(terms: Sequence[TypedExpression]) -> list[TypedExpression]:
    """Convert values to one common type. Text is never silently taken for a number."""
    kinds = {term.kind for term in terms if term.written is None} - {"null"}
    texts = any(term.written is not None for term in terms)
    order: list[Kind] = ["date", "number", "flag", "text"]
    default: Kind = "text" if texts else "number"
    kind = next((candidate for candidate in order if candidate in kinds), default)
    if kind == "text" and is_yes_no(terms):
        terms = [_answer(term) for term in terms]
    return [as_kind(term, kind) for term in terms]


def is_yes_no(terms: Sequence[TypedExpression]) -> bool:
    """Whether all but the literals among these come from yes/no columns."""
    return {term.yes_no for term in terms if not term.is_literal} == {True}


def _answer(term: TypedExpression) -> TypedExpression:
    """Respell a literal such as `'Y'` as `yes`, the way a yes/no column holds it."""
    answer = FLAGS.get(fold(term.written or ""))
    return constant(answer) if answer else term


def matching(subject: TypedExpression, others: Sequence[TypedExpression]) -> list[TypedExpression]:
    """Values that are tested for equality. A literal is read as the column's own cells are."""
    if subject.is_literal and len(others) == 1 and not others[0].is_literal:
        return matching(others[0], [subject])
    if subject.kind != "text":
        return alike([subject, *others])
    return alike([subject, *(_category(other, subject.field) for other in others)])


def _category(term: TypedExpression, field: Field | None) -> TypedExpression:
    value = term.tree.value
    if not term.is_literal or value is None:
        return term
    if isinstance(value, str):
        text = term.written or value
    else:
        text = str(value).lower() if isinstance(value, bool) else labels.number(value)
    if field is None:
        return constant(text)
    if not (key := category_key(text, field)):
        raise ExpressionError(f"{quote(text)} is a missing value. Test for those with IS NULL.")
    return constant(key)


def _read(text: str, kind: Kind) -> TypedExpression:
    try:
        if kind == "date":
            return constant((one_date(text, None) - EPOCH).days)._replace(kind="date")
        if not numbers.is_number(text):
            raise BadValueError(f"{quote(text)} is text, where a number is needed.")
        return constant(numbers.parse(text))
    except BadValueError as error:
        raise ExpressionError(str(error)) from None


def _stored(kind: Kind) -> ValueType:
    return "text" if kind == "text" else "flag" if kind == "flag" else "number"
