"""Two-way characteristics: found where they are planted, and held to the rules of other bins."""

import tomllib

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

import tallycard
from tallycard import printed
from tallycard.card import encode
from tallycard.errors import DataError, SpecError
from tallycard.tables.frames import FrameTable
from tallycard_builder import Draft, build
from tallycard_builder.data.accounts import read_accounts
from tallycard_builder.pipeline.stages import build_card
from tallycard_builder.scorecard.resolved_spec import resolved_spec
from tallycard_builder.spec import spec_file

SEARCH = {"selection": {"crosses": 4}}
NAMED = {"crosses": {"both": {"of": ["a", "b"]}}}
EFFECTS = {
    "none": lambda c: 0,
    "corner": lambda c: 1.6 * (c["a"] > 0.5) * (c["b"] > 0),
    "reversal": lambda c: -2.5 * (c["a"] > 0) * (c["b"] > 0.5),
    "hidden": lambda c: 0.8 * np.sign(c["u"]) * np.sign(c["v"]),
    "text": lambda c: 2.0 * np.isnan(c["gappy"]) * (c["home"] == "rents"),
    "elderly": lambda c: 2.0 * (c["age"] >= 60) * (c["b"] > 0),
}


def book(effect, seed=0, rows=6000):
    """`a` and `b` are correlated, and `u` and `v` tell nothing alone."""
    random = np.random.default_rng(seed)
    a, b, u, v, gappy = random.normal(size=(5, rows)).round(2)
    b = (0.4 * a + 0.9 * b).round(2)
    gappy[random.random(rows) < 0.25] = np.nan
    home, age = random.choice(["owns", "rents", "Parents"], rows), random.integers(20, 80, rows)
    columns = {"a": a, "b": b, "u": u, "v": v, "gappy": gappy, "home": home, "age": age}
    risk = -2 + 0.7 * a + 0.5 * b + 0.4 * (home == "rents") - 0.02 * (age - 50)
    risk += 0.3 * np.nan_to_num(gappy) + EFFECTS[effect](columns)
    bad = random.random(rows) < 1 / (1 + np.exp(-risk))
    return pl.DataFrame(columns | {"bad": bad.astype(int)}).fill_nan(None)


def whole(*parts, **data):
    spec = {"data": {"target": "bad", **data}, "split": {"holdout": 0}}
    return spec | {key: value for part in parts for key, value in part.items()}


def built(frame, document):
    spec = spec_file.parse(document, "")
    return build_card(read_accounts(FrameTable(frame, "book"), spec.for_reading()), spec)


def pairs(card):
    return [set(cross.names) for cross in card.crosses.values()]


def scores_along(draft, frame, name, values):
    """For some accounts, the score at each of these values of one column."""
    some, model = frame.head(300), draft.model
    changed = (some.with_columns(pl.lit(value, pl.Float64).alias(name)) for value in values)
    return np.array([model.score_table(part)["score"] for part in changed])


def codes(draft):
    return {finding.code for finding in draft.findings}


@pytest.mark.parametrize(
    ("effect", "pair"), [("corner", "a b"), ("hidden", "u v"), ("text", "gappy home")]
)
def test_a_planted_interaction_is_found_and_ranks_new_accounts_better(effect, pair):
    frame, new = book(effect), book(effect, seed=1)
    plain, crossed = (Draft(spec, frame) for spec in (whole(), whole(SEARCH)))
    assert pairs(crossed.card) == [set(pair.split())]
    assert crossed.card.format == 2
    before, after = (
        roc_auc_score(new["bad"], -draft.model.score_table(new)["score"])
        for draft in (plain, crossed)
    )
    assert after > before + 0.002


def test_additive_data_seldom_gets_a_cross():
    cards = [built(book("none", seed, 3000), whole(SEARCH)).card for seed in range(20)]
    assert sum(bool(card.crosses) for card in cards) <= 2


def test_a_search_that_finds_nothing_changes_nothing():
    frame = book("none")
    assert built(frame, whole(SEARCH)).card == built(frame, whole()).card


