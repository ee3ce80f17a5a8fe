"""Health, metrics and the console's static files."""

import asyncio
from functools import cache
from importlib import resources
from typing import Any

from litestar import Request, Response, get

from tallycard_service.http.problems import RETRY_AFTER, HTTPProblem
from tallycard_service.routes.base import ServiceArg, responses
from tallycard_service.runtime import metrics

_ASSETS = (
    "console.css",
    "shared.js",
    "console.js",
    "improve.js",
    "drift.js",
    "form.js",
    "versions.js",
    "docs.js",
)
_STATIC = {"/": "index.html", "/docs": "docs.html", **{f"/console/{n}": n for n in _ASSETS}}
_STATIC_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_STATIC_HEADERS = {
    # A report that the console opens inherits this policy, and its styles are inline.
    "content-security-policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; "
        "frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "cache-control": "no-cache",
}

#: The paths that need no API key.
OPEN_PATHS = ("/health/live", "/health/ready", *_STATIC)


@get("/health/live")
async def _live() -> dict[str, Any]:
    """Check that the process is alive."""
    return {"status": "ok"}


@get("/health/ready", responses=responses(503))
async def _ready(service: ServiceArg) -> dict[str, Any]:
    """Check that the service is ready for traffic."""
    if cause := service.why_not_ready():
        raise HTTPProblem(503, cause, headers=RETRY_AFTER)
    return {"status": "ok"}


@get("/metrics", media_type="text/plain")
async def _metrics(service: ServiceArg) -> Response[bytes]:
    """Get the Prometheus metrics."""
    faults = [model for model, _ in service.registry.faults]
    if service.keys.fault:
        faults.append("")
    totals, missing = await service.totals(), service.registry.missing
    collector = metrics.MetricsCollector(
        service.models, totals, faults, missing, service.settings.psi_min_accounts
    )
    return Response(await asyncio.to_thread(collector.text), media_type=metrics.MEDIA_TYPE)


@get(list(_STATIC), include_in_schema=False)
async def _static(request: Request[Any, Any, Any]) -> Response[bytes]:
    name = _STATIC[request.scope["path"]]
    media_type = _STATIC_TYPES[name.rpartition(".")[2]]
    return Response(_file(name), media_type=media_type, headers=_STATIC_HEADERS)


@cache
def _file(name: str) -> bytes:
    return resources.files("tallycard_service").joinpath("console", name).read_bytes()


HANDLERS = [_live, _ready, _metrics, _static]
