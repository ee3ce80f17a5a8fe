"""The segments' conditions in the graph.

A flag is a number there: 0 for false, 1 for null and 2 for true. AND is then the least of its
arguments, and OR the greatest.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from onnx import TensorProto

from tallycard.card import Card, Expression, Field, Segment
from tallycard.derive.account import compiled, constant
from tallycard.derive.inputs import read_value
from tallycard.derive.tree import literal, nodes
from tallycard.parsing.text import FLAGS, fold
from tallycard.scoring.graph import graph_fields
from tallycard_builder.publish.onnx.graph_writer import GraphWriter

_COMPARISONS = {"equal": "Equal", "in": "Equal", "less": "Less", "less_or_equal": "LessOrEqual"}

Spellings = Mapping[str, Sequence[str]]


def other_spellings(field: Field, spellings: Spellings) -> list[str]:
    """The texts that the bare graph knows for a field, besides those that the card lists."""
    texts = [*spellings.get(field.name, ()), *field.missing, *map(fold, field.missing)]
    if field.flag:
        texts += [form for each in FLAGS for form in (each, each.upper(), each.title())]
    return texts


def meets(
    graph: GraphWriter, card: Card, segment: Segment, names: Mapping[str, str], spellings: Spellings
) -> str:
    """True or false for each account."""

    def flag(node: Expression) -> str:
        read = [card.columns[str(each.value)] for each in nodes(node) if each.op == "column"]
        if not read:
            return graph.constant(_truth(node, {}), np.int64)
        if node.op in ("and", "or"):
            return graph.node("Min" if node.op == "and" else "Max", *map(flag, node.args))
        if node.op == "not":
            return graph.node("Sub", graph.constant(2, np.int64), flag(node.args[0]))
        if read[0].type == "text":
            return _of_text(graph, card, node, read[0], names, spellings)
        return _of_numbers(graph, node, names)

    truth = flag(segment.when.expression if segment.when else literal(True))
    accounts = graph.node("Shape", names[graph_fields(card)[0].name])
    return graph.node("Equal", graph.node("Expand", truth, accounts), graph.constant(2, np.int64))


def _of_numbers(graph: GraphWriter, node: Expression, names: Mapping[str, str]) -> str:
    args = [
        names[str(each.value)]
        if each.op == "column"
        else graph.constant(constant(each) or 0.0, np.float64)
        for each in node.args
    ]
    nulls = [graph.node("IsNaN", each) for each in args[: 1 if node.op == "in" else 2]]
    tests = [graph.node(_COMPARISONS[node.op], args[0], other) for other in args[1:]] or nulls
    found = graph.node("Max", *(graph.node("Cast", t, to=TensorProto.INT64) for t in tests))
    truth = graph.node("Add", found, found)
    for null in nulls if node.op != "is_null" else ():
        truth = graph.node("Where", null, graph.constant(1, np.int64), truth)
    return truth


def _of_text(
    graph: GraphWriter,
    card: Card,
    node: Expression,
    field: Field,
    names: Mapping[str, str],
    spellings: Spellings,
) -> str:
    """Worked out here for each text that the graph knows, and for any other."""
    listed = [
        category
        for segment in card.segments
        for each in segment.characteristics
        if each.name == field.name
        for group in each.groups
        for category in group
    ]
    named = [str(each.value) for each in node.args if each.op == "literal"]
    known = sorted({"", *named, *listed, *other_spellings(field, spellings)})
    truths = [
        _truth(node, {field.name: read_value(text, field, None)})
        for text in (*known, max(known, key=len) + " (never seen)")
    ]
    return graph.node(
        "LabelEncoder",
        names[field.name],
        domain="ai.onnx.ml",
        keys_strings=known,
        values_int64s=truths[:-1],
        default_int64=truths[-1],
    )


def _truth(node: Expression, values: dict[str, float | str | None]) -> int:
    value = compiled(node, ())([values], 0)
    return 2 if value == 1 else 0 if value == 0 else 1
