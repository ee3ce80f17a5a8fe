"""`tallycard alternatives`, on simulated accounts with and without a planted proxy."""

import json
import tomllib

import numpy as np
import polars as pl
import pytest

import tallycard
from tallycard.errors import SpecError
from tallycard_builder import alternatives, build
from tallycard_builder.spec import spec_file
from tests.support.data import outcomes

DATA = {"path": "accounts.csv", "target": "bad", "protected": ["sex", "faith"]}


def applicants(seed, proxy=2.0, rows=5000):
    """`district` tells a little of risk, and with `proxy` much of sex. `tenure` is unrelated."""
    random = np.random.default_rng(seed)
    female = random.random(rows) < 0.5
    use, income, tenure, district, noise = random.normal(size=(5, rows))
    district -= proxy * (female - 0.5)
    risk = -1.7 + 0.9 * use - 0.7 * income - 0.4 * tenure - 0.15 * district
    return pl.DataFrame(
        {
            "use": use.round(2),
            "income": income.round(2),
            "tenure": tenure.round(2),
            "district": district.round(2),
            "noise": noise.round(2),
            "channel": random.choice(["branch", "web"], rows),
            "sex": np.where(female, "f", "<b>m</b>"),
            "faith": np.where(random.random(rows) < 1 / (1 + np.exp(-risk)), "a", "b"),
            "bad": outcomes(risk, random),
        }
    )


@pytest.fixture
def search(cli, tmp_path):
    """Runs the command on a spec, and gives its JSON."""

    def run(frame, *flags, cards=14, **sections):
        frame.write_csv(tmp_path / "accounts.csv")
        spec = spec_file.parse({"data": DATA, **sections}, "")
        (tmp_path / "spec.toml").write_text(spec_file.to_toml(spec))
        out = tmp_path / "out" / "fair.html"
        flags = ("--protected", "sex", "--max-cards", cards, *flags)
        ran = cli("alternatives", tmp_path / "spec.toml", "--out", out, *flags)
        assert ran.status == 0, ran.err
        return json.loads(out.with_suffix(".json").read_text())

    return run


def rebuilt(tmp_path, card):
    model = build(tmp_path / "out" / card["spec_file"], report=False)
    assert model.checksum == card["checksum"]
    assert not {"sex", "faith"} & {field.name for field in model.card.fields}
    return model


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_it_finds_the_card_without_a_planted_proxy(search, seed):
    # The planted gap is about 0.07. A holdout of 1,500 would confirm it only one time in three.
    found = search(applicants(seed, rows=30_000), "--max-gini-loss", 3)
    assert "district" in found["current"]["characteristics"]
    assert (found["verdict"], found["reference"]) == ("found", "<b>m</b>")
    without = found["frontier"][found["plain_drop"] - 1]
    assert (without["changes"], without["holdout"]["confirmed"]) == (['drops "district"'], True)
    assert (
        without["holdout"]["ratio"]["value"] > 0.96 > found["current"]["holdout"]["ratio"]["value"]
    )


def test_each_spec_rebuilds_its_card_and_the_figures_are_that_cards(search, tmp_path):
    frame = applicants(1).with_columns(
        sample=pl.when(pl.int_range(pl.len()) < 3500)
        .then(pl.lit("train"))
        .otherwise(pl.lit("test"))
    )
    policy = {"approval_rate": 0.6, "refer_from": 500}
    found = search(frame, split={"column": "sample"}, policy=policy)
    holdout, zones = frame[3500:], set()
    assert found["scope"]["reached_limit"]
    assert sum(found["scope"]["cards"].values()) == 14
    for card in (found["current"], *found["frontier"]):
        model = rebuilt(tmp_path, card)
        assert model.gini["holdout"] == pytest.approx(card["holdout"]["gini"]["value"], abs=1e-3)
        assert card["approval_rate"] == pytest.approx(found["approval_rate"], abs=0.02)
        zones.add(model.card.segments[0].cutoff - model.card.segments[0].refer_from)
        scored = model.score_table(holdout)
        if not card["number"]:
            places = (scored["decision"] == "approve").sum()
        scores, female = scored["score"].to_numpy(), (holdout["sex"] == "f").to_numpy()
        last = np.sort(scores)[-places]
        share_of_ties = (places - (scores > last).sum()) / (scores == last).sum()
        approved = (scores > last) + share_of_ties * (scores == last)
        ratio = approved[female].mean() / approved[~female].mean()
        assert card["holdout"]["ratio"]["value"] == pytest.approx(min(ratio, 1 / ratio))
    assert len(zones) == 1
    points = [
        card["development"] for card in found["frontier"] if card["number"] != found["plain_drop"]
    ]
    for tried in found["tried"]:
        assert not any(
            tried["gini"] > p["gini"] and tried["ratio"] > p["ratio"] + 0.002 for p in points
        )
    page = (tmp_path / "out" / "fair.html").read_text()
    assert "not a legal verdict" in page
    assert "<b>m</b>" not in page


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_it_says_when_nothing_better_was_found(search, seed):
    found = search(applicants(seed, proxy=0))
    assert found["verdict"] in ("none", "unconfirmed")
    assert found["sentence"].startswith("Nothing better was found among")
    assert (found["best"], found["assumed_cutoff"]) == (None, True)


