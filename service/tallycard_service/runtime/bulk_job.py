"""A bulk job, from its spooled upload to its spooled answer.

A large job runs this module as a process of its own, at low priority. It then cannot hold the
worker's interpreter lock, its memory goes back when it ends, and it can be stopped at any point.
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import msgspec
import polars as pl

from tallycard.arrays import Ints
from tallycard.artifact import store
from tallycard.errors import AbsentColumnsError, DataError, LimitError
from tallycard.model import Engine, Model
from tallycard.scoring.answers import Job
from tallycard.scoring.tables import expected
from tallycard.tables import write
from tallycard.tables.options import Kind, ReadOptions
from tallycard.tables.source import open_table
from tallycard.tables.table import Table
from tallycard_service import logs
from tallycard_service.runtime import decision_log
from tallycard_service.runtime.registry import as_path

UPLOAD, ANSWER = "upload", "answer"


class BulkJobSpec(msgspec.Struct, kw_only=True):
    """All that a job needs, in a form that can be sent to another process."""

    version: store.Version
    engine: Engine
    spool: Path
    given: Kind
    wanted: write.OutputKind
    options: ReadOptions
    id: str | None
    points: bool
    as_of: str | None
    max_rows: int
    request_id: str
    decision_log: Path | None
    log_file_bytes: int


class BulkJobResult(msgspec.Struct, kw_only=True):
    """How a job ended: its counts, or the HTTP status and the cause of its failure."""

    status: int = 200
    detail: str = ""
    #: The columns that the upload lacks.
    absent: tuple[str, ...] = ()
    counts: list[int] = msgspec.field(default_factory=list)
    log_failed: bool = False
    #: For the service's log, where the job met something unforeseen.
    failure: dict[str, object] = msgspec.field(default_factory=dict)


class _LogError(Exception):
    pass


def run(spec: BulkJobSpec, model: Model) -> BulkJobResult:
    """Score the spooled upload into the spooled answer. A failure is given in the result."""
    counts, upload, wanted = model.counters.zeros(), spec.spool / UPLOAD, expected(model.card)
    try:
        with (
            open_table(upload, spec.options, wanted, name="The upload", kind=spec.given) as table,
            (spec.spool / ANSWER).open("wb") as file,
        ):
            write.write(_scored(spec, model, table, counts), spec.wanted, file)
    except AbsentColumnsError as error:
        return BulkJobResult(status=422, detail=str(error), absent=error.columns)
    except DataError as error:
        status = 413 if isinstance(error, LimitError) else 400
        return BulkJobResult(status=status, detail=str(error))
    except _LogError as error:
        return BulkJobResult(status=503, detail=str(error), log_failed=True)
    except (Exception, pl.exceptions.PanicException) as error:
        status = 503 if isinstance(error, OSError) else 500
        return BulkJobResult(status=status, failure=logs.where(error))
    return BulkJobResult(counts=counts.tolist())


def _scored(spec: BulkJobSpec, model: Model, table: Table, counts: Ints) -> Iterator[pl.DataFrame]:
    """The answer in batches. It logs each one, and adds it to `counts`."""
    folder, rows = spec.decision_log, 0
    job = Job(points=spec.points or folder is not None, counted=True, as_of=spec.as_of)
    files = folder and decision_log.job_files(folder, spec.log_file_bytes, spec.spool.name)
    try:
        with files or nullcontext() as log:
            for batch in model.score_batches(table, spec.id, job):
                frame, added = batch.scored
                if (rows := rows + frame.height) > spec.max_rows:
                    raise LimitError(f"The upload has over {spec.max_rows:,} rows, the limit.")
                if log:
                    for block in decision_log.lines(
                        model, spec.request_id, "bulk", batch, spec.as_of
                    ):
                        log.append(block)
                if not spec.points:
                    frame = frame[:, : frame.columns.index("error") + 1]
                counts += added
                yield frame
    except OSError as error:
        if folder is None:
            raise
        raise _LogError(error.strerror) from None


def main() -> None:
    spec = msgspec.json.decode(sys.stdin.buffer.read(), type=BulkJobSpec, dec_hook=as_path)
    tempfile.tempdir = str(spec.spool)  # Whatever a stopped job leaves goes with its spool.
    result = run(spec, Model(spec.version, spec.engine))
    sys.stdout.buffer.write(msgspec.json.encode(result))
