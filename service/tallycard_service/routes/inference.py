"""The Open Inference Protocol over HTTP, as KServe and Triton speak it."""

import asyncio
from itertools import chain
from typing import Any, NamedTuple

import msgspec
import numpy as np
import polars as pl
from litestar import Response, get, post
from litestar.background_tasks import BackgroundTask
from litestar.connection import ASGIConnection

from tallycard import __version__
from tallycard.arrays import Ints
from tallycard.errors import AbsentColumnsError, DataError, listing, quote
from tallycard.model import Model
from tallycard.scoring.answers import Job
from tallycard.scoring.counters import Key
from tallycard.scoring.tables import ScoredBatch
from tallycard.tables.frames import FrameTable
from tallycard_service import logs
from tallycard_service.http import bodies, tensors
from tallycard_service.http.context import RequestContext
from tallycard_service.http.problems import HTTPProblem
from tallycard_service.http.tensors import InferRequest, InferResponse
from tallycard_service.routes.base import ContextArg, ServiceArg, TargetArg, model_paths, responses
from tallycard_service.routes.models import input_fields
from tallycard_service.runtime import decision_log
from tallycard_service.runtime.service import Target

OPEN_PATHS = ("/v2/health/live", "/v2/health/ready")
_HEADER_LENGTH = "inference-header-content-length"
_BINARY = "application/octet-stream"
_JOB = Job(points=True, counted=True, threads=1)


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


class _Inferred(NamedTuple):
    frame: pl.DataFrame
    as_of: str | None
    batches: list[ScoredBatch]
    response: Response[bytes]
    lines: bytes


async def _require_ready(connection: ASGIConnection[Any, Any, Any, Any], _: object) -> None:
    """This protocol says "not ready" with a 4xx status. An unknown model is a 404 even then."""
    service = connection.app.state.service
    if connection.path_params:
        service.target(**connection.path_params)
    if not service.ready:
        raise HTTPProblem(400, "The service is stopping.")


@get("/v2")
async def _server() -> ServerMetadata:
    """Open Inference: the server."""
    return ServerMetadata("tallycard", __version__, ["binary_tensor_data"])


@get("/v2/health/live")
async def _live() -> dict[str, Any]:
    """Whether the process is alive."""
    return {"live": True}


@get("/v2/health/ready", guards=[_require_ready], responses=responses(400))
async def _ready() -> dict[str, Any]:
    """Whether it takes traffic."""
    return {"ready": True}


@get(model_paths("/v2", "/ready"), guards=[_require_ready], responses=responses(400))
async def _model_ready(target: TargetArg) -> dict[str, Any]:
    """Open Inference: a model's readiness."""
    return {"name": target.model.name, "ready": True}


@get(model_paths("/v2"))
async def _metadata(service: ServiceArg, target: TargetArg) -> ModelMetadata:
    """Open Inference: a model's tensors."""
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


@post(model_paths("/v2", "/infer"), status_code=200, responses=responses(success=InferResponse))
async def _infer(service: ServiceArg, context: ContextArg, target: TargetArg) -> Response[bytes]:
    """Open Inference: score tensors."""
    if context.header(b"content-encoding") not in ("", "identity"):
        raise HTTPProblem(415, "Send the request without compression.")
    if context.media_type() != _BINARY:
        bodies.require_json(context)
    body = await context.body(service.settings.max_infer_bytes)
    logged = service.log is not None
    done = await asyncio.to_thread(_run_inference, body, context, target.model, logged)
    if done.lines:
        await service.record(done.lines)
    target.tally.add(_counts(done.batches))
    if target.shadow:
        done.response.background = BackgroundTask(_score_in_shadow, target.shadow, done, context.id)
    return done.response


async def _score_in_shadow(shadow: Target, done: _Inferred, request_id: str) -> None:
    model = shadow.model
    try:
        counts = _counts(await asyncio.to_thread(_score, model, done.frame, done.as_of))
    except Exception as error:
        counts = model.counters.zeros()
        accounts = sum(batch.scored.frame.height for batch in done.batches)
        counts[model.counters.position[Key("status", "error")]] = accounts
        if not isinstance(error, DataError):
            logs.error("The shadow version failed", request_id=request_id, **logs.where(error))
    shadow.tally.add(counts)


def _run_inference(body: bytes, context: RequestContext, model: Model, logged: bool) -> _Inferred:
    """Decode, score and encode. All of it is done off the event loop, since it may be large."""
    stated = context.header(_HEADER_LENGTH.encode()) or str(len(body))
    if not (
        stated.isascii() and stated.isdigit() and len(stated) < 12 and int(stated) <= len(body)
    ):
        raise HTTPProblem(400, "Inference-Header-Content-Length must be a length within the body.")
    try:
        request = msgspec.convert(bodies.decode(body[: int(stated)]), InferRequest)
        frame = tensors.to_frame(request.inputs, body[int(stated) :])
        asked = request.parameters.get("as_of")
        as_of = None if asked is None else str(asked)
        batches = _score(model, frame, as_of)
    except msgspec.ValidationError as error:
        raise HTTPProblem(400, f"This is not an inference request: {error}.") from None
    except DataError as error:
        absent = error.columns if isinstance(error, AbsentColumnsError) else ()
        errors = [(name, "No input has this name.") for name in absent]
        raise HTTPProblem(400, str(error), errors) from None
    lines = (decision_log.lines(model, context.id, "online", batch, as_of) for batch in batches)
    response = _response(request, model, pl.concat(batch.scored.frame for batch in batches))
    content = b"".join(chain.from_iterable(lines)) if logged else b""
    return _Inferred(frame, as_of, batches, response, content)


def _response(request: InferRequest, model: Model, answer: pl.DataFrame) -> Response[bytes]:
    usual = request.parameters.get("binary_data_output") is True
    wanted = {o.name: o.parameters.get("binary_data", usual) is True for o in request.outputs}
    if (unknown := next((n for n in wanted if n not in answer.columns), None)) is not None:
        known = listing(answer.columns, 14)
        raise HTTPProblem(400, f"There is no output {quote(unknown)}. Try {known}.")
    wanted = wanted or dict.fromkeys(answer.columns, usual)
    parts = [tensors.from_column(answer.get_column(name), raw) for name, raw in wanted.items()]
    outputs = [tensor for tensor, _ in parts]
    head = msgspec.json.encode(InferResponse(model.name, str(model.version), outputs, request.id))
    if not any(wanted.values()):
        return Response(head)
    body = b"".join([head, *(binary for _, binary in parts)])
    return Response(body, media_type=_BINARY, headers={_HEADER_LENGTH: str(len(head))})


def _score(model: Model, frame: pl.DataFrame, as_of: str | None) -> list[ScoredBatch]:
    table = FrameTable(frame, "The request")
    return list(model.score_batches(table, None, _JOB._replace(as_of=as_of)))


def _counts(batches: list[ScoredBatch]) -> Ints:
    counts: Ints = np.sum([batch.scored.counts for batch in batches], axis=0)
    return counts


HANDLERS = [_server, _live, _ready, _metadata, _model_ready, _infer]
