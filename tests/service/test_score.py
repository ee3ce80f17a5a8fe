import json
import shlex
import subprocess
import sys

import pytest
from litestar.testing import TestClient

import tallycard
from tallycard.stability import psi
from tallycard_service import Settings, create_app
from tests.support.data import ACCOUNT, accounts
from tests.support.server import serving

SCORE = "/v1/models/loans/score"
JSON = {"Content-Type": "application/json"}


def test_the_answer_has_the_contracts_fields_and_equals_the_python_api(server, loans):
    answer = server.post(SCORE, json={"id": "007", "features": ACCOUNT | {"unused": [1]}})
    assert answer.json() == tallycard.load(loans).score(ACCOUNT, id="007").to_dict()
    assert answer.json().keys() >= {
        *("id", "model", "version", "status", "segment", "score", "pd", "bucket", "action"),
        *("decision", "base_points", "points", "reasons", "warnings"),
    }
    assert answer.json()["reasons"][0].keys() == {"code", "characteristic", "text", "points_lost"}
    pinned = server.post(
        "/v1/models/loans/versions/1/score", json={"id": "007", "features": ACCOUNT}
    )
    assert pinned.json() == answer.json()


def test_the_example_and_the_printed_curl_line_score(server):
    assert server.get("/v1/models").json()["models"][0]["name"] == "loans"
    example = server.get("/v1/models/loans").json()["example"]
    assert server.post(SCORE, json=example).json()["warnings"] == []
    words = shlex.split(server.greeting().partition("\ncurl")[2])
    assert (words[0], json.loads(words[-1])) == (server.url + SCORE, example)


@pytest.mark.parametrize(
    ("body", "status", "fields"),
    [
        (
            {"features": {"utilization": "abc", "income": "1,234", "housing": {}}},
            422,
            list(ACCOUNT),
        ),
        ({"id": [], "features": ACCOUNT | {"arrears": True}}, 422, ["arrears", "id"]),
        ({"features": ACCOUNT | {"arrears": 10**400}}, 422, ["arrears"]),
        (ACCOUNT, 422, ["features"]),
        ([], 422, ["features"]),
        ('{"features": {"income": 1, "income": 2}}', 422, ["income"]),
        ("", 400, []),
        ('{"features": ', 400, []),
        (b'{"features": {"a": "\xff"}}', 400, []),
        ('{"features": {"a": "\\ud800"}}', 400, []),
        ('{"features": {"a": ' + "[" * 70 + "]" * 70 + "}}", 400, []),
        ("[" * 100_000, 400, []),
        ({"features": ACCOUNT | {"unused": [10**4000] * 3}}, 400, []),
    ],
    ids=range(13),
)
def test_a_bad_request_gets_problem_details(server, body, status, fields):
    content = body if isinstance(body, str | bytes) else json.dumps(body)
    answer = server.post(SCORE, content=content, headers=JSON | {"X-Request-Id": "r-1"})
    problem = answer.json()
    assert (answer.status_code, problem["status"]) == (status, status)
    assert answer.headers["content-type"] == "application/problem+json"
    assert answer.headers["x-request-id"] == problem["request_id"] == "r-1"
    assert sorted(error["field"] for error in problem["errors"]) == sorted(fields)


def test_other_refusals_are_problem_details_too(server):
    for answer, status in [
        (server.score(ACCOUNT, "lons"), 404),
        (server.score(ACCOUNT, "loans/versions/9"), 404),
        (server.get("/nowhere"), 404),
        (server.get(SCORE), 405),
        (server.post(SCORE, data={"a": 1}), 415),
    ]:
        assert (answer.status_code, answer.json()["status"]) == (status, status)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_bodies_as_python_and_windows_write_them(server, encoding):
    body = json.dumps({"features": ACCOUNT | {"income": float("nan")}}).encode(encoding)
    assert server.post(SCORE, content=body, headers=JSON).json() == server.score(ACCOUNT).json()


def test_metrics_start_at_zero_and_psi_follows_the_accounts(loans):
    model, frame = tallycard.load(loans), accounts(900, seed=9).filter(housing="rents")
    with serving(loans, "--psi-min-accounts", 300) as server:
        bins = server.samples("tallycard_bin_accounts_total", source="online")
        assert {s.value for s in bins} == {0}
        assert bins[0].labels.keys() == {
            "model",
            "version",
            "source",
            "segment",
            "characteristic",
            "bin",
        }
        assert server.get("/v1/models/loans/stability").json()["score"]["status"] == "too few"
        server.bulk(frame.write_csv())
        server.score(ACCOUNT | {"housing": "a secret"})
        server.score({})
        assert server.total("tallycard_accounts_total", source="bulk") == frame.height
        assert server.total("tallycard_accounts_total", source="online", status="error") == 1
        assert server.total("tallycard_bin_accounts_total", bin="unseen") == 1
        assert server.total(
            "tallycard_bin_expected_ratio", characteristic="_score"
        ) == pytest.approx(1)
        assert server.total("tallycard_requests_total", route="/v1/models/{model}/bulk") == 1
        assert "secret" not in server.get("/metrics").text + server.log()
        [housing] = [c for c in model.card.segments[0].characteristics if c.name == "housing"]
        wanted = psi([b.share for b in housing.bins], [b.label == "rents" for b in housing.bins])
        assert server.total("tallycard_psi", characteristic="housing") == pytest.approx(wanted)
        found = server.get("/v1/models/loans/stability?source=bulk").json()["characteristics"]
        [own] = [each for each in found if each["characteristic"] == "housing"]
        assert (own["psi"], own["status"]) == (pytest.approx(wanted), "shifted")


def test_create_app_takes_settings_or_the_environment(loans, monkeypatch):
    monkeypatch.setenv("TALLYCARD_DIR", str(loans / "1"))
    monkeypatch.setenv("TALLYCARD_ENGINE", "onnx")
    for app, engine in ((create_app(), "onnx"), (create_app(Settings(loans)), "table")):
        with TestClient(app) as client:
            assert client.get("/v1/models/loans").json()["engine"] == engine
            assert client.post(SCORE, json={"features": ACCOUNT}).json()["decision"] == "decline"


def test_the_service_imports_no_builder_library(loans):
    script = (
        "import sys, tallycard_service, tallycard_service.server, tallycard.cli, os;"
        f"tallycard_service.create_app({{'dir': {str(loans)!r}, 'engine': 'onnx'}});"
        "print(os.environ['ORT_DISABLE_TELEMETRY'], *sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env={})
    telemetry_off, *modules = ran.stdout.split()
    assert telemetry_off == "1"
    assert not {
        "tallycard_builder",
        "scipy",
        "onnx",
        "matplotlib",
        "pandas",
        "sqlglot",
        "sklearn",
    } & set(modules)
