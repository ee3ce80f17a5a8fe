"""The models that a worker serves, kept in step with their folder.

Whatever goes wrong in a model's folder, what was last good stays in service. A model leaves the
service with `live = "none"`, or with its whole folder, which is reported as a fault.
"""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from tallycard.artifact import history, store
from tallycard.errors import ArtifactError
from tallycard.model import Engine, Model, open_version
from tallycard_service import logs

_WATCHED = (store.MANIFEST, store.CARD, store.GRAPH)
#: What a file system keeps at the root of a volume, closed to ordinary users.
_SYSTEM_FOLDERS = ("lost+found", "System Volume Information", "$RECYCLE.BIN")

#: What is wrong on disk, by model and by place.
Faults = dict[tuple[str, Path], str]
Stamp = tuple[tuple[int, int, int, int] | None, ...]


@dataclass(frozen=True)
class LoadedVersion:
    """A version as it is stored, and the model that scores with it."""

    stored: store.Version
    model: Model


class ServedRoles(msgspec.Struct, frozen=True):
    """The versions that have a role now. `share` is the challenger's."""

    live: int
    shadow: int | None = None
    challenger: int | None = None
    share: float | None = None
    #: A shadow or a challenger that has been named, and has not arrived.
    pending: tuple[int, ...] = ()


@dataclass(frozen=True)
class ServedModel:
    """One model. It never changes: a reload puts a new one in its place."""

    versions: dict[int, LoadedVersion]
    roles: ServedRoles

    @property
    def live(self) -> int:
        return self.roles.live

    def role(self, number: int) -> str:
        """`pinned` is a version that answers only the requests that name it."""
        roles = self.roles
        names = {roles.live: "live", roles.shadow: "shadow", roles.challenger: "challenger"}
        return names.get(number, "pinned")


class _Saved(msgspec.Struct):
    models: dict[str, tuple[list[store.Version], ServedRoles]]
    missing: set[str]


@dataclass
class Registry:
    """The models in a folder, by name. `refresh` takes up what has changed there."""

    folder: Path
    engine: Engine
    require_promotion: bool = False
    models: dict[str, ServedModel] = field(default_factory=dict)
    #: The models that are sound, but have no live version yet.
    waiting: set[str] = field(default_factory=set)
    #: The models that were in service when their folders went.
    missing: set[str] = field(default_factory=set)
    #: Attempts to load, by model and by `ok` or `failed`.
    reloads: Counter[tuple[str, str]] = field(default_factory=Counter)
    faults: Faults = field(default_factory=dict)
    _stamps: dict[Path, Stamp] = field(default_factory=dict)
    _loaded_at: dict[Path, LoadedVersion] = field(default_factory=dict)
    _damage: dict[Path, str] = field(default_factory=dict)
    _folders: dict[str, Path] = field(default_factory=dict)

    def start(self) -> None:
        """Load everything, and refuse if any model has no good version to serve."""
        self.refresh(quiet=True)
        for (model, _), fault in self.faults.items():
            is_stray = self._folders and model not in self._folders
            if not (model in self.models or model in self.waiting or is_stray):
                raise ArtifactError(fault)
        for (model, _), fault in self.faults.items():
            logs.error("A version was refused", model=model, cause=fault)
        for name, served in self.models.items():
            if served.roles.pending:
                logs.info("Serving", model=name, **msgspec.structs.asdict(served.roles))

    def refresh(self, quiet: bool = False) -> bool:
        """Take up what has changed on disk, and say whether anything did."""
        before, faults = self.models, Faults()
        try:
            self._folders = _model_folders(self.folder, {*before, *self.waiting}, faults)
        except ArtifactError as error:
            faults["", self.folder] = str(error)
        else:
            self.waiting = set()
            found = {name: self._served(name, path, faults) for name, path in self._folders.items()}
            self.models = {name: served for name, served in found.items() if served}
            self.missing = (self.missing | before.keys()) - self.models.keys() - self.waiting
            self._forget_deleted()
        for name in self.missing:
            place = self.folder / name
            faults.setdefault((name, place), f"{place} has gone, so the model is not served.")
        for key, fault in faults.items():
            if self.faults.get(key) != fault:
                self.reloads[key[0], "failed"] += 1
                if not quiet:
                    gone = key[0] in self.missing
                    message = "A model is missing" if gone else "A reload was refused"
                    logs.error(message, model=key[0], cause=fault)
        self.faults = faults
        for name, served in self.models.items():
            if before.get(name) != served:
                self.reloads[name, "ok"] += 1
                if not quiet:
                    logs.info("Serving", model=name, **msgspec.structs.asdict(served.roles))
        for name in before.keys() & self.waiting:
            logs.info("No longer serving", model=name)
        return self.models != before

    def saved(self) -> bytes:
        """What is in service, from which a new worker can start even if the disk is now damaged."""
        models = {
            name: ([loaded.stored for loaded in served.versions.values()], served.roles)
            for name, served in self.models.items()
        }
        return encode(_Saved(models, self.missing))

    def restore(self, content: bytes) -> None:
        """Serve what `saved` gave."""
        saved = msgspec.json.decode(content, type=_Saved, dec_hook=as_path)
        self.missing = saved.missing
        for name, (versions, roles) in saved.models.items():
            loaded = {stored.number: self._loaded(stored) for stored in versions}
            self.models[name] = ServedModel(loaded, roles)
            self._loaded_at |= {version.stored.folder: version for version in loaded.values()}

    def _served(self, name: str, folder: Path, faults: Faults) -> ServedModel | None:
        old = self.models.get(name)
        try:
            places, wanted = _places(folder)
            if wanted.live == "none" or (self.require_promotion and not (wanted.live or old)):
                self.waiting.add(name)
                return None
            found = {n: self._version(name, place, faults) for n, place in places.items()}
            versions = {number: loaded for number, loaded in found.items() if loaded}
            if self.require_promotion:
                versions = _only_promoted(name, folder, wanted, versions, faults)
        except ArtifactError as error:
            faults[name, folder] = str(error)
            return old
        live = wanted.live_among(versions)
        if live is None or live not in versions:
            if old is None and live is not None and found.get(live):
                self.waiting.add(name)  # It is sound, and lacks only its promotion.
            return old
        challenger = wanted.challenger if wanted.challenger in versions.keys() - {live} else None
        shadow = wanted.shadow if wanted.shadow in versions.keys() - {live, challenger} else None
        pending = tuple(n for n in (wanted.shadow, wanted.challenger) if n and n not in places)
        share = wanted.share if challenger else None
        return ServedModel(versions, ServedRoles(live, shadow, challenger, share, pending))

    def _version(self, name: str, place: Path, faults: Faults) -> LoadedVersion | None:
        """The version in a folder or, if that is damaged now, the last good one from there."""
        stamp, key = tuple(_stamp(place / file) for file in _WATCHED), (name, place)
        last = self._loaded_at.get(place)
        if self._stamps.get(place) == stamp:
            if place in self._damage:
                faults[key] = self._damage[place]
            return last
        self._stamps[place] = stamp
        try:
            stored = store.read(place)
            if last is None or last.stored != stored:
                self._loaded_at[place] = self._loaded(stored)
            self._damage.pop(place, None)
        except ArtifactError as error:
            faults[key] = self._damage[place] = str(error)
        return self._loaded_at.get(place)

    def _forget_deleted(self) -> None:
        """Let go of the versions that are neither in service nor on disk."""
        in_service = {v.stored.folder for m in self.models.values() for v in m.versions.values()}
        for place in self._stamps.keys() - in_service:
            if _stamp(place) is None:
                del self._stamps[place]
                self._loaded_at.pop(place, None)
                self._damage.pop(place, None)

    def _loaded(self, stored: store.Version) -> LoadedVersion:
        return LoadedVersion(stored, open_version(stored, self.engine))


