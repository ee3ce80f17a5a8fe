"""A draft's card at one step, with what has been worked out about it so far."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import polars as pl
from msgspec.structs import replace

from tallycard.artifact.store import Fingerprint
from tallycard.errors import DataError, SpecError, listing, nearest, quote
from tallycard.parsing.text import fold
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.joins import hosts
from tallycard_builder.data.accounts import read_accounts
from tallycard_builder.data.dataset import Dataset, fingerprint, open_dataset
from tallycard_builder.fit.cache import StageCache
from tallycard_builder.fit.develop import bin_columns
from tallycard_builder.pipeline.draft import pinning, updates
from tallycard_builder.pipeline.draft.saved import DraftStep
from tallycard_builder.pipeline.effects import SampleAnswers, answers_of
from tallycard_builder.pipeline.provenance import every_candidate, has_bins, provenance_of
from tallycard_builder.pipeline.stages import build_card
from tallycard_builder.publish.record import Provenance
from tallycard_builder.spec import Spec
from tallycard_builder.validation.findings.leaks import Leaks, find_leaks
from tallycard_builder.validation.results import ValidationResults
from tallycard_builder.validation.validate import Scorecard


@dataclass
class CurrentCard:
    """A built card, and the data and the cache from which the next one is built."""

    scorecard: Scorecard
    cache: StageCache
    #: A frame, or None where the spec names the data.
    frame: Dataset
    #: Of the files as they were when they were read. None if the data is no file.
    files: Fingerprint | None
    #: Once they have been asked for: development's results, and those of every sample.
    results: ValidationResults | None = None
    holdout: ValidationResults | None = None
    candidate_frames: dict[int, pl.DataFrame] = field(default_factory=dict)
    #: This card as it was last put under another policy.
    under_other_policy: "CurrentCard | None" = None
    #: The last automatic card that was asked for, and the settings that it depends on.
    automatic: "tuple[Spec, CurrentCard] | None" = None
    #: Every candidate that seems to leak. It is kept until the accounts or the samples change.
    leaks: Leaks | None = None

    @classmethod
    def read(cls, spec: Spec, frame: Dataset) -> "CurrentCard":
        data, cache = dataset_of(spec, frame), StageCache()
        with open_dataset(data, spec) as table:
            accounts = read_accounts(table, spec.for_reading())
        with cache.keeping():
            scorecard = build_card(accounts, spec, cache)
        files = fingerprint(data, accounts, scorecard.samples) if isinstance(data, Path) else None
        return cls(scorecard, cache, frame, files)

    def rebuilt(self, spec: Spec) -> "CurrentCard":
        """The card of another spec. The data is read again only if that spec reads it otherwise."""
        accounts = self.scorecard.accounts
        if not accounts.serves(spec.for_reading()):
            if _files(spec) == _files(self.scorecard.spec):
                self.check_files()
            return CurrentCard.read(spec, self.frame)
        cache = self.cache.trial()
        scorecard = build_card(accounts, spec, cache)
        leaks = self.leaks if scorecard.samples is self.scorecard.samples else None
        return CurrentCard(scorecard, cache, self.frame, self.files, leaks=leaks)

    def under_policy_of(self, other: Spec) -> "CurrentCard":
        """The same bins, with another spec's scale and cutoffs."""
        spec, cutoffs = self.scorecard.spec, other.policies()
        tables = {
            name: replace(
                table, cutoff=cutoffs.cutoffs.get(name), refer_from=cutoffs.refer_from.get(name)
            )
            for name, table in spec.segment.items()
        }
        spec = replace(spec, scale=other.scale, policy=other.policy, segment=tables)
        if self.segments:
            own = replace(spec.segmentation, own_cutoffs=cutoffs.own_cutoffs)
            spec = replace(spec, segmentation=own)
        for known in (self, self.under_other_policy):
            if known and known.scorecard.spec == spec:
                return known
        self.under_other_policy = rebuilt = self.rebuilt(spec)
        return rebuilt

    def automatic_card(self, later: "CurrentCard") -> "CurrentCard":
        """A later card, without the choices made by hand. It is kept until its settings change."""
        spec = later.scorecard.spec
        settings, known = pinning.automatic_settings(spec), self.automatic
        if known is None or known[0] != settings:
            self.automatic = known = settings, later.rebuilt(pinning.without_choices(spec))
        return known[1]

    def check_files(self) -> None:
        """Raise `DataError` if the data's files are no longer what was read."""
        data, scorecard = self.data, self.scorecard
        if not (self.files and isinstance(data, Path)):
            return
        if fingerprint(data, scorecard.accounts, scorecard.samples) != self.files:
            raise DataError(
                f"This needs the data to be read again, and {data} has changed or gone since the "
                "draft read it. Put it back, or start a draft on the new data from this one's spec."
            )

    def edited(
        self, step: DraftStep, spec: Spec, provenance: Mapping[str, Provenance]
    ) -> tuple["CurrentCard", DraftStep]:
        """The card of an edit to this one's `step`, and the step that pins it."""
        provenance = updates.with_membership(step.spec, spec, provenance)
        built = self.rebuilt(spec)
        scorecard = built.scorecard
        provenance = provenance_of(scorecard, provenance)
        spec = pinning.without_taken_out(pinning.pinned(scorecard), provenance)
        was_pinned = all(overrides.only for overrides in scorecard.overrides) and all(
            has_bins(binned.spec) for model in scorecard.models for binned in model.chosen
        )
        if not was_pinned:
            built = built.rebuilt(spec)
        built.check_candidates(step.spec)
        return built, DraftStep(spec=spec, provenance=provenance)

    def check_candidates(self, before: Spec) -> None:
        """A build ignores the settings of a candidate that is out, but an edit must refuse them."""
        scorecard = self.scorecard
        for at, segment in enumerate(self.segments or [""]):
            model, overrides = scorecard.models[at], scorecard.overrides[at]
            was, now = (
                pinning.table_of(s, segment).characteristics for s in (before, scorecard.spec)
            )
            changed = {fold(name) for name in now if now[name] != was.get(name)}
            columns = [
                column
                for column in scorecard.accounts.candidates.columns
                if fold(column.name) in changed and column.name not in overrides.kept
            ]
            for binned in bin_columns(columns, overrides, model.target, scorecard.spec, self.cache):
                hosts(binned.bins, binned.join_rules, binned.bins.accounts)

    @property
    def data(self) -> Dataset:
        return dataset_of(self.scorecard.spec, self.frame)

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return self.files or fingerprint(None, self.scorecard.accounts, self.scorecard.samples)

    @cached_property
    def answers(self) -> SampleAnswers:
        return answers_of(self.scorecard, self.scorecard.samples.development)

    @cached_property
    def candidates(self) -> list[list[Binned]]:
        """Those of each segment."""
        with self.cache.keeping():
            tables = range(len(self.scorecard.models))
            return [every_candidate(self.scorecard, at, self.cache) for at in tables]

    def likely_leaks(self) -> list[str]:
        scorecard = self.scorecard
        if self.leaks is None:
            every = [binned for table in self.candidates for binned in table]
            self.leaks = find_leaks(every, scorecard.accounts, scorecard.samples.development)
        return self.leaks.not_accepted(scorecard.spec.acknowledge)

    @property
    def segments(self) -> list[str]:
        return [segment.name for segment in self.scorecard.card.segments if segment.name]

    def table(self, segment: str | None) -> int:
        """The position of a segment's points table."""
        names = self.segments
        if not names and not segment:
            return 0
        if not segment:
            raise SpecError(
                f"The card has segments, so give segment=, one of {listing(names, 20)}."
            )
        if segment not in names:
            hint = f" The segments are {listing(names, 20)}." if names else " The card has none."
            raise SpecError(f"There is no segment {quote(str(segment))}.{hint}")
        return names.index(segment)

    def find(self, name: str, segment: str | None) -> Binned | None:
        """A characteristic of the card, or else a candidate."""
        at, key = self.table(segment), fold(str(name))
        for binned in self.scorecard.models[at].chosen:
            if fold(binned.name) == key:
                return binned
        return next((binned for binned in self.candidates[at] if fold(binned.name) == key), None)

    def binned(self, name: str, segment: str | None) -> Binned:
        if found := self.find(name, segment):
            return found
        at, name = self.table(segment), str(name)
        accounts = self.scorecard.accounts
        reasons = dict(accounts.candidates.set_aside) | self.scorecard.overrides[at].barred
        column = accounts.population.catalogue.spelling(name) or name
        if why := reasons.get(column) or accounts.roles.why_barred(column):
            raise DataError(f"{quote(column)} is no candidate: it {why}.")
        hint = nearest(name, (binned.name for binned in self.candidates[at]))
        raise SpecError(f"There is no candidate {quote(name)}.{hint}")


def dataset_of(spec: Spec, frame: Dataset) -> Dataset:
    return Path(spec.data.path) if spec.data.path else frame


def _files(spec: Spec) -> list[str | None]:
    parts = (spec.data, spec.rejects, spec.panel)
    return [spec.data.join, *(part.path if part else None for part in parts)]
