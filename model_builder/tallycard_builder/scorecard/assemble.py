"""The scale stage, from fitted models to a card: points, policy and reason baselines."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from tallycard import labels
from tallycard.arrays import Floats, Ints
from tallycard.artifact import checks
from tallycard.card import FORMAT, Bin, Card, Characteristic, Number, Reason, Segment, from_units
from tallycard.errors import DataError, SpecError, listing, quote
from tallycard.parallel import chunks, parallel_map
from tallycard_builder.binning.classes import Intervals
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.grid import Crossed
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.samples import Sample
from tallycard_builder.data.segments import SegmentDefinition
from tallycard_builder.fit.cache import NO_CACHE, StageCache
from tallycard_builder.fit.codings import Fitted
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.scorecard import policy
from tallycard_builder.scorecard.inputs import with_inputs
from tallycard_builder.scorecard.scale import LogOdds, Points, scale_points
from tallycard_builder.spec import Baseline, Policies, Policy, ScaleSpec
from tallycard_builder.stats.score_distribution import ScoreDistribution, score_distribution

#: Those who "only just pass" are this share of all accounts, taken upward from the cutoff.
_JUST_PASSING = 0.05


class ScaledModel(NamedTuple):
    """A model with its points. Scores are multiplied by the card's sign."""

    segment: SegmentDefinition
    model: SegmentModel
    base: int
    points: list[Ints]
    #: Of the accounts that it was fitted to, and the best that it can give.
    scores: Ints
    best: int


def scale(
    models: Sequence[SegmentModel],
    accounts: Accounts,
    applicants: Sample,
    spec: ScaleSpec,
    policies: Policies,
    run: StageCache = NO_CACHE,
) -> Card:
    """Turn log-odds into points, and find the cutoffs and buckets.

    `applicants` are those against whom the card's stability will be measured.
    """
    odds_scale, points = scale_points([_log_odds(model.fitted) for model in models], spec)
    card = Card(
        format=FORMAT,
        id=accounts.roles.id,
        decimals=spec.decimals,
        higher_is=spec.higher_is,
        unseen=policies.common.unseen,
        scale=odds_scale,
        fields=(),
        segments=(),
    )
    tables = list(map(partial(_scaled_model, card), accounts.segments, models, points))
    everyone = _distribution(tables)
    best = max(table.best for table in tables)
    segments = []
    for table in tables:
        name = table.segment.name
        rules, alone = policies.of_segment(name)
        try:
            if alone:
                cutoff = policy.find_cutoff(card, _distribution([table]), rules, table.best)
            else:
                cutoff = policy.find_cutoff(card, everyone, rules, best)
            policy.check_refer(card, rules, cutoff)
        except (DataError, SpecError) as error:
            where = f"In segment {quote(name)}: " if name and alone else ""
            raise type(error)(f"{where}{error}") from None
        segments.append(_segment(card, table, rules, cutoff, applicants))
    lacking = [segment.name or "" for segment in segments if segment.cutoff is None]
    if 0 < len(lacking) < len(segments):
        raise SpecError(f"Some segments have a cutoff, and {listing(lacking)} would have none.")
    buckets = policy.find_buckets(card, everyone, policies.common)
    card = replace(card, segments=tuple(segments), buckets=buckets)
    chosen = [binned for model in models for binned in model.chosen]
    card = with_inputs(card, accounts, chosen, applicants.rows, run)
    if fault := next(checks.faults(card), None):
        raise SpecError(f"This spec does not give a sound card: {fault}.")
    return card


def bins_only(columns: Sequence[Binned], accounts: Accounts, target: TrainingTarget) -> Card:
    """A card in which every bin has 0 points, for finding the bins and the WOE of new rows."""
    card = Card(
        format=FORMAT, decimals=0, higher_is="better", unseen="neutral", fields=(), segments=()
    )
    characteristics = []
    for binned in columns:
        counts = binned.bins.accounts
        made = _characteristic(card, binned, np.zeros(len(counts), np.int64), 0, target, counts)
        characteristics.append(replace(made, reason=Reason(code=binned.name, text=binned.name)))
    segment = Segment(base_points=0, characteristics=tuple(characteristics))
    return with_inputs(replace(card, segments=(segment,)), accounts, columns, target.sample.rows)


def _log_odds(fitted: Fitted) -> LogOdds:
    """A bin that development never saw gets the neutral value."""
    terms = zip(fitted.characteristics, fitted.values, fitted.neutrals, strict=True)
    values = [np.where(c.seen, odds, np.clip(mid, *_span(odds, c))) for c, odds, mid in terms]
    return LogOdds(fitted.intercept, values)


