"""Any keys of a draft's spec, changed: what they set, and what they set free to be found again."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import Any

import msgspec
from msgspec.structs import replace

from tallycard.errors import SpecError
from tallycard.parsing.text import fold
from tallycard_builder.data.crosses import cross_name
from tallycard_builder.pipeline.draft import cross_edits, pinning
from tallycard_builder.pipeline.draft.spec_changes import (
    checked_changes,
    section_of,
    with_changes,
)
from tallycard_builder.pipeline.provenance import with_taken_out
from tallycard_builder.publish.record import Provenance
from tallycard_builder.spec import BINNING_LIMITS, Spec, rules
from tallycard_builder.spec.spec_file import Document

#: By section: sets of keys, of which a spec may use only one.
_RIVALS = {
    "policy": ({"cutoff"}, {"max_bad_rate"}, {"approval_rate"}),
    "scale": ({"range"}, {"score", "odds", "pdo"}),
}
#: The keys of a characteristic that bear on which bins are found for it.
_SHAPING = {*BINNING_LIMITS, "trend", "special", "order", "type"} - {"shrinkage"}


def updated(
    spec: Spec, provenance: Mapping[str, Provenance], changes: Mapping[str, Any]
) -> tuple[Spec, dict[str, Provenance]]:
    """The spec with these keys merged in, and the provenance that is then left."""
    if not (isinstance(changes, Mapping) and changes):
        raise SpecError('Give the changes as a spec gives its keys: {"policy": {"cutoff": 560}}.')
    changes = checked_changes(changes)
    if "segments" in changes or "by" in section_of(changes, "segmentation"):
        spec, provenance = _without_segments(spec, provenance, changes), {}
    else:
        changes = _in_each_segment(spec, changes)
        spec, provenance = _set_free(spec, provenance, changes)
    document = with_changes(_without_rivals(msgspec.to_builtins(spec), changes), changes)
    try:
        spec = msgspec.convert({"data": {}} | document, Spec)
    except msgspec.ValidationError as error:
        raise SpecError(f"The spec would not be valid: {error}.") from None
    rules.check(spec)
    return spec, provenance


def _set_free(
    spec: Spec, provenance: Mapping[str, Provenance], changes: Mapping[str, Any]
) -> tuple[Spec, dict[str, Provenance]]:
    """Unpin the bins and the selection that these changes bear on."""
    touched = {(segment, fold(name)): keys for segment, name, keys in _of_tables(changes)}
    rebins = "binning" in changes or "special" in section_of(changes, "data")
    selection = section_of(changes, "selection")

    def sets(segment: str, name: str, keys: Collection[str]) -> bool:
        return not touched.get((segment, fold(name)), {}).keys().isdisjoint(keys)

    def is_freed(segment: str, name: str) -> bool:
        return rebins or sets(segment, name, {*_SHAPING, "cuts", "groups"})

    spec = pinning.without_found_bins(spec, provenance, is_freed)
    # A trend that was seen in the old bins must not hold the new ones.
    spec = pinning.without_found_trends(spec, provenance, partial(sets, keys={"cuts", "groups"}))
    if selection.keys() - {"only", "keep", "compare"} or not selection.get("only", True):
        spec = pinning.without_selection(spec, provenance)
    tables = {"": changes, **section_of(changes, "segment")}
    crossing = {segment: section_of(table or {}, "crosses") for segment, table in tables.items()}
    if selection.get("crosses") or any(crossing.values()):
        # Nor may a trend that was only seen hold a new cross.
        spec = pinning.without_found_trends(spec, provenance)
    still_found = {}
    for segment, known in provenance.items():
        crosses = {cross_name(key, segment) for key in pinning.table_of(spec, segment).crosses}
        by_hand = cross_edits.rebanded(segment, crossing.get(segment, {}))
        found = (n for n in known.found_bins if n in crosses or not is_freed(segment, n))
        still_found[segment] = frozenset(found) - by_hand
        if "crosses" in selection:
            spec = cross_edits.without_searched(spec, segment, known)
        spec = cross_edits.following_trends(spec, segment, partial(sets, segment, keys={"trend"}))
    left = {
        segment: replace(
            known,
            found_bins=still_found[segment],
            found_trends=frozenset(
                n for n in known.found_trends if not sets(segment, n, {"trend"})
            ),
        )
        for segment, known in provenance.items()
    }
    return _without_left_out(spec, provenance, changes), left


def _without_segments(
    spec: Spec, provenance: Mapping[str, Provenance], changes: Mapping[str, Any]
) -> Spec:
    """New segments replace the old, and choose afresh. A person's bins for one table for everyone
    hold in each of them, but for those of the column that parts them."""
    spec = pinning.without_found_bins(spec, provenance)
    spec = pinning.without_selection(pinning.without_found_trends(spec, provenance), provenance)
    spec = cross_edits.without_searched(spec, "", provenance.get("", Provenance()))
    by = fold(str(section_of(changes, "segmentation").get("by") or ""))
    shared = {
        name: pinning.without_bins(settings, False) if fold(name) == by else settings
        for name, settings in spec.characteristics.items()
    }
    return replace(
        _without_left_out(spec, provenance, changes),
        segment={},
        segments={},
        segmentation=replace(spec.segmentation, by=None),
        characteristics=shared,
    )


def _without_rivals(document: Document, changes: Mapping[str, Any]) -> Document:
    for section, rivals in _RIVALS.items():
        given = {key for key, value in section_of(changes, section).items() if value is not None}
        if any(given & keys for keys in rivals):
            others = {key for keys in rivals if not given & keys for key in keys}
            table = {k: v for k, v in section_of(document, section).items() if k not in others}
            document = document | {section: table}
    return document


def with_membership(
    before: Spec, after: Spec, provenance: Mapping[str, Provenance]
) -> dict[str, Provenance]:
    """The provenance, with what a person added to each table or took out of it."""
    tables = {}
    for segment, known in provenance.items():
        was, now = pinning.table_of(before, segment), pinning.table_of(after, segment)
        forced = [*now.only, *now.keep, *(n for n, s in now.characteristics.items() if s.keep)]
        old_keys, new_keys = set(map(fold, was.only)), set(map(fold, forced))
        gone = [name for name in was.only if now.only and fold(name) not in new_keys]
        added = {name for name in forced if fold(name) not in old_keys}
        tables[segment] = replace(
            known,
            kept=(known.kept | added).difference(gone),
            dropped=with_taken_out(known.dropped, gone, added),
        )
    return tables


def _of_tables(changes: Mapping[str, Any]) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """Each characteristic that is changed: its segment, its name and its keys."""
    segments = section_of(changes, "segment")
    for segment, table in {"": changes, **{s: section_of(segments, s) for s in segments}}.items():
        named = section_of(table, "characteristics")
        for name, keys in named.items():
            yield segment, str(name), {"cuts": None} if keys is None else section_of(named, name)


def _in_each_segment(spec: Spec, changes: Mapping[str, Any]) -> Mapping[str, Any]:
    """A segment's own settings would hide those that are given for all the segments."""
    repeated: Document = {}
    for segment, table in spec.segment.items():
        shared = {
            name: keys
            for name, keys in section_of(changes, "characteristics").items()
            if fold(str(name)) in map(fold, table.characteristics)
        }
        if shared:
            repeated[segment] = {"characteristics": shared}
        if only := section_of(changes, "selection").get("only"):
            repeated.setdefault(segment, {})["only"] = only
    if not repeated:
        return changes
    for segment, table in section_of(changes, "segment").items():
        both = isinstance(table, Mapping) and segment in repeated
        repeated[segment] = {**repeated[segment], **table} if both else table
    return {**changes, "segment": repeated}


def _without_left_out(
    spec: Spec, provenance: Mapping[str, Provenance], changes: Mapping[str, Any]
) -> Spec:
    """A column that is now excluded or protected leaves the card."""
    names: set[str] = set()
    for key in ("exclude", "protected"):
        given = section_of(changes, "data").get(key)
        if isinstance(given, str | list | tuple):
            names.update(fold(str(name)) for name in ([given] if isinstance(given, str) else given))
    for segment in provenance:
        table = pinning.table_of(spec, segment)
        only, keep = (
            tuple(name for name in listed if fold(name) not in names)
            for listed in (table.only, table.keep)
        )
        spec = pinning.with_table(spec, segment, replace(table, only=only, keep=keep))
        spec = cross_edits.without_reading(spec, segment, names)
    return spec
