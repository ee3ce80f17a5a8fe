"""How a route is declared: Litestar finds it, and it answers through the shared `Exchange`."""

import re
from collections.abc import Awaitable, Callable
from typing import Any, Literal

from litestar import route
from litestar.handlers import HTTPRouteHandler
from litestar.types import ASGIApp

from tallycard_service.http.context import RequestContext
from tallycard_service.runtime.service import Service, Target

#: The keys under which the gate leaves these in the ASGI scope.
SERVICE, EXCHANGE = "tallycard.service", "tallycard.context"

Answer = Callable[[Service, RequestContext], Awaitable[None]]


def handler(method: Literal["GET", "POST"], answer: Answer, *paths: str) -> HTTPRouteHandler:
    async def respond(scope: Any, _receive: Any, _send: Any) -> None:
        await answer(scope[SERVICE], scope[EXCHANGE])

    async def handle() -> ASGIApp:
        return respond

    typed = [re.sub(r"\{(\w+)\}", r"{\1:str}", path) for path in paths]
    return route(typed, http_method=method)(handle)


def of_model(
    method: Literal["GET", "POST"],
    answer: Callable[[Service, RequestContext, Target], Awaitable[None]],
    prefix: str,
    suffix: str = "",
) -> HTTPRouteHandler:
    """A route of a model's live version, and its twin for a pinned one."""

    async def with_target(service: Service, context: RequestContext) -> None:
        await answer(service, context, service.target(**context.scope["path_params"]))

    return handler(method, with_target, *model_paths(prefix, suffix))


def model_paths(prefix: str, suffix: str) -> tuple[str, str]:
    model = f"{prefix}/models/{{model}}"
    return f"{model}{suffix}", f"{model}/versions/{{version}}{suffix}"
