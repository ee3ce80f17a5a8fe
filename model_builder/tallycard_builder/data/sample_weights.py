"""Read sample weights, for a build and for monitoring."""

from collections.abc import Callable

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Floats
from tallycard.card import Field
from tallycard.errors import DataError
from tallycard.parsing.numbers import Mark
from tallycard.tables.columns import to_numbers

#: Sums of squares of larger weights could overflow.
_LARGEST = 1e100


def read_weights(
    cells: pl.Series,
    decimal: Mark | None,
    place: Callable[[int], str],
    needed: Bools | None = None,
    rejected: Bools | None = None,
) -> Floats:
    """Each row's weight. `place` says where a position is in the data, for messages.

    Raises `DataError` unless each `needed` row, by default every row, has a finite weight of 0 or
    more. A `rejected` row is checked too, but may be blank. A blank that is allowed weighs 1.
    """
    field = Field(name=cells.name, type="number", percent=True)
    weights, errors = to_numbers(cells, field, decimal)
    whose = "an account" if needed is None else "an account with an outcome"
    needed = np.ones(len(cells), np.bool_) if needed is None else needed
    checked = needed if rejected is None else needed | rejected
    unreadable = np.zeros_like(needed) if errors is None else errors.is_not_null().to_numpy()
    weights = np.where(~needed & np.isnan(weights) & ~(unreadable & checked), 1.0, weights)
    valid = (weights >= 0) & (weights < _LARGEST)
    if (invalid := checked & ~valid).any():
        at = int(invalid.argmax())
        cause = None if errors is None else errors[at]
        cause = cause or f"{whose} needs a finite weight of 0 or more."
        raise DataError(f"{place(at)}: {cause}")
    return np.where(valid, weights, 0.0)
