"""The public Python API, from its signatures and docstrings."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from functools import cached_property
from types import FunctionType

import tallycard
import tallycard.spark
import tallycard_builder
import tallycard_builder.sklearn
import tallycard_service
from scripts.reference.markdown import code, one_line
from tallycard_builder.pipeline.built import Built
from tallycard_builder.tasks.page import Report

_MODULES = (
    tallycard,
    tallycard_builder,
    tallycard_builder.sklearn,
    tallycard.spark,
    tallycard_service,
)
#: Classes that callers are given but never import, and their public members.
_RESULTS = {
    Built: ("findings", "plot", "publish"),
    Report: ("html", "to_dict", "table", "save"),
}
#: Classes that callers do not make themselves, and their public members.
_MEMBERS = {tallycard.Model: ("score", "score_table", "improve", "table", "transform")} | _RESULTS


def modules() -> Iterator[str]:
    for module in _MODULES:
        yield f"## {code(module.__name__)}"
        yield inspect.getdoc(module).partition("\n\n")[0]
        members = {name: getattr(module, name) for name in module.__all__}
        for name in sorted(members, key=lambda name: (_is_error(members[name]), name.istitle())):
            yield from _entry(name, members[name])
    yield "## Results"
    yield "The builder's functions return these objects. You do not import their classes."
    for cls in _RESULTS:
        yield from _entry(cls.__name__, cls)


def _is_error(member: object) -> bool:
    return inspect.isclass(member) and issubclass(member, Exception)


def _entry(name: str, member: Callable) -> Iterator[str]:
    yield f"### {code(name)}"
    if member is tallycard_service.Settings:
        yield _docstring(name, member).partition("\n\n")[0]
        yield "Its arguments are the [service settings](settings.md), with `_` in place of `-`."
        return
    if member not in _MEMBERS and not _is_error(member):
        yield _signature(name, member)
    yield _docstring(name, member)
    for key in _MEMBERS.get(member) or _own_members(member):
        attribute = getattr(member, key)
        yield f"#### {code(f'{name}.{key}')}"
        if callable(attribute):
            yield _signature(key, attribute)
        yield _docstring(f"{name}.{key}", attribute)


def _own_members(member: Callable) -> list[str]:
    if not inspect.isclass(member):
        return []
    kinds = FunctionType | property | cached_property | classmethod
    ours = [cls for cls in member.__mro__ if cls.__module__.startswith("tallycard")]
    members = {key: value for cls in ours for key, value in vars(cls).items()}
    return [key for key, value in members.items() if key[0] != "_" and isinstance(value, kinds)]


def _signature(name: str, function: Callable) -> str:
    given = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    text = name + str(inspect.Signature(plain)).replace("'", '"')
    return f"```text\n{textwrap.fill(text, 88, subsequent_indent='    ')}\n```"


def _docstring(name: str, member: object) -> str:
    """The docstring as Markdown. Each of its NumPy-style sections becomes a list."""
    if not (text := inspect.getdoc(member)):
        raise ValueError(f"{name} is public, so it needs a docstring.")
    text = re.sub(r"^(\w+)\n-{3,}\n", r"**\1**\n\n", text, flags=re.M)
    return re.sub(r"^([\w*][\w*, ]*)((?:\n    .+)+)", _list_item, text, flags=re.M)


def _list_item(found: re.Match) -> str:
    return f"- {', '.join(map(code, found[1].split(', ')))}: {one_line(found[2])}"
