"""The report's figures for each characteristic, against statsmodels and SciPy."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy.stats import chi2
from scipy.stats.contingency import association, crosstab
from statsmodels.stats.proportion import proportion_confint

from tallycard_builder.stats.rates import bad_rates
from tests.support.data import accounts, built, names

QUICK = {"challenger": {"enabled": False}}
FRAME = accounts(3000).with_columns(
    noise=pl.Series(np.random.default_rng(3).normal(size=3000)),
    opened=pl.Series([f"2021-{n % 3 + 1:02}-10" for n in range(3000)]),
)
BAD = FRAME["bad"].to_numpy()


def bins_of(model, frame=FRAME):
    """Each characteristic's bin for each account, found from the points that it is scored."""
    answer = model.score_table(frame, points=True)
    found = {}
    for characteristic in model.card.segments[0].characteristics:
        points = [bin.points for bin in characteristic.bins]
        scored = answer[f"points_{characteristic.name}"]
        found[characteristic.name] = np.array([points.index(value) for value in scored])
    return found


def exact(frame=FRAME, data=(), **sections):
    """With so many decimals that no two bins have the same points."""
    return built(frame, {"date": "opened"} | dict(data), scale={"decimals": 6}, **QUICK, **sections)


@pytest.fixture(scope="module")
def model():
    return exact()


def test_a_bins_interval_is_wilsons_in_each_sample_and_period(model):
    for measured in model.results.tables[0].characteristics:
        codes = bins_of(model)[measured.name]
        parts = [(measured.samples[0], np.ones(len(BAD), bool))]
        parts += [(p, FRAME["opened"].str.starts_with(p.name).to_numpy()) for p in measured.periods]
        assert len(parts) == 4
        for part, inside in parts:
            for at, (rate, interval) in enumerate(zip(part.bad_rates, part.intervals, strict=True)):
                bad = BAD[inside & (codes == at)]
                if len(bad):
                    assert rate == pytest.approx(bad.mean())
                    wanted = proportion_confint(bad.sum(), len(bad), method="wilson")
                    assert interval == pytest.approx(wanted, abs=1e-6)
                else:
                    assert rate is interval is None


def test_an_account_that_stands_three_times_narrows_no_interval():
    given = {"selection": {"only": ["arrears"]}, "characteristics": {"arrears": {"cuts": [1, 2]}}}
    once, thrice = (
        exact(frame, **given).checks.tables[0].characteristics[0]
        for frame in (FRAME, pl.concat([FRAME] * 3))
    )
    for first, second in zip(
        once.samples + once.periods, thrice.samples + thrice.periods, strict=True
    ):
        assert np.array(second.intervals[:3]) == pytest.approx(np.array(first.intervals[:3]))


