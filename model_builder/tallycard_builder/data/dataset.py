"""The data of a build, whether a file, a query or a frame: opening it, and its fingerprint."""

import hashlib
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TypeAlias

import msgspec
import polars as pl

from tallycard.artifact import store
from tallycard.errors import SpecError
from tallycard.tables.folders import parquet_files
from tallycard.tables.frames import FrameTable, PandasFrame
from tallycard.tables.options import Expected
from tallycard.tables.source import open_table
from tallycard.tables.table import Table
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.columns import NumberColumn
from tallycard_builder.data.split import Samples
from tallycard_builder.spec import Spec
from tallycard_builder.spec.paths import PathLike

#: Data as a caller gives it.
DataLike: TypeAlias = pl.DataFrame | PandasFrame | PathLike
#: None stands for the spec's query.
Dataset: TypeAlias = pl.DataFrame | PandasFrame | Path | None


def open_dataset(data: Dataset, spec: Spec) -> AbstractContextManager[Table]:
    if data is None and spec.data.query is None:
        raise SpecError("Name the data: a file, data.path in the spec, or a --query.")
    if data is None or isinstance(data, Path):
        return open_table(data, spec.data, _expected(spec))
    table = FrameTable(data, "The frame", keep_categories=True)
    table.rename(spec.data.rename or {})
    return nullcontext(table)


def _expected(spec: Spec) -> Expected:
    data = spec.data
    named = (data.target, data.id, data.weight, data.date, *data.exclude, *data.protected)
    period = spec.panel.period if spec.panel and spec.is_monthly else None
    groups = [
        group for settings in spec.characteristics.values() for group in settings.groups or ()
    ]
    values = [value for group in (data.bad, data.good, *groups) for value in group]
    return Expected(
        (*filter(None, (*named, period)), *spec.characteristics), tuple(map(str, values))
    )


def fingerprint(path: Path | None, accounts: Accounts, samples: Samples) -> store.Fingerprint:
    """The SHA-256 of the files. With no file to read again, that of the values that were used."""
    digest, spec, name = hashlib.sha256(), accounts.spec, accounts.population.source.table.name
    if path and (path.is_file() or path.is_dir()):
        more = [spec.data.join, *(part.path for part in (spec.rejects, spec.performance) if part)]
        paths = [path, *map(Path, filter(None, more))]
        for file in (
            f for given in paths for f in (parquet_files(given) if given.is_dir() else [given])
        ):
            with file.open("rb") as stream:
                hashlib.file_digest(stream, lambda: digest)
        name = path.absolute().name
    else:
        for sample in samples.known:
            digest.update(sample.bad.tobytes() + sample.weight.tobytes())
        for column in accounts.candidates.columns:
            if isinstance(column, NumberColumn):
                digest.update(column.values.tobytes())
            else:
                digest.update(msgspec.json.encode(column.categories) + column.codes.tobytes())
    return store.Fingerprint(
        name=name, sha256=digest.hexdigest(), rows=accounts.population.source.size
    )
