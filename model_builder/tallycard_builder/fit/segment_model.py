"""One points table, from the candidate columns to their fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from tallycard.arrays import Floats, Ints
from tallycard.parallel import parallel_map
from tallycard_builder.binning.classes import TrainingTarget, place
from tallycard_builder.binning.coarse import Binned, bin_column
from tallycard_builder.data.candidates import CharacteristicOverrides
from tallycard_builder.data.columns import Column, Dropped
from tallycard_builder.data.samples import Sample
from tallycard_builder.fit.choose import choose_and_fit
from tallycard_builder.fit.codings import Fitted
from tallycard_builder.spec import Spec


@dataclass(frozen=True)
class SegmentModel:
    evidence: TrainingTarget
    candidates: list[Binned]
    fitted: Fitted
    dropped: list[Dropped]

    @property
    def chosen(self) -> list[Binned]:
        return self.fitted.characteristics

    def codes(self, rows: Ints) -> list[Ints]:
        """Each characteristic's bins for these rows of the population."""
        if rows is self.evidence.sample.rows:
            return [each.bins.codes for each in self.chosen]
        bins = [each.bins for each in self.chosen]
        return parallel_map(lambda each: place(each.column.take(rows), each.layout), bins)

    def log_odds(self, rows: Ints) -> Floats:
        """Of being good, before any rounding."""
        total = np.full(len(rows), self.fitted.intercept)
        for values, codes in zip(self.fitted.values, self.codes(rows), strict=True):
            total += values.take(codes)
        return total


def fit_segment(
    columns: Sequence[Column], wishes: CharacteristicOverrides, sample: Sample, spec: Spec
) -> SegmentModel:
    evidence = TrainingTarget(sample)

    def bin_one(column: Column) -> Binned:
        own, kept = wishes.specs[column.name], column.name in wishes.kept
        return bin_column(column, own, kept, spec.data.special, spec.binning, evidence)

    passed = {each.name for each in columns if wishes.only and each.name not in wishes.kept}
    candidates = parallel_map(bin_one, [each for each in columns if each.name not in passed])
    spec = replace(spec, selection=replace(spec.selection, only=tuple(wishes.only)))
    fitted, dropped = choose_and_fit(candidates, wishes.kept, spec, evidence)
    dropped += [Dropped(e.name, "is not in selection.only") for e in columns if e.name in passed]
    return SegmentModel(evidence, candidates, fitted, dropped)


def without_overrides(wishes: CharacteristicOverrides) -> CharacteristicOverrides:
    """For a side model: how to read each column, and none of the choices that a build fills in."""
    specs = {
        name: type(each)(type=each.type, special=each.special)
        for name, each in wishes.specs.items()
    }
    return CharacteristicOverrides(specs, [], [])
