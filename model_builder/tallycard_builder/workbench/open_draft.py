"""A draft that the workbench has open. An edit is on disk before anyone sees it, or is not made."""

import copy
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from tallycard.artifact.history import now
from tallycard.errors import SpecError, TallycardError, quote
from tallycard_builder.pipeline.draft import saved
from tallycard_builder.pipeline.draft.draft import Draft
from tallycard_builder.pipeline.draft.spec_changes import with_changes
from tallycard_builder.spec import Spec, spec_file
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.workbench.data_view import DataFacts, facts_of, what_is_explored
from tallycard_builder.workbench.edits.base import PageEdit, SpecEdit
from tallycard_builder.workbench.edits.data import BuildCard
from tallycard_builder.workbench.projects import FILE_KEYS, Project, parted, with_files
from tallycard_builder.workbench.tasks import Task

_Result = TypeVar("_Result")
#: Each holds its data in memory. Another is read from its file again when it is next used.
MOST_IN_MEMORY = 4


class StaleEditError(TallycardError):
    """The draft has changed since the page that sent an edit was drawn."""


class OpenDraft:
    """Work is done on a copy of the draft, which takes its place only once it has been saved.

    Until its first card is built, a project's draft is just the spec in `project.json`.
    """

    def __init__(self, project: Project, name: str) -> None:
        self.project, self.file = project, project.draft_file(name)
        self.lock = threading.Lock()
        self.draft: Draft | None = None
        #: The last report that was made, as HTML.
        self.report: str | None = None
        self._stamp: tuple[int, int] | None = None
        self._facts: tuple[Spec, DataFacts] | None = None

    @contextmanager
    def held(self, task: Task) -> Iterator[None]:
        """One request at a time. The file is read again if another process has written it."""
        with task.holding(self.lock):
            if self.file.exists() and self._stamp != self._file_stamp():
                self._relocate()
                stamp = self._file_stamp()
                self.draft = task.run("Reading the data and fitting", lambda: Draft.open(self.file))
                self._stamp = stamp
            yield

    def forget(self) -> None:
        if self.lock.acquire(blocking=False):
            self.draft = self.report = self._stamp = self._facts = None
            self.lock.release()

    @property
    def revision(self) -> str:
        if self.draft is None:
            return f"setup {self.project.read().revision}"
        return str(self.draft.revision)

    @property
    def card_draft(self) -> Draft:
        if self.draft is None:
            raise SpecError("Build the card first, under Data.")
        return self.draft

    def spec(self) -> Spec:
        if self.draft is None:
            return with_files(self.project.read().spec, self.project.files())
        return spec_file.parse(self.draft.spec, "")

    def facts(self, spec: Spec, task: Task) -> DataFacts:
        explored = what_is_explored(spec)
        if self._facts is None or self._facts[0] != explored:
            facts = task.run("Reading the data", lambda: facts_of(explored, task.progress))
            self._facts = (explored, facts)
        return self._facts[1]

    def check_revision(self, revision: str) -> None:
        if revision != self.revision:
            raise StaleEditError(
                "This draft was changed in another tab, or by someone else, so your edit was "
                "not made."
            )

    def edit(self, edit: PageEdit, segment: str | None, who: str, task: Task) -> None:
        if self.draft is None and isinstance(edit, BuildCard):
            self.build(who, task)
        elif self.draft is None and isinstance(edit, SpecEdit):
            self._edit_setup(edit, who, task)
        else:
            self.change(who, "Refitting the card", task, lambda draft: edit.apply(draft, segment))

    def build(self, who: str, task: Task) -> None:
        document: Document = msgspec.to_builtins(self.spec())
        self._keep(task.run("Binning, selecting and fitting", lambda: Draft(document, who=who)))

    def change(self, who: str, step: str, task: Task, work: Callable[[Draft], _Result]) -> _Result:
        trial = copy.copy(self.card_draft)
        trial.who = who
        result = task.run(step, lambda: work(trial))
        self._keep(trial)
        return result

    def _keep(self, draft: Draft) -> None:
        self.file.parent.mkdir(exist_ok=True)
        draft.save(self.file)
        self.draft, self._stamp = draft, self._file_stamp()

    def _edit_setup(self, edit: SpecEdit, who: str, task: Task) -> None:
        stored = self.project.read()
        changes = edit.checked_keys(stored.spec)
        # As in a draft, new segments replace the old, since their order matters.
        replaced = {"segments": None} if "segments" in changes else {}
        document = with_changes(with_changes(stored.spec, replaced), changes)
        spec = with_files(document, self.project.files())
        self.facts(spec, task)
        self.project.write(
            replace(
                stored,
                spec=parted(spec)[0],
                revision=stored.revision + 1,
                saved=now(),
                saved_by=who,
            )
        )

    def _file_stamp(self) -> tuple[int, int]:
        status = self.file.stat()
        return status.st_ino, status.st_mtime_ns

    def _relocate(self) -> None:
        """Point the saved draft at the project's files, in case the folder has been moved."""
        state, files = saved.read(self.file), self.project.files()

        def moved(spec: Spec) -> Spec:
            for role, path in files.items():
                section, key = FILE_KEYS[role]
                if getattr(getattr(spec, section), key, None):
                    spec = replace(
                        spec, **{section: replace(getattr(spec, section), **{key: str(path)})}
                    )
            return spec

        steps = tuple(replace(step, spec=moved(step.spec)) for step in state.steps)
        if steps != state.steps:
            saved.write(replace(state, steps=steps), self.file)


class OpenDrafts:
    """One `OpenDraft` for each draft that has been asked for."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._by_file: OrderedDict[Path, OpenDraft] = OrderedDict()

    def get(self, project: Project, name: str) -> OpenDraft:
        file = project.draft_file(name)
        with self._lock:
            opened = self._by_file.setdefault(file, OpenDraft(project, name))
            self._by_file.move_to_end(file)
            for idle in list(self._by_file.values())[:-MOST_IN_MEMORY]:
                idle.forget()
        return opened

    def start(self, project: Project, name: str, origin: str | int, who: str, task: Task) -> None:
        """A draft that is a copy of the one named `origin`, or that goes on from that version."""
        file = project.draft_file(name)
        if isinstance(origin, str):
            original = self.get(project, origin)
            with original.held(task):
                draft = original.card_draft
        else:
            version, data = project.model_folder / str(origin), project.files().get("data")
            draft = task.run("Reading the data and fitting", lambda: Draft(version, data, who=who))
        with self._lock:
            if name in project.draft_names():
                raise SpecError(f"There is already a draft {quote(name)}. Choose another name.")
            file.parent.mkdir(exist_ok=True)
            draft.save(file)
