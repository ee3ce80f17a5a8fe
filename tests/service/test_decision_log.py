import gzip
import json
import math
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import tallycard
from tallycard_builder import build
from tallycard_service import logs
from tallycard_service.runtime import decision_log
from tests.support.data import ACCOUNT, SPEC, accounts
from tests.support.server import eventually, linux_only, serving


def lines(folder):
    return [
        json.loads(line)
        for path in sorted(folder.iterdir())
        for line in path.read_text().splitlines()
    ]


def test_each_scored_account_leaves_a_line_that_replays(models, tmp_path, cli):
    log, folder = tmp_path / "log", models / "loans"
    infinite = json.dumps({"features": ACCOUNT | {"income": math.inf}})
    upload = (
        accounts(9000).write_csv(separator=";", decimal_comma=True)
        + "x;inf;1.500;owner;0;0\ny;what;1;owner;0;0\n"
    )
    with serving(models, "--decision-log", log, "--decision-log-file-bytes", 2000) as server:
        answer = server.score(ACCOUNT, headers={"X-Request-Id": "first"}).json()
        for _ in range(9):
            server.post("/v1/models/loans/score", content=infinite)
        server.score({})
        assert server.bulk(upload).headers["x-tallycard-errors"] == "1"
        assert server.bulk(upload + '"').status_code == 400
    first, *rest = lines(log)
    assert (first["request_id"], first["inputs"], first["answer"]) == ("first", ACCOUNT, answer)
    assert (first["model"], first["version"], first["checksum"]) == (
        "loans",
        1,
        tallycard.load(folder).checksum,
    )
    assert len(rest) == 9 + 9001
    assert rest[-1].keys() == first.keys()
    assert len(list(log.iterdir())) > 3
    if os.name == "posix":
        assert {path.stat().st_mode & 0o777 for path in log.iterdir()} == {0o600}

    build(SPEC, accounts(seed=2), out=folder, report=False)
    ran = cli("replay", log, folder)
    assert (ran.status, ran.out) == (0, "")
    assert "9,011 decisions" in ran.err
    assert "score was" in cli("replay", log, folder / "2").out
    path = min(log.iterdir())
    path.write_text(path.read_text().replace('"decline"', '"approve"', 1) + '{"format": 1, "ti')
    ran = cli("replay", log, folder)
    assert ran.status == 1
    assert "line 1, request first: decision was approve and is now decline" in ran.out
    assert "the line is damaged" in ran.out


def test_a_kill_loses_nothing_that_was_answered(loans, tmp_path):
    with serving(loans, "--decision-log", tmp_path, "--decision-log-sync") as server:
        with ThreadPoolExecutor(8) as pool:
            ids = set(pool.map(lambda _: server.score(ACCOUNT).headers["x-request-id"], range(200)))
        server.process.kill()
    assert len(ids) == 200
    assert {line["request_id"] for line in lines(tmp_path)} == ids


@linux_only
def test_a_full_disk_is_a_503_until_there_is_room_again(loans, tmp_path):
    import resource

    log = tmp_path / "log"
    with serving(loans, "--decision-log", log) as server:
        # Past this limit the kernel cuts a write short and then fails it, as a full disk does.
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (5000, resource.RLIM_INFINITY))
        answers = [server.score(ACCOUNT) for _ in range(12)]
        answered = sum(answer.status_code == 200 for answer in answers)
        assert (answers[-1].status_code, answers[-1].headers["retry-after"]) == (503, "5")
        assert server.bulk(accounts(30).write_csv()).status_code == 503
        assert len(lines(log)) == answered == server.total("tallycard_accounts_total") > 0
        assert server.total("tallycard_decision_log_failures_total") == 13 - answered
        time.sleep(0.6)
        assert server.get("/health/ready").status_code == 503
        assert "decision log" in server.get("/v2/health/ready").json()["error"]
        assert server.get("/health/live").is_success
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        eventually(lambda: server.get("/health/ready").is_success)
        assert server.score(ACCOUNT).status_code == 200
        assert len(lines(log)) == answered + 1
        shutil.rmtree(log)
        assert server.score(ACCOUNT).status_code == 200
        assert len(lines(log)) == 1


def test_a_file_is_not_written_after_its_day(tmp_path, monkeypatch):
    files = decision_log.LogFiles(tmp_path, 2**20)
    for seconds in (10, 86_399, 86_400):
        monkeypatch.setattr(decision_log.time, "time", lambda now=seconds: now)
        files.append(b"%d\n" % seconds)
    files.close()
    assert {path.read_text() for path in tmp_path.iterdir()} == {"10\n86399\n", "86400\n"}


