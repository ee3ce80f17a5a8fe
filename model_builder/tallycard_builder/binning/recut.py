"""Move each characteristic's cuts to where it adds most to the others.

Around the fitted model the log-likelihood is close to a quadratic in each bin's log-odds, and so
a sum over bins. The same exact partition therefore applies, still under the trend of the
characteristic's own bad rates.
"""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
from scipy.special import expit

from tallycard.arrays import Floats
from tallycard.parallel import chunks, parallel_map
from tallycard_builder.binning.classes import Classes
from tallycard_builder.binning.coarse import Binned, bin_penalty, optimise, span_log_likelihoods
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.stats.partition import spans
from tallycard_builder.stats.woe import shrunk_woe

#: Residuals are noisy in a small sample, so the joint likelihood is blended with the
#: characteristic's own. Their weights are about equal at this many of the rarer outcome.
_EQUAL_WEIGHTS_AT = 500
_LEAST_OWN_WEIGHT = 0.05
#: A bin that is free to take any value is damped by this much information.
_DAMPING = 2.0


def recut(
    chosen: Sequence[Binned],
    coefficients: Floats,
    log_odds: Floats,
    target: TrainingTarget,
    kept: Collection[str],
    free: bool,
) -> list[Binned]:
    """`free` is set where each bin will get its own value, and not a multiple of its WOE."""
    total, bads = float(target.weight.sum()), float(target.weight @ target.bad)
    own_weight = _LEAST_OWN_WEIGHT + (1 - _LEAST_OWN_WEIGHT) / (
        1 + min(bads, total - bads) / _EQUAL_WEIGHTS_AT
    )
    moved, log_odds = [], log_odds.copy()
    parts = chunks(len(log_odds))
    for binned, coefficient in zip(chosen, coefficients, strict=True):
        fine = binned.fine
        bad_rate = float(fine.bads.sum() / fine.accounts.sum())
        if binned.locked or not binned.binning.recut or fine.layout.ordered < 2:
            moved.append(binned)
            continue
        count = fine.layout.ordered
        before = (coefficient * binned.fitted_woe)[binned.bins.merged_from]
        sums = parallel_map(partial(_quadratic, fine, before, log_odds, target), parts)
        weight, pull = (spans(per_class[:count]) for per_class in np.sum(sums, axis=0))
        if free:
            value = pull / (np.abs(weight) + _DAMPING)
        else:
            span_goods, span_bads = (
                np.abs(spans(fine.goods[:count])),
                np.abs(spans(fine.bads[:count])),
            )
            added = np.maximum(binned.prior(span_goods, span_bads), target.one_account)
            value = coefficient * shrunk_woe(span_goods, span_bads, added, bad_rate)
        joint = pull * value - weight * value**2 / 2
        log_likelihood = own_weight * span_log_likelihoods(fine) + (1 - own_weight) * joint
        better = optimise(binned, log_likelihood, bin_penalty(fine, binned.binning))
        if binned.name in kept and not better.is_split:
            better = binned
        after = (coefficient * better.fitted_woe)[better.bins.merged_from]
        parallel_map(partial(_move, log_odds, fine, after - before), parts)
        moved.append(better)
    return moved


def _quadratic(
    fine: Classes, before: Floats, log_odds: Floats, target: TrainingTarget, rows: slice
) -> Floats:
    """For each class, the curvature of the log-likelihood and the pull on its value."""
    risk, weight, codes = (
        expit(-log_odds[rows]),
        target.weight[rows],
        fine.codes[rows].astype(np.intp),
    )
    curvature = np.bincount(codes, weight * risk * (1 - risk), len(before))
    slope = np.bincount(codes, weight * (risk - target.bad[rows]), len(before))
    return np.array([curvature, slope + curvature * before])


def _move(log_odds: Floats, fine: Classes, change: Floats, rows: slice) -> None:
    log_odds[rows] += change.take(fine.codes[rows])
