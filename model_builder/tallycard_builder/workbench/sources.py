"""A new project's data and spec, from what a browser or the command line gives."""

import re
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath

from tallycard.card import Frozen
from tallycard.errors import DataError, SpecError, quote
from tallycard.tables.source import STANDARD_INPUT
from tallycard_builder.data.dataset import open_dataset
from tallycard_builder.spec import Spec, spec_file
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.workbench.access import Person
from tallycard_builder.workbench.files import FileShelf
from tallycard_builder.workbench.projects import (
    FILE_KEYS,
    FileRole,
    Project,
    Workspace,
    parted,
    with_files,
)
from tallycard_builder.workbench.storage import check_name
from tallycard_builder.workbench.tasks import Task

_MAX_SPEC_BYTES = 2**22


class NewProject(Frozen, frozen=True, kw_only=True):
    """A browser's request for a project. Files are given by their names on the shelf."""

    name: str
    spec: str = ""
    query: str = ""
    data: str = ""
    join: str = ""
    performance: str = ""
    rejects: str = ""


def start_from_browser(
    workspace: Workspace, shelf: FileShelf, person: Person, wanted: NewProject, task: Task
) -> Project:
    model_folder = workspace.project(check_name(wanted.name, "a project")).model_folder
    if model_folder.exists() and not person.may_open(wanted.name, started_by=""):
        raise SpecError(f"The name {quote(wanted.name)} is taken. Choose another.")
    document: Document = {"data": {}}
    named: dict[FileRole, str] = {}
    if wanted.spec:
        document, paths = parted(_read_spec(shelf.find(person, wanted.spec)))
        # Whatever folders a spec names, its files are looked for on the shelf alone.
        named = {role: PureWindowsPath(path).name for role, path in paths.items()}
    data = document.setdefault("data", {})
    if data.get("database_env"):
        raise SpecError("Take data.database_env out of the spec. The workbench has one database.")
    if wanted.query.strip():
        data["query"] = wanted.query
        named.pop("data", None)
    named |= {role: name for role in FILE_KEYS if (name := getattr(wanted, role))}
    if "query" in data:
        _check_query(data["query"])
    elif "data" not in named:
        raise SpecError("Choose the data: a file, a query, or a spec that names one.")
    files = {role: shelf.find(person, name) for role, name in named.items()}
    task.run("Opening the data", lambda: _check_opens(document, files))
    return workspace.start(wanted.name, person.name, document, files)


def start_from_command(
    workspace: Workspace, who: str, name: str, spec: Spec, data: Path | None
) -> tuple[Project, bool]:
    """The project of this name, and whether it is new. One that exists keeps its drafts."""
    if data == STANDARD_INPUT:
        raise SpecError("The workbench reads its data more than once, so it needs a file.")
    document, files = parted(spec)
    if data:
        files["data"] = data
    project = workspace.project(name)
    if not project.exists:
        _check_opens(document, files)
        return workspace.start(name, who, document, files), True
    known = project.files().get("data")
    if (known and known.resolve()) != (data and data.resolve()):
        raise SpecError(
            f"The project {quote(name)} is of other data: {known or 'a query'}. Give this one "
            "another name with --project."
        )
    return project, False


def _read_spec(path: Path) -> Spec:
    if path.stat().st_size > _MAX_SPEC_BYTES:
        raise SpecError(f"{quote(path.name)} is over the limit of 4 MB for a spec.")
    return spec_file.parse(spec_file.read(path), path.name)


def _check_query(query: str) -> None:
    """SQLite has other statements that name files."""
    if not re.match(r"(?:\s|--[^\n]*+|/\*.*?\*/|\()*+(?:select|with)\b", query, re.I | re.S):
        raise DataError("The query must start with SELECT or WITH.")


def _check_opens(document: Document, files: Mapping[FileRole, Path]) -> None:
    with open_dataset(files.get("data"), with_files(document, files)):
        pass
