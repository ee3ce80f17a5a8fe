"""Model versions on disk: publish, find, verify and read."""

import errno
import hashlib
import os
import re
import shutil
import tomllib
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Literal, TypeAlias, TypeVar

import msgspec

from tallycard.artifact import checks
from tallycard.card import FORMAT, Card, Frozen, encode
from tallycard.errors import ArtifactError
from tallycard.parsing.text import decode_settings
from tallycard.system import when_free

CARD = "scorecard.json"
GRAPH = "model.onnx"
STANDALONE = "standalone.onnx"
MANIFEST = "manifest.json"
SPEC = "spec.toml"
REPORT = "report.html"
FIGURES = "report.json"
SERVING = "serving.toml"
#: An empty file, named with the highest number that the model has had, which outlives its version.
_LAST_NUMBER = ".last-version-"

_Stored = TypeVar("_Stored")
_VersionNumber: TypeAlias = Annotated[int, msgspec.Meta(ge=1)]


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
    """`serving.toml`. With no `live`, the newest version that has no other role is live.

    A shadow or a challenger that does not exist yet is pending, and takes its role on arrival.
    """

    live: _VersionNumber | Literal["none"] | None = None
    shadow: _VersionNumber | None = None
    challenger: _VersionNumber | None = None
    #: The share of accounts that the challenger answers.
    share: Annotated[float, msgspec.Meta(gt=0, le=1)] | None = None

    def __post_init__(self) -> None:
        if (self.challenger is None) != (self.share is None):
            raise ValueError("challenger and share must be given together")

    def live_among(self, numbers: Iterable[int]) -> int | None:
        """The pinned version or, with no pin, the newest of `numbers` that has no other role."""
        if self.live is not None:
            return None if self.live == "none" else self.live
        return max((n for n in numbers if n not in (self.shadow, self.challenger)), default=None)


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

    def __reduce__(self) -> tuple[object, ...]:
        # msgspec omits a default only if it is the very same object. Pickled key by key, a card
        # would come back with copies of its defaults, and so with another file and checksum.
        stored = msgspec.json.encode(self.manifest), msgspec.json.encode(self.card)
        return _unpickled, (self.folder, self.model, self.number, *stored, self.graph)


def _unpickled(
    folder: Path, model: str, number: int, manifest: bytes, card: bytes, graph: bytes
) -> Version:
    return Version(
        folder=folder,
        model=model,
        number=number,
        manifest=msgspec.json.decode(manifest, type=Manifest),
        card=msgspec.json.decode(card, type=Card),
        graph=graph,
    )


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
    # Unlike `Path.exists`, this does not raise for a folder that cannot be entered.
    return any(os.path.lexists(folder / name) for name in (MANIFEST, CARD))


def require_versions(model_folder: Path) -> list[int]:
    """A model's version numbers. Raises `ArtifactError` if it has none."""
    if not (numbers := version_numbers(model_folder)):
        cause = "holds no model version" if model_folder.exists() else "does not exist"
        raise ArtifactError(
            f"{model_folder} {cause}. Name a folder that `tallycard build --out` wrote."
        )
    return numbers


def parse_serving_config(model_folder: Path) -> Serving:
    """What a model folder's `serving.toml` says, or the defaults if it has none."""
    path = model_folder / SERVING
    if not os.path.lexists(path):
        return Serving()
    try:
        text = decode_settings(_read(path))
        # A full disk or a broken copy leaves an empty file, which must not undo a rollback.
        if not text.strip():
            raise ValueError("it is empty. Promote a version, or delete it to serve the newest")
        return msgspec.convert(tomllib.loads(text), Serving)
    except (ValueError, msgspec.ValidationError) as error:
        raise ArtifactError(f"{path}: {error}.") from None


def read_serving_config(model_folder: Path) -> Serving:
    """Read `serving.toml`, and check it against the versions.

    Raises `ArtifactError` if the folder has no version, or the one to be live is absent.
    """
    numbers = require_versions(model_folder)
    config, path = parse_serving_config(model_folder), model_folder / SERVING
    live = config.live_among(numbers)
    if live is None and config.live is None:
        raise ArtifactError(
            f"{path}: every version is a shadow or a challenger, which leaves none to be live."
        )
    if live is not None and live not in numbers:
        raise ArtifactError(f"{path}: live is version {live}, which does not exist.")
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
        folder = _live_folder(path)
    manifest = _decode(folder / MANIFEST, _read(folder / MANIFEST), Manifest)
    card = _decode(folder / CARD, _read_verified(folder, CARD, manifest), Card)
    if fault := next(checks.faults(card), None):
        raise ArtifactError(f"{folder / CARD}: {fault}.")
    model, number = identity(folder)
    graph = _read_verified(folder, GRAPH, manifest)
    return Version(
        folder=folder, model=model, number=number, manifest=manifest, card=card, graph=graph
    )


def _live_folder(model_folder: Path) -> Path:
    numbers = require_versions(model_folder)
    if (live := read_serving_config(model_folder).live_among(numbers)) is None:
        raise ArtifactError(
            f"{model_folder} has no live version. Promote one with `tallycard promote`, or name "
            f"a version's folder, such as {model_folder / str(numbers[-1])}."
        )
    return model_folder / str(live)


def read_document(version: Version, name: str) -> bytes:
    """A file of a version, such as its report. Raises `ArtifactError` unless it is as built."""
    return _read_verified(version.folder, name, version.manifest)


def verify_files(version: Version) -> None:
    """Raise `ArtifactError` unless every file in the manifest matches its checksum."""
    for name in version.manifest.files:
        read_document(version, name)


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


def last_number(model_folder: Path) -> int:
    """The highest number that a version of this model has had, though it may be deleted."""
    return max([0, *version_numbers(model_folder), *_marked_numbers(model_folder)])


def mark_used(model_folder: Path, number: int) -> None:
    """Keep the numbers up to this one from being given to another card."""
    with suppress(FileExistsError):
        (model_folder / f"{_LAST_NUMBER}{number}").touch(exist_ok=False)
    for marked in _marked_numbers(model_folder):
        if marked < number:
            with suppress(OSError):
                (model_folder / f"{_LAST_NUMBER}{marked}").unlink()


def _marked_numbers(model_folder: Path) -> list[int]:
    names = (path.name.removeprefix(_LAST_NUMBER) for path in model_folder.glob(f"{_LAST_NUMBER}*"))
    return [int(name) for name in names if _is_number(name)]


def _rename_to_next(draft: Path, model_folder: Path) -> Path:
    number = last_number(model_folder)
    while True:
        number += 1
        mark_used(model_folder, number)
        try:
            return when_free(partial(draft.rename, model_folder / str(number)))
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
