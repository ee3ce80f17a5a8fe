"""Printing for people. A user's text is never read as markup or as a terminal's control codes."""

import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def progress(message: str = "") -> None:
    """Print a progress message to standard error."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """The text with its control characters escaped."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def print_table(
    headings: Sequence[str], sections: Iterable[Iterable[Sequence[str]]], left: int
) -> None:
    """A table on standard output. Its first `left` columns are text, and the rest are numbers."""
    table = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(
            heading,
            justify="left" if index < left else "right",
            overflow="fold",
            no_wrap=index >= left,
        )
    for rows in sections:
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        table.add_section()
    Console(width=None if sys.stdout.isatty() else 160).print(table)
