"""The Open Inference Protocol over HTTP, as KServe and Triton speak it."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

import msgspec
import numpy as np
import polars as pl
from litestar import get
from litestar.connection import ASGIConnection

from tallycard import __version__
from tallycard.arrays import Ints
from tallycard_service import logs
from tallycard_service.http import bodies, tensors
from tallycard_service.http.context import RequestContext
from tallycard_service.http.problems import CLOSE, RETRY_AFTER, Headers, HTTPProblem
from tallycard_service.http.tensors import InferResponse
from tallycard_service.routes import spooled
from tallycard_service.routes.base import ServiceArg, TargetArg, fast_path, model_paths, responses
from tallycard_service.routes.models import input_fields
from tallycard_service.runtime import infer_job
from tallycard_service.runtime.infer_job import InferJobSpec
from tallycard_service.runtime.jobs import JobResult
from tallycard_service.runtime.service import Service, Target

OPEN_PATHS = ("/v2/health/live", "/v2/health/ready")
_HEADER_LENGTH = b"inference-header-content-length"
_BINARY = "application/octet-stream"
#: The large requests that a worker takes at once. One is scored, and the rest wait on disk.
_MAX_JOBS = 64


class ServerMetadata(msgspec.Struct):
    name: str
    version: str
    extensions: list[str]


class TensorMetadata(msgspec.Struct):
    name: str
    datatype: str
    shape: list[int]


class ModelMetadata(msgspec.Struct):
    name: str
    versions: list[str]
    platform: str
    inputs: list[TensorMetadata]
    outputs: list[TensorMetadata]


async def _require_ready(connection: ASGIConnection[Any, Any, Any, Any], _: object) -> None:
    """This protocol says "not ready" with a 4xx status. An unknown model is a 404 even then."""
    service = connection.app.state.service
    if connection.path_params:
        service.target(**connection.path_params)
    if cause := service.why_not_ready():
        raise HTTPProblem(400, cause)


@get("/v2")
async def _server() -> ServerMetadata:
    """Open Inference: describe the server."""
    return ServerMetadata("tallycard", __version__, ["binary_tensor_data"])


@get("/v2/health/live")
async def _live() -> dict[str, Any]:
    """Open Inference: check that the process is alive."""
    return {"live": True}


@get("/v2/health/ready", guards=[_require_ready], responses=responses(400))
async def _ready() -> dict[str, Any]:
    """Open Inference: check that the service is ready for traffic."""
    return {"ready": True}


@get(model_paths("/v2", "/ready"), guards=[_require_ready], responses=responses(400))
async def _model_ready(target: TargetArg) -> dict[str, Any]:
    """Open Inference: check that a model is ready."""
    return {"name": target.model.name, "ready": True}


@get(model_paths("/v2"))
async def _metadata(service: ServiceArg, target: TargetArg) -> ModelMetadata:
    """Open Inference: describe a model's tensors."""
    model = target.model
    fields = input_fields(model.card)
    empty = pl.DataFrame(schema={field.name: pl.String for field in fields})
    outputs = [tensors.from_column(c, False)[0] for c in model.score_table(empty, points=True)]
    return ModelMetadata(
        model.name,
        [str(number) for number in sorted(service.served(model.name).versions)],
        "tallycard",
        [TensorMetadata(f.name, "FP64" if f.type == "number" else "BYTES", [-1]) for f in fields],
        [TensorMetadata(output.name, output.datatype, [-1]) for output in outputs],
    )


async def _infer(service: Service, context: RequestContext, target: Target) -> None:
    """Open Inference: score tensors."""
    bodies.require_uncompressed(context)
    if context.media_type() != _BINARY:
        bodies.require_json(context)
    chunks, start = context.chunks(service.settings.max_infer_bytes), b""
    async for chunk in chunks:
        start += chunk
        if len(start) > spooled.SMALL_BODY:
            await _infer_as_job(service, context, target, _prefixed(start, chunks))
            return
    await _infer_in_thread(service, context, target, start)


async def _infer_in_thread(
    service: Service, context: RequestContext, target: Target, body: bytes
) -> None:
    model, stated = target.model, context.header(_HEADER_LENGTH)

    def work() -> tuple[infer_job.Inferred, bytes]:
        done = infer_job.infer(body, stated, model, service.settings.max_infer_rows)
        return done, b"".join(done.lines(model, context.id)) if service.log else b""

    done, lines = await asyncio.to_thread(work)
    if lines:
        await service.record(lines)
    target.tally.add(done.counts())
    media_type, headers = _answer_format(done.head_length())
    await context.reply(b"".join(done.parts), media_type.encode(), headers=headers)
    if shadow := target.shadow:
        _count_shadow(shadow, *await asyncio.to_thread(done.in_shadow, shadow.model), context.id)


async def _infer_as_job(
    service: Service, context: RequestContext, target: Target, chunks: AsyncIterator[bytes]
) -> None:
    jobs, shadow = service.jobs, target.shadow
    if jobs.infer_jobs >= _MAX_JOBS:
        detail = f"This worker already has {_MAX_JOBS} large infer requests, its limit."
        raise HTTPProblem(503, detail, headers=(*RETRY_AFTER, *CLOSE))

    async def in_turn(spec: InferJobSpec) -> JobResult:
        async with jobs.infer_turn, jobs.process() as process:
            return await spooled.in_process(service, process, spec)

    jobs.infer_jobs += 1
    try:
        async with spooled.folder(service, context) as spool:
            await spooled.receive(chunks, spool)
            spec = InferJobSpec(
                **spooled.shared_fields(service, context, target, spool),
                max_rows=service.settings.max_infer_rows,
                stated_length=context.header(_HEADER_LENGTH),
                shadow=shadow.loaded.stored if shadow else None,
            )
            job = spooled.while_connected(context, in_turn(spec))
            result = await spooled.settle(service, spec, job)
            target.tally.add(np.array(result.counts))
            if shadow:
                _count_shadow(shadow, np.array(result.shadow_counts), result.failure, context.id)
            await spooled.reply(context, spool, *_answer_format(result.head_length))
    finally:
        jobs.infer_jobs -= 1


async def _prefixed(start: bytes, rest: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    yield start
    async for chunk in rest:
        yield chunk


def _answer_format(head_length: int | None) -> tuple[str, Headers]:
    if head_length is None:
        return "application/json", []
    return _BINARY, [(_HEADER_LENGTH, b"%d" % head_length)]


def _count_shadow(
    shadow: Target, counts: Ints, failure: dict[str, object], request_id: str
) -> None:
    shadow.tally.add(counts)
    if failure:
        logs.error("The shadow version failed", request_id=request_id, **failure)


HANDLERS = [
    *(_server, _live, _ready, _metadata, _model_ready),
    fast_path(_infer, "/infer", responses(success=InferResponse), prefix="/v2"),
]
