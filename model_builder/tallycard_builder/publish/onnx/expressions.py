"""A card's expressions as nodes of a graph.

A value has the shape [accounts], or [months, accounts] with the oldest month first. Text is held
as a position in a list of the texts that it can be, so an operator on text is worked out here,
by its one definition, and becomes a table.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from tallycard.card import Card, Derived, Expression
from tallycard.derive.account import constant
from tallycard.derive.operators import OPERATORS
from tallycard.derive.windows import expression_of
from tallycard.parsing.text import fold
from tallycard.parsing.values import category_key
from tallycard_builder.publish.onnx.arithmetic import Arithmetic
from tallycard_builder.publish.onnx.dates import date_part
from tallycard_builder.publish.onnx.writer import GraphWriter

_MAX_TABLE = 100_000


class InexactError(Exception):
    """ONNX cannot give exactly the card's result. The message completes "because …"."""


@dataclass(frozen=True)
class Unlisted:
    """Stands for every text of an input but the `known` ones."""

    known: frozenset[str]


Option: TypeAlias = str | Unlisted | None


class CodedText(NamedTuple):
    """Text in a graph: an account's text is `options[codes[account]]`."""

    codes: str
    options: Sequence[Option]


#: A number or a flag is the name of its tensor.
GraphValue: TypeAlias = str | CodedText


class ExpressionWriter:
    """Writes expressions over `columns`, which the caller fills. Raises `InexactError`."""

    def __init__(self, graph: GraphWriter, card: Card, accounts: str) -> None:
        self._graph, self._accounts = graph, accounts
        self._monthly = {name for name, column in card.columns.items() if column.monthly}
        self._history = card.panel.history if card.panel else 1
        self._written: dict[tuple[Expression, bool], GraphValue] = {}
        self.arithmetic = Arithmetic(graph, accounts)
        self.columns: dict[str, GraphValue] = {}

    def derive(self, derived: Derived) -> GraphValue:
        graph = self._graph
        value = self._value(expression_of(derived), derived.monthly)
        if derived.monthly:
            shape = graph.node("Concat", graph.whole([self._history]), self._accounts, axis=0)
            value = self._changed(value, "Expand", shape)
        if isinstance(value, str):
            return value
        keys = [
            category_key(option, derived) or None if isinstance(option, str) else option
            for option in value.options
        ]
        return CodedText(value.codes, keys)

    def holds(self, condition: Expression) -> str:
        """Whether each account meets a condition. A null does not."""
        return self.arithmetic.is_true(_tensor(self._value(condition, False)))

    def _value(self, node: Expression, monthly: bool) -> GraphValue:
        if (node, monthly) not in self._written:
            self._written[node, monthly] = self._write(node, monthly)
        return self._written[node, monthly]

    def _write(self, node: Expression, monthly: bool) -> GraphValue:
        graph = self._graph
        if node.op == "literal":
            value = constant(node)
            if isinstance(value, float):
                return self.arithmetic.number(value)
            return CodedText(graph.node("Expand", graph.whole(0), self._accounts), [value])
        if node.op == "column":
            column = self.columns[str(node.value)]
            if monthly or node.value not in self._monthly:
                return column
            return self._changed(column, "Gather", graph.whole(self._history - 1 - node.back))
        args = [self._value(arg, monthly) for arg in node.args]
        if node.type == "text" and node.op in ("case", "coalesce"):
            return self._choose_text(node, args)
        if isinstance(args[0], CodedText):
            return self._tabulate(node, args)
        if node.op in ("year", "month", "day"):
            return date_part(graph, node.op, args[0])
        if node.op not in self.arithmetic.operators:
            raise InexactError(f"{node.op.upper()} can differ in its last digit between runtimes")
        return self.arithmetic.operators[node.op](*args)

    def _changed(self, value: GraphValue, op: str, argument: str) -> GraphValue:
        changed = self._graph.node(op, _tensor(value), argument)
        return changed if isinstance(value, str) else CodedText(changed, value.options)

    def _choose_text(self, node: Expression, args: Sequence[GraphValue]) -> CodedText:
        """CASE or COALESCE: put the texts in one list, in which null is first, and choose."""
        graph = self._graph
        places: dict[Option, int] = {None: 0}
        recoded = []
        for arg in args:
            if isinstance(arg, str):
                recoded.append(arg)
            else:
                table = [places.setdefault(option, len(places)) for option in arg.options]
                recoded.append(graph.look_up(table, np.int64, arg.codes))
        if node.op == "case":
            return CodedText(self.arithmetic.case(*recoded), list(places))
        chosen = recoded[0]
        for other in recoded[1:]:
            chosen = graph.node("Where", graph.node("Equal", chosen, graph.whole(0)), other, chosen)
        return CodedText(chosen, list(places))

    def _tabulate(self, node: Expression, args: Sequence[GraphValue]) -> GraphValue:
        """Work out an operator on text for every combination of its arguments."""
        graph = self._graph
        coded = [arg for arg in args if isinstance(arg, CodedText)]
        # Any numbers come last, and are literals.
        counts = [constant(arg) for arg in node.args[len(coded) :]]
        _require_decidable(node, coded)
        if prod(len(arg.options) for arg in coded) > _MAX_TABLE:
            raise InexactError(f"{node.op.upper()} has over {_MAX_TABLE:,} combinations of texts")
        index = coded[0].codes
        for arg in coded[1:]:
            if len(arg.options) > 1:
                index = graph.node("Mul", index, graph.whole(len(arg.options)))
                index = graph.node("Add", index, arg.codes)
        function = OPERATORS[node.op].function
        results = [function(*texts, *counts) for texts in product(*(a.options for a in coded))]
        if node.type != "text":
            return graph.look_up(results, np.float64, index)
        places = {text: at for at, text in enumerate(dict.fromkeys(results))}
        return CodedText(graph.look_up([places[r] for r in results], np.int64, index), list(places))


def _require_decidable(node: Expression, args: Sequence[CodedText]) -> None:
    """Of an unlisted text, the graph knows only that it is not null and not a known one."""
    for at, arg in enumerate(args):
        for unlisted in (option for option in arg.options if isinstance(option, Unlisted)):
            if node.op not in ("is_null", "equal", "in"):
                work = "order" if node.op.startswith("less") else f"apply {node.op.upper()} to"
                raise InexactError(f"it cannot {work} free text")
            others = (o for other in (*args[:at], *args[at + 1 :]) for o in other.options)
            if not _differs_from_all(unlisted, others):
                raise InexactError("it can compare free text only with texts that the card lists")


def _differs_from_all(unlisted: Unlisted, options: Iterable[Option]) -> bool:
    for option in options:
        if isinstance(option, Unlisted):
            return False
        # An input is folded, so it never equals a text that folding would change.
        if option is not None and option not in unlisted.known and fold(option) == option:
            return False
    return True


def _tensor(value: GraphValue) -> str:
    return value if isinstance(value, str) else value.codes
