"""Who changed a model's roles, when and why: `history.ndjson`, written with `serving.toml`."""

import datetime as dt
import getpass
import json
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, TypeAlias

import msgspec

from tallycard.artifact import store
from tallycard.errors import ArtifactError
from tallycard.parsing.text import decode_settings
from tallycard.system import when_free

HISTORY = "history.ndjson"
_LOCK = ".serving.lock"
_LOCK_WAIT_SECONDS = 10
_RANKED_ROLES = ("live", "challenger", "shadow")

Role: TypeAlias = Literal["live", "shadow", "challenger", "none"]


def now() -> dt.datetime:
    return dt.datetime.now(dt.UTC).replace(microsecond=0)


class RoleChange(msgspec.Struct, frozen=True, kw_only=True):
    """One line of a model's history: `version` was given `role`.

    `replaced` is the version that had the role before. `serving` is what `serving.toml` said
    afterwards. `warnings` says what may trouble callers, and `forced` that a check was overruled.
    """

    time: dt.datetime = msgspec.field(default_factory=now)
    who: str
    action: Literal["hold", "promote", "rollback"]
    version: int
    checksum: str
    role: Role
    replaced: int | None = None
    why: str | None = None
    forced: bool = False
    warnings: tuple[str, ...] = ()
    serving: store.Serving


def current_user() -> str:
    """`TALLYCARD_USER`, or else the login name."""
    try:
        return os.environ.get("TALLYCARD_USER") or getpass.getuser()
    except (OSError, KeyError):  # A container's user may have no name.
        return "unknown"


def read(model_folder: Path) -> tuple[list[RoleChange], list[int]]:
    """The changes, oldest first, and the numbers of any lines that are damaged."""
    changes, damaged = [], []
    for number, line in enumerate(_text(model_folder / HISTORY).split("\n"), 1):
        if line.strip():
            try:
                changes.append(msgspec.json.decode(line, type=RoleChange))
            except (msgspec.DecodeError, RecursionError):
                damaged.append(number)
    return changes, damaged


def allowed_roles(model_folder: Path) -> dict[tuple[int, str], set[str]]:
    """By the number and checksum of each version that was ever promoted, the roles that it may
    take. Promotion to one role allows the lesser ones."""
    allowed: dict[tuple[int, str], set[str]] = {}
    for change in read(model_folder)[0]:
        if change.role != "none":
            roles = _RANKED_ROLES[_RANKED_ROLES.index(change.role) :]
            allowed.setdefault((change.version, change.checksum), set()).update(roles)
    return allowed


@contextmanager
def changing(model_folder: Path) -> Iterator[None]:
    """Lets one process at a time change a model's roles, so that no change undoes another."""
    lock, deadline = model_folder / _LOCK, time.monotonic() + _LOCK_WAIT_SECONDS
    try:
        model_folder.mkdir(parents=True, exist_ok=True)
        while not _create(lock):
            if time.monotonic() > deadline:
                raise ArtifactError(
                    f"Another command is changing {model_folder}. If none is, delete {lock}."
                )
            time.sleep(0.05)
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)
    except OSError as error:
        raise ArtifactError(f"{model_folder} cannot be written: {error.strerror}.") from None


def apply(model_folder: Path, change: RoleChange) -> None:
    """Record a change, and then make it. Call this inside `changing`."""
    store.mark_used(model_folder, store.last_number(model_folder))
    path = model_folder / HISTORY
    before = _text(path)
    lines = [before.rstrip("\n"), json.dumps(msgspec.to_builtins(change))]
    _replace(path, "".join(f"{line}\n" for line in lines if line))
    try:
        write_serving_config(model_folder, change.serving)
    except OSError:
        _replace(path, before)
        raise


def write_serving_config(model_folder: Path, serving: store.Serving) -> None:
    """Replace `serving.toml`, keeping its lines of comment. Call this inside `changing`."""
    path = model_folder / store.SERVING
    comments = []
    with suppress(ArtifactError):
        comments = [line for line in _text(path).split("\n") if line.lstrip().startswith("#")]
    # The pin comes first, so that a file which is cut short is not taken for one with no pin.
    keys = [f"{key} = {json.dumps(value)}" for key, value in msgspec.to_builtins(serving).items()]
    _replace(path, "\n".join([*keys, *comments, ""]))


def _create(path: Path) -> bool:
    try:
        when_free(lambda: path.touch(exist_ok=False))
    except FileExistsError:
        return False
    return True


def _text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return ""
    except OSError as error:
        raise ArtifactError(f"{path} cannot be read: {error.strerror}.") from None
    try:
        return decode_settings(content)
    except UnicodeError:
        return content.decode(errors="replace")


def _replace(path: Path, text: str) -> None:
    """A reader sees the old file or the new one, whole. A link is written through."""
    path = path.resolve()
    draft = path.with_name(f".draft-{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        # The service may run as another user, and must still be able to read it.
        with suppress(OSError):
            draft.chmod(path.stat().st_mode)
        when_free(lambda: draft.replace(path))
    finally:
        draft.unlink(missing_ok=True)
