"""Input that once took unbounded time or memory, or was misread, against a real process."""

import gzip
import io
import json
import os
import re
import signal
import socket
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

import tallycard
from tests.support.data import ACCOUNT, ROOT, accounts
from tests.support.server import eventually, linux_only, serving

SCORE, INFER = "/v1/models/loans/score", "/v2/models/loans/infer"
JSON = {"Content-Type": "application/json"}
MARKS = "a" + "\u0301" * 40_000 + "\u0316" * 40_000
HEADER = ",".join(ACCOUNT)


def peak_mb(pid):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def exchange(server, request):
    """All that the server sends before it closes the connection."""
    received = b""
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection:
        with suppress(ConnectionError):
            connection.sendall(request)
        with suppress(ConnectionError):
            while part := connection.recv(2**16):
                received += part
    return received


def statuses(received):
    return [int(status) for status in re.findall(rb"HTTP/1.1 (\d+) ", received)]


def int8_request(rows, **extra):
    """The arguments with which to post tensors of one byte a value."""
    size = {"shape": [rows], "datatype": "INT8", "parameters": {"binary_data_size": rows}}
    head = json.dumps({"inputs": [{"name": name, **size} for name in ACCOUNT], **extra}).encode()
    headers = {"Inference-Header-Content-Length": str(len(head))}
    return {"content": head + b"\1" * rows * len(ACCOUNT), "headers": headers}


def test_an_offer_to_upgrade_is_declined_and_the_body_is_kept(server):
    body = json.dumps({"features": ACCOUNT}).encode()
    head = b"POST %s HTTP/1.1\r\nHost: x\r\nUpgrade: h2c\r\nConnection: Upgrade" % SCORE.encode()
    sized = head + b"\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body)
    chunks = b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
    received = exchange(
        server, sized + head + b", close\r\nTransfer-Encoding: chunked\r\n\r\n" + chunks
    )
    assert received.count(server.score(ACCOUNT).content) == 2
    assert statuses(exchange(server, b"CONNECT / HTTP/1.1\r\n\r\n")) == [400]


def test_head_compression_and_large_headers(server):
    head = server.client.head("/health/ready")
    assert (head.status_code, head.content) == (200, b"")
    assert server.client.head(SCORE).status_code == 405
    packed = gzip.compress(json.dumps({"features": ACCOUNT}).encode())
    for headers in (JSON, JSON | {"Content-Encoding": "gzip"}):
        assert server.post(SCORE, content=packed, headers=headers).status_code == 415
    start = b"GET /health/live HTTP/1.1\r\nConnection: close\r\n"
    for count, status in ((60, 200), (120, 431)):
        headers = (b"X: " + b"a" * 1000 + b"\r\n") * count
        assert statuses(exchange(server, start + headers + b"\r\n")) == [status]


def test_trailers_and_pipelined_requests_cannot_pile_up(server):
    head = b"POST %s HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n" % SCORE.encode()
    assert statuses(exchange(server, head + b"1\r\n{\r\n0\r\n" + b"a: b\r\n" * 20_000)) == [431]
    request = b"GET /health/live HTTP/1.1\r\n\r\n"
    last = request.replace(b"\r\n", b"\r\nConnection: close\r\n", 1)
    assert statuses(exchange(server, request * 99 + last)) == [200] * 100
    assert len(statuses(exchange(server, request * 5000 + last))) < 5000
    assert server.score(ACCOUNT).status_code == 200
    assert '"error"' not in server.log()


def test_a_run_of_combining_marks_is_refused_in_a_value_and_ignored_in_a_key(server):
    refused = server.score(ACCOUNT | {"housing": MARKS, "income": MARKS}).json()
    assert [error["field"] for error in refused["errors"]] == [
        name for name in server.score(ACCOUNT).json()["points"] if name in ("housing", "income")
    ]
    assert "combining marks" in refused["detail"]
    assert server.score(ACCOUNT | {MARKS: 1}).json() == server.score(ACCOUNT).json()
    answer = server.bulk(f"{HEADER},{MARKS}\n0.5,1,{MARKS},0,0\n0.5,1,Vie\u0323\u0302t,0,0\n")
    scored = pl.read_csv(answer.content)
    assert scored["status"].to_list() == ["error", "scored"]
    assert "combining marks" in scored["error"][0]


