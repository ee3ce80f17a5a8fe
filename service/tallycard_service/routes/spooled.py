"""The steps of a request that is scored as a job: spool its body, run it, and send its answer."""

import asyncio
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import TypedDict, TypeVar

import msgspec

from tallycard.artifact import store
from tallycard.model import Engine
from tallycard_service import logs
from tallycard_service.http.context import RequestContext
from tallycard_service.http.problems import (
    CLOSE,
    RETRY_AFTER,
    ClientDisconnected,
    Headers,
    HTTPProblem,
)
from tallycard_service.runtime import decision_log
from tallycard_service.runtime.job_processes import JobProcess
from tallycard_service.runtime.jobs import ANSWER, UPLOAD, JobResult, JobSpec
from tallycard_service.runtime.registry import encode
from tallycard_service.runtime.service import Service, Target

#: A body up to this size is scored in a thread of the worker, which cannot be stopped or measured.
SMALL_BODY = 32 * 1024
#: An upload is written whenever this much of it waits.
_BLOCK, _MAX_CHUNKS = 2**22, 256
_Result = TypeVar("_Result")


class SharedFields(TypedDict):
    """The fields of `JobSpec` that are the same for every kind of job."""

    version: store.Version
    engine: Engine
    spool: Path
    request_id: str
    decision_log: Path | None
    log_file_bytes: int


def shared_fields(
    service: Service, context: RequestContext, target: Target, spool: Path
) -> SharedFields:
    return SharedFields(
        version=target.loaded.stored,
        engine=service.settings.engine,
        spool=spool,
        request_id=context.id,
        decision_log=service.settings.decision_log,
        log_file_bytes=service.settings.decision_log_file_bytes,
    )


@asynccontextmanager
async def folder(service: Service, context: RequestContext) -> AsyncIterator[Path]:
    """A spool for the upload and its answer. A thread deletes it, since that can take long."""
    try:
        spool = service.spool()
        try:
            yield Path(spool.name)
        finally:
            await asyncio.to_thread(spool.cleanup)
    except OSError as error:
        logs.error("The spool cannot be written", request_id=context.id, cause=error.strerror)
        raise _no_room() from None


async def receive(chunks: AsyncIterator[bytes], spool: Path) -> int:
    """Write the upload, and give its size."""
    waiting: list[bytes] = []
    with (spool / UPLOAD).open("wb") as file:
        async for chunk in chunks:
            waiting.append(chunk)
            if len(waiting) >= _MAX_CHUNKS or sum(map(len, waiting)) >= _BLOCK:
                await asyncio.to_thread(file.writelines, waiting)
                waiting.clear()
        await asyncio.to_thread(file.writelines, waiting)
        return file.tell()


async def while_connected(context: RequestContext, work: Awaitable[_Result]) -> _Result:
    """If the caller leaves first, the work is cancelled, and has ended when this raises."""
    working = asyncio.ensure_future(work)
    left = asyncio.create_task(context.disconnected())
    try:
        await asyncio.wait([working, left], return_when=asyncio.FIRST_COMPLETED)
    finally:
        left.cancel()
        working.cancel()
        await asyncio.wait([working])
    if working.cancelled():
        raise ClientDisconnected
    return working.result()


async def in_process(
    service: Service, process: JobProcess, spec: JobSpec, holds_columns: bool = False
) -> JobResult:
    size = (spec.spool / UPLOAD).stat().st_size
    result = await service.jobs.run(process, encode(spec), size, holds_columns)
    if not result:
        return JobResult(status=503, failure={"exit_status": process.exit_status()})
    return msgspec.json.decode(result, type=JobResult)


async def settle(service: Service, spec: JobSpec, job: Awaitable[JobResult]) -> JobResult:
    """Wait for a job, and raise if it fails. Only on success do its lines enter the log."""
    log, name = spec.decision_log, spec.spool.name
    try:
        result = await job
        if result.status != 200:
            raise _problem(service, spec, result)
        if log:
            try:
                await asyncio.to_thread(decision_log.publish_job, log, name)
            except OSError as error:
                raise service.log_failure(str(error.strerror)) from None
    except BaseException:
        if log:
            await asyncio.to_thread(decision_log.discard_job, log, name)
        raise
    return result


async def reply(context: RequestContext, spool: Path, media_type: str, headers: Headers) -> None:
    with suppress(OSError):  # On Windows, an upload that is still mapped goes with its spool.
        await asyncio.to_thread((spool / UPLOAD).unlink)
    with (spool / ANSWER).open("rb") as file:
        await context.reply_with_file(file, media_type.encode(), headers)


def _problem(service: Service, spec: JobSpec, result: JobResult) -> HTTPProblem:
    if result.log_failed:
        return service.log_failure(result.detail)
    if result.failure:
        logs.error("A job failed", request_id=spec.request_id, **result.failure)
        return _no_room() if result.status == 503 else HTTPProblem(500, "The job failed.")
    return HTTPProblem(result.status, result.detail, result.errors)


def _no_room() -> HTTPProblem:
    detail = "The job was stopped or ran out of room. No part of it was answered."
    return HTTPProblem(503, detail, headers=(*RETRY_AFTER, *CLOSE))
