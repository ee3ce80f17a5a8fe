"""Whether the PDs are the rates at which accounts go bad."""

import numpy as np
from scipy.special import betainc, betaincinv, chdtrc, ndtr

from tallycard.arrays import Floats, Ints
from tallycard.card import Frozen
from tallycard_builder.stats.design_effect import design_effect
from tallycard_builder.stats.score_distribution import ScoreDistribution, grouped

GROUPS = 10
#: The χ² approximation needs this many goods, and this many bads, to be expected in each group.
_MIN_EXPECTED = 5


class HypothesisTest(Frozen, frozen=True, kw_only=True):
    statistic: float
    degrees: int | None = None
    p_value: float


class CalibrationGroup(Frozen, frozen=True, kw_only=True):
    accounts: float
    pd: float
    bad_rate: float


class Calibration(Frozen, frozen=True, kw_only=True):
    mean_pd: float
    brier: float
    #: Σ |bads − expected| over the groups, as a share of the expected bads, or goods if fewer.
    gap: float
    #: The effective number of expected bads, or of expected goods if that is smaller.
    expected: float
    #: None where the sample has too few accounts, or too few distinct scores.
    hosmer_lemeshow: HypothesisTest | None
    spiegelhalter: HypothesisTest | None
    groups: list[CalibrationGroup]


def calibration(table: ScoreDistribution, pd: Floats, fitted: bool) -> Calibration:
    """`fitted` is set for the sample on which the PDs were fitted."""
    pd = np.clip(pd, 1e-12, 1 - 1e-12)
    starts = table.quantile_starts(GROUPS)
    accounts, bads, expected = (
        grouped(counts, starts) for counts in (table.accounts, table.bads, table.accounts * pd)
    )
    group = np.searchsorted(starts, np.arange(len(pd)), "right")
    effect = design_effect(table.sums(group, len(accounts)), expected / accounts)
    counts = np.array([accounts, bads, expected]) / effect
    pooled = np.add.reduceat(counts, _large_groups(counts[0], counts[2]), axis=1)
    degrees = pooled.shape[1] - 2 if fitted else pooled.shape[1]
    fewer = float(min(counts[2].sum(), (counts[0] - counts[2]).sum()))
    enough = fewer >= _MIN_EXPECTED
    rarer = min(expected.sum(), (accounts - expected).sum())
    return Calibration(
        mean_pd=float(expected.sum() / accounts.sum()),
        brier=float((table.bads @ (1 - pd) ** 2 + table.goods @ pd**2) / accounts.sum()),
        gap=float(np.abs(bads - expected).sum() / rarer),
        expected=fewer,
        hosmer_lemeshow=(
            chi_square(hosmer_lemeshow(*pooled), degrees) if enough and degrees > 0 else None
        ),
        spiegelhalter=spiegelhalter(table, pd, effect[group]) if enough else None,
        groups=[
            CalibrationGroup(accounts=n, pd=e / n, bad_rate=b / n)
            for n, b, e in zip(accounts.tolist(), bads.tolist(), expected.tolist(), strict=True)
        ],
    )


def _large_groups(accounts: Floats, expected: Floats) -> Ints:
    """Where each group starts, once neighbours are joined until each expects enough outcomes."""
    starts, held = [0], np.zeros(2)
    for at, outcomes in enumerate(zip(expected, accounts - expected, strict=True)):
        held += outcomes
        if held.min() >= _MIN_EXPECTED:
            starts.append(at + 1)
            held[:] = 0
    # What is left over at the end joins the last whole group.
    return np.array(starts[:-1] or [0])


def hosmer_lemeshow(accounts: Floats, bads: Floats, expected: Floats) -> float:
    return float(np.sum((bads - expected) ** 2 / (expected * (1 - expected / accounts))))


def chi_square(statistic: float, degrees: int) -> HypothesisTest:
    return HypothesisTest(
        statistic=statistic, degrees=degrees, p_value=float(chdtrc(degrees, statistic))
    )


def spiegelhalter(table: ScoreDistribution, pd: Floats, effect: Floats) -> HypothesisTest | None:
    """Spiegelhalter (1986): Σ (y − p)(1 − 2p), over its standard deviation. `effect` is the design
    effect at each score."""
    variance = table.accounts @ ((1 - 2 * pd) ** 2 * pd * (1 - pd) * effect)
    if variance <= 0:
        return None
    z = float((table.bads - table.accounts * pd) @ (1 - 2 * pd) / np.sqrt(variance))
    return HypothesisTest(statistic=z, p_value=float(2 * ndtr(-abs(z))))


def jeffreys(pd: float, goods: float, bads: float) -> float:
    """A small value says that the PD is too low."""
    return float(betainc(bads + 0.5, goods + 0.5, pd))


def jeffreys_interval(goods: float, bads: float) -> tuple[float, float]:
    """The 95% interval of a bad rate, from effective counts."""
    low, high = betaincinv(bads + 0.5, goods + 0.5, [0.025, 0.975]).tolist()
    return low if bads else 0.0, high if goods else 1.0
