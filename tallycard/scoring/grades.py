"""What follows from a score alone: its PD, bucket, decision and band."""

from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

from tallycard.artifact.checks import MIX, SCORE
from tallycard.card import Bucket, Card, Number, Segment
from tallycard.scoring.counters import Counters, Key, band_labels
from tallycard.scoring.result import Decision


class ScoreGrade(NamedTuple):
    """A score with its PD, bucket, action and decision."""

    score: Number
    pd: float | None
    bucket: str | None
    action: str | None
    decision: Decision | None
    #: The counters that an account with this score adds to.
    counted: list[int]


class ScoreGrades:
    """Grades the scores of one segment, and caches the results."""

    def __init__(self, card: Card, segment: Segment, counters: Counters) -> None:
        self._card, self._segment, self._counters = card, segment, counters
        self._bands = band_labels(segment)
        #: The grade of a score, given in the card's units.
        self.of = lru_cache(maxsize=8192)(self._grade)

    def _grade(self, units: int) -> ScoreGrade:
        card, segment = self._card, self._segment
        score = card.points(units)
        bucket, decision = bucket_of(card, score), decision_of(card, segment, score)
        keys = [Key("status", "scored")]
        if segment.name:
            keys.append(Key("bin", segment.name, MIX))
        if bucket:
            keys.append(Key("bucket", bucket.name))
        if decision:
            keys.append(Key("decision", decision))
        if segment.bands:
            band = self._bands[bisect_right(segment.bands.cuts, score)]
            keys.append(Key("bin", band, SCORE, segment.name or ""))
        return ScoreGrade(
            score=score,
            pd=card.scale.pd(score) if card.scale else None,
            bucket=bucket.name if bucket else None,
            action=bucket.action if bucket else None,
            decision=decision,
            counted=[self._counters.position[key] for key in keys],
        )


def bucket_of(card: Card, score: Number) -> Bucket | None:
    for bucket in card.buckets:
        if bucket.worst_score is None or card.sign * score >= card.sign * bucket.worst_score:
            return bucket
    return None


def decision_of(card: Card, segment: Segment, score: Number) -> Decision | None:
    if segment.cutoff is None:
        return None
    if card.sign * score >= card.sign * segment.cutoff:
        return "approve"
    if segment.refer_from is not None and card.sign * score >= card.sign * segment.refer_from:
        return "refer"
    return "decline"
