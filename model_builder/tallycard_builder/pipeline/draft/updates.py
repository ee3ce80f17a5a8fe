"""Any keys of a draft's spec, changed: what they set, and what they set free to be found again."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
from msgspec.structs import replace

from tallycard.errors import SpecError
from tallycard.parsing.text import fold
from tallycard_builder.pipeline.draft import pinning
from tallycard_builder.pipeline.provenance import TAKEN_OUT
from tallycard_builder.publish.record import Provenance
from tallycard_builder.spec import BINNING_LIMITS, Spec, paths, spec_file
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
    if not isinstance(changes, Mapping):
        raise SpecError('Give the changes as a spec gives its keys: {"policy": {"cutoff": 560}}.')
    changes, provenance = _in_each_segment(spec, changes), dict(provenance)
    touched = {(segment, fold(name)): keys for segment, name, keys in _of_tables(changes)}
    resegments = "segments" in changes or "by" in _section(changes, "segmentation")
    reselects = bool(_section(changes, "selection").keys() - {"only", "keep", "compare"})
    if _section(changes, "selection").get("only", True) is None:
        reselects = True
    rebins = resegments or "binning" in changes or "special" in _section(changes, "data")

    def is_freed(segment: str, name: str) -> bool:
        keys = touched.get((segment, fold(name)), {})
        return rebins or bool(keys.keys() & {*_SHAPING, "cuts", "groups"})

    spec = pinning.without_found_bins(spec, provenance, is_freed)
    if resegments or reselects:
        spec = pinning.without_selection(spec, provenance)
    if resegments:
        provenance = {}
        spec = replace(spec, segment={})
        if "segments" in changes:
            spec = replace(spec, segmentation=replace(spec.segmentation, by=None))
        if "by" in _section(changes, "segmentation") or changes.get("segments"):
            spec = replace(spec, segments={})
    spec = _without_left_out(spec, provenance, changes)
    for segment, known in provenance.items():
        keys = {name: touched.get((segment, fold(name)), {}) for name in known.found_trends}
        # A trend that was seen in the old bins must not hold the new ones.
        table = pinning.table_of(spec, segment)
        settings = {
            name: replace(given, trend=None)
            if keys.get(name, {}).keys() & {"cuts", "groups"}
            else given
            for name, given in table.characteristics.items()
        }
        spec = pinning.with_table(spec, segment, replace(table, characteristics=settings))
        provenance[segment] = replace(
            known,
            found_bins=frozenset(name for name in known.found_bins if not is_freed(segment, name)),
            found_trends=frozenset(name for name in keys if "trend" not in keys[name]),
        )
    document: Document = msgspec.to_builtins(spec)
    for section, rivals in _RIVALS.items():
        given = {key for key, value in _section(changes, section).items() if value is not None}
        if any(given & keys for keys in rivals):
            others = set().union(*(keys for keys in rivals if not given & keys))
            document[section] = {
                k: v for k, v in document.get(section, {}).items() if k not in others
            }
    return paths.located(spec_file.parse(_merged(document, changes), ""), None, None), provenance


def with_membership(
    before: Spec, after: Spec, provenance: Mapping[str, Provenance]
) -> dict[str, Provenance]:
    """The provenance, with what a person added to each table or took out of it."""
    tables = {}
    for segment, known in provenance.items():
        was, now = pinning.table_of(before, segment), pinning.table_of(after, segment)
        forced = [*now.only, *now.keep, *(n for n, s in now.characteristics.items() if s.keep)]
        gone = [n for n in was.only if now.only and fold(n) not in map(fold, forced)]
        added = {name for name in forced if fold(name) not in map(fold, was.only)}
        tables[segment] = replace(
            known,
            kept=(known.kept | added).difference(gone),
            dropped=dict.fromkeys(gone, TAKEN_OUT) | known.dropped,
        )
    return tables


def in_words(changes: Mapping[str, Any]) -> str:
    text = "; ".join(_assignments(changes, ""))
    return text[:1].upper() + text[1:]


def _assignments(changes: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key, value in changes.items():
        if isinstance(value, Mapping):
            yield from _assignments(value, f"{prefix}{key}.")
        elif value is None:
            yield f"removed {prefix}{key}"
        else:
            written = msgspec.json.format(msgspec.json.encode(value, enc_hook=_plain), indent=0)
            yield f"set {prefix}{key} to {written.decode()}"


def _plain(value: Any) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _section(document: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """A value that is not a table is left for the spec's parser to refuse."""
    value = document.get(key)
    return value if isinstance(value, Mapping) else {}


def _of_tables(changes: Mapping[str, Any]) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """Each characteristic that is changed: its segment, its name and its keys."""
    segments = _section(changes, "segment")
    for segment, table in {"": changes, **{s: _section(segments, s) for s in segments}}.items():
        named = _section(table, "characteristics")
        for name, keys in named.items():
            yield segment, str(name), {"cuts": None} if keys is None else _section(named, name)


def _in_each_segment(spec: Spec, changes: Mapping[str, Any]) -> Mapping[str, Any]:
    """A segment's own settings would hide those that are given for all the segments."""
    repeated: Document = {}
    for segment, table in spec.segment.items():
        shared = {
            name: keys
            for name, keys in _section(changes, "characteristics").items()
            if fold(str(name)) in map(fold, table.characteristics)
        }
        if shared:
            repeated[segment] = {"characteristics": shared}
        if only := _section(changes, "selection").get("only"):
            repeated.setdefault(segment, {})["only"] = only
    if not repeated or "segments" in changes or "by" in _section(changes, "segmentation"):
        return changes
    for segment, table in _section(changes, "segment").items():
        both = isinstance(table, Mapping) and segment in repeated
        repeated[segment] = {**repeated[segment], **table} if both else table
    return {**changes, "segment": repeated}


def _without_left_out(
    spec: Spec, provenance: Mapping[str, Provenance], changes: Mapping[str, Any]
) -> Spec:
    """A column that is now excluded or protected leaves the card."""
    names: set[str] = set()
    for key in ("exclude", "protected"):
        given = _section(changes, "data").get(key)
        if isinstance(given, str | list | tuple):
            names.update(fold(str(name)) for name in ([given] if isinstance(given, str) else given))
    for segment in provenance:
        table = pinning.table_of(spec, segment)
        only = tuple(name for name in table.only if fold(name) not in names)
        spec = pinning.with_table(spec, segment, replace(table, only=only))
    return spec


def _merged(
    document: Mapping[str, Any], changes: Mapping[str, Any], by_name: bool = False
) -> Document:
    """Tables are merged, any other value replaces what was there, and None removes its key."""
    merged = dict(document)
    for key, value in changes.items():
        if by_name:
            key = next((name for name in merged if fold(name) == fold(str(key))), key)
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, Mapping):
            of_names = key == "characteristics" and not by_name
            merged[key] = _merged(_section(merged, key), value, of_names)
        else:
            merged[key] = value
    return merged
