"""An analyst's edit to an exported table is taken or refused, and never passed over."""

import csv
import json
import sqlite3
from contextlib import closing

import openpyxl
import polars as pl
import pytest

import tallycard
from tallycard.errors import AccountError
from tallycard.scoring.drift import drift
from tests.support import cards
from tests.support.data import ACCOUNT, DEMO, accounts, characteristic
from tests.support.exchange import case


@pytest.fixture
def edited(cli, loans, tmp_path):
    """Exports the CSV, lets a function change its rows, and gives the arguments that import it."""

    def make(change, model=loans):
        rows = list(csv.DictReader(cli("export", model, "--to", "csv").out.splitlines()))
        columns = list(rows[0])
        change(rows)
        with (tmp_path / "card.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, columns)
            writer.writeheader()
            writer.writerows(rows)
        return "import", tmp_path / "card.csv", "--out", tmp_path / "new"

    return make


def of(rows, name):
    return [row for row in rows if name in (row["characteristic"], row["setting"])]


def arrears_in(*bins):
    def change(rows):
        rows[:] = [row for row in rows if row["characteristic"] != "arrears"]
        rows += [{"characteristic": "arrears", "bin": bin, "points": p} for bin, p in bins]

    return change


def test_new_points_are_taken_and_what_was_measured_on_scores_is_dropped(
    cli, edited, loans, tmp_path
):
    def change(rows):
        next(row for row in rows if "rents" in row["bin"])["points"] = "-40.25"

    assert 'The points of "housing" were edited' in cli(*edited(change)).err
    old, new = tallycard.load(loans), tallycard.load(tmp_path / "new")
    before = old.score(ACCOUNT)
    assert new.score(ACCOUNT).score == before.score - before.points["housing"] - 40.25
    was, now = (characteristic(model, "housing") for model in (old, new))
    assert [bin.bads for bin in now.bins] == [bin.bads for bin in was.bins]
    assert now.baseline == pytest.approx(sum(b.share * b.points for b in now.bins), abs=1e-3)
    assert new.card.segments[0].bands is None
    assert {(bucket.share, bucket.bad_rate) for bucket in new.card.buckets} == {(None, None)}


@pytest.mark.parametrize("to", ["csv", "pmml"])
def test_a_cut_that_is_replaced_everywhere_drops_that_characteristics_figures(cli, tmp_path, to):
    text = cli("export", DEMO, "--to", to).out
    assert "0.25" in text
    for end in (",", '"', " "):
        text = text.replace(f"0.25{end}", f"0.35{end}")
    (tmp_path / "card").write_text(text)
    assert '"utilization" are not those' in cli("import", tmp_path / "card", "--out", tmp_path).err
    model = tallycard.load(tmp_path)
    moved, kept = (characteristic(model, name) for name in ("utilization", "education"))
    assert moved.cuts[1] == 0.35
    assert {(b.goods, b.bads, b.woe, b.share) for b in moved.bins} == {(None,) * 4}
    assert kept.bins == characteristic(tallycard.load(DEMO), "education").bins


def test_a_characteristic_that_is_deleted_takes_its_field_along(cli, edited, tmp_path):
    assert cli(*edited(arrears_in())).status == 0
    account = {name: value for name, value in ACCOUNT.items() if name != "arrears"}
    assert tallycard.load(tmp_path / "new").score(account).points.keys() == account.keys()


def test_a_category_can_move_to_another_group(cli, edited, tmp_path):
    def change(rows):
        rows[:] = [row for row in rows if row["characteristic"] != "housing"]
        for bin, points in (("Owner", 9), ('rents, "with family", missing', -3), ("any other", 1)):
            rows.append({"characteristic": "housing", "bin": bin, "points": points})

    assert cli(*edited(change)).status == 0
    model = tallycard.load(tmp_path / "new")
    got = [model.score(ACCOUNT | {"housing": h}).points["housing"] for h in ("owner", None, "x")]
    assert got == [9, -3, 1]
    assert characteristic(model, "housing").bins[0].share is None


def test_cuts_may_close_on_either_side(cli, edited, tmp_path):
    bins = [("x <= 0", 9), ("0 < x < 2", 5), ("[2, 3]", 3), ("> 3", 1), ("-9, missing", 0)]
    assert cli(*edited(arrears_in(*bins))).status == 0
    model = tallycard.load(tmp_path / "new")
    values = [-9, -1, 0, 0.5, 2, 2.5, 3, 3.5, None]
    got = [model.score(ACCOUNT | {"arrears": value}).points["arrears"] for value in values]
    assert got == [0, 9, 9, 5, 3, 3, 3, 1, 0]


@pytest.mark.parametrize(
    ("bins", "message"),
    [
        ([("x < 2", 1), ("x >= 1", 2)], "overlap. This one and row"),
        ([("x <= 1", 1), ("x >= 1", 2)], "both hold 1."),
        ([("any number", 1), ("special -9 to -7", 2), ("-8", 3)], "both hold -8."),
        ([("any number", 1), ("missing", 2), ("missing", 3)], "both hold missing values"),
        ([("x < 1", 1), ("x >= 2", 2)], "holds the numbers between 1 and 2"),
        ([("x < 1", 1), ("x > 1", 2)], 'no bin of "arrears" holds 1.'),
        ([("3 <= x < 2", 1)], "holds no number"),
        ([("about five", 1)], '"about five" is not a bin of a number'),
        ([("any number", "=2*x")], 'column "points": "=2*x" is not a number'),
        ([("any number", "")], "a number is needed"),
        ([("any number", "1e300")], "1e+300 is too large"),
        ([("", 1)], "needs a characteristic and a bin"),
        ([("any number", 1)], 'no points for the bin "missing"'),
    ],
)
def test_bins_that_make_no_table_are_refused(edited, refused, tmp_path, bins, message):
    assert message in refused(*edited(arrears_in(*bins)))
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"characteristic": "housing", "bin": "rents", "points": 1}, 'both hold "rents"'),
        ({"characteristic": "housing", "bin": "RENTS", "points": 99}, "no heed to case"),
        ({"characteristic": "housing", "bin": "a", "points": 1, "baseline": 7}, "differ in their"),
        ({"characteristic": "Base points", "points": 1}, "given twice"),
        ({"setting": "cutof", "value": 1}, 'Did you mean "cutoff"'),
        ({"setting": "cutoff", "value": 1}, "given twice"),
        ({"setting": "action", "name": "Z", "value": "x"}, 'no bucket "Z"'),
        ({"setting": "date_order", "value": "any"}, "must be one of"),
    ],
)
def test_a_row_that_clashes_is_refused(edited, refused, row, message):
    assert message in refused(*edited(lambda rows: rows.append(row)))


