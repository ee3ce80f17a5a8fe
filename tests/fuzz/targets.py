"""What must hold of our parsers for any bytes. A target raises only if it finds a fault."""

import csv
import io
import json
import math
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import msgspec
import polars as pl

import tallycard
from tallycard.card import Field
from tallycard.derive.months import read_month, read_months
from tallycard.errors import AccountError, BadValueError, DataError
from tallycard.parsing.values import as_number
from tallycard.tables import shape
from tallycard.tables.columns import to_numbers
from tallycard.tables.options import Expected, ReadOptions
from tallycard.tables.source import open_table
from tallycard.tables.table import Wanted
from tallycard_service.http.problems import HTTPProblem
from tallycard_service.routes import score
from tallycard_service.routes.models import example, example_rows
from tallycard_service.runtime import infer_job

ARTIFACTS = Path(__file__).parents[2] / "artifacts"


@cache
def model():
    """The behavioural demo, whose requests have every part."""
    return tallycard.load(ARTIFACTS / "limit-increase")


def requests(data):
    """An answer or a refusal that can be sent, and the same from both decoders."""
    context, target = SimpleNamespace(header=lambda _: ""), SimpleNamespace(model=model())
    fast = score._decode_fast(data)
    try:
        request = score.decode_validated(data, context, target)
    except (HTTPProblem, AccountError) as error:
        message = msgspec.json.encode(str(error))
        assert fast is None or b"too many digits" in message
        return
    assert fast in (None, request)
    try:
        msgspec.json.encode(score._score(model(), request, None))
    except AccountError as error:
        msgspec.json.encode(error.problems)


def tensors(data):
    """A zero byte parts the JSON from the binary data."""
    head, _, binary = data.partition(b"\0")
    try:
        done = infer_job.infer(head + binary, str(len(head)), model(), 1000)
    except HTTPProblem as problem:
        problem.body("", "/v2")
        return
    list(done.lines(model(), ""))


def numbers(data):
    """A text is the same number in a request as in a column, or is refused in both."""
    text = data.decode(errors="ignore")
    field = Field(name="x", type="number", percent=True)
    for decimal in (None, ","):
        [in_column], errors = to_numbers(pl.Series([text]), field, decimal)
        try:
            alone = as_number(text, field, decimal)
        except BadValueError:
            assert errors is not None
        else:
            assert errors is None
            assert alone == in_column or (math.isnan(alone) and math.isnan(in_column))


def dates(data):
    """A text is the same month in a request as in a column, or is refused in both."""
    text = data.decode(errors="ignore")
    column = read_months(pl.Series([text]), "day-first")
    try:
        alone = read_month(text, "day-first")
    except BadValueError:
        assert column.errors is not None
    else:
        assert (column.errors, column.numbers[0], column.calendar[0]) == (None, *alone)


def csv_shape(data):
    """Rows that pass as regular are those that the csv module reads, and any file opens or is
    refused."""
    if data and (found := shape.regular(data, ",", 3, find_padding=True)):
        text = io.StringIO(data[: found.length].decode("latin-1"), newline="")
        assert list(map(len, csv.reader(text, strict=True))) == [3] * found.rows
    with tempfile.TemporaryDirectory() as folder, suppress(DataError):
        (path := Path(folder, "upload")).write_bytes(data)
        with open_table(path, ReadOptions(), Expected(("a", "b")), kind="csv") as table:
            list(table.batches(Wanted(table.columns, table.columns[:1], scoring=True)))


def seeds():
    """Valid inputs for each target, from which the fuzzer starts."""
    rows = example_rows(model().card)
    inputs = [
        {"name": name, "shape": [len(rows)], "datatype": "BYTES", "data": [r[name] for r in rows]}
        for name in rows[0]
    ]

    def with_binary(datatype, content):
        size = {"binary_data_size": len(content)}
        last = inputs[-1] | {"datatype": datatype, "data": None, "parameters": size}
        return json.dumps({"inputs": [*inputs[:-1], last]}).encode() + b"\0" + content

    months = ["2009-08", "200908", "31/08/2009 10:30", "Aug 31, 2009", "31AUG09:00:00:00", "40056"]
    return {
        requests: [
            json.dumps(example(model().card) | {"as_of": "2024-06"}).encode(),
            b'{"features":{"a":[1e5,{"b":null}],"\\u00e9":NaN},"id":7}',
        ],
        tensors: [
            json.dumps({"inputs": inputs, "outputs": [{"name": "id"}], "parameters": {}}).encode(),
            with_binary("FP16", b"\1<" * len(rows)),
            with_binary("BYTES", b"\1\0\0\0a" * len(rows)),
        ],
        numbers: [t.encode() for t in ("1.234,5", "$1,200", "83.70%", "(1 200)", "-1e-5", "inf")],
        dates: [text.encode() for text in months],
        csv_shape: [b'a,b,c\r\n1,"x ""y""\nz",007\r\n,,\r\n', b"sep=;\na;b\n1,5;'=2\n"],
    }
