import datetime as dt

import polars as pl
import pytest

from tallycard.tables.dates import BadDateError, to_dates


@pytest.mark.parametrize(
    "cell",
    [
        *("2017-08-01", "2017-08-01T10:30:00Z", "2017/8/1", "2017-08", "Aug-2017", "August 2017"),
        *(
            "01AUG2017",
            "Aug 1, 2017",
            "1-Aug-17",
            "08/2017",
            "201708",
            201708,
            20170801,
            42948,
            42948.5,
        ),
        dt.date(2017, 8, 1),
    ],
)
def test_each_form_is_the_same_day(cell):
    assert to_dates(pl.Series([cell, None])).tolist() == [dt.date(2017, 8, 1), None]


def test_the_whole_column_decides_day_or_month_first():
    assert to_dates(pl.Series(["01/02/2024", "13/02/2024"]))[0] == dt.date(2024, 2, 1)
    assert to_dates(pl.Series(["01/02/2024", "02/13/2024"]))[0] == dt.date(2024, 1, 2)
    assert to_dates(pl.Series(["01/02/2024"]), "day-first")[0] == dt.date(2024, 2, 1)


@pytest.mark.parametrize(
    ("cells", "message", "position"),
    [
        (["01/01/2024", "01/02/2024"], "--date-order", 1),
        (["13/02/2024", "14/02/2024", "02/13/2024"], "day-first", 2),
        (["2024-01-01", "2024-02-30"], "is not a date", 1),
    ],
)
def test_what_is_open_or_wrong_is_refused(cells, message, position):
    with pytest.raises(BadDateError, match=message) as refusal:
        to_dates(pl.Series(cells))
    assert refusal.value.position == position