def test_an_edited_definition_is_refused(edited, refused, tmp_path):
    def change(rows):
        [rule] = of(rows, "not_scored")
        rule["value"] = rule["value"].replace("n1 = 999", "n1 = 5")

    model = cards.publish(case(1, derived=True)[0], tmp_path / "old")
    assert 'not_scored "dormant" was edited' in refused(*edited(change, model))


def test_a_blank_reason_takes_the_characteristics_but_a_missing_value_never_its_text(cli, tmp_path):
    (tmp_path / "card.csv").write_text(
        "characteristic,bin,points,reason,reason_text\n"
        "debt,x < 1,30,,\ndebt,1 <= x < 2,20,R1,Your debts are high\ndebt,x >= 2,10,,\n"
        "debt,missing,0,,\ndebt,special -9,0,R9,No record was found\n"
    )
    assert cli("import", tmp_path / "card.csv", "--out", tmp_path / "model").status == 0
    model = tallycard.load(tmp_path / "model")
    reasons = [model.score({"debt": debt}).reasons[0] for debt in (5, None, -9)]
    assert [(reason.code, reason.text) for reason in reasons] == [
        ("R1", "Your debts are high"),
        ("R1", "The value of debt was not provided"),
        ("R9", "No record was found"),
    ]


def test_points_that_an_edit_turns_against_their_reasons_are_reported(cli, edited):
    def turn_round(rows):
        for row in of(rows, "utilization"):
            row["points"] = str(-int(row["points"]))

    assert "too high" not in cli(*edited(lambda rows: None)).err
    assert 'WARNING: A reason of "utilization"' in cli(*edited(turn_round)).err


def test_settings_and_reasons_are_taken(cli, edited, tmp_path):
    def change(rows):
        of(rows, "cutoff")[0]["value"] = "900"
        of(rows, "refer_from")[0]["value"] = "100"
        of(rows, "unseen")[0]["value"] = "refuse"
        for row in of(rows, "housing"):
            row |= {"reason": "R9", "reason_text": "Tenure", "baseline": "500"}

    assert cli(*edited(change)).status == 0
    model = tallycard.load(tmp_path / "new")
    answer = model.score(ACCOUNT)
    assert (answer.decision, answer.reasons[0].code, answer.reasons[0].text) == (
        *("refer", "R9", "Tenure"),
    )
    with pytest.raises(AccountError, match="refuses"):
        model.score(ACCOUNT | {"housing": "boat"})


def test_edits_on_each_of_the_workbooks_sheets_are_taken(cli, refused, loans, tmp_path):
    cli("export", loans, "--out", tmp_path / "card.xlsx")
    book = openpyxl.load_workbook(tmp_path / "card.xlsx")
    book["Card"]["C2"] = book["Card"]["C2"].value + 1000
    book["Buckets"]["A2"], book["Buckets"]["E2"] = "prime", "raise limit"
    book["Settings"]["C2"] = 5000
    book.save(tmp_path / "card.xlsx")
    assert cli("import", tmp_path / "card.xlsx", "--out", tmp_path / "new").status == 0
    answer = tallycard.load(tmp_path / "new").score(ACCOUNT)
    assert answer.score == tallycard.load(loans).score(ACCOUNT).score + 1000
    assert (answer.bucket, answer.action, answer.decision) == ("prime", "raise limit", "decline")

    book["Card"]["C3"] = "=C4+1"
    book.save(tmp_path / "card.xlsx")
    message = refused("import", tmp_path / "card.xlsx", "--out", tmp_path / "new")
    assert 'sheet "Card", row 3, column "points": "a formula that has not' in message


