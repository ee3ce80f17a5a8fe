"""The spec's keys, from its structs and the `#:` comment above each field."""

import inspect
import json
import re
from collections.abc import Iterator
from functools import cache

import msgspec
from msgspec import inspect as types

from scripts.reference.markdown import code, table
from tallycard_builder.spec import BucketSpec, JoinValue, ReasonSpec, Spec

_PLAIN = {
    types.StrType: "text",
    types.IntType: "whole number",
    types.FloatType: "number",
    types.BoolType: "true or false",
}
#: The small tables that stand as a value, each with its name on the page.
_INLINE = {ReasonSpec: "reason", BucketSpec: "bucket", JoinValue: "join"}


def sections() -> Iterator[str]:
    for field in types.type_info(Spec).fields:
        kind = _options(field.type)[0]
        struct = kind.value_type if isinstance(kind, types.DictType) else kind
        is_struct = isinstance(struct, types.StructType)
        about = inspect.getdoc(struct.cls) if is_struct else _comments(Spec)[field.name]
        heading, _, text = about.partition(": ")
        yield f"## {heading}"
        yield text[0].upper() + text[1:]
        if is_struct:
            yield _keys(struct)
    yield "## Inline tables"
    for cls, name in _INLINE.items():
        yield f"### A {name}"
        yield inspect.getdoc(cls)
        yield _keys(types.type_info(cls))


def _keys(struct: types.StructType) -> str:
    comments = _comments(struct.cls)
    if lacking := [field.name for field in struct.fields if field.name not in comments]:
        raise ValueError(f"Describe {lacking} in {struct.cls.__name__}, with a #: comment above.")
    order = list(comments)
    rows = [
        (code(field.name), _type(field.type), _default(field), comments[field.name])
        for field in sorted(struct.fields, key=lambda field: order.index(field.name))
    ]
    return table(("Key", "Type", "Default", "Meaning"), rows)


@cache
def _comments(cls: type) -> dict[str, str]:
    """By field, with the class's own fields before those that it inherits."""
    source = "".join(inspect.getsource(c) for c in cls.__mro__ if "tallycard" in c.__module__)
    found = re.findall(r"((?:^    #: .*\n)+)    (\w+):", source, re.M)
    return {name: " ".join(comment.replace("#:", "").split()) for comment, name in found}


def _options(kind: types.Type) -> list[types.Type]:
    options = kind.types if isinstance(kind, types.UnionType) else [kind]
    return [each for each in options if not isinstance(each, types.NoneType)]


def _type(kind: types.Type) -> str:
    options = _options(kind)
    classes = {type(each) for each in options}
    if classes >= _PLAIN.keys():
        return "value"
    if types.FloatType in classes:
        options = [each for each in options if not isinstance(each, types.IntType)]
    return " or ".join(map(_single_type, options))


def _single_type(kind: types.Type) -> str:
    if isinstance(kind, types.LiteralType):
        return ", ".join(code(json.dumps(value)) for value in kind.values)
    if isinstance(kind, types.TupleType):
        return "pair"
    if isinstance(kind, types.CollectionType):
        return f"list of {_type(kind.item_type)}"
    if isinstance(kind, types.DictType):
        return f"table of {_type(kind.value_type)}"
    if isinstance(kind, types.StructType):
        name = _INLINE.get(kind.cls)
        return f"[{name}](#a-{name})" if name else "table"
    low, high = getattr(kind, "ge", None), getattr(kind, "le", None)
    # A limit in the millions only keeps arithmetic finite.
    if low is not None and high is not None and high < 1e6:
        return f"{_PLAIN[type(kind)]} ({low} to {high})"
    return _PLAIN[type(kind)]


def _default(field: types.Field) -> str:
    if field.required:
        return "required"
    if field.default in (msgspec.NODEFAULT, None, ()) or isinstance(field.default, msgspec.Struct):
        return ""
    return code(re.sub(r"\.0\b", "", json.dumps(field.default)))
