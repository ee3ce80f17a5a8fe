"""A champion and its challenger on live traffic: each one's decisions and outcomes."""

import math

import numpy as np

from tallycard.arrays import Bools, Floats
from tallycard_builder.monitoring.portfolio.trial_accounts import TrialAccounts
from tallycard_builder.monitoring.tracking.monitor_results import Estimate, Trial, TrialSide
from tallycard_builder.stats.rates import bad_rates


def trials(accounts: TrialAccounts, min_bads: int) -> list[Trial]:
    """One for each version that has been a challenger."""
    challengers, versions = (accounts.answers[n].to_numpy() for n in ("challenger", "version"))
    found = []
    for number in np.unique(challengers).tolist():
        inside = challengers == number
        champion = _side(accounts, inside & (versions != number))
        challenger = _side(accounts, inside & (versions == number))
        days = accounts.answers["time"].filter(inside).str.head(len("2000-01-01"))
        has_enough_bads = champion.bads + challenger.bads >= min_bads
        bad_rate_gap = _difference(challenger.bad_rate, champion.bad_rate)
        found.append(
            Trial(
                version=number,
                first_day=days[0],
                last_day=days[-1],
                champion=champion,
                challenger=challenger,
                approval_difference=_difference(challenger.approval_rate, champion.approval_rate),
                bad_rate_difference=bad_rate_gap if has_enough_bads else None,
            )
        )
    return found


def _side(accounts: TrialAccounts, rows: Bools) -> TrialSide:
    answers = accounts.answers
    approved = answers["decision"].eq_missing("approve").to_numpy()
    has_cutoff = answers["decision"].filter(rows).count() > 0
    # A card with no cutoff is judged on every account that has an outcome.
    judged = rows & accounts.has_outcome & (approved if has_cutoff else True)
    pds = answers["pd"].filter(judged)
    has_pds = len(pds) > 0 and not pds.has_nulls()
    weight = accounts.weight[judged]
    return TrialSide(
        versions=answers["version"].filter(rows).unique().sort().to_list(),
        accounts=int(rows.sum()),
        approval_rate=_rate(approved[rows], np.ones(rows.sum())) if has_cutoff else None,
        outcomes=int(judged.sum()),
        bads=int(accounts.bad[judged].sum()),
        bad_rate=_rate(accounts.bad[judged], weight),
        expected_bad_rate=float(np.average(pds.to_numpy(), weights=weight)) if has_pds else None,
    )


def _rate(hits: Bools, weight: Floats) -> Estimate | None:
    if not len(hits):
        return None
    [rate], [interval], *_ = bad_rates(np.zeros(len(hits), np.intp), 1, hits, weight)
    if rate is None or interval is None:
        return None
    return Estimate(value=rate, low=interval[0], high=interval[1])


def _difference(first: Estimate | None, second: Estimate | None) -> Estimate | None:
    """Newcombe's interval for a difference of independent rates, from their Wilson intervals."""
    if first is None or second is None:
        return None
    value = first.value - second.value
    return Estimate(
        value=value,
        low=value - math.hypot(first.value - first.low, second.high - second.value),
        high=value + math.hypot(first.high - first.value, second.value - second.low),
    )
