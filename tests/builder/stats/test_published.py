"""Figures from published scorecard studies, to the digits that they print."""

import numpy as np
import polars as pl
import pytest

from tallycard_builder.scorecard.scale import (
    LogOdds,
    odds_scale,
    range_points,
    range_scale,
    scale_points,
)
from tallycard_builder.spec import ScaleSpec
from tallycard_builder.stats.calibration import chi_square
from tallycard_builder.stats.coefficients import coefficient
from tallycard_builder.stats.strategy import Confusion
from tests.support.data import PUBLISHED, built, characteristic


@pytest.mark.parametrize(
    "table", PUBLISHED["woe_tables"], ids=lambda table: table["characteristic"]
)
def test_woe_and_iv_through_a_whole_build(table):
    bins = np.arange(len(table["goods"]))
    counts = table["goods"] + table["bads"]
    frame = pl.DataFrame(
        {
            "x": np.repeat([*bins, *bins], counts),
            "bad": np.repeat([0, 1], [sum(table[k]) for k in ("goods", "bads")]),
        }
    )
    model = built(frame, characteristics={"x": {"cuts": bins[1:].tolist(), "keep": True}})
    assert [round(bin.woe, 4) for bin in characteristic(model, "x").bins[:-1]] == table["woe"]
    places = 2 if table["source"].startswith("Omanyo") else 4
    assert round(model.results.tables[0].characteristics[0].iv, places) == table["iv"]


def test_odds_scaling():
    figures = PUBLISHED["odds_scaling"]
    scale = odds_scale(figures["score"], figures["odds"], figures["pdo"])
    assert (round(scale.factor, 4), round(scale.offset, 4)) == (
        figures["factor"],
        figures["offset"],
    )
    for case in figures["cases"]:
        # The source models the log of the bad odds.
        table = LogOdds(-case["intercept"], [np.array([0.0, 1.0])])
        _, [scaled] = scale_points([table], ScaleSpec())
        assert scaled.base == case["base_points"]
        assert round(scale.score(case["pd_cutoff"]), 4) == case["score_cutoff"]


@pytest.mark.parametrize(
    ("case", "places"), list(zip(PUBLISHED["range_scaling"], [0, 2], strict=True))
)
def test_range_scaling(case, places):
    values = [-np.array(each) for each in case["coefficients"].values()]
    table = LogOdds(0, values)
    scale = range_scale([table], (case["min"], case["max"]), case["higher_is"])
    _, points = range_points(scale, table)
    assert [each.round(places).tolist() for each in points] == list(case["points"].values())


@pytest.mark.parametrize("case", PUBLISHED["confusion"]["cases"])
def test_confusion(case):
    counts = Confusion(*(np.array([float(case[key])]) for key in ("tn", "fp", "fn", "tp")))
    for name in ("accuracy", "precision", "specificity", "sensitivity", "f1"):
        assert round(getattr(counts, name)[0], 4) == case[name]


@pytest.mark.parametrize("case", PUBLISHED["hosmer_lemeshow"]["cases"])
def test_hosmer_lemeshow(case):
    test = chi_square(case["statistic"], PUBLISHED["hosmer_lemeshow"]["groups"] - 2)
    assert test.p_value == pytest.approx(case["p_value"], rel=1e-6)


@pytest.mark.parametrize("case", PUBLISHED["odds_ratios"]["cases"])
def test_odds_ratios(case):
    found = coefficient("x", case["coefficient"], case["standard_error"])
    assert round(found.odds_ratio, 4) == case["odds_ratio"]
    # The printed standard error is itself rounded to four places.
    assert found.interval == pytest.approx((case["lower"], case["upper"]), abs=5e-4)
