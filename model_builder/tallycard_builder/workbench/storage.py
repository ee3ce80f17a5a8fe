"""The names that may become files, and writes that a killed process cannot leave half done."""

import os
import re
import uuid
from pathlib import Path
from typing import TypeVar

import msgspec

from tallycard.errors import ArtifactError, SpecError, quote

_Stored = TypeVar("_Stored")
_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,63}")


def is_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def check_name(name: str, of: str) -> str:
    """A name that is safe as a file's name and in an address, on any system."""
    if not is_name(name):
        raise SpecError(
            f"{quote(name)} cannot be the name of {of}. Use up to 64 small letters, digits, "
            "hyphens and underscores, and start with a letter or a digit."
        )
    return name


def write_whole(path: Path, content: bytes, mode: int = 0o666) -> None:
    """A reader sees the old file or the new one, and the new one is on disk when this returns."""
    partial = path.with_name(f".partial-{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise ArtifactError(f"{path} cannot be written: {error.strerror}.") from None
    finally:
        if partial.exists():
            partial.unlink()


def read_json(path: Path, kind: type[_Stored]) -> _Stored:
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except OSError as error:
        raise ArtifactError(f"{path} cannot be read: {error.strerror}.") from None
    except (msgspec.DecodeError, RecursionError) as error:
        raise ArtifactError(f"{path} is damaged, or is from a later release: {error}.") from None
