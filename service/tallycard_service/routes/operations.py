"""Health, metrics, the OpenAPI document and the console's static files."""

import asyncio
from functools import cache
from importlib import resources

import msgspec

from tallycard_service.http.context import RequestContext
from tallycard_service.http.problems import RETRY_AFTER, HTTPProblem
from tallycard_service.routes import openapi
from tallycard_service.routes.base import handler
from tallycard_service.runtime import metrics
from tallycard_service.runtime.service import Service

_ASSETS = ("console.css", "shared.js", "console.js", "drift.js", "form.js", "docs.js")
_STATIC = {"/": "index.html", "/docs": "docs.html", **{f"/console/{n}": n for n in _ASSETS}}
_STATIC_TYPES = {"html": b"text/html", "css": b"text/css", "js": b"text/javascript"}
_STATIC_HEADERS = [
    (b"content-security-policy", b"default-src 'self'; img-src data:; frame-ancestors 'none'"),
    (b"x-content-type-options", b"nosniff"),
    (b"cache-control", b"no-cache"),
]

OPEN_PATHS = ("/health/live", "/health/ready", *_STATIC)


async def _live(_: Service, context: RequestContext) -> None:
    await context.reply(b'{"status":"ok"}')


async def _ready(service: Service, context: RequestContext) -> None:
    if not service.ready:
        raise HTTPProblem(503, "The service is stopping.", headers=RETRY_AFTER)
    await _live(service, context)


async def _metrics(service: Service, context: RequestContext) -> None:
    faults = [model for model, _ in service.registry.faults]
    min_accounts = service.settings.psi_min_accounts
    scrape = metrics.MetricsCollector(service.entries, await service.sums(), faults, min_accounts)
    await context.reply(await asyncio.to_thread(scrape.text), metrics.MEDIA_TYPE)


async def _openapi(service: Service, context: RequestContext) -> None:
    await context.reply(msgspec.json.encode(openapi.document(service)))


async def _static(_: Service, context: RequestContext) -> None:
    name = _STATIC[context.scope["path"]]
    media_type = _STATIC_TYPES[name.rpartition(".")[2]] + b"; charset=utf-8"
    await context.reply(_file(name), media_type, headers=_STATIC_HEADERS)


@cache
def _file(name: str) -> bytes:
    return resources.files("tallycard_service").joinpath("console", name).read_bytes()


HANDLERS = [
    handler("GET", _live, "/health/live"),
    handler("GET", _ready, "/health/ready"),
    handler("GET", _metrics, "/metrics"),
    handler("GET", _openapi, "/openapi.json"),
    handler("GET", _static, *_STATIC),
]
