"""`changeable`, from the spec to the card, its exports and `improve`."""

import polars as pl
import pytest

import tallycard
from tallycard import SpecError
from tallycard_builder import build
from tests.support.data import ACCOUNT, PANEL, SPEC, accounts, monthly

CHANGEABLE = {
    "utilization": {"changeable": "down"},
    "income": {"changeable": "up"},
    "housing": {"changeable": "any"},
    "arrears": {"changeable": "no"},
}
DECLINED = ACCOUNT | {"arrears": 1}


def marked(model):
    return {f.name: (f.changeable, f.step) for f in model.card.fields if f.changeable}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changeable")
    accounts(2000).write_csv(folder / "accounts.csv")
    spec = SPEC | {"characteristics": CHANGEABLE}
    build(spec, folder / "accounts.csv", out=folder / "loans", report=False)
    return folder


def test_the_card_keeps_each_direction_and_step_and_is_format_2(folder):
    model = tallycard.load(folder / "loans")
    steps = {"utilization": ("down", 0.0001), "income": ("up", 1), "housing": ("any", None)}
    assert (marked(model), model.card.format) == (steps, 2)
    assert build(folder / "loans" / "1" / "spec.toml").card == model.card
    by_graph = tallycard.load(folder / "loans", engine="onnx")
    assert by_graph.improve(DECLINED) == model.improve(DECLINED)
    assert model.improve(DECLINED).status == "found"


@pytest.mark.parametrize("ending", ["csv", "xlsx", "pmml"])
def test_it_survives_export_and_import(folder, cli, tmp_path, ending):
    assert cli("export", folder / "loans", "--out", tmp_path / f"card.{ending}").status == 0
    assert cli("import", tmp_path / f"card.{ending}", "--out", tmp_path / "loans").status == 0
    before, after = tallycard.load(folder / "loans"), tallycard.load(tmp_path / "loans")
    assert (after.card.fields, after.card.format) == (before.card.fields, 2)
    assert after.improve(DECLINED) == before.improve(DECLINED)


def test_a_segmented_spec_rebuilds_with_it(tmp_path):
    frame = accounts(3000)
    spec = SPEC | {"segmentation": {"by": "housing"}, "characteristics": CHANGEABLE}
    model = build(spec, frame, out=tmp_path / "loans", report=False)
    assert marked(model).keys() == {"utilization", "income", "housing"}
    assert build(model.path / "spec.toml", frame).card == model.card


def test_a_monthly_field_changes_in_the_month_that_is_scored(tmp_path):
    frame = monthly(600)
    spec = PANEL | {
        "selection": {"only": ["use_last", "balance_last"]},
        "policy": {"approval_rate": 0.6},
        "characteristics": {"balance": {"changeable": "down"}},
    }
    model = build(spec, frame, out=tmp_path / "limits", report=False)
    assert build(model.path / "spec.toml", frame).card == model.card
    months = [f"2010-0{month}" for month in range(1, 8)]
    history = [{"Month": month, "status": "C", "BALANCE": 2400} for month in months]
    features = {"credit_limit": 2500}
    [proposal] = model.improve(features, history=history, as_of="2010-06").proposals
    [change] = proposal.changes
    assert (change.field, change.current, change.month) == ("balance", 2400, "2010-06")
    for balance, passes in ((change.proposed, True), (change.proposed + 1, False)):
        history[5]["BALANCE"] = balance
        decision = model.score(features, history=history, as_of="2010-06").decision
        assert (decision == "approve") == passes


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"characteristics": {"housing": {"changeable": "up"}}}, "text has no up or down"),
        ({"characteristics": {"income": {"changeable": "lower"}}}, "changeable"),
        (
            {
                "derive": {"load": "utilization / income"},
                "characteristics": {"load": {"changeable": "down"}},
            },
            'works "load" out from "income".*"utilization"',
        ),
        (
            {
                "segmentation": {"by": "housing"},
                "segment": {"rents": {"characteristics": {"income": {"changeable": "up"}}}},
            },
            "holds for the whole card",
        ),
    ],
)
def test_what_cannot_be_changed_so_is_refused(sections, message):
    with pytest.raises(SpecError, match=message):
        build(SPEC | sections, accounts(2000))


def test_a_measurement_with_endless_decimals_gets_a_usable_step():
    frame = accounts(2000).with_columns(pl.col("utilization") * 1000 / 7)
    model = build(SPEC | {"characteristics": CHANGEABLE}, frame)
    assert marked(model)["utilization"] == ("down", 0.01)
