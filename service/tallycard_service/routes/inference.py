"""The Open Inference Protocol over HTTP, as KServe and Triton speak it."""

import asyncio
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import msgspec
import numpy as np
import polars as pl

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
from tallycard_service.http.context import JSON, RequestContext
from tallycard_service.http.problems import HTTPProblem
from tallycard_service.http.tensors import InferRequest, InferResponse
from tallycard_service.routes.base import handler, of_model
from tallycard_service.routes.models import input_fields
from tallycard_service.runtime import decision_log
from tallycard_service.runtime.service import Service, Target

OPEN_PATHS = ("/v2/health/live", "/v2/health/ready")
HEADER_LENGTH = b"inference-header-content-length"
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
    head: bytes
    binary: bytes | None
    lines: bytes


def _require_ready(service: Service) -> None:
    """This protocol says "not ready" with a 4xx status."""
    if not service.ready:
        raise HTTPProblem(400, "The service is stopping.")


async def _server(_: Service, context: RequestContext) -> None:
    metadata = ServerMetadata("tallycard", __version__, ["binary_tensor_data"])
    await context.reply(msgspec.json.encode(metadata))


async def _live(_: Service, context: RequestContext) -> None:
    await context.reply(b'{"live":true}')


async def _ready(service: Service, context: RequestContext) -> None:
    _require_ready(service)
    await context.reply(b'{"ready":true}')


async def _model_ready(service: Service, context: RequestContext, target: Target) -> None:
    _require_ready(service)
    await context.reply(msgspec.json.encode({"name": target.model.name, "ready": True}))


async def _metadata(service: Service, context: RequestContext, target: Target) -> None:
    model = target.model
    fields = input_fields(model.card)
    empty = pl.DataFrame(schema={field.name: pl.String for field in fields})
    outputs = [tensors.from_column(c, False)[0] for c in model.score_table(empty, points=True)]
    metadata = ModelMetadata(
        model.name,
        [str(number) for number in sorted(service.entry(model.name).versions)],
        "tallycard",
        [TensorMetadata(f.name, "FP64" if f.type == "number" else "BYTES", [-1]) for f in fields],
        [TensorMetadata(each.name, each.datatype, [-1]) for each in outputs],
    )
    await context.reply(msgspec.json.encode(metadata))


async def _infer(service: Service, context: RequestContext, target: Target) -> None:
    if context.header(b"content-encoding") not in ("", "identity"):
        raise HTTPProblem(415, "Send the request without compression.")
    if context.media_type() != "application/octet-stream":
        bodies.require_json(context)
    body = await context.body(service.settings.max_infer_bytes)
    done = await asyncio.to_thread(_work, body, context, target.model, service.log is not None)
    if done.lines:
        await service.record(done.lines)
    target.tally.add(_counts(done.batches))
    if done.binary is None:
        await context.reply(done.head, JSON)
    else:
        headers = [(HEADER_LENGTH, b"%d" % len(done.head))]
        await context.reply(done.head + done.binary, b"application/octet-stream", headers=headers)
    if shadow := target.shadow:
        counts = shadow.model.counters.zeros()
        accounts = sum(each.scored.frame.height for each in done.batches)
        counts[shadow.model.counters.position[Key("status", "error")]] = accounts
        try:
            with suppress(DataError):
                counts = _counts(
                    await asyncio.to_thread(_score, shadow.model, done.frame, done.as_of)
                )
        except Exception as error:
            logs.error("The shadow version failed", request_id=context.id, **logs.where(error))
        shadow.tally.add(counts)


def _work(body: bytes, context: RequestContext, model: Model, logged: bool) -> _Inferred:
    stated = context.header(HEADER_LENGTH) or str(len(body))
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
        raise HTTPProblem(
            400, str(error), [(name, "No input has this name.") for name in absent]
        ) from None
    answer = pl.concat(each.scored.frame for each in batches)
    usual = request.parameters.get("binary_data_output") is True
    wanted = {o.name: o.parameters.get("binary_data", usual) is True for o in request.outputs}
    if (unknown := next((n for n in wanted if n not in answer.columns), None)) is not None:
        raise HTTPProblem(
            400, f"There is no output {quote(unknown)}. Try {listing(answer.columns, 14)}."
        )
    wanted = wanted or dict.fromkeys(answer.columns, usual)
    parts = [tensors.from_column(answer.get_column(name), raw) for name, raw in wanted.items()]
    response = InferResponse(
        model.name, str(model.version), [part[0] for part in parts], request.id
    )
    lines = (decision_log.lines(model, context.id, "online", each, as_of) for each in batches)
    return _Inferred(
        frame,
        as_of,
        batches,
        msgspec.json.encode(response),
        b"".join(part[1] for part in parts) if any(wanted.values()) else None,
        b"".join(chain.from_iterable(lines)) if logged else b"",
    )


def _score(model: Model, frame: pl.DataFrame, as_of: str | None) -> list[ScoredBatch]:
    table = FrameTable(frame, "The request")
    return list(model.score_batches(table, None, _JOB._replace(as_of=as_of)))


def _counts(batches: list[ScoredBatch]) -> Ints:
    counts: Ints = np.sum([each.scored.counts for each in batches], axis=0)
    return counts


HANDLERS = [
    handler("GET", _server, "/v2"),
    handler("GET", _live, "/v2/health/live"),
    handler("GET", _ready, "/v2/health/ready"),
    of_model("GET", _metadata, "/v2"),
    of_model("GET", _model_ready, "/v2", "/ready"),
    of_model("POST", _infer, "/v2", "/infer"),
]
