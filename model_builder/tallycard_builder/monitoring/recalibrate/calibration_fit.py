"""Refit a card's intercept and slope, and move its cutoffs, buckets and bands to match.

Bins, reasons and development counts never change. Either the points are kept and the scale moves,
or the scale is kept and the points move. In both, a cutoff approves the accounts that it did
unless it is asked to keep its PD, and a bucket keeps its range of PD.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from msgspec.structs import replace
from scipy.special import expit

from tallycard.arrays import Floats, Ints
from tallycard.card import Bucket, Card, Number, Scale, ScoreBands, Segment, from_units, to_units
from tallycard.errors import DataError
from tallycard_builder.monitoring.portfolio.portfolio import Portfolio
from tallycard_builder.monitoring.portfolio.scoring import PortfolioAnswers
from tallycard_builder.stats import logistic
from tallycard_builder.stats.coefficients import standard_errors
from tallycard_builder.stats.discrimination import Z95
from tallycard_builder.stats.score_distribution import ScoreDistribution, score_distribution

Keep: TypeAlias = Literal["points", "scale"]
#: Past this many log-odds for one standard deviation of the score, goods and bads are separated.
_STEEPEST = 15.0
#: A limit that is within this of a whole unit is on it.
_SLACK = 1e-6


class CalibrationLine(NamedTuple):
    """The scale that recent outcomes show the present scores to have."""

    scale: Scale
    #: The standard error of 1 / factor, as a share of it. None where the slope was held.
    error: float | None


def fit_line(card: Card, table: ScoreDistribution, held: Scale | None) -> CalibrationLine:
    """Fit the log-odds as a line in the score. With `held`, the slope is that scale's."""
    centre = float(np.average(table.scores, weights=table.accounts))
    if held:
        fitted = _fit(table, None, (table.scores - centre) / held.factor)
        offset = centre - held.factor * fitted.parameters[0]
        return CalibrationLine(_scale(offset, held.factor), None)
    spread = math.sqrt(np.average((table.scores - centre) ** 2, weights=table.accounts))
    if len(table.scores) < 2:
        raise DataError("Every account has the same score, so no slope can be fitted.")
    values = (table.scores - centre) / spread
    fitted = _fit(table, values, None)
    (intercept, slope), error = fitted.parameters, _slope_error(table, values, fitted)
    if card.sign * slope > _STEEPEST or (card.sign * slope > 0 and error > _STEEPEST):
        raise DataError(
            "The score parts the goods from the bads almost perfectly, so the slope has no bound. "
            "Check that the target is an outcome, and not the decision."
        )
    if card.sign * slope <= Z95 * error:
        raise DataError(
            "The score does not rank these accounts beyond chance, and new odds cannot mend that. "
            "Check which values are bad, add accounts, or build a new card."
        )
    factor = spread / slope
    return CalibrationLine(_scale(centre - factor * intercept, factor), error / abs(slope))


def with_points_kept(card: Card, found: Scale, move_cutoff: bool) -> Card:
    """The card on the fitted scale. No score changes, so its baselines and bands stay exact."""
    found = replace(found, pd_floor=card.scale.pd_floor if card.scale else None)
    new = replace(card, scale=found)
    if (old := card.scale) is None or old == found:
        return new
    worst = [_limit(card, bucket.worst_score, old, found) for bucket in card.buckets]
    segments = [_with_limits(card, s, old, found) if move_cutoff else s for s in card.segments]
    return replace(new, segments=tuple(segments), buckets=_buckets(card, worst))


def with_scale_kept(
    lines: Sequence[Scale], portfolio: Portfolio, by_segment: bool, move_cutoff: bool
) -> Card:
    """The card with new points on its old scale. `lines` has each segment's fitted scale."""
    [answers], weight = portfolio.answers, portfolio.weight
    known, bad = portfolio.has_outcome, portfolio.bad
    card = answers.model.card
    if (scale := card.scale) is None:
        raise TypeError("Only a scale that exists can be kept.")
    segments = [
        _stretched(card, s, line, scale) for s, line in zip(card.segments, lines, strict=True)
    ]
    scores = rescored(replace(card, segments=tuple(segments)), answers)
    for at, (old, line) in enumerate(zip(card.segments, lines, strict=True)):
        # Rounding each bin's points moves the mean, and the base points take that back.
        rows = answers.segment == at
        fitted = known & rows if by_segment else known
        table = score_distribution(scores[fitted], bad[fitted], weight[fitted])
        found = fit_line(card, table, scale).scale
        shift = card.units(scale.offset - found.offset)
        moved = np.rint(scores[rows] * 10**card.decimals + shift) / 10**card.decimals
        segment = segments[at]
        if not move_cutoff:
            segment = _with_limits(card, segment, line, scale, 0.5)
        segments[at] = replace(
            segment,
            base_points=card.points(card.units(segment.base_points) + shift),
            bands=old.bands
            and _bands(card, old.bands, (line, scale), (answers.score[rows], moved), weight[rows]),
        )
    if all(_points(new) == _points(old) for new, old in zip(segments, card.segments, strict=True)):
        return card
    buckets = tuple(replace(bucket, share=None, bad_rate=None) for bucket in card.buckets)
    return replace(card, segments=tuple(segments), buckets=buckets)


def rescored(card: Card, answers: PortfolioAnswers) -> Floats:
    """The scores that another card with the same bins gives."""
    units = np.zeros(len(answers.score), np.int64)
    for at, segment in enumerate(card.segments):
        rows = answers.segment == at
        units[rows] = card.units(segment.base_points)
        for characteristic in segment.characteristics:
            points = np.array([card.units(bin.points) for bin in characteristic.bins])
            units[rows] += points[answers.bins[characteristic.name][rows]]
    scores: Floats = units / 10**card.decimals
    return scores


