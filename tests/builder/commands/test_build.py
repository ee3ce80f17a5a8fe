import json
import re
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

import tallycard
from tallycard.tables import delimited
from tallycard_builder import build, demo
from tallycard_builder.data.split import holdout
from tests.support.data import DEMO, accounts, built, characteristic, dropped, names


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    accounts().write_csv("a.csv")


def test_a_build_ends_with_the_card_its_figures_and_the_next_command(cli):
    ran = cli(
        "build", "a.csv", "--target", "bad", "--id", "account", "--out", "m", "--special=-7,-8"
    )
    assert ran.status == 0
    for words in ("Base points", "Gini", "KS", "development", "holdout", "Next: tallycard serve m"):
        assert words in ran.out
    assert "comma-separated" in ran.err
    assert sorted(path.name for path in Path("m/1").iterdir()) == [
        *(
            "manifest.json",
            "model.onnx",
            "record.json",
            "report.html",
            "report.json",
            "scorecard.json",
            "spec.toml",
        )
    ]
    held = accounts().filter(holdout(accounts()["bad"].to_numpy() == 1, None, 0.3, 1))
    gini = 200 * roc_auc_score(held["bad"], -tallycard.load("m").score_table(held)["score"]) - 100
    figures = json.loads(Path("m/1/report.json").read_text())
    assert figures["samples"][1]["discrimination"]["gini"] == pytest.approx(gini)
    assert cli("show", "m").out in ran.out


@pytest.mark.parametrize("coding", ["woe", "refined", "dummy"])
def test_the_filled_in_spec_rebuilds_its_card_and_an_edit_is_described(cli, coding):
    flags = ("--out", "m", "--no-report")
    cli("build", "a.csv", "--target", "bad", "--coding", coding, "--max-bad-rate", 0.12, *flags)
    assert not Path("m/1/report.html").exists()
    assert "unchanged" in cli("build", "m/1/spec.toml", *flags).out
    shutil.copy("m/1/spec.toml", "edited.toml")
    text = re.sub(r"(arrears\]\n.*\n.*\ncuts = ).*", r"\1[1]", Path("edited.toml").read_text())
    Path("edited.toml").write_text(text.replace("\n", "\r\n"), encoding="utf-16")
    ran = cli("build", "edited.toml", *flags)
    assert re.search(r'"arrears": from cuts \[1, .*\] to cuts \[1\]', ran.out)
    assert re.search(r"holdout Gini: from \S+ to \S+ \([+-]", ran.out)
    assert cli("build", "edited.toml", "--cutoff", 530, *flags).status == 0
    assert tallycard.load("m").card.segments[0].cutoff == 530


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("gone.csv --target bad", "gone.csv does not exist"),
        ("a.csv", "--target"),
        ("a.csv --target bda", 'no column "bda".*Did you mean "bad"'),
        ("a.csv --target bad --exclude income,nope", '"nope"'),
        ("a.csv --target housing", "with --bad"),
        ("a.csv --target housing --bad rents", "not explained"),
        ("a.csv --target housing --bad rent", 'Did you mean "rents"'),
        ("a.csv --target bad --holdout 0.999", "too few"),
        ("a.csv --target bad --holdout 2", "split.holdout"),
        ("a.csv --target bad --weight income", r'row \d+, column "income"'),
        ("a.csv --target bad --special x", "not a number"),
        ("a.csv --target bad --cutoff best", "must be one of"),
        ("a.csv --target bad --missing=-999", "--special"),
        ("a.csv --target bad --nope", "--nope"),
        ("a.csv --target bad --exclude utilization,income,housing,arrears", "No column"),
        ("one.csv --target bad", "only the value"),
        (
            "stray.csv --target bad",
            'stray.csv, row 3002, column "income": "about 5k" is not a number',
        ),
    ],
)
def test_bad_input_is_one_message_and_writes_nothing(refused, arguments, message, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", 30_000)
    accounts(100).with_columns(bad=0).write_csv("one.csv")
    frame = accounts().cast({"income": pl.String})
    frame.with_columns(frame["income"].scatter(3000, "about 5k")).write_csv("stray.csv")
    assert re.search(message, refused("build", *arguments.split(), "--out", "m"))
    assert not Path("m").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[split]\nholdot = 0.2", 'split.holdot is not a known key. Did you mean "holdout"'),
        ("[polcy]\ncutoff = 1", 'Did you mean "policy"'),
        ("holdout = 0.2", r"belongs under \[split\]"),
        ("[characteristics.incom]\ncuts = [1]", 'Did you mean "income"'),
        ("[characteristics.income]\ntrend = 'up'", "characteristics.income.trend"),
        ("[characteristics.income]\ncuts = [inf]", "finite"),
        ("[characteristics.income]\nreason = { cod = 'x' }", '"code"'),
        ("[scale]\npdo = 'twenty'", "scale.pdo"),
        ("[scale\n", "line 4"),
    ],
)
def test_a_bad_spec_is_refused_by_key(refused, text, message):
    Path("s.toml").write_text(f"[data]\npath = 'a.csv'\ntarget = 'bad'\n{text}")
    assert re.search(f"s.toml.*{message}|{message}.*", refused("build", "s.toml", "--out", "m"))


