"""One segment's model: the stages from fine classes to the fit and its crosses."""

from collections.abc import Sequence

from tallycard.parallel import parallel_map
from tallycard_builder.binning.coarse import Binned, coarse_classes
from tallycard_builder.binning.fine import fine_classes
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.data.columns import Column
from tallycard_builder.data.overrides import CharacteristicOverrides
from tallycard_builder.data.samples import Sample
from tallycard_builder.fit.cache import NO_CACHE, StageCache
from tallycard_builder.fit.crosses import add_crosses
from tallycard_builder.fit.segment_model import SegmentModel, fit
from tallycard_builder.fit.selection import select
from tallycard_builder.spec import Spec


def develop(
    columns: Sequence[Column],
    overrides: CharacteristicOverrides,
    sample: Sample,
    spec: Spec,
    run: StageCache = NO_CACHE,
) -> SegmentModel:
    target = run(TrainingTarget, sample)
    columns = [column for column in columns if column.name not in overrides.barred]
    crosses = overrides.crosses
    crossed = [c for c in columns if any(c.name in cross.of for cross in crosses.named.values())]
    if overrides.only:
        columns = [column for column in columns if column.name in overrides.kept]
    candidates = bin_columns(columns, overrides, target, spec, run)
    selection = run(select, candidates, overrides, target, spec.selection, spec.fit)
    model = run(fit, selection, target, spec.fit)
    if not (crosses.named or crosses.most):
        return model
    named = bin_columns(crossed, overrides, target, spec, run)
    return run(add_crosses, model, named, overrides, spec.binning, spec.selection, spec.fit)


def bin_columns(
    columns: Sequence[Column],
    overrides: CharacteristicOverrides,
    target: TrainingTarget,
    spec: Spec,
    run: StageCache = NO_CACHE,
) -> list[Binned]:
    def bin_column(column: Column) -> Binned:
        settings, kept = overrides.specs[column.name], column.name in overrides.kept
        special = spec.data.special if settings.special is None else settings.special
        limits = spec.binning.with_limits_of(settings)
        # A card that refuses unseen categories, or gives them the worst points, must know them.
        other_bin = None if spec.policy.unseen == "neutral" else False
        if settings.other_with:
            other_bin = True
        fine = run(fine_classes, column, special, target, limits, settings.order, other_bin)
        return run(coarse_classes, fine, settings, kept, limits)

    return parallel_map(bin_column, columns)
