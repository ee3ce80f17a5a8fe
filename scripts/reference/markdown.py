"""Markdown that reads the same as plain text, on a code host and in MkDocs."""

import re
from collections.abc import Iterable, Sequence


def code(text: object) -> str:
    return f"`{text}`"


def one_line(text: str) -> str:
    return " ".join(text.split())


def with_names_as_code(text: str) -> str:
    """Help that was written for a terminal, with its flags and variables marked."""
    name = r"`[^`]*`|(?<![\w-])--[a-z][a-z-]*(?:=[-\d,]*\d)?|TALLYCARD_\w+|\[\w+\]|\*"
    return re.sub(name, lambda found: code(found[0].strip("`")), text)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table, without the columns that are empty in every row."""
    rows = list(rows)
    kept = [at for at in range(len(header)) if any(row[at] for row in rows)]
    lines = ["| " + " | ".join(one_line(row[at]) for at in kept) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(kept) + "|", *lines[1:]])
