"""Tensors of the Open Inference Protocol, as JSON and in Triton's binary extension."""

import math
from typing import Any

import msgspec
import numpy as np
import polars as pl

from tallycard.errors import quote
from tallycard.tables.columns import from_cells
from tallycard.tables.options import MAX_COLUMNS
from tallycard_service.http.problems import HTTPProblem

_NUMPY = {
    "BOOL": "?",
    **{f"INT{8 * size}": f"<i{size}" for size in (1, 2, 4, 8)},
    **{f"UINT{8 * size}": f"<u{size}" for size in (1, 2, 4, 8)},
    **{f"FP{8 * size}": f"<f{size}" for size in (2, 4, 8)},
}


class Tensor(msgspec.Struct, omit_defaults=True):
    """One field or column, of shape [accounts] or [accounts, 1]."""

    name: str
    shape: list[int]
    datatype: str
    data: list[Any] | None = None
    parameters: dict[str, Any] | None = None


class WantedOutput(msgspec.Struct):
    name: str
    parameters: dict[str, Any] | None = None


class InferRequest(msgspec.Struct):
    inputs: list[Tensor]
    id: str | None = None
    outputs: list[WantedOutput] | None = None
    parameters: dict[str, Any] | None = None


class InferResponse(msgspec.Struct, omit_defaults=True):
    model_name: str
    model_version: str
    outputs: list[Tensor]
    id: str | None = None


def to_frame(tensors: list[Tensor], binary: bytes, max_rows: int) -> pl.DataFrame:
    if len(tensors) > MAX_COLUMNS:
        raise HTTPProblem(413, f"The request has over {MAX_COLUMNS:,} inputs, the limit.")
    columns: list[pl.Series] = []
    names: set[str] = set()
    at = 0
    for tensor in tensors:
        if tensor.datatype != "BYTES" and tensor.datatype not in _NUMPY:
            raise _bad(tensor, f"{quote(tensor.datatype)} is not a datatype that a field can have.")
        if not tensor.shape or tensor.shape[1:] not in ([], [1]):
            raise _bad(tensor, "Its shape must be [accounts] or [accounts, 1].")
        if tensor.shape[0] > max_rows:
            detail = f"The request has over {max_rows:,} rows, the limit. Send it in parts."
            raise HTTPProblem(413, detail)
        size = (tensor.parameters or {}).get("binary_data_size")
        if size is None:
            column = _from_json(tensor)
        elif type(size) is not int or not 0 <= size <= len(binary) - at:
            raise _bad(tensor, "Its binary_data_size runs past the end of the body.")
        else:
            column, at = _from_binary(tensor, binary[at : at + size]), at + size
        if len(column) != tensor.shape[0]:
            raise _bad(tensor, f"Its shape is {tensor.shape}, and it has {len(column)} values.")
        if column.name in names:
            raise _bad(tensor, "It is given more than once.")
        if columns and len(column) != len(columns[0]):
            raise _bad(tensor, f"It has {len(column)} values, and the first has {len(columns[0])}.")
        columns.append(column)
        names.add(column.name)
    if at != len(binary):
        raise HTTPProblem(400, "The body has binary data that no input accounts for.")
    return pl.DataFrame(columns)


def from_column(column: pl.Series, binary: bool) -> tuple[Tensor, bytes]:
    """A null is NaN in a number, which JSON writes as null, and empty in text."""
    numeric = column.dtype.is_numeric() and column.name != "id"
    cells = column.cast(pl.Float64) if numeric else column.cast(pl.String).fill_null("")
    tensor = Tensor(column.name, [len(column)], "FP64" if numeric else "BYTES")
    if not binary:
        tensor.data = cells.to_list()
        return tensor, b""
    if numeric:
        content = cells.to_numpy().astype("<f8").tobytes()
    else:
        texts = cells.cast(pl.Binary).to_list()
        content = b"".join([len(text).to_bytes(4, "little") + text for text in texts])
    tensor.parameters = {"binary_data_size": len(content)}
    return tensor, content


def _from_json(tensor: Tensor) -> pl.Series:
    if tensor.data is None:
        raise _bad(tensor, "It has no data.")
    cells = [cell[0] if type(cell) is list and len(cell) == 1 else cell for cell in tensor.data]
    column = from_cells(tensor.name, cells)
    # A float32 that was widened on its way into JSON means what the binary tensor would.
    narrow = tensor.datatype in ("FP32", "FP16") and column.dtype == pl.Float64
    if not narrow:
        return column
    with np.errstate(over="ignore"):
        return _from_numbers(
            tensor, column.fill_null(math.nan).to_numpy().astype(_NUMPY[tensor.datatype])
        )


def _from_binary(tensor: Tensor, content: bytes) -> pl.Series:
    if tensor.datatype != "BYTES":
        dtype = np.dtype(_NUMPY[tensor.datatype])
        if len(content) % dtype.itemsize:
            raise _bad(
                tensor, f"Its binary data is not a whole number of {tensor.datatype} values."
            )
        if (count := len(content) // dtype.itemsize) != tensor.shape[0]:
            raise _bad(tensor, f"Its shape is {tensor.shape}, and it has {count} values.")
        values = (
            np.frombuffer(content, np.uint8) != 0
            if dtype == np.bool_
            else np.frombuffer(content, dtype)
        )
        return _from_numbers(tensor, values)
    texts, at = [], 0
    while at < len(content):
        start = at + 4
        at = start + int.from_bytes(content[at:start], "little")
        if at > len(content):
            raise _bad(tensor, "A text runs past the end of its binary data.")
        try:
            texts.append(content[start:at].decode())
        except UnicodeDecodeError:
            raise _bad(tensor, f"Its value {len(texts) + 1} is not UTF-8.") from None
    return pl.Series(tensor.name, texts, pl.String)


def _from_numbers(tensor: Tensor, values: Any) -> pl.Series:
    if values.dtype == np.float16:
        values = values.astype(str).astype(np.float64)
    return pl.Series(tensor.name, values.copy())


def _bad(tensor: Tensor, message: str) -> HTTPProblem:
    return HTTPProblem(400, f"Input {quote(tensor.name)}: {message}", [(tensor.name, message)])
