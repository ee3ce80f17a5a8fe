"""What bulk jobs and large infer requests share: a spooled upload in, and a spooled answer out."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
import polars as pl

from tallycard.artifact import store
from tallycard.errors import AbsentColumnsError, DataError, LimitError
from tallycard.model import Engine
from tallycard_service import logs
from tallycard_service.http.problems import HTTPProblem
from tallycard_service.runtime import decision_log

UPLOAD, ANSWER = "upload", "answer"

#: Takes blocks of lines for the decision log.
LogWriter = Callable[[Iterable[bytes]], None]


class JobSpec(msgspec.Struct, kw_only=True, tag=True):
    """All that a job needs, in a form that can be sent to another process."""

    version: store.Version
    engine: Engine
    spool: Path
    max_rows: int
    request_id: str
    decision_log: Path | None
    log_file_bytes: int
    caller: logs.Caller = msgspec.field(default_factory=logs.caller.get)


class JobResult(msgspec.Struct, kw_only=True):
    """How a job ended: its counts, or the HTTP status and the cause of its failure."""

    status: int = 200
    detail: str = ""
    #: Each field at fault, with what is wrong with it.
    errors: list[tuple[str, str]] = msgspec.field(default_factory=list)
    counts: list[int] = msgspec.field(default_factory=list)
    #: Of an infer request: the shadow version's counts, and the length of a binary answer's JSON.
    shadow_counts: list[int] = msgspec.field(default_factory=list)
    head_length: int | None = None
    log_failed: bool = False
    #: For the service's log, where the job met something unforeseen.
    failure: dict[str, object] = msgspec.field(default_factory=dict)


class _LogError(Exception):
    pass


def outcome(job: Callable[[], JobResult]) -> JobResult:
    """Run a job, and give any failure as a result."""
    try:
        return job()
    except HTTPProblem as problem:
        return JobResult(status=problem.status, detail=problem.detail, errors=list(problem.errors))
    except AbsentColumnsError as error:
        errors = [(column, "The upload has no such column.") for column in error.columns]
        return JobResult(status=422, detail=str(error), errors=errors)
    except DataError as error:
        return JobResult(status=413 if isinstance(error, LimitError) else 400, detail=str(error))
    except _LogError as error:
        return JobResult(status=503, detail=str(error), log_failed=True)
    except (Exception, pl.exceptions.PanicException) as error:
        status = 503 if isinstance(error, OSError) else 500
        return JobResult(status=status, failure=logs.where(error))


@contextmanager
def log_writer(spec: JobSpec) -> Iterator[LogWriter | None]:
    """A writer to the job's own files in the decision log, if there is a log."""
    logs.caller.set(spec.caller)  # A job's own process has not seen the request.
    if spec.decision_log is None:
        yield None
        return

    def write(blocks: Iterable[bytes]) -> None:
        for block in blocks:
            files.append(block)

    try:
        name = spec.spool.name
        with decision_log.job_files(spec.decision_log, spec.log_file_bytes, name) as files:
            yield write
    except OSError as error:
        raise _LogError(error.strerror) from None
