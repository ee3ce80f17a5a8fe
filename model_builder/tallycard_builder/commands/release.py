"""What `build`, `import` and `recalibrate` say of a new version's role, and of its callers."""

import os
from pathlib import Path

from tallycard import promotion
from tallycard.artifact import compatibility, store
from tallycard.commands.output import printable, progress
from tallycard.errors import ArtifactError
from tallycard.system import shell_word


def print_role(version: store.Version, was_live: store.Version | None, out: Path) -> None:
    """Say whether a published version is live, and what to do next."""
    _note_what_stays_outside(version)
    folder, number = shell_word(os.fspath(out)), version.number
    try:
        serving = store.read_serving_config(out)
    except ArtifactError as error:
        progress(f"WARNING: No version can go live. {error}")
        return
    live = promotion.live_number(out, serving)
    if live != number:
        lines = [f"Version {number} is {_role(serving, number)}. {_still_live(live, out)}"]
        lines.append(f"Next: tallycard promote {folder} {number}")
    elif was_live and was_live.number == number:
        lines = [f"Version {number} is already live.", f"Next: tallycard serve {folder}"]
    else:
        lines = [f"It is now the live version of {out}. --hold would have kept it from going live."]
        lines.append(f"Next: tallycard serve {folder}")
    print("\n".join(map(printable, lines)), flush=True)
    is_answering = number in (live, serving.challenger)
    if warn_of_callers(version, was_live, is_answering) and is_answering:
        progress(f"WARNING: It answers callers NOW. To undo that: tallycard rollback {folder}")


def warn_of_callers(
    version: store.Version, was_live: store.Version | None, is_answering: bool
) -> bool:
    """Say how the live version's callers would fare with this one, and whether they would break."""
    if was_live is None:
        return False
    breaks = compatibility.breaks(was_live.card, version.card)
    verb = "will" if is_answering else "would"
    for phrase in breaks:
        progress(f"WARNING: Callers of version {was_live.number} {verb} break: this card {phrase}.")
    for phrase in compatibility.cautions(was_live.card, version.card):
        progress(f"WARNING: Unlike version {was_live.number}, this card {phrase}.")
    return bool(breaks)


def _note_what_stays_outside(version: store.Version) -> None:
    if store.STANDALONE in version.manifest.files:
        from tallycard_builder.publish.onnx import standalone  # onnx is slow to import.

        for note in standalone.notes(store.read_document(version, store.STANDALONE)):
            progress(f"Note: {note}")


def _role(serving: store.Serving, number: int) -> str:
    if number == serving.challenger:
        return "the challenger"
    return "the shadow" if number == serving.shadow else "held"


def _still_live(live: int | None, out: Path) -> str:
    if live is None:
        return "No version is live yet."
    return f"Version {live} stays live, as {out / store.SERVING} says."
