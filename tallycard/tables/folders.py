"""A folder as one table: Parquet files, which may be partitioned as Hive does, or a Delta table.

Some formats keep a log of which files and rows still count. Their files are never read without it.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from tallycard.errors import DataError, counted, listing
from tallycard.tables.frames import ScannedTable, checked
from tallycard.tables.options import ReadOptions
from tallycard.tables.table import Table

_DELTA_LOG = "_delta_log"
#: What shows each format, as a path from its table's folder.
_LOGS = {
    "a Delta table": _DELTA_LOG,
    "an Iceberg table": r"metadata/[^/]*\.metadata\.json(\.gz)?",
    "a Hudi table": r"\.hoodie",
    "a Paimon table": r"snapshot/snapshot-[0-9]+",
    "a Lance table": r"_versions/[^/]*\.manifest",
    "a DuckLake table": r"ducklake-[^/]*\.parquet",
    "a transactional Hive table": r"(delete_)?delta_[0-9]{7,}_[0-9]{7,}[^/]*",
    "the output of a Spark stream": "_spark_metadata",
}
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def open_folder(folder: Path, name: str, options: ReadOptions) -> Table:
    if (folder / _DELTA_LOG).is_dir():
        return _open_delta(folder, name, options)
    _refuse_logged(folder, name)
    files = parquet_files(folder)
    if not files:
        raise DataError(f"{name} is a folder with no Parquet files in it.")

    def layout(file: Path) -> tuple[Path, pl.Schema]:
        scan = pl.scan_parquet(file, glob=False, hive_partitioning=False)
        return file.parent, checked(scan.collect_schema, str(file), "Parquet")

    parts = []
    for (parent, schema), alike in groupby(files, layout):
        part = pl.scan_parquet(list(alike), glob=False, hive_partitioning=False)
        values = _partition_values(parent.relative_to(folder))
        parts.append(
            part.with_columns(pl.lit(v, pl.String).alias(k) for k, v in values if k not in schema)
        )
    table = ScannedTable(parts, files, name, "Parquet", options)
    table.notes = [f"{len(files)} Parquet files"]
    if others := [file.name for file in sorted(set(_visible(folder)) - set(files))]:
        table.notes.append(f"other files passed over: {listing(others, 3)}")
    return table


def parquet_files(folder: Path) -> list[Path]:
    return [file for file in _visible(folder) if file.suffix.lower() in (".parquet", ".pq", "")]


def _visible(folder: Path) -> list[Path]:
    """A folder's files, less those that Spark and Hive keep for themselves. They are sorted as
    text, since Windows would sort paths without regard to case."""
    files = (file for file in folder.rglob("*") if file.is_file())
    shown = (file for file in files if not any(map(_is_hidden, file.relative_to(folder).parts)))
    return sorted(shown, key=lambda file: file.parts)


def _is_hidden(name: str) -> bool:
    return name[0] == "." or (name[0] == "_" and "=" not in name)


def _partition_values(path: Path) -> Iterator[tuple[str, str | None]]:
    """They stay text, as in a CSV file, since `01` may be a code."""
    for key, equals, value in (part.partition("=") for part in path.parts):
        if equals:
            yield unquote(key), None if value == _NULL_PARTITION else unquote(value)


def _refuse_logged(folder: Path, name: str) -> None:
    paths = [path.relative_to(folder).as_posix() for path in folder.rglob("*")]
    # The folder may be one partition of a table, or the one that holds its data.
    above = folder.resolve()
    while above.name == "data" or "=" in above.name or above.name.startswith("bucket-"):
        above = above.parent
        logs = (path for log in ("*", "metadata/*", "snapshot/*") for path in above.glob(log))
        paths += [path.relative_to(above).as_posix() for path in logs]
    listed = "\n".join(paths)
    for kind, log in _LOGS.items():
        if re.search(rf"(^|/){log}$", listed, re.MULTILINE):
            advice = "Name the table's own folder" if log == _DELTA_LOG else "Export it as Parquet"
            raise DataError(
                f"{name} holds files of {kind}, whose log says which of them still count. Read "
                f"without it, they could give deleted and repeated rows. {advice}."
            )
    for commit in folder.rglob("_committed_*"):
        with suppress(ValueError, KeyError, TypeError):
            removed = json.loads(commit.read_bytes())["removed"]
            if any((commit.parent / file).exists() for file in removed):
                raise DataError(
                    f"{name} holds files that Databricks has marked as removed. VACUUM it first."
                )


def _open_delta(folder: Path, name: str, options: ReadOptions) -> Table:
    try:
        from deltalake import DeltaTable
    except ImportError:
        raise DataError(
            f'{name} is a Delta table. Reading it needs the `delta` extra: pip install ".[delta]".'
        ) from None
    try:
        delta = DeltaTable(folder.absolute())
        if delta.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
            raise ValueError("it uses column mapping. Export it as Parquet")
        frame = pl.scan_delta(delta)
        frame.collect_schema()
    except Exception as error:  # Its errors have no common base.
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise DataError(f"{name} cannot be read as a Delta table: {cause}.") from None
    table = ScannedTable([frame], parquet_files(folder), name, "a Delta table", options)
    files = counted(len(delta.file_uris()), "file")
    table.notes = [f"a Delta table at version {delta.version()}, in {files}"]
    return table
