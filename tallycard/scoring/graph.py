"""`model.onnx` under onnxruntime, and the names of its inputs."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tallycard.arrays import Floats, Ints
from tallycard.card import Card, Field
from tallycard.derive import tree
from tallycard.errors import ArtifactError
from tallycard.scoring.plan import Plan

OUTPUTS = ("score", "points", "bins", "unseen", "pd")
#: The graph holds a value for each row, characteristic and edge at once, so rows come in runs.
_RUN_ROWS = 2048


def routing_fields(card: Card) -> list[Field]:
    read = tree.names(segment.when.expression for segment in card.segments if segment.when)
    return [field for field in graph_fields(card) if field.name in read]


def graph_fields(card: Card) -> tuple[Field, ...]:
    """The graph's inputs: the columns that have bins or that choose the segment."""
    read = tree.names(segment.when.expression for segment in card.segments if segment.when)
    used = {*card.characteristic_names, *read}
    return tuple(
        Field(**{key: getattr(column, key) for key in Field.__struct_fields__})
        for name, column in card.columns.items()
        if name in used
    )


def input_names(card: Card) -> dict[str, str]:
    """Each field's input. It has the field's name, unless an output has that."""
    outputs = (*OUTPUTS, "segment") if card.is_segmented else OUTPUTS
    fields = graph_fields(card)
    taken = {*outputs, *(field.name for field in fields)}
    names = {}
    for field in fields:
        name = field.name
        while field.name in outputs and name in taken:
            name = f"input_{name}"
        names[field.name] = name
    return names


def open_session(content: bytes, place: str) -> Any:
    """An onnxruntime session on one thread. Raises `ArtifactError` if the graph does not load."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.log_severity_level = 4
    try:
        return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # Its errors share no narrower base.
        raise ArtifactError(f"{place} cannot be loaded: {error}") from None


class GraphOutput(NamedTuple):
    """One row an account. Points and scores are in the card's units."""

    bins: Ints
    points: Ints
    scores: Ints


class Graph:
    """A version's ONNX graph, loaded in onnxruntime and checked against its card's fields."""

    def __init__(self, card: Card, content: bytes, place: str) -> None:
        self._session = open_session(content, place)
        self._card, self._place = card, place
        self.routing = routing_fields(card)
        names = input_names(card)
        self._inputs = [(names[field.name], field) for field in graph_fields(card)]
        types = {"number": "tensor(double)", "text": "tensor(string)"}
        wanted = {name: types[field.type] for name, field in self._inputs}
        self._outputs = ["bins", "points", "score", *(["segment"] if card.is_segmented else [])]
        outputs = {port.name for port in self._session.get_outputs()}
        inputs = {port.name: port.type for port in self._session.get_inputs()}
        if inputs != wanted or not outputs.issuperset(self._outputs):
            raise ArtifactError(f"{place} does not have the inputs and outputs of its card.")
        self._positions = {name: at for at, name in enumerate(card.characteristic_names)}
        self._per_point: int = 10**card.decimals

    def run(self, plan: Plan, columns: Mapping[str, NDArray[Any]]) -> GraphOutput:
        """Accounts of one segment, by its characteristics and the `routing` fields.

        Text is a category's key, as `category_key` gives.
        """
        rows = len(columns[plan.names[0]])
        inputs = {
            name: columns[field.name] if field.name in columns else _missing(field, rows)
            for name, field in self._inputs
        }
        runs = []
        for start in range(0, rows, _RUN_ROWS):
            feed = {name: array[start : start + _RUN_ROWS] for name, array in inputs.items()}
            runs.append(self._session.run(self._outputs, feed))
        bins, points, scores, *routed = (
            runs[0] if len(runs) == 1 else map(np.concatenate, zip(*runs, strict=True))
        )
        if routed:
            index = [segment.name for segment in self._card.segments].index(plan.segment.name)
            if (routed[0] != index).any():
                raise ArtifactError(f"{self._place} chooses another segment than its card does.")
            positions = [self._positions[name] for name in plan.names]
            bins, points = bins[:, positions], points[:, positions]
        firsts = [lookup.first for lookup in plan.lookups]
        return GraphOutput(bins + firsts, self._units(points), self._units(scores))

    def _units(self, points: Floats) -> Ints:
        """The graph gives NaN for a value that the card refuses, whose row is in error anyway."""
        known: Floats = np.where(points == points, points, 0)
        return np.rint(known * self._per_point).astype(np.int64)


def _missing(field: Field, rows: int) -> NDArray[Any]:
    return np.full(rows, np.nan) if field.type == "number" else np.full(rows, "", object)
