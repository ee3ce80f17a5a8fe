"""The steps from one card to its neighbours: drop, swap or coarsen a characteristic."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from tallycard.arrays import Floats
from tallycard.card import Card, Characteristic
from tallycard.errors import SpecError
from tallycard.parsing.text import fold
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.grid import Crossed
from tallycard_builder.data.samples import Sample
from tallycard_builder.fit.cache import StageCache
from tallycard_builder.fit.screening import correlations, screen, without_repeats
from tallycard_builder.pipeline.draft import bin_edits, cross_edits
from tallycard_builder.pipeline.draft.pinning import table_of, with_table
from tallycard_builder.pipeline.provenance import every_candidate
from tallycard_builder.scorecard.reasons import SIDES, named_bin
from tallycard_builder.spec import CharacteristicSpec, Spec
from tallycard_builder.stats.periods import periods
from tallycard_builder.validation.validate import Scorecard

#: From one card, the search drops this many characteristics, those that add most to the gap in
#: points between the groups. It swaps the first few of them, each for a few candidates.
_DROPS, _SWAPPED, _SUBSTITUTES, _MERGES = 8, 3, 3, 10
#: A candidate with a higher IV than this, and than any in the card, was left out for a reason.
_SUSPICIOUS_IV = 0.5


class CardStep(NamedTuple):
    """Takes a characteristic out of a points table, and may put `new` in its place."""

    kind: Literal["drop", "swap", "coarsen"]
    #: Empty for a card with one table.
    segment: str
    name: str
    new: tuple[str, CharacteristicSpec] | None = None

    @property
    def touched(self) -> set[tuple[str, str]]:
        return {(self.segment, self.name), (self.segment, self.new[0] if self.new else self.name)}

    def applied_to(self, spec: Spec) -> Spec:
        """`spec` pins each table's characteristics and their bins.

        A characteristic that leaves takes with it the crosses that read it.
        """
        if self.kind != "coarsen":
            spec = cross_edits.without_reading(spec, self.segment, [self.name])
        if self.segment and self.kind == "coarsen":
            # Each segment has its own copy of the reasons, and these may name a bin that is gone.
            shared = {
                name: replace(settings, reasons={}) if fold(name) == fold(self.name) else settings
                for name, settings in spec.characteristics.items()
            }
            spec = replace(spec, characteristics=shared)
        table = table_of(spec, self.segment)
        if self.name not in table.only:  # It is a cross.
            return spec
        at, added = table.only.index(self.name), dict([self.new] if self.new else [])
        others = {
            name: settings
            for name, settings in table.characteristics.items()
            if fold(name) not in map(fold, added)
        }
        only = (*table.only[:at], *added, *table.only[at + 1 :])
        if not only:
            raise SpecError("A points table needs a characteristic.")
        table = replace(table, only=only, characteristics=others | added)
        return with_table(spec, self.segment, table)


class Neighbours:
    """Proposes the steps that are most likely to narrow the gap between two groups."""

    def __init__(self, current: Scorecard, cache: StageCache) -> None:
        #: For each table: the characteristics that must stay, and those that may be swapped in.
        self.kept = [_kept(current, at) for at in range(len(current.models))]
        self.substitutes = [_substitutes(current, at, cache) for at in range(len(current.models))]

    def steps(
        self, scorecard: Scorecard, spec: Spec, sample: Sample, contrast: Floats
    ) -> list[CardStep]:
        """Drops come first, led by the characteristic that adds most to the gap.

        `contrast` weighs the sample's rows so that a sum of points is the groups' gap.
        """
        card = scorecard.card
        gaps: list[tuple[float, int, Binned]] = []
        merges: list[tuple[float, CardStep]] = []
        for at, (segment, model) in enumerate(zip(card.segments, scorecard.models, strict=True)):
            inside = scorecard.accounts.segments[at].members[sample.rows]
            tables = zip(
                segment.characteristics, model.chosen, model.codes(sample.rows[inside]), strict=True
            )
            for characteristic, binned, codes in tables:
                points = card.sign * np.array([bin.points for bin in characteristic.bins], float)
                points -= np.average(points, weights=binned.bins.accounts)
                shares = np.bincount(codes, contrast[inside], len(points)).astype(np.float64)
                if binned.name not in self.kept[at]:
                    gaps.append((float(shares @ points), at, binned))
                if isinstance(binned, Crossed):
                    continue
                for first, narrowing in _narrowings(binned, points, shares):
                    name = segment.name or ""
                    with suppress(SpecError):
                        step = _merge(card, spec, name, characteristic, binned, first)
                        merges.append((narrowing, step))
        gaps.sort(key=lambda gap: -gap[0])
        merges.sort(key=lambda merge: -merge[0])
        return [
            *(CardStep("drop", card.segments[at].name or "", b.name) for _, at, b in gaps[:_DROPS]),
            *(step for _, at, b in gaps[:_SWAPPED] for step in self._swaps(scorecard, at, b)),
            *(step for narrowing, step in merges[:_MERGES] if narrowing > 0),
        ]

    def _swaps(self, scorecard: Scorecard, at: int, leaving: Binned) -> Iterator[CardStep]:
        """For the candidates most like it that keep the spec's limits on correlation and VIF."""
        if isinstance(leaving, Crossed):
            return
        model, segment = scorecard.models[at], scorecard.card.segments[at].name or ""
        names, limits = [b.name for b in model.chosen], scorecard.spec.selection.filled()
        staying = [binned for binned in model.singles if binned is not leaving]
        unused = [binned for binned in self.substitutes[at] if binned.name not in names]
        likeness = np.abs(correlations([leaving, *unused], model.target)[0, 1:])
        admitted = (
            unused[index]
            for index in np.argsort(-likeness.round(9), kind="stable")
            if not without_repeats([*staying, unused[index]], names, limits, model.target)[1]
        )
        for binned in islice(admitted, _SUBSTITUTES):
            changeable = None if segment else binned.spec.changeable
            settings = replace(binned.spec, keep=False, changeable=changeable)
            yield CardStep("swap", segment, leaving.name, (binned.name, settings))


