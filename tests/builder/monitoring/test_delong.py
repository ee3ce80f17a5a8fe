import numpy as np
import pytest
from scipy.stats import norm

from tallycard_builder.stats.discrimination import paired_delong


def two_scores(rows, seed):
    random = np.random.default_rng(seed)
    bad = random.random(rows) < 0.3
    shared = random.normal(size=rows) - bad
    first, second = (np.round(3 * (shared + random.normal(size=rows))) for _ in range(2))
    return first, second, bad


def test_it_equals_the_papers_matrix_form_with_ties():
    first, second, bad = two_scores(300, 1)
    wins = np.array([(np.sign(s[~bad, None] - s[bad]) + 1) / 2 for s in (first, second)])
    covariance = np.cov(wins.mean(2)) / (~bad).sum() + np.cov(wins.mean(1)) / bad.sum()
    contrast = np.array([-1, 1])
    gain, error = contrast @ wins.mean((1, 2)), np.sqrt(contrast @ covariance @ contrast)
    found = paired_delong(first, second, bad, np.full(300, 7.5))
    assert (found.gini, found.error) == pytest.approx((200 * gain, 200 * error))
    assert found.p_value == pytest.approx(2 * norm.sf(abs(gain / error)))


def test_equally_good_scores_differ_one_time_in_twenty_under_any_weights():
    weight = np.random.default_rng(0).lognormal(0, 0.7, 600)
    found = [paired_delong(*two_scores(600, seed), weight).p_value for seed in range(600)]
    assert 0.03 < np.mean(np.array(found) < 0.05) < 0.075


def test_the_same_ranking_does_not_differ_and_one_bad_says_nothing():
    first, second, bad = two_scores(100, 2)
    same = paired_delong(first, 2 * first + 5, bad, np.ones(100))
    assert (same.gini, same.p_value) == (0, 1)
    for bads in (0, 1):
        assert paired_delong(first, second, np.arange(100) < bads, np.ones(100)) is None
