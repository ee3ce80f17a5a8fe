"""How well a score ranks. Tied scores count half."""

import numpy as np
from scipy.special import ndtr, ndtri

from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import Frozen
from tallycard_builder.stats.score_distribution import ScoreDistribution, score_distribution
from tallycard_builder.stats.weights import effective_outcomes

Z95 = float(ndtri(0.975))
#: Capture is the share of bads among this share of accounts, the worst.
WORST = 0.2
_CURVE_POINTS = 100


class Discrimination(Frozen, frozen=True, kw_only=True):
    auc: float
    #: DeLong's standard error and 95% interval. None with fewer than two goods or two bads.
    auc_error: float | None
    auc_interval: tuple[float, float] | None
    #: These two are out of 100.
    gini: float
    ks: float
    #: The share of bads among the worst 20% of accounts, and its standard error.
    capture: float
    capture_error: float


class Curves(Frozen, frozen=True, kw_only=True):
    """Cumulative shares from the worst score on: the ROC, CAP, lift and KS charts."""

    accounts: list[float]
    goods: list[float]
    bads: list[float]


class Difference(Frozen, frozen=True, kw_only=True):
    """One score's Gini less another's on the same accounts, out of 100, with its 95% interval."""

    gini: float
    error: float
    interval: tuple[float, float]
    p_value: float


def discrimination(table: ScoreDistribution) -> Discrimination | None:
    if not table.has_both:
        return None
    area, error = auc(table.goods, table.bads), delong_error(table)
    accounts, goods, bads = map(_cumulative, (table.accounts, table.goods, table.bads))
    return Discrimination(
        auc=area,
        auc_error=error,
        auc_interval=(
            None if error is None else (max(area - Z95 * error, 0), min(area + Z95 * error, 1))
        ),
        gini=200 * area - 100,
        ks=100 * float(np.abs(bads - goods).max()),
        capture=float(np.interp(WORST, accounts, bads)),
        capture_error=_capture_error(table, accounts, bads),
    )


def auc(goods: Floats, bads: Floats) -> float:
    """The chance that a good outranks a bad, from counts that run from worst to best."""
    return float(goods @ _below(bads) / goods.sum())


def delong_error(table: ScoreDistribution) -> float | None:
    """DeLong, DeLong and Clarke-Pearson (1988), with each row's term weighted. The terms of an
    account are added before they are squared, as in Obuchowski (1997)."""
    area, terms = auc(table.goods, table.bads), []
    for weights, squares, placements in (
        (table.goods, table.goods_squared, _below(table.bads)),
        (table.bads, table.bads_squared, 1 - _below(table.goods)),
    ):
        if weights.sum() ** 2 < 1.5 * squares.sum():
            return None
        terms.append((placements - area) / np.sqrt(weights.sum() ** 2 - squares.sum()))
    return float(np.sqrt(table.variance(*terms)))


def _capture_error(table: ScoreDistribution, accounts: Floats, bads: Floats) -> float:
    """From the influence of each account, which also moves the edge of the worst fifth."""
    below, capture, above = np.interp([WORST / 2, WORST, 1.5 * WORST], accounts, bads)
    inside = np.clip((WORST - accounts[:-1]) / np.maximum(np.diff(accounts), 1e-300), 0, 1)
    of_good = (below - above) / WORST * (inside - WORST) / table.accounts.sum()
    return float(np.sqrt(table.variance(of_good, of_good + (inside - capture) / table.bads.sum())))


def paired_delong(
    first: Floats | Ints,
    second: Floats | Ints,
    bad: Bools,
    weight: Floats,
    clusters: Ints | None = None,
) -> Difference | None:
    """The second score against the first, higher being better in both. None with fewer than two
    goods or two bads. `clusters` numbers each row's account, where some have several rows."""
    sizes = np.array(effective_outcomes(bad, weight, clusters))
    if sizes.min() < 1.5:
        return None
    gains = _placements(second, bad, weight) - _placements(first, bad, weight)
    gain = float(np.average(gains, weights=weight * bad))
    of_good, of_bad = np.bincount(bad, weight) * np.sqrt(1 - 1 / sizes)
    terms = weight * (gains - gain) / np.where(bad, of_bad, of_good)
    variance = np.square(terms if clusters is None else np.bincount(clusters, terms)).sum()
    gini, error = 200 * gain, 200 * float(np.sqrt(variance))
    return Difference(
        gini=gini,
        error=error,
        interval=(gini - Z95 * error, gini + Z95 * error),
        p_value=float(2 * ndtr(-abs(gini) / error)) if error else float(gini == 0),
    )


def curves(table: ScoreDistribution) -> Curves | None:
    if not table.has_both:
        return None
    accounts, goods, bads = map(_cumulative, (table.accounts, table.goods, table.bads))
    evenly = np.searchsorted(accounts, np.linspace(0, 1, _CURVE_POINTS, endpoint=False))
    kept = np.unique([*evenly, np.abs(bads - goods).argmax(), len(accounts) - 1])
    accounts, goods, bads = (shares[kept].round(6) for shares in (accounts, goods, bads))
    return Curves(accounts=accounts.tolist(), goods=goods.tolist(), bads=bads.tolist())


def _placements(scores: Floats | Ints, bad: Bools, weight: Floats) -> Floats:
    """For each account, the share of the other kind that it is rightly ranked against."""
    table = score_distribution(scores, bad, weight)
    at = np.searchsorted(table.scores, scores)
    return np.where(bad, 1 - _below(table.goods)[at], _below(table.bads)[at])


def _below(counts: Floats) -> Floats:
    """The share that is worse than each score, plus half of the share that ties with it."""
    shares: Floats = (np.cumsum(counts) - counts / 2) / counts.sum()
    return shares


def _cumulative(counts: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(counts) / counts.sum()])
