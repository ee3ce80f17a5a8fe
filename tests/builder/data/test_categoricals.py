"""Frames that declare their categories."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tallycard_builder import build
from tallycard_builder.data.columns import Context, read_column
from tallycard_builder.spec import CharacteristicSpec
from tests.support.data import built, characteristic, outcomes

SIZES = ["small", "medium", "large", "huge"]


@pytest.fixture
def frame():
    random = np.random.default_rng(3)
    kind = random.integers(1, 13, 3000)
    kinds = pd.Categorical([None, *kind[1:]])
    return pd.DataFrame({"kind": kinds, "bad": outcomes(-2 + 1.5 * (kind % 2), random)})


def test_a_categorical_of_integers_holds_categories(frame, tmp_path):
    model = built(frame)
    groups = characteristic(model, "kind").groups
    assert all(len({int(code) % 2 for code in group}) == 1 for group in groups)
    scored = model.score_table(frame)
    assert scored["warnings"][1:].is_null().all()
    assert scored.equals(model.score_table(frame.astype({"kind": float})))
    assert scored["score"][5] == model.score({"kind": int(frame["kind"][5])}).score
    assert build(model.publish(tmp_path) / "spec.toml", frame).card == model.card


def test_a_stated_type_or_an_expression_still_reads_numbers(frame):
    for sections in (
        {"characteristics": {"kind": {"type": "number"}}},
        {"derive": {"twice": "kind * 2"}},
    ):
        model = built(frame, selection={"only": ["kind"]}, **sections)
        assert characteristic(model, "kind").cuts is not None


def test_percentages_that_are_stored_as_a_categorical_stay_numbers(frame):
    rates = pd.Categorical([f"{rate}.5%" for rate in frame["kind"].cat.codes])
    model = built(frame.assign(rate=rates), selection={"only": ["rate"]})
    assert characteristic(model, "rate").cuts is not None


def test_an_enum_lists_its_categories_in_order():
    cells = pl.Series("size", ["large", None, "small", "huge", "small"], pl.Enum(SIZES))
    context = Context((), lambda _: None, lambda at, name: name)
    column = read_column(cells, CharacteristicSpec(), False, context)
    assert column.ordered
    assert column.categories == ["small", "large", "huge"]
    assert column.codes.tolist() == [1, 3, 0, 2, 0]


@pytest.mark.parametrize("labels", [SIZES, None])
def test_an_ordered_categorical_is_binned_in_its_order(labels):
    random = np.random.default_rng(3)
    amount = random.uniform(0, 200, 4000)
    size = pd.cut(amount, [0, 50, 100, 150, 200], labels=labels)
    frame = pd.DataFrame({"size": size, "bad": outcomes(-amount / 60, random)})
    model = built(frame)
    listed = [category for group in characteristic(model, "size").groups for category in group]
    assert listed == list(map(str, size.categories))
    scored = model.score_table(frame)
    assert scored["warnings"].is_null().all()
    assert scored["score"].n_unique() == 4
