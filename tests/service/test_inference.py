"""The Open Inference Protocol, through Triton's own client."""

import numpy as np
import polars as pl
import pytest
from litestar.testing import TestClient
from tritonclient import http as triton
from tritonclient.utils import InferenceServerException

import tallycard
from tallycard_service import create_app
from tests.support.data import accounts

FRAME = accounts(50).with_columns(id="account")


@pytest.fixture
def client(server):
    with triton.InferenceServerClient(f"127.0.0.1:{server.port}") as client:
        yield client


def inputs(client, binary, shape=(-1,)):
    made = []
    for tensor in [
        *client.get_model_metadata("loans")["inputs"],
        {"name": "id", "datatype": "BYTES"},
    ]:
        column = FRAME[tensor["name"]]
        values = (
            column.to_numpy()
            .astype(object if column.dtype == pl.String else np.float64)
            .reshape(shape)
        )
        made.append(triton.InferInput(tensor["name"], list(values.shape), tensor["datatype"]))
        if not binary and values.dtype != object:
            made[-1]._data = column.to_list()  # The client cannot write NaN as JSON.
        else:
            made[-1].set_data_from_numpy(values, binary_data=binary)
    return made


def test_health_and_metadata(client):
    assert client.is_server_live()
    assert client.is_server_ready()
    assert client.is_model_ready("loans", "1")
    assert not client.is_model_ready("other")
    assert "binary_tensor_data" in client.get_server_metadata()["extensions"]


@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
@pytest.mark.parametrize("binary", [True, False])
def test_every_output_equals_the_bulk_column(client, loans, binary, shape):
    wanted = tallycard.load(loans).score_table(FRAME, points=True)
    assert [
        each["name"] for each in client.get_model_metadata("loans")["outputs"]
    ] == wanted.columns
    outputs = (
        None if binary else [triton.InferRequestedOutput(name, False) for name in wanted.columns]
    )
    result = client.infer("loans", inputs(client, binary, shape), outputs=outputs, request_id="r")
    assert result.get_response()["id"] == "r"
    for column in wanted:
        got = [v.decode() if isinstance(v, bytes) else v for v in result.as_numpy(column.name)]
        assert got == (column.fill_null("") if column.dtype == pl.String else column).to_list()


def test_a_refusal_reaches_the_client_as_its_message(client):
    with pytest.raises(InferenceServerException, match="lacks"):
        client.infer("loans", inputs(client, True)[1:])
    with pytest.raises(InferenceServerException, match="no output"):
        client.infer("loans", inputs(client, True), outputs=[triton.InferRequestedOutput("x")])


@pytest.mark.parametrize(
    "tensor",
    [
        {"shape": [2], "datatype": "FP64", "data": [1]},
        {"shape": [1, 2], "datatype": "FP64", "data": [1, 2]},
        {"shape": [1], "datatype": "FP65", "data": [1]},
        {"shape": [1], "datatype": "FP64", "parameters": {"binary_data_size": 8}},
    ],
)
def test_a_tensor_that_does_not_add_up_is_refused(server, tensor):
    answer = server.post("/v2/models/loans/infer", json={"inputs": [{"name": "income", **tensor}]})
    assert answer.status_code == 400
    assert '"income"' in answer.json()["error"]


def test_a_stopping_service_is_not_ready_and_an_unknown_model_is_still_not_found(loans):
    app = create_app({"dir": loans})
    paths = ("/v2/health/ready", "/v2/models/loans/ready", "/v2/models/lons/ready")
    with TestClient(app) as client:
        assert [client.get(path).status_code for path in paths] == [200, 200, 404]
        app.state.service._stopping = True
        assert [client.get(path).status_code for path in paths] == [400, 400, 404]
