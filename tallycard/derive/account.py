"""An expression for one account, compiled once into nested functions."""

from collections.abc import Callable, Collection, Sequence
from math import nan
from typing import TypeAlias

from tallycard.card import Expression
from tallycard.derive.operators import OPERATORS, Value

#: An account's months, the latest first. The latest also holds the values that are not monthly.
Months: TypeAlias = Sequence[dict[str, Value]]
#: Takes an account's months, and the position of the month to evaluate.
Compiled: TypeAlias = Callable[[Months, int], Value]


def constant(node: Expression) -> Value:
    if node.value is None:
        return None if node.type == "text" else nan
    return node.value if isinstance(node.value, str) else float(node.value)


def compiled(node: Expression, monthly: Collection[str]) -> Compiled:
    if node.op == "literal":
        value = constant(node)
        return lambda months, month: value
    if node.op == "column":
        name, back = str(node.value), node.back
        if name in monthly:
            return lambda months, month: months[month + back][name]
        return lambda months, month: months[0][name]
    function: Callable[..., Value] = OPERATORS[node.op].function
    args = [compiled(arg, monthly) for arg in node.args]
    if len(args) == 1:
        only = args[0]
        return lambda months, month: function(only(months, month))
    if len(args) == 2:
        first, second = args
        return lambda months, month: function(first(months, month), second(months, month))
    return lambda months, month: function(*[arg(months, month) for arg in args])
