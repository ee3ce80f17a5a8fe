"""A behavioural card's bins, followed over its observation months."""

import pytest

from tallycard_builder import Draft
from tests.support.data import PANEL, monthly


def test_each_observation_month_has_the_bins_of_a_draft_of_that_month_alone():
    frame = monthly(900)
    given = PANEL | {
        "split": {"holdout": 0},
        "selection": {"only": ["use_last"]},
        "characteristics": {"use_last": {"cuts": [0.5]}},
    }
    over_time = Draft(given, frame).bins_over_time("use_last")
    for month in PANEL["panel"]["observation"]:
        alone = Draft(given | {"panel": PANEL["panel"] | {"observation": [month]}}, frame)
        expected, found = alone.bins("use_last"), over_time.filter(period=month)
        assert found["rows"].to_list() == expected["rows"].to_list()
        assert found["bad_rate"].to_list() == pytest.approx(expected["bad_rate"].to_list())
