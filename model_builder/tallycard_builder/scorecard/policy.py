"""Cutoffs, buckets and score bands, all from the development sample.

Scores here are in the card's units and multiplied by its sign, so that higher is better.
"""

import math
import string
from itertools import pairwise

import numpy as np

from tallycard.arrays import Floats
from tallycard.card import Bucket, Card, Number, ScoreBands
from tallycard.errors import DataError, SpecError, quote
from tallycard_builder.spec import BucketSpec, Policy
from tallycard_builder.stats.partition import best_partitions, spans
from tallycard_builder.stats.score_distribution import ScoreDistribution, grouped
from tallycard_builder.stats.strategy import confusion
from tallycard_builder.stats.woe import log_likelihoods

#: A few top scorers with no bad among them would meet any limit on the bad rate. So a cutoff must
#: approve this share, and enough accounts for one bad to be within the limit.
_LEAST_APPROVED = 0.01
_SMALLEST_BUCKET = 0.02
BANDS = 10


def find_cutoff(card: Card, table: ScoreDistribution, policy: Policy, best: int) -> int | None:
    """`best` is the best score that the card can give."""
    if isinstance(policy.cutoff, int | float):
        cutoff = card.sign * card.units(policy.cutoff)
        if cutoff > best:
            raise DataError(
                f"No account can meet the cutoff of {policy.cutoff}: the best score that this "
                f"card gives is {as_score(card, best)}."
            )
        return cutoff
    at = confusion(table, table.scores)
    merit: Floats
    if policy.max_bad_rate is not None:
        enough = at.approval_rate >= _LEAST_APPROVED
        rates = np.maximum(at.bad_rate, 1 / (at.approved * table.effective_size_ratio))
        merit = (enough & (rates <= policy.max_bad_rate)).astype(np.float64)
        if not merit.any():
            raise DataError(
                f"No cutoff keeps the bad rate under {policy.max_bad_rate * 100:g}%. The lowest "
                f"that this data can show, while approving at least {_LEAST_APPROVED:.0%} of "
                f"accounts, is {rates[enough].min():.2%}."
            )
    elif policy.approval_rate is not None:
        merit = -np.abs(at.approval_rate - policy.approval_rate)
    elif policy.cutoff == "roc":
        merit = -np.hypot(1 - at.sensitivity, 1 - at.specificity)
    elif policy.cutoff == "f1":
        merit = at.f1
    elif policy.cutoff == "ks":
        merit = at.sensitivity + at.specificity
    elif policy.cutoff == "profit":
        gain, loss = policy.gain_per_good or 0, policy.loss_per_bad or 0
        merit = gain * at.approved_goods - loss * at.approved_bads
        if merit.max() <= 0:
            raise DataError(
                f"No cutoff makes a profit, with a gain of {gain:g} for each good and a loss of "
                f"{loss:g} for each bad."
            )
    else:
        return None
    # Of equals, the first approves the most.
    return int(table.scores[np.argmax(merit)])


def check_refer(card: Card, policy: Policy, cutoff: int | None) -> None:
    if policy.refer_from is not None and cutoff is not None:
        refer = card.sign * card.units(policy.refer_from)
        if refer >= cutoff:
            raise SpecError(
                f"policy.refer_from is {policy.refer_from}, and must be a worse score than the "
                f"cutoff, which is {as_score(card, cutoff)}."
            )


def find_buckets(card: Card, table: ScoreDistribution, policy: Policy) -> tuple[Bucket, ...]:
    if isinstance(policy.buckets, int):
        limits = _rising_limits(table, policy.buckets)
        named = [BucketSpec(name=name) for name in string.ascii_uppercase[: len(limits) + 1]]
    else:
        named = list(policy.buckets)
        limits = [_worst_score(card, bucket.max_pd) for bucket in named[:-1]]
        for bucket, (better, worse) in zip(named[1:], pairwise(limits), strict=False):
            if better == worse:
                raise SpecError(f"No score has a PD in the range of bucket {quote(bucket.name)}.")
    which = len(limits) - np.searchsorted(limits[::-1], table.scores, side="right")
    accounts, bads = (np.bincount(which, w, len(named)) for w in (table.accounts, table.bads))
    return tuple(
        Bucket(
            name=bucket.name,
            worst_score=as_score(card, limits[index]) if index < len(limits) else None,
            action=bucket.action,
            share=round(float(accounts[index] / accounts.sum()), 8),
            bad_rate=round(float(bads[index] / accounts[index]), 8) if accounts[index] else None,
        )
        for index, bucket in enumerate(named)
    )


def score_bands(card: Card, table: ScoreDistribution) -> ScoreBands:
    """Tenths of the development sample, as nearly as tied scores allow."""
    starts = table.quantile_starts(BANDS)
    shares = grouped(table.accounts, starts) / table.accounts.sum()
    # A band starts at its lowest score, which is its best one where higher is worse.
    cuts = [as_score(card, int(table.scores[start - (card.sign < 0)])) for start in starts]
    return ScoreBands(
        cuts=tuple(cuts[:: card.sign]), shares=tuple(shares.round(8).tolist()[:: card.sign])
    )


def as_score(card: Card, oriented: int) -> Number:
    return card.points(card.sign * oriented)


def _rising_limits(table: ScoreDistribution, count: int) -> list[int]:
    """The worst score of each bucket but the last: as many buckets as can have strictly rising
    bad rates, up to `count`, and of those partitions the most informative."""
    starts = table.quantile_starts(100)
    total = table.accounts.sum()
    accounts, bads = (
        spans(grouped(counts, starts) / total) for counts in (table.accounts, table.bads)
    )
    allowed = accounts >= min(_SMALLEST_BUCKET, 0.5 / count)
    # The likelihood here is at most 1 in size, so one bucket more outweighs any gain in it.
    gain = np.where(allowed, 1 + log_likelihoods(accounts, bads), -np.inf)
    risk = np.divide(bads, accounts, out=np.zeros_like(bads), where=allowed).round(12)
    chosen = best_partitions(gain, risk, count)["falling"].starts
    return [int(table.scores[starts[start - 1]]) for start in reversed(chosen)]


def _worst_score(card: Card, max_pd: float) -> int:
    """The worst score whose PD is at most `max_pd`."""
    scale = card.scale
    if scale is None:
        raise SpecError("Buckets by PD need a scale.")
    near = math.floor(card.sign * scale.score(max_pd) * 10**card.decimals)
    return next(s for s in range(near - 1, near + 1000) if scale.pd(as_score(card, s)) <= max_pd)
