import json

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from msgspec.structs import replace

import tallycard
from tallycard.card import Condition, Expression
from tallycard_builder.publish import versions
from tests.support import cards
from tests.support.data import accounts
from tests.support.recent import answers, model_at, recent, with_odds

WORSE = {"range": [0, 1000], "higher_is": "worse", "decimals": 1}


@pytest.fixture
def recalibrate(cli, saved):
    """Gives the new version's record."""

    def call(model, frame, *flags):
        ran = cli("recalibrate", model, saved(frame), *flags)
        assert ran.status == 0, ran
        return json.loads((tallycard.load(model).path / "recalibration.json").read_text())

    return call


def log_odds(scored):
    return np.log(1 / scored["pd"].to_numpy() - 1)


def without_points(card):
    return [
        replace(each, baseline=0, bins=tuple(replace(b, points=0) for b in each.bins))
        for segment in card.segments
        for each in segment.characteristics
    ]


def test_by_default_only_the_pd_and_the_buckets_change(own_loans, recalibrate, figures, cli):
    frame = with_odds(recent(), own_loans, -0.6, 0.8)
    before, old = answers(own_loans, frame), tallycard.load(own_loans).card
    record = recalibrate(own_loans, frame)
    after, new = answers(own_loans, frame), tallycard.load(own_loans)

    oracle = sm.Logit(1 - frame["bad"].to_numpy(), sm.add_constant(log_odds(before))).fit(disp=0)
    [fit] = record["fits"]
    assert [fit["intercept"], fit["slope"]] == pytest.approx(oracle.params, abs=1e-6)
    assert fit["slope_interval"] == pytest.approx(oracle.conf_int()[1], abs=1e-5)
    assert after["pd"].to_numpy() == pytest.approx(1 - oracle.predict(), abs=1e-6)
    assert (new.version, new.card.segments) == (2, old.segments)
    assert after.drop("pd", "bucket").equals(before.drop("pd", "bucket"))
    for was, now in zip(old.buckets[:-1], new.card.buckets, strict=False):
        limit = old.scale.pd(was.worst_score)
        assert new.card.scale.pd(now.worst_score) <= limit < new.card.scale.pd(now.worst_score - 1)
    assert record["buckets_changed"] == (before["bucket"] != after["bucket"]).sum() > 0

    assert record["source"]["checksum"] == tallycard.load(own_loans / "1").checksum
    assert (new.path / "development.toml").read_text() == (own_loans / "1/spec.toml").read_text()
    assert "no score changes" in (new.path / "report.html").read_text()
    assert cli("verify", own_loans).status == cli("show", own_loans).status == 0
    later = with_odds(recent(seed=8), own_loans / "1", -0.6, 0.8, seed=9)
    for version, colour in (("1", "red"), ("2", "green")):
        found = figures("monitor", own_loans / version, later, "--target", "bad")
        assert found["lights"][3]["colour"] == colour
    recalibrate(own_loans, frame)
    assert tallycard.load(own_loans).version == 2


@pytest.mark.parametrize("scale", [{}, WORSE])
def test_keeping_the_scale_moves_the_points_and_all_that_hangs_on_them(
    scale, recalibrate, tmp_path
):
    policy = {"approval_rate": 0.6, "baseline": "max"}
    model = model_at(tmp_path / "m", scale=scale, policy=policy)
    frame = with_odds(recent(20_000), model, -0.4, 0.7)
    before, old = answers(model, frame), tallycard.load(model).card
    record = recalibrate(model, frame, "--keep", "scale")
    after, new = answers(model, frame), tallycard.load(model).card
    [segment] = new.segments

    assert (new.scale, without_points(new)) == (old.scale, without_points(old))
    assert [b.worst_score for b in new.buckets] == [b.worst_score for b in old.buckets]
    assert after["pd"].mean() == pytest.approx(frame["bad"].mean(), abs=0.004)
    assert after["pd"].mean() == pytest.approx(record["total"]["after"]["expected_bad_rate"])
    assert np.polyfit(log_odds(before), log_odds(after), 1)[0] == pytest.approx(0.7, abs=0.05)
    assert record["decisions_changed"] == (before["decision"] != after["decision"]).sum() < 600
    for each in segment.characteristics:
        assert each.baseline == new.sign * max(new.sign * b.points for b in each.bins)
    bands = np.searchsorted(segment.bands.cuts, answers(model, accounts())["score"], "right")
    assert np.bincount(bands) / 4000 == pytest.approx(segment.bands.shares, abs=0.006)


@pytest.mark.parametrize("keep", ["points", "scale"])
def test_a_moved_cutoff_keeps_its_pd_and_a_held_slope_stays(keep, recalibrate, tmp_path):
    model = model_at(tmp_path / "m", policy={"cutoff": 535, "refer_from": 525})
    frame, old = with_odds(recent(), model, -0.7, 1), tallycard.load(model).card
    record = recalibrate(model, frame, "--keep", keep, "--move-cutoff", "--intercept-only")
    new = tallycard.load(model).card
    [segment] = new.segments
    assert (new.scale.factor, segment.characteristics) == (
        old.scale.factor,
        old.segments[0].characteristics,
    )
    for was, now in ((535, segment.cutoff), (525, segment.refer_from)):
        assert new.scale.pd(now) <= old.scale.pd(was) < new.scale.pd(now - 1)
    assert answers(model, frame)["pd"].mean() == pytest.approx(frame["bad"].mean(), abs=0.004)
    assert (
        record["total"]["after"]["approval_rate"] < record["total"]["before"]["approval_rate"] - 0.2
    )


