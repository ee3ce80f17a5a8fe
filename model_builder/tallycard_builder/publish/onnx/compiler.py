"""A card as a standard ONNX graph, in float64 throughout.

Each column that has bins, or that chooses the segment, is an input of shape [accounts]. The outputs
are `score`, `pd`, `segment`, and with one column a characteristic `points`, `bins` and `unseen`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from onnx import TensorProto, helper

from tallycard.card import Card, Expression, Field, Segment
from tallycard.derive.account import compiled, constant
from tallycard.derive.inputs import read_value
from tallycard.derive.tree import literal, nodes
from tallycard.parsing.text import FLAGS, fold
from tallycard.scoring.counters import Counters
from tallycard.scoring.graph import graph_fields, input_names
from tallycard.scoring.plan import Lookup, Plan
from tallycard_builder.publish.onnx.writer import GraphWriter, describe, number_bins, write_pd

_COMPARISONS = {"equal": "Equal", "in": "Equal", "less": "Less", "less_or_equal": "LessOrEqual"}

Spellings = Mapping[str, Sequence[str]]


class _ModelWriter(GraphWriter):
    """A writer that also knows the inputs of `model.onnx`, and the spellings of its categories."""

    def __init__(self, card: Card, spellings: Spellings) -> None:
        self.spellings = spellings
        #: The name of each field's input.
        self.inputs = input_names(card)
        super().__init__(self.inputs.values())


class _TableValues(NamedTuple):
    """The values that one points table gives. All but the total have a column a characteristic."""

    total: str
    units: str
    bins: str
    unseen: str


def compile_graph(card: Card, spellings: Spellings | None = None) -> bytes:
    """Serialize the card as an ONNX model. `spellings` has other spellings of categories."""
    counters, fields = Counters(card), graph_fields(card)
    graph = _ModelWriter(card, spellings or {})
    tables = [_table(graph, Plan(card, segment, counters)) for segment in card.segments]
    chosen = tables[0]
    if card.is_segmented:
        met = [_in_segment(graph, card, segment) for segment in card.segments]
        chosen = _first_met(graph, card, tables, met)
    _write_outputs(graph, card, chosen)

    wide: list[str | int] = ["accounts", len(card.characteristic_names)]
    types = {"number": TensorProto.DOUBLE, "text": TensorProto.STRING}
    tensor = helper.make_tensor_value_info
    inputs = [tensor(graph.inputs[f.name], types[f.type], ["accounts"]) for f in fields]
    outputs = [
        tensor("score", TensorProto.DOUBLE, ["accounts"]),
        tensor("points", TensorProto.DOUBLE, wide),
        *([tensor("pd", TensorProto.DOUBLE, ["accounts"])] if card.scale else []),
        tensor("bins", TensorProto.INT64, wide),
        tensor("unseen", TensorProto.BOOL, wide),
        *([tensor("segment", TensorProto.INT64, ["accounts"])] if card.is_segmented else []),
    ]
    return graph.serialize(inputs, outputs, describe(card))


def _text_bins(graph: _ModelWriter, lookup: Lookup) -> str:
    field, other = lookup.field, lookup.bins[-1]
    texts = [category for group in lookup.characteristic.groups for category in group]
    texts += _other_spellings(field, graph.spellings)
    known = {text: lookup.category_bin(text) for text in sorted(texts)} | lookup.categories
    known = {text: bin for text, bin in known.items() if bin != other}
    return graph.node(
        "LabelEncoder",
        graph.inputs[field.name],
        domain="ai.onnx.ml",
        keys_strings=list(known),
        values_int64s=list(known.values()),
        default_int64=other,
    )


def _table(graph: _ModelWriter, plan: Plan) -> _TableValues:
    numbers = [lookup for lookup in plan.lookups if lookup.is_number]
    texts = [lookup for lookup in plan.lookups if not lookup.is_number]
    columns = [graph.inputs[lookup.field.name] for lookup in numbers]
    parts = [number_bins(graph, numbers, columns)] if numbers else []
    if texts:
        parts.append(graph.as_columns([_text_bins(graph, e) for e in texts]))
    order = np.argsort([lookup.first for lookup in (*numbers, *texts)])
    joined = graph.node("Concat", *parts, axis=1)
    bins = graph.node("Gather", joined, graph.constant(order, np.int64), axis=1)
    unseen = np.array([bin in plan.unseen for bin in range(len(plan.units))])
    # Whole numbers add up exactly in float64. A refused value makes the score NaN.
    by_bin = np.where(unseen & (plan.card.unseen == "refuse"), np.nan, plan.units)
    units = graph.look_up(by_bin, np.float64, bins)
    total = graph.node("ReduceSum", units, graph.constant([1], np.int64), keepdims=0)
    firsts = graph.constant([lookup.first for lookup in plan.lookups], np.int64)
    return _TableValues(
        total=graph.node("Add", total, graph.constant(plan.base_units, np.float64)),
        units=units,
        bins=graph.node("Sub", bins, firsts),
        unseen=graph.look_up(unseen, np.int64, bins),
    )


def _first_met(
    graph: _ModelWriter, card: Card, tables: Sequence[_TableValues], met: Sequence[str]
) -> _TableValues:
    """Each account's own table, spread over the characteristics of all the segments."""
    nothing = [(np.nan, np.float64), (np.nan, np.float64), (-1, np.int64), (0, np.int64)]
    fills = [graph.constant(*fill) for fill in nothing]
    chosen, segment = list(fills), graph.constant(-1, np.int64)
    for index in reversed(range(len(tables))):
        used = [characteristic.name for characteristic in card.segments[index].characteristics]
        places = [used.index(name) if name in used else 0 for name in card.characteristic_names]
        has = graph.constant([name in used for name in card.characteristic_names], np.bool_)
        column = graph.node("Unsqueeze", met[index], graph.constant([1], np.int64))
        cells = graph.node("And", column, has)
        chosen[0] = graph.node("Where", met[index], tables[index].total, chosen[0])
        for at in range(1, len(chosen)):
            spread = graph.node(
                "Gather", tables[index][at], graph.constant(places, np.int64), axis=1
            )
            others = graph.node("Where", column, fills[at], chosen[at])
            chosen[at] = graph.node("Where", cells, spread, others)
        segment = graph.node("Where", met[index], graph.constant(index, np.int64), segment)
    graph.node("Identity", segment, output="segment")
    return _TableValues(*chosen)


