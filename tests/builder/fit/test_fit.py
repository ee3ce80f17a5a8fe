import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from statsmodels.stats.outliers_influence import variance_inflation_factor

from tallycard import SpecError
from tests.support import cards
from tests.support.data import accounts, built, characteristic, dropped, findings, names, outcomes

GIVEN = {
    "utilization": {"cuts": [0.2, 0.4, 0.6], "keep": True},
    "income": {"cuts": [2000, 4000], "keep": True},
    "arrears": {"cuts": [1, 2], "keep": True},
    "housing": {"groups": [["owner", "with family"], ["rents"]], "keep": True},
}


def plain(frame, coding="woe", data=(), characteristics=GIVEN, **sections):
    fit = {"coding": coding, "ridge": 0}
    return built(
        frame, data, binning={"shrinkage": 0}, fit=fit, characteristics=characteristics, **sections
    )


def bins_of(model, frame, name):
    each = characteristic(model, name)
    return [cards.printed_bin(each, float(v) if isinstance(v, int) else v) for v in frame[name]]


def woes(model, frame):
    return np.column_stack([[bin.woe for bin in bins_of(model, frame, n)] for n in names(model)])


def assert_equal_fits(figures, oracle):
    ours = [figures.intercept, *figures.coefficients]
    assert [each.estimate for each in ours] == pytest.approx(oracle.params, abs=1e-5)
    assert [each.error for each in ours] == pytest.approx(oracle.bse, rel=1e-4)
    assert [each.p_value for each in ours] == pytest.approx(oracle.pvalues, rel=1e-2, abs=1e-12)
    np.testing.assert_allclose(
        [each.interval for each in ours], np.exp(oracle.conf_int()), rtol=1e-4
    )
    assert figures.deviance == pytest.approx(-2 * oracle.llf)


def test_the_woe_fit_equals_statsmodels():
    frame = accounts()
    model = plain(frame)
    design = sm.add_constant(woes(model, frame))
    oracle = sm.Logit(1 - frame["bad"].to_numpy(), design).fit(disp=0)
    figures = model.results.tables[0].model
    assert_equal_fits(figures, oracle)
    assert (figures.aic, figures.bic) == pytest.approx((oracle.aic, oracle.bic))
    assert figures.likelihood_ratio.statistic == pytest.approx(oracle.llr)
    assert figures.likelihood_ratio.p_value == pytest.approx(oracle.llr_pvalue, rel=1e-3, abs=0)
    vifs = [variance_inflation_factor(design, at) for at in range(1, 5)]
    assert [each.vif for each in model.results.tables[0].characteristics] == pytest.approx(
        vifs, 1e-5
    )
    exact = plain(frame, scale={"decimals": 6}).score_table(frame)["pd"]
    np.testing.assert_allclose(exact, 1 - oracle.predict(), rtol=1e-4)


def test_the_dummy_fit_equals_statsmodels():
    frame = accounts()
    model = plain(frame, "dummy")
    figures = model.results.tables[0].model
    columns = [
        [b.label == c.bin for b in bins_of(model, frame, c.name)] for c in figures.coefficients
    ]
    design = sm.add_constant(np.column_stack(columns).astype(float))
    assert_equal_fits(figures, sm.Logit(1 - frame["bad"].to_numpy(), design).fit(disp=0))


def test_a_weighted_fit_has_sandwich_errors():
    weight = np.random.default_rng(0).uniform(0.1, 3, 4000)
    frame = accounts().with_columns(w=weight)
    model = plain(frame, data={"weight": "w"})
    scaled = weight * weight.sum() / (weight @ weight)
    design = sm.add_constant(woes(model, frame))
    oracle = sm.GLM(1 - frame["bad"].to_numpy(), design, sm.families.Binomial(), var_weights=scaled)
    assert_equal_fits(model.results.tables[0].model, oracle.fit(cov_type="HC0"))
    heavy = built(frame.with_columns(w=weight * 1024), {"weight": "w"})
    assert heavy.score_table(frame).equals(built(frame, {"weight": "w"}).score_table(frame))


def test_errors_are_clustered_by_account():
    frame = accounts().with_columns(account=pl.int_range(4000) % 700)
    model = plain(frame)
    oracle = sm.Logit(1 - frame["bad"].to_numpy(), sm.add_constant(woes(model, frame)))
    clusters = {"groups": frame["account"].to_numpy(), "use_correction": False}
    fitted = oracle.fit(disp=0, cov_type="cluster", cov_kwds=clusters)
    assert_equal_fits(model.results.tables[0].model, fitted)


