"""Promotion, challengers and faults in the models' folder, on real server processes."""

import json
import os
import shutil
import sys

import pytest
from msgspec.structs import replace

import tallycard
from tests.support import cards
from tests.support.data import ACCOUNT, DEMO, accounts
from tests.support.server import eventually, posix_only, serving, tool


def add_version(folder):
    """Version 1's card with another cutoff."""
    card = tallycard.load(folder / "1").card
    cutoff = 400 + len(list(folder.iterdir()))
    cards.publish(replace(card, segments=(replace(card.segments[0], cutoff=cutoff),)), folder)


def summary(server):
    return next(iter(server.get("/v1/models").json()["models"]), {})


def answering(server, id=None, model="loans"):
    body = {"id": id, "features": ACCOUNT}
    return server.post(f"/v1/models/{model}/score", json=body).json().get("version")


@pytest.mark.slow
def test_a_pending_shadow_and_an_emptied_file_do_not_undo_a_rollback(models, refused):
    folder = models / "loans"
    add_version(folder)
    with serving(models) as server:
        assert answering(server) == 2
        (folder / "serving.toml").write_text("live = 1\nshadow = 3\n")
        eventually(lambda: answering(server) == 1)
        with serving(models) as fresh:
            assert (answering(fresh), summary(fresh)["pending"]) == (1, [3])
            assert fresh.total("tallycard_reload_faults") == 0
        add_version(folder)
        eventually(lambda: summary(server)["shadow"] == 3)
        (folder / "serving.toml").write_text("")
        eventually(lambda: "is empty" in server.log())
        eventually(lambda: server.total("tallycard_reload_faults") == 1)
        assert (answering(server), summary(server)["shadow"]) == (1, 3)
        assert "is empty" in refused("serve", models)

        shutil.rmtree(folder / "3")
        add_version(folder)
        tallycard.promote(folder, 4)
        eventually(lambda: answering(server) == 4)
        assert summary(server)["versions"] == [1, 2, 4]


@pytest.mark.slow
def test_a_model_that_is_moved_away_is_a_fault_and_a_retired_one_is_not(models, tmp_path):
    shutil.copytree(models / "loans", models / "cards")
    with serving(models) as server:
        assert server.total("tallycard_model_missing") == 0
        (models / "cards").rename(tmp_path / "away")
        eventually(lambda: server.total("tallycard_model_missing", model="cards") == 1)
        eventually(lambda: server.score(ACCOUNT, "cards").status_code == 404)
        assert server.total("tallycard_reload_faults", model="cards") == 1
        assert server.total("tallycard_reloads_total", model="cards", result="failed") == 1
        [line] = map(json.loads, server.log().splitlines())
        assert (line["level"], line["model"]) == ("error", "cards")

        (tmp_path / "away").rename(models / "cards")
        eventually(lambda: answering(server, model="cards"))
        (models / "cards" / "serving.toml").write_text('live = "none"')
        eventually(lambda: "no live version" in server.score(ACCOUNT, "cards").text)
        shutil.rmtree(models / "cards")
        eventually(lambda: "There is no model" in server.score(ACCOUNT, "cards").text)
        assert server.total("tallycard_model_missing") == 0
        assert server.total("tallycard_reload_faults") == 0


@posix_only
@pytest.mark.parametrize("inside", ["", "loans"])
def test_an_unreadable_folder_does_not_stop_the_start(models, inside):
    command = [sys.executable, "-m", "tallycard", "serve"]
    if os.geteuid() == 0:  # Root reads any folder, unless it gives up that right.
        command = [tool("setpriv"), "--bounding-set=-dac_override,-dac_read_search", *command]
    for name in ("lost+found", "private"):
        (models / inside / name).mkdir(mode=0)
    with serving(models / inside, command=command) as server:
        assert answering(server) == 1
        assert "lost+found" not in server.log()
        assert server.total("tallycard_reload_faults", model="private") == 1


def test_a_service_with_nothing_live_starts_and_waits(models):
    (models / "loans" / "serving.toml").write_text('live = "none"')
    with serving(models) as server:
        assert server.score(ACCOUNT).status_code == 404
        assert server.get("/v1/models").json() == {"models": []}
        assert all(server.get(path).is_success for path in ("/openapi.json", "/metrics"))
        tallycard.promote(models / "loans", 1)
        eventually(lambda: answering(server) == 1)


@pytest.mark.slow
def test_require_promotion_serves_only_what_was_promoted(models):
    folder = models / "loans"
    with serving(models, "--require-promotion") as server:
        assert server.score(ACCOUNT).status_code == 404
        (folder / "serving.toml").write_text("live = 1")
        eventually(lambda: "never promoted" in server.log())
        assert server.score(ACCOUNT).status_code == 404
        add_version(folder)
        tallycard.promote(folder, 1)
        eventually(lambda: answering(server) == 1)
        assert server.score(ACCOUNT, "loans/versions/2").status_code == 404
        tallycard.promote(folder, 2, role="shadow")
        eventually(lambda: summary(server)["shadow"] == 2)
        (folder / "serving.toml").write_text("live = 2")
        eventually(lambda: "Version 2 of" in server.log())
        (folder / "serving.toml").unlink()
        eventually(lambda: "no longer names" in server.log())
        assert answering(server) == 1


@pytest.mark.slow
def test_a_challenger_answers_the_same_share_of_accounts_on_every_instance(models, tmp_path, cli):
    folder, log, ids = models / "loans", tmp_path / "log", range(400)
    add_version(folder)
    tallycard.promote(folder, 2, role="challenger", share=0.25)

    def drawn(server, spell=int):
        return {id for id in ids if answering(server, spell(id)) == 2}

    with serving(models, "--decision-log", log) as server:
        first = drawn(server)
        assert 70 < len(first) < 130
        with serving(models) as other:
            assert drawn(other, str) == first
        assert {answering(server, id) for id in (None, "", " ")} == {1}
        assert answering(server, min(first), "loans/versions/1") == 1
        assert server.bulk(accounts(50).write_csv()).headers["x-tallycard-version"] == "1"
        tensors = [
            {"name": name, "shape": [1], "datatype": "BYTES", "data": [value]}
            for name, value in (ACCOUNT | {"account": min(first)}).items()
        ]
        inferred = server.post("/v2/models/loans/infer", json={"inputs": tensors})
        assert inferred.json()["model_version"] == "1"
        assert server.total("tallycard_accounts_total", version="2") == len(first)
        assert server.total("tallycard_model_info", version="2", role="challenger") == 1
        assert server.total("tallycard_challenger_share_ratio", version="2") == 0.25

        lines = [json.loads(t) for path in log.iterdir() for t in path.read_text().splitlines()]
        sides = {line["answer"]["id"]: line["role"] for line in lines if "role" in line}
        assert sides == {id: "challenger" if id in first else "champion" for id in ids}
        assert cli("replay", log, folder).status == 0

        tallycard.promote(folder, 2, role="challenger", share=0.5)
        eventually(lambda: summary(server)["share"] == 0.5)
        assert drawn(server) > first
        tallycard.rollback(folder)
        eventually(lambda: answering(server, min(first)) == 1)


def test_a_report_is_served_only_as_it_was_built(models):
    report = shutil.copytree(DEMO, models / "demo") / "1" / "report.html"
    with serving(models) as server:
        answer = server.get("/v1/models/demo/report")
        assert answer.content == report.read_bytes()
        assert "sandbox" in answer.headers["content-security-policy"]
        report.write_text("edited")
        for model in ("demo", "loans"):
            assert server.get(f"/v1/models/{model}/versions/1/report").status_code == 404
