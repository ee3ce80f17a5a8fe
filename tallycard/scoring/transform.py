"""Each account's bins, as their labels or as their weights of evidence."""

from typing import Literal, TypeAlias

import polars as pl

from tallycard import printed
from tallycard.card import Bin, Card
from tallycard.errors import DataError

#: What a value can be turned into.
Encoding: TypeAlias = Literal["woe", "bin", "points"]


def require_woe(card: Card) -> None:
    """Raise `DataError` unless every bin that development saw has its WOE."""
    bins = (bin for segment in card.segments for c in segment.characteristics for bin in c.bins)
    if any(bin.woe is None and not bin.unseen for bin in bins):
        raise DataError("This card was imported with no WOE. It can give bins or points.")


def encoded(card: Card, scored: pl.DataFrame, to: Encoding) -> list[pl.Series]:
    """A column named `<to>_<characteristic>` for each characteristic.

    `scored` has the bins' positions, or for `points` the points. A cell is null where the account
    has no score, or where its segment does not use the characteristic.
    """
    if to == "points":
        return [scored[f"points_{name}"] for name in card.characteristic_names]
    return [_of_bins(card, name, scored, to) for name in card.characteristic_names]


def _of_bins(card: Card, name: str, scored: pl.DataFrame, to: Encoding) -> pl.Series:
    bins: list[Bin] = []
    labels: list[str] = []
    first_bin: dict[str | None, int] = {}
    for segment in card.segments:
        first_bin[segment.name] = len(bins)
        for characteristic in segment.characteristics:
            if characteristic.name == name:
                bins += characteristic.bins
                labels += printed.whole_labels(characteristic)
    positions = scored[f"bin_{name}"]
    if card.is_segmented:
        positions = positions + scored["segment"].replace_strict(first_bin, return_dtype=pl.Int32)
    if to == "bin":
        values = pl.Series(labels, dtype=pl.String)
    else:
        # A bin that development never saw gives no evidence either way.
        values = pl.Series([bin.woe or 0.0 for bin in bins], dtype=pl.Float64)
    return values.gather(positions).alias(f"{to}_{name}")
