"""Other tools' tables. `scripts/make_import_fixtures.py` has the tools make the fixtures."""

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


def test_every_row_of_toads_card_scores_as_toad_scores_it(cli, tmp_path):
    ran = cli("import", MADE / "toad.csv", "--out", tmp_path)
    assert "toad's table" in ran.err
    assert '"cook, line" is read as one' in ran.out + ran.err
    assert "neutral" not in ran.out
    ours = pl.read_csv(cli("score", tmp_path, MADE / "accounts.csv").out.encode())
    theirs = pl.read_csv(MADE / "toad_scores.csv")
    assert ours["score"].to_list() == pytest.approx(theirs["score"].to_list(), abs=1e-6, rel=0)


def test_toads_bins_under_other_headings(imported):
    rows = [("a", "[-inf ~ 26)", 10.5), ("a", "[26 ~ inf)", 30.1), ("a", "nan", 12)]
    assert points(imported(rows)[0], "a", [22, 26, None]) == [10.5, 30.1, 12]
    coded = [("a", "[-inf ~ -4)", 1), ("a", "[-4 ~ 0)", 2), ("a", "[0 ~ inf)", 3)]
    assert points(imported(coded)[0], "a", [None]) == [2]
    rows += [("b", "rent,other,nan", 5), ("b", "own", 20), ("b", "else", 9)]
    model, _ = imported(rows)
    assert [model.score({"a": None, "b": b}).score for b in ("other", None, "new")] == [17, 17, 21]


def test_toads_categories_may_start_with_a_space(imported):
    rows = [("a", "[-inf ~ inf)", 0), ("b", " rent, other", 5), ("b", " own", 1)]
    model, _ = imported(rows)
    assert [model.score({"a": 1, "b": b}).score for b in (" rent", " other", " own")] == [5, 5, 1]


def test_sas_bins(imported):
    rows = [("age", "age< 26", 10), ("age", "26<= AGE< 40, _MISSING_", 20), ("age", "40<= age", 30)]
    rows += [("home", "RENT, _MISSING_, _UNKNOWN_", 5), ("home", "OWN", 20)]
    model, _ = imported(rows)
    accounts = [(22, "rent"), (40, "own"), (None, None), (26, "boat")]
    assert [model.score({"age": a, "home": h}).score for a, h in accounts] == [15, 50, 25, 25]


@pytest.mark.parametrize("heading", ["characteristic", "variable"])
@pytest.mark.parametrize(
    "bins",
    [
        ["my age < 26", "26 <= my_age < 40", "My Age >= 40"],
        ["26 > my age", "40 > my age ≥ 26", "40 =< my age"],
        ["<26", ">=26 and <40", ">=40"],
        ["x<26", "my age < 40 & my age >= 26", "x => 40"],
        ["low-<26", "26-<40", "40-high"],
        ["my age lt 26", "26 LE my_age LT 40", "my age ge 40"],
        ["[-inf ~ 26)", "[26 ~ 40)", "[40 ~ inf)"],
    ],
)
def test_inequalities_as_people_type_them(cli, tmp_path, heading, bins):
    table = pl.DataFrame({heading: "my age", "bin": bins, "points": [1, 2, 3]})
    table.write_csv(tmp_path / "card.csv")
    assert cli("import", tmp_path / "card.csv", "--out", tmp_path / "m").status == 0
    assert points(tallycard.load(tmp_path / "m"), "my age", [25.9, 26, 39.9, 40]) == [1, 2, 2, 3]


@pytest.mark.parametrize("heading", ["characteristic", "variable"])
@pytest.mark.parametrize(
    "bins", [["[0;26)", "[26;99)"], ["age < 26y", "age >= 26y"], ["years < 26", "years >= 26"]]
)
def test_intervals_that_cannot_be_read_are_refused_by_name(refused, tmp_path, heading, bins):
    pl.DataFrame({heading: "age", "bin": bins, "points": [1, 2]}).write_csv(tmp_path / "card.csv")
    message = refused("import", tmp_path / "card.csv", "--out", tmp_path / "m")
    assert "row 2" in message
    assert '"age"' in message


@pytest.mark.parametrize(
    "bins",
    [
        ["18-25", "26-40", "41+"],
        ["<26", "26 - 41", "41 or more"],
        ["up to 25", "26 to 40", "41+"],
        ["-inf ~ 26", "26 ~ 41", "41 ~ inf"],
        ["18..25", "26..40", "41 plus"],
        ["at most 25", "between 26 and 40", "at least 41"],
    ],
)
def test_bands_stay_categories_with_a_warning_until_a_flag_says_otherwise(imported, bins):
    rows = [("age", text, at) for at, text in enumerate(bins)]
    model, said = imported(rows)
    assert 'WARNING: The bins of "age"' in said
    assert points(model, "age", bins) == [0, 1, 2]
    model, said = imported(rows, "--intervals", "age")
    assert "taken for categories" not in said
    assert points(model, "age", [18, 25.5, 26, 40.5, 41, 90]) == [0, 0, 1, 1, 2, 2]


def test_bands_with_a_gap_or_a_word_are_refused_as_intervals(imported):
    for last, message in (("30+", "between 25 and 30"), ("old", '"old" is no band of "age"')):
        assert message in imported([("age", "18-25", 1), ("age", last, 2)], "--intervals", "age")[1]


def test_scorecardpys_categories_may_look_like_inequalities(imported):
    rows = [("basepoints", None, 0), ("a", "<0%,%0<=X<200", 1), ("a", ">=200%,%no account", 2)]
    assert points(imported(rows)[0], "a", ["0<=X<200", "no account"]) == [1, 2]
