"""The Litestar application: its guards, its headers, and how a refusal is answered."""

import hashlib
import logging
import re
from collections.abc import Sequence
from typing import Any

from litestar import Litestar, MediaType, Request, Response
from litestar.config.allowed_hosts import AllowedHostsConfig
from litestar.config.csrf import CSRFConfig
from litestar.connection import ASGIConnection
from litestar.datastructures import MutableScopeHeaders, State
from litestar.exceptions import HTTPException
from litestar.middleware.session.server_side import (
    ServerSideSessionBackend,
    ServerSideSessionConfig,
)
from litestar.security.session_auth import SessionAuth
from litestar.types import Message, Scope

from tallycard.errors import LimitError, TallycardError
from tallycard_builder.workbench.access import Gate, Person
from tallycard_builder.workbench.files import FileShelf
from tallycard_builder.workbench.open_draft import StaleEditError
from tallycard_builder.workbench.projects import Workspace
from tallycard_builder.workbench.routes import drafts, pages, projects
from tallycard_builder.workbench.routes.context import Workbench, read_body
from tallycard_builder.workbench.tasks import CancelledError

SESSION_SECONDS = 12 * 3600
MAX_BODY = 2**20
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def create_app(
    workspace: Workspace,
    shelf: FileShelf,
    gate: Gate,
    hosts: Sequence[str],
    is_https: bool = False,
    first_project: str | None = None,
) -> Litestar:
    """`hosts` are the values that the Host header may have, each with its port."""
    secret = workspace.secret()
    # Cookies are shared between the ports of a host, so each workbench names its own.
    suffix = hashlib.sha256(secret.encode()).hexdigest()[:8]
    bench = Workbench(
        workspace, shelf, gate, f"tallycard-{suffix}", f"tallycard-csrf-{suffix}", first_project
    )

    def person(session: dict[str, Any], _: ASGIConnection[Any, Any, Any, Any]) -> Person | None:
        return gate.person(session)

    sign_in = SessionAuth[Person, ServerSideSessionBackend](
        retrieve_user_handler=person,
        session_backend_config=ServerSideSessionConfig(
            key=bench.session_cookie, max_age=SESSION_SECONDS, samesite="strict", secure=is_https
        ),
    )
    return Litestar(
        [*pages.HANDLERS, *projects.HANDLERS, *drafts.HANDLERS],
        state=State({"bench": bench}),
        on_app_init=[sign_in.on_app_init],
        csrf_config=CSRFConfig(
            secret, cookie_name=bench.csrf_cookie, cookie_samesite="strict", cookie_secure=is_https
        ),
        allowed_hosts=AllowedHostsConfig(list(hosts), www_redirect=False),
        before_request=read_body,
        before_send=[_add_headers],
        exception_handlers={Exception: _refusal},
        request_max_body_size=MAX_BODY,
        openapi_config=None,
        logging_config=None,
    )


async def _add_headers(message: Message, _: Scope) -> None:
    if message["type"] == "http.response.start":
        headers = MutableScopeHeaders.from_message(message)
        for name, value in _HEADERS.items():
            headers.setdefault(name, value)


def _refusal(request: Request[Any, Any, Any], error: Exception) -> Response[Any]:
    headers = None
    if isinstance(error, HTTPException):
        status, detail, headers = error.status_code, error.detail, error.headers
    elif isinstance(error, CancelledError):
        status, detail = 499, "Cancelled. Nothing was changed."
    elif isinstance(error, TallycardError):
        status = {StaleEditError: 409, LimitError: 413}.get(type(error), 422)
        uploads = re.escape(str(request.app.state.bench.workspace.uploads))
        detail = re.sub(rf"{uploads}[/\\][^/\\]+[/\\]\w+[/\\]", "", str(error))
    else:
        logging.getLogger(__name__).error("%s failed.", request.url.path, exc_info=error)
        status, detail = 500, "The workbench failed at this. The cause is in its log."
    if not request.url.path.startswith("/api/"):
        return Response(detail, status_code=status, headers=headers, media_type=MediaType.TEXT)
    return Response({"detail": detail}, status_code=status, headers=headers)
