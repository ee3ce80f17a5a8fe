"""The cells of a small table, as text, from any kind of file that Tallycard reads."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from tallycard.errors import BadValueError, DataError, quote
from tallycard.parsing.numbers import Mark
from tallycard.parsing.text import fold
from tallycard.parsing.values import as_text
from tallycard.tables.excel import SheetTable
from tallycard.tables.table import Table
from tallycard_builder.exchange.parsed.card_settings import finite


class TextRow(NamedTuple):
    """One row of a table as text, with its place in the file for error messages."""

    place: str
    #: By `heading`. A column that the table lacks reads as blank.
    cells: dict[str, str]
    #: The columns whose cell is text, and so follows the file's decimal mark.
    typed: set[str]
    mark: Mark | None

    def text(self, column: str) -> str:
        return self.cells.get(column, "").strip()

    def number(self, column: str) -> float:
        mark = self.mark if column in self.typed else "."
        return finite(self.text(column), f'{self.place}, column "{column}"', mark)


def heading(name: str) -> str:
    return fold(name).replace(" ", "_")


def by_variable(rows: Sequence[TextRow]) -> dict[str, list[TextRow]]:
    """The rows of another tool's table, by the first spelling of their variable."""
    variables: dict[str, list[TextRow]] = {}
    spellings = {"basepoints": "basepoints"}
    for row in rows:
        if not (name := row.text("variable")):
            raise DataError(f"{row.place}: the row names no variable.")
        variables.setdefault(spellings.setdefault(fold(name), name), []).append(row)
    return variables


def read(
    table: Table, numeric: Sequence[str], renamed: Mapping[str, str] | None = None
) -> Iterator[TextRow]:
    """The rows that are not blank. `renamed` gives some headings other names."""
    batch = table.read(table.columns, text=table.columns)
    headings = [(renamed or {}).get(name, name) for name in map(heading, table.columns)]
    mark = table.decimal([c for c, h in zip(table.columns, headings, strict=True) if h in numeric])
    sheet = f", sheet {quote(table.title)}" if isinstance(table, SheetTable) else ""
    for number, values in zip(batch.rows, batch.frame.iter_rows(), strict=True):
        place = f"{table.name}{sheet}, row {number}"
        cells = dict(zip(headings, values, strict=True))
        try:
            texts = {name: as_text(cell) for name, cell in cells.items()}
        except BadValueError as error:
            raise DataError(f"{place}: {error} Save the table as CSV.") from None
        if any(map(str.strip, texts.values())):
            yield TextRow(place, texts, {n for n, c in cells.items() if isinstance(c, str)}, mark)
