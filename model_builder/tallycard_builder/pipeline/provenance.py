"""Which bins a person set, and why each candidate was first dropped, carried from card to card."""

from collections.abc import Collection, Mapping
from contextlib import suppress

from msgspec.structs import replace

from tallycard.errors import SpecError
from tallycard.parallel import parallel_map
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.data.columns import Column, Dropped
from tallycard_builder.data.crosses import CrossRequests
from tallycard_builder.fit.cache import NO_CACHE, StageCache
from tallycard_builder.fit.develop import bin_columns
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.publish.record import Provenance
from tallycard_builder.spec import CharacteristicSpec
from tallycard_builder.validation.characteristics import candidate_metrics
from tallycard_builder.validation.results import ValidationResults
from tallycard_builder.validation.validate import Scorecard

TAKEN_OUT = "was taken out by hand"
NOT_LISTED = "is not in selection.only"
_CAME_LATER = "was not a candidate when the characteristics were chosen"


def has_bins(settings: CharacteristicSpec) -> bool:
    return settings.cuts is not None or settings.groups is not None


def provenance_of(scorecard: Scorecard, earlier: Mapping[str, Provenance]) -> dict[str, Provenance]:
    """What still holds of the `earlier` provenance, with all that this build found for itself."""
    tables = {}
    for segment, model, overrides in zip(
        scorecard.card.segments, scorecard.models, scorecard.overrides, strict=True
    ):
        known = earlier.get(segment.name or "", Provenance(kept=frozenset(overrides.kept)))
        settings = {binned.name: overrides.specs[binned.name] for binned in model.singles}
        known = _with_crosses(known, model, overrides.crosses)
        dropped = {name: why for name, why in model.dropped if name not in overrides.barred}
        if overrides.only and (segment.name or "") in earlier:
            dropped = dict.fromkeys(dropped, _CAME_LATER) | known.dropped
        elif not overrides.only:
            dropped |= {
                name: why
                for name, why in known.dropped.items()
                if name in known.kept or why == TAKEN_OUT
            }
        tables[segment.name or ""] = replace(
            known,
            found_bins=known.found_bins | {n for n, s in settings.items() if not has_bins(s)},
            found_trends=known.found_trends
            | {n for n, s in settings.items() if s.trend in (None, "auto")},
            dropped=dropped,
        )
    return tables


def _with_crosses(known: Provenance, model: SegmentModel, requests: CrossRequests) -> Provenance:
    """A cross that a person named counts as kept. One that a search found does not."""
    found, kept = set(known.found_bins), set(known.kept)
    for cross in model.crosses:
        asked = requests.named.get(cross.key)
        if asked and cross.name not in found:
            kept.add(cross.name)
        if not (asked and asked.has_bands):
            found.add(cross.name)
    return replace(known, found_bins=frozenset(found), kept=frozenset(kept))


def with_taken_out(
    dropped: Mapping[str, str], gone: Collection[str], put_back: Collection[str]
) -> dict[str, str]:
    """A candidate that selection had dropped keeps that reason, whatever a person does with it."""
    left = {name: why for name, why in dropped.items() if why != TAKEN_OUT or name not in put_back}
    return dict.fromkeys(sorted(gone), TAKEN_OUT) | left


def every_candidate(scorecard: Scorecard, at: int, run: StageCache = NO_CACHE) -> list[Binned]:
    """One table's candidates, with bins also for those that `selection.only` passed over."""
    model, overrides = scorecard.models[at], scorecard.overrides[at]
    binned = {candidate.name: candidate for candidate in (*model.candidates, *model.chosen)}

    def bin_column(column: Column) -> list[Binned]:
        # A build does not refuse the settings of a column that it does not use.
        with suppress(SpecError):
            return bin_columns([column], overrides, model.target, scorecard.spec, run)
        return []

    others = [
        column
        for column in scorecard.accounts.candidates.columns
        if column.name not in binned and column.name not in overrides.barred
    ]
    return [*binned.values(), *(b for found in parallel_map(bin_column, others) for b in found)]


def dropped_reasons(scorecard: Scorecard, at: int, provenance: Provenance) -> list[Dropped]:
    barred = scorecard.overrides[at].barred
    dropped = [
        Dropped(name, barred.get(name) or provenance.dropped.get(name, reason))
        for name, reason in scorecard.models[at].dropped
    ]
    return dropped + scorecard.accounts.candidates.set_aside


def with_provenance(
    results: ValidationResults,
    scorecard: Scorecard,
    provenance: Mapping[str, Provenance],
    paired: bool,
    run: StageCache = NO_CACHE,
) -> ValidationResults:
    """The results with every candidate and its first reason, and only a person's bins as given."""
    tables = []
    for at, (table, model) in enumerate(zip(results.tables, scorecard.models, strict=True)):
        known = provenance[table.segment or ""]
        characteristics = [
            replace(metrics, given=metrics.name not in known.found_bins)
            for metrics in table.characteristics
        ]
        candidates = table.candidates
        if scorecard.overrides[at].only:
            every, dropped = (
                every_candidate(scorecard, at, run),
                dropped_reasons(scorecard, at, known),
            )
            candidates = candidate_metrics(every, model.chosen, dropped, model.target, paired)
        tables.append(replace(table, characteristics=characteristics, candidates=candidates))
    return replace(results, tables=tables)
