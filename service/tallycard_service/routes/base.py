"""What the handlers share: their dependencies, a model's two paths, and the problems they list."""

from collections.abc import Awaitable, Callable
from typing import Any, TypeAlias

from litestar import post
from litestar.datastructures import State
from litestar.di import NamedDependency, Provide
from litestar.handlers import HTTPRouteHandler
from litestar.openapi import ResponseSpec
from litestar.params import FromPath, SkipValidation
from litestar.types import ASGIApp, Scope

from tallycard_service.http.context import RequestContext
from tallycard_service.http.problems import MEANINGS, MEDIA_TYPE, ProblemDetails
from tallycard_service.runtime.service import Service, Target

#: The key under which the application leaves the `RequestContext` in the ASGI scope.
CONTEXT = "tallycard.context"

ServiceArg: TypeAlias = NamedDependency[SkipValidation[Service]]
ContextArg: TypeAlias = NamedDependency[SkipValidation[RequestContext]]
TargetArg: TypeAlias = NamedDependency[SkipValidation[Target]]
Responses: TypeAlias = dict[int, ResponseSpec]


async def _service(state: State) -> Any:
    return state.service


async def _context(scope: Scope) -> Any:
    return scope.get(CONTEXT)


async def _target(
    service: ServiceArg, model: FromPath[str], version: FromPath[str | None] = None
) -> Target:
    return service.target(model, version)


DEPENDENCIES = {
    "service": Provide(_service),
    "context": Provide(_context),
    "target": Provide(_target),
}


def model_paths(prefix: str, suffix: str = "") -> list[str]:
    """The path of a model's live version, and that of a pinned one."""
    model = f"{prefix}/models/{{model:str}}"
    return [f"{model}{suffix}", f"{model}/versions/{{version:str}}{suffix}"]


def responses(*problems: int, success: type | None = None) -> Responses:
    """For the OpenAPI document: the problems that are peculiar to a route and, where the route
    encodes its own answer, the answer's type."""
    listed = {
        status: ResponseSpec(ProblemDetails, False, MEANINGS[status], MEDIA_TYPE.decode())
        for status in problems
    }
    if success:
        listed[200] = ResponseSpec(success, generate_examples=False, description="Done.")
    return listed


def fast_path(
    answer: Callable[[Service, RequestContext, Target], Awaitable[None]],
    suffix: str,
    responses: Responses,
    prefix: str = "/v1",
) -> HTTPRouteHandler:
    """A model's route that reads its own body and sends its own answer, through the context."""

    @post(
        model_paths(prefix, suffix),
        status_code=200,
        description=answer.__doc__,
        responses=responses,
    )
    async def handle(service: ServiceArg, context: ContextArg, target: TargetArg) -> ASGIApp:
        return lambda *_: answer(service, context, target)

    return handle
