"""The flags that every command which reads a table shares."""

from dataclasses import asdict, dataclass
from typing import Annotated, Literal

import msgspec
from cyclopts import Parameter

from tallycard.errors import SpecError
from tallycard.tables.options import ReadOptions


@Parameter(name="*", group="Reading the data")
@dataclass(frozen=True, kw_only=True)
class ReadFlags:
    """The command-line flags that say how to read a data file."""

    encoding: Annotated[str | None, Parameter(help="Such as cp1252 or utf-16.")] = None
    delimiter: Annotated[str | None, Parameter(help="A character, or tab.")] = None
    decimal: Annotated[Literal[".", ","] | None, Parameter(help="The decimal mark.")] = None
    header_row: Annotated[int | None, Parameter(help="The header's row, from 1.")] = None
    sheet: Annotated[str | None, Parameter(help="A workbook's sheet, by name or number.")] = None
    query: Annotated[str | None, Parameter(help="A SQL query that gives the rows.")] = None
    database_env: Annotated[
        str | None,
        Parameter(help="The variable with the database's address [TALLYCARD_DATABASE_URL]."),
    ] = None

    def options(self) -> ReadOptions:
        try:
            return msgspec.convert(asdict(self), ReadOptions)
        except msgspec.ValidationError:
            raise SpecError("--header-row counts from 1.") from None


NO_FLAGS = ReadFlags()
