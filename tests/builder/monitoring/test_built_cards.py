"""Segmented and behavioural cards, as the builder makes them."""

import polars as pl
import pytest

import tallycard
from tallycard_builder import build
from tests.support.data import PANEL, accounts, monthly
from tests.support.recent import model_at, recent

LATER = ("--as-of", "2009-07", "--later-months")


def test_a_shift_in_the_mix_or_in_one_segment_is_laid_there(figures, cli, saved, tmp_path):
    segments = {"renters": "housing = 'rents'", "rest": "TRUE"}
    model = model_at(tmp_path / "m", accounts(12_000), segments=segments, policy={"cutoff": 525})
    frame, rents = recent(12_000), pl.col("housing") == "rents"
    same = figures("monitor", model, frame, "--target", "bad")
    assert (same["verdict"], same["findings"]) == ("green", [])
    for group in same["segments"]:
        assert group["shifts"] == [s for s in same["stability"] if s["segment"] == group["name"]]

    def moved(found):
        unstable = [each for each in found["stability"] if each["status"] != "stable"]
        return {(each["characteristic"], each["segment"]) for each in unstable}

    mixed = frame.filter(rents | (pl.int_range(pl.len()) % 5 == 0))
    assert moved(figures("monitor", model, mixed)) == {("_segment", None)}
    used = frame.with_columns(pl.col("utilization") * pl.when(rents).then(1.6).otherwise(1))
    assert moved(figures("monitor", model, used)) - {("_score", "renters")} == {
        ("utilization", "renters")
    }
    flags = ("--target", "bad", "--date", "opened", "--early", "bad")
    assert cli("monitor", model, saved(used), *flags, "--out", tmp_path / "a.html").status == 0


def test_later_months_give_the_outcome_as_the_build_defined_it(
    figures, cli, refused, saved, tmp_path
):
    model = build(PANEL, monthly(), out=tmp_path / "m", report=False).path.parent
    frame = monthly(2500, seed=2)
    found = figures("monitor", model, frame, *LATER)

    following = pl.col("month").is_between(pl.lit("2009-08"), pl.lit("2010-01"))
    bad = (following & pl.col("status").is_in(["3", "4", "5"])).any()
    by_hand = saved(frame.group_by("account").agg(bad=bad), "outcomes.csv")
    joined = figures("monitor", model, frame, *LATER[:2], "--outcomes", by_hand, "--target", "bad")
    assert all(found[part] == joined[part] for part in ("total", "ranking", "buckets"))
    assert found["total"]["bads"] > 100
    assert {each["status"] for each in found["stability"]} == {"stable"}

    data = saved(frame)
    assert "or give --later-months" in refused("recalibrate", model, data)
    assert "needs --as-of" in refused("recalibrate", model, data, "--later-months")
    assert "runs past it" in refused(
        "recalibrate", model, data, "--later-months", "--as-of", "2010-01"
    )
    assert cli("recalibrate", model, data, *LATER).status == 0
    assert tallycard.load(model).version == 2
    total = figures("compare", model, model / "1", data, *LATER)["champion"]["total"]
    assert total["expected_bad_rate"] == pytest.approx(found["total"]["bad_rate"])
