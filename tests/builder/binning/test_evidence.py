"""A bin's points rest on its bads and goods, and a small class that truly differs keeps its bin."""

import numpy as np
import polars as pl
import pytest

from tallycard_builder import build
from tests.support.data import accounts, built, characteristic, dropped, names, outcomes

#: Points are rounded, and each is worth this much of the odds.
ONE_POINT = 2 ** (1 / 20) - 1


def few_bads(seed):
    random = np.random.default_rng(seed)
    first, second = random.normal(size=(2, 3000))
    noise = {f"noise{n}": random.uniform(size=3000).round(3) for n in range(6)}
    bad = outcomes(-3 + 0.5 * first + 0.35 * second, random)
    return pl.DataFrame({"first": first, "second": second, **noise, "bad": bad})


def with_rare_class(seed, rows=10_000, share=0.007):
    random = np.random.default_rng(seed)
    wealth, rare = random.normal(size=rows), random.random(rows) < share
    bad = outcomes(np.where(rare, 0.4, -3) - 0.5 * wealth, random)
    return pl.DataFrame({"wealth": wealth, "bad": bad}), rare, random


@pytest.mark.slow
def test_noise_gets_no_large_points_and_seldom_a_turn():
    largest, turns = 0, 0
    for seed in range(40):
        model = build({"data": {"target": "bad"}}, few_bads(seed), report=False)
        for metrics in model.results.tables[0].characteristics:
            if metrics.name.startswith("noise"):
                bins = characteristic(model, metrics.name).bins
                largest = max(largest, *(abs(bin.points) for bin in bins))
                turns += metrics.trend in ("peak", "valley")
    assert 0 < largest <= 20
    assert turns <= 0.05 * 40 * 6


def test_a_rare_flag_is_found_in_every_seed():
    for seed in range(40):
        frame, rare, _ = with_rare_class(seed, rows=6000)
        model = build({"data": {"target": "bad"}}, frame.with_columns(flag=1 * rare), report=False)
        assert characteristic(model, "flag").bins[1].points < -20  # At least half the odds.


@pytest.mark.parametrize("form", ["tail", "category", "filled in"])
def test_a_small_class_that_differs_has_its_own_bin(form):
    frame, rare, random = with_rare_class(0, rows=20_000, share=0.003)
    values = {
        "tail": random.uniform(size=len(rare)) + rare,
        "category": np.where(rare, "struck off", random.choice(["a", "b", "c"], len(rare))),
        "filled in": pl.Series(np.where(rare, random.uniform(size=len(rare)), np.nan)),
    }[form]
    worst = min(
        characteristic(built(frame.with_columns(x=values)), "x").bins, key=lambda b: b.points
    )
    assert worst.goods + worst.bads < 1.5 * rare.sum()
    assert worst.bad_rate > 0.35


def test_a_small_class_like_the_rest_has_no_bin_and_a_given_limit_is_hard():
    frame, rare, random = with_rare_class(0)
    frame = frame.with_columns(flag=1 * rare, idle=1 * (random.random(len(rare)) < 0.007))
    assert "idle" in dropped(built(frame))
    assert "flag" in dropped(built(frame, binning={"min_share": 0.01}))


def test_weighting_goods_against_bads_moves_only_the_base_points():
    frame, coding = accounts(), "refined"
    plain = built(frame, fit={"coding": coding})
    weighted = frame.with_columns(w=pl.when(pl.col("bad") == 1).then(1).otherwise(12))
    rate = weighted.select((pl.col("w") * pl.col("bad")).sum() / pl.col("w").sum()).item()
    for model in (
        built(weighted, {"weight": "w"}, fit={"coding": coding}),
        built(frame, {"population_bad_rate": rate}, fit={"coding": coding}),
    ):
        assert set(names(model)) == set(names(plain))
        for name in names(plain):
            was, now = (characteristic(m, name) for m in (plain, model))
            assert (now.cuts, now.groups) == (was.cuts, was.groups)
            # `refined` is neutral at the population's mean, which moves only the empty bins.
            assert [b.points for b in now.bins if b.share] == [
                b.points for b in was.bins if b.share
            ]
        pds = model.score_table(frame)["pd"]
        assert np.average(pds, weights=weighted["w"]) == pytest.approx(rate, rel=ONE_POINT)
        assert sum(b.share * b.bad_rate for b in model.card.buckets) == pytest.approx(rate)


def test_repeating_each_account_adds_no_evidence():
    frame = few_bads(1).with_columns(account=pl.int_range(3000))
    once, often = built(frame), built(pl.concat([frame] * 8), binning={"min_rows": 200})
    assert set(names(often)) == set(names(once))
    first, second = (
        {c.name: c.error for c in m.results.tables[0].model.coefficients} for m in (once, often)
    )
    assert second == pytest.approx(first, rel=0.25)
    assert len(names(built(pl.concat([frame] * 8).drop("account")))) == 8
