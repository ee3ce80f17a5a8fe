"""What both graphs are written with, and the parts that they share."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from onnx import NodeProto, TensorProto, ValueInfoProto, checker, helper, numpy_helper

from tallycard.card import Card, Scale
from tallycard.scoring.plan import Lookup

# The newest versions that onnxruntime loads.
_IR_VERSION = 10
_OPSETS = {"": 21, "ai.onnx.ml": 5}


class GraphWriter:
    """Collects the nodes and constants of a graph, and gives each a unique name."""

    def __init__(self, input_names: Iterable[str]) -> None:
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []
        #: No input's name starts with this, so no inner value can have an input's name.
        self.prefix = "_" * (1 + max(len(name) - len(name.lstrip("_")) for name in input_names))

    def constant(self, values: ArrayLike, dtype: type) -> str:
        name = f"{self.prefix}c{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.array(values, dtype), name))
        return name

    def whole(self, values: int | Sequence[int]) -> str:
        return self.constant(values, np.int64)

    def node(self, op: str, *inputs: str, output: str = "", **attributes: Any) -> str:
        name = output or f"{self.prefix}v{len(self.nodes)}"
        self.nodes.append(helper.make_node(op, inputs, [name], **attributes))
        return name

    def pair(self, op: str, *inputs: str, **attributes: Any) -> tuple[str, str]:
        """A node with two outputs."""
        first = self.node(op, *inputs, **attributes)
        self.nodes[-1].output.append(f"{first}b")
        return first, f"{first}b"

    def look_up(self, table: ArrayLike, dtype: type, index: str, output: str = "") -> str:
        return self.node("Gather", self.constant(table, dtype), index, output=output)

    def as_columns(self, vectors: Sequence[str]) -> str:
        axis = self.constant([1], np.int64)
        return self.node("Concat", *(self.node("Unsqueeze", v, axis) for v in vectors), axis=1)

    def any_along(self, truths: str, axis: int) -> str:
        counts = self.node("Cast", truths, to=TensorProto.INT64)
        total = self.node("ReduceSum", counts, self.whole([axis]), keepdims=0)
        return self.node("Greater", total, self.whole(0))

    def needed_for(self, values: Iterable[str]) -> set[str]:
        """These values, and all that they are worked out from."""
        needed = set(values)
        for node in reversed(self.nodes):
            if not needed.isdisjoint(node.output):
                needed.update(node.input)
        return needed

    def drop_all_but(self, outputs: Iterable[str]) -> None:
        """Remove what these outputs do not need. No node may be added afterwards."""
        needed = self.needed_for(outputs)
        self.nodes = [node for node in self.nodes if not needed.isdisjoint(node.output)]
        self.constants = [constant for constant in self.constants if constant.name in needed]

    def serialize(
        self,
        inputs: Sequence[ValueInfoProto],
        outputs: Sequence[ValueInfoProto],
        metadata: Mapping[str, object],
    ) -> bytes:
        """The checked model. Each value of its metadata is written as JSON."""
        model = helper.make_model(
            helper.make_graph(self.nodes, "scorecard", inputs, outputs, self.constants),
            ir_version=_IR_VERSION,
            opset_imports=[helper.make_opsetid(*opset) for opset in _OPSETS.items()],
            producer_name="tallycard",
        )
        helper.set_model_props(model, {key: json.dumps(value) for key, value in metadata.items()})
        checker.check_model(model, full_check=True)
        content: bytes = model.SerializeToString(deterministic=True)
        return content


def describe(card: Card) -> dict[str, object]:
    """The metadata that a reader of the `points` output needs."""
    bases = {segment.name: segment.base_points for segment in card.segments}
    return {"characteristics": card.characteristic_names, "base_points": bases.get(None, bases)}


def number_bins(graph: GraphWriter, lookups: Sequence[Lookup], columns: Sequence[str]) -> str:
    """Count the edges that each value reaches, all characteristics at once. Every number reaches
    −inf and NaN reaches nothing, which sets missing values apart."""
    width = 1 + max(len(lookup.bin_edges.edges) for lookup in lookups)
    edges = np.full((len(lookups), width), np.nan)
    bins = np.zeros((len(lookups), width + 1), np.int64)
    for row, lookup in enumerate(lookups):
        cuts, cut_bins = lookup.bin_edges
        edges[row, : len(cuts) + 1] = [-np.inf, *cuts]
        bins[row, : len(cut_bins)] = [cut_bins[-1], *cut_bins[:-1]]
    last = graph.constant([2], np.int64)
    values = graph.as_columns(columns)
    reached = graph.node(
        "GreaterOrEqual", graph.node("Unsqueeze", values, last), graph.constant(edges, np.float64)
    )
    counts = graph.node(
        "ReduceSum", graph.node("Cast", reached, to=TensorProto.INT32), last, keepdims=0
    )
    rows = graph.constant(np.arange(len(lookups)) * (width + 1), np.int32)
    return graph.look_up(bins.ravel(), np.int64, graph.node("Add", counts, rows))


def write_pd(graph: GraphWriter, scale: Scale) -> None:
    """Add the output `pd`, from the output `score`."""
    # Written out, since onnxruntime's float64 Sigmoid is imprecise in the tail.
    above = graph.node("Sub", "score", graph.constant(scale.offset, np.float64))
    odds = graph.node("Exp", graph.node("Div", above, graph.constant(scale.factor, np.float64)))
    one = graph.constant(1, np.float64)
    if scale.pd_floor is None:
        graph.node("Div", one, graph.node("Add", one, odds), output="pd")
        return
    # Not Max, which may turn the NaN of an account with no score into the floor.
    pd = graph.node("Div", one, graph.node("Add", one, odds))
    floor = graph.constant(scale.pd_floor, np.float64)
    graph.node("Where", graph.node("Less", pd, floor), floor, pd, output="pd")
