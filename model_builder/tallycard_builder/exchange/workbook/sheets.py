"""Writing cells, so that a user's text is always text and only a `Formula` is ever run."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from xlsxwriter.utility import quote_sheetname, xl_rowcol_to_cell

from tallycard.errors import LimitError, quote

_LONGEST_CELL = 32_767
_NAVY = "#1F3A5F"
_STYLES: dict[str, dict[str, object]] = {
    "title": {"bold": True, "font_size": 15, "font_color": _NAVY},
    "heading": {"bold": True, "font_color": "#FFFFFF", "bg_color": _NAVY},
    "bold": {"bold": True},
    "soft": {"font_color": "#8A8F98"},
    "line": {"top": 1, "top_color": "#B8BEC8"},
    "marked": {"bold": True, "bg_color": "#E3ECF7"},
    "input": {"bg_color": "#FFF8DC", "border": 1, "border_color": "#B8BEC8", "locked": False},
    "wrap": {"text_wrap": True},
    "left": {"align": "left"},
    "right": {"align": "right"},
    "inset": {"align": "left", "indent": 1},
    "text": {"num_format": "@"},
    "date": {"num_format": "yyyy-mm-dd"},
    "count": {"num_format": "#,##0"},
    "percent": {"num_format": "0.0%"},
    "rate": {"num_format": "0.00%"},
    "ratio": {"num_format": "0.000"},
}


class Formula(NamedTuple):
    text: str


Cell: TypeAlias = str | float | Formula | None


class Column(NamedTuple):
    heading: str
    width: int
    #: Names of styles, with spaces between.
    style: str = ""


class Sheet:
    def __init__(self, book: Any, title: str) -> None:
        self.title, self._book = title, book
        self.page = book.add_worksheet(title)
        self.page.hide_gridlines(2)
        self.page.set_paper(9)
        self.page.fit_to_pages(1, 0)
        self.page.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        self._formats: dict[str, Any] = {}
        self._columns: Sequence[Column] = ()

    def put(self, row: int, column: int, value: Cell, style: str = "") -> str:
        """Write a cell, and return its absolute address with the sheet's name."""
        if style not in self._formats:
            looks = {key: v for name in style.split() for key, v in _STYLES[name].items()}
            self._formats[style] = self._book.add_format({"valign": "top", **looks})
        look = self._formats[style]
        if style == "title":
            self.page.set_row(row, 24)
        if isinstance(value, Formula):
            # With no stored result, a spreadsheet works the formula out as it opens the file.
            self.page.write_formula(row, column, f"={value.text}", look, "")
        elif value is None or value == "":
            self.page.write_blank(row, column, None, look)
        elif not isinstance(value, str):
            self.page.write_number(row, column, value, look)
        elif len(value) > _LONGEST_CELL:
            raise LimitError(
                f"{quote(value)} is longer than the {_LONGEST_CELL:,} characters that a cell "
                "holds. Export this card as CSV."
            )
        elif value.startswith("<r>") and value.endswith("</r>"):
            # The library would copy such a text into the file as markup.
            self.page.write_rich_string(row, column, value[0], value[1], value[2:], look)
        else:
            self.page.write_string(row, column, value, look)
        return self.address(row, column)

    def address(self, row: int, column: int) -> str:
        return f"{quote_sheetname(self.title)}!{xl_rowcol_to_cell(row, column, True, True)}"

    def cell_range(self, first: int, last: int, column: int) -> str:
        return f"{self.address(first, column)}:{xl_rowcol_to_cell(last, column, True, True)}"

    def head(self, row: int, columns: Sequence[Column]) -> None:
        self._columns = columns
        for at, column in enumerate(columns):
            self.page.set_column(at, at, column.width)
            side = [name for name in column.style.split() if name in ("right", "inset")]
            self.put(row, at, column.heading, " ".join(["heading", *side]))
        if row == 0:
            self.page.freeze_panes(1, 0)
            self.page.repeat_rows(0)

    def row(self, row: int, values: Sequence[Cell], style: str = "") -> list[str]:
        """Write a row in the styles of the last heading, and return its addresses."""
        cells = enumerate(zip(self._columns, values, strict=True))
        return [self.put(row, at, value, f"{col.style} {style}") for at, (col, value) in cells]