@pytest.mark.parametrize("key", ["asOf", "AS_OF", "as-of"])
def test_a_misspelled_key_is_refused_and_another_is_ignored(server, key):
    request = json.loads(int8_request(0)["content"])
    for answer in (
        server.post(SCORE, json={"features": ACCOUNT, key: 3}),
        server.bulk(HEADER, **{key: 3}),
        server.post(INFER, json=request | {"parameters": {key: 3}}),
    ):
        assert answer.status_code == 422
        assert answer.json()["errors"] == [{"field": key, "message": 'Spell it "as_of".'}]
    assert server.post(SCORE, json={"features": ACCOUNT, "as_at": 3}).status_code == 200
    assert server.bulk(HEADER, as_at=3).status_code == 200


def test_a_field_or_parameter_that_is_given_twice_is_refused(server):
    usual = ACCOUNT | {"income": 3000, "unused": 1}
    assert server.score(usual).status_code == 200
    for features in (usual | {"Arrears": 0}, usual | {"ARREARS ": 0, "housing": "RENTS"}):
        assert [e["field"] for e in server.score(features).json()["errors"]] == ["arrears"]
    assert server.bulk(HEADER, points=["true", "false"]).status_code == 422


def test_a_history_with_a_repeated_or_misspelled_key_is_refused():
    path = "/v1/models/limit-increase"
    with serving(ROOT / "artifacts" / "limit-increase") as server:
        example = server.get(path).json()["example"]
        months = [month | example["features"] for month in example["history"]]
        body = json.dumps({"history": months})

        def post(text):
            return server.post(f"{path}/score", content=text, headers=JSON).status_code

        assert post(body) == 200
        assert post(json.dumps({"history": [{"month": n} for n in range(5001)]})) == 413
        assert post(body.replace('"balance"', '"balance": 1, "balance"', 1)) == 422
        assert post(body.replace('"balance"', '"Balance": 1, "balance"', 1)) == 422
        assert post(json.dumps({"history": months, "asOf": months[-2]["month"]})) == 422


def test_a_large_score_request_gets_the_same_answer_and_is_counted(server):
    before = server.total("tallycard_accounts_total", source="online", status="scored")
    report = {"bureau": [{"n": n} for n in range(50_000)]}
    assert server.score(ACCOUNT | report).json() == server.score(ACCOUNT).json()
    assert server.total("tallycard_accounts_total", source="online", status="scored") == before + 2


def test_a_body_in_chunks_of_one_byte_arrives_whole(server):
    body = json.dumps({"features": ACCOUNT, "unused": "x" * 100_000}).encode()
    head = f"POST {SCORE} HTTP/1.1\r\nTransfer-Encoding: chunked\r\nConnection: close\r\n\r\n"
    chunks = b"".join(b"1\r\n%c\r\n" % byte for byte in body) + b"0\r\n\r\n"
    assert exchange(server, head.encode() + chunks).endswith(server.score(ACCOUNT).content)


def test_null_parameters_and_outputs_are_absent(server):
    tensors = [
        {"name": name, "shape": [1], "datatype": "BYTES", "data": [value]}
        for name, value in ACCOUNT.items()
    ]
    null = {"parameters": None}
    for outputs in (None, [{"name": "score", **null}]):
        request = {"id": None, "inputs": [t | null for t in tensors], "outputs": outputs, **null}
        found = {o["name"]: o["data"] for o in server.post(INFER, json=request).json()["outputs"]}
        assert found["score"] == [server.score(ACCOUNT).json()["score"]]


@linux_only
def test_a_large_infer_request_is_scored_logged_and_counted_outside_the_worker(loans, tmp_path):
    rows, wanted = 100_000, tallycard.load(loans).score(dict.fromkeys(ACCOUNT, 1)).score
    with serving(loans, "--decision-log", tmp_path) as server:
        assert server.post(INFER, **int8_request(1)).status_code == 200
        before = peak_mb(server.process.pid)
        assert server.post(INFER, **int8_request(3_750_000)).status_code == 413
        outputs = [{"name": "score", "parameters": {"binary_data": True}}]
        answer = server.post(INFER, **int8_request(rows, outputs=outputs))
        head = int(answer.headers["inference-header-content-length"])
        assert np.frombuffer(answer.content[head:]).tolist() == [wanted] * rows
        assert server.total("tallycard_accounts_total", source="online") == rows + 1
        assert peak_mb(server.process.pid) < before + 40
    assert sum(file.read_bytes().count(b"\n") for file in tmp_path.glob("*.ndjson")) == rows + 1


