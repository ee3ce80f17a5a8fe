"""Model versions on disk: publish, find, verify and read."""

import errno
import hashlib
import os
import re
import shutil
import tomllib
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, TypeVar

import msgspec

from tallycard.artifact import checks
from tallycard.card import FORMAT, Card, Frozen, encode
from tallycard.errors import ArtifactError
from tallycard.parsing.text import decode_settings

CARD = "scorecard.json"
GRAPH = "model.onnx"
MANIFEST = "manifest.json"
SPEC = "spec.toml"
REPORT = "report.html"
FIGURES = "report.json"
SERVING = "serving.toml"

_Stored = TypeVar("_Stored")


class Fingerprint(Frozen, frozen=True, kw_only=True):
    """The name, SHA-256 and number of rows of the data that a version was built from."""

    name: str
    sha256: str
    rows: int


class Manifest(Frozen, frozen=True, kw_only=True):
    """`manifest.json`: a version's checksums, and the data and libraries that built it."""

    format: int
    #: The SHA-256 of each other file in the version.
    files: dict[str, str]
    data: Fingerprint | None = None
    #: Out of 100, by sample.
    gini: dict[str, float] = msgspec.field(default_factory=dict)
    libraries: dict[str, str] = msgspec.field(default_factory=dict)


class Serving(Frozen, frozen=True, kw_only=True):
    """`serving.toml`. With no `live`, the newest version that is not the shadow is live."""

    live: Annotated[int, msgspec.Meta(ge=1)] | None = None
    shadow: Annotated[int, msgspec.Meta(ge=1)] | None = None

    def live_among(self, numbers: Iterable[int]) -> int | None:
        return self.live or max((n for n in numbers if n != self.shadow), default=None)


class Version(Frozen, frozen=True, kw_only=True):
    """A version folder whose card and ONNX graph have been read and verified."""

    folder: Path
    model: str
    number: int
    manifest: Manifest
    card: Card
    graph: bytes

    @property
    def checksum(self) -> str:
        return self.manifest.files[CARD]


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def version_numbers(model_folder: Path) -> list[int]:
    try:
        entries = [entry for entry in model_folder.iterdir() if entry.is_dir()]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise ArtifactError(f"{model_folder} cannot be read: {error.strerror}.") from None
    return sorted(int(entry.name) for entry in entries if _is_number(entry.name))


def is_version(folder: Path) -> bool:
    return (folder / MANIFEST).exists() or (folder / CARD).exists()


def read_serving_config(model_folder: Path) -> Serving:
    """Read a model folder's `serving.toml`, or give the defaults if it has none.

    Raises `ArtifactError` if the folder has no version, or the file names one that is absent.
    """
    numbers = version_numbers(model_folder)
    if not numbers:
        cause = "holds no model version" if model_folder.exists() else "does not exist"
        raise ArtifactError(
            f"{model_folder} {cause}. Name a folder that `tallycard build --out` wrote."
        )
    path = model_folder / SERVING
    if not path.exists():
        return Serving()
    try:
        config = msgspec.convert(tomllib.loads(decode_settings(_read(path))), Serving)
    except (ValueError, msgspec.ValidationError) as error:
        raise ArtifactError(f"{path}: {error}.") from None
    for role, number in (("live", config.live), ("shadow", config.shadow)):
        if number is not None and number not in numbers:
            raise ArtifactError(f"{path}: {role} is version {number}, which does not exist.")
    if config.live_among(numbers) is None:
        raise ArtifactError(
            f"{path}: the shadow is the only version, which leaves none to be live."
        )
    return config


def identity(version_folder: Path) -> tuple[str, int]:
    """The model's name and the version's number. A folder that stands alone is version 1."""
    place = Path(os.path.abspath(version_folder))  # noqa: PTH100 - a link keeps its own name
    return (place.parent.name, int(place.name)) if _is_number(place.name) else (place.name, 1)


def read(path: Path) -> Version:
    """Read a version folder, or the live version of a model folder.

    This checks the two files that score. An analyst who edits `spec.toml` where it lies must not
    take a live model down, so only `verify_files` checks the others.
    """
    numbered = _is_number(path.name) and path.is_dir() and not version_numbers(path)
    folder = path
    if not (is_version(path) or numbered):
        folder = path / str(read_serving_config(path).live_among(version_numbers(path)))
    manifest = _decode(folder / MANIFEST, _read(folder / MANIFEST), Manifest)
    card = _decode(folder / CARD, _read_verified(folder, CARD, manifest), Card)
    if fault := next(checks.faults(card), None):
        raise ArtifactError(f"{folder / CARD}: {fault}.")
    model, number = identity(folder)
    graph = _read_verified(folder, GRAPH, manifest)
    return Version(
        folder=folder, model=model, number=number, manifest=manifest, card=card, graph=graph
    )


def verify_files(version: Version) -> None:
    """Raise `ArtifactError` unless every file in the manifest matches its checksum."""
    for name in version.manifest.files:
        _read_verified(version.folder, name, version.manifest)


def publish(model_folder: Path, files: Mapping[str, bytes], manifest: Manifest) -> Path:
    """Write the next version of a model atomically, and return its folder."""
    draft = model_folder / f".draft-{uuid.uuid4().hex}"
    try:
        draft.mkdir(parents=True)
        for name, content in [*files.items(), (MANIFEST, encode(manifest))]:
            with (draft / name).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        return _rename_to_next(draft, model_folder)
    except OSError as error:
        raise ArtifactError(f"{model_folder} cannot be written: {error.strerror}.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _rename_to_next(draft: Path, model_folder: Path) -> Path:
    number = max(version_numbers(model_folder), default=0)
    while True:
        number += 1
        try:
            return draft.rename(model_folder / str(number))
        except OSError as error:
            # Another build may have taken this number a moment ago.
            if error.errno not in (errno.EEXIST, errno.ENOTEMPTY):
                raise


def _is_number(name: str) -> bool:
    return re.fullmatch(r"[1-9][0-9]*", name) is not None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ArtifactError(f"{path} cannot be read: {error.strerror}.") from None


def _read_verified(folder: Path, name: str, manifest: Manifest) -> bytes:
    if name not in manifest.files:
        raise ArtifactError(f"{folder / MANIFEST} has no checksum for {name}.")
    content = _read(folder / name)
    if sha256(content) != manifest.files[name]:
        raise ArtifactError(
            f"{folder / name} does not match its checksum in {MANIFEST}: it was changed or "
            "damaged after the build. Restore it, or build a new version."
        )
    return content


class _FormatHeader(msgspec.Struct):
    format: int


def _decode(path: Path, content: bytes, kind: type[_Stored]) -> _Stored:
    try:
        number = msgspec.json.decode(content, type=_FormatHeader).format
        if not 1 <= number <= FORMAT:
            raise ArtifactError(
                f"{path} has format {number}, and this release reads formats up to {FORMAT}. "
                "Upgrade Tallycard."
            )
        return msgspec.json.decode(content, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ArtifactError(f"{path} is damaged: {error}.") from None
