import numpy as np
import polars as pl
import pytest
from scipy.stats import beta
from sklearn.metrics import roc_auc_score

from tests.support.data import accounts
from tests.support.recent import answers, model_at, recent, with_odds

TARGET = ("--target", "bad")


def lights(found):
    return {each["name"]: each["colour"] for each in found["lights"]}


def test_gini_and_bad_rates_by_bucket_and_period(loans, figures):
    frame = recent().with_columns(bad=pl.when(pl.col("region") != "west").then("bad"))
    found = figures("monitor", loans, frame, *TARGET, "--date", "opened", "--period", "quarter")
    known = answers(loans, frame).drop_nulls("bad")

    def gini(rows):
        return pytest.approx(200 * roc_auc_score(rows["bad"], rows["pd"]) - 100)

    assert found["ranking"]["recent"]["gini"] == gini(known)
    assert found["ranking"]["at_build"].keys() == {"development", "holdout"}
    assert [(each["name"], each["gini"]) for each in found["periods"]] == [
        (f"2025 Q{n}", gini(known.filter(pl.col("opened").dt.quarter() == n))) for n in (1, 2)
    ]
    for bucket in found["buckets"]:
        own = known.filter(bucket=bucket["name"])
        bads, pd = own["bad"].sum(), own["pd"].mean()
        assert [bucket[k] for k in ("outcomes", "bads", "expected_bad_rate", "jeffreys")] == (
            pytest.approx([own.height, bads, pd, beta.cdf(pd, bads + 0.5, own.height - bads + 0.5)])
        )


def test_moved_odds_and_lost_ranking_light_different_lights(loans, figures):
    moved = figures("monitor", loans, with_odds(recent(), loans, -0.7, 1), *TARGET)
    assert (lights(moved)["Gini"], lights(moved)["Bad rate against expected"]) == ("green", "red")
    assert "recalibrate" in moved["findings"][0]["text"]
    flat = figures("monitor", loans, with_odds(recent(), loans, 0.85, 0.4), *TARGET)
    assert [
        lights(flat)[name] for name in ("Gini", "Bad rate against expected", "Worst bucket")
    ] == [*("red", "green", "red")]
    safer = figures("monitor", loans, with_odds(recent(), loans, 1, 1), *TARGET)
    assert (safer["verdict"], lights(safer)["Bad rate against expected"]) == ("amber", "amber")


def test_overrides_on_each_side_with_their_reasons(figures, tmp_path):
    model = model_at(tmp_path / "m", policy={"cutoff": 535, "refer_from": 525})
    random = np.random.default_rng(0)
    real = pl.Series(random.choice(["Booked", "refused", "withdrawn"], 6000, p=[0.6, 0.3, 0.1]))
    why = pl.Series(random.choice(["policy", "POLICY ", "staff", ""], 6000))
    booked = pl.col("real") == "Booked"
    frame = recent().with_columns(real=real, why=why).with_columns(bad=pl.when(booked).then("bad"))
    flags = ("--decision", "real", "--approved", "booked", "--declined", "refused")
    found = figures("monitor", model, frame, *TARGET, *flags, "--override-reason", "why")
    decided = answers(model, frame).filter(pl.col("real") != "withdrawn")
    low, high = found["overrides"]
    for side, said, done in ((low, "decline", "Booked"), (high, "approve", "refused")):
        own = decided.filter(decision=said, real=done)
        assert side["decided"] == (decided["decision"] == said).sum()
        assert (side["total"]["accounts"], side["rate"]) == (
            own.height,
            own.height / side["decided"],
        )
        assert {each["name"].lower(): each["accounts"] for each in side["reasons"]} == {
            "policy": own["why"].is_in(["policy", "POLICY "]).sum(),
            "staff": (own["why"] == "staff").sum(),
            "no reason given": (own["why"] == "").sum(),
        }
        assert side["total"]["bad_rate"] == own["bad"].mean()
    total, [table] = found["total"], found["final_score"]
    assert total["real_approval_rate"] == decided.select(booked.mean()).item()
    assert total["refer_rate"] == (answers(model, frame)["decision"] == "refer").mean()
    for key, side in (("low_side", low), ("high_side", high)):
        assert sum(band[key] for band in table["bands"]) == side["total"]["accounts"]
    assert lights(found)["Overrides"] == "red"


