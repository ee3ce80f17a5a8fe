"""The improve route, on a real server."""

import json

import pytest

import tallycard
from tallycard_builder import build
from tests.support.data import ACCOUNT, SPEC, accounts
from tests.support.server import serving

PATH = "/v1/models/loans/improve"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("improve") / "models" / "loans"
    changeable = {name: {"changeable": "down"} for name in ("utilization", "arrears")}
    build(SPEC | {"characteristics": changeable}, accounts(), out=folder, report=False)
    build(SPEC, accounts(), out=folder, report=False, hold=True)
    return folder


@pytest.fixture(scope="module")
def server(folder):
    with serving(folder, "--decision-log", folder.parents[1] / "log") as server:
        yield server


def test_it_answers_as_python_does_and_is_neither_counted_nor_logged(server, folder):
    def traces():
        logged = sum(len(path.read_bytes()) for path in folder.parents[1].glob("log/**/*.*"))
        counted = sum(
            sample.value
            for family in server.metrics()
            for sample in family.samples
            if sample.name.endswith("_total") and sample.labels.get("model") == "loans"
        )
        return logged, counted, server.get("/v1/models/loans/stability").json()["accounts"]

    before = traces()
    answer = server.post(PATH, json={"id": 7, "features": ACCOUNT}).json()
    assert answer == tallycard.load(folder).improve(ACCOUNT, id=7).to_dict()
    assert server.post(PATH, json={"features": {}}).status_code == 422
    assert traces() == before

    [proposal, *_] = answer["proposals"]
    changed = ACCOUNT | {change["field"]: change["proposed"] for change in proposal["changes"]}
    scored = server.score(changed).json()
    assert (scored["decision"], scored["score"]) == ("approve", proposal["score"])
    assert all(now > then for now, then in zip(traces(), before, strict=True))


def test_a_pinned_version_with_nothing_changeable_says_so(server):
    answer = server.post("/v1/models/loans/versions/2/improve", json={"features": ACCOUNT}).json()
    assert (answer["version"], answer["status"]) == (2, "nothing_changeable")


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (json.dumps({"features": ACCOUNT | {"income": "plenty"}}), 422),
        ('{"features": {"income": 1, "income": 2}}', 422),
        ("[]", 422),
        ("{", 400),
    ],
)
def test_a_bad_body_is_refused_as_the_score_route_refuses_it(server, body, status):
    improved, scored = (server.post(p, content=body) for p in (PATH, "/v1/models/loans/score"))
    assert improved.status_code == status
    assert improved.json()["detail"] == scored.json()["detail"]
