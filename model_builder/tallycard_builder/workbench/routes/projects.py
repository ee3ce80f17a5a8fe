"""Files, projects and their versions."""

import datetime as dt
import re

from litestar import Response, get, post, put
from litestar.exceptions import NotFoundException, PermissionDeniedException
from litestar.params import FromPath
from litestar.response import File

from tallycard import promotion
from tallycard.artifact import store
from tallycard.card import Frozen
from tallycard.errors import TallycardError
from tallycard_builder.pipeline.draft import saved
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.workbench import releases
from tallycard_builder.workbench.projects import Project
from tallycard_builder.workbench.routes.context import (
    SignedIn,
    as_json,
    as_report,
    bench_of,
    decoded,
    project_of,
    task_of,
)
from tallycard_builder.workbench.sources import NewProject, start_from_browser

_VERSION = "/api/projects/{project:str}/versions/{number:int}"


class PromotionRequest(Frozen, frozen=True, kw_only=True):
    why: str = ""
    force: bool = False


class ScoringRequest(Frozen, frozen=True, kw_only=True):
    #: With no file, the project's data is scored.
    file: str = ""
    as_of: str = ""


def file_entries(request: SignedIn) -> list[Document]:
    files = bench_of(request).shelf.available(request.user)
    return [{"name": name, "size": path.stat().st_size} for name, path in sorted(files.items())]


@get("/api/files", sync_to_thread=True)
def list_files(request: SignedIn) -> Response[bytes]:
    return as_json(file_entries(request))


@put("/api/upload", request_max_body_size=None)
async def upload(request: SignedIn) -> None:
    name = request.query_params.get("name", "")
    await bench_of(request).shelf.receive(request.user, name, request.stream())


@get("/api/projects", sync_to_thread=True)
def list_projects(request: SignedIn) -> Response[bytes]:
    entries = []
    for project in bench_of(request).workspace.projects():
        entry: Document = {"name": project.name, "drafts": [], "versions": []}
        started_by = ""
        try:
            started_by, entry["source"] = project.read().started_by, project.source()
            entry["drafts"] = [_draft_entry(project, name) for name in project.draft_names()]
            entry["versions"] = releases.version_entries(project, request.user)
        except TallycardError as error:
            entry["fault"] = str(error)
        if request.user.may_open(project.name, started_by):
            entries.append(entry)
    return as_json(entries)


def _draft_entry(project: Project, name: str) -> Document:
    stored, file = project.read(), project.draft_file(name)
    entry = {"name": name, "edits": 0, "saved": stored.saved, "saved_by": stored.saved_by}
    if not file.exists():
        return entry
    try:
        state = saved.read(file)
    except TallycardError as error:
        return entry | {"fault": str(error)}
    last = state.steps[state.position].edit
    return entry | {
        "has_card": True,
        "edits": len(state.inherited) + state.position,
        "saved": dt.datetime.fromtimestamp(file.stat().st_mtime, dt.UTC),
        "saved_by": last.who if last else stored.saved_by,
    }


# Litestar wraps a threaded handler twice if its path has another, so each has a path of its own.
@post("/api/new-project", sync_to_thread=True)
def start_project(request: SignedIn) -> None:
    request.user.require_analyst()
    bench, wanted = bench_of(request), decoded(request, NewProject)
    with task_of(request) as task:
        start_from_browser(bench.workspace, bench.shelf, request.user, wanted, task)


def version_of(project: Project, number: int) -> store.Version:
    if number not in store.version_numbers(project.model_folder):
        raise NotFoundException(f"There is no version {number}.")
    return store.read(project.model_folder / str(number))


@get(f"{_VERSION}/report.html", sync_to_thread=True)
def version_report(
    request: SignedIn, project: FromPath[str], number: FromPath[int]
) -> Response[bytes]:
    version = version_of(project_of(request, project), number)
    if store.REPORT not in version.manifest.files:
        raise NotFoundException(f"Version {number} has no report.")
    return as_report(store.read_document(version, store.REPORT))


@post(f"{_VERSION}/promote", sync_to_thread=True)
def promote(request: SignedIn, project: FromPath[str], number: FromPath[int]) -> Response[bytes]:
    found, wanted = project_of(request, project), decoded(request, PromotionRequest)
    hold = releases.publishing_of(found, number)
    if refusal := request.user.why_not_promote(hold.who if hold else None):
        raise PermissionDeniedException(refusal)
    change = promotion.promote(
        found.model_folder,
        number,
        who=request.user.name,
        why=wanted.why.strip() or None,
        force=wanted.force,
    )
    return as_json({"warnings": change.warnings})


@post(f"{_VERSION}/scores", sync_to_thread=True)
def score(request: SignedIn, project: FromPath[str], number: FromPath[int]) -> Response[bytes]:
    found, wanted = project_of(request, project), decoded(request, ScoringRequest)
    file = bench_of(request).shelf.find(request.user, wanted.file) if wanted.file else None
    version, as_of = version_of(found, number), wanted.as_of.strip() or None
    with task_of(request) as task:
        return as_json(
            task.run("Scoring", lambda: releases.score_file(found, version, file, as_of, task))
        )


@get("/api/projects/{project:str}/scores/{id:str}", sync_to_thread=True)
def download_scores(request: SignedIn, project: FromPath[str], id: FromPath[str]) -> File:
    path = releases.scores_path(project_of(request, project), id)
    if not (re.fullmatch("[0-9a-f]{32}", id) and path.is_file()):
        raise NotFoundException("Those scores are no longer kept. Score the accounts again.")
    return File(path, filename="scores.csv", media_type="text/csv")


HANDLERS = [
    *(list_files, upload, list_projects, start_project),
    *(version_report, promote, score, download_scores),
]