def test_the_holdout_does_not_guide_the_search(search):
    samples = ["train"] * 3500 + ["test"] * 1500
    first = applicants(1).with_columns(sample=pl.Series(samples))
    second = pl.concat(
        [first[:3500], applicants(9, proxy=0)[3500:].with_columns(sample=pl.lit("test"))]
    )
    one, other = (search(frame, split={"column": "sample"}) for frame in (first, second))
    assert one["tried"] == other["tried"]
    assert (one["verdict"] != "unconfirmed", other["verdict"]) == (True, "unconfirmed")


def test_it_swaps_a_proxy_for_its_cleaner_twin_and_never_for_a_leak(search, tmp_path):
    frame = applicants(1).with_columns(
        earnings=pl.col("income") - (pl.col("sex") == "f"),
        collections=pl.col("bad") + pl.col("noise") / 3,
    )
    found = search(frame, selection={"only": ["use", "earnings"]})
    assert "collections" not in found["scope"]["substitutes"]
    best = found["frontier"][found["best"] - 1]
    assert best["changes"][:2] == ['drops "earnings"', 'adds "income"']
    rebuilt(tmp_path, best)


def test_a_kept_characteristic_is_only_coarsened_and_loses_reasons_that_no_longer_fit(
    search, tmp_path
):
    reasons = {"x < -1": {"text": "Under -1"}, "-1 <= x < 0": {"text": "Under 0"}}
    district = {"keep": True, "cuts": [-1, 0, 1], "reasons": reasons}
    found = search(applicants(1), cards=25, characteristics={"district": district})
    assert found["scope"]["kept"] == ["district"]
    assert any('coarsens "district"' in " ".join(card["changes"]) for card in found["frontier"])
    for card in found["frontier"]:
        table = rebuilt(tmp_path, card).table("district")
        for label, text in table.select("bin", "reason_text").iter_rows():
            assert (text in ("Under -1", "Under 0")) == (label in reasons)


def test_segments_with_their_own_cutoffs_each_keep_their_approval_rate(search, tmp_path):
    frame = applicants(1)
    cutoffs = {"branch": {"cutoff": 530}, "web": {"cutoff": 555}}
    found = search(frame, segmentation={"by": "channel"}, segment=cutoffs)
    assert found["by_segment"]

    def rates(card):
        scored = rebuilt(tmp_path, card).score_table(frame).sort("segment")
        approved = (pl.col("decision") == "approve").mean()
        return scored.group_by("segment", maintain_order=True).agg(approved)["decision"].to_list()

    assert rates(found["frontier"][-1]) == pytest.approx(rates(found["current"]), abs=0.03)


def test_a_cross_goes_with_the_proxy_that_it_reads(search, tmp_path):
    cross = {"of": ["use", "district"], "cuts": {"use": [0], "district": [0]}}
    found = search(applicants(2), crosses={"both": cross}, fit={"coding": "refined"})
    assert "both" in found["current"]["characteristics"]
    models = [rebuilt(tmp_path, card) for card in found["frontier"]]
    assert "district" not in models[found["plain_drop"] - 1].card.columns


