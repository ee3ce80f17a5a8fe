import numpy as np
import polars as pl
import pytest

from tallycard.errors import DataError
from tallycard_builder.data.sample_weights import read_weights


def read(cells, *masks):
    return read_weights(pl.Series("w", cells), None, "row {}".format, *map(np.array, masks))


@pytest.mark.parametrize("cell", [None, "-1", "inf", "1e200", "heavy"])
def test_a_needed_weight_must_be_a_finite_number_of_0_or_more(cell):
    assert read(["2", "0"]).tolist() == [2, 0]
    with pytest.raises(DataError, match="row 1: "):
        read(["2", cell])


def test_a_reject_may_have_a_blank_weight_but_not_a_wrong_one():
    needed, rejected = [True, False, False], [False, True, False]
    assert read(["2", None, "-1"], needed, rejected).tolist() == [2, 1, 0]
    with pytest.raises(DataError, match="row 1: "):
        read(["2", "heavy", "1"], needed, rejected)
