"""The standalone graph gives the engines' answers from raw fields, and says what it leaves out."""

import json
import shutil
from importlib.metadata import version
from pathlib import Path
from random import Random

import numpy as np
import polars as pl
import pytest
from msgspec.structs import replace
from packaging.version import Version

import tallycard
from tallycard.artifact import store
from tallycard.card import Field, Panel, Rule
from tallycard.derive.tree import column, flag, literal, number
from tallycard.model import Model
from tallycard_builder import build, demo, export
from tallycard_builder.publish import versions
from tallycard_builder.publish.onnx.standalone import compile_standalone, notes
from tests.support import behaviour, cards
from tests.support.data import DEMO, FIXTURES, SPEC, accounts
from tests.support.standalone import Session


def scored(model, frame):
    return model.score_table(frame, points=True, reason_texts=True)


def caller_columns(model, session, drawn):
    """The raw fields, and for a column that stays outside the value that the engine works out."""
    card, columns = model.card, {}
    histories = [sorted(a.get("history", []), key=lambda month: month["month"]) for a in drawn]
    padded = [([{}] * behaviour.HISTORY + months)[-behaviour.HISTORY :] for months in histories]
    for given in session.metadata["inputs"]:
        name = given["source"]
        if given["kind"] == "derived":
            columns[name] = [derived_value(model, account, name) for account in drawn]
        elif given["kind"] == "period" or card.columns[name].monthly:
            columns[name] = [[month.get(name) for month in months] for months in padded]
        else:
            columns[name] = [account[name] for account in drawn]
    return columns


def derived_value(model, account, name):
    months = model.accounts.read(account, account.get("history"), None)
    if months is None:
        months = [{name: None}] * behaviour.HISTORY
    else:
        model.accounts.derive(months)
    return [m[name] for m in months[::-1]] if model.card.columns[name].monthly else months[0][name]


@pytest.mark.parametrize("seed", range(48))
def test_random_cards_get_the_answers_of_the_table(seed):
    random = Random(seed)
    card = cards.random_card(random, seed % 2, seed >= 12, seed >= 30, crosses=seed % 3 == 0)
    drawn = cards.random_accounts(random, card, 80)
    model, session = Model(versions.unpublished(card)), Session(compile_standalone(card))
    assert card.crosses.keys().isdisjoint(session.metadata["outside"])
    columns = caller_columns(model, session, drawn)
    session.assert_agrees(columns, scored(model, behaviour.as_frame(card, drawn)))
    if Version(version("onnxruntime")) >= Version("1.31"):  # An older one crashes on no accounts.
        assert session.run(dict.fromkeys(columns, ()))["reasons"].shape == (0, 4)


def test_the_flat_demo_is_scored_from_its_file():
    model, frame = tallycard.load(DEMO), pl.read_parquet(demo.DATA)
    session = Session(export(DEMO, to="onnx").content)
    assert session.inputs == [field.name for field in model.card.fields]
    session.assert_agrees(frame.to_dict(as_series=False), scored(model, frame))


def test_the_behavioural_demo_is_scored_from_its_monthly_rows():
    folder = DEMO.with_name("limit-increase")
    model, session = tallycard.load(folder), Session(export(folder, to="onnx").content)
    rows = pl.read_parquet(Path(demo.DATA).with_name("credit_card_monthly.parquet"))
    rows = rows.sort("account", "month")
    assert session.inputs == ["months_late", "balance", "payment", "credit_limit", "month"]
    assert session.metadata["outside"] == []
    columns = {name: rows[name].to_numpy().reshape(-1, 6) for name in session.inputs}
    columns["credit_limit"] = columns["credit_limit"][:, -1]
    found = session.assert_agrees(columns, scored(model, rows))
    assert len(found["score"]) == 30_000
    actions = {bucket.name: bucket.action for bucket in model.card.buckets}
    assert found["action"].tolist() == [actions[name] for name in found["bucket"]]


@pytest.mark.parametrize("stored", sorted((FIXTURES / "stored").iterdir()), ids=lambda p: p.name)
def test_a_stored_version_is_exported(stored, cli, tmp_path):
    assert cli("export", stored / "model", "--out", tmp_path / "card.onnx").status == 0
    names = Session((tmp_path / "card.onnx").read_bytes()).metadata["characteristics"]
    assert names == tallycard.load(stored / "model").card.characteristic_names


@pytest.mark.parametrize(
    ("written", "months", "answer"),
    [
        ("text", ["2023-11", "2023-12", "2024-01", "2024-02"], "scored"),
        ("date", ["2023-11-30", "2023-12-31", "2024-01-31", "2024-02-29"], "scored"),
        ("yyyymm", [202311, 202312, 202401, 202402], "scored"),
        ("number", [-1, 0, 1, 2], "scored"),
        ("text", [None, "2023-12", "2024-01", "2024-02"], "no_history"),
        ("text", ["2023-10", "2023-12", "2024-01", "2024-02"], "no_history"),
        ("yyyymm", [202311, None, 202401, 202402], "no_history"),
        ("number", [1, 2, 3, 5], "no_history"),
        ("text", ["2024-02", "2024-01", "2023-12", "2023-11"], "error"),
        ("text", ["2023-12", "2023-12", "2024-01", "2024-02"], "error"),
        ("text", ["Nov 2023", "2023-12", "2024-01", "2024-02"], "error"),
        ("date", ["2022-11-30", "2022-12-31", "2023-01-31", "2023-02-29"], "error"),
        ("yyyymm", [202311, 202312, 202313, 202314], "error"),
        ("number", [0.5, 1.5, 2.5, 3.5], "error"),
    ],
)
def test_months_must_be_whole_and_in_order(written, months, answer):
    card = tallycard.load(DEMO.with_name("limit-increase")).card
    windows = [d for d in card.derived if d.name in ("late", "late_last")]
    table = replace(card.segments[0], characteristics=card.segments[0].characteristics[:1])
    panel = Panel(period="month", history=4, written=written)
    card = replace(card, panel=panel, derived=tuple(windows), segments=(table,))
    versions.standalone_graph(versions.unpublished(card))
    found = Session(compile_standalone(card)).run({"month": [months], "months_late": [[0] * 4]})
    assert (found["not_scored"][0] or found["status"][0]) == answer
    assert np.isnan(found["score"][0]) == (answer != "scored")


