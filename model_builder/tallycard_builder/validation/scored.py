"""The finished card's scores on each sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import Card, Segment
from tallycard_builder.data.samples import Sample
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.scorecard.assemble import total
from tallycard_builder.stats.discrimination import discrimination
from tallycard_builder.stats.periods import Periods, periods
from tallycard_builder.stats.score_distribution import ScoreDistribution, score_distribution


@dataclass(frozen=True)
class ScoredSample:
    """A sample with the card's score for each account."""

    sample: Sample
    #: In the card's units and multiplied by its sign, so that higher is better.
    scores: Ints
    #: Each characteristic's bins, where the accounts share one table.
    codes: list[Ints]
    #: How far each score is above its own cutoff, if there are cutoffs.
    margins: Ints | None = None
    referred: Bools | None = None

    @cached_property
    def table(self) -> ScoreDistribution:
        sample = self.sample
        return score_distribution(self.scores, sample.bad, sample.weight, sample.clusters)

    def pds(self, card: Card) -> Floats:
        distinct, which = np.unique(self.scores, return_inverse=True)
        scale, printed = card.scale, (card.sign * distinct / 10**card.decimals).tolist()
        return np.array([scale.pd(score) if scale else np.nan for score in printed])[which]


def score_sample(card: Card, segment: Segment, model: SegmentModel, sample: Sample) -> ScoredSample:
    points = [np.array([card.units(b.points) for b in c.bins]) for c in segment.characteristics]
    codes = model.codes(sample.rows)
    scores = card.sign * total(card.units(segment.base_points), points, codes)
    if segment.cutoff is None:
        return ScoredSample(sample, scores, codes)
    margins = scores - card.sign * card.units(segment.cutoff)
    refer = segment.cutoff if segment.refer_from is None else segment.refer_from
    referred = (margins < 0) & (scores >= card.sign * card.units(refer))
    return ScoredSample(sample, scores, codes, margins, referred)


def combined(
    sample: Sample, parts: Sequence[ScoredSample], members: Sequence[Bools]
) -> ScoredSample:
    """A sample's scores from those of its segments."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate([np.flatnonzero(inside[sample.rows]) for inside in members]))
    scores = np.concatenate([part.scores for part in parts])[order]
    margins = [part.margins for part in parts if part.margins is not None]
    referred = [part.referred for part in parts if part.referred is not None]
    if len(margins) < len(parts):
        return ScoredSample(sample, scores, [])
    return ScoredSample(
        sample, scores, [], np.concatenate(margins)[order], np.concatenate(referred)[order]
    )


def pooled(scored: Sequence[ScoredSample]) -> tuple[ScoredSample, Periods] | None:
    """All the samples as one, with each row's period. None if there are no dates."""
    days = [part.sample.dates for part in scored if part.sample.dates is not None]
    if not days:
        return None
    rows, bad, weight = (
        np.concatenate([getattr(part.sample, name) for part in scored])
        for name in ("rows", "bad", "weight")
    )
    owners = [part.sample.clusters for part in scored if part.sample.clusters is not None]
    clusters = np.concatenate(owners) if owners else None
    sample = Sample("development", rows, bad, weight, np.concatenate(days), clusters=clusters)
    codes = [np.concatenate(columns) for columns in zip(*(s.codes for s in scored), strict=True)]
    scores = np.concatenate([part.scores for part in scored])
    return ScoredSample(sample, scores, codes), periods(np.concatenate(days))


def as_answer(card: Card, parts: Sequence[ScoredSample]) -> pl.DataFrame:
    """The bulk columns that fairness reads, from each segment's accounts, in the order of rows."""
    frames = []
    for segment, part in zip(card.segments, parts, strict=True):
        decisions = pl.Series(["decline", "refer", "approve", None])
        which = np.full(len(part.scores), 3)
        if part.margins is not None and part.referred is not None:
            which = np.select([part.margins >= 0, part.referred], [2, 1], 0)
        points = {
            f"points_{characteristic.name}": np.array(
                [bin.points for bin in characteristic.bins], np.float64
            )[codes]
            for characteristic, codes in zip(segment.characteristics, part.codes, strict=True)
        }
        frame = pl.DataFrame(
            {
                "row": part.sample.rows,
                "score": card.sign * part.scores / 10**card.decimals,
                "pd": part.pds(card),
                "decision": decisions.gather(which),
                **points,
            }
        )
        frames.append(frame.with_columns(segment=pl.lit(segment.name, pl.String)))
    return pl.concat(frames, how="diagonal").sort("row")


def unscaled_gini(model: SegmentModel, sample: Sample) -> float | None:
    """The Gini of a fitted table that has no points yet."""
    log_odds = model.log_odds(sample.rows).round(9)
    found = discrimination(score_distribution(log_odds, sample.bad, sample.weight))
    return found.gini if found else None
