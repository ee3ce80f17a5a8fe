"""The arguments that the functions share: a model, data, and the options for reading it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
from msgspec.structs import replace

from tallycard.artifact import store
from tallycard.errors import SpecError
from tallycard.model import Model
from tallycard.system import scratch_folder
from tallycard.tables.frames import FrameTable
from tallycard.tables.options import ReadOptions
from tallycard.tables.table import Table
from tallycard_builder.data.dataset import DataLike, Dataset
from tallycard_builder.spec import Spec, paths, spec_file
from tallycard_builder.spec.paths import PathLike

#: A loaded or built model, a model's folder or a version's folder.
ModelLike: TypeAlias = Model | PathLike
#: The keys of `ReadOptions`, such as `encoding` or `query`.
Reading: TypeAlias = Mapping[str, Any] | None


def version_of(model: ModelLike) -> store.Version:
    if isinstance(model, Model):
        return model.stored
    if isinstance(model, str | os.PathLike):
        return store.read(Path(model))
    raise SpecError(
        f"A model or its folder is needed, not {type(model).__name__}. Publish a draft first, "
        "and give the folder."
    )


@contextmanager
def with_documents(model: ModelLike) -> Iterator[store.Version]:
    """The model's version, with a folder that tells how it was built even if it is unpublished."""
    version = version_of(model)
    if version.number:
        yield version
        return
    from tallycard_builder.pipeline.built import Built

    with scratch_folder() as scratch:
        folder = Path(scratch)
        if isinstance(model, Built):
            (folder / store.SPEC).write_bytes(spec_file.to_toml(model.spec).encode())
            (folder / store.FIGURES).write_bytes(msgspec.json.encode(model.checks, enc_hook=float))
        yield replace(version, folder=folder)


def source_of(data: DataLike | None, name: str) -> Path | Table | None:
    """A path as it is, and a frame as a table that messages call by `name`."""
    if data is None:
        return None
    return Path(data) if isinstance(data, str | os.PathLike) else FrameTable(data, name)


def from_spec_or_data(
    source: DataLike | Mapping[str, Any], data: DataLike | None, keys: dict[str, Any]
) -> tuple[Spec, Dataset]:
    """`source` is the data alone, or a spec. `keys` go into the spec's `[data]` section."""
    document: Mapping[str, Any] = {}
    spec_path = next((p for p in files_among(source) if p.suffix.lower() == ".toml"), None)
    if spec_path:
        document = spec_file.read(spec_path)
    elif isinstance(source, Mapping):
        document = source
    elif data is None:
        data = source
    else:
        raise SpecError("Give the data alone, or else a spec and then the data.")
    # A path among the keys is relative to here, and not to the spec.
    keys = keys | {key: Path(keys[key]).absolute() for key in ("path", "join") if keys.get(key)}
    if isinstance(section := document.get("data", {}), Mapping):
        document = {**document, "data": {**section, **keys}}
    spec = paths.located(spec_file.parse(document, str(spec_path or "")), spec_path, None)
    given = spec.data.path if data is None else data
    return spec, Path(given) if isinstance(given, str | os.PathLike) else given


def files_among(*given: object) -> list[Path]:
    return [Path(item) for item in given if isinstance(item, str | os.PathLike)]


def read_options(reading: Reading) -> ReadOptions:
    keys = spec_file.plain(reading or {}, msgspec.inspect.type_info(ReadOptions), "reading")
    return msgspec.convert(keys, ReadOptions)
