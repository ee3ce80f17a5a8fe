"""Notes, undo and redo, and a look at the holdout."""

from tallycard_builder.pipeline.draft.draft import Draft
from tallycard_builder.workbench.edits.base import PageEdit


class WriteNote(PageEdit, frozen=True, tag="note"):
    number: int
    why: str

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.note(self.number, self.why)


class Undo(PageEdit, frozen=True, tag="undo"):
    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.undo()


class Redo(PageEdit, frozen=True, tag="redo"):
    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.redo()


class ShowHoldout(PageEdit, frozen=True, tag="holdout"):
    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.holdout()
