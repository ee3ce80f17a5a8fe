"""Nodes and constants, each under a name of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from onnx import NodeProto, TensorProto, helper, numpy_helper


class GraphWriter:
    def __init__(self, taken: Sequence[str]) -> None:
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []
        # No input's name starts with this, so no inner value can have an input's name.
        self._prefix = "_" * (1 + max(len(name) - len(name.lstrip("_")) for name in taken))

    def constant(self, values: ArrayLike, dtype: type) -> str:
        name = f"{self._prefix}c{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.array(values, dtype), name))
        return name

    def node(self, op: str, *inputs: str, output: str = "", **attributes: Any) -> str:
        name = output or f"{self._prefix}v{len(self.nodes)}"
        self.nodes.append(helper.make_node(op, inputs, [name], **attributes))
        return name

    def look_up(self, table: ArrayLike, dtype: type, index: str, output: str = "") -> str:
        return self.node("Gather", self.constant(table, dtype), index, output=output)

    def as_columns(self, vectors: Sequence[str]) -> str:
        axis = self.constant([1], np.int64)
        return self.node("Concat", *(self.node("Unsqueeze", v, axis) for v in vectors), axis=1)