def test_a_card_without_a_scale_gains_one(loans, recalibrate, refused, saved, tmp_path):
    model, frame = tmp_path / "m", recent()
    cards.publish(replace(tallycard.load(loans).card, scale=None), model)
    assert "--target" in refused("recalibrate", model, saved(frame))
    assert "has no scale" in refused("recalibrate", model, saved(frame), "--keep", "scale")
    recalibrate(model, frame, "--target", "bad")
    scored = answers(model, frame)
    assert scored["pd"].mean() == pytest.approx(frame["bad"].mean())
    assert scored.drop("pd").equals(answers(loans, frame).drop("pd"))


def test_the_new_graph_takes_the_spellings_that_the_old_one_took(loans, recalibrate, tmp_path):
    frozen = versions.freeze(tallycard.load(loans).card, spellings={"housing": ["RENTS  "]})
    versions.publish(frozen, tmp_path / "m")
    recalibrate(tmp_path / "m", recent(), "--target", "bad")
    assert b"RENTS  " in (tmp_path / "m" / "2" / "model.onnx").read_bytes()


def test_it_says_whether_the_version_is_live_and_a_dry_run_adds_none(
    own_loans, cli, saved, tmp_path
):
    data = saved(with_odds(recent(), own_loans, -0.5, 1))
    assert "nothing was published" in cli("recalibrate", own_loans, data, "--dry-run").out
    assert (
        "now the live version" in cli("recalibrate", own_loans, data, "--out", tmp_path / "n").out
    )
    assert not (own_loans / "2").exists()
    (own_loans / "serving.toml").write_text("live = 1")
    assert "Version 1 stays live" in cli("recalibrate", own_loans, data).out
    assert "no version was added" in cli("recalibrate", own_loans, data).out


@pytest.mark.parametrize(
    ("change", "flags", "told"),
    [
        ({"bad": 0}, (), "No bads among 2,000 outcomes"),
        ({"bad": 1 - pl.col("bad")}, (), "does not rank these accounts"),
        ({"bad": pl.col("bad").shuffle(1)}, (), "does not rank these accounts"),
        ({"bad": pl.col("decision") == "decline"}, (), "almost perfectly"),
        ({"income": pl.when(pl.col("bad") == 1).then(pl.lit("?"))}, (), "too many to refit on"),
        ({}, ("--by-segment",), "needs a card with segments"),
    ],
)
def test_outcomes_that_cannot_give_odds_publish_nothing(
    own_loans, refused, saved, change, flags, told
):
    frame = answers(own_loans, recent(2000)).with_columns(**change)
    assert told in refused("recalibrate", own_loans, saved(frame), *flags)
    assert [path.name for path in own_loans.iterdir() if path.is_dir()] == ["1"]


def test_each_segment_can_have_its_own_odds_on_the_common_scale(
    loans, recalibrate, refused, saved, tmp_path
):
    card, model = tallycard.load(loans).card, tmp_path / "m"
    sides = (
        Expression(op="column", type="number", value="arrears"),
        Expression(op="literal", type="number", value=1.0),
    )
    clean = Condition(sql="arrears < 1", expression=Expression(op="less", type="flag", args=sides))
    rest = Condition(sql="TRUE", expression=Expression(op="literal", type="flag", value=True))
    segments = tuple(
        replace(card.segments[0], name=name, when=when, share=0.5)
        for name, when in (("clean", clean), ("late", rest))
    )
    cards.publish(replace(card, segments=segments), model)
    frame, late = recent(20_000), pl.col("arrears") > 0
    frame = pl.concat(
        [
            with_odds(frame.filter(~late), model, 0.5, 1),
            with_odds(frame.filter(late), model, -0.5, 0.6),
        ]
    )
    flags = ("--target", "bad", "--by-segment")
    assert "needs --keep scale" in refused("recalibrate", model, saved(frame), *flags)
    flags += ("--keep", "scale")
    thin = saved(frame.with_columns(bad=pl.when(late).then(0).otherwise("bad")))
    assert 'on the segment "late". No bads' in refused("recalibrate", model, thin, *flags)
    record = recalibrate(model, frame, *flags)
    assert [fit["slope"] for fit in record["fits"]] == pytest.approx([1, 0.6], abs=0.1)
    for own in answers(model, frame).partition_by("segment"):
        assert own["pd"].mean() == pytest.approx(own["bad"].mean(), rel=0.02)
    assert record["decisions_changed"] < 500


@pytest.mark.parametrize("keep", ["points", "scale"])
def test_the_floor_of_the_pd_and_each_bins_reason_are_kept(loans, recalibrate, tmp_path, keep):
    old = tallycard.load(loans).card
    cards.publish(replace(old, scale=replace(old.scale, pd_floor=0.1)), tmp_path / "floored")
    frame = with_odds(recent(), loans, -0.6, 0.8)
    recalibrate(tmp_path / "floored", frame, "--target", "bad", "--keep", keep)
    new = tallycard.load(tmp_path / "floored")
    assert (new.version, new.card.format) == (2, 2)
    assert new.score_table(frame)["pd"].min() == 0.1
    assert without_points(new.card) == without_points(old)
