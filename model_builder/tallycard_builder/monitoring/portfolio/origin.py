"""What a version's folder tells of how its card was made."""

import hashlib
from pathlib import Path

import msgspec

from tallycard.artifact import store
from tallycard.errors import SpecError
from tallycard_builder.spec import spec_file
from tallycard_builder.spec.monitor_section import Values

#: In a recalibrated version: its record, and the spec of the card that it came from.
RECORD, DEVELOPMENT_SPEC = "recalibration.json", "development.toml"


class TargetDefinition(msgspec.Struct, frozen=True):
    """The keys of a spec's `[data]` section that define the outcome and its weight."""

    target: str | None = None
    bad: Values = ()
    good: Values = ()
    indeterminate: Values = ()
    missing: Values = ()
    weight: str | None = None
    population_bad_rate: float | None = None


class _Ranking(msgspec.Struct):
    auc_error: float | None


class _StoredSample(msgspec.Struct):
    name: str
    discrimination: _Ranking | None


class _GiniErrors(msgspec.Struct):
    """As a build's results hold them, or as a recalibration's record does."""

    samples: list[_StoredSample] = []
    gini_errors: dict[str, float] = {}


def spec_path(version: store.Version) -> Path | None:
    paths = (version.folder / name for name in (store.SPEC, DEVELOPMENT_SPEC))
    return next((path for path in paths if path.is_file()), None)


def target(version: store.Version) -> TargetDefinition:
    """The build's outcome column and its values. An imported card has none."""
    if (path := spec_path(version)) is None:
        return TargetDefinition()
    try:
        return msgspec.convert(spec_file.read(path).get("data", {}), TargetDefinition)
    except (SpecError, msgspec.ValidationError):
        return TargetDefinition()


def development_accounts(version: store.Version) -> float | None:
    return sum(segment.accounts or 0 for segment in version.card.segments) or None


def gini_errors(version: store.Version) -> dict[str, float]:
    """The standard error of the build's Gini, by sample. A build with no report recorded none."""
    for name in (RECORD, store.FIGURES):
        try:
            found = msgspec.json.decode((version.folder / name).read_bytes(), type=_GiniErrors)
        except (OSError, msgspec.DecodeError):
            continue
        return found.gini_errors | {
            sample.name: 200 * sample.discrimination.auc_error
            for sample in found.samples
            if sample.discrimination and sample.discrimination.auc_error is not None
        }
    return {}


def was_built_on(version: store.Version, path: Path | None) -> bool:
    """Only a file of the same name is hashed, since that takes as long as reading it."""
    data = version.manifest.data
    if data is None or path is None or path.name != data.name or not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == data.sha256
