"""`tallycard export`."""

import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from tallycard.commands.output import progress
from tallycard.errors import SpecError
from tallycard_builder.tasks import exporting
from tallycard_builder.tasks.exporting import Format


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
    """Write a card as a table, a workbook, SQL, PMML or a standalone ONNX graph.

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
    if to in exporting.BINARY and out is None and sys.stdout.isatty():
        what = exporting.BINARY[to]
        raise SpecError(f"{what} cannot be shown in a terminal. Name a file with --out.")
    exported = exporting.export(
        model,
        out,
        to=to,
        dialect=dialect,
        table=table,
        id=id,
        as_of=as_of,
        reason_texts=reason_texts,
    )
    if out is None:
        sys.stdout.buffer.write(exported.content)
        sys.stdout.buffer.flush()
    else:
        progress(f"Wrote {exported.model}, version {exported.version}, to {out}.")
    for note in exported.notes:
        progress(f"Note: {note}")
