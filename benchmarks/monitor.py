"""`tallycard monitor` on a million accounts, beside scoring them."""

from pathlib import Path

import numpy as np
import polars as pl

import tallycard
from benchmarks.harness import FIELDS, MODEL, TALLYCARD, demo_rows, quickest, row
from tallycard.scoring.answers import Job
from tallycard.tables.frames import FrameTable
from tallycard_service.runtime import decision_log

ACCOUNTS = 1_000_000
EVERYTHING = [
    *("--target", "defaulted", "--date", "opened", "--by", "region", "--early", "early"),
    *("--decision", "decided", "--override-reason", "why"),
]


def recent(rows: int) -> pl.DataFrame:
    """The demo accounts, with a column for each part of the report."""
    random = np.random.default_rng(1)
    frame = demo_rows(rows)
    overridden = pl.Series(random.random(rows) < 0.04)
    approved = (tallycard.load(MODEL).score_table(frame)["decision"] == "approve") ^ overridden

    def drawn(values: list[str]) -> pl.Series:
        return pl.Series(values).gather(random.integers(len(values), size=rows))

    return frame.with_columns(
        pl.int_range(rows).alias(tallycard.load(MODEL).card.id or "id"),
        opened=np.datetime64("2025-01-01") + random.integers(365, size=rows),
        region=drawn(["north", "east", "south", "west", "centre"]),
        early=(random.random(rows) < 0.02 + 0.2 * frame["defaulted"].to_numpy()).astype(int),
        decided=approved.replace_strict({True: "approved", False: "declined"}),
        why=pl.when(overridden).then(drawn(["policy", "known customer", "fraud check"])),
    )


def write_log(frame: pl.DataFrame, folder: Path) -> None:
    """As the service writes it for bulk jobs."""
    model = tallycard.load(MODEL)
    files = decision_log.LogFiles(folder, 2**27)
    for part in frame.iter_slices(2**17):
        for each in model.score_batches(FrameTable(part, "accounts"), None, Job(points=True)):
            for block in decision_log.lines(model, "benchmark", "bulk", each):
                files.append(block)
    files.close()


def monitor(folder: Path, _: str) -> None:
    frame, data, log = recent(ACCOUNTS), folder / "recent.csv", folder / "log"
    frame.write_csv(data)
    frame.select(*FIELDS).write_ndjson(folder / "recent.ndjson")
    write_log(frame, log)
    del frame
    scoring, figures, page, from_json, logged = quickest(
        [*TALLYCARD, "score", MODEL, data, "--out", folder / "scores.csv"],
        [*TALLYCARD, "monitor", MODEL, data, *EVERYTHING, "--out", folder / "report.json"],
        [*TALLYCARD, "monitor", MODEL, data, *EVERYTHING, "--out", folder / "report.html"],
        [*TALLYCARD, "score", MODEL, folder / "recent.ndjson", "--out", folder / "scores.csv"],
        [*TALLYCARD, "monitor", MODEL, log, "--out", folder / "report.json"],
        rounds=2,
    )
    row(
        "`tallycard monitor`, 1 million CSV rows, every figure",
        f"{figures}; {page.seconds - figures.seconds:.1f} s more to draw",
        f"`tallycard score`: {scoring}",
        f"{figures.seconds / scoring.seconds:.1f} times the time",
    )
    row(
        "`tallycard monitor`, a decision log of 1 million lines",
        str(logged),
        f"`tallycard score` on their fields as NDJSON: {from_json}",
        f"{logged.seconds / from_json.seconds:.1f} times the time",
    )
