"""The operators on numbers and flags, as `tallycard.derive.operators` defines them.

Only what IEEE 754 makes exact is here. A flag is 1.0 or 0.0, and NaN is null.
"""

from collections.abc import Callable
from functools import partial, reduce
from math import nan

import numpy as np
from onnx import TensorProto

from tallycard.card import Operator
from tallycard_builder.publish.onnx.writer import GraphWriter


class Arithmetic:
    """Writes the nodes of each operator. `accounts` names a value that holds their number."""

    def __init__(self, graph: GraphWriter, accounts: str) -> None:
        self._graph, self._node, self._accounts = graph, graph.node, accounts
        self._numbers: dict[str, str] = {}
        node = graph.node
        self.operators: dict[Operator, Callable[..., str]] = {
            "add": _folded(partial(node, "Add")),
            "subtract": partial(node, "Sub"),
            "multiply": partial(node, "Mul"),
            "divide": self._divide,
            "modulo": partial(node, "Mod", fmod=1),
            "abs": partial(node, "Abs"),
            "floor": partial(node, "Floor"),
            "ceil": partial(node, "Ceil"),
            "round": self._round,
            "sqrt": partial(node, "Sqrt"),
            "least": _folded(partial(self._extreme, "Less")),
            "greatest": _folded(partial(self._extreme, "Greater")),
            "coalesce": _folded(lambda a, b: node("Where", node("IsNaN", a), b, a)),
            "case": self.case,
            "is_null": lambda x: self._flag(node("IsNaN", x)),
            "equal": partial(self._compare, "Equal"),
            "less": partial(self._compare, "Less"),
            "less_or_equal": partial(self._compare, "LessOrEqual"),
            "in": self._among,
            "and": _folded(partial(self._connect, 0.0, "Mul")),
            "or": _folded(partial(self._connect, 1.0, "Add")),
            "not": lambda x: node("Sub", self.number(1.0), x),
            "from_flag": lambda x: x,
        }

    def number(self, value: float) -> str:
        """The value, once for each account.

        As a single constant it would not be safe: onnxruntime's optimizer drops an addition or a
        multiplication whose constant is 0 or 1 in float32, such as 1.00000001.
        """
        if repr(value) not in self._numbers:
            single = self._graph.constant(value, np.float64)
            self._numbers[repr(value)] = self._node("Expand", single, self._accounts)
        return self._numbers[repr(value)]

    def is_true(self, flag: str) -> str:
        return self._equals(flag, 1.0)

    def null_where(self, truth: str, value: str) -> str:
        return self._node("Where", truth, self.number(nan), value)

    def case(self, *args: str) -> str:
        """The values may be of any one type."""
        chosen = args[-1]
        for at in reversed(range(0, len(args) - 1, 2)):
            chosen = self._node("Where", self.is_true(args[at]), args[at + 1], chosen)
        return chosen

    def _equals(self, x: str, value: float) -> str:
        return self._node("Equal", x, self.number(value))

    def _flag(self, truth: str) -> str:
        return self._node("Cast", truth, to=TensorProto.DOUBLE)

    def _divide(self, a: str, b: str) -> str:
        # The test comes last, which also keeps the optimizer from turning 1 / b * c into c / b.
        return self.null_where(self._equals(b, 0.0), self._node("Div", a, b))

    def _round(self, x: str) -> str:
        """Not ONNX's Round, which takes a half to the even number."""
        node = self._node
        size = node("Abs", x)
        whole = node("Floor", size)
        goes_up = node("GreaterOrEqual", node("Sub", size, whole), self.number(0.5))
        rounded = node("Add", whole, self._flag(goes_up))
        return node("Where", node("Less", x, self.number(0.0)), node("Neg", rounded), rounded)

    def _extreme(self, beats: str, a: str, b: str) -> str:
        node = self._node
        return node("Where", node("Or", node(beats, b, a), node("IsNaN", a)), b, a)

    def _compare(self, op: str, a: str, b: str) -> str:
        node = self._node
        is_null = node("Or", node("IsNaN", a), node("IsNaN", b))
        return self.null_where(is_null, self._flag(node(op, a, b)))

    def _among(self, x: str, *listed: str) -> str:
        node = self._node
        found = reduce(partial(node, "Or"), (node("Equal", x, option) for option in listed))
        return self.null_where(node("IsNaN", x), self._flag(found))

    def _connect(self, decisive: float, otherwise: str, a: str, b: str) -> str:
        """AND or OR: one decisive argument settles it, even if the other is null."""
        settled = self._node("Or", self._equals(a, decisive), self._equals(b, decisive))
        return self._node("Where", settled, self.number(decisive), self._node(otherwise, a, b))


def _folded(step: Callable[[str, str], str]) -> Callable[..., str]:
    return lambda *args: reduce(step, args)
