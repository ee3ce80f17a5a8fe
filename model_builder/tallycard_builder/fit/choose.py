"""Which candidates make the card, and with which bins."""

import math
from collections.abc import Collection, Sequence

from tallycard.errors import DataError, quote
from tallycard_builder.binning.classes import TrainingTarget
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.recut import recut
from tallycard_builder.data.columns import Dropped
from tallycard_builder.fit.codings import Fitted, fit_card
from tallycard_builder.fit.screening import screen, without_repeats
from tallycard_builder.fit.selection import Selected, select
from tallycard_builder.spec import PDO, Selection, Spec
from tallycard_builder.stats.logistic import Response
from tallycard_builder.stats.periods import periods

#: Neighbouring bins closer than this in log-odds are one bin. It is a point on the default scale.
_SAME_RISK = math.log(2) / PDO
_TOO_WEAK = "has an IV under the limit, on the bins that add to the others"
_ADDS_NOTHING = "adds nothing to the others: its bins would all get the same points"


def choose_and_fit(
    candidates: Sequence[Binned], kept: Sequence[str], spec: Spec, evidence: TrainingTarget
) -> tuple[Fitted, list[Dropped]]:
    """The last step is a plain fit to the chosen bins, so the filled-in spec repeats it exactly."""
    for each in candidates:
        if each.name in kept and not each.is_split:
            raise DataError(
                f"{quote(each.name)} cannot be kept in the card: it has no two bins that follow "
                "its trend and reach the smallest size. Give it cuts or groups."
            )
    chosen: list[Binned] = []
    dropped: list[Dropped] = []
    response = Response(evidence.bad, evidence.weight)
    later = sum(each.spec.stage == 2 for each in candidates)
    for stage in (1, 2):
        if members := [each for each in candidates if each.spec.stage == stage]:
            room = max(
                spec.selection.max_characteristics - (len(chosen) if stage == 2 else later), 0
            )
            selected = _choose_stage(members, kept, spec, room, response, evidence)
            chosen += selected.chosen
            dropped += selected.dropped
            response = response._replace(offset=selected.fit.log_odds)
    while chosen:
        chosen.sort(
            key=lambda e: kept.index(e.name) if spec.selection.only else (-round(e.iv, 10), e.name)
        )
        fitted = fit_card(chosen, evidence, spec.fit)
        tidied = _merge_equal_bins(fitted, kept)
        if all(new is old for new, old in zip(tidied, chosen, strict=True)):
            return fitted, dropped
        chosen, more = _within_limits(tidied, kept, spec.selection, evidence)
        dropped += more
    reasons = " ".join(f"{quote(name)} {reason}." for name, reason in dropped[:5])
    raise DataError(
        f"No column tells goods from bads well enough to make a card. {reasons} "
        "selection.keep, in a spec, forces a column in."
    )


def _choose_stage(
    candidates: Sequence[Binned],
    kept: Collection[str],
    spec: Spec,
    room: int,
    response: Response,
    evidence: TrainingTarget,
) -> Selected:
    limits, days = spec.selection, evidence.sample.dates
    passed, dropped = screen(
        candidates, kept, limits, evidence, None if days is None else periods(days)
    )
    chosen, fit, left_out = select(passed, kept, limits, room, response, spec.fit.ridge)
    dropped += left_out
    if spec.binning.recut and len(chosen) > 1 and any(each.fine for each in chosen):
        free = spec.fit.coding != "woe"
        moved = recut(chosen, fit.parameters[1:], fit.log_odds, evidence, kept, free)
        moved, repeats = _within_limits(moved, kept, limits, evidence)
        chosen, fit, left_out = select(moved, kept, limits, room, response, spec.fit.ridge)
        dropped += repeats + left_out
    return Selected(chosen, fit, dropped)


def _merge_equal_bins(fitted: Fitted, kept: Collection[str]) -> list[Binned]:
    tidied = []
    for each, values in zip(fitted.characteristics, fitted.values, strict=True):
        count = each.bins.layout.ordered
        starts = [0]
        for index in range(1, count):
            if abs(values[index] - values[starts[-1]]) >= _SAME_RISK:
                starts.append(index)
        if each.fine is not None and len(starts) < count:
            merged = each.merged(each.bins, tuple(starts[1:]))
            each = each if each.name in kept and not merged.is_split else merged
        tidied.append(each)
    return tidied


def _within_limits(
    rebinned: Sequence[Binned], kept: Collection[str], limits: Selection, evidence: TrainingTarget
) -> tuple[list[Binned], list[Dropped]]:
    """New bins bring a new IV and new correlations, and the limits hold for the finished card."""
    weak = [e for e in rebinned if e.name not in kept and (not e.is_split or e.iv < limits.min_iv)]
    dropped = [Dropped(each.name, _TOO_WEAK if each.is_split else _ADDS_NOTHING) for each in weak]
    left = [each for each in rebinned if each.name not in dict(dropped)]
    passed: list[Binned] = []
    for stage in (1, 2):
        members = [each for each in left if each.spec.stage == stage]
        admitted, repeats = without_repeats(members, kept, limits, evidence)
        passed, dropped = passed + admitted, dropped + repeats
    return passed, dropped
