"""Accounts in named groups: by period, by a column's value, or by score band."""

import re
from typing import NamedTuple

import numpy as np

from tallycard import labels
from tallycard.arrays import Floats, Ints
from tallycard.errors import DataError
from tallycard.parsing.text import fold, tidy
from tallycard.tables.dates import Dates
from tallycard_builder.monitoring.portfolio.cells import Cells
from tallycard_builder.monitoring.portfolio.scoring import PortfolioAnswers
from tallycard_builder.spec.monitor_section import Length
from tallycard_builder.stats.periods import periods

_MOST_PERIODS = 400
_MOST_GROUPS = 30
#: A sample of this many rows shows whether a column has many distinct values.
_SAMPLE_ROWS = 5000
ALL, NO_DATE = "all accounts", "no date"


class AccountGroups(NamedTuple):
    """Accounts divided into named groups."""

    names: list[str]
    #: Each account's position among the names.
    codes: Ints


def one_group(accounts: int) -> AccountGroups:
    return AccountGroups([ALL], np.zeros(accounts, np.intp))


def by_segment(answers: PortfolioAnswers) -> AccountGroups:
    names = [segment.name or "" for segment in answers.model.card.segments]
    return AccountGroups(names, answers.segment.astype(np.intp))


def by_bucket(answers: PortfolioAnswers) -> AccountGroups:
    names = [bucket.name for bucket in answers.model.card.buckets]
    return AccountGroups(names, answers.bucket.astype(np.intp))


def by_date(days: Dates, length: Length | None) -> AccountGroups:
    """Periods in time order. Any accounts with no date are the last group."""
    undated = np.isnat(days)
    length = length or _usual_length(days[~undated])
    names, codes = periods(days, length)
    if len(names) > _MOST_PERIODS:
        raise DataError(
            f"The dates fall in {len(names):,} {length}s, and the limit is {_MOST_PERIODS}. Give a "
            "longer --period, or fewer dates with --since."
        )
    return AccountGroups([*names, NO_DATE] if undated.any() else names, codes)


def by_value(cells: Cells, blank: str = labels.MISSING) -> AccountGroups:
    """Group by a column's values, from the commonest, with the rarest pooled.

    Numbers are in numeric order, and are cut into fifths if they have many values.
    """
    if cells.values.gather_every(len(cells.values) // _SAMPLE_ROWS + 1).n_unique() > _MOST_GROUPS:
        try:
            return _fifths(cells.numbers())
        except DataError:
            pass  # It is text.
    codes, texts = cells.categories()
    counts = np.bincount(codes, minlength=len(texts))
    members: dict[str, list[int]] = {}
    for code in sorted(np.flatnonzero(counts).tolist(), key=lambda at: (-counts[at], texts[at])):
        members.setdefault(fold(texts[code]), []).append(code)
    ranked = sorted(members.values(), key=lambda group: -counts[group].sum())
    shown = ranked if len(ranked) <= _MOST_GROUPS else ranked[: _MOST_GROUPS - 1]
    if all(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?|", key) for key in members):
        shown.sort(key=lambda group: float(fold(texts[group[0]]) or "inf"))
    which = np.full(len(texts), len(shown))
    for position, group in enumerate(shown):
        which[group] = position
    spelled = [tidy(texts[group[0]]) for group in shown]
    names = [f'"{text}"' if text == blank else text or blank for text in spelled]
    if rest := len(ranked) - len(shown):
        names.append(f"{rest:,} other values")
    return AccountGroups(names, which[codes])


def quantile_cuts(values: Floats, groups: int) -> list[float]:
    """Cuts between groups of like size. Each is one of the values, and none is the lowest."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return []
    cuts = np.unique(np.quantile(finite, np.arange(1, groups) / groups, method="higher"))
    return [float(cut) for cut in cuts if cut > finite.min()]


def _fifths(values: Floats) -> AccountGroups:
    cuts, blank = quantile_cuts(values, 5), np.isnan(values)
    names = labels.intervals(cuts)
    codes = np.where(blank, len(names), np.searchsorted(cuts, values, "right"))
    return AccountGroups([*names, labels.MISSING] if blank.any() else names, codes)


def _usual_length(days: Dates) -> Length:
    span = int(np.ptp(days.astype(np.int64))) if len(days) else 0
    if span < 62 and (days != days.astype("datetime64[M]")).any():
        return "day" if span < 14 else "week"
    return "month" if span < 2 * 365 else "quarter" if span < 6 * 365 else "year"
