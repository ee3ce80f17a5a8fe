"""A panel's statistics by month, with the spikes and breaks that betray a fault in the data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import Frozen
from tallycard_builder.data.columns import Column, NumberColumn, TextColumn
from tallycard_builder.panel.spans import AccountSpans

Kind: TypeAlias = Literal["count", "share", "mean"]

#: A month with fewer rows than this raises no flag.
_MIN_ROWS = 30
#: A flagged step is this many times the usual one, and this many standard errors.
_UNUSUAL = 5
#: It is also at least this part of the spread between accounts, or of their number.
_MATERIAL = 0.1
_LEAST_SHARE = 0.005
_CATEGORIES = 3
_BLOCK = 1 << 17
#: The square of anything larger could overflow.
_HUGE = 1e140


class Flag(Frozen, frozen=True, kw_only=True):
    """A spike is one month that stands out. A break is a step that lasts."""

    kind: Literal["spike", "break"]
    #: Positions among the months: the flagged one, and the one that it is compared with.
    at: int
    beside: int


class Series(Frozen, frozen=True, kw_only=True):
    """One statistic's value in each month, with any months that are flagged as unusual."""

    column: str | None
    measure: str
    kind: Kind
    values: list[float | None]
    flags: list[Flag]
    #: Beside a mean: each month's lowest value, highest value and sum. Like the mean, they leave
    #: out infinite values.
    minimum: list[float | None] | None = None
    maximum: list[float | None] | None = None
    sum: list[float | None] | None = None

    @property
    def title(self) -> str:
        return f"{self.column}: {self.measure}" if self.column else self.measure.capitalize()


@dataclass(frozen=True)
class Calendar:
    """The months of a panel, and the month of each of its rows."""

    #: The months that have rows, and how many each has.
    months: Ints
    rows: Ints
    #: Each row's position among them.
    codes: Ints

    def count(self, marked: Bools) -> Ints:
        return np.bincount(self.codes[marked], minlength=len(self.months))

    def blocks(self) -> Iterator[tuple[slice, Ints]]:
        for start in range(0, len(self.codes), _BLOCK):
            rows = slice(start, start + _BLOCK)
            yield rows, self.codes[rows].astype(np.intp)


def calendar_of(month: Ints) -> Calendar:
    blocks = [month[start : start + _BLOCK] for start in range(0, len(month), _BLOCK)]
    months = np.unique(np.concatenate([np.unique(block) for block in blocks]))
    narrow = np.min_scalar_type(len(months))
    codes = [np.searchsorted(months, block).astype(narrow) for block in blocks]
    rows = np.sum([np.bincount(block, minlength=len(months)) for block in codes], axis=0)
    return Calendar(months, rows, np.concatenate(codes))


def movements(spans: AccountSpans, calendar: Calendar) -> tuple[Ints, Ints, Ints]:
    """The accounts that start in each month, that end in it, and that skip it."""
    started, ended = (
        np.bincount(np.searchsorted(calendar.months, months), minlength=len(calendar.months))
        for months in (spans.first, spans.last)
    )
    return started, ended, np.cumsum(started - ended) + ended - calendar.rows


def account_series(calendar: Calendar) -> Series:
    rows = calendar.rows.astype(np.float64)
    found = flags(rows, np.sqrt(rows), _MATERIAL * float(np.median(rows)), rows > 0)
    return Series(column=None, measure="accounts", kind="count", values=rows.tolist(), flags=found)


def share_series(column: str | None, measure: str, part: Ints, whole: Ints) -> Series:
    shares = part / np.maximum(whole, 1)
    smoothed = (part + 1) / (whole + 2)
    spread = np.sqrt(smoothed * (1 - smoothed))
    least = max(_MATERIAL * float(np.median(spread)), _LEAST_SHARE)
    found = flags(shares, spread / np.sqrt(whole + 2), least, whole >= _MIN_ROWS)
    values = _or_gap(shares, whole)
    return Series(column=column, measure=measure, kind="share", values=values, flags=found)


