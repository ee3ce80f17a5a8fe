"""The others' latency while one caller keeps sending the worst inputs known within the limits."""

import io
import json
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

import polars as pl

from benchmarks import harness
from benchmarks.harness import FIELDS, MODEL, SCORE_PATH, row
from tallycard_service import Settings

_LIMITS = Settings(MODEL)
_HISTORY_PATH = "/v1/models/limit-increase/score"
_INFER_PATH, _BULK_PATH = "/v2/models/credit-card/infer", "/v1/models/credit-card/bulk"
#: The largest bodies that are scored on the event loop, and in a thread of the worker.
_ON_THE_LOOP, _IN_A_THREAD = 8 * 1024, 32 * 1024
#: Unicode normalisation makes eighteen characters of this one.
_LIGATURE = "\ufdfa"


def _post(path: str, body: bytes, kind: str = "application/json", *headers: str) -> bytes:
    head = [f"POST {path} HTTP/1.1", "Connection: close", f"Content-Type: {kind}", *headers]
    return "\r\n".join([*head, f"Content-Length: {len(body)}", "", ""]).encode() + body


def _filled(start: str, item: Callable[[int], str], end: str, size: int) -> bytes:
    """As many items as fit in `size` bytes, with commas between them."""
    items, room = [], size - len((start + end).encode())
    for n in count():
        text = item(n).encode()
        if (room := room - len(text) - 1) < 0:
            break
        items.append(text)
    return start.encode() + b",".join(items) + end.encode()


def score_bodies(size: int) -> Iterator[tuple[str, str, bytes]]:
    """Each input's name, path and body."""
    account = harness.bodies()[0].removesuffix("}}") + ","
    for name, start, item, end in (
        ("empty lists", account + '"x":[', lambda _: "[]", "]}}"),
        ("empty objects", account + '"x":[', lambda _: "{}", "]}}"),
        ("long whole numbers", account + '"x":[', lambda _: "9" * 500, "]}}"),
        ("unused keys", account, lambda n: f'"é{n}":0', "}}"),
        ("keys that widen", '{"features":{', lambda n: f'"{_LIGATURE * 100}{n}":0', "}}"),
        ("near misses", '{"features":{', lambda n: f'"months_late_x{n}":0', "}}"),
    ):
        yield name, SCORE_PATH, _filled(start, item, end, size)
    each = size // len(FIELDS) - 40
    for name, text in (
        ("combining marks", "a" + "\u0301" * (each // 4) + "\u0316" * (each // 4)),
        ("values that widen", _LIGATURE * min(each // 3, 2000)),
        ("values of many words", "é " * (each // 3)),
    ):
        body = json.dumps({"features": dict.fromkeys(FIELDS, text)}, ensure_ascii=False)
        yield name, SCORE_PATH, body.encode()

    def month(n: int) -> str:
        """Padded, so that no more than the limit of 5,000 fit."""
        unused = "".join(f',"é{key}":0' for key in range(size // 40_000))
        return f'{{"Month":{n}{unused}}}'

    history = _filled('{"history":[', month, "]}", size)
    yield "thousands of months", _HISTORY_PATH, history


def _int8_tensors(rows: int) -> bytes:
    size = {"shape": [rows], "datatype": "INT8", "parameters": {"binary_data_size": rows}}
    head = json.dumps({"inputs": [{"name": name, **size} for name in FIELDS]}).encode()
    stated = f"Inference-Header-Content-Length: {len(head)}"
    return _post(_INFER_PATH, head + b"\1" * rows * len(FIELDS), "application/octet-stream", stated)


def _requests() -> Iterator[tuple[str, bytes]]:
    for size in (_ON_THE_LOOP, _LIMITS.max_body_bytes):
        for name, path, body in score_bodies(size):
            yield f"score, {size // 1024:,} KiB, {name}", _post(path, body)
    for rows in ((_IN_A_THREAD - 3000) // len(FIELDS), _LIMITS.max_infer_rows):
        yield f"infer, {rows:,} rows of INT8", _int8_tensors(rows)
    lists = _filled('{"inputs":[', lambda _: "[]", "]}", _LIMITS.max_infer_bytes)
    yield "infer, 16 MiB of empty lists", _post(_INFER_PATH, lists)
    header = ",".join(FIELDS)
    others = [f"c{n}" for n in range(20_000 - len(FIELDS))]
    for name, text in (
        ("32 KiB of short rows", f"{header}\n" + "1\n" * 16_000),
        ("20,000 columns", ",".join([header, *others]) + "\n" + ",".join(["x"] * 20_000)),
    ):
        yield f"bulk, {name}", _post(_BULK_PATH, text.encode(), "text/csv")
    file = io.BytesIO()
    long_ids = harness.demo_rows(3000, FIELDS).with_columns(
        id=pl.lit("x" * 900_000, pl.Categorical)
    )
    long_ids.write_parquet(file, statistics=False)
    parquet = "application/vnd.apache.parquet"
    yield "bulk, one long id in each row", _post(_BULK_PATH, file.getvalue(), parquet)
    close = b"Connection: close\r\n"
    get = b"GET /health/live HTTP/1.1\r\n"
    yield "64 KiB of short headers", get + close + b"a:\r\n" * 16_000 + b"\r\n"
    yield "500 pipelined requests", (get + b"\r\n") * 499 + get + close + b"\r\n"
    chunked = f"POST {SCORE_PATH} HTTP/1.1\r\nTransfer-Encoding: chunked\r\n".encode() + close
    yield "1 MiB in chunks of one byte", chunked + b"\r\n" + b"1\r\n \r\n" * 2**20 + b"0\r\n\r\n"


def _send(port: int, request: bytes) -> str:
    """The answer's status, once all of the answer has been read."""
    status = ""
    with (
        socket.create_connection(("127.0.0.1", port), 300) as connection,
        suppress(ConnectionError),
    ):
        connection.sendall(request)
        while part := connection.recv(2**20):
            status = status or part[9:12].decode()
    return status or "no answer"


def _beside(folder: Path, port: int, request: bytes, seconds: int) -> tuple[float, set[str]]:
    """The others' 99th percentile, and the statuses that the request got."""
    statuses, stop = set(), threading.Event()

    def keep_sending() -> None:
        while not stop.is_set():
            statuses.add(_send(port, request))

    sender = threading.Thread(target=keep_sending)
    sender.start()
    try:
        load = _others(folder, port, seconds)
    finally:
        stop.set()
        sender.join()
    return load.p99, statuses


def _others(folder: Path, port: int, seconds: int) -> harness.Load:
    """Sixteen callers, who send about a thousand requests a second in all."""
    return harness.wrk(folder, f"http://127.0.0.1:{port}{SCORE_PATH}", seconds, pause=15)


def worst(folder: Path, _: str, seconds: int = 5) -> None:
    command = harness.serve("--decision-log", folder / "log", models=MODEL.parent)
    found = {}
    with harness.server(command) as (pid, port):
        idle = _others(folder, port, seconds).p99
        for name, request in _requests():
            with harness.watching(pid) as peak:
                found[name], statuses = _beside(folder, port, request, seconds)
            told = f"{found[name]:.1f} ms; {peak['all']:,.0f} MB with jobs"
            row(f"Beside: {name}", told, f"it gets {', '.join(sorted(statuses))}", "")
            for file in (folder / "log").iterdir():
                file.unlink()
    name = max(found, key=found.get)
    row(
        f"The others' 99th percentile beside the worst input ({name})",
        f"{found[name]:.1f} ms",
        f"alone: {idle:.1f} ms",
        f"{found[name] / idle:.1f} times the time",
    )
