"""Excel workbooks. Cells are read one by one, so that none is changed to suit its column and an
error such as `#DIV/0!` is never taken for a blank."""

import datetime as dt
import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from tallycard.errors import DataError, TallycardError, listing, nearest, quote
from tallycard.parsing.text import fold
from tallycard.parsing.values import as_text
from tallycard.tables import header
from tallycard.tables.columns import from_cells
from tallycard.tables.options import ReadOptions
from tallycard.tables.table import Batch, Table, Wanted

Row: TypeAlias = Sequence[object]
Sheets: TypeAlias = Mapping[str, Callable[[], Iterator[Row]]]

_BATCH_ROWS = 20_000
_HEAD_ROWS = 200
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)


class SheetTable(Table):
    """The sheet of a workbook that `options.sheet` names, or that has the expected columns."""

    def __init__(
        self, sheets: Sheets, name: str, options: ReadOptions, expected: Sequence[str]
    ) -> None:
        head_rows = _HEAD_ROWS + (options.header_row or 0)
        heads = {
            title: [list(map(as_text, row)) for row in islice(_checked(rows, name), head_rows)]
            for title, rows in _select_sheet(sheets, name, options.sheet).items()
        }
        found = {
            title: header.find(name, head, expected, options)
            for title, head in heads.items()
            if any(map(any, head))
        }
        if not found:
            raise DataError(f"{name} is empty.")
        most_hits = max(match.hits for match in found.values())
        titles = [title for title, match in found.items() if match.hits == most_hits]
        if len(titles) > 1 and (most_hits or not expected):
            raise DataError(
                f"{name} has several sheets that could hold the data: {listing(titles)}. "
                "Choose one with --sheet."
            )
        title = max(titles, key=lambda candidate: len(heads[candidate]))
        self._rows, self._header = sheets[title], found[title].at
        head = heads[title]
        widest = max(map(len, head))
        head = [[*row, *[""] * (widest - len(row))] for row in head]
        cells = header.cells_of(name, head, found[title], options)
        columns, unnamed = header.names(cells, head[self._header + 1 :])
        super().__init__(name, columns, options)
        self.unnamed, self.title = unnamed, title
        self.notes = [f"Excel, sheet {quote(title)}", *header.note(self._header)]

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        rows = islice(enumerate(_checked(self._rows, self.name), 1), self._header + 1, None)
        filled = ((n, row) for n, row in rows if any(cell not in (None, "") for cell in row))
        kept, position = 0, {name: at for at, name in enumerate(self.columns)}
        while part := list(islice(filled, _BATCH_ROWS)):
            kept += len(part)
            self.blank_rows = max(self.blank_rows, part[-1][0] - self._header - 1 - kept)
            columns = []
            for name in wanted.columns:
                at = position[name]
                columns.append(from_cells(name, [r[at] if at < len(r) else None for _, r in part]))
            yield Batch(pl.DataFrame(columns), np.array([n for n, _ in part]))


def xlsx_sheets(path: Path, name: str, stack: ExitStack) -> Sheets:
    from openpyxl.reader.excel import ExcelReader

    @cache
    def formulas_without_values(title: str) -> set[str]:
        """A script can write a formula that Excel has yet to work out, which reads as a blank."""
        found: set[bytes] = set()
        with reader.archive.open(xml_paths[title]) as xml:
            tail = b""
            while block := xml.read(2**22):
                found.update(_UNCALCULATED.findall(tail + block) if b"</f>" in tail + block else ())
                tail = block[-(2**14) :]
        return {place.decode() for place in found}

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # Some writers state too small a size, which would cut rows off.
        uncalculated = formulas_without_values(sheet.title)
        for row in sheet.iter_rows():
            yield [_xlsx_cell(cell, uncalculated) for cell in row]

    def load() -> Iterator[Any]:
        file = stack.enter_context(path.open("rb"))
        opened = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
        opened.read()
        yield opened, {sheet.name: link.target for sheet, link in opened.parser.find_sheets()}

    reader, xml_paths = next(_checked(load, name))
    stack.callback(reader.wb.close)
    return {sheet.title: partial(rows, sheet) for sheet in reader.wb.worksheets}


def xls_sheets(path: Path, name: str) -> Sheets:
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _date_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            return _number(int(cell.value) if cell.value.is_integer() else cell.value, shown)
        return cell.value or None

    def rows(sheet: Any) -> Iterator[Row]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    def load() -> Iterator[Any]:
        yield xlrd.open_workbook(str(path), logfile=io.StringIO(), formatting_info=True)

    book = next(_checked(load, name))
    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _select_sheet(sheets: Sheets, name: str, sheet: str | None) -> Sheets:
    if sheet is None:
        return sheets
    titles = list(sheets)
    found = [title for title in titles if fold(title) == fold(sheet)]
    if not found and re.fullmatch(r"[1-9][0-9]{0,3}", sheet) and int(sheet) <= len(titles):
        found = [titles[int(sheet) - 1]]
    if not found:
        hint = nearest(sheet, titles) or f" Its sheets are {listing(titles)}."
        raise DataError(f"{name} has no sheet {quote(sheet)}.{hint}")
    return {found[0]: sheets[found[0]]}


def _xlsx_cell(cell: Any, uncalculated: set[str]) -> object:
    value = cell.value
    if value is None and uncalculated and getattr(cell, "coordinate", None) in uncalculated:
        return "a formula that has not been calculated"
    if isinstance(value, dt.date | dt.time | dt.timedelta):
        return _date_text(value)
    return _number(value, cell.number_format) if type(value) is int else value


def _number(value: float, shown: str | None) -> object:
    """A code that is kept as 7 and shown as 007 is what the sheet shows."""
    if shown and shown.startswith("00") and not shown.strip("0") and type(value) is int:
        return str(value).zfill(len(shown))
    return value


def _date_text(value: dt.date | dt.time | dt.timedelta) -> str:
    return str(value).removesuffix(" 00:00:00")


def _checked(read: Callable[[], Iterator[Any]], name: str) -> Iterator[Any]:
    """Yield from `read`, turning the many kinds of error for a damaged file into `DataError`."""
    try:
        items = read()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            first = list(islice(items, 1))
        yield from chain(first, items)
    except TallycardError:
        raise
    except Exception as error:
        raise DataError(
            f"{name} cannot be read as an Excel workbook: it is damaged or has a password "
            f"({error})."
        ) from None