def column_series(column: Column, calendar: Calendar) -> list[Series]:
    """A number's mean or the shares of the commonest categories, and any missing share."""
    if isinstance(column, NumberColumn):
        series = [_mean_series(column, calendar)]
        missing = calendar.count(np.isnan(column.values))
    else:
        missing = calendar.count(column.codes == len(column.categories))
        series = _category_series(column, calendar, calendar.rows - missing)
    if missing.any():
        series.append(share_series(column.name, "missing", missing, calendar.rows))
    return series


def _mean_series(column: NumberColumn, calendar: Calendar) -> Series:
    size = len(calendar.months)
    counts, sums, squares = np.zeros((3, size))
    lowest, highest = np.full(size, np.inf), np.full(size, -np.inf)
    for rows, codes in calendar.blocks():
        values = column.values[rows]
        if not (ordinary := np.abs(values) < _HUGE).all():
            values, codes = values[ordinary], codes[ordinary]
        counts += np.bincount(codes, minlength=size)
        sums += np.bincount(codes, values, size)
        squares += np.bincount(codes, values * values, size)
        np.minimum.at(lowest, codes, values)
        np.maximum.at(highest, codes, values)
    sizes, enough = np.maximum(counts, 1), counts >= _MIN_ROWS
    means, found = sums / sizes, []
    if enough.any():
        # The usual month's spread, since a faulty month inflates its own.
        spread = float(np.median(np.sqrt((squares / sizes - means**2).clip(0))[enough]))
        least = max(_MATERIAL * spread, 1e-3 * float(np.median(np.abs(means[enough]))))
        found = flags(means, spread / np.sqrt(sizes), least, enough)
    return Series(
        column=column.name,
        measure="mean",
        kind="mean",
        values=_or_gap(means, counts),
        flags=found,
        minimum=_or_gap(lowest, counts),
        maximum=_or_gap(highest, counts),
        sum=_or_gap(sums, counts),
    )


def _category_series(column: TextColumn, calendar: Calendar, filled: Ints) -> list[Series]:
    size = len(column.categories)
    totals = sum(
        (np.bincount(column.codes[rows], minlength=size + 1) for rows, _ in calendar.blocks()),
        np.zeros(size + 1, np.intp),
    )
    commonest = np.argsort(-totals[:size], kind="stable")[: min(_CATEGORIES, max(size - 1, 1))]
    return [
        share_series(
            column.name,
            f"share of {column.categories[code]}",
            calendar.count(column.codes == code),
            filled,
        )
        for code in commonest.tolist()
    ]


def flags(values: Floats, errors: Floats, least: float, usable: Bools) -> list[Flag]:
    """Steps from month to month that neither the trend, the usual step nor chance explains."""
    at = np.flatnonzero(usable).tolist()
    if len(at) < 4:
        return []
    steps = np.diff(values[at])
    steps -= np.median(steps)
    # The median absolute deviation, scaled to a normal law's standard deviation.
    usual = 1.4826 * np.median(np.abs(steps))
    chance = np.hypot(errors[at[1:]], errors[at[:-1]])
    odd = np.abs(steps) > np.maximum(_UNUSUAL * np.maximum(usual, chance), least)
    found: list[Flag] = []
    explained = -1
    for step in np.flatnonzero(odd).tolist():
        if step == explained:
            continue
        if _undone(steps, step, step + 1):
            found.append(Flag(kind="spike", at=at[step + 1], beside=at[step]))
            explained = step + 1
        elif _undone(steps, step, step - 1) and not odd[step - 1]:
            found.append(Flag(kind="spike", at=at[step], beside=at[step + 1]))
        else:
            found.append(Flag(kind="break", at=at[step + 1], beside=at[step]))
    return found


def _undone(steps: Floats, step: int, other: int) -> bool:
    return 0 <= other < len(steps) and bool(-2 <= steps[other] / steps[step] <= -0.5)


def _or_gap(values: Floats, counts: Floats | Ints) -> list[float | None]:
    return [value if count else None for value, count in zip(values.tolist(), counts, strict=True)]
