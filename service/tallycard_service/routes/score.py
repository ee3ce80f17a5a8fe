"""Score one account."""

import asyncio
from typing import Any

import msgspec

from tallycard.errors import AccountError, Problem
from tallycard.model import Model
from tallycard.scoring.account import Note
from tallycard.scoring.result import Result
from tallycard.tables.options import MAX_NESTING
from tallycard_service import logs
from tallycard_service.http import bodies
from tallycard_service.http.context import JSON, RequestContext
from tallycard_service.http.problems import HTTPProblem
from tallycard_service.routes.base import fast_path, responses
from tallycard_service.runtime import decision_log
from tallycard_service.runtime.service import Service, Target

#: The route's two paths, as the metrics name them.
LIVE, PINNED = "/v1/models/{model}/score", "/v1/models/{model}/versions/{version}/score"


class ScoreRequest(msgspec.Struct, gc=False):
    """`features` has a number, text or null for each field of the card. Others are ignored.

    A behavioural card also takes `history`, with an object for each month. It scores the account
    `as_of` a month, by default the latest.
    """

    features: dict[str, Any] = msgspec.field(default_factory=dict)
    id: str | int | None = None
    history: list[dict[str, Any]] | None = None
    as_of: str | int | None = None


_decode = msgspec.json.Decoder(ScoreRequest).decode
_encode = msgspec.json.Encoder().encode
#: A larger body could hold the event loop for too long, so it is read and scored in a thread.
_LARGE_BODY = 8 * 1024
#: Only a large body has room for more.
_MAX_MONTHS = 5000


async def answer(service: Service, context: RequestContext, target: Target) -> None:
    """Score one account."""
    if context.headers.get(b"content-type") != JSON:
        bodies.require_json(context)
    body = await context.body(service.settings.max_body_bytes)
    if len(body) <= _LARGE_BODY:
        await _respond(service, context, target, body, large=False)
        return
    async with service.large_requests:
        await _respond(service, context, target, body, large=True)


async def _respond(
    service: Service, context: RequestContext, target: Target, body: bytes, large: bool
) -> None:
    tally = target.tally
    try:
        if large:
            request = await asyncio.to_thread(decode_validated, body, context, target)
        else:
            request = _decode_fast(body) or decode_validated(body, context, target)
        assigned, challenger = target.assign(request.id)
        model, tally = assigned.model, assigned.tally
        if service.log is None and not large:
            result = _score(model, request, tally.note)
        else:
            result, counted = await _score_uncounted(model, request, large)
            if service.log is not None:
                given = (request.features, request.history, request.as_of)
                await service.record(
                    decision_log.line(model, context.id, *given, result, challenger)
                )
            tally.note(counted)
    except AccountError as error:
        tally.note_error()
        raise HTTPProblem(422, str(error), error.problems) from None
    await context.reply(_encode(result))
    if shadow := target.shadow:
        await _score_in_shadow(shadow, request, context.id, large)


def _score(model: Model, request: ScoreRequest, note: Note | None) -> Result:
    return model.accounts.score(request.features, request.id, note, request.history, request.as_of)


async def _score_uncounted(
    model: Model, request: ScoreRequest, large: bool
) -> tuple[Result, list[int]]:
    """The answer, and the counters that the caller is to add it to."""
    counted: list[int] = []
    if large:
        return await asyncio.to_thread(_score, model, request, counted.extend), counted
    return _score(model, request, counted.extend), counted


def _decode_fast(body: bytes) -> ScoreRequest | None:
    try:
        request = _decode(body)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
    # With one colon for each key that was decoded, no key can have come twice.
    keys = len(request.features) + 1 if request.features else 0
    if request.id is not None:
        keys += 1
    if request.history is not None:
        keys += sum(map(len, request.history), 1 if request.as_of is None else 2)
    return request if body.count(b":") == keys and body.count(b"[") < MAX_NESTING - 1 else None


def decode_validated(body: bytes, context: RequestContext, target: Target) -> ScoreRequest:
    """Raises `AccountError` with every fault of the body, or `HTTPProblem` if it is not JSON."""
    bodies.require_uncompressed(context)
    document = bodies.decode(body)
    given = document if isinstance(document, dict) else {}
    panel = target.model.card.panel
    features, id = given.get("features", {} if panel else None), given.get("id")
    history, as_of = given.get("history"), given.get("as_of")
    problems = bodies.misspelled(given, ScoreRequest.__struct_fields__)
    if type(id) is float and id.is_integer() and abs(id) < 2**53:
        id = int(id)
    if id is not None and type(id) not in (str, int):
        problems.append(Problem("id", "It must be text or a whole number."))
    if type(as_of) is float and as_of.is_integer():
        as_of = int(as_of)
    if as_of is not None and type(as_of) not in (str, int):
        problems.append(Problem("as_of", "It must be a month, as text or a whole number."))
        as_of = None
    if isinstance(history, list) and len(history) > _MAX_MONTHS:
        raise HTTPProblem(413, f"The history has over {_MAX_MONTHS:,} months, the limit.")
    listed = isinstance(history, list) and all(isinstance(month, dict) for month in history)
    if history is not None and not listed and not panel:
        problems.append(Problem("history", "It must be a list with an object for each month."))
    if not isinstance(features, dict):
        problems.append(Problem("features", "It must be an object with the account's fields."))
    elif not problems:
        return ScoreRequest(features, id, history, as_of)
    else:
        try:
            target.model.score(features, history=history, as_of=as_of)
        except AccountError as error:
            problems += error.problems
    raise AccountError(problems)


async def _score_in_shadow(
    shadow: Target, request: ScoreRequest, request_id: str, large: bool
) -> None:
    try:
        _, counted = await _score_uncounted(shadow.model, request, large)
        shadow.tally.note(counted)
    except Exception as error:
        shadow.tally.note_error()
        if not isinstance(error, AccountError):
            logs.error("The shadow version failed", request_id=request_id, **logs.where(error))


HANDLERS = [fast_path(answer, "/score", responses(success=Result))]
