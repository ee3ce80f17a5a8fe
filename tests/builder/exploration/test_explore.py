"""`tallycard explore`, from the command line."""

import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tallycard_builder import build
from tallycard_builder.data.columns import NumberColumn
from tallycard_builder.exploration.profile import profile
from tests.support.arrears import monthly_rows
from tests.support.data import accounts, monthly


@pytest.fixture
def explore(cli, tmp_path):
    """Gives the JSON, with the columns by name and the findings as one text."""

    def run(source, *flags):
        if isinstance(source, pl.DataFrame):
            source.write_csv(source := tmp_path / "data.csv")
        ran = cli("explore", source, *flags, "--out", tmp_path / "out" / "page.html")
        assert ran.status == 0, ran.err
        found = json.loads((tmp_path / "out" / "page.json").read_text())
        columns = [
            *(each for table in found["tables"] for each in table["columns"]),
            *found["made"],
        ]
        return found | {
            "columns": {each["name"]: each for each in columns},
            "iv": {each["name"]: each["iv"] for each in found["candidates"]},
            "said": ran.err,
            "page": (tmp_path / "out" / "page.html").read_text(),
        }

    return run


def test_columns_are_described_without_a_target(explore):
    frame = accounts().with_columns(
        opened=pl.Series(["Aug-2016", "Aug-2017"] * 2000), empty=None, same=pl.lit("x")
    )
    found = explore(frame)
    income, housing = found["columns"]["income"], found["columns"]["housing"]
    known = frame["income"].drop_nulls()
    assert (income["missing"], income["distinct"]) == (4000 - len(known), known.n_unique())
    assert income["statistics"]["mean"] == pytest.approx(known.mean())
    assert income["statistics"]["p25"] == np.quantile(known, 0.25, method="inverted_cdf")
    assert income["bars"][1] == {
        "label": "1000 <= x < 2000",
        "rows": known.is_between(1000, 2000, "left").sum(),
    }
    assert {bar["label"]: bar["rows"] for bar in housing["bars"]} == dict(
        frame["housing"].value_counts().rows()
    )
    assert [bar["label"] for bar in found["columns"]["opened"]["bars"]] == ["2016-08", "2017-08"]
    assert {n: c["set_aside"] for n, c in found["columns"].items() if c["set_aside"]} == {
        "account": "is an identifier",
        "opened": "holds dates",
        "empty": "is empty",
        "same": "is constant",
    }
    assert found["iv"] == {}
    assert "no IV" in found["said"]
    assert "A-00001" not in found["page"]


def test_the_iv_is_that_of_the_builds_candidates_and_a_leak_is_flagged(explore):
    frame = accounts().with_columns(weight=1 + pl.int_range(4000) % 3, recovered=pl.col("bad") * 9)
    found = explore(frame, "--target", "bad", "--id", "account", "--weight", "weight")
    data = {"target": "bad", "id": "account", "weight": "weight", "exclude": ["recovered"]}
    card = build({"data": data, "binning": {"recut": False}}, frame, report=False)
    expected = {e.name: e.iv for e in card.results.tables[0].candidates if e.iv}
    assert len(expected) == 4
    assert {name: found["iv"][name] for name in expected} == pytest.approx(expected)
    assert [each["name"] for each in found["candidates"] if each["leaks"]] == ["recovered"]
    assert "--exclude recovered" in found["said"]


def test_a_dirty_column_is_reported_and_still_gets_its_iv(explore):
    income = accounts()["income"].cast(pl.String).scatter([210, 300], "about 5k")
    found = explore(accounts().with_columns(income), "--target", "bad")
    own = found["columns"]["income"]
    assert (own["holds"], own["unreadable"]) == ("numbers", 2)
    assert 'row 212, column "income": "about 5k" is not a number' in own["fault"]
    assert f"WARNING: {own['fault']}" in found["said"]
    assert found["iv"]["income"] > 0.05


