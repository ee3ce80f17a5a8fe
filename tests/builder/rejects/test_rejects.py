import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from benchmarks.rejects import METHODS, recovered
from tallycard import TallycardError
from tallycard_builder import build
from tests.support.applicants import applicants
from tests.support.data import built, dropped, findings

DATA = {"exclude": ["truth"]}


def inferred(frame, **keys):
    return built(frame, DATA, rejects={"decision": "decision", **keys})


@pytest.mark.parametrize("method", METHODS)
def test_where_the_old_decision_knew_more_inference_moves_the_pds_toward_the_truth(method):
    short, gini = recovered(0.8, 1, None)
    ratio, own = recovered(0.8, 1, {"method": method})
    assert short + 0.1 < ratio < 1
    # Hard labels teach the new card the old one's steps, and that costs ranking.
    assert own < gini if method == "cutoff" else own > gini - 1


@pytest.mark.parametrize("method", METHODS)
def test_where_it_knew_nothing_more_inference_adds_only_its_assumption(method):
    plain, gini = recovered(0, 1, None)
    neutral, own = recovered(0, 1, {"method": method, "severity": 1})
    harsh, _ = recovered(0, 1, {"method": method, "severity": 3})
    assert own < gini + 1
    assert harsh > 1.2
    if method == "parcel":  # Most rejects are worse than the worst band of booked accounts.
        assert neutral < plain
    elif method == "cutoff":
        assert neutral > plain
    else:
        assert neutral == pytest.approx(plain, abs=0.1)


def test_the_checks_and_the_swap_set_add_up():
    frame = applicants(hidden=0.8)
    model = inferred(frame)
    found, booked = model.results.rejects, frame.filter(decision="Accepted")
    both, out, swapped_in, _ = found.swaps
    assert found.acceptance_rate == pytest.approx(booked.height / frame.height)
    assert found.known_bad_rate == pytest.approx(booked["bad"].mean())
    assert (sum(each.share for each in found.swaps), out.share) == pytest.approx(
        (1, swapped_in.share)
    )
    after = np.average([both.bad_rate, swapped_in.bad_rate], weights=[both.share, swapped_in.share])
    assert found.improvement.value == pytest.approx(1 - after / found.known_bad_rate)
    assert found.accepting_gini > 50
    known = 200 * roc_auc_score(booked["bad"], model.score_table(booked)["pd"]) - 100
    assert model.gini["development"] == pytest.approx(known, abs=1e-3)
    few = pl.concat([booked, frame.filter(decision="Declined").head(500)])
    assert "adds little" in findings(inferred(few))


def test_stability_is_measured_against_everyone_who_applied():
    frame = applicants(hidden=0.8, rows=6000)
    left = (pl.col("decision") == "Accepted") & (pl.col("bureau") > 720)
    frame = frame.with_columns(
        decision=pl.when(left).then(pl.lit("Withdrawn")).otherwise("decision")
    )
    model = inferred(frame, method="reweight", not_taken_up="withdrawn")
    bureau = next(each for each in model.card.segments[0].characteristics if each.name == "bureau")
    held = np.bincount(np.searchsorted(bureau.cuts, frame["bureau"], "right")) / frame.height
    assert [bin.share for bin in bureau.bins[:-1]] == pytest.approx(held)
    flow = {step.name: step.rows for step in model.results.flow}
    assert flow["left out: accepted but not taken up"] == (frame["decision"] == "Withdrawn").sum()


