"""A card as a standard ONNX graph, in float64 throughout.

Each column that has bins, or that chooses the segment, is an input of shape [accounts]. The outputs
are `score`, `pd`, `segment`, and with one column a characteristic `points`, `bins` and `unseen`.
"""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from onnx import TensorProto, checker, helper

from tallycard.card import Card
from tallycard.scoring.counters import Counters
from tallycard.scoring.graph import graph_fields, input_names
from tallycard.scoring.plan import Lookup, Plan
from tallycard_builder.publish.onnx import conditions
from tallycard_builder.publish.onnx.graph_writer import GraphWriter

# The newest versions that onnxruntime loads.
_IR_VERSION = 10
_OPSETS = {"": 21, "ai.onnx.ml": 5}


class _Table(NamedTuple):
    """The values that one points table gives. All but the total have a column a characteristic."""

    total: str
    units: str
    bins: str
    unseen: str


def compile_graph(card: Card, spellings: Mapping[str, Sequence[str]] | None = None) -> bytes:
    """`spellings` are further ways in which each text field's categories were written."""
    counters, names, fields = Counters(card), input_names(card), graph_fields(card)
    graph = GraphWriter(list(names.values()))
    tables = [
        _table(graph, Plan(card, segment, counters), names, spellings or {})
        for segment in card.segments
    ]
    chosen = tables[0]
    if card.is_segmented:
        met = [
            conditions.meets(graph, card, each, names, spellings or {}) for each in card.segments
        ]
        chosen = _first_met(graph, card, tables, met)
    _write_outputs(graph, card, chosen)

    wide: list[str | int] = ["accounts", len(card.characteristic_names)]
    types = {"number": TensorProto.DOUBLE, "text": TensorProto.STRING}
    tensor = helper.make_tensor_value_info
    model = helper.make_model(
        helper.make_graph(
            graph.nodes,
            "scorecard",
            [tensor(names[field.name], types[field.type], ["accounts"]) for field in fields],
            [
                tensor("score", TensorProto.DOUBLE, ["accounts"]),
                tensor("points", TensorProto.DOUBLE, wide),
                *([tensor("pd", TensorProto.DOUBLE, ["accounts"])] if card.scale else []),
                tensor("bins", TensorProto.INT64, wide),
                tensor("unseen", TensorProto.BOOL, wide),
                *([tensor("segment", TensorProto.INT64, ["accounts"])] * card.is_segmented),
            ],
            graph.constants,
        ),
        ir_version=_IR_VERSION,
        opset_imports=[helper.make_opsetid(*opset) for opset in _OPSETS.items()],
        producer_name="tallycard",
    )
    bases = {each.name: each.base_points for each in card.segments}
    described = {
        "characteristics": card.characteristic_names,
        "base_points": bases.get(None, bases),
    }
    helper.set_model_props(model, {key: json.dumps(value) for key, value in described.items()})
    checker.check_model(model, full_check=True)
    content: bytes = model.SerializeToString(deterministic=True)
    return content


def _number_bins(graph: GraphWriter, lookups: Sequence[Lookup], names: Mapping[str, str]) -> str:
    """Count the edges that each value reaches, all characteristics at once. Every number reaches
    −inf and NaN reaches nothing, which sets missing values apart."""
    width = 1 + max(len(each.bin_edges.edges) for each in lookups)
    edges = np.full((len(lookups), width), np.nan)
    bins = np.zeros((len(lookups), width + 1), np.int64)
    for row, each in enumerate(lookups):
        own_edges, own_bins = each.bin_edges
        edges[row, : len(own_edges) + 1] = [-np.inf, *own_edges]
        bins[row, : len(own_bins)] = [own_bins[-1], *own_bins[:-1]]
    last = graph.constant([2], np.int64)
    values = graph.as_columns([names[each.field.name] for each in lookups])
    reached = graph.node(
        "GreaterOrEqual", graph.node("Unsqueeze", values, last), graph.constant(edges, np.float64)
    )
    counts = graph.node(
        "ReduceSum", graph.node("Cast", reached, to=TensorProto.INT32), last, keepdims=0
    )
    rows = graph.constant(np.arange(len(lookups)) * (width + 1), np.int32)
    return graph.look_up(bins.ravel(), np.int64, graph.node("Add", counts, rows))


