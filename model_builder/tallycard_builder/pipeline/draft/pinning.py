"""A draft's spec, which pins the card's characteristics and bins so that edits stay local."""

from collections.abc import Callable, Iterable, Mapping

from msgspec.structs import replace

from tallycard import labels
from tallycard.parsing.text import fold
from tallycard_builder.binning.classes import Intervals
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.pipeline.draft.saved import DraftStep
from tallycard_builder.pipeline.provenance import TAKEN_OUT
from tallycard_builder.publish.record import Provenance
from tallycard_builder.scorecard.resolved_spec import resolved_spec
from tallycard_builder.spec import BINNING_LIMITS, CharacteristicSpec, SegmentSpec, Spec
from tallycard_builder.validation.validate import Scorecard

#: The sections of a spec that decide the development sample, or how bins are found in it.
_BEARING_ON_BINS = (
    *("data", "panel", "exclusions", "not_scored", "segments", "segmentation", "duplicates"),
    *("rejects", "split", "derive", "binning", "fairness"),
)


def table_of(spec: Spec, segment: str) -> SegmentSpec:
    """One points table's part of a spec. `segment` is "" for a card with one table."""
    if segment:
        return spec.segment.get(segment, SegmentSpec())
    selection = spec.selection
    return SegmentSpec(
        only=selection.only,
        keep=selection.keep,
        characteristics=spec.characteristics,
        crosses=spec.crosses,
    )


def with_table(spec: Spec, segment: str, table: SegmentSpec) -> Spec:
    if segment:
        return replace(spec, segment=spec.segment | {segment: table})
    selection = replace(spec.selection, only=table.only, keep=table.keep)
    return replace(
        spec, selection=selection, characteristics=table.characteristics, crosses=table.crosses
    )


def pinned(scorecard: Scorecard) -> Spec:
    """Unlike a published spec, this fills in nothing that bears on reading the data, and it keeps
    the bins of candidates that are not in the card."""
    spec, spelling = scorecard.spec, scorecard.accounts.population.catalogue.spelling
    resolved = resolved_spec(spec, scorecard.card, scorecard.models, scorecard.accounts)
    searched = replace(spec, selection=replace(spec.selection, crosses=0))
    result = with_table(searched, "", table_of(resolved, ""))
    for segment in (segment.name or "" for segment in scorecard.card.segments):
        table = table_of(resolved, segment)
        chosen = {name: table.characteristics[name] for name in table.only}
        keys = set(map(fold, chosen))
        others = {
            spelling(name) or name: replace(settings, keep=False)
            for name, settings in table_of(spec, segment).characteristics.items()
            if fold(name) not in keys
        }
        result = with_table(result, segment, replace(table, characteristics=chosen | others))
    return result


def without_bins(settings: CharacteristicSpec, keep_trend: bool) -> CharacteristicSpec:
    """The settings under which a characteristic's bins are found anew."""
    trend = settings.trend if keep_trend and settings.trend != "none" else None
    return replace(settings, type=settings.given_type, cuts=None, groups=None, trend=trend)


def without_found_bins(
    spec: Spec,
    provenance: Mapping[str, Provenance],
    wanted: Callable[[str, str], bool] = lambda segment, name: True,
) -> Spec:
    """The spec with only a person's bins. `wanted` picks the others by segment and name."""

    def change(segment: str, name: str, given: CharacteristicSpec) -> CharacteristicSpec:
        known = provenance[segment]
        if name in known.found_bins and wanted(segment, name):
            return without_bins(given, name not in known.found_trends)
        return given

    return _with_settings(spec, provenance, change)


def without_found_trends(
    spec: Spec,
    provenance: Mapping[str, Provenance],
    wanted: Callable[[str, str], bool] = lambda segment, name: True,
) -> Spec:
    def change(segment: str, name: str, given: CharacteristicSpec) -> CharacteristicSpec:
        if name in provenance[segment].found_trends and wanted(segment, name):
            return replace(given, trend=None)
        return given

    return _with_settings(spec, provenance, change)


def _with_settings(
    spec: Spec,
    segments: Iterable[str],
    change: Callable[[str, str, CharacteristicSpec], CharacteristicSpec],
) -> Spec:
    for segment in segments:
        table = table_of(spec, segment)
        settings = {name: change(segment, name, s) for name, s in table.characteristics.items()}
        spec = with_table(spec, segment, replace(table, characteristics=settings))
    return spec


def without_selection(spec: Spec, provenance: Mapping[str, Provenance]) -> Spec:
    """The spec under which the characteristics are chosen anew, around those that a person kept."""
    for segment, known in provenance.items():
        table = table_of(spec, segment)
        keep = tuple(name for name in table.only if name in known.kept)
        spec = with_table(spec, segment, replace(table, only=(), keep=keep))
    return spec


