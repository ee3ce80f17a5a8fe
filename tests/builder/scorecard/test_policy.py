from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from sklearn import metrics

from tallycard import AccountError, TallycardError
from tests.support.data import ACCOUNT, accounts, built, characteristic, names

FRAME = accounts()
BAD = FRAME["bad"].to_numpy() == 1


@pytest.mark.parametrize("higher_is", ["better", "worse"])
@pytest.mark.parametrize(
    ("policy", "merit"),
    [
        ({"max_bad_rate": 0.12}, lambda ok: ok.mean() * (BAD[ok].mean() <= 0.12)),
        ({"approval_rate": 0.6}, lambda ok: -abs(ok.mean() - 0.6)),
        ({"cutoff": "roc"}, lambda ok: -np.hypot(ok[BAD].mean(), 1 - ok[~BAD].mean())),
        ({"cutoff": "f1"}, lambda ok: metrics.f1_score(BAD, ~ok)),
        ({"cutoff": "ks"}, lambda ok: ok[~BAD].mean() - ok[BAD].mean()),
        (
            {"cutoff": "profit", "gain_per_good": 1, "loss_per_bad": 4},
            lambda ok: ok[~BAD].sum() - 4 * ok[BAD].sum(),
        ),
    ],
)
def test_each_rule_finds_the_best_cutoff(policy, merit, higher_is):
    model = built(FRAME, policy=policy, scale={"higher_is": higher_is})
    table = model.score_table(FRAME)
    scores = model.card.sign * table["score"].to_numpy()
    approved = (table["decision"] == "approve").to_numpy()
    assert merit(approved) == max(merit(scores >= each) for each in np.unique(scores))
    assert model.results.samples[0].at_cutoff.approval_rate == pytest.approx(approved.mean())
    assert table.filter(~approved)["reason_1"].null_count() == 0


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"max_bad_rate": 0.0001}, "No cutoff keeps"),
        ({"cutoff": 900}, "No account can meet"),
        ({"cutoff": 520, "refer_from": 530}, "worse score"),
        ({"cutoff": 520.5}, "decimal places"),
        ({"cutoff": 520, "max_bad_rate": 0.1}, "only one"),
        ({"buckets": [{"name": "A", "max_pd": 0.1}]}, "every account has a bucket"),
    ],
)
def test_a_policy_that_cannot_hold_is_refused(policy, message):
    with pytest.raises(TallycardError, match=message):
        built(FRAME, policy=policy)


@pytest.mark.parametrize("higher_is", ["better", "worse"])
def test_a_range_scale_reaches_both_ends_and_keeps_the_pds(higher_is):
    model = built(FRAME, scale={"range": [100, 1000], "higher_is": higher_is})
    segment = model.card.segments[0]
    points = [[bin.points for bin in each.bins] for each in segment.characteristics]
    assert [segment.base_points + sum(map(end, points)) for end in (min, max)] == [100, 1000]
    table, exact = model.score_table(FRAME), built(FRAME, scale={"decimals": 5}).score_table(FRAME)
    np.testing.assert_allclose(table["pd"], exact["pd"], rtol=0.03)
    assert np.corrcoef(table["score"], table["pd"])[0, 1] * model.card.sign < -0.9
    shares = np.bincount(np.searchsorted(segment.bands.cuts, table["score"], side="right")) / 4000
    assert shares == pytest.approx(segment.bands.shares)
    neutral = model.score(ACCOUNT | {"housing": "boat"}).points["housing"]
    assert 0 < neutral < max(bin.points for bin in characteristic(model, "housing").bins)


def test_found_buckets_have_strictly_rising_bad_rates():
    table = built(FRAME).score_table(FRAME).with_columns(bad=BAD)
    rates = table.group_by("bucket").agg(pl.mean("bad")).sort("bucket")
    assert rates["bucket"].to_list() == list("ABCDEFG")
    assert all(low < high for low, high in pairwise(rates["bad"]))


@pytest.mark.parametrize("higher_is", ["better", "worse"])
def test_given_buckets_follow_the_pd_and_carry_actions(higher_is):
    buckets = [
        {"name": "low", "max_pd": 0.1},
        {"name": "mid", "max_pd": 0.3},
        {"name": "high", "action": "block"},
    ]
    model = built(FRAME, policy={"buckets": buckets}, scale={"higher_is": higher_is})
    for pd, bucket in model.score_table(FRAME).select("pd", "bucket").rows():
        assert bucket == ("low" if pd <= 0.1 else "mid" if pd <= 0.3 else "high")
    assert model.score(ACCOUNT).action == "block"


def test_the_refer_zone():
    table = built(FRAME, policy={"cutoff": 535, "refer_from": 520}).score_table(FRAME)
    for score, decision in table.select("score", "decision").unique().rows():
        assert decision == ("approve" if score >= 535 else "refer" if score >= 520 else "decline")


@pytest.mark.parametrize("rule", ["cutoff", "mean", "max"])
def test_the_three_baselines(rule):
    model = built(FRAME, policy={"cutoff": 535, "baseline": rule})
    table = model.score_table(FRAME, points=True)
    if rule == "cutoff":
        passing = table.filter(pl.col("score") >= 535)
        table = passing.filter(pl.col("score") <= passing["score"].sort()[199])
    for name in names(model):
        points = table[f"points_{name}"]
        wanted = points.max() if rule == "max" else points.mean()
        assert characteristic(model, name).baseline == pytest.approx(wanted, abs=0.05001)


def test_the_rules_for_unseen_values():
    stranger = ACCOUNT | {"housing": "boat"}
    assert built(FRAME).score(stranger).points["housing"] == 0
    assert (
        built(FRAME, policy={"unseen": "worst"}).score(stranger).points
        == built(FRAME).score(ACCOUNT).points
    )
    with pytest.raises(AccountError, match="never saw"):
        built(FRAME, policy={"unseen": "refuse"}).score(stranger)