def test_codes_outliers_spellings_copies_and_repeats_are_noticed(explore):
    frame, row = accounts(), pl.int_range(4000)
    frame = frame.with_columns(
        tenure=pl.when(row % 10 == 0).then(365243).otherwise(-row),
        bureau=pl.when(row % 20 < 2).then(-7 - row % 2).otherwise(row % 300),
        again=pl.col("arrears"),
        utilization=frame["utilization"].scatter(5, 5000.5),
        housing=frame["housing"].scatter([1, 2, 3], ["OWNER ", "n/a", "rents."]),
        opened=pl.Series(["2016-08-01"] * 3999 + ["2016-13-45"]).zip_with(
            pl.Series(np.arange(4000) % 50 == 49),
            pl.Series([f"2017-01-{n % 28 + 1:02}" for n in range(4000)]),
        ),
    )
    twins = frame[:100].with_columns(account="B" + pl.col("account"))
    found = explore(pl.concat([frame, frame[100:103], twins]), "--id", "account")
    notes = {name: " ".join(each["notes"]) for name, each in found["columns"].items()}
    assert notes["tenure"] == "Possible special codes: 365243."
    assert notes["bureau"] == "Possible special codes: -8, -7."
    assert notes["utilization"] == "2 values far from the rest, up to 5000.5."
    assert '"n/a" is read as a category' in notes["housing"]
    assert '"OWNER ", "owner" are read as one' in notes["housing"]
    assert '"rents." differs from another category' in notes["housing"]
    assert notes["opened"] == '"2016-13-45" is not a date.'
    assert notes["income"] == notes["arrears"] == ""
    table = found["tables"][0]
    assert (table["duplicates"], table["repeated_ids"], table["twins"]) == (3, 3, 100)
    assert table["copies"] == [["arrears", "again"]]
    named = explore(frame, "--special=-7,-8")["columns"]["bureau"]
    assert (named["notes"], named["statistics"]["min"]) == ([], 2)
    assert named["bars"][-1] == {"label": "special -7", "rows": 200}


@given(st.lists(st.floats(), min_size=1, max_size=40), st.integers(0, 3000))
def test_the_bars_of_any_numbers_add_up_to_the_rows(values, repeats):
    found = profile(NumberColumn("x", np.array(values + values[:1] * repeats)), ())
    assert sum(bar.rows for bar in found.bars) + found.missing == found.rows
    assert len(found.bars) <= 14


def test_an_outcome_that_cannot_be_used_is_said_and_the_rest_is_described(explore):
    found = explore(accounts(), "--target", "housing")
    assert 'WARNING: There is no IV. The target "housing" holds' in found["said"]
    assert len(found["columns"]["housing"]["bars"]) == 3


def test_cells_of_any_kind_are_described(explore, tmp_path):
    rows = [
        {"list": [n], "mixed": [n, "x", {"a": 1}][n % 3], "odd": [n, "x", True][n % 3], "no": None}
        for n in range(90)
    ]
    (tmp_path / "data.ndjson").write_text("\n".join(map(json.dumps, rows)))
    assert list(explore(tmp_path / "data.ndjson")["columns"]) == list(rows[0])
    assert explore(accounts()[:1], "--target", "bad")["tables"][0]["rows"] == 1


def test_a_panel_without_a_spec_gets_a_definition_and_the_iv_of_its_windows(explore):
    frame = monthly_rows().sample(fraction=1, shuffle=True, seed=1)
    found = explore(frame, "--id", "account", "--period", "month", "--delinquency", "late")
    assert found["panel"]["supported"]["bad"] == "late >= 3"
    assert found["panel"]["months"][0]["name"] == "2023-01"
    assert found["outcome"].startswith("Bad means late >= 3 within 12 months")
    # With about a hundred bads noise too has an IV, so chance is what tells the two apart.
    beyond_chance = {each["name"] for each in found["candidates"] if each["chance"] < 0.001}
    assert "balance_avg6" in beyond_chance
    assert not any("noise" in name for name in beyond_chance)
    assert "within noise" in found["page"]
    assert found["columns"]["balance_avg6"]["bars"]


