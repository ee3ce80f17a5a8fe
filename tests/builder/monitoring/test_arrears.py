import numpy as np
import polars as pl
import pytest

from tallycard_builder import build
from tests.support.data import PANEL, monthly
from tests.support.recent import recent

COLUMNS = ("--arrears-before", "then", "--arrears", "now")


@pytest.fixture(scope="module")
def behavioural(tmp_path_factory):
    return build(PANEL, monthly(), out=tmp_path_factory.mktemp("m") / "m", report=False).path.parent


def with_days():
    random = np.random.default_rng(0)
    then = random.choice([0, 29, 30], 600)
    now = pl.Series(np.where(random.random(600) < 0.4, then + 30.0, 0)).scatter([0, 1], None)
    return recent(600).with_columns(then=then, now=now, w=random.choice([1, 5], 600))


def test_two_columns_of_days_are_crossed_with_their_weights(loans, figures, saved):
    frame = with_days()
    found = figures("monitor", loans, frame, *COLUMNS, "--weight", "w")["arrears"]
    assert [row["level"] for row in found["rows"]] == ["0", "1–29", "30–59", "60+"]
    assert (found["unit"], found["left_out"]) == ("days", 2)
    late = frame.drop_nulls("now").filter(then=30)
    rolled = late.filter(now=60)
    row = found["rows"][2]
    assert row["accounts"] == [late.height - rolled.height, 0, 0, rolled.height]
    assert row["worse"] == pytest.approx(rolled["w"].sum() / late["w"].sum())
    assert row["better"] == pytest.approx(1 - row["worse"])
    assert found["rows"][3]["shares"] == [None] * 4

    later = ("--outcomes", saved(frame.select("account", "now").reverse(), "later.csv"))
    joined = figures("monitor", loans, frame.drop("now"), *COLUMNS, "--weight", "w", *later)
    assert joined["arrears"] == found


@pytest.mark.parametrize(("flags", "last"), [((), "2010-03"), (("--as-of", "2009-09"), "2009-09")])
def test_monthly_rows_follow_the_builds_delinquency(behavioural, figures, flags, last):
    frame = monthly(400, seed=2).filter((pl.col("account") != "A-00007") | (pl.col("month") < last))
    found = figures("monitor", behavioural, frame.reverse(), *flags)
    late = pl.col("status").cast(pl.Int64, strict=False).fill_null(0)
    moves = frame.select("month", now=late, then=late.shift().over("account")).drop_nulls()
    for level, row in enumerate(found["arrears"]["rows"]):
        these = moves.filter(then=level, month=last)
        assert row["accounts"] == np.bincount(these["now"], minlength=6).tolist()
        earlier = moves.filter(pl.col("month") < last, then=level)
        assert row["worse_in_earlier_months"] == pytest.approx((earlier["now"] > level).mean())
    assert found["arrears"]["left_out"] == 1


def test_the_page_and_the_terminal_show_it(behavioural, cli, saved, tmp_path):
    ran = cli("monitor", behavioural, saved(monthly(400, seed=2)), "--out", tmp_path / "a.html")
    assert "From month 2010-02 to month 2010-03" in ran.out
    assert "Worse, in earlier months" in (tmp_path / "a.html").read_text()


def test_arrears_that_cannot_be_read_are_a_gap_unless_they_were_asked_for(
    loans, behavioural, figures, refused, saved, tmp_path
):
    out = ("--out", tmp_path / "a.json")
    assert "--arrears" in figures("monitor", loans, recent(600))["gaps"]["arrears"]
    data = saved(with_days())
    assert "needs --arrears-before" in refused("monitor", loans, data, "--arrears", "now", *out)
    assert 'column "region"' in refused("monitor", loans, data, *COLUMNS[:3], "region", *out)
    data = saved(monthly(100))
    assert '"dpd"' in refused("monitor", behavioural, data, "--arrears", "dpd", *out)
    (behavioural / "1" / "spec.toml").rename(tmp_path / "spec.toml")
    try:
        assert "needs the build's spec" in figures("monitor", behavioural, data)["gaps"]["arrears"]
    finally:
        (tmp_path / "spec.toml").rename(behavioural / "1" / "spec.toml")
