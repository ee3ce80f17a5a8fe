"""The pages and their files, signing in and out, and the progress of long requests."""

import os
import secrets
from pathlib import Path

from litestar import MediaType, Response, delete, get, post
from litestar.exceptions import NotAuthorizedException, NotFoundException
from litestar.params import FromPath

from tallycard.card import Frozen
from tallycard.tables.database import DEFAULT_VARIABLE
from tallycard_builder.workbench.access import Person
from tallycard_builder.workbench.routes.context import SignedIn, as_json, bench_of, decoded

_STATIC = Path(__file__).parents[1] / "static"
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_FOR_SIGNING_IN = (
    *("sign-in.js", "api.js", "controls.js", "dom.js", "format.js"),
    *("base.css", "icon.svg"),
)
_NEEDS_TOKEN = "Open the address that `tallycard workbench` printed, with its token."


class Credentials(Frozen, frozen=True, kw_only=True):
    name: str
    password: str


def _visitor(request: SignedIn, is_for_signing_in: bool) -> Person | None:
    """Without the token nothing is served, and to a team's stranger only the sign-in page."""
    gate = bench_of(request).gate
    person = gate.person(request.session)
    if person is None and (gate.token or not is_for_signing_in):
        raise NotAuthorizedException(_NEEDS_TOKEN if gate.token else "Sign in first.")
    return person


def _address(request: SignedIn) -> str:
    return request.client.host if request.client else ""


def _start_session(request: SignedIn, session: dict[str, str]) -> None:
    # Litestar would keep the id that the browser sent, which someone else may have planted.
    request.cookies[bench_of(request).session_cookie] = secrets.token_hex(32)
    request.set_session(session)


@get("/", exclude_from_auth=True, sync_to_thread=True)
def index(request: SignedIn) -> Response[bytes]:
    gate, token = bench_of(request).gate, request.query_params.get("token")
    if token and gate.token:
        _start_session(request, gate.session_for_token(token, _address(request)))
    page = "index.html" if _visitor(request, True) else "sign-in.html"
    return Response((_STATIC / page).read_bytes(), media_type=MediaType.HTML)


@get("/static/{name:str}", exclude_from_auth=True, sync_to_thread=False)
def static_file(request: SignedIn, name: FromPath[str]) -> Response[bytes]:
    _visitor(request, name in _FOR_SIGNING_IN)
    for path in _STATIC.iterdir():
        if path.name == name and path.suffix in _MEDIA_TYPES:
            return Response(path.read_bytes(), media_type=_MEDIA_TYPES[path.suffix])
    raise NotFoundException


@get("/api/session", exclude_from_auth=True, sync_to_thread=False)
def session(request: SignedIn) -> Response[bytes]:
    bench, person = bench_of(request), _visitor(request, True)
    if person is None:
        return as_json({"csrf_cookie": bench.csrf_cookie})
    return as_json(
        {
            "name": person.name,
            "role": person.role,
            "csrf_cookie": bench.csrf_cookie,
            "first_project": bench.first_project if person.role == "owner" else None,
            "max_upload": bench.shelf.max_upload,
            "has_database": bool(os.environ.get(DEFAULT_VARIABLE)),
        }
    )


@post("/api/sign-in", exclude_from_auth=True, request_max_body_size=8192, sync_to_thread=True)
def sign_in(request: SignedIn) -> None:
    _visitor(request, True)
    given, gate = decoded(request, Credentials), bench_of(request).gate
    _start_session(
        request, gate.session_for_password(given.name, given.password, _address(request))
    )


@post("/api/sign-out", sync_to_thread=False)
def sign_out(request: SignedIn) -> None:
    request.clear_session()


@get("/api/tasks/{id:str}", sync_to_thread=False)
def task_progress(request: SignedIn, id: FromPath[str]) -> Response[bytes]:
    task = bench_of(request).tasks.find(request.user.name, id)
    return as_json(task and {"step": task.step, "can_cancel": task.can_cancel})


@delete("/api/tasks/{id:str}", sync_to_thread=False)
def cancel_task(request: SignedIn, id: FromPath[str]) -> None:
    if task := bench_of(request).tasks.find(request.user.name, id):
        task.cancel()


HANDLERS = [index, static_file, session, sign_in, sign_out, task_progress, cancel_task]
