"""The delimiter, the header and the width of a delimited text file, from its first rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from tallycard.errors import DataError, quote
from tallycard.parsing.numbers import is_number
from tallycard.tables import header
from tallycard.tables.options import MAX_CELL, ReadOptions

DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}
#: Any run of spaces, as in columns that are lined up. One space as a delimiter is only one.
SPACES = "space"
_TRAILING_SPACES = re.compile(r"(?<! ) ++(?=[\r\n]*\Z)")
_SAMPLE_ROWS = 200

csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL))


@dataclass(frozen=True)
class CsvDialect:
    """The layout of a delimited file, as detected from its first rows."""

    delimiter: str
    #: Quoted cells have a space before them, as in `a, "b"`.
    spaced: bool
    header_index: int
    #: Where the rows start, in bytes.
    start: int
    columns: list[str]
    unnamed: set[str]
    #: The numbers of cells that a row may have. Those past the columns must be empty.
    widths: range
    #: The number of cells that most rows have.
    width: int
    #: The first rows that are not blank, each with its number.
    sample: list[tuple[int, list[str]]]


class Records:
    """CSV records from lines of text, with a count of the bytes that they took."""

    def __init__(self, lines: Iterable[str], delimiter: str, spaced: bool, strict: bool) -> None:
        #: The bytes read so far, and those of them that were whole records.
        self.bytes = self.whole_bytes = 0
        self._lined_up = spaced and delimiter == " "
        self._reader = csv.reader(
            self._counted(lines), delimiter=delimiter, skipinitialspace=spaced, strict=strict
        )

    def __iter__(self) -> Iterator[list[str]]:
        for record in self._reader:
            self.whole_bytes = self.bytes
            yield record

    def _counted(self, lines: Iterable[str]) -> Iterator[str]:
        for line in lines:
            self.bytes += len(line) if line.isascii() else len(line.encode())
            yield _TRAILING_SPACES.sub("", line) if self._lined_up else line


def sniff(name: str, head: str, options: ReadOptions, expected: Sequence[str]) -> CsvDialect:
    """`head` is the start of the file, in whole lines."""
    bom = len(head) - len(head.lstrip("\ufeff"))
    head = head[bom:]
    # Excel hides a `sep=` line, so it is not a row.
    declared = re.match(r'"?sep=(.)"?[,;\t| ]*(\r\n|\r|\n)', head, re.IGNORECASE)
    skipped = 3 * bom + (len(declared[0].encode()) if declared else 0)
    head = head[declared.end() :] if declared else head
    given = _given(options.delimiter) or (declared and _given(declared[1]))
    present = [given] if given else [mark for mark in DELIMITERS if mark in head] or [","]
    trials = [_DelimiterTrial(name, head, mark, options, expected) for mark in present]
    best = max(trials, key=_DelimiterTrial.plausibility)
    if not given and " " in head and (best.width == 1 or best.evenness < 1):
        spaces = _DelimiterTrial(name, head, SPACES, options, expected)
        if spaces.is_better_than(best):
            best = spaces
    index = best.header.at
    cells, sample = header.cells_of(name, best.rows, best.header, options), best.data
    if "\0" in "".join(cells):
        raise DataError(f"{name}, row {index + 1}: the header has a NUL byte.")
    even = [row for row in sample if len(row) == len(cells)]
    columns, unnamed = header.names(cells, even)
    width = Counter(map(len, sample)).most_common(1)[0][0] if sample else len(cells)
    widths = range(len(columns), len(cells) + 1)
    if len(sample) > 1 and all(
        len(row) == width > len(cells) and not "".join(row[len(columns) :]).strip()
        for row in sample
    ):
        widths = range(width, width + 1)  # Every row ends in a delimiter that the header lacks.
    return CsvDialect(
        delimiter=best.delimiter,
        spaced=best.spaced,
        header_index=index,
        start=skipped + (best.ends[index] if index >= 0 else 0),
        columns=columns,
        unnamed=unnamed,
        widths=widths,
        width=width if width in widths else widths[-1],
        sample=[(n + 1, row) for n, row in enumerate(best.rows) if n > index and any(row)],
    )


def broken_cell(record: str, delimiter: str) -> int:
    """The position of the first cell in a record that does not end as a cell should."""
    mark = re.escape(delimiter)
    cell = re.compile(rf'(?: *"(?:[^"]|"")*+"|(?! *")[^{mark}\r\n]{{0,{MAX_CELL}}}+){mark}')
    index = position = 0
    while found := cell.match(record, position):
        index, position = index + 1, found.end()
    return index


def _given(delimiter: str | None) -> str | None:
    if delimiter is None or delimiter == SPACES:
        return delimiter
    found = {word: mark for mark, word in DELIMITERS.items()}.get(delimiter.lower(), delimiter)
    found = "\t" if found == "\\t" else found
    if len(found) != 1 or not found.isascii() or found in '"\r\n\0':
        raise DataError(
            f"{quote(delimiter)} cannot be a delimiter. Give one character, or "
            "comma, semicolon, tab, bar or space."
        )
    return found


class _DelimiterTrial:
    """The first rows, as one delimiter splits them."""

    def __init__(
        self, name: str, head: str, delimiter: str, options: ReadOptions, expected: Sequence[str]
    ) -> None:
        self.delimiter = " " if delimiter == SPACES else delimiter
        unquoted = re.sub(r'"[^"]*"', '"', head[:65536])
        self.spaced = delimiter == SPACES or bool(re.search(re.escape(delimiter) + ' +"', unquoted))
        records = Records(io.StringIO(head, newline=""), self.delimiter, self.spaced, strict=False)
        self.rows: list[list[str]] = []
        self.ends: list[int] = []
        try:
            for row in islice(records, _SAMPLE_ROWS + (options.header_row or 0)):
                self.rows.append(row)
                self.ends.append(records.bytes)
        except csv.Error:
            # A cell past the limit. Among the rows, the reader meets it again and names it.
            if not self.rows:
                raise DataError(
                    f"{name}, row 1: a cell is longer than {MAX_CELL:,} characters."
                ) from None
        self.header = header.find(name, self.rows, expected, options)
        self.data = [row for row in self.rows[self.header.at + 1 :] if "".join(row).strip()]
        widths = Counter(map(len, self.data))
        has_header = self.header.at >= 0
        self.width = len(self.rows[self.header.at]) if has_header else widths.most_common(1)[0][0]
        #: The share of rows that are as wide as the header.
        self.evenness = widths[self.width] / len(self.data) if self.data else 1.0

    def plausibility(self) -> tuple[int, bool, float, int]:
        regularity = round(self.evenness, 1) if self.header.hits else self.evenness > 0.5
        return self.header.hits, self.width > 1, regularity, self.width

    def is_better_than(self, other: "_DelimiterTrial") -> bool:
        """For spaces, which part the words of one column as well. They need more evidence."""
        if self.width == 1 or self.evenness < 0.8 or self.header.hits < other.header.hits:
            return False
        has_numbers = any(is_number(cell) for row in self.data[:9] for cell in row[:99])
        unsplit = other.width == 1 and not other.header.hits
        return self.header.hits > other.header.hits or (unsplit and has_numbers)
