"""Detect the format of a file that holds a card, and read it."""

import re
import shutil
import sys
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from pathlib import Path

from tallycard.errors import DataError, SpecError, listing
from tallycard.parsing.text import fold
from tallycard.system import scratch_folder
from tallycard.tables import archives, excel
from tallycard.tables.options import Expected, ReadOptions
from tallycard.tables.source import STANDARD_INPUT, open_table
from tallycard.tables.table import Table, Wanted
from tallycard_builder.exchange import other_tools, points_table, toad
from tallycard_builder.exchange.parsed import bands, bin_text, rows
from tallycard_builder.exchange.parsed.parsed_card import ParsedCard, Setting
from tallycard_builder.exchange.pmml import importer as pmml
from tallycard_builder.exchange.pmml.elements import is_xml

_OURS, _THEIRS = {"characteristic", "bin", "points"}, {"variable", "bin", "points"}
#: The headings of toad's table, and of SAS's.
_TOAD = {"name": "variable", "value": "bin", "score": "points"}
_SAS = {"attribute": "bin", "scorecard_points": "points"}
#: A workbook's further sheets, each with its columns and what reads them.
_SHEETS = {
    "settings": (("setting", "name", "value"), points_table.settings_in),
    "buckets": (("bucket", "worst score", "action"), points_table.buckets_in),
}


def read(
    path: Path,
    options: ReadOptions,
    special: other_tools.Special,
    own_reasons: bool,
    intervals: Collection[str] = (),
) -> ParsedCard:
    """Read a card from a points table, a workbook, PMML or another tool's table.

    `path` may be compressed, or be standard input. `special` has optbinning's special codes.
    `own_reasons` drops PMML reason codes that differ between bins. `intervals` names the
    characteristics whose bands stand for numbers. Raises `DataError` if the file holds no card.
    """
    name = "standard input" if path == STANDARD_INPUT else str(path)
    with scratch_folder() as scratch:
        plain = _unpacked(_spooled(path, Path(scratch)), name, Path(scratch))
        if not is_xml(_head(plain)):
            return _read_file(plain, name, options, special, intervals)
        other_tools.refuse_codes(special)
        if intervals:
            raise SpecError("--intervals is for a table. PMML says which fields are numbers.")
        return pmml.read(plain, name, own_reasons)


def _spooled(path: Path, scratch: Path) -> Path:
    """A pipe is copied, since a card's file is read more than once."""
    if path != STANDARD_INPUT and not path.is_fifo():
        return path
    piped = nullcontext(sys.stdin.buffer) if path == STANDARD_INPUT else path.open("rb")
    with piped as stream, (scratch / "spooled").open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return scratch / "spooled"


def _unpacked(path: Path, name: str, scratch: Path) -> Path:
    head, inner = _head(path), scratch / "unpacked"
    if head.startswith(b"\x1f\x8b"):
        archives.gunzip(path, name, inner)
        return inner
    return inner if head.startswith(b"PK\x03\x04") and archives.unzip(path, name, inner) else path


def _read_file(
    path: Path,
    name: str,
    options: ReadOptions,
    special: other_tools.Special,
    intervals: Collection[str],
) -> ParsedCard:
    expected = Expected(tuple(sorted(_OURS | _THEIRS | _TOAD.keys())))
    with open_table(path, options, expected, name=name) as opened:
        further = _further_settings(path, name) if isinstance(opened, excel.SheetTable) else ()
        return read_table(opened, special, intervals, further)


def read_table(
    table: Table,
    special: other_tools.Special,
    intervals: Collection[str] = (),
    further: Iterable[Setting] = (),
) -> ParsedCard:
    """Read our points table or another tool's. `further` has a workbook's other settings."""
    parsed = _parse_table(table, special, further)
    bands.settle(parsed, intervals)
    return parsed


def _parse_table(
    table: Table, special: other_tools.Special, further: Iterable[Setting]
) -> ParsedCard:
    given = set(map(rows.heading, table.columns))
    renamed = {old: new for old, new in _SAS.items() if new not in given}
    if "bin" not in given and given >= _TOAD.keys():
        renamed = _TOAD
    headings = {renamed.get(heading, heading) for heading in given}
    if not (headings >= _OURS or headings >= _THEIRS):
        raise DataError(
            f"{table.name} is not a points table, which has the columns characteristic (or "
            f"variable), bin and points. Its columns are {listing(table.columns)}."
        )
    found = list(rows.read(table, ("points", "baseline"), renamed))
    if not headings >= _OURS:
        if renamed is _TOAD or any(toad.is_interval(row.text("bin")) for row in found):
            other_tools.refuse_codes(special)
            return toad.read(table.name, found)
        if not _has_inequalities(found):
            return other_tools.read(table.name, found, special)
        for row in found:
            row.cells["characteristic"] = row.cells["variable"]
    other_tools.refuse_codes(special)
    return points_table.read(table.name, found, further)


def _has_inequalities(found: Sequence[rows.TextRow]) -> bool:
    """Whether a table of variables is SAS's, or typed by hand. In scorecardpy's and optbinning's,
    an interval has brackets and `<25` is a category."""
    bins = [(row.text("variable"), row.text("bin")) for row in found]
    for name, text in bins:
        if bin_text.with_x(text, name) != text or re.search(r"\b_(MISSING|UNKNOWN)_\b", text):
            return True
    if any(fold(n) == "basepoints" or "%,%" in t or t.startswith(("[", "(")) for n, t in bins):
        return False
    return any(bin_text.span(text) for _, text in bins)


def _head(path: Path) -> bytes:
    """The first bytes, or none if the file cannot be read. The table reader then says why."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(1024)
    except OSError:
        return b""


def _further_settings(path: Path, name: str) -> Iterator[Setting]:
    with ExitStack() as stack:
        is_zip = zipfile.is_zipfile(path)
        sheets = excel.xlsx_sheets(path, name, stack) if is_zip else excel.xls_sheets(path, name)
        for title in sheets:
            if fold(title) in _SHEETS:
                columns, settings_in = _SHEETS[fold(title)]
                sheet = excel.SheetTable({title: sheets[title]}, name, ReadOptions(), columns)
                for column in columns:
                    sheet.require(column, f" on its sheet {title}")
                if any(sheet.batches(Wanted(sheet.columns))):
                    yield from settings_in(rows.read(sheet, ()))
