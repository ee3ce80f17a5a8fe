"""From fitted tables to a card: points, policy and reason baselines."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from tallycard.arrays import Floats, Ints
from tallycard.artifact import checks
from tallycard.card import (
    FORMAT,
    Bin,
    Card,
    Characteristic,
    Number,
    Reason,
    Segment,
    from_units,
)
from tallycard.errors import DataError, SpecError, listing, quote
from tallycard.parallel import chunks, parallel_map
from tallycard_builder.binning.classes import Intervals, TrainingTarget
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.samples import Sample
from tallycard_builder.data.segments import SegmentDefinition
from tallycard_builder.fit.codings import Fitted
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.scorecard import policy
from tallycard_builder.scorecard.inputs import with_inputs
from tallycard_builder.scorecard.scale import LogOdds, Points, scale_points
from tallycard_builder.spec import Baseline, Policy, Spec
from tallycard_builder.stats.score_distribution import ScoreDistribution, score_distribution

#: Those who "only just pass" are this share of all accounts, taken upward from the cutoff.
_JUST_PASSING = 0.05


class ScaledModel(NamedTuple):
    """A table with its points. Scores are multiplied by the card's sign."""

    part: SegmentDefinition
    table: SegmentModel
    base: int
    points: list[Ints]
    #: Of the accounts that it was fitted to, and the best that it can give.
    scores: Ints
    best: int


def assemble(
    tables: Sequence[SegmentModel], accounts: Accounts, applicants: Sample, spec: Spec
) -> Card:
    """`applicants` are those against whom the card's stability will be measured."""
    scale, scaled = scale_points([_log_odds(each.fitted) for each in tables], spec.scale)
    card = Card(
        format=FORMAT,
        id=accounts.roles.id,
        decimals=spec.scale.decimals,
        higher_is=spec.scale.higher_is,
        unseen=spec.policy.unseen,
        scale=scale,
        fields=(),
        segments=(),
    )
    priced = [_priced(card, *each) for each in zip(accounts.parts, tables, scaled, strict=True)]
    everyone = _tabulated(priced)
    best = max(each.best for each in priced)
    segments = []
    for each in priced:
        own = _own_policy(spec, each.part)
        alone = spec.segmentation.own_cutoffs or each.part.spec.cutoff is not None
        try:
            cutoff = policy.find_cutoff(
                card, _tabulated([each]) if alone else everyone, own, each.best if alone else best
            )
            policy.check_refer(card, own, cutoff)
        except (DataError, SpecError) as error:
            where = f"In segment {quote(each.part.name)}: " if each.part.name and alone else ""
            raise type(error)(f"{where}{error}") from None
        segments.append(_segment(card, each, own, cutoff, applicants))
    lacking = [each.name or "" for each in segments if each.cutoff is None]
    if 0 < len(lacking) < len(segments):
        raise SpecError(f"Some segments have a cutoff, and {listing(lacking)} would have none.")
    card = replace(
        card, segments=tuple(segments), buckets=policy.find_buckets(card, everyone, spec.policy)
    )
    card = with_inputs(card, accounts, [c for each in tables for c in each.chosen], applicants.rows)
    if fault := next(checks.faults(card), None):
        raise SpecError(f"This spec does not give a sound card: {fault}.")
    return card


def _log_odds(fitted: Fitted) -> LogOdds:
    """A bin that development never saw gets the neutral value."""
    each = zip(fitted.characteristics, fitted.values, fitted.neutrals, strict=True)
    values = [np.where(c.bins.rows > 0, own, np.clip(mid, *_span(own, c))) for c, own, mid in each]
    return LogOdds(fitted.intercept, values)


def _priced(
    card: Card, part: SegmentDefinition, table: SegmentModel, scaled: Points
) -> ScaledModel:
    base, points = scaled
    if card.unseen == "worst":
        for each, own in zip(table.chosen, points, strict=True):
            own[each.bins.rows == 0] = card.sign * (card.sign * own).min()
    scores = card.sign * total(base, points, [each.bins.codes for each in table.chosen])
    best = card.sign * base + sum(int((card.sign * own).max()) for own in points)
    return ScaledModel(part, table, base, points, scores, best)


def _tabulated(priced: Sequence[ScaledModel]) -> ScoreDistribution:
    samples = [each.table.evidence.sample for each in priced]
    return score_distribution(
        np.concatenate([each.scores for each in priced]),
        np.concatenate([each.bad for each in samples]),
        np.concatenate([each.weight for each in samples]),
    )


