import gzip
import io
import os
import signal
import socket
from contextlib import contextmanager

import polars as pl
import pyarrow.ipc
import pytest

import tallycard
from tests.support.data import ACCOUNT, accounts
from tests.support.server import eventually, serving

FRAME = accounts(300)
FORMATS = {
    "text/csv": ("write_csv", pl.read_csv),
    "application/x-ndjson": ("write_ndjson", pl.read_ndjson),
    "application/json": ("write_json", pl.read_json),
    "application/vnd.apache.parquet": ("write_parquet", pl.read_parquet),
    "application/vnd.apache.arrow.file": (
        "write_ipc",
        lambda f: pl.from_arrow(pyarrow.ipc.open_file(f).read_all()),
    ),
    "application/vnd.apache.arrow.stream": (
        "write_ipc_stream",
        lambda file: pl.from_arrow(pyarrow.ipc.open_stream(file).read_all()),
    ),
}


@pytest.mark.parametrize("kind", FORMATS)
def test_each_format_is_answered_in_kind_or_as_asked(server, loans, kind):
    writer, reader = FORMATS[kind]
    file = io.BytesIO()
    getattr(FRAME, writer)(file)
    wanted = tallycard.load(loans).score_table(FRAME).select("id", "score", "pd", "reason_1").rows()
    for answer in (
        server.bulk(file.getvalue(), kind),
        server.bulk(FRAME.write_csv(), accept=f"text/x,{kind};q=0.5"),
    ):
        assert answer.headers["content-type"].startswith(kind)
        assert (
            reader(io.BytesIO(answer.content)).select("id", "score", "pd", "reason_1").rows()
            == wanted
        )


def test_a_warning_that_many_accounts_get_is_in_a_header(server):
    header = "x-tallycard-widespread-warnings"
    assert header not in server.bulk(FRAME.write_csv()).headers
    answer = server.bulk(FRAME.with_columns(housing=1).write_csv())
    assert answer.headers[header] == "housing;kind=unseen_category;accounts=300"


def test_a_large_upload_is_what_the_command_gives(server, loans, cli, tmp_path):
    content = accounts(60_000).write_csv(separator=";", decimal_comma=True) + "short;row\n"
    (tmp_path / "a.csv").write_text(content)
    answer = server.bulk(gzip.compress(content.encode("utf-16")), points="true", id="Housing")
    assert answer.text == cli("score", loans, tmp_path / "a.csv", "--points", "--id", "housing").out
    assert (answer.headers["x-tallycard-rows"], answer.headers["x-tallycard-errors"]) == (
        "60001",
        "1",
    )


def test_a_failure_part_way_is_a_refusal_and_counts_nothing(server):
    before = server.total("tallycard_accounts_total", source="bulk")
    answer = server.bulk(accounts(500_000).write_csv() + 'x,"never closed\n')
    assert answer.status_code == 400
    assert "row 500002" in answer.json()["detail"]
    assert server.total("tallycard_accounts_total", source="bulk") == before
    assert server.spooled() == []


def test_refusals(server):
    lacking = server.bulk(FRAME.drop("income", "housing").write_csv())
    assert {error["field"] for error in lacking.json()["errors"]} == {"income", "housing"}
    answers = [
        lacking,
        server.bulk("a", points="maybe"),
        server.bulk(""),
        server.bulk("a,b\n", "application/vnd.apache.parquet"),
        server.bulk("a", "text/html"),
        server.bulk("a", accept="text/html"),
    ]
    assert [answer.status_code for answer in answers] == [422, 422, 400, 400, 415, 406]
    assert server.bulk("[]", "application/json").json() == []
    assert server.bulk(FRAME.clear().write_csv()).text.startswith(
        "id,status,score,pd,bucket,decision,"
    )


@contextmanager
def half_sent(server, route, length=1000, body=b"{"):
    kind = "text/csv" if route == "bulk" else "application/json"
    head = f"POST /v1/models/loans/{route} HTTP/1.1\r\nHost: x\r\nContent-Type: {kind}\r\n"
    with socket.create_connection(("127.0.0.1", server.port), timeout=20) as connection:
        connection.sendall(f"{head}Content-Length: {length}\r\n\r\n".encode() + body)
        yield connection


def test_limits_on_size_jobs_and_slow_senders(loans):
    limits = ("--max-bulk-bytes", 50_000, "--max-bulk-rows", 100, "--max-bulk-jobs", 1)
    with serving(loans, *limits, "--max-body-bytes", 2000, "--read-timeout", 1) as server:
        assert server.score(ACCOUNT | {"x": "y" * 2000}).status_code == 413
        assert (
            server.post("/v1/models/loans/score", content=iter([b" " * 1500] * 2)).status_code
            == 413
        )
        assert server.bulk(FRAME.write_csv()).status_code == 413
        with half_sent(server, "bulk", length=10**9) as connection:
            assert b" 413 " in connection.recv(99)
        with half_sent(server, "bulk") as bulk, half_sent(server, "score") as single:
            eventually(server.spooled)
            busy = server.bulk("a")
            assert (busy.status_code, busy.headers["retry-after"]) == (503, "5")
            assert server.score(ACCOUNT).status_code == 200
            assert b" 408 " in bulk.recv(99)
            assert b" 408 " in single.recv(99)
        for more, status in ((b"", b" 408 "), (b"a" * 70_000, b" 431 ")):
            with socket.create_connection(("127.0.0.1", server.port), timeout=20) as connection:
                connection.sendall(b"GET / HTTP/1.1\r\nX: " + more)
                assert status in connection.recv(99)
        assert server.bulk(FRAME.head(100).write_csv()).status_code == 200


def test_callers_who_leave_free_their_slots(server):
    content = accounts(50_000).write_csv().encode()
    with half_sent(server, "bulk", 2 * len(content), content), half_sent(server, "bulk"):
        eventually(lambda: len(server.spooled()) == 2)
        assert server.bulk(FRAME.write_csv()).status_code == 503
    eventually(lambda: not server.spooled())
    assert server.bulk(FRAME.write_csv()).status_code == 200


def test_a_dropped_connection_leaves_no_spool_and_no_job(server):
    with half_sent(server, "bulk"):
        eventually(server.spooled)
    eventually(lambda: not server.spooled())
    content = accounts(50_000).write_csv().encode()
    with half_sent(server, "bulk", len(content), content):
        eventually(lambda: server.spooled() and server.children())
    eventually(lambda: not server.spooled() and not server.children())


def test_a_killed_job_is_a_503(server):
    content = accounts(50_000).write_csv().encode()
    with half_sent(server, "bulk", len(content), content) as connection:
        os.kill(eventually(lambda: server.spooled() and server.children())[0], signal.SIGKILL)
        assert b" 503 " in connection.recv(99)
