"""The application: one gate for keys, request ids, errors and metrics, in front of every route."""

from time import monotonic
from typing import Any

from litestar import Litestar, Request, Response
from litestar.datastructures import State
from litestar.exceptions import HTTPException, NotFoundException

from tallycard_service import logs
from tallycard_service.http import problems
from tallycard_service.http.context import RequestContext
from tallycard_service.http.problems import ClientDisconnected, HTTPProblem
from tallycard_service.routes import bulk, improve, inference, models, openapi, operations, score
from tallycard_service.routes.base import CONTEXT, DEPENDENCIES
from tallycard_service.runtime.service import Service

_ROUTES = (score, improve, bulk, models, inference, operations)
_HANDLERS = [handler for module in _ROUTES for handler in module.HANDLERS]
_OPEN_PATHS = {*operations.OPEN_PATHS, *inference.OPEN_PATHS}
_METHODS = ("GET", "POST", "HEAD", "PUT", "PATCH", "DELETE", "OPTIONS")
#: The status under which a request is counted when its caller left before the answer.
_CALLER_LEFT = 499


class App(Litestar):
    """The Litestar application of one worker.

    Keys are checked here and not in a guard, since a guard runs only after routing: the score
    route skips that, and a caller with no key must not learn which paths exist.
    """

    def __init__(self, service: Service) -> None:
        self._service = service
        self._open_paths = _OPEN_PATHS | ({"/metrics"} if service.settings.open_metrics else set())
        super().__init__(
            route_handlers=[*_HANDLERS, openapi.handler(_HANDLERS, self._open_paths)],
            dependencies=DEPENDENCIES,
            state=State({"service": service}),
            lifespan=[service.running],
            exception_handlers={Exception: _reraise, 500: _reraise},
            openapi_config=None,
            logging_config=None,
        )

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] != "http":
            await super().__call__(scope, receive, send)
            return
        service, path = self._service, scope["path"]
        context = RequestContext(scope, receive, send, service.deadlines)
        route = None
        try:
            self._admit(context, path)
            # Routing would cost more than scoring, so a known score path goes straight to the
            # function that its Litestar handler calls.
            if scope["method"] == "POST" and (target := service.by_path.get(path)):
                route = score.LIVE if path.count("/") == 4 else score.PINNED
                await score.answer(service, context, target)
            else:
                if scope["method"] == "HEAD":
                    # A copy is routed, so the server still knows to leave the body out.
                    scope = {**scope, "method": "GET"}
                scope[CONTEXT] = context
                await super().__call__(scope, receive, context.relay)
        except ClientDisconnected:
            context.status = _CALLER_LEFT
        except Exception as error:
            await _refuse(context, error)
        finally:
            self._count(context, route or scope.get("path_template") or "other")

    def _admit(self, context: RequestContext, path: str) -> None:
        """Check the key, and tell the logs who is calling."""
        trace_id, keys = logs.trace_id(context.headers.get(b"traceparent")), self._service.keys
        logs.caller.set(logs.Caller(None, trace_id) if trace_id else logs.UNKNOWN_CALLER)
        if keys and path not in self._open_paths:
            name = keys.check(context.headers.get(b"authorization", b""))
            logs.caller.set(logs.Caller(name, trace_id))

    def _count(self, context: RequestContext, route: str) -> None:
        method = context.scope["method"] if context.scope["method"] in _METHODS else "other"
        status, seconds = context.status or _CALLER_LEFT, monotonic() - context.start
        self._service.counts.request(route, method, status, seconds)
        if self._service.settings.access_log:
            logs.info(
                "Request",
                request_id=context.id,
                method=method,
                route=route,
                status=status,
                seconds=round(seconds, 6),
            )


def _reraise(_: Request[Any, Any, Any], error: Exception) -> Response[Any]:
    """Errors go on to the gate, which answers them all alike."""
    raise error


async def _refuse(context: RequestContext, error: Exception) -> None:
    if isinstance(error, HTTPProblem):
        problem = error
    elif isinstance(error, NotFoundException):
        problem = HTTPProblem(404, "There is no such route. /docs lists them.")
    elif isinstance(error, HTTPException) and error.status_code < 500:
        headers = [(k.lower().encode(), v.encode()) for k, v in (error.headers or {}).items()]
        problem = HTTPProblem(error.status_code, error.detail, headers=headers)
    else:
        logs.error("A request failed", request_id=context.id, **logs.where(error))
        detail = "The service failed. Its log has the cause, under this request id."
        problem = HTTPProblem(500, detail)
    # An answer that has begun is left short of its stated length, and the server hangs up.
    if not context.status:
        body = problem.body(context.id, context.scope["path"])
        await context.reply(body, problems.MEDIA_TYPE, problem.status, problem.headers)
