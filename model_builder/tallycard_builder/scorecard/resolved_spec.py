"""The spec of a finished card, with every choice filled in. Built again, it gives that card."""

from collections.abc import Sequence

from msgspec.structs import replace

from tallycard.card import Card, Characteristic, Segment
from tallycard.parsing.text import fold
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.scorecard.reason_keys import could_name_a_bin
from tallycard_builder.scorecard.reasons import reason_settings
from tallycard_builder.spec import (
    ODDS,
    PDO,
    SCORE,
    CharacteristicSpec,
    CrossSpec,
    SegmentSpec,
    Spec,
)


def resolved_spec(
    spec: Spec, card: Card, models: Sequence[SegmentModel], accounts: Accounts
) -> Spec:
    outcomes, points = accounts.performance.outcomes, spec.scale
    if points.range is None:
        score = SCORE if points.score is None else points.score
        points = replace(points, score=score, odds=points.odds or ODDS, pdo=points.pdo or PDO)
    data = replace(
        spec.data,
        bad=outcomes.bad_values,
        good=outcomes.good_values,
        indeterminate=outcomes.indeterminate_values,
    )
    if isinstance(population := accounts.population, PanelPopulation):
        months = tuple(map(population.label, population.observations))
        spec = replace(spec, panel=replace(population.panel, observation=months))
    if spec.duplicates and not spec.duplicates.by:
        spec = replace(spec, duplicates=replace(spec.duplicates, by=(str(accounts.roles.id),)))
    tables = [
        _characteristics(card, *pair, spec) for pair in zip(card.segments, models, strict=True)
    ]
    shared = {} if card.is_segmented else tables[0]
    return replace(
        spec,
        data=data,
        fit=spec.fit.filled(),
        scale=points,
        selection=replace(spec.selection.filled(), keep=(), only=tuple(shared), crosses=0),
        crosses={} if card.is_segmented else _crosses(models[0]),
        characteristics=_with_others(shared, spec.characteristics, spec, accounts),
        segmentation=replace(spec.segmentation, by=None),
        segments={
            segment.name: segment.when.sql
            for segment in accounts.segments
            if segment.name and segment.when
        },
        segment={
            segment.name: replace(
                spec.segment.get(segment.name, SegmentSpec()),
                keep=(),
                only=tuple(settings),
                crosses=_crosses(model),
                characteristics=_with_others(
                    settings,
                    spec.segment.get(segment.name, SegmentSpec()).characteristics,
                    spec,
                    accounts,
                ),
            )
            for segment, settings, model in zip(accounts.segments, tables, models, strict=True)
            if segment.name
        },
    )


def _crosses(model: SegmentModel) -> dict[str, CrossSpec]:
    return {cross.key: cross.settings for cross in model.crosses}


def _with_others(
    chosen: dict[str, CharacteristicSpec],
    given: dict[str, CharacteristicSpec],
    spec: Spec,
    accounts: Accounts,
) -> dict[str, CharacteristicSpec]:
    """How the other columns are read still matters to expressions and to reject inference. Their
    reasons stay for their windows, and for when the characteristics are chosen anew."""
    keys, others = set(map(fold, chosen)), {}
    columns = {fold(column.name): column for column in accounts.candidates.columns}
    for name, settings in given.items():
        left = _unbinned(settings)
        if settings.groups and (column := columns.get(fold(name))):
            # A category that only the groups listed goes with them, and so does its reason.
            reasons = left.reasons.items()
            kept = {key: r for key, r in reasons if could_name_a_bin(key, column, left, spec)}
            left = replace(left, reasons=kept)
        if fold(name) not in keys and left != CharacteristicSpec():
            others[name] = left
    return chosen | others


def _unbinned(settings: CharacteristicSpec) -> CharacteristicSpec:
    return replace(
        settings, type=settings.given_type, trend=None, cuts=None, groups=None, keep=False, stage=1
    )


def _characteristics(
    card: Card, segment: Segment, model: SegmentModel, spec: Spec
) -> dict[str, CharacteristicSpec]:
    resolved = {}
    # `changeable` belongs to an input of the whole card, so no segment or window repeats it.
    inputs = set() if card.is_segmented else {field.name for field in card.fields}
    for characteristic, binned in zip(segment.characteristics, model.singles, strict=False):
        settings, is_text = binned.spec, characteristic.cuts is None
        if is_text and binned.bins.rows[-1]:
            settings = replace(settings, other_with=settings.other_with or "separate")
        code = reason_settings(card, segment, characteristic.name, spec).code
        resolved[characteristic.name] = replace(
            settings,
            type="text" if is_text else "number",
            # Other groups are listed in the order of their risk, which an edit may fairly change.
            trend=binned.trend if binned.bins.has_order else settings.trend,
            cuts=_given_cuts(characteristic, binned),
            groups=characteristic.groups or None,
            reason=replace(settings.reason, code=code),
            changeable=settings.changeable if characteristic.name in inputs else None,
            keep=False,
        )
    return resolved


def _given_cuts(characteristic: Characteristic, binned: Binned) -> tuple[float, ...] | None:
    """A given cut may leave no bin empty, so one that `elderly_from` added is left to it again."""
    cuts, first = characteristic.cuts, binned.first_elderly
    if cuts is None or first is None or binned.bins.rows[first - 1 : first + 1].all():
        return cuts
    return (*cuts[: first - 1], *cuts[first:])