def test_rejects_count_among_those_who_applied(search, tmp_path):
    refused = pl.col("use") + pl.col("noise") > 1.2
    frame = applicants(1).with_columns(
        bad=pl.when(~refused).then("bad"),
        earlier=pl.when(refused).then(pl.lit("no")).otherwise(pl.lit("yes")),
    )
    sections = {
        "rejects": {"decision": "earlier", "rejected": ["no"]},
        "scale": {"higher_is": "worse"},
    }
    found = search(frame, cards=4, **sections)
    assert sum(found["rows"].values()) == frame.height
    card = found["frontier"][-1]
    assert card["approval_rate"] == pytest.approx(0.7, abs=0.02)
    assert isinstance(rebuilt(tmp_path, card), tallycard.Model)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "Give --protected"),
        (("--protected", "sx"), '"sex"'),
        (("--protected", "sex", "--holdout", 0), "confirmed on a holdout"),
        (("--protected", "sex", "--max-cards", 0), "--max-cards must be"),
        (("--protected", "sex", "--cutoff", 0), "approves everyone"),
        (("--protected", "rare"), "needs a reference group and one more"),
    ],
)
def test_what_cannot_be_searched_is_refused(refused, tmp_path, flags, message):
    frame = applicants(1, rows=1500).with_columns(rare=pl.int_range(pl.len()) < 30)
    frame.write_csv(tmp_path / "accounts.csv")
    given = (tmp_path / "accounts.csv", "--target", "bad", "--out", tmp_path / "fair.html")
    assert message in refused("alternatives", *given, *flags)
    assert not list(tmp_path.glob("fair*"))


def test_its_own_spec_is_never_written_over(refused, tmp_path):
    spec = tmp_path / "fair-1.toml"
    spec.write_text('[data]\npath = "accounts.csv"\ntarget = "bad"\nprotected = ["sex"]\n')
    assert "written over" in refused("alternatives", spec, "--out", tmp_path / "fair.html")


def test_python_searches_a_frame_as_the_command_searches_its_file(search, tmp_path, monkeypatch):
    frame, empty = applicants(1), tmp_path / "empty"
    wanted = search(frame, "--approval-rate", 0.6, cards=4)
    empty.mkdir()
    monkeypatch.chdir(empty)
    spec = {"data": {"target": "bad", "protected": ["faith"]}, "policy": {"cutoff": 500}}
    found = alternatives(spec, frame, protected="sex", approval_rate=0.6, max_cards=4)
    assert found.sentence == wanted["sentence"]
    assert found.sentence in found.html
    assert found.table("frontier")["checksum"].to_list() == [
        card["checksum"] for card in wanted["frontier"]
    ]
    card = found.frontier[0]
    assert build(tomllib.loads(card.spec), frame).checksum == card.checksum
    assert not any(empty.iterdir())

    alternatives(frame.to_pandas(), target="bad", protected="sex", max_cards=1, out="a.html")
    assert {"a.html", "a.json", "a-0.toml"} <= {path.name for path in empty.iterdir()}
    with pytest.raises(SpecError, match="approval_rate"):
        alternatives(spec, frame, protected="sex", approval_rate=70)


def test_a_warning_is_new_only_if_the_current_card_lacks_it(search, tmp_path):
    frame = applicants(1).with_columns(
        earnings=pl.col("income") - (pl.col("sex") == "f"),
        age=(50 - 10 * pl.col("income")).round().clip(18, 90),
        fees=pl.col("bad") * (pl.col("noise") > 1),
    )
    found = search(frame.drop("income"), selection={"only": ["use", "earnings", "fees"]}, cards=10)
    assert found["current"]["warnings"]
    assert not found["current"]["new_warnings"]
    for card in found["frontier"]:
        assert bool(card["new_warnings"]) == ("age" in card["characteristics"]), card["changes"]
    assert any(card["warnings"] and not card["new_warnings"] for card in found["frontier"])
    assert any(card["new_warnings"] for card in found["frontier"])
    assert "Has new warnings" in (tmp_path / "out" / "fair.html").read_text("utf-8")