@pytest.mark.parametrize(
    ("effect", "more"),
    [
        ("hidden", {"characteristics": {"u": {"special": [0]}}}),
        ("text", {"fit": {"coding": "refined"}, "binning": {"trend": "monotone"}}),
        ("reversal", {"fit": {"coding": "dummy"}, "characteristics": {"a": {"trend": "rising"}}}),
        ("elderly", {"fairness": {"elderly_from": 62}, "policy": {"unseen": "worst"}}),
        ("corner", {"segmentation": {"by": "home"}, **NAMED}),
        ("text", {"characteristics": {"gappy": {"missing_with": "worst"}, "u": {"stage": 2}}}),
    ],
)
def test_the_resolved_spec_rebuilds_the_card_byte_for_byte(effect, more):
    frame = book(effect)
    named = {"crosses": {"mine": {"of": ["AGE", "b"]}, "too": {"of": ["gappy", "home"]}}}
    first = built(frame, whole(SEARCH, named, more))
    text = spec_file.to_toml(resolved_spec(first.spec, first.card, first.models, first.accounts))
    assert first.card.crosses
    assert encode(built(frame, tomllib.loads(text)).card) == encode(first.card)


def test_the_engine_puts_accounts_in_the_cells_that_were_counted():
    frame = book("text")
    draft = Draft(whole(SEARCH), frame)
    cross = draft.card.segments[0].characteristics[-1]
    counted = dict(draft.model.transform(frame, to="bin")[:, -1].value_counts().rows())
    assert counted == {b.label: b.goods + b.bads for b in cross.bins if b.share}


@pytest.mark.parametrize("coding", ["woe", "refined"])
def test_a_given_trend_holds_for_the_whole_score(coding):
    frame, values = book("reversal"), np.arange(-2, 2, 0.2)
    free = Draft(whole(NAMED, {"fit": {"coding": coding}}), frame)
    assert np.diff(scores_along(free, frame, "a", values), axis=0).max() > 0
    assert "cross_reverses_trend" in codes(free)
    [a] = (c for c in free.card.segments[0].characteristics if c.name == "a")
    assert not any("too" in reason.text for reason in a.reasons)

    free.set_trend("a", "rising")
    free.set_trend("b", "rising")
    assert pairs(free.card) == [{"a", "b"}]
    for name in "ab":
        assert np.diff(scores_along(free, frame, name, values), axis=0).max() <= 0
    assert "cross_reverses_trend" not in codes(free)


def test_the_elderly_lose_nothing_in_a_cross():
    frame, spec = book("elderly"), {"crosses": {"late": {"of": ["age", "b"]}}}
    free = Draft(whole(spec), frame)
    assert ["late"] in [f.columns for f in free.findings if f.code == "elderly_applicants"]
    fair = Draft(whole(spec, {"fairness": {"elderly_from": 62}}), frame)
    younger, older = (
        scores_along(fair, frame, "age", ages) for ages in (range(20, 62, 2), range(62, 90, 3))
    )
    assert (older.min(axis=0) >= younger.max(axis=0)).all()
    assert "elderly_applicants" not in codes(fair)


def test_a_missing_value_that_joins_the_worst_gains_nothing_in_a_cross():
    frame = book("text").with_columns(bad=1 - pl.col("bad"))
    spec = {"crosses": {"both": {"of": ["gappy", "home"], "cuts": {"gappy": [0]}}}}
    draft = Draft(whole(spec, {"characteristics": {"gappy": {"missing_with": "worst"}}}), frame)
    missing, *others = scores_along(draft, frame, "gappy", [None, -2, -0.1, 0.1, 2])
    assert (missing <= np.min(others, axis=0)).all()


def test_a_protected_column_is_never_crossed():
    frame = book("hidden")
    assert "u" not in built(frame, whole(SEARCH, protected=["u"])).card.columns
    with pytest.raises(SpecError, match=r'crosses\.both cannot use "a"'):
        built(frame, whole(NAMED, protected=["a"]))


def test_small_cells_share_a_bin_that_adjusts_nothing():
    spec = {"crosses": {"both": {"of": ["a", "b"], "cuts": {"a": [0, 2], "b": [-1.5, 0]}}}}
    card = built(book("corner"), whole(spec)).card
    cross = card.segments[0].characteristics[-1]
    *cells, unseen, rest = cross.bins
    assert min(bin.share for bin in cells) >= 0.01
    assert (rest.label, rest.points, rest.unseen, unseen.unseen) == ("any other", 0, False, True)
    grid = printed.grid(card, cross)
    assert grid.rows == ["a < 0", "0 <= a < 2", "a >= 2"]
    assert cross.bins[grid.bins[2][0]] is rest
    assert cross.bins[grid.bins[1][2]].label == "0 <= a < 2 and b >= 0"


def test_a_value_that_development_never_saw_gets_a_warning():
    frame = book("hidden")
    model = Draft(whole(SEARCH), frame).model
    [name] = model.card.crosses
    result = model.score(frame.row(0, named=True) | {"u": None})
    assert result.points[name] == 0
    assert name in [warning.characteristic for warning in result.warnings]


