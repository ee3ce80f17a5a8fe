"""What a card's expressions and windows must satisfy before any engine may work them out."""

import math
import re
from collections.abc import Iterator, Mapping

from tallycard.card import NO_HISTORY, NO_SEGMENT, Card, Derived, Expression, Field, Window
from tallycard.derive import tree
from tallycard.derive.operators import OPERATORS
from tallycard.errors import quote

MAX_DEPTH = 64
MAX_HISTORY = 60
_LITERALS = {"number": float, "text": str, "flag": bool}


def faults(card: Card) -> Iterator[str]:
    history = card.panel.history if card.panel else 0
    if card.panel and not 1 <= history <= MAX_HISTORY:
        yield f"the history must be from 1 to {MAX_HISTORY} months"
    for column in card.columns.values():
        if column.monthly and not history:
            yield f"{quote(column.name)} is monthly, and the card has no panel"
        if column.date and (column.type != "text" or isinstance(column, Derived)):
            yield f"{quote(column.name)} is a date, so it must be a text field"
        if (year := column.two_digit_years_from) is not None and not 1800 <= year <= 2100:
            yield f"two-digit years of {quote(column.name)} must start between 1800 and 2100"
    known = {field.name: field for field in card.fields}
    for derived in card.derived:
        for fault in _derived_faults(derived, known, history):
            yield f"derived column {quote(derived.name)}: {fault}"
        known[derived.name] = derived
    for condition in card.conditions:
        for fault in _faults(condition.expression, "flag", known, history):
            yield f"the condition {quote(condition.sql)}: {fault}"
    reasons = [NO_HISTORY, NO_SEGMENT, "", *(rule.name for rule in card.not_scored)]
    if len(set(reasons)) < len(reasons):
        yield f"not-scored rules need names of their own, other than {NO_HISTORY} and {NO_SEGMENT}"
    for segment in card.segments:
        if segment.when and not is_plain(segment.when.expression, known):
            yield "a segment's condition may only compare columns, so derive the rest first"


def is_plain(node: Expression, known: Mapping[str, Field]) -> bool:
    """Whether this only compares columns and joins the results, as the ONNX graph can."""
    if node.op in ("and", "or", "not"):
        return all(is_plain(arg, known) for arg in node.args)
    if node.op not in ("literal", "is_null", "equal", "less", "less_or_equal", "in"):
        return False
    read = [known[str(arg.value)] for arg in node.args if arg.op == "column"]
    if any(arg.args for arg in node.args) or any(field.date or field.monthly for field in read):
        return False
    if any(arg.type == "text" for arg in node.args):
        return len(read) == 1 and node.op not in ("less", "less_or_equal")
    return True


def _derived_faults(derived: Derived, known: Mapping[str, Field], history: int) -> Iterator[str]:
    if (derived.expression is None) == (derived.window is None):
        yield "it needs either an expression or a window"
    if derived.expression is not None:
        months = 1 if derived.monthly else history
        yield from _faults(derived.expression, derived.type, known, months)
    if derived.window is not None and not _fits(derived.window, derived, known, history):
        yield "its window must lie within the history of a monthly column, and suit its type"


def _fits(window: Window, derived: Derived, known: Mapping[str, Field], history: int) -> bool:
    read, sides = known.get(window.column), (window.early, window.late)
    return (
        read is not None
        and (read.monthly and not derived.monthly and _type(read) == derived.type)
        and (derived.type == "number" or window.transform == "last")
        and (3 if window.transform == "trimmed" else 1) <= window.months <= history
        and (all(sides) if window.transform == "ratio" else not any(sides))
        and all(1 <= month <= window.months for side in sides for month in side)
    )


def _faults(root: Expression, type: str, known: Mapping[str, Field], months: int) -> Iterator[str]:
    if tree.depth(root) > MAX_DEPTH:
        yield f"it is nested more than {MAX_DEPTH} deep"
        return
    if root.type != type:
        yield f"it must give a {type}"
    for node in tree.nodes(root):
        if node.op == "column":
            read = known.get(str(node.value))
            if read is None or _type(read) != node.type:
                yield f"no {node.type} column {quote(str(node.value))} comes before it"
            elif not 0 <= node.back < (months if read.monthly else 1):
                yield "it reads a month outside the history"
        elif not _is_well_formed(node):
            yield f"its {node.op} has the wrong arguments"


def _is_well_formed(node: Expression) -> bool:
    if node.op == "literal":
        finite = not isinstance(node.value, float) or math.isfinite(node.value)
        return finite and (node.value is None or type(node.value) is _LITERALS[node.type])
    types = "".join(arg.type[0] for arg in node.args)
    if not re.fullmatch(OPERATORS[node.op].signature, f"{types}>{node.type[0]}"):
        return False
    literals = node.args[1:] if node.op in ("in", "like", "substring", "right") else ()
    if any(arg.op != "literal" or arg.value is None for arg in literals):
        return False
    counts = [arg.value for arg in literals if isinstance(arg.value, float) and node.op != "in"]
    return all(n.is_integer() and 0 <= n < 2**31 for n in counts) and (
        node.op != "substring" or counts[0] >= 1
    )


def _type(field: Field) -> str:
    return "number" if field.date else field.type
