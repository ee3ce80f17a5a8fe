"""Builds, and the command's own start."""

import os
import shutil
import statistics
import sys
import time
from itertools import product
from pathlib import Path

import polars as pl

from benchmarks.books import book
from benchmarks.harness import PEER, TALLYCARD, Run, measured, quickest, row
from tallycard_builder import Draft
from tallycard_builder.demo import DATA
from tests.support.data import monthly

_PANEL = """
[data]
path = "months.parquet"
id = "account"

[panel]
period = "month"
observation = ["2009-06"]
delinquency = "late"
bad = "late >= 3"

[derive]
late = "CASE WHEN status IN ('C', 'X') THEN 0 ELSE CAST(status AS INT) END"
utilization = "balance / credit_limit"
"""


def build(folder: Path, peers: str, scale: int = 1) -> None:
    """First with no holdout, so that both fit every row, and then as the defaults have it."""
    data, out = folder / "book.parquet", folder / "model"
    book(1_000_000 * scale).write_parquet(data)
    command = [*TALLYCARD, "build", data, "--target", "bad", "--out", out]
    ways = {"no report": ["--holdout", 0, "--no-report"], "with holdout and report": []}
    rounds, job_counts = (3, (1, 2)) if scale == 1 else (1, (2,))
    runs, fits = {way: [] for way in ways}, {jobs: [] for jobs in job_counts}
    for _ in range(rounds):
        for way, flags in ways.items():
            runs[way].append(measured([*command, *flags]))
            shutil.rmtree(out)
        for jobs, own in fits.items():
            whole = measured([peers, PEER, "fit", data, jobs])
            own.append(Run(float(whole.out.split()[-1]), whole.memory))
    for way, jobs in product(ways, fits):
        ours, peer, setting = min(runs[way]), min(fits[jobs]), f", `n_jobs={jobs}`" * (jobs > 1)
        row(
            f"Build on {scale} million rows by 50 columns, {way}",
            str(ours),
            f"optbinning's fit alone{setting}: {peer}",
            f"{peer.seconds / ours.seconds:.1f} times the rate",
        )


def small(folder: Path, peers: str) -> None:
    """Both whole commands, on the CSV file that `SMALL` names or on a simulated one."""
    if not (data := os.environ.get("SMALL")):
        book(6000, 12).write_csv(data := folder / "book.csv")
    runs = []
    for turn in range(5):
        ours = [*TALLYCARD, "build", data, "--target", "bad", "--out", folder / str(turn)]
        runs.append(quickest(ours, [peers, PEER, "plot", data, folder], rounds=1))
    ours, peer = map(min, zip(*runs, strict=True))
    row(
        f"Build of {Path(data).name} with its report",
        str(ours),
        f"a script that imports optbinning, fits and plots: {peer}",
        f"{peer.seconds / ours.seconds:.1f} times the rate",
    )


def edit(folder: Path, peers: str) -> None:
    """The median of edits that each merge two bins, with the refit and its effect."""
    demo = pl.read_parquet(DATA).drop("account", "sex", "marital_status", "age")
    for work, frame, target, rounds in (
        ("the demo's 30,000 accounts", demo, "defaulted", 3),
        ("1 million rows by 50 columns", book(1_000_000), "bad", 1),
    ):
        frame.write_parquet(data := folder / "data.parquet")
        spec = {"data": {"target": target}, "split": {"holdout": 0}}
        draft, times = Draft(spec | {"policy": {"approval_rate": 0.7}}, data), []
        [table] = draft.card.segments
        for name in [c.name for c in table.characteristics if len(c.cuts or ()) > 1][:9]:
            start = time.perf_counter()
            draft.merge(name, 0, 1)
            times.append(time.perf_counter() - start)
        fits = [measured([peers, PEER, "fit", data, 1, target]) for _ in range(rounds)]
        ours, peer = statistics.median(times), min(float(fit.out.split()[-1]) for fit in fits)
        row(
            f"An edit and its refit, on {work}",
            f"{1000 * ours:,.0f} ms",
            f"optbinning's fit: {peer:.1f} s",
            f"{peer / ours:.0f} times the rate",
        )


def panel(folder: Path, _: str) -> None:
    (folder / "panel.toml").write_text(_PANEL)
    runs = []
    for count in (50_000, 500_000):
        monthly(count, months=18).write_parquet(folder / "months.parquet")
        out = folder / f"panel-{count}"
        runs.append(measured([*TALLYCARD, "build", folder / "panel.toml", "--out", out]))
    small, large = runs
    row(
        "Build from 500,000 accounts by 18 months, with the report",
        str(large),
        f"50,000 accounts: {small}",
        f"{large.seconds / small.seconds:.1f} times the time",
    )


def start(_: Path, __: str) -> None:
    ours, peer = quickest([*TALLYCARD, "--help"], [sys.executable, "-c", "import polars"], rounds=9)
    row(
        "`tallycard --help`",
        str(ours),
        f"`import polars`: {peer}",
        f"{ours.seconds / peer.seconds:.2f} times the time",
    )
