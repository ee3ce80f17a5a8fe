import numpy as np
import pytest

from tallycard_builder.stats.periods import periods, worst_shift


@pytest.mark.parametrize(
    ("length", "names", "codes"),
    [
        ("day", ["2020-12-31", "2021-01-03", "2021-04-01"], [2, 0, 3, 1]),
        ("week", ["2020-W53", "2021-W13"], [1, 0, 2, 0]),
        ("month", ["2020-12", "2021-01", "2021-04"], [2, 0, 3, 1]),
        ("quarter", ["2020 Q4", "2021 Q1", "2021 Q2"], [2, 0, 3, 1]),
        ("year", ["2020", "2021"], [1, 0, 2, 1]),
    ],
)
def test_periods_are_in_time_order_and_undated_rows_come_after_them(length, names, codes):
    days = np.array(["2021-04-01", "2020-12-31", "NaT", "2021-01-03"], "datetime64[D]")
    found = periods(days, length)
    assert (found.names, found.codes.tolist()) == (names, codes)


@pytest.mark.parametrize(
    ("months", "first"), [(16, "2020-01"), (17, "2020 Q1"), (48, "2020 Q1"), (49, "2020")]
)
def test_the_default_length_is_the_shortest_that_gives_at_most_16_periods(months, first):
    days = (np.datetime64("2020-01") + np.arange(months)).astype("datetime64[D]")
    assert periods(days).names[0] == first


def test_only_a_period_of_enough_accounts_can_be_the_worst_shift():
    expected, shares = np.array([0.5, 0.5]), np.array([[0.5, 0.5], [0.1, 0.9], [0.3, 0.7]])
    assert worst_shift(expected, shares, np.array([9000.0, 499, 499])) is None
    assert worst_shift(expected, shares, np.array([9000.0, 499, 500]))[0] == 2
    within_chance = np.array([[0.5, 0.5], [0.47, 0.53]])
    assert worst_shift(expected, within_chance, np.array([9000.0, 500])) is None
