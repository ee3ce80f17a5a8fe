"""A draft's whole state as plain data, and its file."""

from collections.abc import Callable
from pathlib import Path

import msgspec
from msgspec.structs import replace

from tallycard.artifact.store import Fingerprint
from tallycard.card import Frozen
from tallycard.errors import SpecError
from tallycard.tables.write import whole_file
from tallycard_builder.publish.record import Edit, HoldoutView, Provenance
from tallycard_builder.spec import Spec, paths

FORMAT = 1


class DraftStep(Frozen, frozen=True, kw_only=True):
    """A spec that pins one card, and the edit that led to it."""

    spec: Spec
    provenance: dict[str, Provenance]
    edit: Edit | None = None


class DraftState(Frozen, frozen=True, kw_only=True):
    """Everything about a draft but its data."""

    format: int
    #: The first is the card that the draft opened with. Those after `position` have been undone.
    steps: tuple[DraftStep, ...]
    position: int
    #: The edits of the version that the draft was opened from, which cannot be undone.
    inherited: tuple[Edit, ...]
    holdout_views: tuple[HoldoutView, ...]
    revision: int
    data: Fingerprint


class _FormatNumber(msgspec.Struct):
    format: int


def write(state: DraftState, path: Path) -> None:
    """Paths are written as seen from the file, so that its folder can move with the data."""
    portable = _with_specs(state, lambda spec: paths.relative_to(spec, path.parent))
    content = msgspec.json.encode(portable)
    with whole_file(path) as file:
        file.write(content)


def read(path: Path) -> DraftState:
    try:
        content = path.read_bytes()
        if (number := msgspec.json.decode(content, type=_FormatNumber).format) != FORMAT:
            raise SpecError(f"{path} has format {number}. Upgrade Tallycard to open it.")
        state = msgspec.json.decode(content, type=DraftState)
    except OSError as error:
        raise SpecError(f"{path} cannot be read: {error.strerror}.") from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise SpecError(f"{path} is not a saved draft, or is damaged: {error}.") from None
    if not 0 <= state.position < len(state.steps) or not all(s.edit for s in state.steps[1:]):
        raise SpecError(f"{path} is damaged: its steps do not follow one another.")
    return _with_specs(state, lambda spec: paths.located(spec, path, None))


def _with_specs(state: DraftState, change: Callable[[Spec], Spec]) -> DraftState:
    return replace(state, steps=tuple(replace(s, spec=change(s.spec)) for s in state.steps))
