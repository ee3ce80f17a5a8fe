"""The service, with one worker on one core and wrk on the other."""

import json
import shutil
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from benchmarks import harness
from benchmarks.harness import FIELDS, MODEL, PEER, SCORE_PATH, on_core, resident_mb, row, serve
from tallycard_builder.demo import DATA

OURS = "One account over HTTP"


def _rates(
    folder: Path, servers: dict[str, tuple[list, str]], connections: int, rounds: int, seconds: int
) -> dict[str, tuple[float, str]]:
    """Each server's median rate, and that in words with its peak memory."""
    rates = {work: [] for work in servers}
    with ExitStack() as stack:
        running = {
            work: stack.enter_context(harness.server([*on_core(0), *command]))
            for work, (command, _) in servers.items()
        }
        # They take turns, so that a noisy minute falls on all alike.
        for _ in range(rounds):
            for work, (_, port) in running.items():
                url = f"http://127.0.0.1:{port}{servers[work][1]}"
                rates[work].append(harness.wrk(folder, url, seconds, connections, on_core(1)).rate)
                # A slow server is still answering those that wrk has left.
                time.sleep(0.1 + connections / rates[work][-1])
        return {
            work: (
                median(own),
                f"{median(own):,.0f} a second, {resident_mb(running[work][0], 'VmHWM'):.0f} MB",
            )
            for work, own in rates.items()
        }


def http(folder: Path, peers: str, scale: int = 1) -> None:
    fields, empty = json.dumps(FIELDS), Path(__file__).with_name("empty.py")
    servers = {
        OURS: (serve(), SCORE_PATH),
        "FastAPI with optbinning": ([peers, PEER, "serve", fields, DATA], "/score"),
        "a bare ASGI function": ([sys.executable, empty], "/score"),
        "FastAPI with onnxruntime, the score alone": (
            [peers, PEER, "onnx", fields, MODEL / "1" / "model.onnx"],
            "/score",
        ),
    }
    found = _rates(folder, servers, 16 * scale, rounds=5, seconds=3)
    rate, told = found.pop(OURS)
    for peer, (theirs, words) in found.items():
        work = f"{OURS}, {16 * scale} connections"
        row(work, told, f"{peer}: {words}", f"{rate / theirs:.3g} times the rate")


def options(folder: Path, _: str) -> None:
    shadowed = folder / "shadowed" / MODEL.name
    for number in ("1", "2"):
        shutil.copytree(MODEL / "1", shadowed / number)
    (shadowed / "serving.toml").write_text("live = 1\nshadow = 2\n")
    (folder / "keys").write_text(harness.KEY)
    servers = {
        OURS: (serve(), SCORE_PATH),
        "With an API key": (serve("--api-keys-file", folder / "keys"), SCORE_PATH),
        "With a decision log": (serve("--decision-log", folder / "log"), SCORE_PATH),
        "With a shadow version": (serve(models=shadowed), SCORE_PATH),
        "With `--engine onnx`": (serve("--engine", "onnx"), SCORE_PATH),
        "A history of six months": (serve(models=MODEL.parent), "/v1/models/limit-increase/score"),
    }
    # These differ by less than the machine's noise, so they take many short turns.
    found = _rates(folder, servers, 16, rounds=31, seconds=1)
    plain, words = found.pop(OURS)
    for work, (rate, told) in found.items():
        row(work, told, f"plain: {words}", f"{rate / plain:.2f} times the rate")


def latency(folder: Path, _: str) -> None:
    starts = []
    for _ in range(3):
        start = time.perf_counter()
        with harness.server(serve()):
            starts.append(time.perf_counter() - start)
    row("From the command to the first answer", f"{min(starts):.1f} s", "", "")
    with harness.server([*on_core(0), *serve()]) as (_, port):
        url = f"http://127.0.0.1:{port}{SCORE_PATH}"
        full = harness.wrk(folder, url, 5, prefix=on_core(1))
        pause = 1000 * 16 / (full.rate / 2)
        first = harness.wrk(folder, url, 3, prefix=on_core(1), pause=pause)
        pause *= first.rate / (full.rate / 2)
        half = harness.wrk(folder, url, 20, prefix=on_core(1), pause=pause)
    told = f"median {half.median:.2f} ms, 99th percentile {half.p99:.2f} ms"
    row(f"Latency at {half.rate:,.0f} a second", told, f"full load: {full.rate:,.0f} a second", "")


def soak(folder: Path, _: str, minutes: int = 10) -> None:
    memory, answered = [], 0
    with harness.server([*on_core(0), *serve()]) as (pid, port):
        for _ in range(minutes):
            url = f"http://127.0.0.1:{port}{SCORE_PATH}"
            answered += 60 * harness.wrk(folder, url, 60, prefix=on_core(1)).rate
            memory.append(resident_mb(pid))
    row(
        f"Memory after {minutes} minutes at full load, {answered / 1e6:.1f} million requests",
        f"{memory[-1]:.1f} MB",
        f"after one minute: {memory[0]:.1f} MB",
        f"{memory[-1] / memory[0]:.3f} times the memory",
    )


def bulk(folder: Path, _: str, rows: int = 5_000_000) -> None:
    path = folder / "bulk.csv"
    harness.demo_rows(rows).write_csv(path)
    times, stop = [], threading.Event()

    def keep_uploading(port: int) -> None:
        """One job after another, so that all of the single requests meet one."""
        while len(times) < 20 and not stop.is_set():
            times.append(harness.upload(port, path, rows))

    with harness.server(serve()) as (pid, port), harness.watching(pid) as peak:
        url = f"http://127.0.0.1:{port}{SCORE_PATH}"
        idle = harness.wrk(folder, url, 10)
        uploads = threading.Thread(target=keep_uploading, args=[port])
        uploads.start()
        try:
            busy = harness.wrk(folder, url, 20)
        finally:
            stop.set()
            uploads.join()
    row(
        "99th percentile of single requests, during 5 million CSV rows in bulk",
        f"{busy.p99:.1f} ms; worker {peak['own']:.0f} MB, {peak['all']:.0f} MB with its job, "
        f"which takes {times[0]:.0f} s",
        f"with no bulk job: {idle.p99:.1f} ms",
        f"{busy.p99 / idle.p99:.1f} times the time",
    )
