"""JSON that shows whether anyone has edited it. This catches accidents, and is no signature."""

import hashlib
from typing import TypeVar

import msgspec

_Value = TypeVar("_Value")


def checksum(*values: object) -> str:
    return hashlib.sha256(msgspec.json.encode(values)).hexdigest()[:12]


def with_checksum(value: object) -> str:
    return f"{msgspec.json.encode(value).decode()} #{checksum(value)}"


def unsealed(text: str, kind: type[_Value]) -> _Value | None:
    """None if the text is not as `sealed` wrote it."""
    body, _, mark = text.rpartition(" #")
    try:
        value = msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, RecursionError):
        return None
    return value if checksum(value) == mark else None
