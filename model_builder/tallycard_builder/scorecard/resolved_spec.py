"""The spec of a finished card, with every choice filled in. Built again, it gives that card."""

from collections.abc import Sequence

from msgspec.structs import replace

from tallycard.card import Card, Segment
from tallycard.parsing.text import fold
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.spec import ODDS, PDO, SCORE, CharacteristicSpec, ReasonSpec, Spec


def resolved_spec(
    spec: Spec, card: Card, tables: Sequence[SegmentModel], accounts: Accounts
) -> Spec:
    outcomes, points = accounts.outcomes, spec.scale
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
    each = [_characteristics(*pair) for pair in zip(card.segments, tables, strict=True)]
    shared = {} if card.is_segmented else each[0]
    # How the other columns are read still matters to expressions and to reject inference. Their
    # reasons stay for when the characteristics are chosen anew.
    others = {
        name: left
        for name, own in spec.characteristics.items()
        if fold(name) not in map(fold, shared) and (left := _unbinned(own)) != CharacteristicSpec()
    }
    return replace(
        spec,
        data=data,
        scale=points,
        selection=replace(spec.selection, keep=(), only=tuple(shared)),
        characteristics=shared | others,
        segmentation=replace(spec.segmentation, by=None),
        segments={part.name: part.when.sql for part in accounts.parts if part.name and part.when},
        segment={
            part.name: replace(part.spec, keep=(), only=tuple(own), characteristics=own)
            for part, own in zip(accounts.parts, each, strict=True)
            if part.name
        },
    )


def _unbinned(own: CharacteristicSpec) -> CharacteristicSpec:
    return CharacteristicSpec(type=own.given_type, special=own.special, reason=own.reason)


def _characteristics(segment: Segment, table: SegmentModel) -> dict[str, CharacteristicSpec]:
    return {
        each.name: CharacteristicSpec(
            type="text" if each.cuts is None else "number",
            # Groups are listed in the order of their risk, which an edit may fairly change.
            trend=binned.spec.trend if each.cuts is None else binned.trend,
            cuts=each.cuts,
            groups=each.groups or None,
            special=binned.spec.special,
            reason=ReasonSpec(code=each.reason.code, text=each.reason.text),
            stage=binned.spec.stage,
        )
        for each, binned in zip(segment.characteristics, table.chosen, strict=True)
    }
