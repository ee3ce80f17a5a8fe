import json
import sqlite3

import polars as pl
import pytest
from msgspec.structs import replace

import tallycard
from tests.support import cards
from tests.support.recent import recent

TARGET = ("--target", "bad")


def test_it_writes_the_page_with_its_figures_beside_it(loans, cli, saved, tmp_path):
    frame = recent().with_columns(pl.col("region").replace("west", "<b>west</b>"))
    out = tmp_path / "reports" / "q2.html"
    ran = cli(
        "monitor", loans, saved(frame), *TARGET, "--date", "opened", "--by", "region", "--out", out
    )
    assert ran.status == 0
    assert "loans, version 1: green" in ran.out
    assert json.loads(out.with_suffix(".json").read_text())["total"]["accounts"] == 6000
    assert "&lt;b&gt;west" in out.read_text()
    assert "<b>" not in out.read_text()


def test_too_few_rows_and_no_bads_are_marked_gaps(loans, figures):
    for rows in (1, 120):
        frame = recent(rows).with_columns(bad=0)
        found = figures("monitor", loans, frame, *TARGET, "--date", "opened", "--fail-on-red")
        assert {found["verdict"], *(each["colour"] for each in found["lights"])} == {"grey"}
        assert {(each["psi"], each["status"]) for each in found["stability"]} == {(None, "too few")}
        assert found["gaps"]["stability"].startswith(f"too few accounts: {rows} account")
        assert found["gaps"]["ranking"].startswith(f"no bads among {rows} outcome")
    blank = figures("monitor", loans, recent().with_columns(bad=None), *TARGET)
    assert blank["gaps"]["ranking"] == "no account has an outcome yet"


def test_a_card_from_elsewhere_has_gaps_for_what_it_lacks(loans, cli, saved, tmp_path):
    card = tallycard.load(loans).card
    characteristics = tuple(
        replace(each, bins=tuple(replace(b, share=None, goods=None, bads=None) for b in each.bins))
        for each in card.segments[0].characteristics
    )
    bare = replace(
        card.segments[0], characteristics=characteristics, bands=None, accounts=None, cutoff=None
    )
    model = cards.publish(replace(card, scale=None, buckets=(), segments=(bare,)), tmp_path / "m")
    data = saved(recent().with_columns(real=pl.lit("yes")))
    flags = (*TARGET, "--decision", "real", "--date", "opened", "--early", "bad")
    assert cli("monitor", model, data, *flags, "--out", tmp_path / "a.html").status == 0
    found = json.loads((tmp_path / "a.json").read_text())
    assert found["gaps"].keys() == {
        "stability",
        "approval",
        "overrides",
        "calibration",
        "buckets",
        "arrears",
    }
    assert (found["verdict"], found["ranking"]["at_build"]) == ("grey", {})
    assert found["ranking"]["recent"]["gini"] > 40
    shares = [band["share"] for band in found["final_score"][0]["bands"]]
    assert shares == pytest.approx([0.1] * 10, abs=0.04)
    assert "the card has no scale" in (tmp_path / "a.html").read_text()


def test_rows_in_error_are_counted_named_and_left_out(loans, figures):
    spoiled = pl.when(pl.int_range(pl.len()) % 10 == 3).then(pl.lit("about 5k"))
    frame = recent(1000).with_columns(income=spoiled.otherwise("income"))
    found = figures("monitor", loans, frame, status=1)
    assert (found["total"]["accounts"], found["data"]["rows_in_error"]) == (900, 100)
    assert 'row 5, column "income": "about 5k" is not a number' in found["data"]["errors"][0]
    assert found["verdict"] == "red"


def test_a_spec_gives_the_settings_and_a_flag_overrides_it(loans, figures, tmp_path):
    spec = tmp_path / "loans.toml"
    spec.write_text(
        '[data]\ntarget = "other"\n[monitor]\ntarget = "bad"\nby = ["region"]\ndate = "opened"\n'
        "psi = [0.0001, 0.0002]\nfail_on_red = true\n"
    )
    found = figures("monitor", loans, recent(), "--spec", spec, status=3)
    assert (found["breakdowns"][0]["column"], found["total"]["outcomes"]) == ("region", 6000)
    flags = ("--by", "housing", "--no-fail-on-red", "--since", "2025-02", "--before", "2025-04-01")
    found = figures("monitor", loans, recent(), "--spec", spec, *flags)
    assert [each["column"] for each in found["breakdowns"]] == ["housing"]
    assert found["total"]["accounts"] == recent()["opened"].dt.month().is_in([2, 3]).sum()


