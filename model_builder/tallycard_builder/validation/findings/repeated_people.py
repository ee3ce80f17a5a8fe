"""One person under several ids, whose rows then fall on both sides of the split."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from tallycard.arrays import Floats, Ints
from tallycard.errors import quote
from tallycard_builder.data.columns import Column, NumberColumn
from tallycard_builder.data.samples import Sample
from tallycard_builder.validation.metrics import Finding

#: With fewer columns or fewer distinct rows than this, equal rows are no sign of one person.
_TELLING_COLUMNS, _TELLING_ROWS = 5, 500
_MIN_SHARE = 0.2
#: The columns that describe a person are looked for on about this many rows.
_SEARCHED_ROWS = 10_000
_ANCHORS = 5


def repeated_people(
    columns: Sequence[Column], joined: Sequence[Column], samples: Sequence[Sample]
) -> Iterator[Finding]:
    """`joined` has those of the data's `columns` that come from a second table."""
    holdout = next((sample for sample in samples if sample.name == "holdout"), None)
    if holdout is None or len(columns) < _TELLING_COLUMNS:
        return
    development = samples[0]
    for personal in (joined, _columns_that_repeat_together(columns, development.rows)):
        if len(personal) < _TELLING_COLUMNS:
            continue
        if share := _share_seen(personal, development.rows, holdout.rows):
            names = ", ".join(quote(column.name) for column in personal)
            yield Finding(
                code="repeated_people",
                text=f"{share:.0%} of the holdout's accounts equal an account in development in "
                f"{len(personal)} columns, far beyond chance. If they are one person, the holdout "
                f"flatters the card. To keep each person on one side, set split.group = [{names}].",
                columns=[column.name for column in personal],
                setting="split.group",
            )
            return


def _columns_that_repeat_together(columns: Sequence[Column], rows: Ints) -> list[Column]:
    """The columns that agree wherever two of the most varied ones do, if half of them do so.

    The rest are taken to describe the account. Fewer than half may well describe a product, as an
    amount, a rate, a term and an instalment do.
    """
    spaced = rows[:: len(rows) // 2000 + 1]
    anchors = sorted(columns, key=lambda column: _tie_chance(_values(column, spaced)))[:_ANCHORS]
    best: list[Column] = []
    for at, first in enumerate(anchors[:-1]):
        band = _band(first, rows)
        for second in anchors[at + 1 :]:
            keys = np.stack([_values(second, band), _values(first, band)])
            order = np.lexsort(keys)
            tied = np.all(np.diff(keys[:, order]) == 0, axis=0)
            if tied.sum() < 0.05 * len(band):
                continue
            earlier, later = band[order[:-1][tied]], band[order[1:][tied]]
            agreeing = [
                c for c in columns if np.mean(_values(c, earlier) == _values(c, later)) > 0.9
            ]
            best = max(best, agreeing, key=len)
    # A column that is nearly constant agrees for any two rows.
    varied = {c.name for c in columns if _tie_chance(_values(c, spaced)) < 0.8} if best else set()
    telling = [column for column in best if column.name in varied]
    return telling if 2 * len(telling) >= len(varied) else []


def _band(column: Column, rows: Ints) -> Ints:
    """The rows in a middle range of the column's values, which keeps equal ones together."""
    if len(rows) <= _SEARCHED_ROWS:
        return rows
    values, half = _values(column, rows), _SEARCHED_ROWS / len(rows) / 2
    spaced = values[:: len(rows) // _SEARCHED_ROWS]
    low, high = np.quantile(spaced, [0.5 - half, 0.5 + half], method="lower")
    inside: Ints = rows[(values >= low) & (values <= high)]
    return inside[: 5 * _SEARCHED_ROWS]


def _share_seen(columns: Sequence[Column], development: Ints, holdout: Ints) -> float | None:
    """The share of the holdout with an equal row in development, if that is a sign of people."""
    rows = np.concatenate([development, holdout])

    def share_and_distinct(step: int) -> tuple[float, int]:
        shifted = {str(at): np.roll(_values(c, rows), at * step) for at, c in enumerate(columns)}
        hashes = pl.DataFrame(shifted).hash_rows().to_numpy()
        seen = np.unique(hashes[: len(development)])
        return float(np.isin(hashes[len(development) :], seen).mean()), len(seen)

    share, distinct = share_and_distinct(0)
    if share <= _MIN_SHARE or distinct < _TELLING_ROWS:
        return None
    # With each column moved along by a different distance, rows are equal only by chance.
    by_chance, _ = share_and_distinct(len(rows) // (len(columns) + 1))
    return share if by_chance < 0.2 * share else None


def _values(column: Column, rows: Ints) -> Floats:
    """As numbers that are equal where the cells are, missing ones included."""
    if isinstance(column, NumberColumn):
        finite: Floats = column.values[rows].clip(-1e300, 1e300)
        return np.nan_to_num(finite, nan=-2e300)
    return column.codes[rows].astype(np.float64)


def _tie_chance(values: Floats) -> float:
    """The chance that two of the values are equal."""
    shares = np.unique(values, return_counts=True)[1] / len(values)
    return float(shares @ shares)
