"""What every handler works with: the workbench's parts, the person, and checked input."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import msgspec
from litestar import MediaType, Request, Response
from litestar.exceptions import NotFoundException

from tallycard.errors import SpecError, quote
from tallycard_builder.workbench.access import Gate, Person
from tallycard_builder.workbench.files import FileShelf
from tallycard_builder.workbench.open_draft import OpenDrafts
from tallycard_builder.workbench.projects import Project, Workspace
from tallycard_builder.workbench.tasks import Task, Tasks

SignedIn: TypeAlias = Request[Person, Any, Any]
_Body = TypeVar("_Body")
#: A report holds users' text, so it gets no script and none of the workbench's cookies.
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; sandbox"


@dataclass(frozen=True)
class Workbench:
    """The parts of one running workbench."""

    workspace: Workspace
    shelf: FileShelf
    gate: Gate
    session_cookie: str
    csrf_cookie: str
    #: The one that the command named, at which the printed address opens.
    first_project: str | None
    drafts: OpenDrafts = field(default_factory=OpenDrafts)
    tasks: Tasks = field(default_factory=Tasks)


def bench_of(request: SignedIn) -> Workbench:
    bench: Workbench = request.app.state.bench
    return bench


def task_of(request: SignedIn) -> AbstractContextManager[Task]:
    return bench_of(request).tasks.running(request.user.name, request.headers.get("x-task", ""))


def project_of(request: SignedIn, name: str) -> Project:
    """Someone else's project is answered as one that does not exist."""
    project = bench_of(request).workspace.project(name)
    if not (project.exists and request.user.may_open(name, project.read().started_by)):
        raise NotFoundException(f"You have no project {quote(name)}.")
    return project


async def read_body(request: SignedIn) -> None:
    """A handler in a thread cannot wait for a body. An upload is a PUT, and is streamed."""
    if request.method == "POST":
        request.state.body = await request.body()


def decoded(request: SignedIn, kind: type[_Body]) -> _Body:
    try:
        return msgspec.json.decode(request.state.body, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise SpecError(f"The request cannot be read: {error}.") from None


def as_json(content: object) -> Response[bytes]:
    return Response(msgspec.json.encode(content, enc_hook=float), media_type=MediaType.JSON)


def as_report(page: bytes) -> Response[bytes]:
    headers = {"Content-Security-Policy": _REPORT_POLICY}
    return Response(page, media_type=MediaType.HTML, headers=headers)
