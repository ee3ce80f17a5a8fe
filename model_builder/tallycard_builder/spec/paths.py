"""The paths in a spec: where they lead, and how a version's spec writes them."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeAlias

from msgspec.structs import replace

from tallycard.system import relative_path
from tallycard.tables.source import STANDARD_INPUT
from tallycard_builder.spec import Spec

PathLike: TypeAlias = str | os.PathLike[str]


def located(spec: Spec, source: Path | None, out: Path | None) -> Spec:
    """The spec, with its paths as they are seen from here."""
    return _with_paths(spec, lambda path: str(_found(path.expanduser(), source, out)))


def relative_to(spec: Spec, folder: Path) -> Spec:
    """The spec, with its paths as they are seen from a folder."""
    return _with_paths(spec, partial(_as_seen_from, folder))


def _with_paths(spec: Spec, change: Callable[[Path], str]) -> Spec:
    def changed(path: str | None) -> str | None:
        return None if path is None else change(Path(path))

    data = replace(spec.data, path=changed(spec.data.path), join=changed(spec.data.join))
    rejects = spec.rejects and replace(spec.rejects, path=changed(spec.rejects.path))
    panel = spec.panel and replace(spec.panel, path=changed(spec.panel.path))
    return replace(spec, data=data, rejects=rejects, panel=panel)


def _found(path: Path, source: Path | None, out: Path | None) -> Path:
    """A path is relative to its spec. A filled-in spec that was copied out of its version folder
    to be edited still finds its data."""
    if source is None or path == STANDARD_INPUT:
        return path
    places = [source.parent, *([out / "1"] if out else [])]
    found = (Path(os.path.normpath(place.resolve() / path)) for place in places)
    first = next((place for place in found if place.exists()), None)
    if first is None or path.is_absolute():
        return source.parent / path
    return relative_path(first)


def _as_seen_from(folder: Path, data: Path) -> str:
    if data.is_absolute() or data == STANDARD_INPUT:
        return data.as_posix()
    return relative_path(data.absolute(), folder.resolve()).as_posix()
