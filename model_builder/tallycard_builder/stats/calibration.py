"""Whether the PDs are the rates at which accounts go bad. Tests use the effective size."""

import numpy as np
from scipy.special import betainc, chdtrc, ndtr

from tallycard.arrays import Floats
from tallycard.card import Frozen
from tallycard_builder.stats.score_distribution import ScoreDistribution, grouped

GROUPS = 10
#: Under this many accounts a group, the χ² approximation does not hold.
_MIN_GROUP_SIZE = 5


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
    scale = table.effective_size_ratio
    degrees = len(accounts) - 2 if fitted else len(accounts)
    enough = scale * accounts.sum() >= _MIN_GROUP_SIZE * GROUPS
    return Calibration(
        mean_pd=float(expected.sum() / accounts.sum()),
        brier=float((table.bads @ (1 - pd) ** 2 + table.goods @ pd**2) / accounts.sum()),
        hosmer_lemeshow=(
            chi_square(scale * hosmer_lemeshow(accounts, bads, expected), degrees)
            if enough and degrees > 0
            else None
        ),
        spiegelhalter=spiegelhalter(table, pd) if enough else None,
        groups=[
            CalibrationGroup(accounts=n, pd=e / n, bad_rate=b / n)
            for n, b, e in zip(accounts.tolist(), bads.tolist(), expected.tolist(), strict=True)
        ],
    )


def hosmer_lemeshow(accounts: Floats, bads: Floats, expected: Floats) -> float:
    return float(np.sum((bads - expected) ** 2 / (expected * (1 - expected / accounts))))


def chi_square(statistic: float, degrees: int) -> HypothesisTest:
    return HypothesisTest(
        statistic=statistic, degrees=degrees, p_value=float(chdtrc(degrees, statistic))
    )


def spiegelhalter(table: ScoreDistribution, pd: Floats) -> HypothesisTest | None:
    """Spiegelhalter (1986): Σ (y − p)(1 − 2p), over its standard deviation."""
    variance = table.accounts @ ((1 - 2 * pd) ** 2 * pd * (1 - pd)) / table.effective_size_ratio
    if variance <= 0:
        return None
    z = float((table.bads - table.accounts * pd) @ (1 - 2 * pd) / np.sqrt(variance))
    return HypothesisTest(statistic=z, p_value=float(2 * ndtr(-abs(z))))


def jeffreys(pd: float, goods: float, bads: float) -> float:
    """A small value says that the PD is too low."""
    return float(betainc(bads + 0.5, goods + 0.5, pd))
