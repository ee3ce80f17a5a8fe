"""Where the header is among the first rows of a text file or a sheet."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from tallycard.errors import DataError, counted, listing
from tallycard.parsing.numbers import is_number
from tallycard.parsing.text import fold, loose_name
from tallycard.tables.guard import unguard_text
from tallycard.tables.options import ReadOptions

SEARCHED_ROWS = 60

Rows = Sequence[Sequence[str]]


class Header(NamedTuple):
    """Where a header row was found."""

    #: Its position among the rows, from 0, or −1 where there is none.
    at: int
    #: How many of the expected columns it names.
    hits: int


def find(name: str, rows: Rows, expected: Sequence[str], options: ReadOptions) -> Header:
    """The row that names the expected columns, or else the one that looks like a header."""
    filled = [index for index, row in enumerate(rows) if any(map(str.strip, row))]
    if not filled:
        raise DataError(f"{name} is empty.")
    if not options.has_header:
        return Header(-1, 0)
    given = options.header_row
    if given is not None and given - 1 not in filled:
        raise DataError(f"{name}: --header-row is {given}, and that row is blank or past the end.")
    candidates = filled[:SEARCHED_ROWS] if given is None else [given - 1]
    wanted = set(map(loose_name, expected))
    width = max(_used_width(rows[index]) for index in filled)
    hits = {i: len(wanted & {loose_name(unguard_text(c)) for c in rows[i]}) for i in candidates}
    # A title can repeat a column's name, but it does not span the table.
    best = max(candidates, key=lambda i: (hits[i], 2 * _filled_cells(rows[i]) > width, -i))
    if hits[best] or given is not None:
        return Header(best, hits[best])
    return Header(_guess_from_layout(rows, filled), 0)


def cells_of(name: str, rows: Rows, found: Header, options: ReadOptions) -> Sequence[str]:
    """The header's cells, or the names that stand for them. Refuses a header that is data."""
    body = [row for row in rows[found.at + 1 :] if any(map(str.strip, row))]
    if options.no_header and options.header_row:
        raise DataError("--no-header and --header-row contradict each other.")
    if options.has_header:
        cells = rows[found.at]
        if not (found.hits or options.header_row) and _looks_like_data(cells, body):
            raise DataError(
                f"{name}, row {found.at + 1} looks like data, not a header: {listing(cells, 4)}. "
                "If it is data, give --no-header, and name the columns with --columns A,B. If it "
                f"is the header, give --header-row {found.at + 1}."
            )
    else:
        usual = Counter(map(len, body)).most_common(1)[0][0]
        cells = [f"column_{n}" for n in range(1, usual + 1)]
    if not options.columns:
        return cells
    used = max((_used_width(row) for row in body if len(row) == len(cells)), default=len(cells))
    if not used <= len(options.columns) <= len(cells):
        raise DataError(
            f"{name} has {counted(used, 'column')}, and --columns names {len(options.columns)}."
        )
    return [*options.columns, *[""] * (len(cells) - len(options.columns))]


def _looks_like_data(cells: Sequence[str], body: Rows) -> bool:
    """A number stands over most columns of numbers. Those that count up, as years do, are names."""
    numbers = [cell for cell in cells if is_number(cell)]
    whole = [int(cell) for cell in numbers if cell.isascii() and cell.isdigit() and len(cell) < 9]
    if not numbers or (
        len(numbers) > 1 and whole and whole == [*range(whole[0], whole[0] + len(numbers))]
    ):
        return False
    columns = enumerate(cells[:SEARCHED_ROWS])
    over_numbers = [
        c for at, c in columns if any(is_number(r[at]) for r in body[:9] if at < len(r))
    ]
    return 2 * sum(map(is_number, over_numbers)) > len(over_numbers)


def names(cells: Sequence[str], rows: Rows) -> tuple[list[str], set[str]]:
    """The columns' names, less trailing empty columns, and those that had to be made up."""
    used = max([_used_width(cells), *(min(_used_width(row), len(cells)) for row in rows)])
    given = [unguard_text(cell).replace("\ufeff", "").strip() for cell in cells[:used]]
    made = {index: f"column_{index + 1}" for index, cell in enumerate(given) if not fold(cell)}
    return [made.get(index, cell) for index, cell in enumerate(given)], set(made.values())


def note(index: int) -> list[str]:
    return [f"header on row {index + 1}"] if index > 0 else []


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
