"""What would take one account to its cutoff."""

import asyncio
import time

import msgspec

from tallycard.errors import AccountError
from tallycard.improvement.answer import Improvement
from tallycard.improvement.improver import Improver
from tallycard_service.http import bodies
from tallycard_service.http.context import RequestContext
from tallycard_service.http.problems import RETRY_AFTER, HTTPProblem
from tallycard_service.routes.base import fast_path, responses
from tallycard_service.routes.score import decode_validated
from tallycard_service.runtime.service import Service, Target

#: A worker runs one search at a time, and refuses a request that would be behind this many.
_MAX_WAITING = 32
#: Long enough for the event loop to take the interpreter's lock, which it would otherwise wait
#: 5 ms for after each of its system calls.
_PAUSE_SECONDS = 0.0002


async def answer(service: Service, context: RequestContext, target: Target) -> None:
    """Find the fewest and smallest changes with which an account would be approved."""
    bodies.require_json(context)
    body = await context.body(service.settings.max_body_bytes)
    if service.searches >= _MAX_WAITING:
        detail = "Too many accounts are waiting to be improved."
        raise HTTPProblem(503, detail, headers=RETRY_AFTER)
    service.searches += 1
    try:
        async with service.searching:
            improvement = await asyncio.to_thread(_improve, body, context, target)
    except AccountError as error:
        raise HTTPProblem(422, str(error), error.problems) from None
    finally:
        service.searches -= 1
    await context.reply(msgspec.json.encode(improvement))


def _improve(body: bytes, context: RequestContext, target: Target) -> Improvement:
    request = decode_validated(body, context, target)
    # The version that would decide this account, which may be the challenger.
    model = target.assign(request.id)[0].model
    improver = Improver(model.card, model.counters, model.accounts)
    return improver.improve(request.features, request.id, request.history, request.as_of, _pause)


def _pause() -> None:
    time.sleep(_PAUSE_SECONDS)


HANDLERS = [fast_path(answer, "/improve", responses(success=Improvement))]