def carried(score: float, source: Scale, target: Scale) -> float:
    """The score on the target scale that has the same odds."""
    return target.offset + target.factor * (score - source.offset) / source.factor


def _fit(table: ScoreDistribution, values: Floats | None, offset: Floats | None) -> logistic.Fit:
    """Each score is two rows, its goods and its bads, at the effective sample size."""
    codes: Ints = np.tile(np.arange(len(table.scores)), 2)
    response = logistic.Response(
        np.repeat([False, True], len(table.scores)),
        table.effective_size_ratio * np.concatenate([table.goods, table.bads]),
        None if offset is None else offset[codes],
    )
    terms = [] if values is None else [logistic.Term(codes, values[None, :])]
    start = np.array([math.log(table.goods.sum() / table.bads.sum()), *[0.0] * len(terms)])
    return logistic.fit(terms, response, logistic.no_penalty(len(start)), start)


def _slope_error(table: ScoreDistribution, values: Floats, fitted: logistic.Fit) -> float:
    """The usual error, times the factor by which weights and clusters change the sandwich one."""
    error = float(standard_errors(fitted.information)[1])
    if error > _STEEPEST:
        return error
    pd = expit(-fitted.parameters[0] - fitted.parameters[1] * values)
    leverage = values - fitted.information[0, 1] / fitted.information[0, 0]
    of_good, of_bad = leverage * pd, leverage * (pd - 1)
    independent = (table.goods @ of_good**2 + table.bads @ of_bad**2) / table.effective_size_ratio
    return error * math.sqrt(table.variance(of_good, of_bad) / independent)


def _scale(offset: float, factor: float) -> Scale:
    """Rounded, so that the last bits of a fit cannot make two runs differ."""
    return Scale(offset=float(f"{offset:.9g}"), factor=float(f"{factor:.11g}"))


def _limit(
    card: Card, worst: Number | None, source: Scale, target: Scale, margin: float = 0
) -> Number | None:
    """The worst score on the target scale whose PD is no higher than that of `worst`, once that
    is lowered by `margin` units. Half a unit gives the limit that passes the same accounts."""
    if worst is None:
        return None
    unit = 10**-card.decimals
    edge = carried(worst - card.sign * unit * margin, source, target)
    return card.points(card.sign * math.ceil(card.sign * edge / unit - _SLACK))


def _with_limits(
    card: Card, segment: Segment, source: Scale, target: Scale, margin: float = 0
) -> Segment:
    limits = (segment.cutoff, segment.refer_from)
    cutoff, refer = (_limit(card, limit, source, target, margin) for limit in limits)
    if cutoff is not None and refer == cutoff:
        refer = card.points(card.units(cutoff) - card.sign)
    return replace(segment, cutoff=cutoff, refer_from=refer)


def _buckets(card: Card, worst: Sequence[Number | None]) -> tuple[Bucket, ...]:
    """The buckets at new limits. If these moved, development's shares and rates are dropped."""
    if [bucket.worst_score for bucket in card.buckets] == list(worst):
        return card.buckets
    if len(set(worst)) < len(worst):
        raise DataError(
            "On the new scale, no score would have the PD of one of the buckets. Keep the scale "
            "instead, with --keep scale."
        )
    return tuple(
        replace(bucket, worst_score=limit, share=None, bad_rate=None)
        for bucket, limit in zip(card.buckets, worst, strict=True)
    )


def _stretched(card: Card, segment: Segment, source: Scale, target: Scale) -> Segment:
    def times(value: Number, decimals: int) -> Number:
        return from_units(to_units(value * target.factor / source.factor, decimals), decimals)

    characteristics = []
    for old in segment.characteristics:
        bins = tuple(replace(b, points=times(b.points, card.decimals)) for b in old.bins)
        # A baseline that equals a bin's points, such as the best bin's, moves with that bin.
        moved = {before.points: after.points for before, after in zip(old.bins, bins, strict=True)}
        baseline = moved.get(old.baseline, times(old.baseline, card.decimals + 1))
        characteristics.append(replace(old, bins=bins, baseline=baseline))
    base = card.points(card.units(carried(segment.base_points, source, target)))
    return replace(segment, base_points=base, characteristics=tuple(characteristics))


def _bands(
    card: Card,
    old: ScoreBands,
    scales: tuple[Scale, Scale],
    scores: tuple[Floats, Floats],
    weight: Floats,
) -> ScoreBands:
    """Rounding moves some accounts across a cut. Each old band's share of development is split
    among the new bands as its recent accounts are."""
    unit = 10**-card.decimals
    edges = [
        card.points(math.ceil(carried(c - unit / 2, *scales) / unit - _SLACK)) for c in old.cuts
    ]
    cuts = sorted(set(edges))
    before = np.searchsorted(old.cuts, scores[0], "right")
    after = np.searchsorted(cuts, scores[1], "right")
    shape = (len(old.shares), len(cuts) + 1)
    flows = np.zeros(shape)
    np.add.at(flows, (before, after), weight)
    usual = [0, *(cuts.index(edge) + 1 for edge in edges)]
    for band in np.flatnonzero(flows.sum(axis=1) == 0):
        flows[band, usual[band]] = 1
    shares = np.array(old.shares) @ (flows / flows.sum(axis=1, keepdims=True))
    return ScoreBands(cuts=tuple(cuts), shares=tuple(shares.round(8).tolist()))


def _points(segment: Segment) -> list[Number]:
    return [segment.base_points, *(b.points for c in segment.characteristics for b in c.bins)]
