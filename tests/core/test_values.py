import math
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tallycard
from tallycard import labels
from tallycard.card import Field
from tallycard.errors import BadValueError
from tallycard.parsing.numbers import parse
from tallycard.parsing.text import fold
from tallycard.parsing.values import as_number
from tallycard.scoring import tables
from tallycard.tables.columns import to_numbers
from tests.support.data import ACCOUNT, accounts


@pytest.fixture(scope="module")
def model(loans):
    return tallycard.load(loans)


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "1500": 1500, " 1e3 ": 1000, "1.234": 1.234, "1,5": 1.5, "0,234": 0.234, "1,234.5": 1234.5,
        "1.234,5": 1234.5, "1,234,567": 1234567, "1 234,5": 1234.5, "1'234.5": 1234.5,
        "12,34,567": 1234567, "$1200": 1200, "-$5": -5, "5 €": 5, "83.70%": 0.837, "(1200)": -1200,
        "($1,200.50)": -1200.5, "\u22127": -7, "7-": -7, "inf": math.inf, "-Infinity": -math.inf,
    }.items(),
)  # fmt: skip
def test_numbers_are_read_as_people_write_them(text, value):
    assert parse(text) == value


@pytest.mark.parametrize("text", ["", " ", "NA", "n/a", "NaN", "NULL", ".", "#N/A"])
def test_spellings_of_missing(text):
    assert math.isnan(parse(text))


@pytest.mark.parametrize(
    "text", ["abc", "1,234", "5k", "1_0", "--5", "(-5)", "1,23,4", "1 2", "-", "0x1"]
)
def test_what_is_not_clearly_a_number_is_refused(text):
    with pytest.raises(BadValueError):
        parse(text)


@settings(max_examples=300)
@given(
    st.lists(
        st.text("0123456789.,-+e% $", max_size=7)
        | st.sampled_from(["nan", "INF", "-nan", "1e99999"])
    ),
    st.sampled_from([None, ".", ","]),
    st.booleans(),
)
def test_a_column_is_read_as_its_cells_are(cells, decimal, percent):
    field = Field(name="x", type="number", percent=percent)
    values, errors = to_numbers(pl.Series(cells, dtype=pl.String), field, decimal)
    for at, cell in enumerate(cells):
        try:
            wanted, error = as_number(cell, field, decimal), None
        except BadValueError as refusal:
            wanted, error = math.nan, str(refusal)
        np.testing.assert_equal(values[at], wanted)
        assert (None if errors is None else errors[at]) == error


@given(st.floats(allow_nan=False))
def test_a_label_reads_back_as_its_number(value):
    assert float(labels.number(value)) == value


@given(st.text())
def test_folding_twice_changes_nothing(text):
    assert fold(fold(text)) == fold(text)


def test_case_spaces_and_unicode_form_do_not_matter(model):
    loose = {" Utilization": "93%", "INCOME": "n/a", "Housing": "\uff32ENTS\u00a0", "arrears": "2"}
    assert model.score(loose) == model.score(ACCOUNT)
    assert fold("Cafe\u0301") == fold("CAFÉ")
    assert fold("3.0") == fold("3") != fold("003")


def test_every_bad_field_is_named_at_once(model):
    with pytest.raises(tallycard.AccountError) as refusal:
        model.score({"utilization": {}, "income": "5%", "housing": [], "arears": 1})
    problems = dict(refusal.value.problems)
    assert problems.keys() == ACCOUNT.keys()
    assert "percentage" in problems["income"]
    assert "arears" in problems["arrears"]


def test_unseen_and_far_values_warn(model):
    result = model.score({"utilization": 83.7, "income": 3000, "housing": "boat", "arrears": None})
    assert {(w.characteristic, w.kind) for w in result.warnings} == {
        ("utilization", "out_of_range"),
        ("housing", "unseen_category"),
        ("arrears", "unseen_missing"),
    }
    assert result.points["utilization"] == model.score(ACCOUNT).points["utilization"]
    assert result.to_dict()["score"] == result["score"] == result.score


@pytest.mark.parametrize("kind", [np.float64, np.float32, Decimal, str])
def test_any_type_of_number_means_what_it_prints(model, kind):
    for cut in next(
        c.cuts for c in model.card.segments[0].characteristics if c.name == "utilization"
    ):
        wanted = model.score(ACCOUNT | {"utilization": cut})
        account = ACCOUNT | {"utilization": kind(str(cut))}
        assert model.score(account) == wanted
        frame = pd.DataFrame([account])
        assert model.score_table(frame)["score"][0] == wanted.score


def test_a_bad_row_is_marked_and_the_rest_are_scored(model):
    frame = pd.DataFrame([ACCOUNT, ACCOUNT | {"arrears": "about 5"}, ACCOUNT | {"arrears": True}])
    table = model.score_table(frame, points=True)
    assert table["status"].to_list() == ["scored", "error", "error"]
    assert table["error"][1] == 'column "arrears": "about 5" is not a number.'
    assert table["score"].to_list() == [model.score(ACCOUNT).score, None, None]
    assert table["points_housing"][1] is None


def test_blocks_and_threads_keep_the_order(model, monkeypatch):
    frame = accounts(3000)
    whole = model.score_table(frame)
    monkeypatch.setattr(tables, "BLOCK_ROWS", 128)
    assert model.score_table(frame).equals(whole)
    assert model.score_table(frame.to_pandas()).equals(whole)
    assert model.score_table(frame.cast({"housing": pl.Categorical})).equals(whole)
    assert whole["id"].equals(frame["account"], check_names=False)
    assert model.score_table(frame.clear()).schema == whole.schema


def test_a_table_without_a_needed_column_is_refused(model):
    with pytest.raises(tallycard.DataError, match=r'needs: "income".*"incom"'):
        model.score_table(accounts(5).rename({"income": "incom"}))
