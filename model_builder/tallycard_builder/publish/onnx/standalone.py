"""The standalone graph: from raw fields to the score, bucket, decision and reasons.

A derived column or a rule that ONNX cannot work out exactly is an input instead.
"""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import onnx
from onnx import TensorProto, ValueInfoProto, helper

from tallycard.card import NO_HISTORY, NO_SEGMENT, Card, Field, Panel
from tallycard.derive import tree
from tallycard.derive.windows import expression_of
from tallycard.errors import quote
from tallycard.parsing.text import FLAGS, fold
from tallycard.parsing.values import category_key
from tallycard.scoring.raw_probes import months_are_text
from tallycard.scoring.standalone import GraphInput, InputKind
from tallycard_builder.publish.onnx import dates, texts
from tallycard_builder.publish.onnx.expressions import (
    CodedText,
    ExpressionWriter,
    GraphValue,
    InexactError,
    Unlisted,
)
from tallycard_builder.publish.onnx.outputs import OutputWriter, declared_outputs
from tallycard_builder.publish.onnx.writer import GraphWriter, describe


class _DeclaredInput(NamedTuple):
    described: GraphInput
    declared: ValueInfoProto


def compile_standalone(card: Card) -> bytes:
    """Serialize the card as an ONNX model that takes its raw fields."""
    return _StandaloneWriter(card).write()


def notes(content: bytes) -> list[str]:
    """A sentence for each input that a caller of this standalone graph must work out."""
    metadata = {entry.key: entry.value for entry in onnx.load_from_string(content).metadata_props}
    words = {"derived": "derived column", "rule": "not-scored rule"}
    return [
        f"The standalone graph takes the {words[given.kind]} {quote(given.source)} as an input, "
        f"because {given.why}."
        for given in msgspec.json.decode(metadata["inputs"], type=list[GraphInput])
        if given.why
    ]


