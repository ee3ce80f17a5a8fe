"""`Draft`: opening a card to develop it, its record of edits, the holdout and publishing."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from msgspec.structs import replace

from tallycard import display
from tallycard.artifact import history, store
from tallycard.artifact.history import now
from tallycard.card import encode
from tallycard.errors import DataError, FindingWarning, SpecError, counted
from tallycard.tables.frames import PandasFrame
from tallycard_builder.data.dataset import DataLike, Dataset
from tallycard_builder.pipeline.built import Built, spec_and_dataset
from tallycard_builder.pipeline.draft import frames, pinning, saved
from tallycard_builder.pipeline.draft.base import checked_note
from tallycard_builder.pipeline.draft.current import CurrentCard
from tallycard_builder.pipeline.draft.editing import DraftEditing
from tallycard_builder.pipeline.draft.saved import DraftState, DraftStep
from tallycard_builder.pipeline.draft.views import SECTIONS, DraftViews
from tallycard_builder.pipeline.inheritance import parent_of, record_of
from tallycard_builder.publish.record import (
    DevelopmentRecord,
    Edit,
    HoldoutView,
)
from tallycard_builder.report.summary import summary_html
from tallycard_builder.spec import Spec
from tallycard_builder.spec.paths import PathLike
from tallycard_builder.validation.results import ValidationResults
from tallycard_builder.validation.validate import validate

if TYPE_CHECKING:
    pass


class Draft(DraftViews, DraftEditing):
    """A card being developed. It reads and bins the data once, and fits the automatic card.

    Each edit changes the spec, refits the whole card and gives back an `Edit`, which says what
    became of the points, the Gini and the approvals. It leaves the other characteristics and their
    bins alone. Every edit takes `why`, a note for the record, and on a segmented card `segment`.
    An impossible edit raises `SpecError` or `DataError`, and leaves the draft as it was.

    Every figure is of the development sample, until `holdout`, `report` or `publish` is called.
    A draft is for one thread at a time.

    Parameters
    ----------
    spec
        The path of a TOML spec, or a mapping of the same shape. Given a version's folder or its
        `spec.toml`, the draft goes on from that version's record.
    data
        A polars or pandas frame, or a path. It takes the place of the spec's `data.path`.
    who
        The name under which edits are recorded, which is the attribute `who` and can be changed.
        By default `TALLYCARD_USER`, or else the login name.
    """

    def __init__(
        self,
        spec: PathLike | Mapping[str, Any],
        data: DataLike | None = None,
        *,
        who: str | None = None,
    ) -> None:
        self.who = who or history.current_user()
        parsed, given, source = spec_and_dataset(spec, data)
        opened = CurrentCard.read(_with_data(parsed, given), _frame(given))
        parent = parent_of(parsed, source, None)
        record = record_of(opened.scorecard, parent, opened.fingerprint, self.who)
        step = DraftStep(spec=pinning.pinned(opened.scorecard), provenance=record.provenance)
        self._current = self._opening = opened.rebuilt(step.spec)
        self._state = DraftState(
            format=saved.FORMAT,
            steps=(step,),
            position=0,
            inherited=tuple(record.edits),
            holdout_views=tuple(record.holdout_views),
            revision=0,
            data=self._opening.fingerprint,
        )

    @classmethod
    def open(
        cls, path: PathLike, data: DataLike | None = None, *, who: str | None = None
    ) -> "Draft":
        """Reopen what `save` wrote, with its edits and all that can be undone and redone.

        `data` is needed if the draft was made from a frame, or its file has moved. Raises
        `DataError` if the data is not what the draft was made from.
        """
        state = saved.read(Path(path))
        given = Path(data) if isinstance(data, str | os.PathLike) else data
        if given is not None:
            steps = (replace(step, spec=_with_data(step.spec, given)) for step in state.steps)
            state = replace(state, steps=tuple(steps))
        draft = cls.__new__(cls)
        draft.who, draft._state = who or history.current_user(), state
        draft._opening = CurrentCard.read(state.steps[0].spec, _frame(given))
        if draft._opening.fingerprint.sha256 != state.data.sha256:
            raise DataError(
                f"{path} was made from other data: {state.data.name}, with {state.data.rows:,} "
                "rows. Its edits are of that data. For new data, start a draft from its spec."
            )
        draft._current = draft._opening.rebuilt(draft._step.spec)
        return draft

    def save(self, path: PathLike) -> None:
        """Write the draft, without its data, to one JSON file: whole, or not at all."""
        saved.write(self._state, Path(path))

    def __repr__(self) -> str:
        size = counted(len(self.card.characteristic_names), "characteristic")
        gini = self.gini.get("development", float("nan"))
        return (
            f"<Draft of {size}, development Gini {gini:.1f}, {counted(len(self._edits), 'edit')}>"
        )

    def _repr_html_(self) -> str:
        title = f"A draft, with {counted(len(self._edits), 'edit')}"
        return display.card_html(self.card, title, summary_html(self.results))

    @property
    def can_undo(self) -> bool:
        """Whether there is an edit for `undo` to take back."""
        return self._state.position > 0

    @property
    def can_redo(self) -> bool:
        """Whether there is an undone edit for `redo` to make again."""
        return self._state.position + 1 < len(self._state.steps)

    def undo(self) -> Edit:
        """Take back the last edit, and return it. Raises `SpecError` if there is none."""
        edit = self._step.edit
        if edit is None:
            raise SpecError("There is no edit to undo.")
        self._go_to(self._state.position - 1)
        return edit

    def redo(self) -> Edit:
        """Make the last undone edit again, and return it. Raises `SpecError` if there is none."""
        if not self.can_redo:
            raise SpecError("There is no edit to redo.")
        self._go_to(self._state.position + 1)
        return self._edits[-1]

    def edits(self) -> pl.DataFrame:
        """The edits not undone, numbered from 1: who, when, what, why and the effect."""
        return frames.edits_frame(self._edits)

    def note(self, edit: int, why: str | None) -> None:
        """Write, or rewrite, why an edit was made. `edit` is its number in `edits`."""
        state, why = self._state, checked_note(why)
        if not isinstance(edit, int | np.integer) or not 1 <= edit <= len(self._edits):
            raise SpecError(f"There is no edit {edit}. The draft has {len(self._edits)}.")
        if (at := edit - len(state.inherited)) < 1:
            raise SpecError(f"Edit {edit} is part of a published version, which never changes.")
        step = replace(state.steps[at], edit=replace(self._edits[edit - 1], why=why))
        steps = (*state.steps[:at], step, *state.steps[at + 1 :])
        self._state = replace(state, steps=steps, revision=state.revision + 1)

    @property
    def holdout_views(self) -> list[HoldoutView]:
        """Each time that the holdout was shown: to whom, when, and for which card."""
        return list(self._state.holdout_views)

    def holdout(self) -> pl.DataFrame:
        """Test the card on the holdout and out of time: a row of figures for each sample.

        The record counts each time, and undo does not take that back. `gini`, `results` and
        `findings` then cover every sample, until the card changes. `save` keeps the count.
        """
        current = self._current
        if len(current.scorecard.samples.known) == 1:
            raise SpecError("There is no holdout: split.holdout is 0.")
        return frames.samples_frame(self._shown_holdout())

    def report(self, name: str = "draft") -> str:
        """The report as HTML, under this model name. It shows the holdout, and counts as that."""
        self._shown_holdout()
        return self._built(report=True).page(name, self.to_toml())

    def publish(
        self,
        model_folder: PathLike,
        *,
        hold: bool = True,
        report: bool = True,
        why: str | None = None,
    ) -> Path:
        """Add a version to a model's folder, with the record of its edits, and give its path.

        It is held, and waits for `tallycard.promote`, unless `hold` is false. If the newest version
        has this very card, none is added. Warns `FindingWarning` for each critical finding that the
        spec does not acknowledge, and raises `ArtifactError` if the folder cannot be written.
        """
        built = self._built(report)
        for finding in built.checks.findings:
            if finding.is_blocking:
                warnings.warn(f"[{finding.code}] {finding.text}", FindingWarning, stacklevel=2)
        path = built.publish(model_folder, hold=hold, who=self.who, why=checked_note(why))
        self._count_view(HoldoutView(who=None, when=None, card=built.checksum))
        return path

    def _go_to(self, position: int) -> None:
        self._current = self._current.rebuilt(self._state.steps[position].spec)
        self._state = replace(self._state, position=position, revision=self._state.revision + 1)

    def _shown_holdout(self) -> ValidationResults:
        current = self._current
        if current.holdout is None:
            results = validate(self._published_scorecard(), current.fingerprint, SECTIONS)
            current.holdout = self._with_provenance(results)
            card = store.sha256(encode(self.card))
            self._count_view(HoldoutView(who=self.who, when=now(), card=card))
        return current.holdout

    def _count_view(self, view: HoldoutView) -> None:
        """A version's report counts once, however often that card is published."""
        views = self._state.holdout_views
        if len(self._current.scorecard.samples.known) > 1 and (view.who or view not in views):
            self._state = replace(self._state, holdout_views=(*views, view))

    def _built(self, report: bool) -> Built:
        current, data = self._current, self._current.data
        record = DevelopmentRecord(
            edits=self._edits,
            holdout_views=self.holdout_views,
            provenance=self._step.provenance,
            headline=self.headline,
        )
        path = data if isinstance(data, Path) else None
        scorecard = self._published_scorecard()
        return Built(scorecard, path, report, record=record, read=current.fingerprint)


def _with_data(spec: Spec, data: Dataset) -> Spec:
    path = str(data) if isinstance(data, Path) else None
    return replace(spec, data=replace(spec.data, path=path))


def _frame(data: Dataset) -> pl.DataFrame | PandasFrame | None:
    return None if isinstance(data, Path) else data
