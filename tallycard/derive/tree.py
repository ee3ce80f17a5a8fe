"""Making and walking expressions."""

from collections.abc import Iterable, Iterator
from typing import Literal

from tallycard.card import Expression, Operator, ValueType


def literal(value: float | str | bool) -> Expression:
    if isinstance(value, str):
        return Expression(op="literal", type="text", value=value)
    if isinstance(value, bool):
        return Expression(op="literal", type="flag", value=value)
    return Expression(op="literal", type="number", value=float(value))


def null(type: ValueType) -> Expression:
    return Expression(op="literal", type=type)


def column(name: str, type: Literal["number", "text"], back: int = 0) -> Expression:
    return Expression(op="column", type=type, value=name, back=back)


def number(op: Operator, *args: Expression) -> Expression:
    return Expression(op=op, type="number", args=args)


def flag(op: Operator, *args: Expression) -> Expression:
    return Expression(op=op, type="flag", args=args)


def text(op: Operator, *args: Expression) -> Expression:
    return Expression(op=op, type="text", args=args)


def nodes(tree: Expression) -> Iterator[Expression]:
    yield tree
    for arg in tree.args:
        yield from nodes(arg)


def names(trees: Iterable[Expression]) -> list[str]:
    """The columns that these expressions read, in order."""
    found = (str(node.value) for tree in trees for node in nodes(tree) if node.op == "column")
    return list(dict.fromkeys(found))


def depth(tree: Expression) -> int:
    levels, level = 0, [tree]
    while level:
        levels, level = levels + 1, [arg for node in level for arg in node.args]
    return levels
