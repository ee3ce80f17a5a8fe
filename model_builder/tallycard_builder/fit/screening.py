"""The limits that a candidate must meet before the fit sees it."""

from collections.abc import Collection, Sequence

import numpy as np

from tallycard.arrays import Floats
from tallycard.errors import quote
from tallycard_builder.binning.classes import Classes
from tallycard_builder.binning.coarse import Binned, trend_p_value
from tallycard_builder.binning.evidence import MIN_SMALL_ROWS, clearly_differs
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.data.columns import Dropped
from tallycard_builder.spec import Selection
from tallycard_builder.stats import logistic
from tallycard_builder.stats.periods import Periods, by_period, worst_shift

_MAX_MISSING = 0.99


def screen(
    candidates: Sequence[Binned],
    kept: Collection[str],
    limits: Selection,
    target: TrainingTarget,
    when: Periods | None,
) -> tuple[list[Binned], list[Dropped]]:
    passed, dropped = [], []
    for binned in candidates:
        if binned.name not in kept and (reason := _weakness(binned, limits, when)):
            dropped.append(Dropped(binned.name, reason))
        else:
            passed.append(binned)
    passed, repeats = without_repeats(passed, kept, limits, target)
    return passed, dropped + repeats


def without_repeats(
    candidates: Sequence[Binned], kept: Collection[str], limits: Selection, target: TrainingTarget
) -> tuple[list[Binned], list[Dropped]]:
    """Admit candidates from the strongest down, so that of two alike the weaker goes."""
    if not candidates:
        return [], []
    ranked = sorted(
        candidates, key=lambda binned: (binned.name not in kept, -round(binned.iv, 10), binned.name)
    )
    matrix = correlations(ranked, target)
    admitted: list[int] = []
    dropped = []
    for index, binned in enumerate(ranked):
        alike = np.abs(matrix[index, admitted])
        together = [*admitted, index]
        if binned.name in kept or not admitted:
            admitted.append(index)
        elif alike.max() > min(limits.max_correlation or 0, 1 - 1e-9):
            other = quote(ranked[admitted[int(alike.argmax())]].name)
            dropped.append(
                Dropped(binned.name, f"has a correlation of {alike.max():.2f} with {other}")
            )
        elif (vif := _raised_vif(matrix, together, limits.max_vif or 1)) is not None:
            dropped.append(Dropped(binned.name, f"would bring a VIF of {vif:.1f}"))
        else:
            admitted.append(index)
    return [ranked[index] for index in admitted], dropped


def correlations(characteristics: Sequence[Binned], target: TrainingTarget) -> Floats:
    """Pearson's correlations of their WOE, weighted."""
    terms = []
    for binned in characteristics:
        centred = binned.fitted_woe - np.average(binned.fitted_woe, weights=binned.bins.accounts)
        terms.append(logistic.Term(binned.bins.codes, centred[None]))

    def products(rows: slice, design: Floats) -> Floats:
        if target.is_weighted:
            design *= np.sqrt(target.population_weight[rows])
        return design @ design.T

    sums = logistic.summed(terms, len(target.bad), products)[1:, 1:]
    spread = np.sqrt(np.maximum(np.diag(sums), 1e-20))
    matrix: Floats = sums / np.outer(spread, spread)
    np.fill_diagonal(matrix, 1)
    return matrix


def vifs(correlation: Floats) -> Floats:
    inflation: Floats = np.diag(np.linalg.inv(correlation + 1e-12 * np.eye(len(correlation))))
    return inflation


def _raised_vif(matrix: Floats, together: list[int], limit: float) -> float | None:
    """The highest VIF that the last of these takes past the limit. Kept ones may be past it."""
    before = np.append(vifs(matrix[np.ix_(together[:-1], together[:-1])]), 0)
    after = vifs(matrix[np.ix_(together, together)])
    raised = after[(after > limit) & (before <= limit)]
    return float(raised.max()) if len(raised) else None


def _filled_differ(bins: Classes) -> bool:
    """Whether some bin of the accounts that have a value stands out from those that have none."""
    accounts, bads = bins.evidence
    missing = [bins.missing]
    differs = clearly_differs(accounts, bads, accounts[missing], bads[missing], len(accounts))
    return bool((differs & (bins.rows >= MIN_SMALL_ROWS)).any())


def unreliability(binned: Binned, limits: Selection, when: Periods | None) -> str | None:
    """Why a column may enter no card, however much it tells."""
    return _sparseness(binned.bins, limits) or _instability(binned.bins, limits, when)


def _weakness(binned: Binned, limits: Selection, when: Periods | None) -> str | None:
    if reason := _sparseness(binned.bins, limits):
        return reason
    if not binned.is_split:
        return "has no bins that differ in risk"
    if binned.iv < limits.min_iv:
        return f"has an IV of {binned.iv:.4f}, under the limit of {limits.min_iv:g}"
    if (p_value := trend_p_value(binned)) > limits.max_chance:
        return f"has bins that chance could give (p = {p_value:.2f})"
    return _instability(binned.bins, limits, when)


def _sparseness(bins: Classes, limits: Selection) -> str | None:
    missing = bins.accounts[bins.missing] / bins.accounts.sum()
    max_missing = _MAX_MISSING if limits.max_missing == "auto" else limits.max_missing
    if missing > max_missing and not (limits.max_missing == "auto" and _filled_differ(bins)):
        return f"is {missing:.1%} missing, over the limit of {max_missing:.0%}"
    return None


def _instability(bins: Classes, limits: Selection, when: Periods | None) -> str | None:
    if when is None or len(when.names) < 2:
        return None
    shares, target = bins.accounts / bins.accounts.sum(), bins.target
    periods = by_period(
        bins.codes, len(shares), target.population_weight, when, target.sample.clusters
    )
    shift = worst_shift(shares, *periods)
    if shift and shift[1] > limits.max_psi:
        return f"is unstable, with a PSI of {shift[1]:.2f} in {when.names[shift[0]]}"
    return None
