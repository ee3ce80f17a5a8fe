"""The chord method, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm

from tallycard_builder.stats import logistic


@pytest.fixture(scope="module")
def problem():
    """The first two terms share one set of codes in the fit, and the third has too many."""
    random, rows = np.random.default_rng(1), 70_000
    terms = [
        logistic.Term(random.integers(0, size, rows, np.uint8), random.normal(0, 0.4, (2, size)))
        for size in (5, 200, 30)
    ]
    design = np.vstack([np.ones(rows), *(basis[:, codes] for codes, basis in terms)]).T
    offset, weight = random.normal(0, 0.3, rows), random.uniform(0.5, 2, rows)
    good = random.random(rows) < 1 / (1 + np.exp(-design.sum(axis=1) - offset))
    oracle = sm.GLM(good, design, sm.families.Binomial(), offset=offset, freq_weights=weight).fit()
    return terms, logistic.Response(~good, weight, offset), oracle


def chord_fit(problem, information_scale):
    terms, response, oracle = problem
    information = np.linalg.inv(oracle.cov_params()) * information_scale
    start = oracle.params + 0.2
    return logistic.chord_fit(terms, response, logistic.no_penalty(7), start, information)


def test_a_roughly_right_information_matrix_leads_to_the_optimum(problem):
    parameters, objective = chord_fit(problem, 1.05)
    assert parameters == pytest.approx(problem[2].params, abs=1e-3)
    assert objective == pytest.approx(problem[2].llf, abs=0.01)


@pytest.mark.parametrize("scale", [0.1, 10])
def test_a_wrong_information_matrix_gives_no_objective(problem, scale):
    assert chord_fit(problem, scale)[1] is None
