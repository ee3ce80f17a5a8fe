"""Putting a version live on purpose: hold, promote and roll back."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import get_args

from msgspec.structs import replace

from tallycard.artifact import compatibility, history, store
from tallycard.artifact.history import Role, RoleChange
from tallycard.artifact.store import Serving, Version
from tallycard.errors import ArtifactError, SpecError, listing, quote
from tallycard.model import check_engines

DEFAULT_SHARE = 0.1


def promote(
    model: str | os.PathLike[str],
    version: int,
    *,
    role: Role = "live",
    share: float | None = None,
    who: str | None = None,
    why: str | None = None,
    force: bool = False,
) -> RoleChange:
    """Verify a version, give it a role, and return the line that the model's history gains.

    - `model`: the model's folder.
    - `version`: the version's number.
    - `role`: `"live"`, `"shadow"` or `"challenger"`. `"none"` ends either of the last two.
    - `share`: the share of accounts that a challenger answers. By default 0.1.
    - `who`, `why`: for the history. `who` is by default `TALLYCARD_USER` or the login name.
    - `force`: go ahead although the live version's callers would break.

    Raises `ArtifactError` if the version is absent or damaged, or the folder cannot be written.
    Raises `SpecError` if callers would break, or the version cannot take the role.
    """
    folder = Path(model)
    _check_arguments(version, role, share)
    numbers = model_versions(folder)
    if role == "none":
        return _end_role(folder, version, who, why)
    if version not in numbers:
        known = ", ".join(map(str, numbers[-10:]))
        raise ArtifactError(f"{folder} has no version {version}. Its latest are {known}.")
    candidate = store.read(folder / str(version))
    store.verify_files(candidate)
    check_engines(candidate, per_account=True)
    with history.changing(folder):
        before, warnings = _serving_to_change(folder)
        if role == "live":
            live = live_number(folder, before)
            replaced, after = live, _with_live(before, version)
        else:
            after = _with_trial(folder, before, version, role, share)
            live, replaced = after.live_among(()), getattr(before, role)
        breaks, cautions = _differences(folder, live, candidate)
        refusable = bool(breaks) and role != "shadow"
        if refusable and not force:
            raise SpecError(
                f"Callers of version {live} would break. {' '.join(breaks)} Once they are ready "
                "for it, promote it with --force."
            )
        change = RoleChange(
            who=who or history.current_user(),
            action="promote",
            version=version,
            checksum=candidate.checksum,
            role=role,
            replaced=replaced,
            why=why,
            forced=refusable,
            warnings=(*warnings, *breaks, *cautions),
            serving=after,
        )
        history.apply(folder, change)
    return change


def rollback(
    model: str | os.PathLike[str], *, who: str | None = None, why: str | None = None
) -> RoleChange:
    """Undo the last change to what callers get, and return the line that the history gains.

    That ends a challenger which came after the live version, or else pins the version that was
    live before. Each further call goes one step further back. `who` and `why` are as for `promote`.

    Raises `SpecError` if there is nothing to go back to, and `ArtifactError` if that is damaged.
    """
    folder, who = Path(model), who or history.current_user()
    model_versions(folder)
    with history.changing(folder):
        before, warnings = _serving_to_change(folder)
        changes, _ = history.read(folder)
        live = live_number(folder, before)
        if before.challenger and _challenger_came_last(folder, before, changes):
            change = _ended(folder, before, before.challenger, who, why)
            change = replace(change, action="rollback", warnings=tuple(warnings))
        else:
            earlier = store.read(folder / str(_live_before(folder, live, before, changes)))
            breaks, cautions = _differences(folder, live, earlier)
            change = RoleChange(
                who=who,
                action="rollback",
                version=earlier.number,
                checksum=earlier.checksum,
                role="live",
                replaced=live,
                why=why,
                warnings=(*warnings, *breaks, *cautions),
                serving=_with_live(before, earlier.number),
            )
        history.apply(folder, change)
    return change


def publish_held(
    folder: Path,
    files: Mapping[str, bytes],
    manifest: store.Manifest,
    who: str | None = None,
    why: str | None = None,
) -> Path:
    """As `store.publish`, but what is live is pinned first, so the new version answers no one."""
    with history.changing(folder):
        serving = store.parse_serving_config(folder)
        number = store.last_number(folder) + 1
        if serving.challenger == number:
            raise SpecError(
                f"{folder / store.SERVING} makes version {number} the challenger as it arrives, "
                "so it cannot be held. Take the challenger out of that file first."
            )
        if serving.live == number:
            serving = replace(serving, live=None)
        if serving.live is None:
            serving = replace(serving, live=live_number(folder, serving) or "none")
            history.write_serving_config(folder, serving)
        place = store.publish(folder, files, manifest)
        change = RoleChange(
            who=who or history.current_user(),
            action="hold",
            version=int(place.name),
            checksum=manifest.files[store.CARD],
            role="none",
            why=why,
            serving=serving,
        )
        history.apply(folder, change)
    return place


def model_versions(folder: Path) -> list[int]:
    """The version numbers in a model's folder. Raises `ArtifactError` for any other folder."""
    if store.is_version(folder):
        raise ArtifactError(f"{folder} is a version. Name the model's folder, above it.")
    return store.require_versions(folder)


def live_number(folder: Path, serving: Serving) -> int | None:
    """The version that a service would make live. With no pin it passes over damaged ones."""
    if serving.live is not None:
        return serving.live_among(())
    numbers = set(store.version_numbers(folder))
    while (number := serving.live_among(numbers)) is not None:
        with suppress(ArtifactError):
            return store.read(folder / str(number)).number
        numbers.remove(number)
    return None


