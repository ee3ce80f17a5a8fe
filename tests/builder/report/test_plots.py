"""Plots and HTML for a notebook."""

import pickle

import numpy as np
import polars as pl
import pytest

import tallycard
from tallycard import ArtifactError, DataError, SpecError
from tallycard_builder import Draft, build, plot
from tests.support.data import SPEC, accounts, built

FRAME = accounts().with_columns(
    opened=pl.Series(["2024-01-15", "2024-02-15"] * 2000), noise=np.arange(4000) * 7919 % 101
)
DATED = SPEC | {"data": SPEC["data"] | {"date": "opened"}}
OF_CARD = ["roc", "ks", "cap", "lift", "calibration", "strategy", "scores", "buckets"]


@pytest.fixture(scope="module")
def card():
    return build(DATED, FRAME)


def lines(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def test_the_area_under_the_roc_plot_is_the_gini(card):
    for sample, gini in card.gini.items():
        x, y = lines(card.plot("roc"))[sample].T
        assert 200 * np.trapezoid(y, x) - 100 == pytest.approx(gini, abs=0.3)


def test_the_plot_of_bins_shows_the_tables_bad_rates(card):
    figure, table = card.plot("income"), card.table("income")
    assert lines(figure)["development"][:, 0] == pytest.approx(table["bad_rate"].to_numpy())
    assert figure.get_suptitle() == f"income: IV {table['iv'].sum():.3f}"
    assert figure._repr_png_()[0].startswith(b"\x89PNG")


def test_a_loaded_model_is_plotted_from_its_report(card, loans, tmp_path):
    loaded = tallycard.load(pickle.loads(pickle.dumps(card)).publish(tmp_path))
    for name, kind in (("income", "over_time"), ("strategy", None)):
        drawn, stored = card.plot(name, kind=kind), plot(loaded, name, kind=kind)
        np.testing.assert_equal(lines(drawn), lines(stored))
    with pytest.raises(ArtifactError, match="no figures"):
        plot(loans)


def test_a_pickle_of_a_built_card_holds_no_accounts(card):
    content = pickle.dumps(card)
    assert b"A-00001" not in content
    assert FRAME["utilization"].to_numpy()[:3].tobytes() not in content
    assert pickle.loads(content).findings == card.findings


def test_a_draft_shows_the_holdout_only_once_it_is_asked_for():
    draft = Draft(DATED, FRAME)
    assert "noise" not in draft.table()["characteristic"]
    for name in ("income", "noise", *OF_CARD):
        figure = draft.plot(name)
        assert "holdout" not in [*lines(figure), figure.get_suptitle()]
    over_time = draft.bins_over_time("income").filter(bin=0)["bad_rate"].to_numpy()
    drawn = draft.plot("income", kind="over_time").axes[0].lines[0].get_ydata()
    assert drawn == pytest.approx(over_time)
    assert ">holdout<" not in draft._repr_html_()
    assert draft.holdout_views == []

    draft.holdout()
    assert "holdout" in lines(draft.plot("income"))
    assert "holdout" in lines(draft.plot("roc"))
    assert ">holdout<" in draft._repr_html_()
    draft.set_cuts("income", [3000])
    assert "holdout" not in lines(draft.plot("income"))
    assert len(draft.holdout_views) == 1


def test_a_plot_that_cannot_be_drawn_says_why():
    segments = {"clean": "arrears = 0", "late": "arrears > 0"}
    card = built(accounts(), segments=segments)
    late = card.table("utilization").filter(segment="late", unseen=False)["bad_rate"].to_numpy()
    drawn = lines(card.plot("utilization", segment="late"))["development"][:, 0]
    assert drawn == pytest.approx(late)
    with pytest.raises(SpecError, match="several segments"):
        card.plot("utilization")
    with pytest.raises(SpecError, match='Did you mean "calibration"'):
        card.plot("calibraton")
    with pytest.raises(SpecError, match="whole card"):
        card.plot("income", kind="roc")
    with pytest.raises(DataError, match=r"data\.date"):
        card.plot("utilization", kind="over_time", segment="late")
