"""Score many accounts: spool the upload, score it off the event loop, and only then answer."""

import asyncio
import os
import re
import sys
from asyncio.subprocess import Process
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from urllib.parse import parse_qsl

import msgspec
import numpy as np

from tallycard.errors import quote
from tallycard.tables.options import Kind, ReadOptions
from tallycard.tables.write import OutputKind
from tallycard_service import logs
from tallycard_service.http.context import RequestContext
from tallycard_service.http.problems import CLOSE, RETRY_AFTER, ClientDisconnected, HTTPProblem
from tallycard_service.routes.base import fast_path, responses
from tallycard_service.runtime import bulk_job, decision_log
from tallycard_service.runtime.bulk_job import BulkJobResult, BulkJobSpec
from tallycard_service.runtime.registry import encode
from tallycard_service.runtime.service import Service, Target

MEDIA_TYPES: dict[str, tuple[Kind, OutputKind]] = {
    "text/csv": ("csv", "csv"),
    "text/tab-separated-values": ("csv", "tsv"),
    "application/x-ndjson": ("ndjson", "ndjson"),
    "application/json": ("json", "json"),
    "application/vnd.apache.parquet": ("parquet", "parquet"),
    "application/vnd.apache.arrow.file": ("arrow", "arrow"),
    "application/vnd.apache.arrow.stream": ("arrow", "arrows"),
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": ("xlsx", "xlsx"),
}
_OTHER_NAMES = {
    "application/csv": "text/csv",
    "application/ndjson": "application/x-ndjson",
    "application/jsonl": "application/x-ndjson",
    "application/jsonlines": "application/x-ndjson",
    "application/parquet": "application/vnd.apache.parquet",
    "application/x-parquet": "application/vnd.apache.parquet",
}
_TEXT = {"type": "string"}
#: The query's parameters, with the schema and description of each.
PARAMETERS: dict[str, tuple[object, str]] = {
    "id": (_TEXT, "The column that identifies an account."),
    "points": ({"type": "boolean"}, "Add each characteristic's points."),
    "as_of": (_TEXT, "For monthly rows, the month as of which to score."),
    "decimal": ({"enum": [".", ","]}, "The decimal mark, where the upload cannot settle it."),
    "delimiter": (_TEXT, "A character, or tab."),
    "encoding": (_TEXT, "Such as cp1252. The Content-Type's charset does the same."),
    "header_row": ({"type": "integer", "minimum": 1}, "The header's row."),
    "sheet": (_TEXT, "A workbook's sheet."),
}
_READ_PARAMETERS = ("decimal", "delimiter", "encoding", "header_row", "sheet")
#: Plain text up to this size is scored in a thread, since a process takes a moment to start.
_SMALL = 256 * 1024
#: An upload is written whenever this much of it waits.
_BLOCK, _MAX_CHUNKS = 2**22, 256
#: Lowered before anything is imported, so that every thread of the job inherits it.
_START_JOB = (
    "import os; hasattr(os, 'nice') and os.nice(19); "
    "from tallycard_service.runtime.bulk_job import main; main()"
)


async def answer(service: Service, context: RequestContext, target: Target) -> None:
    """Score a table of accounts, or of their months."""
    given = _known(context.media_type())
    if given is None:
        detail = f"Content-Type must be one of {', '.join(MEDIA_TYPES)}."
        raise HTTPProblem(415, detail, headers=CLOSE)
    wanted = _accepted(context.header(b"accept"), given)
    id, points, as_of, options = _parameters(context)
    settings = service.settings
    if service.bulk_jobs >= settings.max_bulk_jobs:
        detail = f"This worker already has {settings.max_bulk_jobs} bulk jobs, its limit."
        raise HTTPProblem(503, detail, headers=(*RETRY_AFTER, *CLOSE))
    service.bulk_jobs += 1
    try:
        with service.spool() as spool:
            spec = BulkJobSpec(
                version=target.loaded.stored,
                engine=settings.engine,
                spool=Path(spool),
                given=MEDIA_TYPES[given][0],
                wanted=MEDIA_TYPES[wanted][1],
                options=options,
                id=id,
                points=points,
                as_of=as_of,
                max_rows=settings.max_bulk_rows,
                request_id=context.id,
                decision_log=settings.decision_log,
                log_file_bytes=settings.decision_log_file_bytes,
            )
            counts = np.array(await _run_job(service, context, target, spec))
            file = (spec.spool / bulk_job.ANSWER).open("rb")
        service.counts.tally(target.model, "bulk").add(counts)
        status = {key.value: count for key, count in target.model.counters.of("status", counts)}
        headers = [
            (b"x-tallycard-version", b"%d" % target.model.version),
            (b"x-tallycard-rows", b"%d" % sum(status.values())),
            (b"x-tallycard-errors", b"%d" % status["error"]),
        ]
        if wanted.startswith("text/"):
            wanted += "; charset=utf-8"
        with file:
            await context.reply_with_file(file, wanted.encode(), headers)
    except OSError as error:
        logs.error("The spool cannot be written", request_id=context.id, cause=error.strerror)
        raise _no_room() from None
    finally:
        service.bulk_jobs -= 1


