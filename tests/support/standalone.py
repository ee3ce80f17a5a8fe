"""The standalone graph under plain onnxruntime, fed as a caller would feed it."""

import json

import numpy as np
import onnxruntime

from tallycard.scoring.answers import REASON_COLUMNS, REASON_TEXT_COLUMNS


class Session:
    def __init__(self, graph):
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.session = onnxruntime.InferenceSession(graph, options)
        metadata = self.session.get_modelmeta().custom_metadata_map
        self.metadata = {key: json.loads(value) for key, value in metadata.items()}
        self.inputs = [port.name for port in self.session.get_inputs()]

    def run(self, columns):
        """`columns` has a list for each input, by the name of its source, with None for missing."""
        feed = {}
        for port, given in zip(self.session.get_inputs(), self.metadata["inputs"], strict=True):
            cells = np.array(columns[given["source"]], object).reshape(-1, *port.shape[1:])
            if port.type == "tensor(string)":
                feed[port.name] = np.where(np.equal(cells, None), "", cells)
            else:
                feed[port.name] = cells.astype(np.float64)
        names = [port.name for port in self.session.get_outputs()]
        return dict(zip(names, self.session.run(names, feed), strict=True))

    def assert_agrees(self, columns, table):
        """`table` is what `score_table` gives, with points and reason texts."""
        found = self.run(columns)
        for name in ("status", "not_scored", "segment", "bucket", "decision"):
            assert found[name].tolist() == table[name].fill_null("").to_list(), name
        for name, listed in (("reasons", REASON_COLUMNS), ("reason_texts", REASON_TEXT_COLUMNS)):
            assert list(map(tuple, found[name])) == table.select(listed).fill_null("").rows()
        points = table.select(table[f"points_{name}"] for name in self.metadata["characteristics"])
        np.testing.assert_array_equal(found["points"], points.to_numpy())
        np.testing.assert_array_equal(found["score"], table["score"].to_numpy())
        np.testing.assert_allclose(found["pd"], table["pd"].to_numpy(), rtol=1e-12)
        return found