def test_a_table_typed_in_a_european_spreadsheet(cli, tmp_path):
    rows = "Characteristic;Bin;Points\nBase points;;1.200\nGröße;x < 0,5;-2,5\n;x >= 0,5;4\n"
    (tmp_path / "card.csv").write_text(rows, encoding="utf-16")
    assert cli("import", tmp_path / "card.csv", "--out", tmp_path / "new").status == 0
    model = tallycard.load(tmp_path / "new")
    frame = model.score_table(pl.DataFrame({"Größe": [0.4, 0.5, None]}))
    assert frame["score"].to_list() == [1197.5, 1204, None]
    assert frame["pd"].null_count() == 3
    assert {row.status for row in drift(model.card, model.counters, model.counters.zeros(), 0)} == {
        "no reference"
    }


def test_the_development_sample_as_reference_gives_the_builders_own_figures(cli, tmp_path):
    accounts().write_csv(tmp_path / "accounts.csv")
    data = [tmp_path / "accounts.csv", "--target", "bad", "--id", "account", "--holdout", 0]
    cli("build", *data, "--cutoff", 530, "--no-report", "--out", tmp_path / "built")
    exported = pl.read_csv(cli("export", tmp_path / "built", "--to", "csv").out.encode())
    exported["characteristic", "bin", "points"].write_csv(tmp_path / "bare.csv")
    flags = ["--cutoff", 530, "--reference", tmp_path / "accounts.csv"]
    assert cli("import", tmp_path / "bare.csv", "--out", tmp_path / "new", *flags).status == 0
    built, new = (tallycard.load(tmp_path / name).card.segments[0] for name in ("built", "new"))
    assert (new.bands, new.accounts) == (built.bands, built.accounts)
    for was, now in zip(built.characteristics, new.characteristics, strict=True):
        assert now.baseline == was.baseline
        assert [bin.share for bin in now.bins] == [bin.share for bin in was.bins]


def test_a_reference_measures_each_segment_of_a_behavioural_card(cli, tmp_path):
    card, frame = case(31, segments=True, derived=True, panel=True)
    frame.write_parquet(tmp_path / "months.parquet")
    cli("export", cards.publish(card, tmp_path / "old"), "--out", tmp_path / "card.csv")
    flags = ["--reference", tmp_path / "months.parquet", "--baseline", "mean"]
    assert cli("import", tmp_path / "card.csv", "--out", tmp_path / "new", *flags).status == 0
    model = tallycard.load(tmp_path / "new")
    scored = model.score_table(frame, points=True).filter(status="scored")
    for segment in model.card.segments:
        accounts, first = scored.filter(segment=segment.name), segment.characteristics[0]
        assert segment.share == pytest.approx(accounts.height / scored.height)
        assert first.baseline == pytest.approx(accounts[f"points_{first.name}"].mean(), abs=0.051)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--score", 600], "needs all three"),
        (["--score", 600, "--odds", 0, "--pdo", 20], "above 0"),
        (["--cutoff", "nan"], "--cutoff: a number is needed"),
        (["--base-points", 5], "for a table that has none"),
        (["--baseline", "max"], "needs the accounts of --reference"),
        (["--special=-9"], "for optbinning's table"),
        (["--reference", "absent.csv"], "absent.csv does not exist"),
    ],
)
def test_flags_that_do_not_fit_are_refused(edited, refused, flags, message):
    assert message in refused(*edited(len), *flags)


def test_export_refuses_a_format_that_is_absent_or_at_odds(refused, loans, tmp_path):
    assert "Name the format" in refused("export", loans)
    assert "only for --to sql" in refused("export", loans, "--to", "csv", "--dialect", "duckdb")
    assert "Change one" in refused("export", loans, "--to", "csv", "--out", tmp_path / "a.xlsx")
    assert list(tmp_path.iterdir()) == []


def test_the_strategy_sheet_has_the_reports_row_for_the_cutoff(cli, tmp_path):
    cli("export", DEMO, "--out", tmp_path / "card.xlsx")
    rows = openpyxl.load_workbook(tmp_path / "card.xlsx")["Strategy"].iter_rows(5, values_only=True)
    at = json.loads((DEMO / "1" / "report.json").read_text())["samples"][1]["at_cutoff"]
    [row] = [row for row in rows if row[0] == at["cutoff"]]
    assert row[1:3] == pytest.approx((at["approval_rate"], at["bad_rate"]))


def test_the_command_gives_sql_that_runs_on_the_named_table(cli, loans):
    query = cli("export", loans, "--to", "sql", "--dialect", "sqlite", "--table", "book").out
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE book (account, {', '.join(ACCOUNT)})")
        database.execute("INSERT INTO book VALUES ('A', ?, ?, ?, ?)", list(ACCOUNT.values()))
        found = database.execute(f"SELECT id, score FROM ({query})").fetchall()
    assert found == [("A", tallycard.load(loans).score(ACCOUNT).score)]
