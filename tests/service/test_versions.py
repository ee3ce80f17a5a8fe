"""Rollouts, workers and stops, on real server processes under load."""

import json
import os
import shutil
import signal
import socket
import threading
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from tallycard_builder import build
from tests.support.data import ACCOUNT, SPEC, accounts
from tests.support.server import eventually, posix_only, serving

FRESH = {"Connection": "close"}


@contextmanager
def load(server, seconds=60):
    """Scores steadily, on new connections so that every worker is reached. Counts each outcome."""
    outcomes, stop = Counter(), threading.Event()

    def send():
        deadline = time.monotonic() + seconds
        while not stop.wait(0.005) and time.monotonic() < deadline:
            try:
                outcomes[server.score(ACCOUNT, headers=FRESH).status_code] += 1
            except httpx.TransportError as error:
                outcomes[repr(error)] += 1

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield outcomes
    finally:
        stop.set()
        thread.join()


def becomes(server, version):
    eventually(lambda: server.get("/v1/models/loans", headers=FRESH).json()["version"] == version)
    time.sleep(1.3)
    assert {server.get("/v1/models/loans", headers=FRESH).json()["version"] for _ in range(20)} == {
        version
    }


def workers(server):
    return [
        pid
        for pid in server.children()
        if b"spawn_main" in Path(f"/proc/{pid}/cmdline").read_bytes()
    ]


@pytest.mark.slow
def test_a_rollout_a_damaged_version_and_a_rollback_fail_no_request(models):
    folder = models / "loans"
    with serving(models, "--workers", 2) as server:
        with load(server) as outcomes:
            build(SPEC, accounts(seed=2), out=folder, report=False)
            becomes(server, 2)
            shutil.copytree(folder / "1", folder / ".copy")
            (folder / ".copy" / "scorecard.json").write_text("{}")
            (folder / ".copy").rename(folder / "3")
            eventually(lambda: server.total("tallycard_reloads_total", result="failed") == 2)
            assert server.total("tallycard_reload_faults") == 1
            becomes(server, 2)
            (folder / "serving.toml").write_text("live = 1")
            becomes(server, 1)
            (folder / "serving.toml").write_text("live = 3")
            becomes(server, 1)
        assert outcomes.keys() == {200}
        time.sleep(1)
        counted = {server.total("tallycard_accounts_total", status="scored") for _ in range(6)}
        assert counted == {outcomes[200]}
        assert server.score(ACCOUNT, "loans/versions/2").json()["version"] == 2
        assert any(
            "checksum" in json.loads(line).get("cause", "") for line in server.log().splitlines()
        )


@pytest.mark.slow
def test_a_killed_worker_is_replaced_even_when_the_disk_is_damaged(models):
    with serving(models, "--workers", 2, "--psi-min-accounts", 10) as server:
        for _ in range(40):
            server.score(ACCOUNT, headers=FRESH)
        (models / "loans" / "1" / "model.onnx").unlink()
        time.sleep(1.5)
        first = workers(server)
        for pid in first:
            os.kill(pid, signal.SIGKILL)
        assert server.score(ACCOUNT, headers=FRESH).status_code == 200
        eventually(lambda: len(set(workers(server)) - set(first)) == 2)
        eventually(lambda: server.total("tallycard_accounts_total", status="scored") == 41)
        assert len(server.samples("tallycard_psi", characteristic="_score")) == 1


@posix_only
def test_a_swapped_volume_and_a_new_model_are_taken_up(models, tmp_path):
    other = tmp_path / "other"
    checksum = build(SPEC, accounts(seed=2), out=other / "loans", report=False).checksum
    shutil.copytree(other / "loans", other / "cards")
    (tmp_path / "mount").symlink_to(models)
    with serving(tmp_path / "mount") as server, load(server) as outcomes:
        (tmp_path / "mount").unlink()
        eventually(lambda: server.total("tallycard_reload_faults"))
        (tmp_path / "mount").symlink_to(other)
        eventually(lambda: server.get("/v1/models/loans").json()["checksum"] == checksum)
        assert server.score(ACCOUNT, "cards").status_code == 200
    assert outcomes.keys() == {200}


def test_a_shadow_counts_into_its_own_metrics_and_changes_no_answer(models):
    build(SPEC, accounts(seed=2).rename({"income": "salary"}), out=models / "loans", report=False)
    (models / "loans" / "serving.toml").write_text("shadow = 2")
    with serving(models) as server:
        answers = [server.score(features).json() for features in (ACCOUNT, ACCOUNT | {"salary": 1})]
        assert answers[0] == answers[1] == server.score(ACCOUNT, "loans/versions/1").json()
        shadowed = server.samples("tallycard_accounts_total", version="2")
        assert {(s.labels["source"], s.labels["status"]): s.value for s in shadowed if s.value} == {
            ("shadow", "scored"): 1,
            ("shadow", "error"): 1,
        }
        shadow = {"source": "shadow", "version": "2"}
        for status, features in (("error", ACCOUNT), ("scored", ACCOUNT | {"salary": 1})):
            tensors = [
                {"name": name, "shape": [2], "datatype": "BYTES", "data": [value] * 2}
                for name, value in features.items()
            ]
            assert server.post("/v2/models/loans/infer", json={"inputs": tensors}).is_success
            labels = shadow | {"status": status}
            eventually(lambda at=labels: server.total("tallycard_accounts_total", **at) == 3)


@pytest.mark.parametrize("count", [1, 2])
@posix_only
@pytest.mark.slow
def test_sigterm_turns_readiness_off_and_finishes_what_is_in_flight(models, tmp_path, count):
    body = json.dumps({"features": ACCOUNT}).encode()
    head = b"POST /v1/models/loans/score HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % len(
        body
    )
    flags = ("--workers", count, "--drain-seconds", 2, "--decision-log", tmp_path / "log")
    with (
        serving(models, *flags) as server,
        socket.create_connection(("127.0.0.1", server.port)) as slow,
    ):
        slow.sendall(head + body[:5])
        with load(server) as outcomes:
            time.sleep(2)
            server.process.terminate()
            eventually(lambda: server.get("/health/ready", headers=FRESH).status_code == 503)
            eventually(lambda: server.get("/v2/health/ready", headers=FRESH).status_code == 400)
            time.sleep(0.3)
        time.sleep(2)
        slow.sendall(body[5:])
        assert b" 200 " in slow.recv(99)
        assert server.process.wait(20) == 0
    assert outcomes.keys() == {200}
    logged = sum(len(path.read_text().splitlines()) for path in (tmp_path / "log").iterdir())
    assert logged == outcomes[200] + 1