def without_choices(spec: Spec) -> Spec:
    """The spec of the automatic card. What says how to read a column stays."""
    for segment in ("", *spec.segment):
        table = table_of(spec, segment)
        settings = {
            name: CharacteristicSpec(
                type=given.given_type, special=given.special, order=given.order
            )
            for name, given in table.characteristics.items()
        }
        table = replace(table, only=(), keep=(), crosses={}, characteristics=settings)
        spec = with_table(spec, segment, table)
    return spec


def automatic_settings(spec: Spec) -> Spec:
    """Two specs that are equal in this have automatic cards with the same bins and fit."""
    spec, plain = without_choices(spec), Spec(data=spec.data)
    for segment in ("", *spec.segment):
        # Pinning a characteristic gives it the type that it already had, so types are left out.
        settings = {
            name: replace(given, type=None)
            for name, given in table_of(spec, segment).characteristics.items()
            if given.special is not None or given.order is not None
        }
        spec = with_table(spec, segment, SegmentSpec(characteristics=settings))
    return replace(spec, policy=plain.policy, scale=plain.scale, acknowledge=plain.acknowledge)


def without_taken_out(spec: Spec, provenance: Mapping[str, Provenance]) -> Spec:
    """A pinned spec, less what selection chose again after a person had taken it out."""
    for segment, known in provenance.items():
        table = table_of(spec, segment)
        only = [n for n in table.only if n in known.kept or known.dropped.get(n) != TAKEN_OUT]
        spec = with_table(spec, segment, replace(table, only=tuple(only) or table.only))
    return spec


def without_lapsed_reasons(before: Spec, after: Spec) -> tuple[Spec, list[str]]:
    """A reason that names a bin by its label goes with that bin, since its text may not be true of
    another. Gives the spec, and the labels whose reasons went."""
    lapsed = []
    for segment in ("", *after.segment):
        was, table = table_of(before, segment).characteristics, table_of(after, segment)
        settings = dict(table.characteristics)
        for name, given in table.characteristics.items():
            gone = _labels(was.get(name, given)) - _labels(given)
            if keys := [key for key in given.reasons if key in gone]:
                kept = {key: reason for key, reason in given.reasons.items() if key not in gone}
                settings[name] = replace(given, reasons=kept)
                lapsed += keys
        if settings != table.characteristics:
            after = with_table(after, segment, replace(table, characteristics=settings))
    return after, lapsed


def _labels(settings: CharacteristicSpec) -> set[str]:
    """Of the given bins. A lone category is left out, since it names whichever bin holds it."""
    if settings.cuts is not None:
        return set(labels.intervals(settings.cuts))
    groups = (list(map(str, group)) for group in settings.groups or ())
    return {labels.group(group) for group in groups if len(group) > 1}


def with_found_bins(
    table: SegmentSpec, known: Provenance, binned: Binned
) -> tuple[SegmentSpec, Provenance]:
    """Pin a candidate's bins as they were found."""
    name, bins = binned.name, binned.bins
    settings = table.characteristics.get(name, CharacteristicSpec())
    if isinstance(bins.layout, Intervals):
        settings = replace(settings, cuts=bins.layout.cuts)
    else:
        other_with = binned.spec.other_with or ("separate" if bins.rows[-1] else None)
        settings = replace(settings, groups=bins.groups(), other_with=other_with)
    table = replace(table, characteristics=table.characteristics | {name: settings})
    return table, replace(known, found_bins=known.found_bins | {name})


def automatic(
    step: DraftStep, opening: DraftStep, segment: str, name: str
) -> tuple[Spec, dict[str, Provenance]]:
    """Without a person's bins, trend and joins for one characteristic. It gets the bins of the
    draft's first card back if those were found on the same accounts and within the same limits."""
    table, known = table_of(step.spec, segment), step.provenance[segment]
    settings = without_bins(table.characteristics.get(name, CharacteristicSpec()), False)
    settings = replace(settings, missing_with=None, special_with=None, other_with=None)
    first = table_of(opening.spec, segment).characteristics.get(name, CharacteristicSpec())
    first_known = opening.provenance.get(segment, Provenance())
    shaping = (*BINNING_LIMITS, "type", "special", "order")
    if (
        name in first_known.found_bins & first_known.found_trends
        and all(getattr(first, key) == getattr(settings, key) for key in shaping)
        and all(getattr(opening.spec, key) == getattr(step.spec, key) for key in _BEARING_ON_BINS)
    ):
        other_with = "separate" if first.other_with else None
        settings = replace(
            settings, cuts=first.cuts, groups=first.groups, trend=first.trend, other_with=other_with
        )
        known = replace(
            known, found_bins=known.found_bins | {name}, found_trends=known.found_trends | {name}
        )
    table = replace(table, characteristics=table.characteristics | {name: settings})
    return with_table(step.spec, segment, table), step.provenance | {segment: known}