def test_a_file_of_rejects_gives_the_same_card_and_rebuilds(cli, refused, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = applicants(hidden=0.8, rows=6000).drop("truth").sort("decision", maintain_order=True)
    booked = frame.filter(decision="Accepted").with_columns(w=1, rate="bureau", term="burden")
    booked.drop("decision").write_csv("booked.csv")
    rest = frame.filter(decision="Declined").select(BUREAU="bureau", burden="burden", term=None)
    rest.write_csv("refused.csv", separator=";", decimal_comma=False)
    flags = ["--target", "bad", "--weight", "w", "--rejects", "refused.csv", "--out", "m"]
    assert cli("build", "booked.csv", *flags).status == 0
    assert "Swap set" in (tmp_path / "m" / "1" / "report.html").read_text()
    again = build("m/1/spec.toml", out="m")
    assert again.version == 1
    assert dropped(again)["rate"] == "is not in the rejects' file"
    assert "filled in only for booked" in dropped(again)["term"]
    one_file = build({"data": {"target": "bad"}, "rejects": {"decision": "decision"}}, frame)
    assert one_file.card.segments == again.card.segments
    (tmp_path / "s.toml").write_text('[data]\npath = "booked.csv"\n[selection]\nkeep = ["rate"]')
    assert '"rate" cannot be kept in the card: it is not in the rejects' in refused(
        "build", "s.toml", *flags
    )


def test_what_is_derived_from_a_column_of_the_booked_is_set_aside_too():
    booked = pl.col("decision") == "Accepted"
    frame = applicants(hidden=0, rows=3000).with_columns(
        lent=pl.when(booked).then("burden"), asked=pl.when(~booked).then("burden")
    )
    derive = {"filled": "COALESCE(lent, 0)", "either": "COALESCE(lent, asked)"}
    why = dropped(built(frame, DATA, rejects={"decision": "decision"}, derive=derive))
    assert why["filled"].startswith('is derived from "lent", which is filled in only for booked')
    assert "old decision" not in why.get("either", "")


@pytest.mark.parametrize(
    ("data", "sections", "cause"),
    [
        ({}, {"segments": {"web": "channel = 1", "rest": "TRUE"}}, "not in the rejects' file"),
        ({}, {"not_scored": {"web": "channel = 1"}}, "not in the rejects' file"),
        ({"date": "day"}, {"split": {"out_of_time_from": "2020-02"}}, "the date is missing"),
    ],
)
def test_rejects_need_what_places_an_applicant(tmp_path, data, sections, cause):
    frame = applicants(hidden=0, rows=3000).drop("truth")
    frame.filter(decision="Declined").write_csv(tmp_path / "refused.csv")
    turn = pl.int_range(pl.len()) % 2
    booked = frame.filter(decision="Accepted").with_columns(
        channel=turn, day=pl.date(2020, turn + 1, 1)
    )
    with pytest.raises(TallycardError, match=cause):
        built(booked, data, rejects={"path": tmp_path / "refused.csv"}, **sections)


def test_segments_and_rejects_go_together():
    frame = applicants(hidden=0.8, rows=8000)
    sections = {
        "rejects": {"decision": "decision"},
        "segments": {"light": "burden < 0.3", "rest": "TRUE"},
    }
    model = built(frame, DATA, split={"holdout": 0.3}, **sections)
    assert model.card.segments[0].share == pytest.approx((frame["burden"] < 0.3).mean(), abs=0.02)
    assert model.results.applicants["holdout"].status == "stable"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"rejected": "Declned"}, 'Did you mean "Declined"'),
        ({"decision": "truth"}, "Say which are rejects"),
        ({"method": "magic"}, "must be one of"),
    ],
)
def test_bad_settings_are_refused(keys, cause):
    with pytest.raises(TallycardError) as refusal:
        inferred(applicants(hidden=0, rows=2000), **keys)
    assert cause in str(refusal.value)


def test_a_stored_spec_is_told_when_its_inference_has_been_corrected():
    frame = applicants(0, 3000).drop("truth").with_columns(w=1 + pl.int_range(3000) % 3)
    stored = {
        "rejects": {"decision": "decision"},
        "selection": {"only": ["bureau"]},
        "fit": {"ridge": 10},
    }
    for data, told in (({"weight": "w"}, True), ({"exclude": ["w"]}, False)):
        model = build({"data": {"target": "bad", **data}, **stored}, frame, report=False)
        assert ("inference_corrected" in [finding.code for finding in model.findings]) == told