def test_columns_that_no_card_should_use_are_set_aside():
    rows = np.arange(4000)
    frame = accounts().with_columns(
        customer_id=rows * 7919 % 100_003,
        reference=pl.Series([f"R{n}" for n in rows]),
        note=pl.Series([f"called on day {n}" for n in rows]),
        opened=pl.Series(["Aug-2017", "Sep-2017"] * 2000),
        month=201701 + rows % 12,
        same=1,
        blank=pl.lit(None, pl.String),
    )
    assert dropped(built(frame)) == {
        "customer_id": "is an identifier",
        "reference": "is an identifier",
        "note": "is free text",
        "opened": "holds dates",
        "month": "holds dates",
        "same": "is constant",
        "blank": "is empty",
    }


def test_a_code_with_leading_zeros_stays_text_wherever_it_first_appears(cli, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", 20_000)
    codes = {"owner": "7", "with family": "3.0", "rents": "007"}
    accounts().sort(pl.col("housing") == "rents").with_columns(
        pl.col("housing").replace(codes)
    ).write_csv("a.csv")
    cli("build", "a.csv", "--target", "bad", "--out", "m", "--no-report")
    groups = characteristic(tallycard.load("m"), "housing").groups
    assert groups[-1] == ("007",)
    assert {each for group in groups for each in group} == {"007", "3", "7"}


def test_one_leading_zero_does_not_turn_amounts_into_codes():
    frame = accounts().cast({"income": pl.String})
    model = built(frame.with_columns(frame["income"].scatter(9, "0500")))
    assert characteristic(model, "income").cuts


def test_the_holdout_is_stratified_keeps_accounts_whole_and_takes_no_part():
    frame = accounts()
    bad = frame["bad"].to_numpy() == 1
    held = holdout(bad, None, 0.3, 1)
    assert (held[bad].sum(), held[~bad].sum()) == (
        round(0.3 * bad.sum()),
        round(0.3 * (~bad).sum()),
    )
    assert np.array_equal(*holdout(bad, np.arange(4000) % 2000, 0.3, 1).reshape(2, -1))
    spoiled = frame.with_columns(
        utilization=pl.when(pl.Series(held)).then(9.0).otherwise("utilization")
    )
    sections = {"split": {"holdout": 0.3}, "policy": {"max_bad_rate": 0.1}}
    assert built(spoiled, **sections).checksum == built(frame, **sections).checksum


def test_the_committed_demo_is_what_its_spec_builds():
    model = build(demo.SPEC)
    assert (
        model.checksum == tallycard.load(DEMO).checksum == build(DEMO / "1" / "spec.toml").checksum
    )
    assert not {"sex", "marital_status"} & set(names(model))
    assert pl.read_parquet(demo.DATA).height == 30_000
