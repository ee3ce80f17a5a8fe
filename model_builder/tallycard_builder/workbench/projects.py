"""The projects in the workbench's folder.

DIR/PROJECT/                                    its versions, so that DIR can be served
DIR/.workbench/projects/PROJECT/project.json    its files, and its spec until it has a card
DIR/.workbench/projects/PROJECT/drafts/*.json   each as `Draft.save` writes it
DIR/.workbench/uploads/USER/CHECKSUM/NAME
"""

import datetime as dt
import os
import secrets
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import msgspec

from tallycard.artifact.history import now
from tallycard.card import Frozen
from tallycard.errors import SpecError, quote
from tallycard_builder.spec import Spec, spec_file
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.workbench.storage import check_name, is_name, read_json, write_whole

FIRST_DRAFT = "main"
FileRole: TypeAlias = Literal["data", "join", "performance", "rejects"]
#: The section and the key of a spec that name each file.
FILE_KEYS: dict[FileRole, tuple[str, str]] = {
    "data": ("data", "path"),
    "join": ("data", "join"),
    "performance": ("panel", "path"),
    "rejects": ("rejects", "path"),
}


class ProjectFile(Frozen, frozen=True, kw_only=True):
    """`project.json`."""

    format: Literal[1]
    started_by: str
    #: Those inside the workbench's folder are relative to it, so that it can be moved.
    files: dict[FileRole, str]
    #: From this the first draft is built. It names no file.
    spec: dict[str, Any]
    revision: int
    saved: dt.datetime
    saved_by: str


@dataclass(frozen=True)
class Project:
    """One model under development: its data, its drafts and the folder of its versions."""

    root: Path
    name: str

    @property
    def folder(self) -> Path:
        return self.root / ".workbench" / "projects" / self.name

    @property
    def model_folder(self) -> Path:
        return self.root / self.name

    @property
    def exists(self) -> bool:
        return is_name(self.name) and (self.folder / "project.json").is_file()

    def read(self) -> ProjectFile:
        return read_json(self.folder / "project.json", ProjectFile)

    def write(self, stored: ProjectFile) -> None:
        write_whole(self.folder / "project.json", msgspec.json.format(msgspec.json.encode(stored)))

    def discard(self) -> None:
        """Take back a project that has only just been started."""
        (self.folder / "project.json").unlink()
        self.folder.rmdir()

    def files(self) -> dict[FileRole, Path]:
        return {role: self.root / path for role, path in self.read().files.items()}

    def source(self) -> str:
        """The data, in a few words."""
        files = self.files()
        return files["data"].name if "data" in files else "A query"

    def draft_file(self, name: str) -> Path:
        return self.folder / "drafts" / f"{check_name(name, 'a draft')}.json"

    def draft_names(self) -> list[str]:
        names = {path.stem for path in self.folder.glob("drafts/*.json") if is_name(path.stem)}
        return [FIRST_DRAFT, *sorted(names - {FIRST_DRAFT})]


class Workspace:
    """The workbench's folder."""

    def __init__(self, root: Path) -> None:
        self.root, self._lock = root.resolve(), threading.Lock()
        self.uploads = self.root / ".workbench" / "uploads"

    def projects(self) -> list[Project]:
        folders = sorted((self.root / ".workbench" / "projects").glob("*"))
        return [project for folder in folders if (project := self.project(folder.name)).exists]

    def project(self, name: str) -> Project:
        return Project(self.root, name)

    def start(self, name: str, who: str, spec: Document, files: Mapping[FileRole, Path]) -> Project:
        project = self.project(check_name(name, "a project"))
        stored = ProjectFile(
            format=1,
            started_by=who,
            files={role: self._portable(path) for role, path in files.items()},
            spec=spec,
            revision=0,
            saved=now(),
            saved_by=who,
        )
        with self._lock:
            if project.exists:
                raise SpecError(f"There is already a project {quote(name)}. Choose another name.")
            project.write(stored)
        return project

    def secret(self) -> str:
        """Signs CSRF tokens. It is kept, since a browser keeps its token over a restart."""
        path = self.root / ".workbench" / "secret.json"
        if not path.exists():
            write_whole(path, msgspec.json.encode(secrets.token_hex(32)), 0o600)
        return read_json(path, str)

    def _portable(self, path: Path) -> str:
        path = Path(os.path.abspath(path))  # noqa: PTH100, since a link keeps its own name.
        return (path.relative_to(self.root) if path.is_relative_to(self.root) else path).as_posix()


def parted(spec: Spec) -> tuple[Document, dict[FileRole, Path]]:
    """A spec without its files, and those files."""
    document: Document = msgspec.json.decode(msgspec.json.encode(spec))
    files = {
        role: Path(path)
        for role, (section, key) in FILE_KEYS.items()
        if (path := document.get(section, {}).pop(key, None))
    }
    return document, files


def with_files(document: Document, files: Mapping[FileRole, Path]) -> Spec:
    """A file that needs an id, or a month's column, is left out until the spec names that."""
    usable = {
        "join": document.get("data", {}).get("id"),
        "performance": "panel" in document,
    }
    for role, path in files.items():
        section, key = FILE_KEYS[role]
        if usable.get(role, True):
            document = document | {section: document.get(section, {}) | {key: str(path)}}
    return spec_file.parse(document, "")
