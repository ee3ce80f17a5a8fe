"""Errors under weights and clusters, against the spread that simulation shows."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import beta

from tallycard_builder.stats.calibration import calibration, jeffreys_interval
from tallycard_builder.stats.discrimination import discrimination, paired_delong
from tallycard_builder.stats.score_distribution import score_distribution


def pd_of(scores):
    return expit(-2.5 - scores / 4)


def drawn(design, seed, accounts=3000):
    """Scores, outcomes, weights and clusters."""
    random = np.random.default_rng(seed)
    scores = random.normal(0, 4, accounts).round()
    bad = random.random(accounts) < pd_of(scores)
    if design == "by outcome":
        kept = bad | (random.random(accounts) < 0.1)
        return scores[kept], bad[kept], np.where(bad, 1.0, 10)[kept], None
    if design == "by score":
        kept = (scores > 0) | (random.random(accounts) < 0.3)
        return scores[kept], bad[kept], np.where(scores > 0, 1, 1 / 0.3)[kept], None
    owners = np.repeat(np.arange(accounts), random.integers(1, 6, accounts))
    return scores[owners], bad[owners], np.ones(len(owners)), owners


@pytest.mark.parametrize("design", ["by outcome", "by score", "repeated"])
def test_errors_match_the_spread_and_tests_keep_their_size(design):
    tables = [score_distribution(*drawn(design, seed)) for seed in range(300)]
    ranks = [discrimination(table) for table in tables]
    for figure in ("auc", "capture"):
        errors = [getattr(ranking, f"{figure}_error") for ranking in ranks]
        spread = np.std([getattr(ranking, figure) for ranking in ranks])
        assert np.mean(errors) == pytest.approx(spread, rel=0.15)
    found = [calibration(table, pd_of(table.scores), fitted=False) for table in tables]
    for test in ("hosmer_lemeshow", "spiegelhalter"):
        assert 0.02 < np.mean([getattr(result, test).p_value < 0.05 for result in found]) < 0.09


def test_weighting_one_class_against_the_other_leaves_the_error_of_gini():
    scores, bad, weight, _ = drawn("by outcome", 1)
    plain, weighted = (
        discrimination(score_distribution(scores, bad, w)) for w in (np.ones(len(bad)), weight)
    )
    assert weighted.auc_error == pytest.approx(plain.auc_error)


def test_against_a_constant_score_the_paired_error_is_the_single_one():
    scores, bad, weight, owners = drawn("repeated", 1)
    scores = scores + np.random.default_rng(0).integers(-3, 4, len(scores))
    single = discrimination(score_distribution(scores, bad, weight, owners)).auc_error
    paired = paired_delong(np.zeros(len(bad)), scores, bad, weight, owners)
    assert paired.error == pytest.approx(200 * single)


def test_the_jeffreys_interval_equals_scipy():
    assert jeffreys_interval(80, 15) == pytest.approx(beta.interval(0.95, 15.5, 80.5))
    assert jeffreys_interval(80, 0)[0] == 0