def _text_bins(
    graph: GraphWriter,
    lookup: Lookup,
    names: Mapping[str, str],
    spellings: Mapping[str, Sequence[str]],
) -> str:
    field, other = lookup.field, lookup.bins[-1]
    texts = [category for group in lookup.characteristic.groups for category in group]
    texts += conditions.other_spellings(field, spellings)
    known = {text: lookup.category_bin(text) for text in sorted(texts)} | lookup.categories
    known = {text: bin for text, bin in known.items() if bin != other}
    return graph.node(
        "LabelEncoder",
        names[field.name],
        domain="ai.onnx.ml",
        keys_strings=list(known),
        values_int64s=list(known.values()),
        default_int64=other,
    )


def _table(
    graph: GraphWriter, plan: Plan, names: Mapping[str, str], spellings: Mapping[str, Sequence[str]]
) -> _Table:
    numbers = [each for each in plan.lookups if each.is_number]
    texts = [each for each in plan.lookups if not each.is_number]
    parts = [_number_bins(graph, numbers, names)] if numbers else []
    if texts:
        parts.append(graph.as_columns([_text_bins(graph, e, names, spellings) for e in texts]))
    order = np.argsort([each.first for each in (*numbers, *texts)])
    joined = graph.node("Concat", *parts, axis=1)
    bins = graph.node("Gather", joined, graph.constant(order, np.int64), axis=1)
    unseen = np.array([bin in plan.unseen for bin in range(len(plan.units))])
    # Whole numbers add up exactly in float64. A refused value makes the score NaN.
    by_bin = np.where(unseen & (plan.card.unseen == "refuse"), np.nan, plan.units)
    units = graph.look_up(by_bin, np.float64, bins)
    total = graph.node("ReduceSum", units, graph.constant([1], np.int64), keepdims=0)
    firsts = graph.constant([each.first for each in plan.lookups], np.int64)
    return _Table(
        total=graph.node("Add", total, graph.constant(plan.base_units, np.float64)),
        units=units,
        bins=graph.node("Sub", bins, firsts),
        unseen=graph.look_up(unseen, np.int64, bins),
    )


def _first_met(
    graph: GraphWriter, card: Card, tables: Sequence[_Table], met: Sequence[str]
) -> _Table:
    """Each account's own table, spread over the characteristics of all the segments."""
    nothing = [(np.nan, np.float64), (np.nan, np.float64), (-1, np.int64), (0, np.int64)]
    fills = [graph.constant(*each) for each in nothing]
    chosen, segment = list(fills), graph.constant(-1, np.int64)
    for index in reversed(range(len(tables))):
        own = [each.name for each in card.segments[index].characteristics]
        places = [own.index(name) if name in own else 0 for name in card.characteristic_names]
        has = graph.constant([name in own for name in card.characteristic_names], np.bool_)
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
    return _Table(*chosen)


def _write_outputs(graph: GraphWriter, card: Card, table: _Table) -> None:
    per_point = graph.constant(10**card.decimals, np.float64)
    graph.node("Div", table.total, per_point, output="score")
    graph.node("Div", table.units, per_point, output="points")
    graph.node("Identity", table.bins, output="bins")
    graph.node("Cast", table.unseen, to=TensorProto.BOOL, output="unseen")
    if card.scale:
        # Written out, since onnxruntime's float64 Sigmoid is imprecise in the tail.
        above = graph.node("Sub", "score", graph.constant(card.scale.offset, np.float64))
        odds = graph.node(
            "Exp", graph.node("Div", above, graph.constant(card.scale.factor, np.float64))
        )
        one = graph.constant(1, np.float64)
        graph.node("Div", one, graph.node("Add", one, odds), output="pd")
