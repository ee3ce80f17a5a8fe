"""Changes to a spec, as nested keys in which None removes one: checked, merged and put in words."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import msgspec
from msgspec import inspect

from tallycard.errors import SpecError, nearest
from tallycard.parsing.text import fold
from tallycard_builder.spec import Spec, spec_file
from tallycard_builder.spec.spec_file import Document


def checked_changes(changes: Mapping[str, Any]) -> Document:
    """The changes, with each value as a spec holds it. Raises `SpecError` for a wrong one."""
    checked = spec_file.plain(_without_removals(changes, _spec_type(), ""), _spec_type(), "")
    return _with_values(changes, checked)


def _with_values(changes: Mapping[str, Any], checked: Document) -> Document:
    """The checked values, and the removals again."""
    result = dict(checked)
    for key, value in changes.items():
        if value is None:
            result[str(key)] = None
        elif isinstance(value, Mapping):
            result[str(key)] = _with_values(value, checked[str(key)])
    return result


@cache
def _spec_type() -> inspect.Type:
    return inspect.type_info(Spec)


def _without_removals(changes: Mapping[str, Any], kind: inspect.Type, prefix: str) -> Document:
    """Raises `SpecError` for the removal of a key that no spec has."""
    options = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
    table = next((o for o in options if isinstance(o, inspect.StructType | inspect.DictType)), None)
    fields = {f.name: f.type for f in table.fields} if isinstance(table, inspect.StructType) else {}
    left = {}
    for key, value in changes.items():
        inner = table.value_type if isinstance(table, inspect.DictType) else fields.get(key)
        if value is None and inner is None:
            raise SpecError(f"{prefix}{key} is not a known key.{nearest(str(key), fields)}")
        if isinstance(value, Mapping) and inner:
            left[str(key)] = _without_removals(value, inner, f"{prefix}{key}.")
        elif value is not None:
            left[str(key)] = value
    return left


def in_words(changes: Mapping[str, Any]) -> str:
    text = "; ".join(_assignments(changes, ""))
    return text[:1].upper() + text[1:]


def _assignments(changes: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key, value in changes.items():
        if isinstance(value, Mapping) and value:
            yield from _assignments(value, f"{prefix}{key}.")
        elif value is None:
            yield f"removed {prefix}{key}"
        else:
            written = msgspec.json.format(msgspec.json.encode(value, enc_hook=_plain), indent=0)
            yield f"set {prefix}{key} to {written.decode()}"


def _plain(value: Any) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def section_of(document: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """A value that is not a table is left for the spec's parser to refuse."""
    value = document.get(key)
    return value if isinstance(value, Mapping) else {}


def with_changes(
    document: Mapping[str, Any], changes: Mapping[str, Any], by_name: bool = False
) -> Document:
    """Tables are merged, any other value replaces what was there, and None removes its key."""
    merged = dict(document)
    for key, value in changes.items():
        if by_name:
            key = next((name for name in merged if fold(name) == fold(str(key))), key)
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, Mapping):
            of_names = key == "characteristics" and not by_name
            merged[key] = with_changes(section_of(merged, key), value, of_names)
        else:
            merged[key] = value
    return merged
