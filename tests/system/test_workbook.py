"""The workbook in LibreOffice, which works out its formulas and saves it as an analyst would."""

import datetime as dt
import math
import shutil
import subprocess
from random import Random

import openpyxl
import pytest
from msgspec.structs import replace
from polars.testing import assert_frame_equal

import tallycard
from tallycard.card import Derived
from tallycard.derive.operators import EPOCH, OPERATORS, is_null
from tallycard.derive.windows import expression_of
from tallycard.errors import AccountError
from tallycard.parsing.text import fold
from tallycard_builder.exchange.workbook.calculator import has_formula
from tests.support import behaviour, cards
from tests.support.data import ACCOUNT, DEMO
from tests.support.exchange import awkward_card, scores
from tests.support.server import tool

pytestmark = pytest.mark.system
REASONS = [f"Reason {n}" for n in range(1, 5)]
RESULTS = ["Score", "PD", "Bucket", "Decision", "Segment", "Not scored", *REASONS]
NUMBERS = [None, -1e12, -9, -8, -7, -0.5, 0, 1e-7, 0.1, 0.2999, 0.3, 1, 2, 999, 1234.5, 1e20, "n/a"]
TEXTS = [None, "new", *cards.CATEGORIES, *(f" {each.upper()} " for each in cards.CATEGORIES)]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Opens files in LibreOffice, and gives the copies that it saves."""
    profile = f"-env:UserInstallation={tmp_path_factory.mktemp('profile').as_uri()}"

    def convert(files, to="xlsx"):
        folder = files[0].parent / "saved"
        command = [tool("soffice"), profile, "--headless", "--convert-to", to, "--outdir", folder]
        subprocess.run([*command, *files], check=True, capture_output=True, timeout=600)
        return [folder / f"{each.stem}.{to}" for each in files]

    return convert


def typed_in(workbook, account, out, edit=lambda book: None):
    values = dict(account)
    for back, month in enumerate(reversed(values.pop("history", []))):
        when = f"{back} month{'s' * (back > 1)} before" if back else "latest month"
        values |= {f"{name}, {when}": value for name, value in month.items()}
    book = openpyxl.load_workbook(workbook)
    for name, cell, *_ in book["Calculator"].iter_rows():
        if not cell.protection.locked:
            cell.value = values[name.value]
            if name.value == "opened" and cell.value:
                cell.value = dt.date.fromisoformat(cell.value)
            elif isinstance(cell.value, str):
                cell.data_type = "s"
    edit(book)
    book.save(out)
    return out


def shown(workbook):
    sheet = openpyxl.load_workbook(workbook, data_only=True)["Calculator"]
    rows = {row[0]: row[1:3] for row in sheet.iter_rows(4, 13, values_only=True)}
    found = {name: rows.get(name, [None])[0] for name in RESULTS}
    found |= {f"{name}, text": rows[name][1] for name in REASONS}
    return {name: value for name, value in found.items() if value not in (None, "")}


def expected(model, account):
    try:
        answer = model.score(account, history=account.get("history"))
    except AccountError:
        return {"Score": "no score"}
    pd = answer.pd and pytest.approx(answer.pd, rel=1e-12)
    score = "no score" if answer.score is None else answer.score
    values = [score, pd, answer.bucket, answer.decision, answer.segment, answer.not_scored]
    found = dict(zip(RESULTS, values, strict=False))
    for name, reason in zip(REASONS, answer.reasons, strict=False):
        found |= {name: reason.code, f"{name}, text": reason.text}
    return {name: value for name, value in found.items() if value is not None}


def random_case(seed):
    """Only such expressions as have a formula, and only such values as can be typed."""
    random = Random(seed)
    card = cards.random_card(random, seed % 2, seed >= 4, seed >= 10, crosses=seed % 4 == 2)
    card = replace(card, unseen="neutral" if card.is_segmented else card.unseen)
    derived = []
    for each in card.derived:
        while not has_formula(expression_of(each)):
            formula = behaviour.random_expression(random, each.type, behaviour.FEEDS)
            each = replace(each, expression=formula)
        derived.append(each)

    def value(field):
        fed = behaviour.feed(random, field)
        if fed is NotImplemented:
            return random.choice(NUMBERS if field.type == "number" else TEXTS)
        return "3" if fed == "3.0" else fed

    def account():
        months = [
            {"month": f"2020-0{at + 1}"} | {f.name: value(f) for f in card.fields if f.monthly}
            for at in range(behaviour.HISTORY)
        ]
        own = {field.name: value(field) for field in card.fields if not field.monthly}
        return own | ({"history": months} if card.panel else {})

    return replace(card, derived=tuple(derived)), [account() for _ in range(4)]


def test_the_calculator_agrees_on_random_cards(cli, saved, tmp_path):
    files, wanted = [], []
    for seed in range(14):
        card, accounts = random_case(seed)
        model = tallycard.load(cards.publish(card, tmp_path / f"m{seed}"))
        cli("export", model.path, "--out", tmp_path / "card.xlsx")
        for n, account in enumerate(accounts):
            files.append(typed_in(tmp_path / "card.xlsx", account, tmp_path / f"{seed}-{n}.xlsx"))
            wanted.append(expected(model, account))
    assert list(map(shown, saved(files))) == wanted


def test_each_expression_gives_the_cards_own_value(cli, saved, tmp_path):
    random, (card, accounts) = Random(0), random_case(4)
    made = (behaviour.random_expression(random, "number", behaviour.FEEDS, 2) for _ in range(250))
    derived = [
        Derived(name=f"e{at}", type="number", expression=each)
        for at, each in enumerate(filter(has_formula, made))
    ]
    folder = cards.publish(replace(card, derived=(*card.derived, *derived)), tmp_path / "model")
    cli("export", folder, "--out", tmp_path / "card.xlsx")
    files = [
        typed_in(tmp_path / "card.xlsx", each, tmp_path / f"{n}.xlsx")
        for n, each in enumerate(accounts)
    ]
    for file, account in zip(saved(files), accounts, strict=True):
        sheet = openpyxl.load_workbook(file, data_only=True)["Calculator"]
        found = {row[0]: row[1] for row in sheet.values}
        for each in derived:
            right = value_of(each.expression, account)
            if is_null(right):
                assert found[each.name] in (None, ""), (each, account)
            else:
                assert found[each.name] == pytest.approx(right), (each, account)


def value_of(node, account):
    if node.op == "literal":
        return math.nan if node.value is None and node.type != "text" else node.value
    if node.op != "column":
        return OPERATORS[node.op].function(*(value_of(each, account) for each in node.args))
    given = account[node.value]
    if node.type == "text":
        return fold(given or "") or None
    if node.value == "opened" and given:
        return (dt.date.fromisoformat(given) - EPOCH).days
    return math.nan if given is None else given


def test_awkward_texts_stay_data(cli, saved, tmp_path):
    card, frame = awkward_card()
    model = tallycard.load(cards.publish(card, tmp_path / "before"))
    for to in ("xlsx", "csv"):
        cli("export", model.path, "--out", tmp_path / f"as_{to}.{to}")
    accounts = frame.to_dicts()[:5]
    files = [
        typed_in(tmp_path / "as_xlsx.xlsx", each, tmp_path / f"{n}.xlsx")
        for n, each in enumerate(accounts)
    ]
    *worked, workbook = saved([*files, tmp_path / "as_xlsx.xlsx"])
    assert list(map(shown, worked)) == [expected(model, each) for each in accounts]
    assert cli("import", workbook, "--out", tmp_path / "after").status == 0
    assert_frame_equal(scores(tmp_path / "before", frame), scores(tmp_path / "after", frame))
    [opened] = saved([tmp_path / "as_csv.csv"])
    kinds = {cell.data_type for row in openpyxl.load_workbook(opened).active for cell in row}
    assert kinds == {"s", "n"}


def test_an_untouched_workbook_scores_its_example_and_imports_unchanged(cli, saved, tmp_path):
    folder = shutil.copytree(DEMO, tmp_path / "model")
    for to in ("xlsx", "csv"):
        cli("export", folder, "--out", tmp_path / f"card.{to}")
    [workbook], [table] = saved([tmp_path / "card.xlsx"]), saved([tmp_path / "card.csv"], "csv")
    model = tallycard.load(folder)
    assert shown(workbook) == expected(model, {f.name: f.example for f in model.card.fields})
    for file in (workbook, table):
        assert "The card is unchanged" in cli("import", file, "--out", folder).out


def test_the_calculator_follows_new_points_and_stops_at_new_bins_or_a_bad_value(
    cli, loans, saved, tmp_path
):
    def more_points(book):
        for row in book["Card"].iter_rows(min_row=2):
            row[2].value += 5 * (row[0].value == "housing")

    def another_bin(book):
        book["Card"]["B3"] = "x < -1"

    def no_number(book):
        row = next(row for row in book["Calculator"] if row[0].value == "income")
        row[1].value = "about 5k"

    cli("export", loans, "--out", tmp_path / "card.xlsx")
    files = [
        typed_in(tmp_path / "card.xlsx", ACCOUNT, tmp_path / f"{edit.__name__}.xlsx", edit=edit)
        for edit in (more_points, another_bin, no_number)
    ]
    repointed, rebinned, unread = saved(files)
    assert shown(repointed)["Score"] == tallycard.load(loans).score(ACCOUNT).score + 5
    assert shown(rebinned) == shown(unread) == {"Score": "no score"}