def test_a_special_code_of_a_column_that_is_only_crossed_is_not_out_of_range():
    frame = book("hidden").with_columns(u=pl.when(pl.col("age") < 35).then(-99).otherwise("u"))
    spec = {"crosses": {"both": {"of": ["u", "v"]}}, "selection": {"only": ["a"]}}
    model = Draft(whole(spec, special=[-99]), frame).model
    accounts = frame.head(2).with_columns(u=pl.Series([-99.0, -98.0]))
    assert model.score_table(accounts)["warnings"].to_list() == [None, "u: out_of_range"]
    assert [len(model.score(account).warnings) for account in accounts.to_dicts()] == [0, 1]


def test_reasons_name_both_columns_unless_the_spec_words_them():
    cell = "a >= 0.5 and b >= 0"
    cross = {
        "of": ["a", "b"],
        "cuts": {"a": [0.5], "b": [0]},
        "reasons": {cell: {"code": "R9", "text": "High on both"}},
    }
    spec = {"crosses": {"both": cross}, "characteristics": {"a": {"label": "debt"}}}
    both = built(book("corner"), whole(spec)).card.segments[0].characteristics[-1]
    given = {b.label: (r.code, r.text) for b, r in zip(both.bins, both.reasons, strict=True)}
    assert given[cell] == ("R9", "High on both")
    default = "The combination of debt and b counted against the score"
    assert given["a < 0.5 and b < 0"] == ("both", default)


@pytest.mark.parametrize(
    ("name", "cross", "message"),
    [
        ("x", {"of": ["a"]}, "two different columns"),
        ("x", {"of": ["a", "A"]}, "two different columns"),
        ("x", {"of": ["a", "nope"]}, "nope"),
        ("x", {"of": ["a", "bad"]}, "cannot use"),
        ("home", {"of": ["a", "b"]}, "is a column"),
        ("x", {"of": ["a", "b"], "cuts": {"u": [0]}}, "not in its"),
        ("x", {"of": ["a", "b"], "cuts": {"a": [1, 0]}}, "must rise"),
        ("x", {"of": ["a", "b"], "cuts": {"a": [99]}}, "leave a bin empty"),
        ("x", {"of": ["a", "home"], "cuts": {"home": [1]}}, "holds text"),
        ("x", {"of": ["a", "b"], "cuts": {"a": []}}, "No grid"),
    ],
)
def test_a_cross_that_cannot_be_made_is_refused_by_name(name, cross, message):
    with pytest.raises((SpecError, DataError), match=message) as refusal:
        built(book("none", rows=1500), whole({"crosses": {name: cross}}))
    assert f"crosses.{name}" in str(refusal.value)


def test_a_draft_pins_its_crosses():
    frame = book("corner")
    draft = Draft(whole(), frame)
    draft.update(SEARCH)
    [(name, cross)] = draft.card.crosses.items()
    draft.set_cuts("a", [-1, 1])
    draft.drop("age")
    assert draft.card.crosses == {name: cross}
    assert built(frame, draft.spec).card == draft.card
    assert draft.bins(name).height > 4
    assert draft.candidates().filter(name=name)["in_card"].item()
    with pytest.raises(SpecError, match="is a cross"):
        draft.merge(name, 0, 1)
    for edit in (
        lambda: draft.drop(name),
        lambda: draft.drop("b"),
        lambda: draft.update({"data": {"protected": ["a"]}}),
        lambda: draft.update({"selection": {"crosses": 0}}),
    ):
        edit()
        assert not draft.card.crosses
        draft.undo()
    draft.update({"crosses": {name: {"cuts": {"a": [0.5], "b": [0]}}}})
    draft.update({"selection": {"crosses": 0}})
    assert draft.card.crosses[name].rows.labels[0].endswith(("< 0.5", "< 0"))


def test_the_command_searches_and_the_report_draws_the_grid(cli, tmp_path):
    book("corner").write_csv(tmp_path / "book.csv")
    out = tmp_path / "model"
    ran = cli("build", tmp_path / "book.csv", "--target", "bad", "--crosses", "2", "--out", out)
    assert ran.status == 0
    assert pairs(tallycard.load(out).card) == [{"a", "b"}]
    assert "Points (share, bad rate)" in (out / "1" / "report.html").read_text()
    assert cli("verify", out).status == 0
    build(out / "1" / "spec.toml", out=out, report=False)
    assert not (out / "2").exists()
