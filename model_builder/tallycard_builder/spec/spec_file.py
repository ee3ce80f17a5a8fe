"""A spec to and from TOML. A refusal names the key."""

import datetime as dt
import math
import os
import re
import tomllib
from collections.abc import Iterator, KeysView, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np
import tomli_w
from msgspec import inspect

from tallycard.errors import SpecError, listing, nearest, quote
from tallycard.parsing.text import decode_settings
from tallycard_builder.spec import Spec, rules

#: A spec before it is checked.
Document: TypeAlias = dict[str, Any]

#: Keys that are written only where they are set.
_QUIET = ("keep", "stage", "own_cutoffs", "compare", "crosses")
_TABLES = ("characteristics", "crosses")
_LINE = 88
_HEADING = """\
# Every choice that built this version, filled in. Copy it, edit it and build it again:
#     tallycard build spec.toml --out MODEL_FOLDER
# Delete a characteristic's cuts or groups, or `selection.only`, to have them chosen anew.

"""


def read(path: Path) -> Document:
    """The keys of a TOML file, as Notepad or any other editor saved it."""
    if path.is_dir():
        raise SpecError(f"{path} is a folder. Name a spec, such as {path / '1' / 'spec.toml'}.")
    try:
        document = tomllib.loads(decode_settings(path.read_bytes()))
    except FileNotFoundError:
        raise SpecError(f"{path} does not exist.") from None
    except OSError as error:
        raise SpecError(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeError as error:
        line = error.args[1][: error.args[2]].count(b"\n") + 1
        raise SpecError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = (
            " Write a Windows path in single quotes." if re.search("hex|scape", str(error)) else ""
        )
        raise SpecError(f"{path} is not valid TOML: {error}.{hint}") from None
    return document


def parse(document: Mapping[str, Any], source: str) -> Spec:
    try:
        checked = plain(document, inspect.type_info(Spec), "")
        checked.setdefault("data", {})
        spec = msgspec.convert(checked, Spec)
        rules.check(spec)
    except (SpecError, msgspec.ValidationError) as error:
        text = str(error)
        raise SpecError(f"{source}: {text}" if source else text) from None
    return spec


def to_toml(spec: Spec) -> str:
    return _HEADING + "\n".join(_sections(_written(spec), ()))


def _sections(table: Document, path: tuple[str, ...]) -> Iterator[str]:
    """The keys of `characteristics`, `crosses` and `segment` are names, each with a section."""
    of_names = not path or (len(path) % 2 and path[-1] in (*_TABLES, "segment"))
    nested = [key for key in table if of_names or (len(path) == 2 and key in _TABLES)]
    if lines := [f"{_key(k)} = {_inline(v)}\n" for k, v in table.items() if k not in nested]:
        yield f"[{'.'.join(map(_key, path))}]\n" + "".join(lines)
    for key in nested:
        yield from _sections(table[key], (*path, key))


def _inline(value: object) -> str:
    """tomli-w gives each item of a list its own line, and cuts are easier to edit on one."""
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + " }"
        )
    if not isinstance(value, list):
        return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip("\n")
    items = list(map(_inline, value))
    if sum(len(item) + 2 for item in items) <= _LINE or not isinstance(value[0], list | dict):
        return f"[{', '.join(items)}]"
    return "[\n" + "".join(f"    {item},\n" for item in items) + "]"


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def plain(value: object, kind: inspect.Type, key: str) -> Any:
    """A value checked against its type, so that a refusal can name its whole key."""
    options = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
    value = builtin(value)
    takes_text = all(isinstance(option, inspect.StrType | inspect.NoneType) for option in options)
    if takes_text and type(value) is int:
        value = str(value)  # The name of a column, in a frame whose columns are numbered.
    for option in options:
        if isinstance(option, inspect.StructType) and isinstance(value, Mapping):
            return _table(value, option, key)
        if isinstance(option, inspect.DictType) and isinstance(value, Mapping):
            return {str(n): _entry(v, option.value_type, f"{key}.{n}") for n, v in value.items()}
        if isinstance(option, inspect.VarTupleType) and isinstance(value, list | tuple):
            return [plain(item, option.item_type, key) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        raise SpecError(f"{key} must be a finite number.")
    words = [
        w for option in options if isinstance(option, inspect.LiteralType) for w in option.values
    ]
    if isinstance(value, str) and words and value not in words:
        raise SpecError(f"{key} is {quote(value)}. It must be one of {listing(map(str, words))}.")
    if isinstance(kind, inspect.StructType | inspect.DictType):
        raise SpecError(f"{key or 'the spec'} must be a table of keys.")
    if isinstance(value, os.PathLike | dt.date):
        return str(value)
    return value


def builtin(value: object) -> object:
    """Python's own value for a NumPy number, and a list for an array, a series or a range."""
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    if isinstance(value, np.floating):
        return float(str(value))  # A float32 means what it prints.
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and not value.ndim:
        return builtin(value[()])
    if hasattr(value, "to_numpy") and getattr(value, "ndim", 1) == 1 and hasattr(value, "__len__"):
        value = value.to_numpy()
    if isinstance(value, np.ndarray | range | KeysView | list | tuple):
        return [builtin(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(builtin, value), key=str)
    return value


def _entry(value: object, kind: inspect.Type, key: str) -> Any:
    is_note = key.startswith("acknowledge.") and not isinstance(value, Mapping)
    if is_note and not (isinstance(value, str) and value.strip()):
        raise SpecError(f"{key} must be a note in quotes that says why the finding is accepted.")
    if isinstance(kind, inspect.StrType) and not (isinstance(value, str) and value.strip()):
        raise SpecError(f"{key} must be a SQL expression, in quotes.")
    return plain(value, kind, key)


def _table(given: Mapping[str, Any], kind: inspect.StructType, key: str) -> Document:
    fields = {field.name: field for field in kind.fields}
    types = {field.name: field.type for field in msgspec.structs.fields(kind.cls)}
    table = {}
    for name, value in given.items():
        path = f"{key}.{name}" if key else str(name)
        if name not in fields:
            known = [f"{key}.{field}" if key else field for field in fields]
            hint = _elsewhere(str(name)) or nearest(str(name), fields)
            raise SpecError(f"{path} is not a known key.{hint or f' Try {listing(known, 30)}.'}")
        value = builtin(value)
        # Where a key takes a list, one bare value is as clear.
        if _is_list(fields[name].type) and isinstance(value, str | int | float | dt.date):
            value = [value]
        table[name] = plain(value, fields[name].type, path)
        if not isinstance(table[name], dict):
            try:
                msgspec.convert(table[name], types[name])
            except msgspec.ValidationError as error:
                cause = str(error).replace("`", "").replace(" | null", "").split(" - at ")[0]
                raise SpecError(f"{path} cannot be {value!r}. {cause}.") from None
    return table


def _is_list(kind: inspect.Type) -> bool:
    options = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
    return all(isinstance(option, inspect.VarTupleType | inspect.NoneType) for option in options)


def _elsewhere(name: str) -> str:
    """A sentence that names the section in which a misplaced key belongs."""
    for section in msgspec.structs.fields(Spec):
        if name in getattr(section.type, "__struct_fields__", ()):
            return f" It belongs under [{section.name}]."
    return ""


def _written(value: object) -> Any:
    """Every key that has a value, defaults included."""
    if isinstance(value, msgspec.Struct):
        defaults = {field.name: field.default for field in msgspec.structs.fields(value)}
        return {
            name: _written(item)
            for name, item in msgspec.structs.asdict(value).items()
            if item is not None
            and not (item == defaults[name] and (item == () or name in _QUIET))
            and item != {}
        }
    if isinstance(value, dict):
        return {name: _written(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_written(item) for item in value]
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return int(value) if isinstance(value, float) and whole else value
