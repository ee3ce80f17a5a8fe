"""The cells of a small table, as text, from any kind of file that Tallycard reads."""

from collections.abc import Iterator, Sequence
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


def read(table: Table, numeric: Sequence[str]) -> Iterator[TextRow]:
    batch = table.read(table.columns, text=table.columns)
    headings = list(map(heading, table.columns))
    mark = table.decimal([name for name in table.columns if heading(name) in numeric])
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