def test_a_query_serves_both_cards_of_a_comparison(loans, figures, tmp_path):
    frame = recent(800).drop("opened")
    database = sqlite3.connect(tmp_path / "book.db")
    with database:
        database.execute(f"CREATE TABLE book ({', '.join(frame.columns)})")
        database.executemany(
            f"INSERT INTO book VALUES ({', '.join('?' * frame.width)})", frame.rows()
        )
    database.close()
    query = ("--query", "SELECT * FROM book ORDER BY random()")
    found = figures("compare", loans, loans, tmp_path / "book.db", *query, *TARGET)
    assert (found["challenger"]["total"]["outcomes"], found["difference"]["gini"]) == (800, 0)


@pytest.mark.parametrize(
    ("change", "flags", "told"),
    [
        (pl.exclude("income"), (), 'lacks columns that the card needs: "income"'),
        (pl.all().head(0), (), "has no account to measure (it has no rows"),
        (pl.all(), ("--by", "regoin"), 'no column "regoin". Did you mean "region"?'),
        (pl.all(), ("--target", "housing"), "say which are bad, with --bad"),
        (pl.all(), ("--target", "housing", "--bad", "rents"), "Name the goods with --good"),
        (pl.all(), (*TARGET, "--bad", "x", "--good", "y"), 'none of the values "x", "y"'),
        (pl.all(), ("--decision", "region"), "is not known as a decision"),
        (pl.all(), ("--override-reason", "region"), "--override-reason needs --decision"),
        (pl.all(), ("--early", "arrears"), "with --early-from"),
        (pl.all(), ("--weight", "income"), 'column "income": an account needs a finite weight'),
        (pl.all(), ("--date", "region"), 'row 2, column "region"'),
        (pl.all(), ("--since", "2025-01-01"), "need --date"),
        (pl.all(), ("--date", "opened", "--since", "2030-01"), "left out by date, 600"),
        (pl.all(), ("--date", "opened", "--since", "01/02/2025"), "Write it as 2017-01-31"),
        (pl.all(), ("--served-only",), "is for a decision log"),
        (pl.all(), ("--as-of", "2025-01"), "only for a card that reads monthly history"),
        (pl.all(), ("--min-accounts", "0"), "min_accounts cannot be 0"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(
    loans, refused, saved, tmp_path, change, flags, told
):
    data = saved(recent(600).select(change))
    assert told in refused("monitor", loans, data, *flags, "--out", tmp_path / "a.html")
    assert list(tmp_path.iterdir()) == [data]


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ("account,bad\nA-00001,1\nA-00001,0\n", 'rows 2 and 3: both are account "A-00001"'),
        ("account,bad\n1,1\n2,0\n", 'ids such as "1", "2", and the second such as "A-00000"'),
        ("loan,bad\nA-00001,1\n", "Name it with --outcomes-id"),
        ("account,status\nA-00001,1\n", 'has none of "bad"'),
        ("account,bad\nA-00007,0\nA-00001,2\n", 'outcomes.csv, row 3, column "bad": "2"'),
    ],
)
def test_outcomes_that_cannot_be_joined(loans, refused, saved, tmp_path, content, told):
    (path := tmp_path / "outcomes.csv").write_text(content)
    flags = ("--outcomes", path, "--out", tmp_path / "a.json")
    assert told in refused("monitor", loans, saved(recent(50)), *flags)


def test_bad_specs_and_destinations(loans, refused, saved, tmp_path):
    data, spec = saved(recent(50), "recent.json"), tmp_path / "spec.toml"
    for text, told in (
        ("[monitor]\ntagret = 'bad'", 'monitor.tagret is not a known key. Did you mean "target"?'),
        ("[monitor]\npsi = [0.3, 0.1]", "the limit of green first"),
        ("[data]\ntarget = 'bad'", "has no [monitor] section"),
    ):
        spec.write_text(text)
        assert told in refused("monitor", loans, data, "--spec", spec, "--out", tmp_path / "a.json")
    for out, told in (
        (tmp_path / "recent.html", "recent.json is the data itself"),
        (tmp_path / "a.pdf", "must end in .html or .json"),
        (loans / "1" / "report.html", "is a version"),
    ):
        assert told in refused("monitor", loans, data, "--out", out)
