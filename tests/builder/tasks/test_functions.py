"""Each function gives, from frames, what its command gives from files."""

import datetime as dt
import html
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tallycard
import tallycard_builder as builder
from tallycard import DataError, SpecError
from tests.support.data import PANEL, SPEC, accounts, built, monthly

RECENT = accounts(2500, seed=2).with_columns(opened=pl.Series(["2024-01-15", "2024-02-15"] * 1250))


@pytest.fixture
def command(cli, tmp_path, monkeypatch):
    """Runs a command beside `recent.parquet`, and gives the JSON that it writes."""
    monkeypatch.chdir(tmp_path)
    RECENT.write_parquet("recent.parquet")

    def run(*arguments):
        assert cli(*arguments, "--out", "out.json").status == 0
        return json.loads((tmp_path / "out.json").read_text())

    return run


def test_explore(command, tmp_path):
    expected = command("explore", "recent.parquet", "--target", "bad", "--id", "account")
    found = builder.explore(RECENT, target="bad", id="account", out="found.html")
    assert found.to_dict()["candidates"] == expected["candidates"]
    assert found.table("candidates")["iv"].to_list() == [c.iv for c in found.candidates]
    assert builder.explore(SPEC, "recent.parquet").to_dict() == expected
    assert (tmp_path / "found.html").read_text() == found.html
    assert html.escape(found.html.partition("<head>")[2]) in found._repr_html_()
    with pytest.raises(SpecError, match='Did you mean "target"'):
        builder.explore(RECENT, targt="bad")
    with pytest.raises(SpecError, match='"candidates"'):
        found.table("ivs")


def test_monitor_takes_frames_for_the_data_the_join_and_the_outcomes(command, loans):
    flags = ("--target", "bad", "--date", "opened", "--since", "2024-02-01", "--by", "housing")
    expected = command("monitor", loans, "recent.parquet", *flags)
    found = builder.monitor(
        tallycard.load(loans),
        pd.DataFrame(RECENT.drop("bad", "income").to_dict(as_series=False)),
        join=RECENT.select("account", "income").reverse(),
        outcomes=RECENT.select("account", "bad").reverse(),
        date="opened",
        since=dt.date(2024, 2, 1),
        by="housing",
    )
    assert found.total.outcomes == 1250
    assert found.to_dict() | {"data": None} == expected | {"data": None}
    with pytest.raises(SpecError, match='Did you mean "target"'):
        builder.monitor(loans, RECENT, targt="bad")
    with pytest.raises(DataError, match="is the data itself"):
        builder.monitor(loans, "out.json", out="out.html")


def test_an_unpublished_card_is_monitored_by_its_own_target_and_weight(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spec.toml").write_text('[data]\ntarget = "bad"\nbad = [1]\ngood = [0]')
    frame = accounts().with_columns(bad=1 - pl.col("bad"), weight=1 + 2 * (1 - pl.col("bad")))
    card = built(frame, {"bad": 0, "weight": "weight"})
    found = builder.monitor(card, frame, target="bad")
    bad_rate = np.average(frame["bad"] == 0, weights=frame["weight"])
    assert found.total.bad_rate == pytest.approx(bad_rate)
    assert card.version == 0


def test_later_months_and_arrears_come_from_a_frame(tmp_path):
    rows = monthly(900)
    rows.write_parquet(tmp_path / "months.parquet")
    card = builder.build(PANEL, rows, report=False)
    from_frame, from_file = (
        builder.monitor(card, data, as_of="2009-08", later_months=True)
        for data in (rows, tmp_path / "months.parquet")
    )
    assert from_frame.total.outcomes > 500
    assert from_frame.arrears is not None
    assert (from_frame.total, from_frame.arrears) == (from_file.total, from_file.arrears)


def test_compare(command, loans):
    other = builder.build(
        SPEC | {"selection": {"only": "arrears"}, "policy": {}}, accounts(), report=False
    )
    before = builder.compare(loans, other, RECENT, target="bad")
    expected = command(
        "compare", loans, other.publish("other"), "recent.parquet", "--target", "bad"
    )
    assert before.to_dict()["difference"] == expected["difference"]
    assert before.difference.gini < 0
    assert "unpublished" in before.html
    with pytest.raises(SpecError, match="only for monitor"):
        builder.compare(loans, other, RECENT, by="housing")


def test_recalibrate_publishes_only_when_given_a_folder(cli, loans, tmp_path):
    RECENT.write_parquet(tmp_path / "recent.parquet")
    cli("recalibrate", loans, tmp_path / "recent.parquet", "--out", tmp_path / "a")
    trial = builder.recalibrate(loans, RECENT)
    assert (trial.is_changed, trial.model.version) == (True, 0)
    assert not (loans / "2").exists()
    assert trial.model.score_table(RECENT)["pd"].mean() == pytest.approx(RECENT["bad"].mean())
    published = builder.recalibrate(loans, RECENT, out=tmp_path / "b").model
    assert published.card == trial.model.card == tallycard.load(tmp_path / "a").card
    assert published.path == tmp_path / "b" / "1"


@pytest.mark.parametrize("to", ["csv", "sql", "pmml"])
def test_export(cli, loans, to):
    assert builder.export(tallycard.load(loans), to=to).text == cli(
        "export", loans, "--to", to
    ).out.removeprefix("\ufeff")


def test_import_card_takes_a_file_or_the_frames_of_other_tools(loans, tmp_path):
    builder.export(loans, tmp_path / "card.xlsx")
    copy = builder.import_card(tmp_path / "card.xlsx", tmp_path / "copy", reference=RECENT)
    assert copy.score_table(RECENT)["score"].equals(
        tallycard.load(loans).score_table(RECENT)["score"]
    )
    assert "The reference is 2,500 accounts of The reference." in copy.notes
    rows = pl.DataFrame({"arrears": [0, 3, -9], "housing": ["owner", "rents", "with family"]})

    scorecardpy = {
        "basepoints": pd.DataFrame({"variable": ["basepoints"], "bin": np.nan, "points": 500.0}),
        "arrears": pd.DataFrame(
            {"variable": "arrears", "bin": ["[-inf,1.0)", "[1.0,inf)"], "points": [10.0, -20.0]}
        ),
    }
    card = builder.import_card(scorecardpy, cutoff=np.int64(500))
    assert card.score_table(rows)["score"].to_list() == [510, 480, 510]
    assert card.score_table(rows)["decision"].to_list() == ["approve", "decline", "approve"]

    groups = [np.array(["owner", "with family"], object), pd.array(["rents"], "str")]
    optbinning = pd.DataFrame(
        {
            "Variable": ["arrears"] * 4 + ["housing"] * 4,
            "Bin": [
                "(-inf, 0.50)",
                "[0.50, inf)",
                "Special",
                "Missing",
                *groups,
                "Special",
                "Missing",
            ],
            "Points": [30, 10, 5, 20, 300, 100, 200, 200],
        }
    )
    with pytest.warns(UserWarning, match="look rounded"):
        card = builder.import_card(optbinning, special=np.array([-9]))
    assert card.score_table(rows)["score"].to_list() == [330, 110, 305]


def test_the_package_imports_nothing_heavy_until_it_is_used():
    heavy = {"polars", "sklearn", "matplotlib"}
    program = f"import sys, tallycard_builder; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