def encode(value: object) -> bytes:
    return msgspec.json.encode(value, enc_hook=str)


def as_path(_: type, text: str) -> Path:
    return Path(text)


def _places(folder: Path) -> tuple[dict[int, Path], store.Serving]:
    """The folder of each of a model's versions, and the roles that they are to have."""
    if store.is_version(folder):
        number = store.identity(folder)[1]
        return {number: folder}, store.Serving(live=number)
    # The versions are listed first. A held one is written after its pin, so it is never seen alone.
    places = {n: folder / str(n) for n in store.version_numbers(folder)}
    return places, store.read_serving_config(folder)


def _only_promoted(
    name: str,
    folder: Path,
    wanted: store.Serving,
    versions: dict[int, LoadedVersion],
    faults: Faults,
) -> dict[int, LoadedVersion]:
    """The versions that the model's history shows to have been promoted to their roles."""
    if wanted.live is None:
        raise ArtifactError(f"{folder / store.SERVING} no longer names the live version.")
    model_folder = folder.absolute().parent if store.is_version(folder) else folder
    allowed = history.allowed_roles(model_folder)
    named = {wanted.shadow: "shadow", wanted.challenger: "challenger", wanted.live: "live"}
    kept = {}
    for number, loaded in versions.items():
        roles, role = allowed.get((number, loaded.stored.checksum)), named.get(number)
        if roles and (role is None or role in roles):
            kept[number] = loaded
        elif role:
            cause = f"Version {number} of {model_folder} was never promoted to {role}."
            faults[name, loaded.stored.folder] = cause
    return kept


def _model_folders(folder: Path, keep: set[str], faults: Faults) -> dict[str, Path]:
    """`keep` names the models in service, which an emptied folder must not take out of it."""
    if store.is_version(folder):
        return {store.identity(folder)[0]: folder}
    try:
        inside = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise ArtifactError(f"{folder} cannot be served: {error.strerror}.") from None
    models = {}
    for path in sorted(inside):
        try:
            if (path.name in keep and _stamp(path)) or store.version_numbers(path):
                models[path.name] = path
        except ArtifactError as error:
            if path.name not in _SYSTEM_FOLDERS:
                faults[path.name, path] = str(error)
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
