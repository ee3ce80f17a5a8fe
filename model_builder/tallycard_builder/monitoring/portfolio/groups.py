"""Accounts in named groups: by period, by a column's value, or by score band."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np

from tallycard import labels
from tallycard.arrays import Floats, Ints
from tallycard.errors import DataError
from tallycard.parsing.text import fold, tidy
from tallycard.tables.dates import Dates
from tallycard_builder.monitoring.portfolio.cells import Cells
from tallycard_builder.spec.monitor_section import Length

_MOST_PERIODS = 400
_MOST_GROUPS = 30
#: Enough rows to tell a measure from a set of codes, without reading each of its values.
_HEAD = 5000
NO_DATE = "no date"


class AccountGroups(NamedTuple):
    names: list[str]
    #: Each account's position among the names.
    codes: Ints


def one_group(name: str, accounts: int) -> AccountGroups:
    return AccountGroups([name], np.zeros(accounts, np.intp))


def periods(days: Dates, length: Length | None) -> AccountGroups:
    """In order of time. Any accounts with no date are the last group."""
    dated = ~np.isnat(days)
    numbers = days[dated].astype(np.int64)
    first = int(numbers.min()) if len(numbers) else 0
    held = np.bincount(numbers - first) > 0
    distinct = (np.flatnonzero(held) + first).astype("datetime64[D]")
    length = length or _usual_length(distinct)
    names, which = np.unique(
        [_period(day, length) for day in distinct.tolist()], return_inverse=True
    )
    if len(names) > _MOST_PERIODS:
        raise DataError(
            f"The dates fall in {len(names):,} {length}s, and the limit is {_MOST_PERIODS}. Give a "
            "longer --period, or fewer dates with --since."
        )
    codes = np.full(len(days), len(names))
    codes[dated] = which[(np.cumsum(held) - 1)[numbers - first]]
    return AccountGroups([*names.tolist(), *[NO_DATE] * (not dated.all())], codes)


def by_value(cells: Cells, blank: str = labels.MISSING) -> AccountGroups:
    """The commonest values first, the rarest pooled. Numbers stand in their order, and are cut
    into fifths if there are many."""
    if cells.values.gather_every(len(cells.values) // _HEAD + 1).n_unique() > _MOST_GROUPS:
        try:
            return _fifths(cells.numbers())
        except DataError:
            pass  # It is text.
    codes, texts = cells.categories()
    counts = np.bincount(codes, minlength=len(texts))
    members: dict[str, list[int]] = {}
    for code in sorted(np.flatnonzero(counts).tolist(), key=lambda at: (-counts[at], texts[at])):
        members.setdefault(fold(texts[code]), []).append(code)
    ranked = sorted(members.values(), key=lambda own: -counts[own].sum())
    shown = ranked if len(ranked) <= _MOST_GROUPS else ranked[: _MOST_GROUPS - 1]
    if all(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?|", key) for key in members):
        shown.sort(key=lambda own: float(fold(texts[own[0]]) or "inf"))
    which = np.full(len(texts), len(shown))
    for position, own in enumerate(shown):
        which[own] = position
    spelled = [tidy(texts[own[0]]) for own in shown]
    names = [f'"{text}"' if text == blank else text or blank for text in spelled]
    rest = len(ranked) - len(shown)
    return AccountGroups([*names, *[f"{rest:,} other values"] * bool(rest)], which[codes])


def quantile_cuts(values: Floats, groups: int) -> list[float]:
    """Cuts between groups of like size. Each is one of the values, and none is the lowest."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return []
    cuts = np.unique(np.quantile(finite, np.arange(1, groups) / groups, method="higher"))
    return [float(cut) for cut in cuts if cut > finite.min()]


def _fifths(values: Floats) -> AccountGroups:
    cuts, blank = quantile_cuts(values, 5), np.isnan(values)
    names = [*labels.intervals(cuts), *[labels.MISSING] * bool(blank.any())]
    return AccountGroups(
        names, np.where(blank, len(cuts) + 1, np.searchsorted(cuts, values, "right"))
    )


def _usual_length(days: Dates) -> Length:
    span = int(np.ptp(days.astype(np.int64))) if len(days) else 0
    months = days.astype("datetime64[M]")
    if span < 62 and (days != months).any():
        return "day" if span < 14 else "week"
    return "month" if span < 2 * 365 else "quarter" if span < 6 * 365 else "year"


def _period(date: dt.date, length: Length) -> str:
    """A name that sorts in order of time."""
    year, week, _ = date.isocalendar()
    return {
        "day": date.isoformat(),
        "week": f"{year}-W{week:02}",
        "month": f"{date.year:04}-{date.month:02}",
        "quarter": f"{date.year:04} Q{(date.month + 2) // 3}",
        "year": f"{date.year:04}",
    }[length]
