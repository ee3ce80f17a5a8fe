"""A reason is true of the account that gets it."""

import json
import tomllib
from collections import Counter

import numpy as np
import polars as pl
import pytest

import tallycard
from tallycard.errors import SpecError
from tallycard_builder import build
from tests.support.data import FIXTURES

HIGH_DEBTS = {"code": "R12", "text": "Your debts are high"}
BINS = {
    "debt": {"cuts": [0.3, 0.6], "special": [-9]},
    "use": {"cuts": [0.25, 0.75]},
    "tenure": {"cuts": [2, 4, 6, 8]},
    "home": {"groups": [["own"], ["rent", "free"], ["low"]]},
}
SAFE = {"debt": 0.1, "use": 0.5, "tenure": 1, "home": "own"}


@pytest.fixture(scope="module")
def book():
    """Risk rises with debt, and has a valley in use and a peak in tenure."""
    random, rows = np.random.default_rng(3), 6000
    debt, use, tenure = random.random(rows), random.random(rows), 10 * random.random(rows)
    debt[:500], debt[500:900] = np.nan, -9
    home = random.choice(["own", "rent", "free", "low"], rows)
    risk = np.where(debt >= 0, 2 * debt, 2.5) + 1.2 * (abs(use - 0.5) > 0.25)
    risk += np.array([0, 1, 2, 1.2, 0.6])[(tenure // 2).astype(int)]
    risk += np.select([home == "own", home == "low"], [0, 1.6], 0.8)
    bad = random.random(rows) < 1 / (1 + np.exp(5 - risk))
    columns = {"debt": debt, "use": use, "tenure": tenure, "home": home, "bad": bad.astype(int)}
    return pl.DataFrame(columns, nan_to_null=True)


def built(book, sections=(), report=False, **settings):
    spec = {
        "data": {"target": "bad"},
        "selection": {"only": list(BINS)},
        "policy": {"approval_rate": 0.6, "baseline": "max"},
        "characteristics": {name: bins | settings.get(name, {}) for name, bins in BINS.items()},
    }
    return build(spec | dict(sections), book, report=report)


def reason(model, **values):
    [given] = model.score(SAFE | values).reasons
    return given.code, given.text


def findings(model):
    return {f.code: f for f in model.checks.findings if "reason" in f.code}


def test_a_default_text_says_what_holds_for_the_bin(book):
    model = built(book, debt={"label": "debts relative to income"})
    debts = "The value of debts relative to income"
    assert reason(model, debt=0.9) == ("debt", f"{debts} is too high")
    assert reason(model, debt=None) == ("debt", f"{debts} was not provided")
    assert reason(model, debt=-9) == ("debt", f"{debts} is the special code -9")
    assert reason(model, use=0.1)[1] == "The value of use is too low"
    assert reason(model, use=0.9)[1] == "The value of use is too high"
    assert reason(model, tenure=5)[1].endswith("is in a middle range that carries more risk")
    assert reason(model, home="free")[1].endswith("carries more risk: rent, free")
    assert reason(model, home="boat")[1].endswith(
        "not among the categories that the scorecard lists"
    )


def test_the_direction_does_not_depend_on_which_way_the_score_runs(book):
    model = built(book, {"scale": {"higher_is": "worse"}})
    assert reason(model, debt=0.9)[1] == "The value of debt is too high"
    assert reason(model, use=0.1)[1] == "The value of use is too low"


def test_a_text_for_the_whole_is_not_given_for_missing_or_special_values(book):
    model = built(book, debt={"reason": HIGH_DEBTS})
    assert reason(model, debt=0.9) == ("R12", "Your debts are high")
    assert reason(model, debt=None) == ("R12", "The value of debt was not provided")
    assert reason(model, debt=-9) == ("R12", "The value of debt is the special code -9")


def test_each_key_gives_its_bins_a_reason_and_the_stored_spec_keeps_it(book, tmp_path):
    def own(*keys):
        return {key: {"code": f"C {key}", "text": f"T {key}"} for key in keys}

    model = built(
        book,
        debt={"reason": HIGH_DEBTS, "reasons": own("missing", "-9", "0.3 <= x < 0.6")},
        use={"reasons": own("low") | {"high": {"code": "R7"}}, "label": "card use"},
        tenure={"reasons": own("low", "high")},
        home={"reasons": own("LOW", "other")},
    )
    for values, key in [
        ({"debt": None}, "missing"),
        ({"debt": -9}, "-9"),
        ({"debt": 0.4}, "0.3 <= x < 0.6"),
        ({"use": 0.1}, "low"),
        ({"tenure": 3}, "low"),
        ({"tenure": 7}, "high"),
        ({"home": "low"}, "LOW"),
        ({"home": "boat"}, "other"),
    ]:
        assert reason(model, **values) == (f"C {key}", f"T {key}")
    assert reason(model, use=0.9) == ("R7", "The value of card use is too high")
    assert reason(model, tenure=5)[0] == "tenure"
    stored = model.publish(tmp_path / "model") / "spec.toml"
    assert "too high" not in stored.read_text()
    assert build(stored, book, report=False).card == model.card


def test_a_shared_code_has_the_text_of_the_bin_that_lost_the_most(book):
    model = built(book, debt={"reason": {"code": "R"}}, use={"reason": {"code": "R"}})
    assert reason(model, debt=None, use=0.1) == ("R", "The value of debt was not provided")
    assert reason(model, debt=0.4, use=0.1) == ("R", "The value of use is too low")


@pytest.mark.parametrize(
    ("name", "key"), [("debt", "-8"), ("debt", "other"), ("home", "castle"), ("home", "high")]
)
def test_a_reason_for_no_bin_is_refused_by_name(book, name, key):
    with pytest.raises(SpecError, match=f'reason for "{key}", and "{name}" has no such bin'):
        built(book, **{name: {"reasons": {key: HIGH_DEBTS}}})


def test_two_reasons_for_one_bin_are_refused(book):
    with pytest.raises(SpecError, match='differ for "rent" and "free", which are in one bin'):
        built(book, home={"reasons": {"rent": {"code": "A"}, "free": {"code": "B"}}})


def test_texts_that_may_mislead_are_findings(book):
    model = built(
        book,
        debt={"reason": HIGH_DEBTS, "reasons": {"low": HIGH_DEBTS}},
        use={"reason": {"text": "The card is near its limit"}},
        tenure={"reason": {"text": "The account is new"}, "reasons": {"high": {"text": "Old"}}},
        home={"reasons": {"rent": {"text": "You rent"}}},
    )
    assert {code: list(finding.columns) for code, finding in findings(model).items()} == {
        "reason_never_given": ["debt"],
        "reason_over_both_sides": ["use"],
        "reason_over_other_categories": ["home"],
        "default_reason_texts": ["debt", "home"],
    }


def with_years(book, **settings):
    """`use` as ordered text, whose risk is high at both ends."""
    years = (pl.col("use") * 4).floor().cast(int).cast(str) + " years"
    return built(book.with_columns(use=years), use={"cuts": None} | settings)


@pytest.mark.parametrize(
    "groups", [[[3], [1, 2], [0]], [[0, 3], [1], [2]]], ids=["reversed", "ends together"]
)
def test_groups_that_leave_the_order_of_their_text_have_no_sides(book, groups):
    texts = {"low": {"text": "Short"}, "high": {"text": "Long"}}
    named = [[f"{years} years" for years in group] for group in groups]
    with pytest.raises(SpecError, match='reason for "low"'):
        with_years(book, groups=named, reasons=texts)
    in_order = [["0 years"], ["2 years", "1 years", "18 months"], ["3 years"]]
    model = with_years(book, groups=in_order, reasons=texts)
    assert [reason(model, use=f"{years} years")[1] for years in (0, 3)] == ["Short", "Long"]


def test_a_card_with_true_texts_or_no_cutoff_is_quiet(book):
    text = {"text": "Given"}
    both = {"reason": text, "reasons": {"low": text, "high": text}}
    debt = {"reason": text, "reasons": {"missing": text, "-9": text}}
    assert not findings(built(book, debt=debt, use=both, tenure=both, home={"reason": text}))
    assert not findings(built(book, {"policy": {}}))


@pytest.mark.parametrize("baseline", ["cutoff", "mean"])
def test_the_report_counts_the_reasons_that_declines_get(book, tmp_path, baseline):
    sections = {"split": {"holdout": 0}, "challenger": {"enabled": False}}
    sections["policy"] = {"approval_rate": 0.1, "baseline": baseline}
    shared = {"reasons": {"missing": {"code": "use", "text": "<b>No debts</b>"}}}
    model = built(book, sections, report=True, debt=shared)
    version = model.publish(tmp_path / "model")
    table = json.loads((version / "report.json").read_text())["reasons"]
    declines = model.score_table(book, reason_texts=True).filter(decision="decline")
    given = Counter(text for n in range(1, 5) for text in declines[f"reason_text_{n}"] if text)
    assert table["accounts"] == declines.height
    assert Counter({row["text"]: row["given"] for row in table["rows"]}) == given
    assert Counter({row["text"]: row["first"] for row in table["rows"]}) == Counter(
        declines["reason_text_1"].drop_nulls()
    )
    [row] = [row for row in table["rows"] if row["text"] == "<b>No debts</b>"]
    assert row["bins"] == [{"segment": None, "characteristic": "debt", "labels": ["missing"]}]
    assert "&lt;b&gt;No debts" in (version / "report.html").read_text()


def test_a_spec_of_the_first_release_keeps_its_codes_and_gets_true_texts():
    version = FIXTURES / "stored" / "behavioural-1" / "model" / "1"
    [old] = tallycard.load(version).card.segments
    [new] = build(version / "spec.toml", report=False).card.segments
    for before, after in zip(old.characteristics, new.characteristics, strict=True):
        assert {reason.code for reason in after.reasons} == {before.reason.code}
    texts = {c.name: [reason.text for reason in c.reasons] for c in new.characteristics}
    assert texts["use_avg3"][-2:] == [
        "The average of use over the last 3 months is too high",
        "The average of use over the last 3 months could not be worked out",
    ]
    assert texts["late_months_in_arrears"][1].endswith("in the last 3 months, is too high")
    assert texts["headroom"][0] == "The value of headroom is too low"
    assert texts["balance_ratio1_3"][0].startswith("The ratio of balance in earlier months")


def test_a_window_takes_those_of_its_columns_reasons_that_hold_for_it():
    version = FIXTURES / "stored" / "behavioural-1" / "model" / "1"
    spec = tomllib.loads((version / "spec.toml").read_text())
    spec["characteristics"] |= {
        "use": {"reasons": {"high": {"text": "You use much of your limit"}}},
        "balance": {"label": "your balance", "reasons": {"low": {"text": "You owe little"}}},
    }
    model = build(spec, version.parent.parent / "accounts.csv", report=False)
    reasons = {c.name: c.reasons for c in model.card.segments[0].characteristics}
    assert reasons["use_avg3"][2].text == "You use much of your limit"
    assert reasons["balance_ratio1_3"][0].text == (
        "The ratio of your balance in earlier months to later ones, within the last 3 months, "
        "is too low"
    )


def test_no_pd_is_under_the_floor_and_no_score_changes(book):
    plain, floored = (built(book, {"scale": scale}) for scale in ({}, {"pd_floor": 0.05}))
    before, after = plain.score_table(book), floored.score_table(book)
    assert before["pd"].min() < 0.05
    assert after.equals(before.with_columns(pl.col("pd").clip(0.05)))


def test_a_bucket_under_the_floor_is_refused(book):
    buckets = [{"name": "A", "max_pd": 0.01}, {"name": "B"}]
    with pytest.raises(SpecError, match=r'bucket "A" .* under scale\.pd_floor'):
        built(book, {"scale": {"pd_floor": 0.05}, "policy": {"buckets": buckets}})


ONLY_USE = {"selection": {"only": ["use"]}}


@pytest.mark.parametrize(("name", "key"), [("debt", "-8"), ("home", "rents"), ("home", "high")])
def test_a_reason_for_nothing_is_refused_though_its_candidate_is_not_in_the_card(book, name, key):
    with pytest.raises(SpecError, match=f'reason for "{key}", and "{name}" has no such'):
        built(book, ONLY_USE, **{name: {"reasons": {key: HIGH_DEBTS}}})


def test_the_reasons_of_a_candidate_that_is_out_wait_in_a_spec_that_rebuilds(book, tmp_path):
    debt = dict.fromkeys(("missing", "-9", "high", "0.3 <= x < 0.6"), HIGH_DEBTS)
    home = dict.fromkeys(("RENT", "other", "rent, free", "boat"), HIGH_DEBTS)
    groups = [["own", "boat"], ["rent", "free"], ["low"]]
    model = built(book, ONLY_USE, debt={"reasons": debt}, home={"groups": groups, "reasons": home})
    again = build(model.publish(tmp_path), book, report=False)
    assert again.card == model.card
    waiting = [set(again.spec.characteristics[name].reasons) for name in ("debt", "home")]
    assert waiting == [set(debt), set(home) - {"boat"}]


@pytest.mark.parametrize(
    "keys", [{"reason": {"text": " "}}, {"reasons": {"missing": {"code": " "}}}, {"label": " "}]
)
def test_a_blank_reason_is_refused(book, keys):
    with pytest.raises(SpecError, match=r"characteristics\.debt\..* is blank"):
        built(book, debt=keys)
