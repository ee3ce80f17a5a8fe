from random import Random

import polars as pl
import pytest
from msgspec.structs import replace
from sklearn.metrics import roc_auc_score

import tallycard
from tests.support import behaviour, cards
from tests.support.data import accounts
from tests.support.recent import answers, model_at, recent

TARGET = ("--target", "bad")


@pytest.fixture(scope="module")
def weaker(tmp_path_factory):
    """It lacks a characteristic, and its higher scores are worse."""
    return model_at(
        tmp_path_factory.mktemp("models") / "weaker",
        accounts().drop("utilization"),
        scale={"range": [0, 1000], "higher_is": "worse"},
        policy={"approval_rate": 0.7, "buckets": 3},
    )


def test_gini_swap_set_and_migration_follow_from_the_two_scorings(loans, weaker, figures):
    frame = recent()
    found = figures("compare", loans, weaker, frame, *TARGET)
    old, new = answers(loans, frame), answers(weaker, frame)
    ginis = [200 * roc_auc_score(frame["bad"], each["pd"]) - 100 for each in (old, new)]
    assert found["challenger"]["discrimination"]["gini"] == pytest.approx(ginis[1])
    assert found["difference"]["gini"] == pytest.approx(ginis[1] - ginis[0])
    assert found["sentence"].startswith("The challenger ranks worse")

    own, matched = found["swap_sets"]
    first, second = old["decision"] == "approve", new["decision"] == "approve"
    parts = (first & second, first & ~second, ~first & second, ~first & ~second, first, second)
    for cell, rows in zip(own["cells"] + own["approved"], parts, strict=True):
        assert (cell["accounts"], cell["bad_rate"]) == (
            rows.sum(),
            frame["bad"].filter(rows).mean(),
        )
    assert [cell["name"] for cell in own["cells"][1:3]] == ["swapped out", "swapped in"]
    champion, challenger = matched["approved"]
    assert challenger["accounts"] == (new["score"] <= matched["cutoffs"][1]).sum()
    assert challenger["share"] == pytest.approx(champion["share"], abs=0.03)
    assert challenger["bad_rate"] > champion["bad_rate"]

    moves = found["migration"]
    assert [[cell["accounts"] for cell in row] for row in moves["cells"]] == [
        [((old["bucket"] == a) & (new["bucket"] == b)).sum() for b in moves["columns"]]
        for a in moves["rows"]
    ]
    assert 'only the champion needs the columns "utilization"' in found["changes"]


def test_the_terminal_and_the_page_need_no_outcome_or_cutoff(loans, cli, saved, tmp_path):
    uncut = model_at(tmp_path / "uncut", accounts(seed=2))
    data = saved(recent().drop("bad"))
    ran = cli("compare", uncut, loans, data, "--out", tmp_path / "a.html")
    assert ran.status == 0
    assert "no outcome was named" in ran.out
    assert "at the challenger's approval rate" in ran.out
    assert "the champion lacks a cutoff" in (tmp_path / "a.html").read_text()
    assert "neither card has a cutoff" in cli("compare", uncut, uncut, data).out
    assert (
        "each approving about 60%" in cli("compare", uncut, uncut, data, "--approval-rate", 0.6).out
    )


def test_a_column_that_one_card_needs_is_laid_to_that_card(loans, weaker, refused, saved):
    data = saved(recent(50).drop("utilization"))
    for pair in ((loans, weaker), (weaker, loans)):
        assert '"loans", version 1, needs: "utilization"' in refused("compare", *pair, data)


def test_a_row_that_one_card_cannot_read_is_left_out_of_both(loans, weaker, figures):
    frame = recent(900).with_columns(pl.col("utilization").cast(pl.String))
    frame[0, "utilization"] = "high"
    found = figures("compare", weaker, loans, frame, *TARGET, status=1)
    rest = figures("compare", weaker, loans, frame[1:], *TARGET)
    assert all(found[part] == rest[part] for part in ("champion", "difference", "migration"))


def test_the_data_that_built_a_card_is_called_out(loans, cli, saved, tmp_path):
    data = saved(recent(1500).drop("opened", "region"))
    cli("build", data, *TARGET, "--id", "account", "--no-report", "--out", tmp_path / "new")
    assert "WARNING: new/1 was built on" in cli("compare", loans, tmp_path / "new", data).err


def test_behavioural_and_segmented_cards_meet_on_the_accounts_that_both_score(
    figures, saved, tmp_path
):
    random = Random(3)
    card = cards.random_card(random, segments=True, derived=True, panel=True)
    other = replace(card, segments=card.segments[:1])
    paths = [
        cards.publish(replace(each, unseen="neutral"), tmp_path / name)
        for name, each in (("all", card), ("one", other))
    ]
    frame = behaviour.as_frame(card, cards.random_accounts(random, card, 400))
    first, second = (tallycard.load(path).score_table(frame) for path in paths)
    both = (first["status"] == "scored") & (second["status"] == "scored")
    failed = int((first["status"] == "error").any())
    found = figures("compare", *paths, saved(frame, "months.parquet"), status=failed)
    assert (
        0
        < found["champion"]["total"]["accounts"]
        == both.sum()
        < (first["status"] == "scored").sum()
    )
    assert found["champion"]["total"]["mean_score"] == pytest.approx(
        first["score"].filter(both).mean()
    )
    assert found["data"]["flow"][-2]["name"] == "not scored by one/1 (no_segment)"
    assert "No segment of one/1 fits" in found["data"]["findings"][-1]["text"]
