"""A draft's screens, its edits, and what is made of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from litestar import Response, get, post
from litestar.exceptions import NotFoundException
from litestar.params import FromPath

from tallycard.card import Frozen
from tallycard.errors import quote
from tallycard_builder.pipeline.draft.draft import Draft
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.workbench import releases, views
from tallycard_builder.workbench.data_view import data_view
from tallycard_builder.workbench.edits.any_edit import AnyEdit
from tallycard_builder.workbench.edits.base import BinEdit
from tallycard_builder.workbench.open_draft import OpenDraft
from tallycard_builder.workbench.routes.context import (
    SignedIn,
    as_json,
    as_report,
    bench_of,
    decoded,
    project_of,
    task_of,
)
from tallycard_builder.workbench.routes.projects import file_entries, version_of
from tallycard_builder.workbench.tasks import Task

_DRAFT = "/api/projects/{project:str}/drafts/{name:str}"


class NewDraft(Frozen, frozen=True, kw_only=True):
    name: str
    #: The name of a draft to copy, or the number of a version to go on from.
    origin: str | int


class EditRequest(Frozen, frozen=True, kw_only=True):
    #: The one that the page shows.
    revision: str
    segment: str | None = None
    edit: AnyEdit


class PublishRequest(Frozen, frozen=True, kw_only=True):
    revision: str
    why: str = ""


@contextmanager
def _holding(request: SignedIn, project: str, name: str) -> Iterator[tuple[OpenDraft, Task]]:
    found = project_of(request, project)
    if name not in found.draft_names():
        raise NotFoundException(f"The project has no draft {quote(name)}.")
    opened = bench_of(request).drafts.get(found, name)
    with task_of(request) as task, opened.held(task):
        yield opened, task


@post("/api/projects/{project:str}/drafts", sync_to_thread=True)
def start_draft(request: SignedIn, project: FromPath[str]) -> None:
    request.user.require_analyst()
    found, wanted = project_of(request, project), decoded(request, NewDraft)
    if isinstance(wanted.origin, int):
        version_of(found, wanted.origin)
    with task_of(request) as task:
        bench_of(request).drafts.start(found, wanted.name, wanted.origin, request.user.name, task)


@get(_DRAFT, sync_to_thread=True)
def show_draft(request: SignedIn, project: FromPath[str], name: FromPath[str]) -> Response[bytes]:
    with _holding(request, project, name) as (opened, task):
        return as_json(_state(request, opened, task, with_candidates=True))


@post(f"{_DRAFT}/edits", status_code=200, sync_to_thread=True)
def edit_draft(request: SignedIn, project: FromPath[str], name: FromPath[str]) -> Response[bytes]:
    """Answers with the screen that the query names, so that an edit takes one round trip."""
    request.user.require_analyst()
    wanted = decoded(request, EditRequest)
    with _holding(request, project, name) as (opened, task):
        opened.check_revision(wanted.revision)
        segment = _segment(opened.draft, wanted.segment) if opened.draft else None
        opened.edit(wanted.edit, segment, request.user.name, task)
        task.can_cancel = False  # The edit is saved.
        return as_json(_state(request, opened, task, not isinstance(wanted.edit, BinEdit)))


@get(f"{_DRAFT}/candidates", sync_to_thread=True)
def candidates(request: SignedIn, project: FromPath[str], name: FromPath[str]) -> Response[bytes]:
    """This and the next take a while, so they follow an edit and do not hold up another."""
    with _holding(request, project, name) as (opened, _):
        draft = opened.card_draft
    segment = _segment(draft, request.query_params.get("segment"))
    return as_json(views.candidates_view(draft, segment))


@get(f"{_DRAFT}/review", sync_to_thread=True)
def review(request: SignedIn, project: FromPath[str], name: FromPath[str]) -> Response[bytes]:
    with _holding(request, project, name) as (opened, _):
        draft = opened.card_draft
    return as_json(views.review_view(draft, opened.project))


@get(f"{_DRAFT}/spec.toml", sync_to_thread=True)
def download_spec(request: SignedIn, project: FromPath[str], name: FromPath[str]) -> Response[str]:
    with _holding(request, project, name) as (opened, _):
        headers = {"Content-Disposition": 'attachment; filename="spec.toml"'}
        return Response(opened.card_draft.to_toml(), media_type="text/plain", headers=headers)


@post(f"{_DRAFT}/report", sync_to_thread=True)
def make_report(request: SignedIn, project: FromPath[str], name: FromPath[str]) -> None:
    request.user.require_analyst()
    with _holding(request, project, name) as (opened, task):
        opened.check_revision(decoded(request, PublishRequest).revision)
        releases.make_report(opened, request.user.name, task)


@get(f"{_DRAFT}/report.html", sync_to_thread=True)
def show_report(request: SignedIn, project: FromPath[str], name: FromPath[str]) -> Response[bytes]:
    with _holding(request, project, name) as (opened, _):
        if opened.report is None:
            raise NotFoundException("Make the report first, under Release.")
        return as_report(opened.report.encode())


@post(f"{_DRAFT}/publish", sync_to_thread=True)
def publish(request: SignedIn, project: FromPath[str], name: FromPath[str]) -> Response[bytes]:
    request.user.require_analyst()
    wanted = decoded(request, PublishRequest)
    with _holding(request, project, name) as (opened, task):
        opened.check_revision(wanted.revision)
        number, is_new = releases.publish(
            opened, request.user.name, wanted.why.strip() or None, task
        )
    return as_json({"version": number, "is_new": is_new})


def _segment(draft: Draft, wanted: str | None) -> str | None:
    """The first, if the page names none or one that is gone."""
    return wanted if wanted in draft.segments else next(iter(draft.segments), None)


def _state(request: SignedIn, opened: OpenDraft, task: Task, with_candidates: bool) -> Document:
    draft, project, query = opened.draft, opened.project, request.query_params
    screen = query.get("screen", "bins") if draft else "data"
    state: Document = {"revision": opened.revision, "screen": screen, "segments": []}
    if screen == "data":
        spec = opened.spec()
        state["view"] = data_view(project, spec, partial(opened.facts, spec, task))
    if draft is None:
        return state
    segment = _segment(draft, query.get("segment"))

    def view() -> Document:
        if screen == "bins":
            return views.bins_view(draft, segment, query.get("name", ""), with_candidates)
        if screen == "card":
            return views.card_view(draft, segment)
        if screen == "policy":
            return views.policy_view(draft, segment)
        if screen == "record":
            return views.record_view(draft)
        return {
            "versions": releases.version_entries(project, request.user),
            "history": releases.history_entries(project),
            "findings": [finding for finding in draft.findings if finding.is_blocking],
            "files": file_entries(request),
        }

    return state | {
        "view": state.get("view") or task.run("Measuring the card", view),
        "can_undo": draft.can_undo,
        "can_redo": draft.can_redo,
        "last_edit": next(iter(views.edit_entries(draft.edits().tail(1))), None),
        "segments": draft.segments,
        "segment": segment,
        "headline": views.headline_view(draft),
    }


HANDLERS = [
    *(start_draft, show_draft, edit_draft, candidates, review),
    *(download_spec, make_report, show_report, publish),
]
