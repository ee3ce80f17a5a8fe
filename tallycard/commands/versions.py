"""`tallycard versions`, and the words for roles that `promote` and `rollback` share with it."""

from collections.abc import Sequence
from pathlib import Path

from tallycard import promotion
from tallycard.artifact import history, store
from tallycard.artifact.history import RoleChange
from tallycard.commands.output import print_table, printable, progress
from tallycard.errors import ArtifactError


def versions(model: Path, /) -> None:
    """List a model's versions and their roles, and who promoted what and when.

    Parameters
    ----------
    model
        The model's folder.
    """
    numbers = promotion.model_versions(model)
    changes, damaged = history.read(model)
    faults = [f"{model / history.HISTORY}, line {number}, is damaged." for number in damaged]
    roles: dict[int, str] = {}
    try:
        roles = version_roles(model, store.read_serving_config(model), numbers, changes)
    except ArtifactError as error:
        faults.append(f"The roles are unknown. {error}")
    rows = []
    for number in sorted({*numbers, *roles}):
        row = [str(number), roles.get(number, "")]
        try:
            row += _describe(store.read(model / str(number))) if number in numbers else ["pending"]
        except ArtifactError as error:
            row.append("damaged")
            faults.append(str(error))
        rows.append(row)
    print_table(["Version", "Role", "Card", "Data", "Gini"], [rows], left=5)
    if changes:
        print()
        rows = [
            [f"{c.time:%Y-%m-%d %H:%M:%S}", c.who, change_in_words(c), c.why or ""] for c in changes
        ]
        print_table(["When (UTC)", "Who", "What", "Why"], [rows], left=4)
    for fault in faults:
        progress(f"WARNING: {fault}")


def print_change(change: RoleChange) -> None:
    """Say what a promotion or a rollback did, and how things stand now."""
    for warning in change.warnings:
        progress(f"WARNING: {warning}")
    serving = change.serving
    lines = [f"{change_in_words(change)}."]
    lines.append(
        "No version is live." if serving.live == "none" else f"Version {serving.live} is live."
    )
    if serving.challenger:
        lines.append(f"Version {serving.challenger} answers {_share(serving)} of accounts.")
    if serving.shadow:
        lines.append(f"Version {serving.shadow} is the shadow.")
    print("\n".join(map(printable, lines)))


def version_roles(
    model: Path, serving: store.Serving, numbers: Sequence[int], changes: Sequence[RoleChange]
) -> dict[int, str]:
    live = promotion.live_number(model, serving)
    roles = {number: "held" for number in numbers if live is None or number > live}
    for change in changes:
        if change.role == "live":
            if change.replaced:
                roles[change.replaced] = (
                    "rolled back" if change.action == "rollback" else "was live"
                )
        else:
            roles[change.version] = "held" if change.action == "hold" else "tried"
    roles = {number: role for number, role in roles.items() if number in numbers}
    if serving.shadow:
        roles[serving.shadow] = "shadow"
    if serving.challenger:
        roles[serving.challenger] = f"challenger, {_share(serving)}"
    if live:
        roles[live] = "live" if serving.live else "live, as the newest"
    return roles


def _describe(version: store.Version) -> list[str]:
    manifest = version.manifest
    gini = ", ".join(f"{sample} {value:.1f}" for sample, value in manifest.gini.items())
    return [version.checksum[:12], manifest.data.name if manifest.data else "", gini]


def change_in_words(change: RoleChange) -> str:
    if change.action == "hold":
        return f"Held version {change.version}"
    if change.role == "none":
        return f"Ended the trial of version {change.version}"
    if change.action == "rollback":
        return f"Rolled back from version {change.replaced} to version {change.version}"
    text = f"Promoted version {change.version} to {change.role}"
    if change.role == "challenger":
        text += f" for {_share(change.serving)}"
    if change.replaced not in (None, change.version):
        text += f", in place of version {change.replaced}"
    return f"{text}, by force" if change.forced else text


def _share(serving: store.Serving) -> str:
    return f"{100 * (serving.share or 0):g}%"
