"""`tallycard export`."""

import sys
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

from cyclopts import Parameter

from tallycard.artifact import store
from tallycard.commands.output import progress
from tallycard.errors import SpecError
from tallycard.tables.write import whole_file

Format: TypeAlias = Literal["csv", "xlsx", "sql", "pmml"]

_SUFFIXES: dict[str, Format] = {
    ".csv": "csv",
    ".xlsx": "xlsx",
    ".sql": "sql",
    ".pmml": "pmml",
    ".xml": "pmml",
}


def export(
    model: Path,
    /,
    *,
    to: Format | None = None,
    dialect: str | None = None,
    table: str | None = None,
    id: str | None = None,
    as_of: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    reason_texts: bool = False,
    out: Path | None = None,
) -> None:
    """Write a card as a table, a workbook, SQL or PMML.

    Parameters
    ----------
    model
        A model folder, for its live version, or a version folder.
    to
        The format. By default, the one that the name of --out ends in.
    dialect
        For SQL: the database, such as postgres, sqlite or spark. By default, duckdb.
    table
        For SQL: the table that holds the accounts. By default, accounts.
    id
        For SQL: the column that identifies an account. By default the card's own.
    as_of
        For SQL on monthly rows: the month to score as of. By default each account's latest.
    reason_texts
        For SQL: add the text of each reason.
    out
        The file to write. By default, standard output.
    """
    named = _SUFFIXES.get(out.suffix.lower()) if out else None
    to = to or named
    if to is None:
        raise SpecError("Name the format with --to csv, xlsx, sql or pmml.")
    if named not in (None, to):
        raise SpecError(f"{out} is a name for {named}, and --to is {to}. Change one of them.")
    of_sql = {
        "--dialect": dialect,
        "--table": table,
        "--id": id,
        "--as-of": as_of,
        "--reason-texts": reason_texts or None,
    }
    if to != "sql" and (given := [flag for flag, value in of_sql.items() if value is not None]):
        raise SpecError(f"{given[0]} is only for --to sql.")
    if to == "xlsx" and out is None and sys.stdout.isatty():
        raise SpecError("A workbook cannot be shown in a terminal. Name a file with --out.")
    version = store.read(model)
    if to == "sql":
        from tallycard_builder.exchange.sql import to_sql

        query = to_sql(
            version.card,
            dialect or "duckdb",
            table or "accounts",
            id=id,
            as_of=as_of,
            reason_texts=reason_texts,
        )
        content, notes = query.text.encode(), list(query.notes)
        if not dialect:
            notes.append("The query is for DuckDB. --dialect names another database.")
    else:
        content, notes = _written(version, to)
    if out is None:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
    else:
        with whole_file(out) as file:
            file.write(content)
        progress(f"Wrote {version.model}, version {version.number}, to {out}.")
    for note in notes:
        progress(f"Note: {note}")


def _written(version: store.Version, to: Format) -> tuple[bytes, list[str]]:
    if to == "csv":
        from tallycard_builder.exchange.points_table import to_csv

        return to_csv(version.card), []
    if to == "xlsx":
        from tallycard_builder.exchange.workbook.book import notes, to_workbook

        return to_workbook(version), list(notes(version.card))
    from tallycard_builder.exchange.pmml import writing

    return writing.to_pmml(version.card, version.model), list(writing.notes(version.card))