def _scaled_model(
    card: Card, segment: SegmentDefinition, model: SegmentModel, scaled: Points
) -> ScaledModel:
    base, points = scaled
    if card.unseen == "worst":
        for binned, units in zip(model.chosen, points, strict=True):
            units[~binned.seen] = card.sign * (card.sign * units).min()
    scores = card.sign * total(base, points, [binned.bins.codes for binned in model.chosen])
    best = card.sign * base + sum(int((card.sign * units).max()) for units in points)
    return ScaledModel(segment, model, base, points, scores, best)


def _distribution(scaled: Sequence[ScaledModel]) -> ScoreDistribution:
    samples = [table.model.target.sample for table in scaled]
    return score_distribution(
        np.concatenate([table.scores for table in scaled]),
        np.concatenate([sample.bad for sample in samples]),
        np.concatenate([sample.weight for sample in samples]),
    )


def _segment(
    card: Card, scaled: ScaledModel, rules: Policy, cutoff: int | None, applicants: Sample
) -> Segment:
    segment, model, base, points, scores, _ = scaled
    target, seen = model.target, applicants.within(segment.members)
    rule = rules.baseline or ("mean" if cutoff is None else "cutoff")
    weights = baseline_weights(rule, scores, target.population_weight, cutoff)
    reference = None if weights is None else (np.flatnonzero(weights), weights[weights != 0])
    codes, fitted = model.codes(seen.rows), seen.rows is target.sample.rows
    scores = scores if fitted else card.sign * total(base, points, codes)
    bands = score_distribution(scores, seen.bad, seen.weight)
    return Segment(
        name=segment.name,
        when=segment.when,
        share=round(float(seen.weight.sum() / applicants.weight.sum()), 8)
        if segment.name
        else None,
        base_points=card.points(base),
        characteristics=tuple(
            _characteristic(
                card,
                binned,
                units,
                _baseline(card, binned, units, reference),
                target,
                binned.bins.accounts if fitted else np.bincount(bins, seen.weight, len(units)),
            )
            for binned, units, bins in zip(model.chosen, points, codes, strict=True)
        ),
        cutoff=None if cutoff is None else policy.as_score(card, cutoff),
        refer_from=None if rules.refer_from is None else card.points(card.units(rules.refer_from)),
        bands=policy.score_bands(card, bands),
        accounts=round(seen.effective),
    )


def total(base: int, points: Sequence[Ints], codes: Sequence[Ints]) -> Ints:
    scores = np.full(len(codes[0]), base, np.int64)

    def add_up(rows: slice) -> None:
        for units, bins in zip(points, codes, strict=True):
            scores[rows] += units.take(bins[rows])

    parallel_map(add_up, chunks(len(scores)))
    return scores


def _span(values: Floats, binned: Binned) -> tuple[float, float]:
    seen = values[binned.seen]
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
    card: Card, binned: Binned, points: Ints, reference: tuple[Ints, Floats] | None
) -> Number:
    if reference is None:
        units = float(card.sign * (card.sign * points).max())
    else:
        rows, weight = reference
        units = float(np.average(points.take(binned.bins.codes[rows]), weights=weight))
    return from_units(round(10 * units), card.decimals + 1)


def _characteristic(
    card: Card,
    binned: Binned,
    points: Ints,
    baseline: Number,
    target: TrainingTarget,
    accounts: Floats | Ints,
) -> Characteristic:
    bins, layout, names = binned.bins, binned.bins.layout, binned.bins.labels()
    if isinstance(binned, Crossed) and binned.has_rest:
        names[-1] = labels.OTHER
    return Characteristic(
        name=binned.name,
        cuts=layout.cuts if isinstance(layout, Intervals) else None,
        special=layout.special if isinstance(layout, Intervals) else (),
        groups=bins.groups(),
        bins=tuple(
            Bin(
                label=label,
                points=card.points(int(points[at])),
                unseen=not binned.seen[at],
                goods=_count(bins.goods[at] / target.scale),
                bads=_count(bins.bads[at] / target.scale),
                woe=round(float(binned.woe[at]), 6) + 0.0 if binned.seen[at] else None,
                share=round(float(accounts[at] / accounts.sum()), 8),
            )
            for at, label in enumerate(names)
        ),
        # `with_reasons` gives the reasons, once the points are known.
        reason=Reason(code=binned.name, text=""),
        baseline=baseline,
    )


def _count(weight: float) -> Number:
    """Rounded, so that the last bits of a sum cannot make two builds differ."""
    rounded = float(f"{weight:.10g}")
    return int(rounded) if rounded.is_integer() and rounded < 1e15 else rounded