@pytest.mark.slow
def test_one_workers_failing_log_makes_the_whole_instance_not_ready(loans, tmp_path):
    log = tmp_path / "log"

    def readiness():
        fresh = {"Connection": "close"}
        return {server.get("/health/ready", headers=fresh).status_code for _ in range(20)}

    with serving(loans, "--decision-log", log, "--workers", 2) as server:
        eventually(lambda: len(server.children()) >= 2)
        time.sleep(2)
        shutil.rmtree(log)
        log.touch()
        assert server.score(ACCOUNT, headers={"Connection": "close"}).status_code == 503
        assert readiness() == {503}
        log.unlink()
        eventually(lambda: readiness() == {200}, seconds=30)


TRACE = "4bf92f3577b34da6a3ce929d0e0e4736"
PARENT = f"00-{TRACE}-00f067aa0ba902b7-01"


@pytest.mark.parametrize(
    ("header", "found"),
    [
        (PARENT, TRACE),
        (f"01{PARENT[2:]}-more", TRACE),
        (f"{PARENT}-more", None),
        (f"ff{PARENT[2:]}", None),
        (PARENT.replace(TRACE, "0" * 32), None),
        (PARENT.upper(), None),
        (PARENT[:-1], None),
        ("", None),
    ],
)
def test_only_a_valid_traceparent_is_read(header, found):
    assert logs.trace_id(header.encode()) == found


def test_a_disputed_decision_is_found_with_its_caller_and_its_reasons(
    models, tmp_path, cli, refused
):
    log, keys, book = tmp_path / "log", tmp_path / "keys", accounts(9000)
    keys.write_text("# name: branch\nlong-enough\n")
    account = book.filter(book["arrears"] > 1).row(0, named=True)
    id, wanted = account["account"], tallycard.load(models / "loans").score(account)
    with serving(models, "--decision-log", log, "--api-keys-file", keys, "--access-log") as server:
        server.client.headers.update({"Authorization": "Bearer long-enough", "traceparent": PARENT})
        bulk = server.bulk(book.write_csv()).headers["x-request-id"]
        server.score(account)
        del server.client.headers["traceparent"]
        for other in (f"{id}0", 'Zoë "7"', 7):
            server.post("/v1/models/loans/score", json={"id": other, "features": ACCOUNT})
        eventually(lambda: len(server.log().splitlines()) == 6)
        served = [json.loads(line) for line in server.log().splitlines()][1:]
    # A bulk job's line is written once its files are gone, which may be after later requests.
    served.sort(key=lambda line: line["request_id"] != bulk)
    assert [line.get("trace_id") for line in served] == [TRACE, TRACE, None, None, None]
    assert {line["key_name"] for line in served} == {"branch"}
    oldest = min(log.iterdir())
    oldest.with_suffix(".ndjson.gz").write_bytes(gzip.compress(oldest.read_bytes(), 1))
    oldest.unlink()

    def found(*flags):
        return list(map(json.loads, cli("decisions", log, "--json", *flags).out.splitlines()))

    first, second = found("--id", id)
    assert (first["source"], second["source"]) == ("bulk", "online")
    assert first["answer"] == wanted.to_dict() | {"id": id}
    assert {(line["key_name"], line["trace_id"]) for line in (first, second)} == {("branch", TRACE)}
    assert len(found("--id", 7)) == len(found("--id", 'Zoë "7"')) == 1
    assert found("--request-id", bulk, "--id", id) == [first]
    assert found("--request-id", second["request_id"]) == [second]
    printed = cli("decisions", log, "--id", id).out
    assert printed.count(wanted.reasons[0].text) == printed.count(str(account["utilization"])) == 2
    assert "no decision" in refused("decisions", log, "--id", "nobody")
    assert "--request-id" in refused("decisions", log)

    # Another card under the same number must not lend its texts.
    archive = models.rename(tmp_path / "archive")
    build(SPEC, accounts(seed=2), out=models / "loans", report=False)
    ran = cli("decisions", log, "--request-id", bulk, "--id", id)
    assert ("--model" in ran.err, wanted.reasons[0].text in ran.out) == (True, False)
    assert found("--id", id, "--model", archive) == [first, second]
    (archive / "loans" / "serving.toml").write_text('live = "none"')
    assert cli("replay", max(log.iterdir()), archive / "loans").status == 0

    with max(log.iterdir()).open("a") as file:
        file.write(f'{{"format": 1, "answer": {{"id": "{id}", "sta')
    ran = cli("decisions", log, "--id", id, "--model", archive)
    assert (ran.status, "damaged" in ran.err, "Found 2" in ran.err) == (1, True, True)
