"""Applications, their monthly performance and reject inference in one build."""

import json

import numpy as np
import polars as pl
import pytest
import tomli_w

import tallycard
from tallycard import TallycardError
from tallycard_builder import build
from tests.support.data import accounts, findings, outcomes

#: Months count from January 2020. Applications come from before the file to its end.
FIRST, LAST, HORIZON = 3, 22, 6


def month(number):
    return f"{2020 + number // 12}-{number % 12 + 1:02}"


def lender(rows=3000):
    """Applications, and rows from the month after each one that was booked."""
    random = np.random.default_rng(2)
    frame = accounts(rows).drop("bad")
    risk = -2.8 + 2.6 * frame["utilization"].to_numpy() + 0.6 * frame["arrears"].to_numpy()
    applied = random.integers(0, LAST, rows)
    refused = risk + random.normal(0, 0.7, rows) > -0.9
    goes_bad = np.where(outcomes(risk + 0.7, random), random.integers(2, 10, rows), 99)
    months = [
        (frame["account"][at], month(now), "3" if age >= goes_bad[at] else "C", 100 * age)
        for at in np.flatnonzero(~refused).tolist()
        for age, now in enumerate(range(applied[at] + 1, LAST + 1), 1)
        if now >= FIRST
    ]
    applications = frame.with_columns(
        applied=pl.Series([f"{month(number)}-15" for number in applied]),
        decision=pl.Series(np.where(refused, "declined", "accepted")),
    )
    truth = applications.with_columns(
        bad=pl.Series(goes_bad <= HORIZON).cast(int),
        inside=pl.Series((applied + 1 >= FIRST) & (applied + HORIZON <= LAST)),
    )
    columns = ["account", "month", "status", "balance"]
    return applications, pl.DataFrame(months, columns, orient="row"), truth


APPLICATIONS, MONTHS, TRUTH = lender()


@pytest.fixture
def spec(tmp_path):
    MONTHS.sample(fraction=1, shuffle=True, seed=1).write_csv(tmp_path / "performance.csv")
    return {
        "data": {"id": "account", "date": "applied"},
        "panel": {
            "path": str(tmp_path / "performance.csv"),
            "period": "month",
            "horizon": HORIZON,
            "delinquency": "late",
            "bad": "late >= 3",
        },
        "derive": {
            "late": "CASE WHEN status = 'C' THEN 0 ELSE CAST(status AS INT) END",
            "strain": "utilization * (1 + arrears)",
        },
        "rejects": {"decision": "decision"},
        "challenger": {"enabled": False},
    }


def flow(model):
    return {step.name.removeprefix("left out: "): step.rows for step in model.checks.flow}


def test_the_card_is_the_one_that_outcomes_worked_out_beforehand_give(spec):
    model = build(spec, APPLICATIONS)
    flat = {
        "data": spec["data"] | {"target": "bad"},
        "derive": {"strain": spec["derive"]["strain"]},
        "rejects": spec["rejects"],
    }
    by_hand = build(flat, TRUTH.filter("inside").drop("inside"))
    assert model.card.segments == by_hand.card.segments
    assert not {"late", "status", "balance"} & {c.name for c in model.results.tables[0].candidates}
    assert sum(rows for name, rows in flow(model).items() if name.startswith("applied")) == (
        (~TRUTH["inside"]).sum()
    )
    assert model.results.rejects
    assert model.results.panel.vintages
    assert "performance file" not in findings(model)


def test_it_scores_an_application_and_its_spec_rebuilds_it(spec, tmp_path):
    accepted = pl.col("decision") == "accepted"
    APPLICATIONS.filter(accepted).drop("decision").write_csv(tmp_path / "booked.csv")
    APPLICATIONS.filter(~accepted).drop("decision").write_csv(tmp_path / "refused.csv")
    spec["rejects"] = {"path": str(tmp_path / "refused.csv")}
    version = build(spec, tmp_path / "booked.csv").publish(tmp_path / "model")
    model = tallycard.load(version)
    assert model.card.panel is None
    assert model.score(APPLICATIONS.row(0, named=True)).score > 0
    assert "first 6 months on book" in (version / "report.html").read_text()
    again = build(version / "spec.toml", report=False)
    assert again.card == model.card
    MONTHS.head(-1).write_csv(tmp_path / "performance.csv")
    assert build(version / "spec.toml", report=False).checks.data != again.checks.data