async def _run_job(
    service: Service, context: RequestContext, target: Target, spec: BulkJobSpec
) -> list[int]:
    log, job = spec.decision_log, spec.spool.name
    try:
        async with AsyncExitStack() as stack:
            # A process takes a moment to start, which a large upload gives it.
            large = int(context.header(b"content-length") or 0) > _SMALL
            process = await stack.enter_async_context(_job_process()) if large else None
            upload = spec.spool / bulk_job.UPLOAD
            small = await _spool(context, upload, service.settings.max_bulk_bytes)
            if small and spec.wanted != "xlsx":
                result = await asyncio.to_thread(bulk_job.run, spec, target.model)
            else:
                process = process or await stack.enter_async_context(_job_process())
                result = await _in_process(process, spec, context)
        if result.status != 200:
            raise _problem(service, context, result)
        if log:
            try:
                await asyncio.to_thread(decision_log.publish_job, log, job)
            except OSError as error:
                raise service.log_failure(str(error.strerror)) from None
    except BaseException:
        if log:
            decision_log.discard_job(log, job)
        raise
    return result.counts


async def _spool(context: RequestContext, path: Path, limit: int) -> bool:
    """Says whether the upload is small, and not packed in a way that could hide a large one."""
    waiting: list[bytes] = []
    with path.open("wb") as file:
        async for chunk in context.chunks(limit):
            waiting.append(chunk)
            if len(waiting) >= _MAX_CHUNKS or sum(map(len, waiting)) >= _BLOCK:
                await asyncio.to_thread(file.writelines, waiting)
                waiting.clear()
        rest = b"".join(waiting)
        small = not file.tell() and len(rest) <= _SMALL and b"\0" not in rest
        await asyncio.to_thread(file.write, rest)
    return small


@asynccontextmanager
async def _job_process() -> AsyncIterator[Process]:
    pipe = asyncio.subprocess.PIPE
    # Its standard error is dropped, since a library's last words could quote an account.
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-c", _START_JOB),
        stdin=pipe,
        stdout=pipe,
        stderr=asyncio.subprocess.DEVNULL,
        env={name: value for name, value in os.environ.items() if name != "TALLYCARD_API_KEYS"},
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
        await process.wait()


async def _in_process(
    process: Process, spec: BulkJobSpec, context: RequestContext
) -> BulkJobResult:
    work = asyncio.create_task(process.communicate(encode(spec)))
    left = asyncio.create_task(context.disconnected())
    try:
        await asyncio.wait([work, left], return_when=asyncio.FIRST_COMPLETED)
        if not work.done():
            raise ClientDisconnected
    finally:
        left.cancel()
        work.cancel()
    if process.returncode:
        return BulkJobResult(status=503, failure={"exit_status": process.returncode})
    return msgspec.json.decode(work.result()[0], type=BulkJobResult)


def _problem(service: Service, context: RequestContext, result: BulkJobResult) -> HTTPProblem:
    if result.log_failed:
        return service.log_failure(result.detail)
    if result.failure:
        logs.error("A bulk job failed", request_id=context.id, **result.failure)
        return _no_room() if result.status == 503 else HTTPProblem(500, "The bulk job failed.")
    errors = [(column, "The upload has no such column.") for column in result.absent]
    return HTTPProblem(result.status, result.detail, errors)


def _no_room() -> HTTPProblem:
    detail = "The bulk job was stopped or ran out of room. No part of it was answered."
    return HTTPProblem(503, detail, headers=(*RETRY_AFTER, *CLOSE))


def _known(media_type: str) -> str | None:
    return media_type if media_type in MEDIA_TYPES else _OTHER_NAMES.get(media_type)


def _accepted(accept: str, given: str) -> str:
    """The type that `Accept` likes best. A wildcard means the upload's own, if that fits it."""
    offers: list[tuple[float, bool, int, str]] = []
    for part in (accept.strip() or "*/*").lower().split(","):
        name = part.partition(";")[0].strip()
        weight = re.search(r";\s*q=([01](?:\.[0-9]*)?)", part)
        family = name.removesuffix("*").removeprefix("*/")
        fitting = (offer for offer in (given, *MEDIA_TYPES) if offer.startswith(family))
        found = next(fitting, None) if name.endswith("/*") else _known(name)
        if found and (quality := float(weight[1]) if weight else 1.0):
            offers.append((quality, not name.endswith("/*"), -len(offers), found))
    if not offers:
        raise HTTPProblem(406, f"Accept must name one of {', '.join(MEDIA_TYPES)}.", headers=CLOSE)
    return max(offers)[-1]


def _parameters(context: RequestContext) -> tuple[str | None, bool, str | None, ReadOptions]:
    query = dict(parse_qsl(context.scope["query_string"].decode("utf-8", "replace")))
    if charset := re.search(r'charset="?([\w-]+)', context.header(b"content-type"), re.IGNORECASE):
        query.setdefault("encoding", charset[1])
    errors = []
    points = query.get("points", "false").lower()
    if points not in ("true", "false", "1", "0"):
        errors.append(("points", f"It must be true or false, not {quote(points)}."))
    options = {name: query[name] for name in _READ_PARAMETERS if name in query}
    for name, value in options.items():
        try:
            msgspec.convert({name: value}, ReadOptions, strict=False)
        except msgspec.ValidationError:
            errors.append((name, f"It cannot be {quote(value)}."))
    if errors:
        detail = " ".join(f"Parameter {name}: {message}" for name, message in errors)
        raise HTTPProblem(422, detail, errors, CLOSE)
    read = msgspec.convert(options, ReadOptions, strict=False)
    return query.get("id"), points in ("true", "1"), query.get("as_of"), read


HANDLERS = [fast_path(answer, "/bulk", responses(406, success=bytes))]
