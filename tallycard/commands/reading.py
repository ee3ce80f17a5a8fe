"""The flags that every command which reads a table shares."""

from dataclasses import asdict, dataclass
from typing import Annotated, Literal

import msgspec
from cyclopts import Parameter

from tallycard.errors import SpecError, quote
from tallycard.tables.options import ReadOptions


@Parameter(name="*", group="Reading the data")
@dataclass(frozen=True, kw_only=True)
class ReadFlags:
    """The command-line flags that say how to read a data file."""

    encoding: Annotated[str | None, Parameter(help="Such as cp1252 or utf-16.")] = None
    delimiter: Annotated[str | None, Parameter(help="A character, tab or space.")] = None
    decimal: Annotated[Literal[".", ","] | None, Parameter(help="The decimal mark.")] = None
    header_row: Annotated[int | None, Parameter(help="The header's row, from 1.")] = None
    no_header: Annotated[bool | None, Parameter(help="The first row is data.")] = None
    columns: Annotated[
        list[str] | None, Parameter(help="Names for a file that has no header, as A,B.")
    ] = None
    rename: Annotated[
        list[str] | None, Parameter(help="Rename a column, as OLD=NEW. Repeat it for several.")
    ] = None
    sheet: Annotated[str | None, Parameter(help="A workbook's sheet, by name or number.")] = None
    query: Annotated[str | None, Parameter(help="A SQL query that gives the rows.")] = None
    database_env: Annotated[
        str | None,
        Parameter(help="The variable with the database's address [TALLYCARD_DATABASE_URL]."),
    ] = None

    def options(self) -> ReadOptions:
        names = [name.strip() for text in self.columns or () for name in text.split(",")]
        given = asdict(self) | {"columns": names or None, "rename": self._new_names() or None}
        try:
            return msgspec.convert(given, ReadOptions)
        except msgspec.ValidationError:
            raise SpecError("--header-row counts from 1.") from None

    def _new_names(self) -> dict[str, str]:
        names: dict[str, str] = {}
        for flag in self.rename or ():
            old, _, new = map(str.strip, flag.rpartition("="))
            if not (old and new) or names.setdefault(old, new) != new:
                raise SpecError(f"--rename takes OLD=NEW, once for each column, not {quote(flag)}.")
        return names


NO_FLAGS = ReadFlags()
