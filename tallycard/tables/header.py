"""Where the header is among the first rows of a text file or a sheet."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from tallycard.errors import DataError
from tallycard.parsing.numbers import is_number
from tallycard.parsing.text import fold
from tallycard.tables.guard import unguard_text

SEARCHED_ROWS = 60

Rows = Sequence[Sequence[str]]


class Header(NamedTuple):
    """Where a header row was found."""

    #: Its position among the rows, from 0.
    at: int
    #: How many of the expected columns it names.
    hits: int


def find(name: str, rows: Rows, expected: Sequence[str], given: int | None) -> Header:
    """The row that names the expected columns, or else the one that looks like a header."""
    filled = [index for index, row in enumerate(rows) if any(map(str.strip, row))]
    if not filled:
        raise DataError(f"{name} is empty.")
    if given is not None and given - 1 not in filled:
        raise DataError(f"{name}: --header-row is {given}, and that row is blank or past the end.")
    candidates = filled[:SEARCHED_ROWS] if given is None else [given - 1]
    wanted = set(map(fold, expected))
    width = max(_used_width(rows[index]) for index in filled)
    hits = {i: len(wanted.intersection(fold(unguard_text(c)) for c in rows[i])) for i in candidates}
    # A title can repeat a column's name, but it does not span the table.
    best = max(candidates, key=lambda i: (hits[i], 2 * _filled_cells(rows[i]) > width, -i))
    if hits[best] or given is not None:
        return Header(best, hits[best])
    return Header(_guess_from_layout(rows, filled), 0)


def names(cells: Sequence[str], rows: Rows) -> tuple[list[str], set[str]]:
    """The columns' names, less trailing empty columns, and those that had to be made up."""
    used = max([_used_width(cells), *(min(_used_width(row), len(cells)) for row in rows)])
    given = [unguard_text(cell).replace("\ufeff", "").strip() for cell in cells[:used]]
    made = {index: f"column_{index + 1}" for index, cell in enumerate(given) if not fold(cell)}
    return [made.get(index, cell) for index, cell in enumerate(given)], set(made.values())


def note(index: int) -> list[str]:
    return [f"header on row {index + 1}"] if index else []


def _guess_from_layout(rows: Rows, filled: Sequence[int]) -> int:
    usual = Counter(_filled_cells(rows[index]) for index in filled).most_common(1)[0][0]
    wide = [index for index in filled if _filled_cells(rows[index]) >= usual]
    # Of several rows of words above the first row with a number, the last one is the header.
    first_data = next((n for n, index in enumerate(wide) if any(map(is_number, rows[index]))), 0)
    return wide[first_data - 1] if first_data == 2 else wide[0]


def _filled_cells(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _used_width(row: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)
