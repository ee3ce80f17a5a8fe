import json

import numpy as np
import polars as pl
import pytest

from tallycard import TallycardError
from tallycard_builder import build
from tests.support.data import accounts, built, findings, outcomes
from tests.support.server import serving

BY_PURPOSE = {"segmentation": {"by": "purpose"}}


def two_books(rows=9000):
    """Income is good news in one book and bad news in the other."""
    frame, random = accounts(rows), np.random.default_rng(3)
    purpose = random.choice(["car", "it's a house"], rows)
    income = np.log(frame["income"].fill_null(3000).to_numpy()) - 8
    risk = (
        -3
        + 2.5 * frame["utilization"].to_numpy()
        + np.where(purpose == "car", 0.8 - 2 * income, 2 * income)
    )
    return frame.with_columns(purpose=purpose, bad=outcomes(risk, random))


BOOKS = two_books()


def test_each_segment_gets_the_card_that_it_would_get_alone():
    model = built(BOOKS, **BY_PURPOSE)
    answer = model.score_table(BOOKS)
    assert answer["segment"].equals(BOOKS["purpose"])
    for segment in model.card.segments:
        own = BOOKS.filter(purpose=segment.name)
        assert segment.share == pytest.approx(own.height / BOOKS.height)
        alone = built(own).score_table(own)
        assert (
            answer.filter(segment=segment.name)
            .drop("segment")
            .equals(
                alone.drop("segment").with_columns(answer.filter(segment=segment.name)["bucket"])
            )
        )


def test_the_report_says_whether_segments_beat_a_pooled_card():
    model = built(BOOKS, split={"holdout": 0.3}, **BY_PURPOSE)
    pooled = model.results.pooled
    assert pooled.gain.gini == pytest.approx(model.gini["holdout"] - pooled.gini, abs=1e-3)
    assert pooled.gain.interval[0] > 0
    assert "The segments beat one pooled card" in findings(model)
    alike = built(accounts(9000), split={"holdout": 0.3}, segmentation={"by": "housing"})
    assert "The segments beat" not in findings(alike)


def test_cutoffs_are_common_unless_asked_for():
    policy = {"approval_rate": 0.7}

    def approved(model):
        answer = (
            model.score_table(BOOKS)
            .group_by("segment")
            .agg((pl.col("decision") == "approve").mean())
        )
        return answer.sort("segment")["decision"].to_list()

    common = built(BOOKS, policy=policy, **BY_PURPOSE)
    assert len({each.cutoff for each in common.card.segments}) == 1
    assert approved(common)[0] < 0.68 < 0.72 < approved(common)[1]
    own = built(BOOKS, policy=policy, segmentation={"by": "purpose", "own_cutoffs": True})
    assert approved(own) == pytest.approx([0.7, 0.7], abs=0.03)
    assert own.results.samples[0].at_cutoff.approval_rate == pytest.approx(0.7, abs=0.02)
    given = built(BOOKS, policy=policy, segment={"car": {"cutoff": 500}}, **BY_PURPOSE)
    assert [each.cutoff for each in given.card.segments] == [500, common.card.segments[1].cutoff]


def test_a_segments_own_settings_add_to_those_of_the_card():
    shared = {"income": {"special": [-9], "reason": {"code": "R1"}}, "arrears": {"type": "text"}}
    own = {"income": {"cuts": [3000]}, "arrears": {"keep": True}}
    frame = BOOKS.with_columns(pl.col("income").fill_null(-9))
    sections = {"characteristics": shared, "segment": {"car": {"characteristics": own}}}
    car = built(frame, **sections, **BY_PURPOSE).card.segments[0]
    income, arrears = (next(e for e in car.characteristics if e.name == name) for name in own)
    assert (income.cuts, income.special[0].low, income.reason.code) == ((3000,), -9, "R1")
    assert arrears.groups


def test_a_range_scale_spans_all_the_segments():
    card = built(BOOKS, scale={"range": [0, 1000], "higher_is": "worse"}, **BY_PURPOSE).card
    ends = [
        segment.base_points
        + sum(pick(b.points for b in each.bins) for each in segment.characteristics)
        for segment in card.segments
        for pick in (min, max)
    ]
    assert (min(ends), max(ends)) == (0, 1000)


def test_the_first_match_wins_and_no_match_is_not_scored(cli, tmp_path):
    segments = {"cars": "purpose = 'CAR'", "stretched": "utilization * 2 > 0.6 OR purpose = 'car'"}
    model = built(BOOKS, segments=segments)
    wanted = (
        pl.when(purpose="car")
        .then(pl.lit("cars"))
        .when(pl.col("utilization") > 0.3)
        .then(pl.lit("stretched"))
    )
    answer = model.score_table(BOOKS)
    assert answer["segment"].equals(BOOKS.select(wanted).to_series())
    assert answer["not_scored"].eq_missing("no_segment").equals(answer["segment"].is_null())
    assert cli("verify", model.publish(tmp_path)).status == 0


def test_the_command_builds_rebuilds_and_serves_drift_by_segment(cli, tmp_path):
    BOOKS.write_csv(tmp_path / "in.csv")
    out = tmp_path / "books"
    flags = ["--target", "bad", "--id", "account", "--max-bad-rate", 0.1, "--own-cutoffs"]
    ran = cli("build", tmp_path / "in.csv", "--segment-by", "purpose", "--out", out, *flags)
    assert "Segment it's a house: \"purpose\" = 'it''s a house'" in ran.out
    assert "Against one pooled card" in (out / "1" / "report.html").read_text()
    assert build(out / "1" / "spec.toml", out=out).version == 1
    with serving(out) as server:
        example = json.dumps(server.get("/v1/models/books").json()["example"])
        assert server.post("/v1/models/books/score", content=example).json()["segment"]
        skewed = pl.concat([BOOKS.filter(purpose="car"), BOOKS.head(1500)])
        server.bulk(skewed.write_csv().encode(), model="books")
        drift = server.get("/v1/models/books/stability").json()
        found = {(e["segment"], e["characteristic"]): e["status"] for e in drift["characteristics"]}
        assert found.pop((None, "_segment")) == "shifted"
        assert {("car", "_score"), ("it's a house", "income")} <= set(found)
        assert set(found.values()) == {"stable"}
        counted = server.total(
            "tallycard_bin_accounts_total", source="bulk", characteristic="_segment", bin="car"
        )
        assert counted == (skewed["purpose"] == "car").sum()


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"segments": {"tiny": "utilization > 0.93", "rest": "TRUE"}}, 'segment "tiny" has'),
        ({"segmentation": {"by": "income"}}, "Group them under [segments]"),
        ({"segmentation": {"by": "porpoise"}}, 'Did you mean "purpose"'),
        ({"segment": {"cat": {"cutoff": 1}}, **BY_PURPOSE}, 'Did you mean "car"'),
        ({"segment": {"car": {"cutoff": 500}}, **BY_PURPOSE}, "would have none"),
        ({"data": {"protected": ["purpose"]}, **BY_PURPOSE}, "is protected"),
        (
            {"data": {"protected": ["income"]}, "segments": {"rich": "LN(income) > 8"}},
            ': "income" is protected',
        ),
        (
            {
                "characteristics": {"arrears": {"cuts": [1]}},
                "segment": {"car": {"characteristics": {"arrears": {"groups": [[0], [1]]}}}},
                **BY_PURPOSE,
            },
            "one type in all the segments",
        ),
    ],
)
def test_bad_segments_are_refused_by_name(sections, cause):
    with pytest.raises(TallycardError) as refusal:
        built(BOOKS, **sections)
    assert cause in str(refusal.value)
