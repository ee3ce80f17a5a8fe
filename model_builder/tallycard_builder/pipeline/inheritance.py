"""The record that a build inherits when its spec is a stored one, perhaps edited by hand."""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from tallycard.artifact import history, store
from tallycard.card import Card, Characteristic
from tallycard.errors import ArtifactError, SpecError
from tallycard.parsing.text import fold
from tallycard_builder.pipeline.effects import answers_of, changed_points, headline
from tallycard_builder.pipeline.provenance import NOT_LISTED, provenance_of, with_taken_out
from tallycard_builder.publish.changes import changes
from tallycard_builder.publish.record import (
    RECORD,
    CardDifference,
    DevelopmentRecord,
    Edit,
    Headline,
    HoldoutView,
    Provenance,
)
from tallycard_builder.scorecard.resolved_spec import resolved_spec
from tallycard_builder.spec import Spec, spec_file
from tallycard_builder.validation.validate import Scorecard

#: A spec's parent is looked for among this many of a model's newest versions.
_NEWEST = 20
_MOST_KEYS = 12


class _StoredCharacteristic(msgspec.Struct):
    name: str
    given: bool = False
    dropped: str | None = None
    iv: float | None = None


class _StoredTable(msgspec.Struct):
    segment: str | None
    characteristics: list[_StoredCharacteristic]
    candidates: list[_StoredCharacteristic]


class _StoredResults(msgspec.Struct):
    """The part of `report.json` that stands in for the record of a version that has none."""

    tables: list[_StoredTable]


class Parent(NamedTuple):
    """The version that a spec was taken from."""

    version: store.Version
    record: DevelopmentRecord
    #: Its own record could not be read, so its edits are not known.
    is_damaged: bool = False


def parent_of(spec: Spec, source: Path | None, model_folder: Path | None) -> Parent | None:
    """The version in which the spec's file lies, or else the one with most of its given bins."""
    if source and store.is_version(source.parent):
        folders = [source.parent]
    elif model_folder:
        numbers = store.version_numbers(model_folder)[-_NEWEST:]
        folders = [model_folder / str(number) for number in reversed(numbers)]
    else:
        return None
    best, most = None, 0
    for folder in folders:
        with suppress(ArtifactError):
            version = store.read(folder)
            shared = _shared_bins(spec, version.card) + bool(source and folder == source.parent)
            if shared > most:
                best, most = version, shared
    if best is None:
        return None
    if RECORD not in best.manifest.files:
        return Parent(best, _record_from_report(best))
    try:
        return Parent(
            best, msgspec.json.decode(store.read_document(best, RECORD), type=DevelopmentRecord)
        )
    except (ArtifactError, msgspec.DecodeError):
        return Parent(best, _record_from_report(best), is_damaged=True)


def record_of(
    scorecard: Scorecard,
    parent: Parent | None,
    data: store.Fingerprint,
    who: str | None = None,
    why: str | None = None,
) -> DevelopmentRecord:
    """The parent's record, with one more edit for all that differs from it."""
    figures = headline(answers_of(scorecard, scorecard.samples.development))
    if parent is None:
        provenance = provenance_of(scorecard, {})
        return DevelopmentRecord(
            edits=[], holdout_views=[], provenance=provenance, headline=figures
        )
    version, record, is_damaged = parent
    provenance = provenance_of(scorecard, _what_still_holds(parent, scorecard))
    edits, views = list(record.edits), list(record.holdout_views)
    if version.manifest.gini.keys() - {"development"}:
        views.append(HoldoutView(who=None, when=None, card=version.checksum))
    differences = list(changes(version.card, scorecard.card))
    if version.manifest.data and version.manifest.data.sha256 != data.sha256:
        differences.append("the data is not the same")
    if is_damaged or version.card != scorecard.card:
        keys = _changed_keys(record.spec, scorecard)
        what = f"Rebuilt the spec of version {version.number}"
        if is_damaged:
            what += f", whose {RECORD} is damaged"
        if keys:
            more = f" and {len(keys) - _MOST_KEYS} more" if len(keys) > _MOST_KEYS else ""
            what += f", with changes to {', '.join(keys[:_MOST_KEYS])}{more}"
        before = record.headline or Headline(gini=version.manifest.gini.get("development"))
        edit = Edit(
            who=who or history.current_user(),
            when=history.now(),
            what=what,
            why=why,
            effect=CardDifference(sample="development", before=before, after=figures),
            changes=differences,
            points=changed_points(version.card, scorecard.card),
        )
        edits.append(edit)
    return DevelopmentRecord(
        edits=edits, holdout_views=views, provenance=provenance, headline=figures
    )


