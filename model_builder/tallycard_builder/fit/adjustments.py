"""What each cell of a cross adds to the log-odds of the card's other characteristics."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tallycard.arrays import Floats, Ints
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.grid import Crossed
from tallycard_builder.fit.codings import woe_terms
from tallycard_builder.stats import logistic
from tallycard_builder.stats.logistic import Fit, Response, Term

#: The information with which a cell is held to no adjustment: a prior of about ±0.3 in log-odds.
_CELL_RIDGE = 10.0
#: The same for a change to another characteristic's coefficient, which is left almost free.
_SLOPE_RIDGE = 1.0


def fit_adjustments(
    crosses: Sequence[Crossed], others: Sequence[Binned], response: Response
) -> tuple[list[Crossed], Fit]:
    """Fit every cell together with the others' coefficients, on top of the card without crosses.

    Cells that come out in a forbidden order are pooled, and the fit is repeated until none do.
    """
    pools: list[Ints] = [np.arange(cross.bins.layout.size) for cross in crosses]
    while True:
        terms, ridges = woe_terms(others), [np.zeros(1), np.full(len(others), _SLOPE_RIDGE)]
        for cross, pool in zip(crosses, pools, strict=True):
            # The pool of the last bin has no parameter, and nor has the bin for unseen values.
            free = np.setdiff1d(pool, pool[-2:])
            terms.append(Term(cross.bins.codes, (free[:, None] == pool).astype(np.float64)))
            ridges.append(terms[-1].basis @ _ridges(cross))
        ridge = np.concatenate(ridges)
        penalty = logistic.no_penalty(len(ridge))._replace(matrix=np.diag(ridge))
        fit = logistic.fit(terms, response, penalty, np.zeros(len(ridge)), rough=True)
        parts = np.split(fit.parameters, np.cumsum([len(part) for part in ridges])[:-1])[2:]
        fitted = [
            replace(cross, adjustments=part @ term.basis)
            for cross, part, term in zip(crosses, parts, terms[len(others) :], strict=True)
        ]
        pooled = list(map(_pooled, fitted, pools))
        if all(map(np.array_equal, pooled, pools)):
            return fitted, fit
        pools = pooled


def _ridges(cross: Crossed) -> Floats:
    """Each bin's prior is that of any other bin, as information, on top of a cell's own."""
    bins = cross.bins
    accounts, bads = (float(counts.sum()) for counts in bins.evidence)
    per_account = bads * (1 - bads / accounts) / float(bins.accounts.sum())
    prior = per_account * cross.prior(bins.goods, bins.bads)
    ridges: Floats = np.full(len(bins.rows), _CELL_RIDGE) + prior
    return ridges


def _pooled(cross: Crossed, pool: Ints) -> Ints:
    """The pools, with the two joined that are furthest in the wrong order."""
    values = cross.adjustments
    wrong = [(values[worse] - values[better], better, worse) for better, worse in cross.orderings]
    gap, better, worse = max(wrong, default=(0.0, 0, 0))
    return np.where(pool == pool[worse], pool[better], pool) if gap > 0 else pool
