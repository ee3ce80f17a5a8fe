"""The commands and their flags, as the command line's parser holds them."""

import inspect
from collections import defaultdict
from collections.abc import Iterator

from cyclopts import Argument

from scripts.reference.markdown import code, table, with_names_as_code
from tallycard.cli import app

#: The groups of flags that several commands share, each with its heading on the page.
_SHARED = {
    "Data": "Data flags",
    "The accounts": "Account flags",
    "Reading the data": "Reading flags",
}
_HEADER = ("Argument", "Default", "Meaning")


def sections() -> Iterator[str]:
    names = [name for name in app if not name.startswith("-")]
    yield table(("Command", "Purpose"), ((f"[`{n}`](#{n})", app[n].help) for n in names))
    shared = {}
    for name in names:
        arguments = _arguments(name)
        description = inspect.getdoc(app[name].default_command).partition("\n\nParameters\n")[0]
        yield f"## {code(name)}"
        yield f"```text\n{_usage(name, arguments)}\n```"
        yield with_names_as_code(description)
        if name == "serve":
            yield "[Service settings](settings.md) lists its flags."
            continue
        groups = defaultdict(list)
        for argument in arguments:
            groups[_SHARED.get(argument.parameter.group[0].name)].append(_row(argument))
        yield table(_HEADER, groups.pop(None))
        for heading, rows in groups.items():
            if shared.setdefault(heading, rows) != rows:
                raise ValueError(f"The {heading.lower()} of {name} differ from other commands'.")
        if links := [f"[{h.lower()}](#{h.lower().replace(' ', '-')})" for h in groups]:
            yield f"It also takes the {' and the '.join(links)}."
    for heading, rows in shared.items():
        yield f"## {heading}"
        yield table(_HEADER, rows)


def service_settings() -> Iterator[str]:
    rows = []
    for argument in _arguments("serve"):
        flag, default, meaning = _row(argument)
        variable = code(f"TALLYCARD_{argument.field_info.name.upper()}")
        rows.append((flag, variable, default, meaning))
    yield table(("Flag", "Variable", "Default", "Meaning"), rows)


def _arguments(name: str) -> list[Argument]:
    every = app[name].assemble_argument_collection(
        default_parameter=app.default_parameter, parse_docstring=True
    )
    return [each for each in every if each.parse and not each.children]


def _usage(name: str, arguments: list[Argument]) -> str:
    words = ["tallycard", name]
    for each in arguments:
        if not each.name.startswith("-"):
            words.append(each.name if each.required else f"[{each.name}]")
        elif each.required:
            words.append(f"{each.name} {each.name.lstrip('-').upper()}")
    if any(each.name.startswith("-") and not each.required for each in arguments):
        words.append("[FLAGS]")
    return " ".join(words)


def _row(argument: Argument) -> tuple[str, str, str]:
    if not argument.parameter.help:
        raise ValueError(f"Describe {argument.name} in its command's docstring.")
    meaning = with_names_as_code(argument.parameter.help)
    if choices := argument.get_choices():
        meaning += f" One of {', '.join(map(code, choices))}."
    names = [part for name in argument.names for part in name.split("|")]
    return ", ".join(map(code, names)), _default(argument), meaning


def _default(argument: Argument) -> str:
    default = argument.field_info.default
    if default is None or default is False or default in ((), inspect.Parameter.empty):
        return ""
    if isinstance(default, int) and default and default % 2**20 == 0:
        return f"{code(default)} ({default // 2**20:,} MiB)"
    return code(default)
