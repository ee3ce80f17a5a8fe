from random import Random

import numpy as np
import polars as pl
import pytest

import tallycard
from tallycard.scoring.answers import Job
from tallycard.scoring.drift import drift
from tallycard.tables.frames import FrameTable
from tests.support import behaviour, cards
from tests.support.recent import answers, recent, with_reference
from tests.support.server import eventually, serving

RENTS = pl.when(pl.int_range(pl.len()) % 3 > 0).then(pl.lit("rents")).otherwise("housing")


def by_name(shifts):
    return {each["characteristic"]: each for each in shifts}


def test_a_planted_shift_is_laid_to_its_characteristic(loans, figures):
    frame = recent().with_columns(housing=RENTS)
    found = figures("monitor", loans, frame, "--fail-on-red", status=3)
    shifts = by_name(found["stability"])
    assert found["verdict"] == "red"
    assert [name for name in shifts if name != "_score" and shifts[name]["status"] != "stable"] == [
        "housing"
    ]
    [finding] = found["findings"]
    assert finding["text"].startswith('"housing" has moved')
    assert '"rents" went from' in finding["text"]

    before, after = (answers(loans, each)["points_housing"].mean() for each in (recent(), frame))
    assert shifts["housing"]["points"] == pytest.approx(after - before, abs=0.3)
    moved = answers(loans, frame)["score"].mean() - found["development_mean_score"]
    assert shifts.pop("_score")["points"] == pytest.approx(moved)
    assert sum(each["points"] for each in shifts.values()) == pytest.approx(moved)
    assert figures("monitor", loans, frame)["verdict"] == "red"


@pytest.mark.parametrize(("rows", "seed"), [(600, 2), (600, 3), (3000, 4), (6000, 5), (80_000, 6)])
def test_the_same_population_raises_nothing(loans, figures, rows, seed):
    flags = ("--target", "bad", "--date", "opened", "--by", "region", "--fail-on-red")
    found = figures("monitor", loans, recent(rows, seed), *flags)
    quiet = {"green"} if rows > 1000 else {"green", "grey"}
    assert {each["colour"] for each in found["lights"]} <= quiet
    assert (found["verdict"], found["findings"]) == ("green", [])


def test_a_shift_in_the_last_month_or_in_one_region_is_not_lost(loans, figures):
    june, north = pl.col("opened") >= pl.date(2025, 6, 1), pl.col("region") == "north"
    frame = recent(12_000).with_columns(
        housing=pl.when(june).then(RENTS).otherwise("housing"),
        arrears=pl.when(north & (pl.col("arrears") > 1)).then(0).otherwise("arrears"),
    )
    found = figures("monitor", loans, frame, "--date", "opened", "--by", "region,utilization")
    assert {each["status"] for each in found["stability"]} == {"stable"}
    assert [(e["sample"], e["value"][-7:]) for e in found["lights"] if e["colour"] == "red"] == [
        ("2025-06", "housing")
    ]
    assert [each["name"] for each in found["periods"]] == [f"2025-0{n}" for n in range(1, 7)]
    assert (
        found["periods"][-1]["shifts"] == figures("monitor", loans, frame.filter(june))["stability"]
    )
    regions, fifths = (each["groups"] for each in found["breakdowns"])
    moved = [each["name"] for each in regions if by_name(each["shifts"])["arrears"]["psi"] > 0.1]
    assert moved == ["north"]
    assert [each["share"] for each in fifths] == pytest.approx([0.2] * 5, abs=0.01)


def test_the_psi_is_the_services_from_the_file_and_from_its_log(loans, figures, tmp_path):
    frame = recent(1500).with_columns(housing=RENTS.replace("owner", "boat"))
    with serving(loans, "--decision-log", tmp_path / "log") as server:
        assert server.bulk(frame.write_csv()).status_code == 200
        served = eventually(
            lambda: {
                each.labels["characteristic"]: each.value
                for each in server.samples("tallycard_psi", source="bulk")
            }
        )
    assert len(served) == 5
    for data in (frame, tmp_path / "log"):
        found = figures("monitor", loans, data)
        assert {each["characteristic"]: each["psi"] for each in found["stability"]} == served
        assert found["data"]["warnings"] == {
            "housing: unseen_category": (frame["housing"] == "boat").sum()
        }


@pytest.mark.parametrize("seed", range(12))
def test_any_card_gets_the_services_psi_and_points_that_add_up(seed, figures, saved, tmp_path):
    random = Random(seed)
    card = cards.random_card(random, seed % 2 == 1, derived=seed >= 4, panel=seed >= 8)
    version = cards.publish(with_reference(card, random), tmp_path / "model")
    model = tallycard.load(version)
    frame = behaviour.as_frame(card, cards.random_accounts(random, card, 400))
    [scored] = model.score_batches(FrameTable(frame, "frame"), None, Job(counted=True))
    answered = scored.scored.frame
    failed = (answered["status"] == "error").sum()
    data = saved(frame, "recent.parquet")
    found = figures("monitor", version, data, "--min-accounts", 1, status=int(failed > 0))

    def told(each):
        return each["characteristic"], each["segment"], each["accounts"], each["psi"]

    served = drift(model.card, model.counters, scored.scored.counts, 1)
    assert list(map(told, found["stability"])) == [
        (each.characteristic, each.segment, each.accounts, each.psi) for each in served
    ]
    assert found["data"]["rows_in_error"] == failed
    share = {each["name"]: each["share"] for each in found["segments"]}
    explained = sum(
        (each["points"] or 0) * share.get(each["segment"], 1)
        for each in found["stability"]
        if each["characteristic"] != "_score"
    )
    assert found["development_mean_score"] + explained == pytest.approx(answered["score"].mean())
    for table in found["final_score"]:
        own = answered.filter(pl.col("segment").eq_missing(table["segment"])).drop_nulls("score")
        for band in table["bands"]:
            inside = own.filter(scores_of(band["name"]))
            assert inside.height == band["accounts"]
            assert set(inside["decision"]) <= {band["decision"]}
        assert sum(band["accounts"] for band in table["bands"]) == own.height


def scores_of(name):
    score, (first, *rest) = pl.col("score"), name.split()
    if rest[:1] == ["or"]:
        return score >= float(first) if rest[1] == "more" else score <= float(first)
    return score.is_between(float(first), float(rest[-1] if rest else first))


def test_a_weight_is_a_repeated_row_that_adds_no_evidence(loans, figures):
    frame = recent(700).with_columns(weight=np.random.default_rng(0).choice([0, 1, 1, 12], 700))
    repeated = frame[np.repeat(np.arange(700), frame["weight"])]
    flags = ("--target", "bad", "--min-accounts", 100)
    weighted = figures("monitor", loans, frame, *flags, "--weight", "weight")
    plain = figures("monitor", loans, repeated, *flags)
    for part, keys in (
        ("stability", ("psi", "points")),
        ("buckets", ("share", "mean_score", "bad_rate", "expected_bad_rate", "approval_rate")),
    ):
        for first, second in zip(weighted[part], plain[part], strict=True):
            assert [first[k] for k in keys] == pytest.approx([second[k] for k in keys], abs=1e-6)
    assert weighted["ranking"]["recent"]["gini"] == pytest.approx(
        plain["ranking"]["recent"]["gini"]
    )
    assert weighted["total"]["accounts"] == (frame["weight"] > 0).sum() > 500
    assert weighted["total"]["effective"] < 250
    assert "too few" in figures("monitor", loans, frame, "--weight", "weight")["gaps"]["stability"]
