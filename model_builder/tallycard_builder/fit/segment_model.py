"""The fit stage: one segment's model, from its chosen characteristics."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from tallycard.arrays import Floats, Ints
from tallycard.errors import NoEvidenceError, quote
from tallycard.parallel import parallel_map
from tallycard_builder.binning.classes import place
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.elderly import with_elderly_cut
from tallycard_builder.binning.grid import Crossed
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.data.columns import Dropped
from tallycard_builder.fit.codings import Fitted, fit_card
from tallycard_builder.fit.selection import SelectionResult, within_limits
from tallycard_builder.spec import PDO, Fitting

#: Neighbouring bins closer than this in log-odds are one bin. It is a point on the default scale.
_SAME_RISK = math.log(2) / PDO


@dataclass(frozen=True)
class SegmentModel:
    """One segment's fitted model, with every candidate and why each was dropped."""

    target: TrainingTarget
    candidates: Sequence[Binned]
    fitted: Fitted
    dropped: list[Dropped]

    @property
    def chosen(self) -> list[Binned]:
        return self.fitted.characteristics

    @property
    def singles(self) -> list[Binned]:
        """The characteristics of one column each. The crosses come after them."""
        return [binned for binned in self.chosen if not isinstance(binned, Crossed)]

    @property
    def crosses(self) -> list[Crossed]:
        return [binned for binned in self.chosen if isinstance(binned, Crossed)]

    def codes(self, rows: Ints) -> list[Ints]:
        """Each characteristic's bins for these rows of the population."""
        if rows is self.target.sample.rows:
            return [binned.bins.codes for binned in self.chosen]
        bins = [binned.bins for binned in self.chosen]
        return parallel_map(lambda classes: place(classes.column, classes.layout, rows), bins)

    def log_odds(self, rows: Ints) -> Floats:
        """Of being good, before any rounding."""
        total = np.full(len(rows), self.fitted.intercept)
        for values, codes in zip(self.fitted.values, self.codes(rows), strict=True):
            total += values.take(codes)
        return total


def fit(selection: SelectionResult, target: TrainingTarget, spec: Fitting) -> SegmentModel:
    """Fit, merge the neighbouring bins that came out equal, and fit again until none do.

    The last step is a plain fit to the final bins, so the resolved spec repeats it exactly.
    """
    kept, only = selection.overrides.kept, selection.overrides.only
    chosen, dropped = list(selection.chosen), list(selection.dropped)
    while chosen:
        if only:
            chosen.sort(key=lambda binned: kept.index(binned.name))
        else:
            chosen.sort(key=lambda binned: (-round(binned.iv, 10), binned.name))
        fitted = fit_card(chosen, target, spec)
        merged = _merge_equal_bins(fitted, kept)
        if all(new is old for new, old in zip(merged, chosen, strict=True)):
            ages = selection.overrides.elderly_from
            if any(binned.name in ages for binned in chosen):
                chosen = [
                    with_elderly_cut(b, ages[b.name]) if b.name in ages else b for b in chosen
                ]
                fitted = fit_card(chosen, target, spec)
            return SegmentModel(target, selection.candidates, fitted, dropped)
        chosen, left_out = within_limits(merged, kept, selection.limits, target)
        dropped += left_out
    reasons = " ".join(f"{quote(name)} {reason}." for name, reason in dropped[:5])
    raise NoEvidenceError(
        f"No column tells goods from bads well enough to make a card. {reasons} "
        "selection.keep, in a spec, forces a column in."
    )


def _merge_equal_bins(fitted: Fitted, kept: Collection[str]) -> list[Binned]:
    tidied = []
    for binned, values in zip(fitted.characteristics, fitted.values, strict=True):
        count = binned.bins.layout.ordered
        starts = [0]
        for index in range(1, count):
            if abs(values[index] - values[starts[-1]]) >= _SAME_RISK:
                starts.append(index)
        if not binned.locked and len(starts) < count:
            merged = binned.merged(binned.bins, tuple(starts[1:]))
            if merged.is_split or binned.name not in kept:
                binned = merged
        tidied.append(binned)
    return tidied