def test_each_application_has_the_outcome_of_its_own_first_months(spec):
    cases = {
        "bad in the last month": ({**dict.fromkeys(range(9, 14), "C"), 14: "3"}, "bad"),
        "bad a month later": ({**dict.fromkeys(range(9, 15), "C"), 15: "3"}, "good"),
        "bad before applying": ({5: "3", **dict.fromkeys(range(9, 15), "C")}, "good"),
        "only before applying": ({5: "3"}, "no monthly rows"),
        "never booked": ({}, "no monthly rows"),
        "closed": ({9: "C", 10: "C"}, "good"),
        "gap": ({9: "C", 14: "C", 15: "C"}, "a month is absent from the horizon"),
        "drawn late, and bad": ({LAST: "3"}, "booked too late for a whole horizon"),
    }
    spec |= {"split": {"holdout": 0}}
    del spec["rejects"]
    booked = APPLICATIONS.filter(decision="accepted")

    def counts(applications):
        steps = build(spec, applications, report=False).checks.flow
        kept = {"bad": steps[-1].bads, "good": steps[-1].rows - steps[-1].bads}
        return {step.name.removeprefix("left out: "): step.rows for step in steps[1:-1]} | kept

    rows = [(name, month(n), s, 0) for name, (held, _) in cases.items() for n, s in held.items()]
    more = pl.DataFrame(rows, MONTHS.schema, orient="row")
    pl.concat([MONTHS, more]).write_csv(spec["panel"]["path"])
    before = counts(booked)
    for name, (_, wanted) in cases.items():
        one = booked.head(1).with_columns(account=pl.lit(name), applied=pl.lit(f"{month(8)}-15"))
        assert counts(pl.concat([booked, one])) == before | {wanted: before.get(wanted, 0) + 1}


def test_what_the_files_cannot_settle_is_said(spec):
    spec["data"] = {"id": "account", "exclude": ["applied"]}
    overridden = pl.when(pl.col("account") == MONTHS["account"][0]).then(pl.lit("declined"))
    frame = APPLICATIONS.with_columns(decision=overridden.otherwise("decision"))
    said = findings(build(spec, frame, report=False))
    assert "start in month 2020-04, the first of the performance file" in said
    assert "rejects of the same months are not" in said
    assert "rows for 1 rejected application" in said


@pytest.mark.parametrize(
    ("section", "keys", "message"),
    [
        ("panel", {"path": None}, "the monthly rows as panel.path"),
        ("panel", {"path": "absent.csv"}, "absent.csv"),
        ("panel", {"bad": None}, "the outcome is panel.bad"),
        ("data", {"target": "arrears"}, "and no target"),
        ("panel", {"observation": ["2020-06"]}, "Remove panel.observation"),
        ("panel", {"horizon": 36}, "follows no account for 36 months"),
        ("panel", {"bad": "balance > income"}, "reads .*performance.csv alone"),
        ("derive", {"peek": "balance / income"}, 'no column "balance"'),
        ("selection", {"keep": ["late"]}, "late"),
        ("not_scored", {"behind": "late > 0"}, 'no column "late"'),
    ],
)
def test_a_spec_that_mixes_the_two_files_up_is_refused(spec, section, keys, message):
    spec[section] = spec.get(section, {}) | keys
    with pytest.raises(TallycardError, match=message):
        build(spec, APPLICATIONS, report=False)


def test_ids_that_match_nothing_are_refused(spec):
    with pytest.raises(TallycardError, match=r"No application's id is in .*performance\.csv"):
        build(spec, APPLICATIONS.with_columns(account="B" + pl.col("account")))


def test_explore_shows_the_applications_and_the_roll_rates(spec, cli, tmp_path):
    APPLICATIONS.write_csv(tmp_path / "applications.csv")
    spec["data"]["path"] = "applications.csv"
    (tmp_path / "spec.toml").write_text(tomli_w.dumps(spec))
    ran = cli("explore", tmp_path / "spec.toml", "--out", tmp_path / "explore.html")
    assert ran.status == 0, ran.err
    explored = json.loads((tmp_path / "explore.json").read_text())
    assert explored["panel"]["accounts"] == MONTHS["account"].n_unique()
    assert {"strain", "income"} <= {candidate["name"] for candidate in explored["candidates"]}
