"""The analyst's own samples, and an out-of-time sample that repeats nothing of development."""

import numpy as np
import polars as pl
import pytest

from tallycard import DataError, SpecError
from tallycard.tables.frames import FrameTable
from tallycard_builder import FindingWarning, build
from tallycard_builder.data.accounts import read_accounts
from tallycard_builder.data.split import split_accounts
from tallycard_builder.spec import spec_file
from tests.support.data import PANEL, accounts, built, monthly, names

WORDS = ["Train", "development", "test", "OOT", "out_of_time"]
MARKED = accounts().with_columns(part=pl.Series(WORDS * 800))


def ids_by_sample(frame, spec):
    spec = spec_file.parse(spec, "")
    read = read_accounts(FrameTable(frame, "The frame"), spec.for_reading())
    ids = read.population.cells("account")
    return {s.name: set(ids.gather(s.rows)) for s in split_accounts(read, spec.split).known}


def test_a_column_gives_each_row_its_sample():
    model = built(MARKED, split={"column": "part"})
    rows = {sample.name: sample.rows for sample in model.results.samples}
    assert rows == {"development": 1600, "holdout": 800, "out of time": 1600}
    assert "part" not in names(model)
    development = MARKED.filter(pl.col("part").is_in(WORDS[:2])).drop("part")
    assert model.card.segments == built(development).card.segments


@pytest.mark.parametrize(("word", "said"), [("later", '"later"'), (None, "a blank")])
def test_a_row_in_no_sample_is_refused(word, said):
    frame = MARKED.with_columns(MARKED["part"].clone().scatter(6, word))
    with pytest.raises(DataError, match=f'row 7, column "part": {said} is not a sample'):
        built(frame, split={"column": "part"})
    with pytest.raises(SpecError, match=r"split\.column"):
        built(MARKED, split={"column": "part", "group": ["housing"]})


@pytest.mark.parametrize(("horizon", "shared"), [(6, False), (3, True)])
def test_out_of_time_has_a_development_account_only_after_its_horizon(horizon, shared):
    panel = PANEL["panel"] | {"observation": ["2009-06", "2009-09"], "horizon": horizon}
    ids = ids_by_sample(
        monthly(), PANEL | {"panel": panel, "split": {"out_of_time_from": "2009-09"}}
    )
    assert bool(ids["out of time"] & ids["development"]) == shared
    assert len(ids["out of time"]) > 300


def test_snapshots_that_repeat_a_default_leave_the_out_of_time_sample():
    frame = pl.concat(
        accounts().with_columns(day=pl.lit(day)) for day in ("2020-01-31", "2020-03-31")
    )
    data = {"target": "bad", "id": "account", "date": "day"}
    ids = ids_by_sample(frame, {"data": data, "split": {"out_of_time_from": "2020-03-01"}})
    assert ids["out of time"] == ids["holdout"]


def test_a_sample_that_repeats_development_is_never_taken_as_evidence():
    twice = pl.concat(
        accounts().with_columns(part=pl.lit(part), day=pl.lit(day))
        for part, day in (("train", "2020-01-31"), ("oot", "2020-03-31"))
    )
    with pytest.warns(FindingWarning, match="out of time sample can hold the same defaults"):
        built(twice.drop("day"), split={"column": "part"})
    by_date = {"holdout": 0, "out_of_time_from": "2020-03-01"}
    model = built(twice.drop("part"), {"date": "day"}, split=by_date)
    assert list(model.gini) == ["development"]
    assert "no_out_of_time" in [finding.code for finding in model.findings]


def test_a_panel_of_noise_gives_no_card_that_passes():
    random = np.random.default_rng(0)
    traits = pl.DataFrame(random.normal(size=(1500, 8)), [f"noise{n}" for n in range(8)])
    traits = traits.with_columns(account=pl.int_range(1500), fails=random.integers(1, 150, 1500))
    rows = traits.join(pl.DataFrame({"month": range(1, 25)}), how="cross")
    rows = rows.with_columns(late=3 * (pl.col("month") >= pl.col("fails"))).drop("fails")
    panel = {"period": "month", "history": 1, "observation": [*range(1, 13)], "bad": "late >= 3"}
    with pytest.raises(DataError, match="No column tells goods from bads"):
        build({"data": {"id": "account"}, "panel": panel, "selection": {"max_chance": 0.02}}, rows)
