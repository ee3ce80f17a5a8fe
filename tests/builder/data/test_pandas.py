import pandas as pd
import polars as pl
import pytest

import tallycard
from tallycard_builder.demo import MONTHLY
from tests.support.data import DEMO


@pytest.mark.parametrize("dtype", ["period[M]", "datetime64[s]"])
def test_a_pandas_frame_may_hold_its_months_as_dates_or_periods(dtype):
    model, rows = (
        tallycard.load(DEMO.with_name("limit-increase")),
        pl.read_parquet(MONTHLY).head(60),
    )
    frame = pd.DataFrame(rows.to_dict(as_series=False)).astype({"month": dtype})
    assert model.score_table(frame).equals(model.score_table(rows))
