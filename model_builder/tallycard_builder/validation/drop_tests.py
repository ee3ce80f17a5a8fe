"""A likelihood-ratio test for dropping each characteristic from the card."""

from collections.abc import Iterator, Sequence

import numpy as np

from tallycard.arrays import Floats
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.fit.codings import woe_terms
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.stats import logistic
from tallycard_builder.stats.calibration import HypothesisTest, chi_square
from tallycard_builder.stats.logistic import Fit, Penalty, Response, Term


def drop_tests(model: SegmentModel) -> dict[str, HypothesisTest]:
    """By characteristic. Both models of a test are fitted afresh, with no ridge.

    A second-stage characteristic is tested within its stage, on top of the first.
    """
    fitted = model.fitted
    response = Response(model.target.bad, model.target.weight)
    by_bin = fitted.metrics.coding == "dummy"
    terms = list(map(_dummies, model.chosen, fitted.values)) if by_bin else woe_terms(model.chosen)
    tests: dict[str, HypothesisTest] = {}
    for stage in (1, 2):
        members = {
            binned.name: term
            for binned, term in zip(model.chosen, terms, strict=True)
            if binned.spec.stage == stage
        }
        if members:
            together = list(members.values())
            whole = logistic.fit(together, response, _bounds(together, by_bin))
            tests.update(
                zip(members, _without_each(together, whole, response, by_bin), strict=True)
            )
            response = response._replace(offset=whole.log_odds)
    return tests


def _without_each(
    terms: Sequence[Term], whole: Fit, response: Response, by_bin: bool
) -> Iterator[HypothesisTest]:
    owner = np.repeat(np.arange(-1, len(terms)), [1, *(len(term.basis) for term in terms)])
    for at, term in enumerate(terms):
        others, stays = [*terms[:at], *terms[at + 1 :]], owner != at
        # The others start by taking up its part, as far as they go with it, which saves steps.
        bounds, information = _bounds(others, by_bin), whole.information[stays]
        start, pull = whole.parameters[stays], information[:, ~stays] @ whole.parameters[~stays]
        step, _ = logistic.newton_step(start, pull, information[:, stays], bounds)
        near, smaller = logistic.chord_fit(
            others, response, bounds, start + step, information[:, stays]
        )
        if smaller is None:
            smaller = logistic.fit(others, response, bounds, near, rough=True).objective
        ratio = max(2 * (whole.objective - smaller), 0.0)
        yield chi_square(ratio, max(len(term.basis), 1))


def _dummies(binned: Binned, values: Floats) -> Term:
    """One column for each value that the fit gave to a bin with rows, less the first."""
    distinct = np.unique(values[binned.bins.rows > 0])
    return Term(binned.bins.codes, (distinct[1:, None] == values).astype(np.float64))


def _bounds(terms: Sequence[Term], by_bin: bool) -> Penalty:
    """As in the card, no coefficient of a WOE may be negative."""
    free = logistic.no_penalty(1 + sum(len(term.basis) for term in terms))
    return free if by_bin else free._replace(lower=np.array([-np.inf, *np.zeros(len(terms))]))
