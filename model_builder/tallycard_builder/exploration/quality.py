"""Signs that a column is not what it seems, each as a sentence."""

from collections.abc import Iterator

import numpy as np

from tallycard import labels
from tallycard.arrays import Floats, Ints
from tallycard.errors import counted, listing
from tallycard.parsing.numbers import MISSING_NUMBERS
from tallycard.parsing.text import fold
from tallycard_builder.data.columns import TextColumn
from tallycard_builder.exploration.distribution import Statistics

_MOST_CODES = 3
_FEWEST_CODED = 10
#: A value is far out at this many times the width of the middle 98%, beyond it.
_FAR = 10
_PLACEHOLDERS = MISSING_NUMBERS | {"?", "-", "none", "unknown", "missing"}


def of_shares(counts: Ints, missing: int) -> Iterator[str]:
    filled = int(counts.sum())
    if filled and missing > filled:
        yield "Mostly missing."
    elif len(counts) > 1 and counts.max() >= 0.99 * (filled + missing):
        yield "Nearly constant."


def of_numbers(values: Floats, counts: Ints, spread: Statistics | None) -> Iterator[str]:
    """`values` are distinct and sorted, and `counts` has the rows of each."""
    if infinite := int(counts[np.isinf(values)].sum()):
        yield f"{counted(infinite, 'infinite value')}."
    finite = np.isfinite(values)
    values, counts = values[finite], counts[finite]
    if codes := likely_codes(values, counts):
        yield f"Possible special codes: {', '.join(map(labels.number, codes))}."
    if spread and (reach := _FAR * (spread.p99 - spread.p1)):
        far = (values > spread.p99 + reach) | (values < spread.p1 - reach)
        if (far := far & ~np.isin(values, codes)).any():
            worst = labels.number(values[far][np.abs(values[far]).argmax()])
            yield f"{counted(int(counts[far].sum()), 'value')} far from the rest, up to {worst}."


def likely_codes(values: Floats, counts: Ints) -> list[float]:
    """A few repeated whole numbers at one end: beyond a wide gap, or the only ones under 0."""
    found: list[float] = []
    for order in (slice(None), slice(None, None, -1)):
        ends, rows = values[order], counts[order]
        for size in range(min(_MOST_CODES, len(values) - 5), 0, -1):
            codes, (inner, other) = ends[:size], ends[[size, -1]].tolist()
            outer = float(codes[-1])
            apart = abs(outer - inner) > abs(other - inner) or (outer < 0 <= inner <= other)
            repeated = rows[:size].sum() >= _FEWEST_CODED * size
            if apart and repeated and np.all(codes == np.floor(codes)):
                found += codes.tolist()
                break
    return sorted(found)


def of_categories(column: TextColumn) -> Iterator[str]:
    if blanks := [each for each in column.categories if fold(each) in _PLACEHOLDERS]:
        yield f"{listing(blanks)} is read as a category. If it means missing, use --missing."
    spelled: dict[str, list[str]] = {}
    for text in column.spellings:
        spelled.setdefault(fold(text), []).append(text)
    if several := [each for key, each in spelled.items() if key and len(each) > 1]:
        yield f"Spellings such as {listing(several[0], 3)} are read as one category."
    known = set(map(fold, column.categories))
    if stray := [c for c in column.categories if c[-1] in ".,;" and fold(c[:-1]) in known]:
        yield f"{listing(stray, 3)} differs from another category only by its last mark."