def long_ids(rows, kind):
    """A table whose rows all have one long id, which it holds once."""
    table = pl.DataFrame([ACCOUNT | {"income": 1}] * rows).to_arrow()
    ids = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), ["x" * 900_000])
    file, table = io.BytesIO(), table.append_column("id", ids)
    if kind == "arrow.stream":
        with pa.ipc.new_stream(file, table.schema) as stream:
            stream.write_table(table)
    else:
        pyarrow.parquet.write_table(table, file, compression="zstd", store_schema=False)
    return file.getvalue()


@pytest.mark.parametrize("kind", ["parquet", "arrow.stream"])
def test_a_long_text_that_many_rows_repeat_is_refused(server, kind):
    answer = server.bulk(long_ids(3000, kind), f"application/vnd.apache.{kind}", "text/csv")
    assert (answer.status_code, "long texts" in answer.json()["detail"]) == (413, True)
    answer = server.bulk(long_ids(3, kind), f"application/vnd.apache.{kind}", "text/csv")
    assert answer.headers["x-tallycard-rows"] == "3"


@linux_only
@pytest.mark.slow
def test_a_job_that_unpacks_past_its_memory_is_stopped_and_the_next_is_served(loans):
    part = pl.DataFrame([ACCOUNT | {"income": 1}]).sample(2**18, with_replacement=True).to_arrow()
    file, options = io.BytesIO(), pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_stream(file, part.schema, options=options) as stream:
        for _ in range(100):
            stream.write_table(part)
    with serving(loans, "--max-job-memory", 300 * 2**20) as server:
        answer = server.bulk(file.getvalue(), "application/vnd.apache.arrow.stream")
        assert (answer.status_code, "--max-job-memory" in answer.text) == (413, True)
        assert (server.children(), server.spooled()) == ([], [])
        assert server.bulk(accounts(5000).write_csv()).headers["x-tallycard-rows"] == "5000"


@pytest.mark.slow
def test_wide_uploads_are_scored(server):
    others = [f"c{n}" for n in range(20_000 - len(ACCOUNT))]
    header, row = ",".join([*others, *ACCOUNT]), "x," * len(others) + '"0,93",,rents,2'
    wanted = server.score(ACCOUNT).json()["score"]
    assert pl.read_csv(server.bulk(f"{header}\n{row}\n").content)["score"].to_list() == [wanted]
    short_rows = server.bulk(f"{header}\n{row}\n" + "1\n" * 50_000)
    assert short_rows.headers["x-tallycard-errors"] == "50000"
    lines = (json.dumps(ACCOUNT | {"arrears": "2", name: "x"}) for name in others)
    own_keys = server.bulk("\n".join(lines), "application/x-ndjson", "text/csv")
    assert pl.read_csv(own_keys.content)["score"].to_list() == [wanted] * len(others)


def test_a_codec_that_no_file_uses_is_refused(server):
    assert "not an encoding of files" in server.bulk(HEADER, encoding="punycode").json()["detail"]


def test_an_idle_connection_is_closed_after_the_keep_alive_time(loans):
    with serving(loans, "--keep-alive-seconds", 1, "--read-timeout", 60) as server:
        assert statuses(exchange(server, b"GET /health/live HTTP/1.1\r\n\r\n")) == [200]


@linux_only
def test_workers_end_when_their_supervisor_is_killed(loans):
    def running(pid):
        with suppress(OSError):
            return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
        return False

    with serving(loans, "--workers", 2) as server:
        workers = server.children()
        assert len(workers) >= 2
        try:
            server.process.kill()
            eventually(lambda: not any(map(running, workers)), 60)
        finally:
            for pid in filter(running, workers):
                os.kill(pid, signal.SIGKILL)
        socket.create_server(("127.0.0.1", server.port)).close()