def _write_outputs(graph: _ModelWriter, card: Card, table: _TableValues) -> None:
    per_point = graph.constant(10**card.decimals, np.float64)
    graph.node("Div", table.total, per_point, output="score")
    graph.node("Div", table.units, per_point, output="points")
    graph.node("Identity", table.bins, output="bins")
    graph.node("Cast", table.unseen, to=TensorProto.BOOL, output="unseen")
    if card.scale:
        write_pd(graph, card.scale)


def _other_spellings(field: Field, spellings: Spellings) -> list[str]:
    """The texts that the bare graph knows for a field, besides those that the card lists."""
    texts = [*spellings.get(field.name, ()), *field.missing, *map(fold, field.missing)]
    if field.flag:
        texts += [form for flag in FLAGS for form in (flag, flag.upper(), flag.title())]
    return texts


def _in_segment(graph: _ModelWriter, card: Card, segment: Segment) -> str:
    """Whether each account meets the segment's condition.

    Inside the graph a flag is 0 for false, 1 for null and 2 for true. AND is then the least of
    its arguments, and OR the greatest.
    """

    def flag(node: Expression) -> str:
        read = [card.columns[str(child.value)] for child in nodes(node) if child.op == "column"]
        if not read:
            return graph.constant(_truth(node, {}), np.int64)
        if node.op in ("and", "or"):
            return graph.node("Min" if node.op == "and" else "Max", *map(flag, node.args))
        if node.op == "not":
            return graph.node("Sub", graph.constant(2, np.int64), flag(node.args[0]))
        if read[0].type == "text":
            return _of_text(graph, card, node, read[0])
        return _of_numbers(graph, node)

    truth = flag(segment.when.expression if segment.when else literal(True))
    accounts = graph.node("Shape", graph.inputs[graph_fields(card)[0].name])
    return graph.node("Equal", graph.node("Expand", truth, accounts), graph.constant(2, np.int64))


def _of_numbers(graph: _ModelWriter, node: Expression) -> str:
    args = [
        graph.inputs[str(arg.value)]
        if arg.op == "column"
        else graph.constant(constant(arg) or 0.0, np.float64)
        for arg in node.args
    ]
    nulls = [graph.node("IsNaN", arg) for arg in args[: 1 if node.op == "in" else 2]]
    tests = [graph.node(_COMPARISONS[node.op], args[0], other) for other in args[1:]] or nulls
    found = graph.node("Max", *(graph.node("Cast", t, to=TensorProto.INT64) for t in tests))
    truth = graph.node("Add", found, found)
    if node.op != "is_null":
        for null in nulls:
            truth = graph.node("Where", null, graph.constant(1, np.int64), truth)
    return truth


def _of_text(graph: _ModelWriter, card: Card, node: Expression, field: Field) -> str:
    """Evaluate a test of text now, for each known text and any other, as a lookup table."""
    categories = [
        category
        for segment in card.segments
        for characteristic in segment.characteristics
        if characteristic.name == field.name
        for group in characteristic.groups
        for category in group
    ]
    named = [str(arg.value) for arg in node.args if arg.op == "literal"]
    known = sorted({"", *named, *categories, *_other_spellings(field, graph.spellings)})
    truths = [
        _truth(node, {field.name: read_value(text, field, None)})
        for text in (*known, max(known, key=len) + " (never seen)")
    ]
    return graph.node(
        "LabelEncoder",
        graph.inputs[field.name],
        domain="ai.onnx.ml",
        keys_strings=known,
        values_int64s=truths[:-1],
        default_int64=truths[-1],
    )


def _truth(node: Expression, values: dict[str, float | str | None]) -> int:
    value = compiled(node, ())([values], 0)
    return 2 if value == 1 else 0 if value == 0 else 1