def _check_arguments(version: int, role: Role, share: float | None) -> None:
    if type(version) is not int:
        raise SpecError(f"The version must be a whole number, not {quote(repr(version))}.")
    if role not in get_args(Role):
        raise SpecError(f"The role must be one of {listing(get_args(Role))}.")
    if share is not None and role != "challenger":
        raise SpecError("Only a challenger has a share. Add --as challenger.")
    if share is not None and not 0 < share <= 1:
        raise SpecError(f"The share must be above 0 and at most 1, not {share}. 0.1 is a tenth.")


def _serving_to_change(folder: Path) -> tuple[Serving, list[str]]:
    """A damaged `serving.toml` must not stand in the way of the command that repairs it."""
    try:
        return store.parse_serving_config(folder), []
    except ArtifactError:
        changes, _ = history.read(folder)
        serving = changes[-1].serving if changes else Serving()
        source = "the history" if changes else "the versions"
        return serving, [f"{store.SERVING} was damaged, and was written anew from {source}."]


def _without(serving: Serving, number: int) -> Serving:
    if serving.shadow == number:
        serving = replace(serving, shadow=None)
    if serving.challenger == number:
        serving = replace(serving, challenger=None, share=None)
    return serving


def _with_live(serving: Serving, number: int) -> Serving:
    return replace(_without(serving, number), live=number)


def _with_trial(
    folder: Path, before: Serving, number: int, role: Role, share: float | None
) -> Serving:
    """The roles with a shadow or a challenger, and with the live version pinned."""
    after = _without(before, number)
    if role == "shadow":
        after = replace(after, shadow=number)
    else:
        kept = before.share if before.challenger == number else None
        after = replace(after, challenger=number, share=float(share or kept or DEFAULT_SHARE))
    live = live_number(folder, after)
    if live is None or live == number:
        raise SpecError(f"A {role} runs beside another version that is live. Promote that first.")
    return replace(after, live=live)


def _end_role(folder: Path, number: int, who: str | None, why: str | None) -> RoleChange:
    with history.changing(folder):
        before, warnings = _serving_to_change(folder)
        if number not in (before.shadow, before.challenger):
            raise SpecError(f"Version {number} is neither the shadow nor the challenger.")
        change = _ended(folder, before, number, who or history.current_user(), why)
        change = replace(change, warnings=tuple(warnings))
        history.apply(folder, change)
    return change


def _ended(folder: Path, before: Serving, number: int, who: str, why: str | None) -> RoleChange:
    """The change that takes a shadow's or a challenger's role, even if it is damaged or absent."""
    checksum = ""
    with suppress(ArtifactError):
        checksum = store.read(folder / str(number)).checksum
    # With no pin, the version that loses its role could be the newest, and would go live.
    after = replace(_without(before, number), live=live_number(folder, before) or "none")
    return RoleChange(
        who=who,
        action="promote",
        version=number,
        checksum=checksum,
        role="none",
        why=why,
        serving=after,
    )


def _differences(folder: Path, live: int | None, new: Version) -> tuple[list[str], list[str]]:
    """Sentences on what would break the live version's callers, and on what they should know."""
    if live is None or live == new.number:
        return [], []
    try:
        old = store.read(folder / str(live)).card
    except ArtifactError:
        return [], [f"Version {live} cannot be read, so its callers' needs were not checked."]
    return (
        [f"Version {new.number} {phrase}." for phrase in compatibility.breaks(old, new.card)],
        [f"Version {new.number} {phrase}." for phrase in compatibility.cautions(old, new.card)],
    )


def _challenger_came_last(folder: Path, serving: Serving, changes: Sequence[RoleChange]) -> bool:
    """True unless a promotion that still stands has changed the live version since."""
    if serving.challenger not in store.version_numbers(folder):
        return False
    standing = _standing_promotions(changes)
    if not standing or standing[-1].serving.challenger != serving.challenger:
        return True
    since = takewhile(lambda change: change is not standing[-1], reversed(changes))
    return any(change.role == "challenger" for change in since)


def _standing_promotions(changes: Sequence[RoleChange]) -> list[RoleChange]:
    """The changes of the live version that have not been rolled back, oldest first."""
    standing: list[RoleChange] = []
    for change in changes:
        if change.role != "live" or change.version == change.replaced:
            continue
        if change.action == "promote":
            standing.append(change)
        elif standing and standing[-1].version == change.replaced:
            standing.pop()
    return standing


def _live_before(
    folder: Path, live: int | None, serving: Serving, changes: Sequence[RoleChange]
) -> int:
    if live is None:
        raise SpecError(f"{folder} has no live version, so there is nothing to roll back.")
    standing, numbers = _standing_promotions(changes), store.version_numbers(folder)
    if standing and standing[-1].version == live:
        earlier = standing[-1].replaced
    else:
        # It went live as the newest, or by hand. Versions that were held, were only tried or were
        # rolled back are no place to return to.
        unfit = {serving.shadow, serving.challenger}
        for change in changes:
            if change.role == "live":
                unfit.discard(change.version)
                if change.action == "rollback":
                    unfit.add(change.replaced)
            else:
                unfit.add(change.version)
        earlier = max((n for n in numbers if n < live and n not in unfit), default=None)
    if earlier is None:
        raise SpecError(f"No version of {folder} was live before version {live}.")
    if earlier not in numbers:
        raise ArtifactError(
            f"Version {earlier} was live before, and is no longer in {folder}. Restore it, or "
            "choose another with `tallycard promote`."
        )
    return earlier
