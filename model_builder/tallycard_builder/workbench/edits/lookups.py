"""Where a spec keeps the settings of a characteristic, a cross or a segment."""

from tallycard_builder.data.crosses import cross_name
from tallycard_builder.spec.spec_file import Document


def settings_of(spec: Document, name: str, segment: str | None) -> Document:
    """A characteristic's keys in a spec, with its segment's over those for all."""
    tables = (spec, spec.get("segment", {}).get(segment, {}))
    shared, of_segment = (table.get("characteristics", {}).get(name, {}) for table in tables)
    return {**shared, **of_segment}


def cross_key(spec: Document, name: str, segment: str | None) -> str | None:
    """The name in the spec of the cross that has this name in the card."""
    keys = table_keys(spec, segment).get("crosses", {})
    return next((key for key in keys if cross_name(key, segment) == name), None)


def reason_settings(spec: Document, name: str, segment: str | None) -> Document:
    """The keys that hold the reasons of a characteristic, which may be a cross."""
    if key := cross_key(spec, name, segment):
        settings: Document = table_keys(spec, segment)["crosses"][key]
        return settings
    return settings_of(spec, name, segment)


def has_own_cutoff(spec: Document, segment: str | None) -> bool:
    given = "cutoff" in spec.get("segment", {}).get(segment, {})
    return segment is not None and (given or "own_cutoffs" in spec.get("segmentation", {}))


def table_keys(spec: Document, segment: str | None) -> Document:
    table: Document = spec.get("segment", {}).get(segment, {}) if segment else spec
    return table
