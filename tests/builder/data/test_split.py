"""The analyst's own samples, and an out-of-time sample that repeats nothing of development."""

import polars as pl
import pytest

from tallycard import DataError, SpecError
from tallycard.tables.frames import FrameTable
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
