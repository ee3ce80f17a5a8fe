"""The select stage: which candidates make the card, with their cuts moved to suit each other."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from tallycard.errors import DataError, quote
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.recut import recut
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.data.columns import Dropped
from tallycard_builder.data.overrides import CharacteristicOverrides
from tallycard_builder.fit.screening import screen, without_repeats
from tallycard_builder.fit.stepwise import Selected, stepwise
from tallycard_builder.spec import Fitting, Selection
from tallycard_builder.stats.logistic import Response
from tallycard_builder.stats.periods import periods

_TOO_WEAK = "has an IV under the limit, on the bins that add to the others"
_ADDS_NOTHING = "adds nothing to the others: its bins would all get the same points"


@dataclass(frozen=True)
class SelectionResult:
    """The characteristics that selection chose, and why each other candidate went."""

    candidates: Sequence[Binned]
    #: Where their cuts were moved, these have other bins than the candidates of the same name.
    chosen: list[Binned]
    dropped: list[Dropped]
    #: What was asked for. The limits still hold if the fit merges bins.
    overrides: CharacteristicOverrides
    limits: Selection


def select(
    candidates: Sequence[Binned],
    overrides: CharacteristicOverrides,
    target: TrainingTarget,
    spec: Selection,
    fitting: Fitting,
) -> SelectionResult:
    """Screen the candidates, and choose among those that pass. Stage 2 follows stage 1."""
    kept, limits = overrides.kept, spec.filled()
    for binned in candidates:
        if binned.name in kept and binned.locked and not binned.is_split:
            raise DataError(
                f"{quote(binned.name)} cannot be kept in the card with these bins, which give "
                "every account the same points. Give it another bin, or drop it."
            )
        if binned.name in kept and not binned.is_split:
            raise DataError(
                f"{quote(binned.name)} cannot be kept in the card: it has no two bins that follow "
                "its trend and reach the smallest size. Give it cuts or groups."
            )
    names = {binned.name for binned in candidates}
    passed_over = [
        Dropped(n, overrides.barred.get(n, "is not in selection.only"))
        for n in overrides.specs
        if n not in names
    ]
    if all(binned.locked and binned.name in kept for binned in candidates):
        return SelectionResult(candidates, list(candidates), passed_over, overrides, limits)
    chosen: list[Binned] = []
    dropped: list[Dropped] = []
    response = Response(target.bad, target.weight)
    later = sum(binned.spec.stage == 2 for binned in candidates)
    for stage in (1, 2):
        if members := [binned for binned in candidates if binned.spec.stage == stage]:
            room = max(limits.max_characteristics - (len(chosen) if stage == 2 else later), 0)
            selected = _select_stage(members, kept, limits, fitting, room, response, target)
            chosen += selected.chosen
            dropped += selected.dropped
            response = response._replace(offset=selected.fit.log_odds)
    return SelectionResult(candidates, chosen, dropped + passed_over, overrides, limits)


def _select_stage(
    candidates: Sequence[Binned],
    kept: Collection[str],
    limits: Selection,
    fitting: Fitting,
    room: int,
    response: Response,
    target: TrainingTarget,
) -> Selected:
    days = target.sample.dates
    when = None if days is None else periods(days)
    passed, dropped = screen(candidates, kept, limits, target, when)
    chosen, fit, left_out = stepwise(passed, kept, limits, room, response, fitting.ridge_strength)
    dropped += left_out
    if len(chosen) > 1 and any(binned.binning.recut and not binned.locked for binned in chosen):
        free = fitting.coding != "woe"
        moved = recut(chosen, fit.parameters[1:], fit.log_odds, target, kept, free)
        moved, repeats = within_limits(moved, kept, limits, target)
        chosen, fit, left_out = stepwise(
            moved, kept, limits, room, response, fitting.ridge_strength
        )
        dropped += repeats + left_out
    return Selected(chosen, fit, dropped)


def within_limits(
    rebinned: Sequence[Binned], kept: Collection[str], limits: Selection, target: TrainingTarget
) -> tuple[list[Binned], list[Dropped]]:
    """New bins bring a new IV and new correlations, and the limits hold for the finished card."""
    weak = [e for e in rebinned if e.name not in kept and (not e.is_split or e.iv < limits.min_iv)]
    dropped = [
        Dropped(binned.name, _TOO_WEAK if binned.is_split else _ADDS_NOTHING) for binned in weak
    ]
    left = [binned for binned in rebinned if binned.name not in dict(dropped)]
    passed: list[Binned] = []
    for stage in (1, 2):
        members = [binned for binned in left if binned.spec.stage == stage]
        admitted, repeats = without_repeats(members, kept, limits, target)
        passed, dropped = passed + admitted, dropped + repeats
    return passed, dropped
