"""A panel's statistics, and the bad definition and horizon that they support."""

from itertools import pairwise

import numpy as np

from tallycard.arrays import Bools, Ints
from tallycard.card import Frozen
from tallycard_builder.data.months import Months
from tallycard_builder.panel import monthly
from tallycard_builder.panel.monthly import Calendar, Series
from tallycard_builder.panel.rolls import Arrears, Rolls, arrears_of, rolls, windows_of
from tallycard_builder.panel.spans import UNKNOWN, AccountSpans, account_spans
from tallycard_builder.panel.vintages import Vintages, vintages
from tallycard_builder.spec import PanelSpec


class MonthMetrics(Frozen, frozen=True, kw_only=True):
    """One month's accounts, and the shares of them that are in arrears or bad."""

    name: str
    accounts: int
    #: Accounts whose first row this is, whose last it is, and that have rows on both sides only.
    started: int
    ended: int
    skipped: int
    in_arrears: float | None
    bad: float | None


class BadDefinition(Frozen, frozen=True, kw_only=True):
    """The conditions for bad and indeterminate, as a spec's `[panel]` would write them."""

    bad: str
    indeterminate: str | None


class PanelMetrics(Frozen, frozen=True, kw_only=True):
    """The monthly statistics, roll rates and vintage curves of a panel."""

    accounts: int
    rows: int
    accounts_with_gaps: int
    #: Stretches of months in which no account has a row.
    empty_months: list[str]
    months: list[MonthMetrics]
    series: list[Series]
    #: The delinquency column, and whether it counts months or days.
    delinquency: str | None
    unit: str | None
    threshold: float
    by_arrears: Rolls | None
    #: What the matrices by arrears support, and what the spec says.
    supported: BadDefinition | None
    given: BadDefinition | None
    given_horizon: int | None
    #: These follow the spec's definition, or else the supported one.
    by_outcome: Rolls | None
    vintages: Vintages | None

    @property
    def definition(self) -> BadDefinition | None:
        return self.given or self.supported


def panel_metrics(months: Months, spec: PanelSpec) -> PanelMetrics:
    """Measure a panel. Roll rates and vintages need a delinquency column or a bad definition."""
    spans, calendar = account_spans(months.account, months.month), monthly.calendar_of(months.month)
    windows = windows_of(spans)
    arrears = by_arrears = levels = by_outcome = curves = None
    if months.delinquency is not None:
        arrears = arrears_of(months.delinquency, spans)
        by_arrears = rolls(arrears.level, arrears.names, windows, spec.roll_threshold)
        levels = _supported_levels(by_arrears)
    unknown = arrears.level == UNKNOWN if arrears else np.zeros(len(months.month), np.bool_)
    bad, indeterminate = months.bad, months.indeterminate
    if bad is None and arrears and levels:
        bad = (arrears.level >= levels[1]) & ~unknown
        indeterminate = arrears.level >= levels[0] if levels[0] < levels[1] else None

    rates = {}
    if arrears:
        rates["in arrears"] = _rate("in arrears", arrears.level > 0, unknown, calendar)
    if bad is not None:
        unknown &= ~bad
        rates["bad"] = _rate("bad", bad, unknown, calendar)
        by_outcome = rolls(*_outcomes(bad, indeterminate, unknown), windows, spec.roll_threshold)
        curves = vintages(bad, unknown, spans, months.label)
    columns = [s for column in months.columns for s in monthly.column_series(column, calendar)]
    return PanelMetrics(
        accounts=len(spans.start),
        rows=len(months.month),
        accounts_with_gaps=int(np.count_nonzero(spans.last - spans.first >= spans.rows)),
        empty_months=[
            " to ".join(dict.fromkeys(map(months.label, (before + 1, after - 1))))
            for before, after in pairwise(calendar.months.tolist())
            if after > before + 1
        ],
        months=_month_metrics(months, spans, calendar, rates),
        series=[monthly.account_series(calendar), *rates.values(), *columns],
        delinquency=spec.delinquency,
        unit=None if arrears is None else "days" if arrears.in_days else "months",
        threshold=spec.roll_threshold,
        by_arrears=by_arrears,
        supported=_definition(spec, arrears, levels) if arrears and levels else None,
        given=BadDefinition(bad=spec.bad, indeterminate=spec.indeterminate) if spec.bad else None,
        given_horizon=spec.horizon if spec.bad else None,
        by_outcome=by_outcome,
        vintages=curves,
    )


def _supported_levels(found: Rolls | None) -> tuple[int, int] | None:
    """The levels of arrears from which an account is indeterminate, and from which it is bad.

    Each of the two matrices suggests a level. These are the lower and the higher.
    """
    matrices = (found.roll_rate, found.worst_against_current) if found else ()
    levels = [matrix.level for matrix in matrices if matrix.level]
    return (min(levels), max(levels)) if levels else None


def _definition(spec: PanelSpec, arrears: Arrears, levels: tuple[int, int]) -> BadDefinition:
    name = spec.delinquency or ""
    column = name if name.isidentifier() else '"' + name.replace('"', '""') + '"'
    milder, bad = (f"{column} >= {arrears.lows[level - 1]}" for level in levels)
    return BadDefinition(bad=bad, indeterminate=None if milder == bad else milder)


def _outcomes(bad: Bools, indeterminate: Bools | None, unknown: Bools) -> tuple[Ints, list[str]]:
    names = ["good", "bad"] if indeterminate is None else ["good", "indeterminate", "bad"]
    level = np.zeros(len(bad), np.int8) if indeterminate is None else indeterminate.astype(np.int8)
    level[bad] = len(names) - 1
    level[unknown] = UNKNOWN
    return level, names


def _rate(measure: str, marked: Bools, unknown: Bools, calendar: Calendar) -> Series:
    known = calendar.rows - calendar.count(unknown)
    return monthly.share_series(None, measure, calendar.count(marked & ~unknown), known)


def _month_metrics(
    months: Months, spans: AccountSpans, calendar: Calendar, rates: dict[str, Series]
) -> list[MonthMetrics]:
    started, ended, skipped = monthly.movements(spans, calendar)
    return [
        MonthMetrics(
            name=months.label(month),
            accounts=int(calendar.rows[at]),
            started=int(started[at]),
            ended=int(ended[at]),
            skipped=int(skipped[at]),
            in_arrears=rates["in arrears"].values[at] if "in arrears" in rates else None,
            bad=rates["bad"].values[at] if "bad" in rates else None,
        )
        for at, month in enumerate(calendar.months.tolist())
    ]
