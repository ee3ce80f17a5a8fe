import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from tallycard.stability import psi, status
from tallycard_builder.stats import association, calibration
from tallycard_builder.stats.discrimination import discrimination
from tallycard_builder.stats.score_distribution import score_distribution
from tallycard_builder.stats.strategy import confusion
from tallycard_builder.validation.characteristics import trend_check
from tests.support.data import outcomes

RANDOM = np.random.default_rng(0)
SCORES = RANDOM.integers(0, 40, 900)
PD = 1 / (1 + np.exp(SCORES / 10 - 1))
BAD = outcomes(1 - SCORES / 10, RANDOM).astype(bool)
ONES, WEIGHTS = np.ones(900), RANDOM.uniform(0.2, 3, 900)


def pds(table):
    return 1 / (1 + np.exp(table.scores / 10 - 1))


@pytest.mark.parametrize("weight", [ONES, WEIGHTS])
def test_ranking_confusion_and_brier_equal_scikit_learn(weight):
    table = score_distribution(SCORES, BAD, weight)
    found, at = discrimination(table), confusion(table, np.array([15.0]))
    false, true, _ = metrics.roc_curve(BAD, -SCORES, sample_weight=weight)
    assert found.auc == pytest.approx(metrics.roc_auc_score(BAD, -SCORES, sample_weight=weight))
    assert found.ks == pytest.approx(100 * np.max(true - false))
    for name, oracle in (
        ("f1", metrics.f1_score),
        ("precision", metrics.precision_score),
        ("sensitivity", metrics.recall_score),
        ("accuracy", metrics.accuracy_score),
    ):
        assert getattr(at, name)[0] == pytest.approx(oracle(BAD, SCORES < 15, sample_weight=weight))
    brier = calibration.calibration(table, pds(table), False).brier
    assert brier == pytest.approx(metrics.brier_score_loss(BAD, PD, sample_weight=weight))


def test_gini_ks_and_delong_equal_their_definitions():
    found = discrimination(score_distribution(SCORES, BAD, ONES))
    assert found.gini == pytest.approx(100 * stats.somersd(~BAD, SCORES).statistic)
    assert found.ks == pytest.approx(100 * stats.ks_2samp(SCORES[BAD], SCORES[~BAD]).statistic)
    wins = (np.sign(SCORES[~BAD, None] - SCORES[None, BAD]) + 1) / 2
    variance = sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    assert found.auc_error == pytest.approx(variance**0.5)
    assert (
        discrimination(score_distribution(np.arange(10), np.arange(10) < 4, np.ones(10))).capture
        == 0.5
    )


def test_weights_add_no_evidence():
    plain, heavy = score_distribution(SCORES, BAD, ONES), score_distribution(SCORES, BAD, 50 * ONES)
    assert discrimination(heavy).auc_error == pytest.approx(discrimination(plain).auc_error)
    first, second = (calibration.calibration(each, pds(each), True) for each in (plain, heavy))
    assert first.hosmer_lemeshow.p_value == pytest.approx(second.hosmer_lemeshow.p_value)
    assert first.spiegelhalter.p_value == pytest.approx(second.spiegelhalter.p_value)


def test_calibration_tests_equal_scipy():
    scores = np.repeat(np.arange(0, 40, 4), 90)
    table = score_distribution(scores, BAD, ONES)
    expected = 90 * pds(table)
    oracle = stats.chisquare([*table.bads, *table.goods], [*expected, *(90 - expected)], ddof=11)
    found = calibration.calibration(table, pds(table), fitted=True).hosmer_lemeshow
    assert (found.statistic, found.degrees) == (pytest.approx(oracle.statistic), 8)
    assert found.p_value == pytest.approx(oracle.pvalue, rel=1e-9, abs=0)
    table = score_distribution(SCORES, BAD, ONES)
    found = calibration.calibration(table, pds(table), fitted=False)
    z = (np.sum((BAD - PD) ** 2) - PD @ (1 - PD)) / np.sqrt(
        np.sum((1 - 2 * PD) ** 2 * PD * (1 - PD))
    )
    assert found.spiegelhalter.p_value == pytest.approx(2 * stats.norm.sf(abs(z)))
    # The best tenth expects under five bads, so it joins its neighbour.
    assert found.groups[-1].accounts * found.groups[-1].pd < 5
    assert (len(found.groups), found.hosmer_lemeshow.degrees) == (10, 9)
    assert calibration.jeffreys(0.1, 80, 15) == pytest.approx(stats.beta.cdf(0.1, 15.5, 80.5))


def test_chi_square_and_cramers_v_equal_scipy():
    counts = association.cross_table(SCORES // 10, BAD.astype(int), ONES)
    test, strength = association.independence(counts)
    oracle = stats.chi2_contingency(counts, correction=False)
    assert (test.statistic, test.p_value) == pytest.approx((oracle.statistic, oracle.pvalue))
    assert strength == pytest.approx(stats.contingency.association(counts.astype(int)))


def test_psi_is_the_symmetric_divergence_and_is_finite_for_an_empty_bin():
    first, second = [0.2, 0.3, 0.5], [0.4, 0.4, 0.2]
    assert psi(first, second) == pytest.approx(
        stats.entropy(first, second) + stats.entropy(second, first)
    )
    assert psi([0.5, 0.5], [1, 0]) == pytest.approx(0.5 * np.log(2) + 0.4999 * np.log(5000))
    cases = [(0.09, 500), (0.1, 500), (0.26, 500), (0.26, 499)]
    assert [status(*case) for case in cases] == ["stable", "watch", "shifted", "too few"]


@pytest.mark.parametrize(
    ("bads", "verdict"), [(60, "holds"), (45, "holds within noise"), (20, "breaks")]
)
def test_a_reversal_breaks_a_trend_only_beyond_noise(bads, verdict):
    assert trend_check(np.ones(1), np.array([500.0, 500]), np.array([50.0, bads])) == verdict
