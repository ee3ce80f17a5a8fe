"""The state that the parts of `Draft` share."""

from typing import TYPE_CHECKING

from tallycard.errors import SpecError
from tallycard_builder.pipeline.draft.current import CurrentCard
from tallycard_builder.pipeline.draft.saved import DraftState, DraftStep
from tallycard_builder.publish.record import (
    Edit,
)

if TYPE_CHECKING:
    pass


class DraftBase:
    """A list of steps, and the card of the one at which the draft stands."""

    who: str
    _state: DraftState
    _current: CurrentCard
    #: The card of the first step.
    _opening: CurrentCard

    @property
    def _step(self) -> DraftStep:
        return self._state.steps[self._state.position]

    @property
    def _edits(self) -> list[Edit]:
        steps = self._state.steps[: self._state.position + 1]
        return [*self._state.inherited, *(step.edit for step in steps if step.edit)]


def checked_note(why: object) -> str | None:
    if why is not None and not isinstance(why, str):
        raise SpecError("why must be text.")
    return why.encode(errors="replace").decode().strip() or None if why else None