def test_early_delinquency_by_band_and_period(loans, figures):
    days = np.random.default_rng(0).choice([0, 29, 30, 60], 6000)
    frame = recent().with_columns(
        late=pl.when(pl.col("region") != "west").then(pl.Series(days) * pl.col("bad"))
    )
    found = figures(
        "monitor", loans, frame, "--early", "late", "--early-from", 30, "--date", "opened"
    )
    scored = answers(loans, frame).with_columns(early=pl.col("late") >= 30)
    best, *_, worst = found["final_score"][0]["bands"]
    for band, rows in (
        (best, scored.filter(pl.col("score") >= int(best["name"].split()[0]))),
        (worst, scored.filter(pl.col("score") <= int(worst["name"].split()[0]))),
    ):
        by_month = rows.group_by(pl.col("opened").dt.month()).agg(pl.col("early").mean())
        assert band["early_rate"] == rows["early"].mean()
        assert band["early_by_period"] == by_month.sort("opened")["early"].to_list()
    flagged = figures("monitor", loans, scored.select(*frame.columns, "early"), "--early", "early")
    assert flagged["early_gini"] == found["early_gini"] > 30


def test_outcomes_that_are_joined_equal_those_in_the_file(loans, figures, saved):
    frame = recent().with_columns(account=pl.int_range(6000))
    later = frame.head(4000).select(loan=pl.col("account").cast(pl.Float64), bad="bad")
    stranger = pl.DataFrame({"loan": [1e6], "bad": [1]})
    path = saved(pl.concat([later.reverse(), later.head(3), stranger]), "outcomes.csv")
    joined = figures(
        "monitor", loans, frame.drop("bad"), "--outcomes", path, "--outcomes-id", "loan"
    )
    inside = frame.with_columns(bad=pl.when(pl.col("account") < 4000).then("bad"))
    plain = figures("monitor", loans, inside, *TARGET)
    assert all(joined[part] == plain[part] for part in ("ranking", "buckets", "total", "lights"))
    assert "4,000 accounts a row, of its 4,001 ids" in joined["data"]["findings"][0]["text"]


def test_an_account_that_was_scored_twice_has_one_outcome_at_its_last_date(loans, figures, saved):
    frame = recent(1000)
    earlier = frame.with_columns(opened=pl.date(2024, 12, 1), arrears=pl.lit(3, pl.Int64))
    path = saved(frame.select("account", "bad"), "outcomes.csv")
    both = pl.concat([frame, earlier]).drop("bad")
    found = figures("monitor", loans, both, "--outcomes", path, "--date", "opened")
    assert (found["total"]["accounts"], found["total"]["outcomes"]) == (2000, 1000)
    once = figures("monitor", loans, frame, *TARGET)["ranking"]
    # Repeated accounts have their errors added up by account, which changes the order of the sum.
    close = {name: pytest.approx(value, rel=1e-12) for name, value in once["recent"].items()}
    assert found["ranking"] == once | {"recent": close}


def test_the_targets_values_are_the_builds_and_a_new_one_is_refused(
    figures, refused, saved, tmp_path
):
    def worded(frame):
        status = pl.col("bad").replace_strict({0: "Paid", 1: "Charged Off"})
        return frame.with_columns(
            bad=pl.when(pl.col("arrears") == 3).then(pl.lit("Late")).otherwise(status)
        )

    data = {"bad": ["Charged Off"], "good": ["Paid"]}
    model = model_at(tmp_path / "m", worded(accounts()), data)
    frame = worded(recent())
    total = figures("monitor", model, frame, *TARGET)["total"]
    assert total["bads"] == (frame["bad"] == "Charged Off").sum()
    assert total["outcomes"] == (frame["bad"] != "Late").sum()
    frame[4, "bad"] = "Default"
    message = refused("monitor", model, saved(frame), *TARGET, "--out", tmp_path / "a.json")
    assert 'row 6, column "bad": "Default" is an outcome that the build never saw' in message
