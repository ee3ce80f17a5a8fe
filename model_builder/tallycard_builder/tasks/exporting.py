"""`export`: a card as a table, a workbook, SQL, PMML or a standalone ONNX graph."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from tallycard.artifact import store
from tallycard.errors import SpecError
from tallycard.tables.write import whole_file

if TYPE_CHECKING:
    from tallycard.model import MonthLike
    from tallycard_builder.spec.paths import PathLike
    from tallycard_builder.tasks.arguments import ModelLike

Format: TypeAlias = Literal["csv", "xlsx", "sql", "pmml", "onnx"]

#: The formats that are not text.
BINARY: dict[Format, str] = {"xlsx": "A workbook", "onnx": "An ONNX graph"}

_SUFFIXES: dict[str, Format] = {
    ".csv": "csv",
    ".xlsx": "xlsx",
    ".sql": "sql",
    ".pmml": "pmml",
    ".xml": "pmml",
    ".onnx": "onnx",
}


@dataclass(frozen=True)
class Exported:
    """An exported card. `notes` say where the target can differ from the service."""

    content: bytes = field(repr=False)
    format: Format
    model: str
    version: int
    notes: list[str]

    @property
    def text(self) -> str:
        """The content, for any format but a workbook or an ONNX graph."""
        if self.format in BINARY:
            raise SpecError(f"{BINARY[self.format]} is not text. Its bytes are in `content`.")
        return self.content.decode("utf-8-sig")


def export(
    model: "ModelLike",
    out: "PathLike | None" = None,
    *,
    to: Format | None = None,
    dialect: str | None = None,
    table: str | None = None,
    id: str | None = None,
    as_of: "MonthLike | None" = None,
    reason_texts: bool = False,
) -> Exported:
    """Export a card as a table, a workbook, SQL, PMML or ONNX.

    The result has the file as `text`, or as bytes in `content`, and any `notes` on its limits.

    Parameters
    ----------
    model
        A model, a model's folder or a version's folder.
    out
        The file to write, if any.
    to
        The format. By default, the one that the name of `out` ends in.
    dialect, table, id, as_of, reason_texts
        For SQL: the database, by default DuckDB; the table that holds the accounts, by default
        `accounts`; and the rest as for `Model.score_table`.

    Raises `SpecError` if the format is unknown, or does not take an argument that is given.
    """
    from tallycard_builder.tasks.arguments import version_of

    path = None if out is None else Path(out)
    to = _format(to, path)
    of_sql = {
        "--dialect": dialect,
        "--table": table,
        "--id": id,
        "--as-of": as_of,
        "--reason-texts": reason_texts or None,
    }
    if to != "sql" and (given := [flag for flag, value in of_sql.items() if value is not None]):
        raise SpecError(f"{given[0]} is only for --to sql.")
    version = version_of(model)
    if to == "sql":
        from tallycard_builder.exchange.sql import to_sql

        query = to_sql(
            version.card,
            dialect or "duckdb",
            table or "accounts",
            id=id,
            as_of=None if as_of is None else str(as_of),
            reason_texts=reason_texts,
        )
        content, notes = query.text.encode(), list(query.notes)
        if not dialect:
            notes.append("The query is for DuckDB. --dialect names another database.")
    else:
        content, notes = _written(version, to)
    if path:
        with whole_file(path) as file:
            file.write(content)
    return Exported(content, to, version.model, version.number, notes)


def _format(to: Format | None, out: Path | None) -> Format:
    named = _SUFFIXES.get(out.suffix.lower()) if out else None
    to = to or named
    if to is None or to not in _SUFFIXES.values():
        raise SpecError("Name the format with --to csv, xlsx, sql, pmml or onnx.")
    if named not in (None, to):
        raise SpecError(f"{out} is a name for {named}, and --to is {to}. Change one of them.")
    return to


def _written(version: store.Version, to: Format) -> tuple[bytes, list[str]]:
    if to == "csv":
        from tallycard_builder.exchange.points_table import to_csv

        return to_csv(version.card), []
    if to == "xlsx":
        from tallycard_builder.exchange.workbook.book import notes, to_workbook

        return to_workbook(version), list(notes(version.card))
    if to == "onnx":
        from tallycard_builder.publish.onnx import standalone
        from tallycard_builder.publish.versions import standalone_graph

        graph = standalone_graph(version)
        return graph, standalone.notes(graph)
    from tallycard_builder.exchange.pmml import writing

    return writing.to_pmml(version.card, version.model), list(writing.notes(version.card))
