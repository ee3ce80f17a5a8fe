"""What a user can say about how a file is to be read, and the limits on what is read."""

from typing import Annotated, Literal, NamedTuple, TypeAlias

import msgspec

from tallycard.card import Frozen
from tallycard.parsing.numbers import Mark

Kind: TypeAlias = Literal[
    "csv", "parquet", "arrow", "ndjson", "json", "xlsx", "xls", "sas7bdat", "xpt", "sqlite",
    "arff",
]  # fmt: skip

MAX_COLUMNS = 20_000
MAX_CELL = 1_000_000
MAX_NESTING = 64
MAX_UNPACKED = 64 * 2**30
#: An archive may unpack to this many times its size, or to `ALWAYS_UNPACKED` if that is more.
MAX_INFLATION = 200
ALWAYS_UNPACKED = 256 * 2**20


class ReadOptions(Frozen, frozen=True, kw_only=True):
    """How to read a data file. An option that is None is detected from the file."""

    #: The text encoding, such as `cp1252`. By default it is detected.
    encoding: str | None = None
    #: The character between cells, or `space` for any run of spaces. By default it is detected.
    delimiter: str | None = None
    #: The decimal mark. By default it is detected from the file's numbers.
    decimal: Mark | None = None
    #: The number of the row that holds the column names. By default it is detected.
    header_row: Annotated[int, msgspec.Meta(ge=1)] | None = None
    #: The file has no header row. Its columns are `column_1` and so on, unless `columns` names
    #: them.
    no_header: bool | None = None
    #: Column names for a file with no header, or in place of those in `header_row`.
    columns: tuple[str, ...] | None = None
    #: New names for some columns, as `{ OLD = "NEW" }`.
    rename: dict[str, str] | None = None
    #: The worksheet's name, or its number from 1. By default, the one with the needed columns.
    sheet: str | None = None
    #: A SQL query to read from a database, in place of a file.
    query: str | None = None
    #: The environment variable that holds the database's address. By default
    #: `TALLYCARD_DATABASE_URL`.
    database_env: str | None = None

    @property
    def has_header(self) -> bool:
        return not self.no_header and (self.header_row is not None or not self.columns)

    def for_another_file(self) -> "ReadOptions":
        """The options that carry over to a joined file: the encoding and the decimal mark."""
        return ReadOptions(encoding=self.encoding, decimal=self.decimal)


class Expected(NamedTuple):
    """Columns and categories that a file should hold. They help find its header and encoding."""

    columns: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    #: No other column is wanted, so a reader need not look for more once it has these.
    complete: bool = False