def test_refined_lies_between_woe_and_dummy_and_keeps_the_trend():
    frame = accounts()
    woe, refined, dummy = (plain(frame, coding) for coding in ("woe", "refined", "dummy"))
    deviances = [each.results.tables[0].model.deviance for each in (dummy, refined, woe)]
    assert deviances == sorted(deviances)
    against = {
        "utilization": {"cuts": [n / 50 for n in range(3, 40)], "trend": "rising", "keep": True}
    }
    for coding in ("woe", "refined"):
        model = built(frame, fit={"coding": coding, "anchor": 0.1}, characteristics=against)
        points = [bin.points for bin in characteristic(model, "utilization").bins[:-1]]
        assert points == sorted(points, reverse=True)
        assert "do not follow a rising trend" in findings(model)


@pytest.fixture(scope="module")
def wide():
    random = np.random.default_rng(5)
    x = random.integers(0, 2, (3000, 9))
    effects = np.array([1.0, 0.7, 0.4, 0.25, 0.2, 0.15, 0.1, 0, 0])
    return pl.DataFrame(x, [f"x{n}" for n in range(9)]).with_columns(
        bad=outcomes(x @ effects - 2.5, random)
    )


@pytest.mark.parametrize("criterion", ["aic", "bic", "p-value"])
@pytest.mark.parametrize("method", ["forward", "backward", "stepwise"])
def test_selection_equals_a_plain_search_with_statsmodels(wide, method, criterion):
    columns = wide.columns[:-1]
    price = {"aic": 2, "bic": np.log(wide.height), "p-value": 3.841459}[criterion]

    def cost(chosen):
        design = np.column_stack([np.ones(wide.height), *(wide[name] for name in chosen)])
        return -2 * sm.Logit(wide["bad"].to_numpy(), design).fit(disp=0).llf + price * len(chosen)

    chosen = set(columns if method == "backward" else ())
    while True:
        movable = {"forward": set(columns) - chosen, "backward": chosen, "stepwise": columns}[
            method
        ]
        best = min((chosen ^ {name} for name in movable), key=cost)
        if cost(best) >= cost(chosen):
            break
        chosen = best
    selection = {"method": method, "criterion": criterion, "min_iv": 0, "max_chance": 1}
    model = plain(
        wide, characteristics={name: {"cuts": [1]} for name in columns}, selection=selection
    )
    assert set(names(model)) == chosen
    assert dropped(model).keys() == set(columns) - chosen


def test_each_limit_drops_with_its_reason():
    random = np.random.default_rng(0)
    frame = accounts().with_columns(
        near=pl.col("utilization") + random.normal(0, 0.12, 4000),
        sparse=pl.when(pl.int_range(4000) % 4 == 0).then("arrears"),
        month=pl.Series(["2020-01", "2020-02"] * 2000),
    )
    frame = frame.with_columns(drifting=pl.col("arrears") + 10 * (pl.col("month") == "2020-01"))
    limits = {"profile": "strict", "max_missing": 0.5}
    given = {"drifting": {"cuts": [1, 10, 11]}}
    reasons = dropped(built(frame, {"date": "month"}, selection=limits, characteristics=given))
    assert "correlation of" in reasons["near"]
    assert "missing" in reasons["sparse"]
    assert "unstable" in reasons["drifting"]
    assert "VIF" in dropped(built(frame, selection={"max_vif": 1.2}))["near"]
    assert "IV" in dropped(built(frame, selection={"min_iv": 0.15}))["housing"]
    model = built(frame, selection={"max_characteristics": 2, "keep": ["sparse"]})
    assert len(names(model)) == 2
    assert "sparse" in names(model)
    assert "limit of 2" in dropped(model)["housing"]


def test_a_second_stage_leaves_the_first_as_it_was():
    frame = accounts()
    later = GIVEN | {"utilization": GIVEN["utilization"] | {"stage": 2}}
    staged = plain(frame, characteristics=later)
    alone = plain(
        frame.drop("utilization"),
        characteristics={k: v for k, v in GIVEN.items() if k != "utilization"},
    )
    for name in names(alone):
        assert characteristic(staged, name).bins == characteristic(alone, name).bins
    assert staged.gini["development"] > alone.gini["development"] + 3


def test_a_protected_column_is_never_used_and_a_likely_one_is_flagged():
    frame = accounts().rename({"housing": "MaritalStatus"})
    assert "MaritalStatus" in findings(built(frame))
    assert "MaritalStatus" not in names(built(frame, {"protected": ["maritalstatus"]}))
    with pytest.raises(SpecError, match="protected"):
        built(frame, {"protected": ["MaritalStatus"]}, selection={"keep": ["MaritalStatus"]})
