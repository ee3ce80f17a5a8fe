"""Crosses and segments, as the pages make and change them."""

import tomllib

import polars as pl
import pytest

from tallycard_builder import build
from tests.support.data import accounts
from tests.support.workbench import DRAFT, in_process, refusal

RULES = "renting: housing = 'rents' -- Tenants\n  AND arrears >= 0\nothers: TRUE"


def crosses(state):
    return {c["name"]: c for c in state["view"]["table"]["characteristics"] if c["grid"]}


def assert_rebuilds(browser, state):
    card = build(tomllib.loads(browser.get(f"{DRAFT}/spec.toml").text), report=False).card
    table = next(table for table in card.segments if table.name == state["segment"])
    shown = state["view"]["table"]["characteristics"]
    assert {c.name: [bin.points for bin in c.bins] for c in table.characteristics} == {
        c["name"]: [bin["points"] for bin in c["bins"]] for c in shown
    }


@pytest.mark.parametrize("segment", [None, "others"])
def test_a_cross_is_added_given_bands_and_a_reason_and_dropped(browser, segment):
    if segment:
        browser.edit("segments", rules=RULES)
    [name] = crosses(browser.edit("cross", "card", segment, of=["utilization", "income"]))
    assert "already" in refusal(
        browser.try_edit("cross", "card", segment, of=["income", "utilization"])
    )
    assert "two different" in refusal(browser.try_edit("cross", of=["income", "income"]))
    state = browser.edit("bands", segment=segment, name=name, column="utilization", cuts=[0.5, 0.3])
    assert f'"utilization" in "{name}" to [0.3, 0.5]' in state["last_edit"]["what"]
    grid = crosses(state)[name]["grid"]
    assert (len(grid["rows"]), grid["sides"][0]["cuts"]) == (3, [0.3, 0.5])
    alone = browser.show(name="income", segment=segment or "")["view"]["characteristic"]["bins"]
    assert sum(cell["rows"] for cell in grid["figures"]) == sum(bin["rows"] for bin in alone)
    state = browser.edit("reason", segment=segment, name=name, bin=None, text="Use and income")
    assert crosses(state)[name]["text"] == "Use and income"
    assert_rebuilds(browser, state)
    found = crosses(browser.edit("bands", segment=segment, name=name))[name]["grid"]
    assert found["sides"][0]["cuts"] != [0.3, 0.5]
    assert crosses(browser.edit("drop", segment=segment, name=name)) == {}


def test_a_search_adds_a_planted_cross_or_says_that_it_found_none(browser, tmp_path):
    assert "no new cross" in refusal(browser.try_edit("search"))
    assert browser.show()["last_edit"] is None
    corner = (pl.col("utilization") < 0.3) & (pl.col("housing") == "owner")
    frame = accounts(3000).with_columns(
        bad=pl.when(corner, pl.int_range(3000) % 2 == 0).then(1).otherwise("bad")
    )
    with in_process(tmp_path / "planted") as planted:
        planted.start(frame)
        [(name, cross)] = crosses(planted.edit("search")).items()
        assert {side["column"] for side in cross["grid"]["sides"]} == {"utilization", "housing"}
        groups = [["owner"], ["rents"], ["with family"]]
        state = planted.edit("bands", name=name, column="housing", groups=groups)
        assert groups in [side["groups"] for side in crosses(state)[name]["grid"]["sides"]]
        assert crosses(planted.edit("drop", name=name)) == {}


def test_segments_are_written_as_lines_which_replace_the_old_ones(browser):
    state = browser.edit("segments", "data", rules=RULES)
    assert (state["segments"], state["view"]["segment_rules"]) == (["renting", "others"], RULES)
    state = browser.edit("segments", "card", rules=f"late: arrears > 0\n{RULES}")
    assert state["segments"] == ["late", "renting", "others"]
    assert sum(segment["samples"][0]["rows"] for segment in state["view"]["segments"]) == 1400
    for cause, rules in [
        ("Line 2 needs a name", "a: TRUE\narrears > 0"),
        ('"a" again', "a: TRUE\na: TRUE"),
        ('Did you mean "arrears"', "a: arears > 0\nb: TRUE"),
    ]:
        assert cause in refusal(browser.try_edit("segments", rules=rules))
    assert browser.edit("segments", by="housing")["segments"] == ["owner", "rents", "with family"]
    browser.edit("own cutoffs", own=True)
    assert browser.edit("segments")["segments"] == []


def test_segments_keep_their_order_before_the_first_card(browser):
    browser.post("/api/new-project", name="new", data="accounts.csv")
    for revision, rules in enumerate([RULES, f"late: arrears > 0\n{RULES}"]):
        body = {"revision": f"setup {revision}", "edit": {"op": "segments", "rules": rules}}
        answer = browser.post("/api/projects/new/drafts/main/edits", **body)
        assert answer.json()["view"]["segment_rules"] == rules


def test_segments_get_cutoffs_of_their_own_and_then_one_again(browser):
    def cutoffs():
        return [browser.show("policy", segment=s)["view"]["cutoff"] for s in ("renting", "others")]

    browser.edit("segments", rules=RULES)
    shared = cutoffs()
    browser.edit("own cutoffs", own=True)
    renting, others = cutoffs()
    assert renting < shared[0] == shared[1] < others
    state = browser.edit("cutoff", "policy", "others", key="cutoff", value=others + 5)
    assert state["last_edit"]["what"] == f'Set the cutoff to {others + 5}, in segment "others"'
    assert cutoffs() == [renting, others + 5]
    assert_rebuilds(browser, state)
    browser.edit("own cutoffs", own=False)
    assert cutoffs() == shared
