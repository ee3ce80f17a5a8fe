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
from tallycard_builder.binning.classes import Classes, TrainingTarget
from tallycard_builder.binning.coarse import Binned, bin_penalty, optimise, span_log_likelihoods
from tallycard_builder.stats.partition import spans
from tallycard_builder.stats.woe import shrunk_woe

#: Residuals are noisy in a small sample. With this many of the rarer outcome, they count as much
#: as the characteristic's own bad rates, which always keep a small say.
_EVEN_AT = 500
_LEAST_OWN = 0.05
#: A bin that is free to take any value is damped by this much information.
_DAMPING = 2.0


def recut(
    chosen: Sequence[Binned],
    coefficients: Floats,
    log_odds: Floats,
    evidence: TrainingTarget,
    kept: Collection[str],
    free: bool,
) -> list[Binned]:
    """`free` is set where each bin will get its own value, and not a multiple of its WOE."""
    total, bads = float(evidence.weight.sum()), float(evidence.weight @ evidence.bad)
    own = _LEAST_OWN + (1 - _LEAST_OWN) / (1 + min(bads, total - bads) / _EVEN_AT)
    moved, log_odds = [], log_odds.copy()
    parts = chunks(len(log_odds))
    for binned, coefficient in zip(chosen, coefficients, strict=True):
        fine = binned.fine
        if fine is None or fine.layout.ordered < 2:
            moved.append(binned)
            continue
        count = fine.layout.ordered
        now = (coefficient * binned.fitted_woe)[binned.bins.merged_from]
        sums = parallel_map(partial(_quadratic, fine, now, log_odds, evidence), parts)
        weight, target = (spans(each[:count]) for each in np.sum(sums, axis=0))
        if free:
            value = target / (np.abs(weight) + _DAMPING)
        else:
            counts = (np.abs(spans(each[:count])) for each in (fine.goods, fine.bads))
            added = max(binned.binning.shrinkage, binned.one_account)
            value = coefficient * shrunk_woe(next(counts), next(counts), added, bads / total)
        worth = own * span_log_likelihoods(fine) + (1 - own) * (
            target * value - weight * value**2 / 2
        )
        better = optimise(binned, fine, worth, bin_penalty(fine, binned.binning))
        if binned.name in kept and not better.is_split:
            better = binned
        then = (coefficient * better.fitted_woe)[better.bins.merged_from]
        parallel_map(partial(_move, log_odds, fine, then - now), parts)
        moved.append(better)
    return moved


def _quadratic(
    fine: Classes, now: Floats, log_odds: Floats, evidence: TrainingTarget, rows: slice
) -> Floats:
    """For each class, the curvature of the log-likelihood and the pull on its value."""
    risk, weight, codes = (
        expit(-log_odds[rows]),
        evidence.weight[rows],
        fine.codes[rows].astype(np.intp),
    )
    curvature = np.bincount(codes, weight * risk * (1 - risk), len(now))
    slope = np.bincount(codes, weight * (risk - evidence.bad[rows]), len(now))
    return np.array([curvature, slope + curvature * now])


def _move(log_odds: Floats, fine: Classes, change: Floats, rows: slice) -> None:
    log_odds[rows] += change.take(fine.codes[rows])
