"""Around the method: find the data, and turn the finished card into a version."""

import hashlib
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import polars as pl
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from tallycard.artifact import store
from tallycard.errors import SpecError
from tallycard.model import Model
from tallycard.tables.frames import FrameTable, PandasFrame, parquet_files
from tallycard.tables.options import Expected
from tallycard.tables.source import STANDARD_INPUT, open_table
from tallycard.tables.table import Table
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.columns import NumberColumn
from tallycard_builder.pipeline.stages import BuildResult, Progress, build_card
from tallycard_builder.publish import versions
from tallycard_builder.spec import Spec, spec_file

Data = pl.DataFrame | PandasFrame | Path | None


class Built(Model):
    """A card that scores at once. Until `publish` gives it a place, its version is 0.

    Public, besides what a loaded model has: `publish`, and `gini` by sample.
    """

    def __init__(self, draft: BuildResult, data: Path | None, report: bool) -> None:
        self.draft, self._data, self._report = draft, data, report
        self.gini = {
            sample.name: round(sample.discrimination.gini, 4)
            for sample in draft.figures.samples
            if sample.discrimination
        }
        self._frozen = versions.freeze(
            draft.card, spellings=draft.spellings, data=draft.figures.data, gini=self.gini
        )
        super().__init__(self._frozen)

    def publish(self, model_folder: str | os.PathLike[str]) -> Path:
        """Add a version to a model folder, unless its newest has this very card."""
        folder = Path(model_folder)
        super().__init__(versions.publish(self._frozen, folder, partial(self._documents, folder)))
        return self.path

    def _documents(self, folder: Path) -> dict[str, bytes]:
        spec = self.draft.spec
        spec = replace(spec, data=replace(spec.data, path=self._data and str(self._data)))
        text = spec_file.to_toml(_with_paths(spec, partial(_as_seen_from, folder / "1")))
        files = {store.SPEC: text.encode()}
        if self._report:
            from tallycard_builder.report.page import render

            name = store.identity(folder / "1")[0]
            files[store.FIGURES] = msgspec.json.encode(self.draft.figures, enc_hook=float) + b"\n"
            files[store.REPORT] = render(
                self.draft, name, self.checksum, text, versions.libraries()
            ).encode()
        return files


def build_from(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    data: pl.DataFrame | PandasFrame | str | os.PathLike[str] | None,
    out: str | os.PathLike[str] | None,
    report: bool,
) -> Built:
    source = Path(spec) if isinstance(spec, str | os.PathLike) else None
    document = spec_file.read(Path(spec)) if isinstance(spec, str | os.PathLike) else spec
    parsed = spec_file.parse(document, str(source or "The spec"))
    parsed = located(parsed, source, Path(out) if out else None)
    given = Path(data) if isinstance(data, str | os.PathLike) else data
    if given is None and parsed.data.path is not None:
        given = Path(parsed.data.path)
    built = run(parsed, given, report, lambda _: None)
    if out is not None:
        built.publish(out)
    return built


def run(spec: Spec, data: Data, report: bool, say: Progress) -> Built:
    path = data if isinstance(data, Path) else None
    if data is None and spec.data.query is None:
        raise SpecError("Name the data: a file, data.path in the spec, or a --query.")
    opened: AbstractContextManager[Table]
    if data is None or isinstance(data, Path):
        opened = open_table(path, spec.data, expected(spec))
    else:
        opened = nullcontext(FrameTable(data, "The frame"))
    # Our own threads share out the rows. Those of BLAS would only get in their way.
    with opened as table, threadpool_limits(1):
        draft = build_card(table, spec, partial(_fingerprint, table.name, path, spec), report, say)
    return Built(draft, path, report)


def located(spec: Spec, source: Path | None, out: Path | None) -> Spec:
    """The spec, with its paths as they are seen from here."""
    return _with_paths(spec, lambda path: str(_found(path.expanduser(), source, out)))


def _with_paths(spec: Spec, change: Callable[[Path], str]) -> Spec:
    def changed(path: str | None) -> str | None:
        return None if path is None else change(Path(path))

    data = replace(spec.data, path=changed(spec.data.path), join=changed(spec.data.join))
    rejects = spec.rejects and replace(spec.rejects, path=changed(spec.rejects.path))
    return replace(spec, data=data, rejects=rejects)


def _found(path: Path, source: Path | None, out: Path | None) -> Path:
    """A path is relative to its spec. A filled-in spec that was copied out of its version folder
    to be edited still finds its data."""
    if source is None or path == STANDARD_INPUT:
        return path
    places = [source.parent, *([out / "1"] if out else [])]
    found = (Path(os.path.normpath(place.resolve() / path)) for place in places)
    first = next((each for each in found if each.exists()), None)
    if first is None or path.is_absolute():
        return source.parent / path
    return Path(os.path.relpath(first))


def _as_seen_from(folder: Path, data: Path) -> str:
    if data.is_absolute() or data == STANDARD_INPUT:
        return data.as_posix()
    return Path(os.path.relpath(data.absolute(), folder.resolve())).as_posix()


def expected(spec: Spec) -> Expected:
    data = spec.data
    named = (data.target, data.id, data.weight, data.date, *data.exclude, *data.protected)
    period = spec.panel.period if spec.panel else None
    groups = [group for each in spec.characteristics.values() for group in each.groups or ()]
    values = [value for group in (data.bad, data.good, *groups) for value in group]
    return Expected(
        (*filter(None, (*named, period)), *spec.characteristics), tuple(map(str, values))
    )


def _fingerprint(name: str, path: Path | None, spec: Spec, accounts: Accounts) -> store.Fingerprint:
    """The SHA-256 of the files. With no file to read again, that of the values that were used."""
    digest = hashlib.sha256()
    if path and (path.is_file() or path.is_dir()):
        more = (spec.data.join, spec.rejects.path if spec.rejects else None)
        paths = [path, *map(Path, filter(None, more))]
        for file in (
            f for each in paths for f in (parquet_files(each) if each.is_dir() else [each])
        ):
            with file.open("rb") as stream:
                hashlib.file_digest(stream, lambda: digest)
        name = path.absolute().name
    else:
        for sample in accounts.samples:
            digest.update(sample.bad.tobytes() + sample.weight.tobytes())
        for column in accounts.columns:
            if isinstance(column, NumberColumn):
                digest.update(column.values.tobytes())
            else:
                digest.update(msgspec.json.encode(column.categories) + column.codes.tobytes())
    return store.Fingerprint(
        name=name, sha256=digest.hexdigest(), rows=accounts.population.sheet.size
    )