def test_a_short_panel_is_explored_and_says_why_it_has_no_iv(explore):
    flags = ("--id", "account", "--period", "month", "--bad-when", "late >= 2")
    found = explore(monthly_rows(months=6), *flags)
    assert found["panel"]["by_outcome"]["window"] == 3
    assert "There is no IV. The data runs from 2023-01 to 2023-06" in found["said"]
    assert (
        "balance_avg3"
        in explore(monthly_rows(months=6), *flags, "--history", 3, "--horizon", 3)["iv"]
    )


def test_a_spec_with_derived_columns_and_a_dirty_joined_table(explore, tmp_path):
    frame = monthly_rows()
    status = pl.col("late").clip(0, 5).cast(pl.String).replace("0", "C")
    frame.with_columns(status=status).drop("late").write_csv(tmp_path / "months.csv")
    people = pl.DataFrame({"account": range(1500), "age": np.arange(1500) % 50 + 20})
    income = (people["age"] * 100).cast(pl.String).scatter(7, "?!").alias("income")
    people.with_columns(income).write_csv(tmp_path / "people.csv")
    (tmp_path / "spec.toml").write_text("""
        data = { path = "months.csv", join = "people.csv", id = "account" }
        panel = { period = "month", delinquency = "late", bad = "late >= 2" }
        derive = { late = "CASE WHEN status = 'C' THEN 0 ELSE CAST(status AS INT) END" }
        selection = { only = ["age"] }
    """)
    found = explore(tmp_path / "spec.toml")
    assert [table["name"] for table in found["tables"]] == ["months.csv", "people.csv"]
    assert found["panel"]["given"]["bad"] == "late >= 2"
    assert found["columns"]["late"]["rows"] == frame.height
    assert "people.csv, row 9" in found["columns"]["income"]["fault"]
    assert {"age", "late_max6"} <= set(found["iv"])


def test_a_derived_column_of_flat_data_is_described_without_a_target(explore, tmp_path):
    accounts().write_csv(tmp_path / "accounts.csv")
    (tmp_path / "spec.toml").write_text('derive.twice = "2 * arrears"')
    found = explore(tmp_path / "spec.toml", "--data", tmp_path / "accounts.csv")
    assert found["columns"]["twice"]["statistics"]["max"] == 2 * accounts()["arrears"].max()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--protected", "balanse"], 'Did you mean "balance"'),
        (["--target", "absent"], 'no column "absent"'),
        (["--delinquency", "late"], "need --period"),
        (["--id", "account", "--period", "month"], 'account "0": month 2023-01 is also in row 2'),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(refused, tmp_path, flags, said):
    frame = monthly_rows(20)
    pl.concat([frame, frame[:1]]).write_csv(data := tmp_path / "data.csv")
    assert said in refused("explore", data, *flags, "--out", tmp_path / "page.html")
    assert list(tmp_path.iterdir()) == [data]


def test_the_data_is_never_written_over(refused, tmp_path):
    accounts(50).write_json(data := tmp_path / "data.json")
    before = data.read_bytes()
    assert "is the data itself" in refused("explore", data, "--out", tmp_path / "data.html")
    assert "is the data itself" in refused("explore", data, "--out", data)
    assert "must end in .html" in refused("explore", data, "--out", tmp_path / "page.csv")
    assert data.read_bytes() == before


def test_a_versions_report_is_never_written_over(refused, loans, tmp_path):
    accounts(50).write_csv(data := tmp_path / "data.csv")
    assert "never changes" in refused("explore", data, "--out", loans / "1" / "report.html")


def test_each_month_has_its_minimum_maximum_and_sum(explore):
    frame = monthly(300, 8).with_columns(
        pl.when(pl.col("month") != "2009-03").then(pl.col("balance") - 100)
    )
    found = explore(frame, "--id", "account", "--period", "month")
    series = next(s for s in found["panel"]["series"] if s["column"] == "balance")
    months = [frame.filter(month=name)["balance"] for name in frame["month"].unique().sort()]
    assert series["minimum"] == [month.min() for month in months]
    assert series["maximum"] == [month.max() for month in months]
    assert series["sum"] == [month.sum() if month.count() else None for month in months]
    assert f"<td>{months[0].sum():,.0f}</td>" in found["page"]
