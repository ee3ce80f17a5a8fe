"""Cards that scorecardpy and optbinning built. `scripts/make_import_fixtures.py` makes them."""

import math

import polars as pl
import pytest

import tallycard
from tallycard.errors import AccountError
from tests.support.data import FIXTURES, characteristic

MADE = FIXTURES / "imported"


@pytest.fixture
def imported(cli, tmp_path):
    """Imports a table, given as its rows, and gives the model and the messages."""

    def run(rows, *flags):
        frame = pl.DataFrame(rows, ["variable", "bin", "points"], orient="row")
        frame.write_csv(tmp_path / "card.csv")
        ran = cli("import", tmp_path / "card.csv", "--out", tmp_path / "model", *flags)
        return (None if ran.status else tallycard.load(tmp_path / "model")), ran.err

    return run


def points(model, name, values):
    return [model.score({name: value}).points[name] for value in values]


@pytest.mark.parametrize(
    ("name", "flags"),
    [("scorecardpy", []), ("scorecardpy_no_base", []), ("optbinning", ["--special=-9"])],
)
@pytest.mark.parametrize("engine", ["table", "onnx"])
def test_every_row_scores_as_the_tool_scores_it(cli, tmp_path, name, flags, engine):
    ran = cli("import", MADE / f"{name}.csv", "--out", tmp_path, *flags)
    assert "WARNING" not in ran.err
    out = cli("score", tmp_path, MADE / "accounts.csv", "--engine", engine).out
    ours, theirs = pl.read_csv(out.encode()), pl.read_csv(MADE / f"{name}_scores.csv")
    assert ours["score"].to_list() == pytest.approx(theirs["score"].to_list(), abs=1e-6, rel=0)
    assert ours["warnings"][0] == "job: unseen_category"


def test_optbinnings_printed_table_imports_with_a_warning_of_rounded_cuts(cli, tmp_path):
    ran = cli("import", MADE / "optbinning_as_printed.csv", "--out", tmp_path, "--special=-9")
    assert 'WARNING: The cuts of "utilization", "income", "enquiries" look rounded' in ran.err
    model, accounts = tallycard.load(tmp_path), pl.read_csv(MADE / "accounts.csv")
    wrong = (
        model.score_table(accounts)["score"] - pl.read_csv(MADE / "optbinning_scores.csv")["score"]
    ).abs() > 1e-6
    cuts = characteristic(model, "utilization").cuts
    assert wrong.any()
    assert all(
        min(abs(x - c) for c in cuts) <= 0.005 for x in accounts["utilization"].filter(wrong)
    )


def test_special_codes_that_optbinning_leaves_out_are_asked_for(cli, refused, tmp_path):
    assert "does not say which" in refused("import", MADE / "optbinning.csv", "--out", tmp_path)
    ran = cli("import", MADE / "optbinning_as_printed.csv", "--out", tmp_path)
    assert "WARNING: The Special rows" in ran.err


def test_named_special_bins_and_the_intercept(imported):
    rows = [
        ("a", "(-inf, 1.5)", 0),
        ("a", "[1.5, inf)", 7),
        ("a", "no file", 3),
        ("a", "Missing", 1),
    ]
    assert '--special "no file=-7,-8"' in imported(rows)[1]
    assert "--base-points" in imported(rows, "--special", "no file=-8,-9")[1]
    model, _ = imported(rows, "--special", "no file=-8,-9", "--base-points", -20)
    assert [model.score({"a": value}).score for value in (-9, -8, -7, 1.5)] == [-17, -17, -20, -13]


@pytest.mark.parametrize(
    ("printed", "categories"),
    [
        ("['a b' \"it's\"\n 'c\\\\d']", ["a b", "it's", "c\\d"]),
        ("[np.str_('a'), np.str_('b, c')]", ["a", "b, c"]),
        ("<ArrowStringArray>\n['it's',  'b, c']\nLength: 2, dtype: str", ["it's", "b, c"]),
        ("['a', 'b]']\nCategories (3, object): ['a', 'b]', 'c']", ["a", "b]"]),
        ("[1, 2]", ["1", "2"]),
        ("[ 1.  10.   2.5]", ["1", "10", "2.5"]),
        ("[ True]", ["True"]),
    ],
)
def test_categories_are_read_as_python_prints_them(imported, printed, categories):
    model, _ = imported([("a", printed, 5), ("a", "Special", 1), ("a", "Missing", 1)])
    assert characteristic(model, "a").groups == (tuple(categories),)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("a", "['x' 'y' ... 'z']", 1), ("a", "Missing", 1)], "cut short"),
        ([("a", "(-inf, 0.01)", 1), ("a", "[0.01, 0.01)", 2), ("a", "Missing", 1)], "rounded its"),
        ([("a", "[-inf,10)", 1), ("a", "[5,inf)", 2)], "both hold the numbers from 5 to 10"),
        ([("a", "x%,%y", 1), ("a", "y", 2)], 'both hold "y"'),
        ([("a", "Own", 1), ("a", "own", 2)], "no heed to case"),
        ([("a", "[-inf,inf)%,%many", 1)], "neither an interval nor a special code"),
        ([("basepoints", None, 1)], "has no bins"),
    ],
)
def test_what_a_card_cannot_hold_is_refused(imported, rows, message):
    model, said = imported(rows)
    assert model is None
    assert message in said


def test_intervals_closed_on_the_right_and_missing_joined_to_one(imported):
    rows = [("basepoints", None, 10), ("a", "(-Inf,26]%,%missing", 1), ("a", "(26, Inf]", 2)]
    model, _ = imported(rows)
    assert points(model, "a", [26, math.nextafter(26, 27), None]) == [1, 2, 1]


def test_flags_give_a_scale_a_policy_and_a_rule_for_unseen_values(imported):
    rows = [("basepoints", None, 600), ("a", "x", 0), ("a", "y", 20), ("a", "missing", -5)]
    scale = ["--score", 600, "--odds", 50, "--pdo", 20]
    model, _ = imported(rows, *scale, "--cutoff", 610, "--refer-from", 600, "--missing", "NA")
    answers = [model.score({"a": value}) for value in ("x", "y", "NA")]
    assert [answer.pd for answer in answers[:2]] == pytest.approx([1 / 51, 1 / 101])
    assert [answer.decision for answer in answers] == ["refer", "approve", "decline"]
    model, _ = imported(rows, *scale, "--higher-is", "worse", "--unseen", "worst")
    assert model.score({"a": "new"}).pd == pytest.approx(1 / 26)
    with pytest.raises(AccountError):
        imported(rows, "--unseen", "refuse")[0].score({"a": "new"})


def test_a_special_value_that_scorecardpy_would_pass_over_follows_the_table(imported):
    model, said = imported([("a", "missing", 1), ("a", "-9.0", 2), ("A ", "[-inf,inf)", 3)])
    assert 'WARNING: The special values of "a"' in said
    assert points(model, "a", [None, -9, 0]) == [1, 2, 3]