def test_repeated_rows_do_not_turn_noise_into_a_broken_trend():
    outcomes = np.concatenate([np.arange(100) < bads for bads in (30, 25, 70)]).astype(int)
    frame = pl.DataFrame({"account": range(300), "x": np.arange(300) // 100, "bad": outcomes})
    given = {
        "selection": {"only": ["x"]},
        "characteristics": {"x": {"cuts": [1, 2], "trend": "rising"}},
    }
    repeated = pl.concat([frame] * 12)
    trends = [
        built(data, **given).checks.tables[0].characteristics[0].samples[0].trend
        for data in (repeated, repeated.drop("account"))
    ]
    assert trends == ["holds within noise", "breaks"]


@pytest.mark.parametrize("clustered", [False, True])
def test_the_interval_has_the_sandwich_variance(clustered):
    random = np.random.default_rng(1)
    owner = np.repeat(np.arange(300), 4)
    bad = random.random(1200) < random.beta(0.5, 2, 300)[owner]
    weight = random.lognormal(0, 0.7, 1200) * np.where(bad, 1, 9)
    settings = {"groups": owner if clustered else np.arange(1200), "use_correction": False}
    fit = sm.WLS(bad * 1.0, np.ones(1200), weight).fit(cov_type="cluster", cov_kwds=settings)
    rate = fit.params[0]
    size = rate * (1 - rate) / fit.bse[0] ** 2
    found = bad_rates(np.zeros(1200, int), 1, bad, weight, owner if clustered else None)
    wanted = proportion_confint(rate * size, size, method="wilson")
    assert found.intervals[0] == pytest.approx(wanted, abs=1e-6)


def test_the_interval_covers_the_truth_where_goods_were_thinned():
    random = np.random.default_rng(1)
    codes = np.repeat(np.arange(1000), 400)
    bad = random.random(len(codes)) < 0.03
    kept = bad | (random.random(len(codes)) < 0.1)
    found = bad_rates(codes[kept], 1000, bad[kept], np.where(bad, 1.0, 10.0)[kept])
    assert 0.93 < np.mean([low <= 0.03 <= high for low, high in found.intervals]) < 0.97


def test_a_bin_with_no_bads_is_judged_by_what_a_bad_would_weigh():
    bad = np.arange(60) >= 50
    found = bad_rates((np.arange(60) >= 40) * 1, 2, bad, np.where(bad, 1.0, 10.0))
    assert found.intervals[0] == pytest.approx(proportion_confint(0, 400, method="wilson"))


def test_the_matrices_are_numpys_and_scipys(model):
    table, codes = model.results.tables[0], bins_of(model)
    woe = [np.array(c.fitted_woe)[codes[c.name]] for c in table.characteristics]
    assert table.associations.names == names(model)
    assert np.array(table.associations.correlation) == pytest.approx(np.corrcoef(woe))
    wanted = [[association(crosstab(a, b).count) for b in codes.values()] for a in codes.values()]
    assert np.array(table.associations.cramers_v) == pytest.approx(np.array(wanted))


def test_the_matrices_take_a_weight_as_repeated_rows():
    given = {
        "selection": {"only": ["arrears", "utilization"]},
        "characteristics": {"arrears": {"cuts": [1, 2]}, "utilization": {"cuts": [0.3, 0.6]}},
    }
    twice = (pl.col("arrears") > 0) & (pl.col("utilization") > 0.5)
    weighted = exact(FRAME.with_columns(w=1 + twice), {"weight": "w"}, **given)
    repeated = exact(pl.concat([FRAME, FRAME.filter(twice)]).drop("account"), **given)
    first, second = (m.results.tables[0].associations for m in (weighted, repeated))
    assert first.cramers_v[0][1] == pytest.approx(second.cramers_v[0][1])
    assert first.correlation[0][1] == pytest.approx(second.correlation[0][1], abs=0.005)


@pytest.mark.parametrize(("coding", "stage"), [("woe", 1), ("dummy", 1), ("woe", 2)])
def test_dropping_each_characteristic_is_tested_as_statsmodels_does(coding, stage):
    model = exact(fit={"coding": coding}, characteristics={"housing": {"stage": stage}})
    measured, codes = model.results.tables[0].characteristics, bins_of(model)

    def columns(metrics):
        at = codes[metrics.name]
        if coding == "dummy":
            return at[:, None] == np.unique(at)[1:]
        return np.array(metrics.fitted_woe)[at][:, None]

    def fit(members, offset):
        design = np.hstack([np.ones((len(BAD), 1)), *map(columns, members)])
        return sm.GLM(1 - BAD, design, sm.families.Binomial(), offset=offset).fit()

    first = fit([c for c in measured if c.stage == 1], None)
    assert max(c.stage for c in measured) == stage
    for metrics in measured:
        offset = first.predict(which="linear") if metrics.stage == 2 else None
        members = [c for c in measured if c.stage == metrics.stage]
        whole, less = fit(members, offset), fit([c for c in members if c is not metrics], offset)
        ratio, degrees = 2 * (whole.llf - less.llf), whole.df_model - less.df_model
        test = metrics.drop_test
        assert (test.statistic, test.degrees) == (pytest.approx(ratio, abs=1e-3), degrees)
        assert test.p_value == pytest.approx(chi2.sf(ratio, degrees), abs=1e-4)


def test_heavier_weights_add_no_evidence_against_dropping(model):
    heavy = exact(FRAME.with_columns(w=50), {"weight": "w"})
    first, second = (
        [c.drop_test.statistic for c in m.results.tables[0].characteristics] for m in (model, heavy)
    )
    assert second == pytest.approx(first, abs=1e-3)


def test_each_method_of_selection_is_what_a_build_by_it_gives(model):
    def by(**keys):
        limits = {"max_characteristics": 3}
        return exact(split={"holdout": 0.3}, selection=limits | keys)

    assert model.results.tables[0].selection_methods == []
    compared = by(compare=True, only=["housing"]).results.tables[0].selection_methods
    assert [outcome.method for outcome in compared] == ["forward", "backward", "stepwise"]
    for outcome in compared:
        alone = by(method=outcome.method)
        assert outcome.characteristics == names(alone)
        assert outcome.aic == pytest.approx(alone.checks.tables[0].model.aic)
        assert outcome.gini == pytest.approx(alone.gini, abs=0.02)


def test_a_method_that_chooses_nothing_does_not_stop_the_report():
    frame = FRAME.select("bad", "noise", "opened")
    model = exact(frame, selection={"only": ["noise"], "compare": True, "min_iv": 0.5})
    assert [o.characteristics for o in model.results.tables[0].selection_methods] == [[], [], []]


def test_the_flag_prints_the_comparison_even_for_an_unchanged_card(cli, tmp_path):
    FRAME.write_csv(tmp_path / "data.csv")
    command = ["build", tmp_path / "data.csv", "--target", "bad", "--out", tmp_path / "model"]
    assert "stepwise" not in cli(*command, "--no-report").out
    assert "stepwise: " in cli(*command, "--compare-selection").out
    assert "part of the report" in cli(*command, "--compare-selection", "--no-report").err
