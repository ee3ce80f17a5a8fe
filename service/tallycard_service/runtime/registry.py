"""The models that a worker serves, kept in step with their folder.

Whatever goes wrong on disk, what was last good stays in service.
"""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from tallycard.artifact import store
from tallycard.errors import ArtifactError
from tallycard.model import Engine, Model, open_version
from tallycard_service import logs

_WATCHED = (store.MANIFEST, store.CARD, store.GRAPH)

#: What is wrong on disk, by model and by place.
Faults = dict[tuple[str, Path], str]
Stamp = tuple[tuple[int, int, int, int] | None, ...]


@dataclass(frozen=True)
class LoadedVersion:
    """A version as it is stored, and the model that scores with it."""

    stored: store.Version
    model: Model


@dataclass(frozen=True)
class ServedModel:
    """One model. It never changes: a reload puts a new one in its place."""

    versions: dict[int, LoadedVersion]
    live: int
    shadow: int | None = None

    def role(self, number: int) -> str:
        return "live" if number == self.live else "shadow" if number == self.shadow else "pinned"


class _Saved(msgspec.Struct):
    versions: list[store.Version]
    live: int
    shadow: int | None


@dataclass
class Registry:
    """The models in a folder, by name. `refresh` takes up what has changed there."""

    folder: Path
    engine: Engine
    models: dict[str, ServedModel] = field(default_factory=dict)
    #: Attempts to load, by model and by `ok` or `failed`.
    reloads: Counter[tuple[str, str]] = field(default_factory=Counter)
    faults: Faults = field(default_factory=dict)
    _stamps: dict[Path, Stamp] = field(default_factory=dict)

    def start(self) -> None:
        """Load everything, and refuse if any model has no good version to serve."""
        self.refresh(quiet=True)
        for (model, _), fault in self.faults.items():
            if model not in self.models:
                raise ArtifactError(fault)
        for (model, _), fault in self.faults.items():
            logs.error("A version was refused", model=model, cause=fault)

    def refresh(self, quiet: bool = False) -> bool:
        """Take up what has changed on disk, and say whether anything did."""
        before, faults = self.models, Faults()
        try:
            folders = _model_folders(self.folder, keep=set(before))
        except ArtifactError as error:
            faults["", self.folder], folders = str(error), None
        if folders is not None:
            found = {name: self._served(name, path, faults) for name, path in folders.items()}
            self.models = {name: served for name, served in found.items() if served}
        for key, fault in faults.items():
            if self.faults.get(key) != fault:
                self.reloads[key[0], "failed"] += 1
                if not quiet:
                    logs.error("A reload was refused", model=key[0], cause=fault)
        self.faults = faults
        for name, served in self.models.items():
            if before.get(name) != served:
                self.reloads[name, "ok"] += 1
                if not quiet:
                    logs.info("Serving", model=name, live=served.live, shadow=served.shadow)
        return self.models != before

    def saved(self) -> bytes:
        """What is in service, from which a new worker can start even if the disk is now damaged."""
        saved = {
            name: _Saved([v.stored for v in served.versions.values()], served.live, served.shadow)
            for name, served in self.models.items()
        }
        return encode(saved)

    def restore(self, content: bytes) -> None:
        """Serve what `saved` gave."""
        decoded = msgspec.json.decode(content, type=dict[str, _Saved], dec_hook=as_path)
        for name, saved in decoded.items():
            versions = {stored.number: self._loaded(stored) for stored in saved.versions}
            self.models[name] = ServedModel(versions, saved.live, saved.shadow)

    def _served(self, name: str, folder: Path, faults: Faults) -> ServedModel | None:
        old = self.models.get(name)
        held = old.versions if old else {}
        try:
            if store.is_version(folder):
                places = {store.identity(folder)[1]: folder}
                wanted = store.Serving()
            else:
                places = {n: folder / str(n) for n in store.version_numbers(folder)}
                wanted = store.read_serving_config(folder)
        except ArtifactError as error:
            faults[name, folder] = str(error)
            return old
        versions = {}
        for number, place in places.items():
            loaded = self._version(name, place, held.get(number), faults)
            if loaded:
                versions[number] = loaded
        live = wanted.live_among(versions) if versions else None
        if live is None or live not in versions:
            return old
        shadow = wanted.shadow if wanted.shadow in versions.keys() - {live} else None
        return ServedModel(versions, live, shadow)

    def _version(
        self,
        name: str,
        place: Path,
        held: LoadedVersion | None,
        faults: Faults,
    ) -> LoadedVersion | None:
        stamp, key = tuple(_stamp(place / file) for file in _WATCHED), (name, place)
        if self._stamps.get(place) == stamp and (held or key in self.faults):
            if key in self.faults:
                faults[key] = self.faults[key]
            return held
        self._stamps[place] = stamp
        try:
            stored = store.read(place)
            return held if held and held.stored == stored else self._loaded(stored)
        except ArtifactError as error:
            faults[key] = str(error)
            return held

    def _loaded(self, stored: store.Version) -> LoadedVersion:
        return LoadedVersion(stored, open_version(stored, self.engine))


def encode(value: object) -> bytes:
    return msgspec.json.encode(value, enc_hook=str)


def as_path(_: type, text: str) -> Path:
    return Path(text)


def _model_folders(folder: Path, keep: set[str]) -> dict[str, Path]:
    """`keep` names the models in service, which an emptied folder must not take out of it."""
    if store.is_version(folder):
        return {store.identity(folder)[0]: folder}
    try:
        inside = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise ArtifactError(f"{folder} cannot be served: {error.strerror}.") from None
    models = {
        path.name: path
        for path in sorted(inside)
        if path.is_dir() and (path.name in keep or store.version_numbers(path))
    }
    if not models and store.version_numbers(folder):
        return {store.identity(folder / "1")[0]: folder}
    if not models:
        raise ArtifactError(
            f"{folder} holds no model. Name a folder that `tallycard build --out` wrote, or the "
            "folder above it."
        )
    return models


def _stamp(path: Path) -> tuple[int, int, int, int] | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
