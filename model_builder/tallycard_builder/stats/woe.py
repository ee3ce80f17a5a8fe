"""Weight of evidence and information value, from each bin's goods and bads."""

import numpy as np
from scipy.special import xlogy

from tallycard.arrays import Floats


def woe(
    goods: Floats, bads: Floats, added: Floats | float = 0.0, one_account: float = 1.0
) -> Floats:
    """ln(share of goods / share of bads), which is 0 for an empty bin.

    Each bin gains `added` accounts, which shrinks a thin bin toward 0, and a bin that lacks goods
    or bads gains at least `one_account`. They are split as the population is.
    """
    bad_rate = bads.sum() / (goods.sum() + bads.sum())
    extra = np.where((goods == 0) | (bads == 0), np.maximum(added, one_account), added)
    return shrunk_woe(goods, bads, extra, bad_rate)


def shrunk_woe(goods: Floats, bads: Floats, added: Floats | float, bad_rate: float) -> Floats:
    value: Floats = np.log((goods / (1 - bad_rate) + added) / (bads / bad_rate + added))
    return value


def information_value(goods: Floats, bads: Floats, woes: Floats) -> float:
    return float((goods / goods.sum() - bads / bads.sum()) @ woes)


def strength(iv: float) -> str:
    bands = ((0.02, "useless"), (0.1, "weak"), (0.3, "medium"))
    return next((word for limit, word in bands if iv < limit), "strong")


def log_likelihoods(accounts: Floats, bads: Floats) -> Floats:
    """The log-likelihood of each group of accounts at its own bad rate, or 0 if it has none."""
    rate = np.divide(bads, accounts, out=np.zeros_like(bads), where=accounts > 0).clip(0, 1)
    value: Floats = accounts * (xlogy(rate, rate) + xlogy(1 - rate, 1 - rate))
    return value


def likelihood_ratios(
    accounts: Floats, bads: Floats, other_accounts: Floats, other_bads: Floats
) -> Floats:
    """The G statistic that each group has the bad rate of the other group beside it."""
    apart = log_likelihoods(accounts, bads) + log_likelihoods(other_accounts, other_bads)
    return 2 * (apart - log_likelihoods(accounts + other_accounts, bads + other_bads))
