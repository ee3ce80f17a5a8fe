"""Whether arrears are cured or roll on: roll rates, and worst against current."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tallycard.arrays import Floats, Ints
from tallycard.card import Frozen
from tallycard_builder.panel.spans import UNKNOWN, AccountSpans, changes

#: A level with fewer cases than this settles no definition.
_MIN_CASES = 20
_WINDOW = 6
#: The lowest value of each level of arrears.
_MONTHS, _DAYS = tuple(range(1, 13)), (1, 30, 60, 90, 120, 150, 180)


class RollMatrix(Frozen, frozen=True, kw_only=True):
    """Cases by their earlier level, down, and their later level, across."""

    counts: list[list[int]]
    same_or_worse: list[float | None]
    #: The first delinquent level from which the threshold's share stays or worsens. One
    #: that is followed by a level that cures gives way to any deeper one.
    level: int | None


class Rolls(Frozen, frozen=True, kw_only=True):
    """How accounts move between levels of arrears from one window of months to the next."""

    levels: list[str]
    #: The months in each window.
    window: int
    #: Pairs of windows that were left out for an absent month or a blank status.
    left_out: int
    roll_rate: RollMatrix
    worst_against_current: RollMatrix


@dataclass(frozen=True)
class Arrears:
    """A delinquency column, as levels of arrears."""

    #: Each row's level: 0 is up to date.
    level: Ints
    in_days: bool
    #: The lowest value of each level from 1 on.
    lows: tuple[int, ...]

    @property
    def names(self) -> list[str]:
        spans = [f"{a}–{b - 1}" if b > a + 1 else str(a) for a, b in pairwise(self.lows)]
        top = self.lows[-1]
        return ["0", *spans, f"{top}+" if self.in_days or top == _MONTHS[-1] else str(top)]


@dataclass(frozen=True)
class Windows:
    """Each account's months in windows from its first, and the neighbours that can be compared."""

    length: int
    #: Each window's first and last row.
    start: Ints
    stop: Ints
    #: The first window of each pair.
    earlier: Ints
    #: The pairs that there would be with no gaps.
    possible: int


def arrears_of(delinquency: Floats, spans: AccountSpans) -> Arrears:
    in_days = _in_days(delinquency, spans)
    lows = _DAYS if in_days else _MONTHS
    level = np.zeros(len(delinquency), np.int8)
    for low in lows:
        level += delinquency >= low
    top = max(int(level.max()), 1)
    level[np.isnan(delinquency)] = UNKNOWN
    return Arrears(level, in_days, lows[:top])


def _in_days(delinquency: Floats, spans: AccountSpans) -> bool:
    """Months past due rise by one or two from a month to the next, and days by about thirty."""
    rose = np.flatnonzero((delinquency[1:] > delinquency[:-1]) & (spans.months_on_book[1:] > 0))
    after = delinquency[rose + 1]
    rises = (after - np.maximum(delinquency[rose], 0))[after > 0]
    if len(rises):
        return bool(np.quantile(rises, 0.75, method="lower") >= 10)
    return bool((delinquency >= 30).any())


def windows_of(spans: AccountSpans) -> Windows:
    """Cut each account's months into windows of six, or of half the longer accounts' span.

    An account whose rows end within the later window stays in: leaving out those that were
    written off would make arrears seem to cure.
    """
    usual = int(np.quantile(spans.last - spans.first + 1, 0.75, method="higher"))
    length = max(min(usual // 2, _WINDOW), 1)
    place = spans.months_on_book // length
    start = np.flatnonzero(changes(place) | (spans.months_on_book == 0))
    stop = np.append(start[1:], len(place)) - 1
    place, rows, owner = place[start], stop - start + 1, spans.owner(start)
    whole = rows == length
    closed = (
        (stop == (spans.start + spans.rows - 1)[owner])
        & (spans.months_on_book[stop] == place * length + rows - 1)
        & (spans.first[owner] + (place + 1) * length <= spans.end + 1)
    )
    follows = (place[1:] == place[:-1] + 1) & (owner[1:] == owner[:-1])
    earlier = np.flatnonzero(follows & whole[:-1] & (whole | closed)[1:])
    reached, finished = spans.last - spans.first, spans.end + 1 - spans.first
    possible = np.minimum(reached // length, finished // length - 1).clip(0).sum()
    return Windows(length, start, stop, earlier, int(possible))


def rolls(level: Ints, names: Sequence[str], windows: Windows, threshold: float) -> Rolls | None:
    """None if no account has two windows in a row."""
    worst = np.maximum.reduceat(level, windows.start)
    earlier = windows.earlier
    earlier = earlier[(worst[earlier] != UNKNOWN) & (worst[earlier + 1] != UNKNOWN)]
    if not len(earlier):
        return None
    but_last = level.copy()
    but_last[windows.stop] = 0
    later = earlier + 1
    before = np.maximum(worst[earlier], np.maximum.reduceat(but_last, windows.start)[later])

    def crossed(down: Ints, across: Ints) -> RollMatrix:
        size = len(names)
        cells = np.bincount(down.astype(np.intp) * size + across, minlength=size * size)
        return matrix(cells.reshape(size, size), threshold)

    return Rolls(
        levels=list(names),
        window=windows.length,
        left_out=windows.possible - len(earlier),
        roll_rate=crossed(worst[earlier], worst[later]),
        worst_against_current=crossed(before, level[windows.stop[later]]),
    )


def matrix(counts: Ints, threshold: float) -> RollMatrix:
    totals, stayed = counts.sum(axis=1).tolist(), np.triu(counts).sum(axis=1).tolist()
    shares = [part / total if total else None for part, total in zip(stayed, totals, strict=True)]
    found, unbroken = None, False
    for level in (at for at in range(1, len(totals)) if totals[at] >= _MIN_CASES):
        passes = (shares[level] or 0) >= threshold
        # Being a few days late is a habit that lasts, though deeper arrears may still cure.
        if passes and not unbroken:
            found = level
        unbroken = passes
    return RollMatrix(counts=counts.tolist(), same_or_worse=shares, level=found)
