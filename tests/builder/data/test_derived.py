"""Derived characteristics, exclusions, not-scored rules and duplicates, on flat data."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import tallycard
from tallycard import SpecError
from tallycard_builder import build
from tests.support.data import accounts, built, dropped, findings, names


@pytest.fixture(scope="module")
def raw():
    frame = accounts()
    limit = np.random.default_rng(2).choice([0, 1000, 5000], frame.height, p=[0.02, 0.5, 0.48])
    return frame.with_columns(limit=limit, balance=pl.col("utilization") * limit).drop(
        "utilization"
    )


def flow(model):
    return {step.name: step.rows for step in model.results.flow}


def test_callers_send_raw_fields(raw):
    derive = {"high": "use > 0.9", "use": 'balance / "limit"', "unused": "income * 0"}
    model = built(raw, {"exclude": ["balance", "limit"]}, derive=derive)
    assert "use" in names(model)
    assert {field.name for field in model.card.fields} == {*raw.columns} - {"account", "bad"}
    account = {"balance": 900, "limit": 1000, "income": 3000, "housing": "rents", "arrears": 0}
    [use] = [each for each in model.card.segments[0].characteristics if each.name == "use"]
    assert model.score(account).points["use"] == use.bins[len(use.cuts)].points
    assert model.score(account | {"limit": 0}).points["use"] == use.bins[-1].points
    assert [(w.characteristic, w.kind) for w in model.score(account | {"limit": 1e6}).warnings] == [
        ("limit", "out_of_range")
    ]
    with pytest.raises(tallycard.AccountError) as refusal:
        model.score({"use": 0.9, "balance": "lots", "income": 1, "housing": "rents", "arrears": 0})
    assert {each.field for each in refusal.value.problems} == {"balance", "limit"}


def test_the_excluded_are_scored_and_the_not_scored_are_not(raw, cli, tmp_path):
    rules = {"exclusions": {"family": "housing = 'With Family'", "typo": "housing = 'rnets'"}}
    model = built(raw, not_scored={"no_limit": '"limit" = 0'}, **rules)
    closed, family = raw["limit"] == 0, raw["housing"] == "with family"
    assert flow(model) == {
        "rows read": raw.height,
        "left out: not scored, no_limit": closed.sum(),
        "left out: family": (family & ~closed).sum(),
        "left out: typo": 0,
        "development": (~family & ~closed).sum(),
    }
    answer = model.score_table(raw)
    assert answer["score"].is_null().equals(closed)
    assert set(answer.filter(closed).select("status", "not_scored").rows()) == {
        ("not_scored", "no_limit")
    }
    raw.write_csv(tmp_path / "in.csv")
    ran = cli("score", model.publish(tmp_path / "m"), tmp_path / "in.csv")
    assert (ran.status, f"Not scored: no_limit {closed.sum()}" in ran.err) == (0, True)


def test_duplicates_are_reduced_to_one_by_the_stated_order(raw):
    latest = raw.with_columns(applied=dt.date(2020, 3, 1))
    earlier = latest.with_columns(applied=dt.date(2020, 1, 1), bad=1 - pl.col("bad"))
    undated = earlier.with_columns(applied=pl.lit(None, pl.Date))
    model = built(pl.concat([undated, latest, earlier]), duplicates={"order": "applied DESC"})
    assert flow(model)["left out: duplicates"] == 2 * raw.height
    assert model.card.segments == built(latest).card.segments


def test_dates_are_read_as_the_build_read_them(raw):
    days = (
        raw["arrears"].cast(pl.Int32) * -400 + 18_000 + pl.Series(np.arange(raw.height) % 28)
    ).cast(pl.Date)
    frame = raw.drop("arrears").with_columns(opened=days.dt.strftime("%d/%m/%Y"))
    model = built(frame, derive={"age": "DATE_DIFF('month', opened, DATE '2020-01-01')"})
    assert (model.card.date_order, "age" in names(model)) == ("day-first", True)
    iso = model.score_table(frame.with_columns(opened=days))
    assert model.score_table(frame).equals(iso)
    assert (
        "is not a date" in model.score_table(frame.with_columns(opened=pl.lit("soon")))["error"][0]
    )


def test_nothing_derived_from_a_protected_column_or_the_target_is_scored(raw):
    derive = {"rents": "housing = 'rents'", "twice": "rents * 2", "leak": "bad + 1"}
    model = built(raw, {"protected": ["housing"]}, derive=derive)
    assert dropped(model)["twice"] == 'is derived from "housing", which is protected'
    assert dropped(model)["leak"] == 'is derived from "bad", which is the target'
    with pytest.raises(SpecError, match="is protected"):
        built(raw, {"protected": ["housing"]}, derive=derive, not_scored={"renter": "rents = 1"})
    defined = built(raw, {"target": "worse"}, derive={"worse": "bad = 1"})
    assert dropped(defined)["bad"] == "defines the target"


def test_the_filled_spec_builds_the_same_card(raw, tmp_path):
    raw.write_csv(tmp_path / "raw.csv")
    spec = {
        "data": {"path": tmp_path / "raw.csv", "target": "bad", "exclude": ["balance", "limit"]},
        "derive": {"the use": 'balance / "limit"', "home": "LEFT(housing, 1)"},
        "not_scored": {"no_limit": '"limit" = 0'},
    }
    first = build(spec, out=tmp_path / "m")
    assert build(first.path / "spec.toml").checksum == first.checksum


def test_the_filled_spec_keeps_a_bare_duplicates_section(raw, tmp_path):
    pl.concat([raw, raw.head(500)]).write_csv(tmp_path / "raw.csv")
    data = {"path": tmp_path / "raw.csv", "target": "bad", "id": "account"}
    first = build({"data": data, "duplicates": {}}, out=tmp_path / "m", report=False)
    assert build(first.path / "spec.toml").checksum == first.checksum


@pytest.mark.parametrize(("yes", "no"), [("Y", None), (True, None), (None, False)])
@pytest.mark.parametrize("sql", ["fraud", "fraud = TRUE"])
def test_a_flag_with_only_one_of_its_answers_is_a_condition(raw, yes, no, sql):
    frame = raw.with_columns(fraud=pl.Series([yes] * 9 + [no] * (raw.height - 9)))
    assert flow(built(frame, exclusions={"fraud": sql}))["left out: fraud"] == 9 * bool(yes)


@pytest.mark.parametrize(
    ("derive", "cause"),
    [
        (
            {"x": "balanse / 2"},
            'derive.x = "balanse / 2": there is no column "balanse". Did you mean "balance"?',
        ),
        ({"x": "y + 1", "y": "z", "z": "x"}, 'circular: "x" reads "y" reads "z" reads "x"'),
        ({"income": "income / 12"}, "give the result another name"),
        ({"x": 3}, "derive.x must be a SQL expression"),
        ({"x": "1", "X": "2"}, "twice"),
        ({f"x{n}": f"x{n + 1}" for n in range(500)}, "chain"),
    ],
)
def test_a_bad_definition_is_refused_by_its_key(raw, derive, cause):
    with pytest.raises(SpecError) as refusal:
        built(raw, derive=derive)
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("sql", "settings"),
    [
        ("arrears + 1", {"groups": [[1], [2, 3]]}),
        ("arrears + 1", {"type": "date"}),
        ("LEFT(housing, 1)", {"cuts": [1]}),
    ],
)
def test_settings_for_another_type_are_refused(raw, sql, settings):
    with pytest.raises(SpecError, match=r"characteristics\.x is set for"):
        built(raw, derive={"x": sql}, characteristics={"x": settings})


@pytest.mark.parametrize(
    ("sql", "doubted"),
    [
        ("balance / income", True),
        ("balance / NULLIF(income, 0)", True),
        ("balance / NULLIF(income, -9)", False),
        ("CASE WHEN income > 0 THEN balance / income END", False),
    ],
)
def test_arithmetic_on_special_codes_is_pointed_out(raw, sql, doubted):
    coded = raw.with_columns(pl.col("income").fill_null(-9))
    model = built(coded, {"special": [-9]}, derive={"burden": sql})
    assert ('special codes of "income"' in findings(model)) == doubted


def test_a_new_code_that_only_an_expression_reads_is_warned_of(raw):
    derive = {"renting": "CASE WHEN housing = 'rents' THEN 1 ELSE 0 END"}
    model = built(raw, {"exclude": ["housing"]}, derive=derive)
    rows = raw.head(3).with_columns(housing=pl.Series([" RENTS", "renting", None]))
    assert model.score_table(rows)["warnings"].to_list() == [None, "housing: unseen_category", None]
    assert [len(model.score(row).warnings) for row in rows.to_dicts()] == [0, 1, 0]
