"""Write a command's page and its JSON."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

import msgspec

from tallycard.artifact import store
from tallycard.errors import DataError
from tallycard.tables.write import whole_file


def destinations(out: Path, inputs: Iterable[Path | None]) -> list[Path]:
    """The page and the JSON beside it, or the JSON alone. Neither may replace an input."""
    if out.suffix.lower() not in (".html", ".htm", ".json"):
        raise DataError(f"{out}: the name must end in .html or .json.")
    paths = [out] if out.suffix.lower() == ".json" else [out, out.with_suffix(".json")]
    given = [path for path in inputs if path and path.exists()]
    if store.is_version(out.parent):
        raise DataError(
            f"{out.parent} is a version, which never changes. Give --out another place."
        )
    for path in filter(Path.exists, paths):
        if path.is_dir():
            raise DataError(f"{path} is a folder. Give --out another name.")
        if any(map(path.samefile, given)):
            raise DataError(f"{path} is the data itself. Give --out another name.")
    return paths


def write(paths: Sequence[Path], results: msgspec.Struct, page: Callable[[], str]) -> None:
    """Write each path whole or not at all. `page` is called only if a path needs it."""
    contents = [
        as_json(results) if path.suffix.lower() == ".json" else page().encode(errors="replace")
        for path in paths
    ]
    with ExitStack() as stack:
        for path, content in zip(paths, contents, strict=True):
            stack.enter_context(whole_file(path)).write(content)


def as_json(results: msgspec.Struct) -> bytes:
    return msgspec.json.format(msgspec.json.encode(results, enc_hook=float), indent=1) + b"\n"
