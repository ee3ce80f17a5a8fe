"""The table of reasons: each text, the bins that give it, and how many declines get it."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from tallycard import labels
from tallycard.arrays import Ints
from tallycard.card import Card, Reason, Segment
from tallycard.scoring.reasons import ReasonRanking, best_points
from tallycard_builder.scorecard.reasons import reason_giving_bins
from tallycard_builder.stats import Metrics
from tallycard_builder.validation.scored import ScoredSample

#: For each place in the list of reasons, every account's bin there, or −1.
_Leaders: TypeAlias = list[Ints]


class ReasonBins(Metrics, frozen=True, kw_only=True):
    """The bins of one characteristic that give a reason, by their labels."""

    segment: str | None
    characteristic: str
    labels: list[str]


class ReasonRow(Metrics, frozen=True, kw_only=True):
    """One code and text. `given` accounts have it among their reasons, and `first` at the top."""

    code: str
    text: str
    bins: list[ReasonBins]
    given: int
    first: int


class ReasonMetrics(Metrics, frozen=True, kw_only=True):
    """Every reason that a card can give, counted in rows of one sample and not by weight."""

    sample: str
    #: Whether only declined accounts are counted. With no cutoff, all are.
    of_declines: bool
    accounts: int
    rows: list[ReasonRow]


def reason_metrics(card: Card, scored: Sequence[ScoredSample]) -> ReasonMetrics:
    """`scored` has one sample's accounts for each segment."""
    bins: dict[Reason, list[ReasonBins]] = {}
    counts: dict[Reason, Ints] = {}
    accounts = 0
    for segment, part in zip(card.segments, scored, strict=True):
        for reason, giving in _giving_bins(card, segment):
            bins.setdefault(reason, []).append(giving)
        leaders = _leading_bins(card, segment, part)
        accounts += len(leaders[0])
        reasons = [reason for c in segment.characteristics for reason in c.reasons]
        by_place = np.array([np.bincount(at + 1, minlength=len(reasons) + 1)[1:] for at in leaders])
        for reason, of_bin in zip(reasons, by_place.T, strict=True):
            counts[reason] = counts.get(reason, 0) + of_bin
    rows = [
        ReasonRow(
            code=reason.code,
            text=reason.text,
            bins=giving,
            given=int(counts[reason].sum()),
            first=int(counts[reason][0]),
        )
        for reason, giving in bins.items()
    ]
    return ReasonMetrics(
        sample=scored[0].sample.name,
        of_declines=card.segments[0].cutoff is not None,
        accounts=accounts,
        rows=sorted(rows, key=lambda row: (-row.given, -row.first)),
    )


def _giving_bins(card: Card, segment: Segment) -> Iterator[tuple[Reason, ReasonBins]]:
    for characteristic in segment.characteristics:
        by_reason: dict[Reason, list[str]] = {}
        for at in reason_giving_bins(card, characteristic):
            is_other = characteristic.kinds[at] == "other"
            label = labels.OTHER if is_other else characteristic.bins[at].label
            by_reason.setdefault(characteristic.reasons[at], []).append(label)
        for reason, listed in by_reason.items():
            name = characteristic.name
            yield reason, ReasonBins(segment=segment.name, characteristic=name, labels=listed)


def _leading_bins(card: Card, segment: Segment, scored: ScoredSample) -> _Leaders:
    """The bins whose reasons the declined accounts get, as the engines find them."""
    declined = np.ones(len(scored.scores), np.bool_)
    if scored.margins is not None and scored.referred is not None:
        declined = (scored.margins < 0) & ~scored.referred
    characteristics = segment.characteristics
    firsts = np.cumsum([0, *(len(c.bins) for c in characteristics[:-1])])
    bins = [
        first + codes[declined].astype(np.intp)
        for first, codes in zip(firsts, scored.codes, strict=True)
    ]

    def against(baselines: Sequence[float]) -> _Leaders:
        ranking = ReasonRanking(card, segment, baselines)
        keys = np.array(ranking.keys, ranking.dtype)
        return ranking.leading_bins(ranking.of_columns([keys[column] for column in bins]), bins)

    leaders = against([c.baseline for c in characteristics])
    if segment.cutoff is None or (leaders[0] >= 0).all():
        return leaders
    fallbacks = against([best_points(card, c) for c in characteristics])
    return [np.where(leaders[0] < 0, *pair) for pair in zip(fallbacks, leaders, strict=True)]
