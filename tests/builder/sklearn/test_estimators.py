import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import tallycard
from tallycard import DataError, SpecError
from tallycard_builder import FindingWarning
from tallycard_builder.sklearn import ScorecardClassifier, WoeEncoder
from tests.support.data import accounts, built

FRAME = accounts(3000)
POLARS, Y = FRAME.drop("account", "bad"), FRAME["bad"].to_numpy()
PANDAS = pd.DataFrame(POLARS.to_dict(as_series=False), index=np.arange(3000)[::-1])
BOTH = pytest.mark.parametrize("kind", [ScorecardClassifier, WoeEncoder])


def answers(estimator, rows):
    if isinstance(estimator, WoeEncoder):
        return estimator.transform(rows)
    return estimator.predict_proba(rows)


# Most of these checks use a few dozen rows, for which an estimator warns that it has no bins.
@pytest.mark.filterwarnings("ignore::tallycard_builder.FindingWarning")
@BOTH
def test_scikit_learns_checks_pass_with_no_exception(kind):
    results = estimator_checks.check_estimator(kind(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40
    estimator_checks.check_dataframe_column_names_consistency(kind.__name__, kind())


def test_the_classifier_is_the_card_that_build_gives():
    fitted, card = ScorecardClassifier().fit(POLARS, Y), built(FRAME.drop("account"))
    assert fitted.model_.card == card.card
    assert fitted.predict_proba(POLARS)[:, 1].tolist() == card.score_table(FRAME)["pd"].to_list()


@BOTH
def test_arrays_pandas_and_polars_give_the_same_answers(kind):
    expected = answers(kind().fit(POLARS, FRAME["bad"]), POLARS)
    numbered = PANDAS.set_axis([7, 5, 3, 1], axis=1)
    odd = PANDAS.set_axis([" a ", "^b$", "*", "bad"], axis=1)
    for rows in (PANDAS, PANDAS.to_numpy(), PANDAS.to_numpy().tolist(), numbered, odd):
        assert np.array_equal(answers(kind().fit(rows, Y), rows), expected)


def test_the_encoder_gives_each_bins_weighted_log_ratio_of_goods_to_bads():
    weight = np.random.default_rng(1).uniform(0.5, 3, len(Y))
    encoder = WoeEncoder({"characteristics": {"arrears": {"cuts": np.array([1])}}})
    rows = PANDAS.assign(constant=1)
    woe = encoder.set_output(transform="pandas").fit_transform(rows, Y, sample_weight=weight)
    assert woe.index.equals(rows.index)
    assert list(woe.columns) == list(encoder.get_feature_names_out()) == list(rows.columns)
    late = (rows["arrears"] >= 1).to_numpy()
    goods, bads = (np.average(late, weights=weight * (outcome == Y)) for outcome in (0, 1))
    assert woe["arrears"][late].to_numpy() == pytest.approx(np.log(goods / bads), abs=1e-5)
    assert encoder.table("arrears")["iv"].sum() == pytest.approx(encoder.iv_["arrears"], abs=1e-5)
    assert encoder.set_aside_ == {"constant": "is constant"}
    assert not woe["constant"].any()
    assert isinstance(encoder.set_output(transform="polars").transform(rows), pl.DataFrame)


def test_weights_move_the_classifiers_pds():
    weight = np.where(Y == 0, 5.0, 1.0)
    pds = ScorecardClassifier().fit(POLARS, Y, sample_weight=weight).predict_proba(POLARS)[:, 1]
    assert np.average(pds, weights=weight) == pytest.approx(np.average(Y, weights=weight), rel=0.05)


@pytest.mark.slow
def test_pipelines_and_searches_run_in_two_processes():
    pipeline = make_pipeline(WoeEncoder(), LogisticRegression())
    assert cross_val_score(pipeline, PANDAS, Y, cv=2, scoring="roc_auc", n_jobs=2).min() > 0.65
    grid = {"max_characteristics": [1, 4]}
    search = GridSearchCV(ScorecardClassifier(), grid, cv=2, scoring="roc_auc", n_jobs=2)
    assert search.fit(POLARS, Y).best_params_ == {"max_characteristics": 4}


def test_a_fitted_classifier_publishes_a_normal_version_even_after_a_pickle(cli, tmp_path):
    fitted = ScorecardClassifier({"policy": {"approval_rate": 0.7}}).fit(
        PANDAS, pd.Series(Y, name="late")
    )
    copy = pickle.loads(pickle.dumps(fitted))
    first, second = fitted.publish(tmp_path / "a/loans"), copy.publish(tmp_path / "b/loans")
    for name in ("scorecard.json", "model.onnx", "spec.toml", "report.json", "manifest.json"):
        assert (first / name).read_bytes() == (second / name).read_bytes()
    assert cli("verify", second).status == 0
    pds = tallycard.load(second).score_table(PANDAS)["pd"]
    assert pds.to_list() == copy.predict_proba(PANDAS)[:, 1].tolist()
    POLARS.with_columns(late=Y).write_parquet(tmp_path / "rows.parquet")
    cli(
        "build",
        first / "spec.toml",
        "--data",
        tmp_path / "rows.parquet",
        "--out",
        tmp_path / "c",
        "--no-report",
    )
    assert tallycard.load(tmp_path / "c").card == fitted.model_.card


def test_a_card_is_not_published_on_a_guess_at_which_label_is_bad(tmp_path):
    labels = np.where(Y, "bad", "good")
    with pytest.warns(FindingWarning, match="wrong way round"):
        guessed = ScorecardClassifier().fit(POLARS, labels)
    with pytest.raises(SpecError, match='which of "bad", "good" is bad'):
        guessed.publish(tmp_path)
    for told in (ScorecardClassifier(bad="bad"), ScorecardClassifier({"data": {"bad": "bad"}})):
        scores = told.fit(POLARS, labels).model_.score_table(POLARS)["score"]
        assert roc_auc_score(Y, -scores.to_numpy()) > 0.7
        assert told.predict_proba(POLARS) == pytest.approx(guessed.predict_proba(POLARS), abs=0.03)


def test_data_too_thin_for_a_card_warns_and_cannot_be_published(tmp_path):
    with pytest.warns(FindingWarning, match="too few bads"):
        fitted = ScorecardClassifier().fit(POLARS[:40], Y[:40])
    assert fitted.predict_proba(POLARS[:2])[:, 1].tolist() == [Y[:40].mean()] * 2
    with pytest.raises(DataError, match="no card to publish"):
        fitted.publish(tmp_path)


@BOTH
def test_bad_input_is_refused_with_its_place(kind):
    with pytest.raises(DataError, match='X has the target, "bad"'):
        kind().fit(FRAME, FRAME["bad"])
    with pytest.raises(ValueError, match=r"binning\.max_bins cannot be 1"):
        kind(max_bins=1).fit(POLARS, Y)
    fitted = kind().fit(POLARS, Y)
    with pytest.raises(ValueError, match=r'row 1, column "income".*about 5k'):
        answers(fitted, POLARS.with_columns(income=pl.lit("about 5k")))
    with pytest.raises(ValueError, match="same order"):
        answers(fitted, POLARS.select(reversed(POLARS.columns)))
