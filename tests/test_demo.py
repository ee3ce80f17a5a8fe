import sys

import pytest

import tallycard
from tallycard.artifact import store
from tests.support.data import DEMO
from tests.support.server import serving


@pytest.mark.slow
def test_the_demo_builds_and_serves_from_any_folder(tmp_path, cli):
    with serving(command=[sys.executable, "-m", "tallycard", "demo"], cwd=tmp_path) as server:
        for name in ("credit-card", "limit-increase"):
            committed = tallycard.load(DEMO.with_name(name))
            assert server.get(f"/v1/models/{name}").json()["checksum"] == committed.checksum
        assert cli("traffic", server.url, "--accounts", 600, "--rate", 5000, "--drift").status == 0
        assert server.get("/v1/models/credit-card/stability").json()["score"]["status"] == "shifted"
    assert not list(tmp_path.iterdir())


def test_the_behavioural_demo_ranks_better_than_the_flat_one():
    flat, monthly = (store.read(DEMO.with_name(n)) for n in ("credit-card", "limit-increase"))
    assert monthly.manifest.gini["holdout"] >= flat.manifest.gini["holdout"] + 1