@pytest.mark.parametrize("written", ["text", "date", "yyyymm"])
def test_a_month_that_an_expression_reads_is_one_input(written):
    card = tallycard.load(DEMO.with_name("limit-increase")).card
    in_march = flag("equal", number("month", column("month", "number")), literal(3))
    card = replace(
        card,
        fields=(*card.fields, Field(name="month", type="text", date=True, monthly=True)),
        panel=replace(card.panel, written=written),
        not_scored=(Rule(name="march", sql="", expression=in_march),),
    )
    session = Session(versions.standalone_graph(versions.unpublished(card)))
    assert session.inputs == [field.name for field in card.fields]
    months = ["2023-10", "2023-11", "2023-12", "2024-01", "2024-02", "2024-03", "2024-04"]
    columns = dict.fromkeys(session.inputs, np.ones((2, 6)))
    columns |= {"credit_limit": [1, 1], "month": [months[:-1], months[1:]]}
    assert session.run(columns)["not_scored"].tolist() == ["march", ""]


def test_text_that_the_graph_cannot_read_does_not_stop_a_build():
    card = tallycard.load(DEMO).card
    fields = [replace(f, example="e\u0301cole") if f.type == "text" else f for f in card.fields]
    card = replace(card, fields=tuple(fields))
    session = Session(versions.standalone_graph(versions.unpublished(card)))
    assert session.run({f.name: [f.example] for f in fields})["status"] == ["error"]


def test_a_rule_that_cannot_be_exact_is_an_input():
    card = tallycard.load(DEMO).card
    rich = flag("less", literal(13), number("ln", column("credit_limit", "number")))
    card = replace(card, not_scored=(Rule(name="rich", sql="", expression=rich),))
    graph = versions.standalone_graph(versions.unpublished(card))
    session = Session(graph)
    assert session.metadata["outside"] == ["rule_rich"]
    assert 'the not-scored rule "rich" as an input, because LN' in notes(graph)[0]
    found = session.run({f.name: [f.example] * 3 for f in card.fields} | {"rich": [1, 0, None]})
    assert found["not_scored"].tolist() == ["rich", "", ""]


@pytest.fixture
def derived_model(tmp_path, cli):
    accounts(1500).write_parquet(tmp_path / "a.parquet")
    (tmp_path / "spec.toml").write_text(
        '[data]\npath = "a.parquet"\ntarget = "bad"\nid = "account"\n'
        '[derive]\nlog_income = "LN(income)"\nstrain = "utilization * (1 + arrears)"\n'
        '[selection]\nonly = ["log_income", "strain", "housing"]\n'
    )
    ran = cli("build", tmp_path / "spec.toml", "--out", tmp_path / "m", "--no-report")
    assert ran.status == 0, ran.err
    return tmp_path / "m" / "1", ran.err


def test_a_build_writes_the_graph_and_names_what_stays_outside(derived_model, cli):
    version, said = derived_model
    assert 'takes the derived column "log_income" as an input, because LN' in said
    session = Session(version / "standalone.onnx")
    assert sorted(session.inputs) == ["arrears", "housing", "log_income", "utilization"]
    assert session.metadata["outside"] == ["log_income"]
    assert export(version, to="onnx").content == (version / "standalone.onnx").read_bytes()
    assert "The standalone graph agrees on 400 accounts" in cli("verify", version).out


def test_verify_refuses_the_graph_of_another_card(derived_model, refused, tmp_path):
    version, _ = derived_model
    card = store.read(version).card
    strain = number("multiply", column("utilization", "number"), column("arrears", "number"))
    changed = [replace(d, expression=strain) if d.name == "strain" else d for d in card.derived]
    others = {
        "standalone.onnx gives": compile_standalone(replace(card, derived=tuple(changed))),
        "does not have the inputs": (version / "model.onnx").read_bytes(),
        "cannot be loaded": b"no graph",
    }
    for at, (cause, graph) in enumerate(others.items()):
        copy = shutil.copytree(version, tmp_path / f"copy{at}")
        (copy / "standalone.onnx").write_bytes(graph)
        manifest = json.loads((copy / "manifest.json").read_text())
        manifest["files"]["standalone.onnx"] = store.sha256(graph)
        (copy / "manifest.json").write_text(json.dumps(manifest))
        assert cause in refused("verify", copy)


def test_a_card_with_no_steps_gets_no_second_graph_but_exports_one(loans):
    assert not (loans / "1" / "standalone.onnx").exists()
    frame, unpublished = accounts(300), build(SPEC, accounts(1500), report=False)
    session = Session(export(unpublished, to="onnx").content)
    session.assert_agrees(frame.to_dict(as_series=False), scored(unpublished, frame))
