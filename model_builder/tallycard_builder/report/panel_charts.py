"""A panel's charts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tallycard_builder.panel.monthly import Series
from tallycard_builder.panel.panel_metrics import PanelMetrics
from tallycard_builder.panel.vintages import Vintages
from tallycard_builder.report.drawing.chart import (
    ALERT,
    INK,
    PALE,
    Axis,
    Chart,
    Line,
    Mark,
    Rule,
    as_percent,
    bars,
    blend,
    chart,
    numbers,
)

_MOST_SERIES = 16
_OLD_TO_NEW = ("#5601a4", "#b12a90", "#ed7953", "#fcce25")


def drawn(panel: PanelMetrics) -> list[Series]:
    """The whole panel's series, those with a flag, and the first of each other column."""
    firsts = {series.column: series for series in reversed(panel.series)}
    wanted = [s for s in panel.series if s.flags or s.column is None or s is firsts[s.column]]
    return sorted(wanted, key=lambda s: (s.column is not None, not s.flags))[:_MOST_SERIES]


def formatted(value: float | None, kind: str = "mean") -> str:
    """A value of a series, to about four digits."""
    if value is None:
        return "–"
    if kind == "share":
        return f"{value:.1%}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:z.4g}"


def by_month(series: Series, months: Sequence[str]) -> Chart:
    values, flagged = numbers(series.values), [flag.at for flag in series.flags]
    lines = [
        Line(range(len(values)), values, INK, marker="o" if len(months) <= 24 else ""),
        Line(flagged, values[flagged], ALERT, "", "o", marker_size=8, hollow=True),
    ]
    x = Axis(names={at: months[at] for at in range(0, len(months), (len(months) - 1) // 6 + 1)})
    y = Axis(written=as_percent if series.kind == "share" else formatted, steps=3)
    if not (values < 0).any():
        y = replace(y, start=0, end=1.15 * float(np.nanmax(values, initial=0)) or 1)
    return chart(x, y, lines, 110)


def cumulative(vintages: Vintages) -> Chart:
    cohorts = vintages.cohorts if len(vintages.cohorts) > 1 else []
    lines = [
        _from_nought(cohort.cumulative, blend(_OLD_TO_NEW, share), cohort.name, 1)
        for share, cohort in zip(np.linspace(0, 1, len(cohorts)), cohorts, strict=True)
    ]
    lines.append(_from_nought(vintages.overall.cumulative, INK, "all", 2.2))
    return _by_months_on_book(vintages, "Ever bad", lines)


def marginal(vintages: Vintages) -> Chart:
    rates = replace(bars(vintages.overall.marginal, PALE, first=1), outline=0.4)
    return _by_months_on_book(vintages, "Newly bad", [rates])


def _from_nought(rates: Sequence[float], colour: str, name: str, width: float) -> Line:
    return Line(range(len(rates) + 1), [0, *rates], colour, label=name, width=width)


def _by_months_on_book(vintages: Vintages, title: str, marks: Sequence[Mark]) -> Chart:
    if vintages.horizon:
        marks = [*marks, Rule("x", vintages.horizon + 0.5, ALERT, "--", "horizon")]
    clock = "Months on book" if vintages.on_book else "Months since the account's first row"
    x = Axis(clock, start=0, end=len(vintages.overall.marginal) + 0.6, steps=7, whole=True)
    return chart(x, Axis(title, as_percent, 0), marks)
