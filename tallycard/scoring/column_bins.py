"""One characteristic's bins for a whole column, with its warnings and errors."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import Field
from tallycard.parsing.numbers import Mark
from tallycard.scoring.answers import Warned
from tallycard.scoring.plan import Lookup, Plan, out_of_range, refusal
from tallycard.tables.columns import blank, either, to_categories, to_numbers


class BinnedColumn(NamedTuple):
    """One characteristic's rows. Row `i` is in bin `bins[slots[i]]`."""

    slots: Ints
    bins: Ints
    errors: pl.Series | None
    warnings: list[Warned]

    def gather(self, by_bin: Ints) -> Ints:
        """Each row's entry in a table of all the bins."""
        by_slot = by_bin.take(self.bins)
        if self.slots.dtype != np.uint8 or len(self.slots) % 2:
            return by_slot.take(self.slots, mode="clip")
        # Read as one 16-bit number, the slots of two rows are looked up in the time of one.
        every_pair = np.arange(256 * len(by_slot), dtype=np.uint16).view(np.uint8).reshape(-1, 2)
        by_pair = by_slot.take(every_pair, mode="clip")
        return by_pair.take(self.slots.view(np.uint16), axis=0, mode="clip").ravel()


def bin_column(plan: Plan, lookup: Lookup, column: pl.Series, decimal: Mark | None) -> BinnedColumn:
    outside = None
    if lookup.is_number:
        values, errors = _numbers(column, lookup.field, decimal)
        slots, bins = lookup.bin_edges.bin_index(values), np.array(lookup.bin_edges.bins[::-1])
        outside = _outside(values, *lookup.usual_range)
    else:
        slots, texts, errors = to_categories(column)
        bins = np.array([lookup.category_bin(text) for text in texts], np.intp)
        if len(bins) < 256:
            slots = slots.astype(np.uint8)
    warnings = []
    for bin in lookup.bins:
        if bin in plan.unseen and bin in bins and (hit := _in_bin(slots, bins, bin)).any():
            warnings.append((plan.unseen[bin], hit))
    if plan.card.unseen == "refuse":
        for warning, hit in warnings:
            errors = either(errors, blank(len(hit)).scatter(np.flatnonzero(hit), refusal(warning)))
    if outside is not None:
        outside &= np.array([lookup.is_interval(bin) for bin in bins]).take(slots)
        warnings.append((out_of_range(lookup), outside))
    return BinnedColumn(slots, bins, errors, warnings)


def _numbers(
    column: pl.Series, field: Field, decimal: Mark | None
) -> tuple[Floats | Ints, pl.Series | None]:
    """Whole numbers are binned as they are, which saves a copy of the column."""
    if column.dtype in (pl.Int64, pl.Int32, pl.Int16, pl.Int8) and not column.null_count():
        return column.to_numpy(), None
    return to_numbers(column, field, decimal)


def _outside(values: Floats | Ints, low: float, high: float) -> Bools | None:
    """The rows that are outside the range, or None if there are none."""
    if not len(values):
        return None
    least, most = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    return (values < low) | (values > high) if least < low or most > high else None


def _in_bin(slots: Ints, bins: Ints, bin: int) -> Bools:
    matching = np.flatnonzero(bins == bin).tolist()
    hit: Bools = slots == matching[0] if len(matching) == 1 else (bins == bin).take(slots)
    return hit