def _kept(current: Scorecard, at: int) -> Collection[str]:
    spec, overrides = current.spec, current.overrides[at]
    segment = table_of(spec, current.card.segments[at].name or "")
    named = set(map(fold, (*spec.selection.keep, *segment.keep)))
    return [name for name in overrides.kept if fold(name) in named or overrides.specs[name].keep]


def _substitutes(current: Scorecard, at: int, cache: StageCache) -> Sequence[Binned]:
    """The candidates outside the card that each pass the spec's screening."""
    model, limits = current.models[at], current.spec.selection.filled()
    chosen = {binned.name for binned in model.chosen}
    most_iv = max(_SUSPICIOUS_IV, *(binned.iv for binned in model.singles))
    days = model.target.sample.dates
    when = None if days is None else periods(days)
    return [
        binned
        for binned in every_candidate(current, at, cache)
        if binned.name not in chosen
        and binned.iv <= most_iv
        and screen([binned], (), limits, model.target, when)[0]
    ]


def _narrowings(binned: Binned, points: Floats, shares: Floats) -> Iterator[tuple[int, float]]:
    """For the first of each two neighbouring bins: how far their mean points narrow the gap."""
    count = binned.bins.layout.ordered
    for first in range(count - 1 if count > 2 else 0):
        pair = slice(first, first + 2)
        if (accounts := binned.bins.accounts[pair]).any():
            mean = np.average(points[pair], weights=accounts)
            yield first, float(shares[pair] @ (points[pair] - mean))


def _merge(
    card: Card, spec: Spec, segment: str, characteristic: Characteristic, binned: Binned, first: int
) -> CardStep:
    """A reason that was written for either bin may be untrue of the two, and so goes."""
    keys = bin_edits.merged(binned, first, first + 1)
    settings = table_of(spec, segment).characteristics[binned.name]
    if "cuts" in keys:
        settings = replace(settings, cuts=tuple(keys["cuts"]))
    else:
        settings = replace(settings, groups=tuple(map(tuple, keys["groups"])))
    reasons = {
        key: reason
        for key, reason in settings.reasons.items()
        if key in SIDES or named_bin(card, characteristic, key) not in (None, first, first + 1)
    }
    new = (binned.name, replace(settings, reasons=reasons))
    return CardStep("coarsen", segment, binned.name, new)