def _own_policy(spec: Spec, part: SegmentDefinition) -> Policy:
    own = spec.policy
    if part.spec.cutoff is not None:
        own = replace(own, cutoff=part.spec.cutoff, max_bad_rate=None, approval_rate=None)
    return own if part.spec.refer_from is None else replace(own, refer_from=part.spec.refer_from)


def _segment(
    card: Card, priced: ScaledModel, own: Policy, cutoff: int | None, applicants: Sample
) -> Segment:
    part, table, base, points, scores, _ = priced
    evidence, seen = table.evidence, applicants.within(part.members)
    rule = own.baseline or ("mean" if cutoff is None else "cutoff")
    weights = baseline_weights(rule, scores, evidence.weight, cutoff)
    reference = None if weights is None else (np.flatnonzero(weights), weights[weights != 0])
    codes, fitted = table.codes(seen.rows), seen.rows is evidence.sample.rows
    scores = scores if fitted else card.sign * total(base, points, codes)
    bands = score_distribution(scores, seen.bad, seen.weight)
    return Segment(
        name=part.name,
        when=part.when,
        share=round(float(seen.weight.sum() / applicants.weight.sum()), 8) if part.name else None,
        base_points=card.points(base),
        characteristics=tuple(
            _characteristic(
                card,
                each,
                units,
                _baseline(card, each, units, reference),
                evidence,
                each.bins.accounts if fitted else np.bincount(bins, seen.weight, len(units)),
            )
            for each, units, bins in zip(table.chosen, points, codes, strict=True)
        ),
        cutoff=None if cutoff is None else policy.as_score(card, cutoff),
        refer_from=None if own.refer_from is None else card.points(card.units(own.refer_from)),
        bands=policy.score_bands(card, bands),
        accounts=round(seen.effective),
    )


def total(base: int, points: Sequence[Ints], codes: Sequence[Ints]) -> Ints:
    scores = np.full(len(codes[0]), base, np.int64)

    def add_up(rows: slice) -> None:
        for own, bins in zip(points, codes, strict=True):
            scores[rows] += own.take(bins[rows])

    parallel_map(add_up, chunks(len(scores)))
    return scores


def _span(values: Floats, each: Binned) -> tuple[float, float]:
    seen = values[each.bins.rows > 0]
    return float(seen.min()), float(seen.max())


def baseline_weights(
    rule: Baseline, scores: Ints, weight: Floats, cutoff: int | None
) -> Floats | None:
    """The weights of the accounts whose mean points are the baselines. None for `max`."""
    if rule == "max":
        return None
    if rule == "mean" or cutoff is None:
        return weight
    lowest = min(cutoff, int(scores.max()))
    passing = scores >= lowest
    share = min(_JUST_PASSING * weight.sum() / weight[passing].sum(), 1)
    highest = np.quantile(scores[passing], share, weights=weight[passing], method="inverted_cdf")
    return np.where(passing & (scores <= highest), weight, 0)


def _baseline(
    card: Card, each: Binned, points: Ints, reference: tuple[Ints, Floats] | None
) -> Number:
    if reference is None:
        units = float(card.sign * (card.sign * points).max())
    else:
        rows, weight = reference
        units = float(np.average(points.take(each.bins.codes[rows]), weights=weight))
    return from_units(round(10 * units), card.decimals + 1)


def _characteristic(
    card: Card,
    each: Binned,
    points: Ints,
    baseline: Number,
    evidence: TrainingTarget,
    accounts: Floats | Ints,
) -> Characteristic:
    bins, layout = each.bins, each.bins.layout
    return Characteristic(
        name=each.name,
        cuts=layout.cuts if isinstance(layout, Intervals) else None,
        special=layout.special if isinstance(layout, Intervals) else (),
        groups=bins.groups(),
        bins=tuple(
            Bin(
                label=label,
                points=card.points(int(points[at])),
                unseen=not bins.rows[at],
                goods=_count(bins.goods[at] / evidence.scale),
                bads=_count(bins.bads[at] / evidence.scale),
                woe=round(float(each.woe[at]), 6) + 0.0 if bins.rows[at] else None,
                share=round(float(accounts[at] / accounts.sum()), 8),
            )
            for at, label in enumerate(bins.labels())
        ),
        reason=Reason(
            code=each.spec.reason.code or each.name,
            text=each.spec.reason.text or f"The value of {each.name} counted against the score",
        ),
        baseline=baseline,
    )


def _count(weight: float) -> Number:
    """Rounded, so that the last bits of a sum cannot make two builds differ."""
    rounded = float(f"{weight:.10g}")
    return int(rounded) if rounded.is_integer() and rounded < 1e15 else rounded