class _StandaloneWriter:
    """Writes every column in order, and then keeps the nodes and inputs that the outputs need."""

    def __init__(self, card: Card) -> None:
        self._card, self._outputs = card, declared_outputs(card)
        period = [card.panel.period] if card.panel else []
        self._graph = GraphWriter([*card.columns, *period])
        self._accounts = f"{self._graph.prefix}accounts"
        self._expressions = ExpressionWriter(self._graph, card, self._accounts)
        self._inputs: list[_DeclaredInput] = []
        #: By input: whether each account's value cannot be read.
        self._unreadable: dict[str, str] = {}

    def write(self) -> bytes:
        graph, card, columns = self._graph, self._card, self._expressions.columns
        for field in card.fields:
            columns[field.name] = self._read(field, "field")
        for derived in card.derived:
            try:
                columns[derived.name] = self._expressions.derive(derived)
            except InexactError as error:
                columns[derived.name] = self._read(derived, "derived", str(error))
        outputs = OutputWriter(graph, card)
        tables, route = outputs.tables(columns), self._route(outputs)
        needed = graph.needed_for([*tables, route])
        inputs = [given for given in self._inputs if given.described.name in needed]
        # Even a card whose columns are all constant needs an input, to count the accounts by.
        inputs = inputs or self._inputs[:1]
        names = [given.described.name for given in inputs]
        for name in names:
            if unreadable := self._unreadable.get(name):
                route = graph.node("Where", unreadable, graph.whole(outputs.error_route), route)
        outputs.write(tables, route)
        graph.nodes.insert(0, helper.make_node("Shape", names[:1], [self._accounts], end=1))
        graph.drop_all_but(output.name for output in self._outputs)
        described = [given.described for given in inputs]
        metadata = describe(card) | {
            "inputs": msgspec.to_builtins(described),
            "outside": [given.name for given in described if given.why],
        }
        return graph.serialize([given.declared for given in inputs], self._outputs, metadata)

    def _route(self, outputs: OutputWriter) -> str:
        """The first test that an account meets gives its route."""
        graph, card, expressions = self._graph, self._card, self._expressions
        tests = []
        if card.panel:
            tests.append((self._lacks_history(card.panel), outputs.unscored_route(NO_HISTORY)))
        for rule in card.not_scored:
            try:
                met = expressions.holds(rule.expression)
            except InexactError as error:
                given = self._declare("rule", rule.name, "number", False, str(error))
                met = expressions.arithmetic.is_true(given)
            tests.append((met, outputs.unscored_route(rule.name)))
        for index, segment in enumerate(card.segments):
            if segment.when:
                tests.append((expressions.holds(segment.when.expression), index))
        last = outputs.unscored_route(NO_SEGMENT) if card.is_segmented else 0
        route = graph.node("Expand", graph.whole(last), self._accounts)
        for met, taken in reversed(tests):
            route = graph.node("Where", met, graph.whole(taken), route)
        return route

    def _lacks_history(self, panel: Panel) -> str:
        graph, is_text = self._graph, months_are_text(self._card, panel)
        type = "text" if is_text else "number"
        # Where an expression reads the month, its field's input serves here too.
        shared = [
            given.described.name
            for field, given in zip(self._card.fields, self._inputs, strict=False)
            if field.name == panel.period and field.monthly and field.type == type
        ]
        name = shared[0] if shared else self._declare("period", panel.period, type, True, None)
        periods = graph.node("Transpose", name)
        is_short, self._unreadable[name] = dates.read_history(graph, periods, panel, is_text)
        return is_short

    def _read(self, field: Field, kind: InputKind, why: str | None = None) -> GraphValue:
        graph = self._graph
        name = self._declare(kind, field.name, field.type, field.monthly, why)
        cells = graph.node("Transpose", name) if field.monthly else name
        if field.type == "number":
            return cells
        value: GraphValue
        if field.date:
            value, unreadable = dates.read_days(graph, cells, field.missing)
        else:
            known: dict[str, list[str]] = {}
            for text in sorted(set(_known_texts(self._card, field))):
                known.setdefault(fold(text), []).append(text)
            codes, unreadable = texts.match(graph, cells, known)
            keys = [category_key(spellings[0], field) or None for spellings in known.values()]
            value = CodedText(codes, [Unlisted(frozenset(known)), *keys])
        self._unreadable[name] = graph.any_along(unreadable, 0) if field.monthly else unreadable
        return value

    def _declare(
        self, kind: InputKind, source: str, type: str, monthly: bool, why: str | None
    ) -> str:
        """Add an input. It has its source's name, unless an output or another input has that."""
        taken = {output.name for output in self._outputs}
        taken |= {given.described.name for given in self._inputs}
        name = f"rule_{source}" if kind == "rule" else source
        while name in taken or (name != source and name in self._card.columns):
            name = f"input_{name}"
        shape: list[str | int] = ["accounts"]
        if monthly and self._card.panel:
            shape.append(self._card.panel.history)
        element = TensorProto.DOUBLE if type == "number" else TensorProto.STRING
        declared = helper.make_tensor_value_info(name, element, shape)
        self._inputs.append(_DeclaredInput(GraphInput(name, kind, source, why), declared))
        return name


def _known_texts(card: Card, field: Field) -> Iterator[str]:
    """Every text that the card may treat differently from others, in this column or one that
    takes its value."""
    carriers = {field.name: field}
    for derived in card.derived:
        if derived.type == "text" and carriers.keys() & tree.names([expression_of(derived)]):
            carriers[derived.name] = derived
    yield ""
    for carrier in carriers.values():
        yield from (*carrier.missing, *carrier.seen, *(FLAGS if carrier.flag else ()))
    for segment in card.segments:
        for characteristic in segment.characteristics:
            if characteristic.name in carriers:
                yield from (category for group in characteristic.groups for category in group)
    expressions = [*map(expression_of, card.derived), *(c.expression for c in card.conditions)]
    for expression in expressions:
        if carriers.keys() & tree.names([expression]):
            for node in tree.nodes(expression):
                if node.op == "literal" and isinstance(node.value, str):
                    yield node.value
