"""A bulk job, from its spooled upload to its spooled answer."""

from collections.abc import Iterator

import polars as pl

from tallycard.arrays import Ints
from tallycard.errors import LimitError
from tallycard.model import Model
from tallycard.scoring.answers import Job
from tallycard.scoring.tables import expected
from tallycard.tables import write
from tallycard.tables.options import Kind, ReadOptions
from tallycard.tables.source import open_table
from tallycard.tables.table import Table
from tallycard_service.runtime import decision_log
from tallycard_service.runtime.jobs import ANSWER, UPLOAD, JobResult, JobSpec, log_writer


class BulkJobSpec(JobSpec, kw_only=True):
    """A bulk request's formats and parameters."""

    given: Kind
    wanted: write.OutputKind
    options: ReadOptions
    id: str | None
    points: bool
    reason_texts: bool
    as_of: str | None


def run(spec: BulkJobSpec, model: Model) -> JobResult:
    """Score the spooled upload into the spooled answer."""
    counts, upload, wanted = model.counters.zeros(), spec.spool / UPLOAD, expected(model.card)
    with (
        open_table(upload, spec.options, wanted, name="The upload", kind=spec.given) as table,
        (spec.spool / ANSWER).open("wb") as file,
    ):
        write.write(_scored(spec, model, table, counts), spec.wanted, file)
    return JobResult(counts=counts.tolist())


def _scored(spec: BulkJobSpec, model: Model, table: Table, counts: Ints) -> Iterator[pl.DataFrame]:
    """The answer in batches. It logs each one, and adds it to `counts`."""
    rows = 0
    with log_writer(spec) as log:
        points = spec.points or log is not None
        job = Job(points=points, counted=True, as_of=spec.as_of, reason_texts=spec.reason_texts)
        for batch in model.score_batches(table, spec.id, job):
            frame, added = batch.scored
            if (rows := rows + frame.height) > spec.max_rows:
                raise LimitError(f"The upload has over {spec.max_rows:,} rows, the limit.")
            if log:
                log(decision_log.lines(model, spec.request_id, "bulk", batch, spec.as_of))
            if not spec.points:
                frame = frame.drop(pl.selectors.starts_with("points_"))
            counts += added
            yield frame