def _shared_bins(spec: Spec, card: Card) -> int:
    shared = 0
    for segment in card.segments:
        table = spec.segment.get(segment.name or "")
        named = {**spec.characteristics, **(table.characteristics if table else {})}
        given = {fold(name): settings for name, settings in named.items()}
        for characteristic in segment.characteristics:
            if settings := given.get(fold(characteristic.name)):
                same_cuts = settings.cuts is not None and settings.cuts == characteristic.cuts
                shared += same_cuts or settings.groups == characteristic.groups
    return shared


def _record_from_report(version: store.Version) -> DevelopmentRecord:
    text, provenance = "", {}
    with suppress(ArtifactError):
        text = store.read_document(version, store.SPEC).decode()
    with suppress(ArtifactError, msgspec.DecodeError):
        figures = msgspec.json.decode(
            store.read_document(version, store.FIGURES), type=_StoredResults
        )
        for table in figures.tables:
            found = frozenset(c.name for c in table.characteristics if not c.given)
            dropped = {
                c.name: c.dropped
                for c in table.candidates
                if c.dropped and (c.iv is not None or c.dropped == NOT_LISTED)
            }
            provenance[table.segment or ""] = Provenance(
                found_bins=found, found_trends=found, dropped=dropped
            )
    return DevelopmentRecord(edits=[], holdout_views=[], provenance=provenance, spec=text)


def _what_still_holds(parent: Parent, scorecard: Scorecard) -> dict[str, Provenance]:
    """Bins that differ from the parent's are a person's, unless this build found them."""
    before = {segment.name or "": segment for segment in parent.version.card.segments}
    stored = _stored_keys(parent.record.spec)
    tables = {}
    for segment, overrides in zip(scorecard.card.segments, scorecard.overrides, strict=True):
        key = segment.name or ""
        if key not in before or (known := parent.record.provenance.get(key)) is None:
            continue
        was = {c.name: _bins(c) for c in before[key].characteristics}
        held = {c.name: _bins(c) for c in segment.characteristics}
        same = {name for name in held if held[name] == was.get(name)}
        prefix = f"segment.{key}." if key else ""
        trends = {
            name
            for name in known.found_trends.intersection(held)
            if stored.get(f"{prefix}characteristics.{name}.trend") == overrides.specs[name].trend
        }
        gone = was.keys() - held.keys() if overrides.only else set()
        tables[key] = replace(
            known,
            found_bins=known.found_bins & same,
            found_trends=frozenset(trends),
            kept=(known.kept | (set(overrides.kept) - was.keys())) - gone,
            dropped=with_taken_out(known.dropped, gone, held),
        )
    return tables


def _bins(characteristic: Characteristic) -> object:
    return characteristic.cuts, frozenset(map(frozenset, characteristic.groups))


def _changed_keys(stored: str, scorecard: Scorecard) -> list[str]:
    """The keys in which the two filled-in specs differ. Paths differ with the folder."""
    spec = resolved_spec(scorecard.spec, scorecard.card, scorecard.models, scorecard.accounts)
    before, after = _stored_keys(stored), _stored_keys(spec_file.to_toml(spec))
    if not before:
        return []
    return [
        key
        for key in after | before
        if before.get(key) != after.get(key) and not key.endswith((".path", "data.join"))
    ]


def _stored_keys(text: str) -> dict[str, object]:
    """By dotted key, with today's defaults for those that an older release did not write."""
    if not text:
        return {}
    try:
        spec = spec_file.parse(tomllib.loads(text), "")
    except (SpecError, tomllib.TOMLDecodeError):
        return {}
    spec = replace(spec, fit=spec.fit.filled())
    return dict(_flattened(tomllib.loads(spec_file.to_toml(spec)), ""))


def _flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
