"""The build's weight column, and honest errors where weights differ or ids repeat."""

import json

import numpy as np
import polars as pl
import pytest

from tallycard.artifact import store
from tallycard_builder import build
from tallycard_builder.monitoring.portfolio.origin import gini_errors
from tests.support.data import accounts
from tests.support.recent import model_at, recent, with_odds

TARGET = ("--target", "bad")


def thinned(frame, one_in=10):
    """Every bad, and one good in so many, weighted back."""
    kept = frame.filter((pl.col("bad") == 1) | (pl.int_range(pl.len()) % one_in == 0))
    return kept.with_columns(w=pl.when(pl.col("bad") == 1).then(1).otherwise(one_in))


def notes(found):
    return " ".join(finding["text"] for finding in found["data"]["findings"])


@pytest.fixture(scope="module")
def weighted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weighted") / "m"
    return model_at(folder, thinned(accounts(6000)), {"weight": "w"})


def test_the_builds_weight_is_used_and_named(weighted, figures, cli, saved):
    frame = thinned(recent())
    true_rate = pytest.approx(np.average(frame["bad"], weights=frame["w"]))
    found = figures("monitor", weighted, frame, *TARGET)
    assert (found["total"]["bad_rate"], found["settings"]["weight"]) == (true_rate, "w")
    assert 'weighted by "w", as in the build' in notes(found)
    assert (
        figures("compare", weighted, weighted, frame, *TARGET)["champion"]["total"]
        == found["total"]
    )
    ran = cli("recalibrate", weighted, saved(frame), "--dry-run")
    assert 'weighted by "w"' in ran.err
    assert f"{found['total']['bad_rate']:.2%}" in ran.out

    later = saved(frame.select("account", "bad", "w"), "later.csv")
    joined = figures("monitor", weighted, frame.drop("bad", "w"), "--outcomes", later)
    assert joined["total"] == found["total"]
    for data, flags, why in (
        (frame, ["--unweighted"], "was given"),
        (frame.drop("w"), [], "lacks"),
    ):
        plain = figures("monitor", weighted, data, *TARGET, *flags)
        assert plain["total"]["bad_rate"] == pytest.approx(frame["bad"].mean())
        assert why in notes(plain)


def test_outcomes_that_go_unchecked_are_pointed_out(loans, figures):
    frame = recent(600)
    assert 'the build\'s target, "bad"' in notes(figures("monitor", loans, frame))
    for data, flags in ((frame, TARGET), (frame.drop("bad"), ())):
        assert "No outcome is checked" not in notes(figures("monitor", loans, data, *flags))


def test_a_file_that_would_undo_the_population_bad_rate_is_warned_of(tmp_path, figures, cli, saved):
    whole, sampled = recent(), thinned(recent())
    rate = {"population_bad_rate": whole["bad"].mean()}
    model = model_at(tmp_path / "m", thinned(accounts(6000)).drop("w"), rate)
    ran = cli("recalibrate", model, saved(sampled), "--dry-run")
    assert "WARNING: The build corrected its sample" in ran.err
    for data, flags in ((whole, ()), (sampled, ("--weight", "w"))):
        found = figures("monitor", model, data, *TARGET, *flags)
        assert not any(finding.get("critical") for finding in found["data"]["findings"])


def test_the_builds_weight_may_be_blank_only_without_an_outcome(
    weighted, figures, refused, saved, tmp_path
):
    frame = thinned(recent())
    frame[3, "w"] = None
    message = refused("monitor", weighted, saved(frame), *TARGET, "--out", tmp_path / "a.json")
    assert 'row 5, column "w"' in message
    assert "--unweighted" in message
    frame[3, "bad"] = None
    assert figures("monitor", weighted, frame, *TARGET)["total"]["accounts"] == frame.height


def test_a_wrong_pd_is_red_however_thin_development_was(figures, tmp_path):
    model = model_at(tmp_path / "m", thinned(accounts(3000), 14), {"weight": "w"})
    frame = with_odds(recent(8000), model, -0.45, 1)
    found = figures("monitor", model, frame, *TARGET, "--fail-on-red", status=3)
    red = {light["name"] for light in found["lights"] if light["colour"] == "red"}
    assert {"Bad rate against expected", "Worst bucket"} <= red


def test_repeating_each_account_adds_no_evidence(loans, figures, cli, saved, tmp_path):
    other = model_at(tmp_path / "other", accounts().drop("income"))
    frame = recent(1500)
    frames = (frame, pl.concat([frame] * 4))
    once, repeated = (figures("monitor", loans, data, *TARGET) for data in frames)
    assert "6,000 rows are of 1,500 accounts" in notes(repeated)
    assert repeated["ranking"]["recent"]["auc_error"] == pytest.approx(
        once["ranking"]["recent"]["auc_error"]
    )
    for part, key in (("buckets", "jeffreys"), ("stability", "chance")):
        assert [row[key] for row in repeated[part]] == pytest.approx([r[key] for r in once[part]])
    first, second = (figures("compare", loans, other, data, *TARGET) for data in frames)
    assert second["difference"]["error"] == pytest.approx(first["difference"]["error"])
    first, second = (cli("recalibrate", loans, saved(data), "--dry-run").out for data in frames)
    [interval] = [line for line in first.splitlines() if "95% interval" in line]
    assert interval in second


def test_the_error_of_the_builds_gini_outlasts_a_recalibration(cli, saved, tmp_path):
    spec = {"data": {"target": "bad", "id": "account"}, "challenger": {"enabled": False}}
    first = build(spec, accounts(1500), out=tmp_path / "m").path
    holdout = json.loads((first / "report.json").read_text())["samples"][1]["discrimination"]
    assert cli("recalibrate", first.parent, saved(recent(1500))).status == 0
    for version in (first, first.parent / "2"):
        assert gini_errors(store.read(version))["holdout"] == 200 * holdout["auc_error"]
