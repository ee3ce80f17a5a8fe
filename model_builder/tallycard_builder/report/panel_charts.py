"""A panel's charts."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from tallycard_builder.panel.monthly import Series
from tallycard_builder.panel.panel_metrics import PanelMetrics
from tallycard_builder.panel.vintages import Vintages
from tallycard_builder.report.drawing import ALERT, INK, PALE, chart, styled

_MOST_SERIES = 16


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


@styled
def by_month(series: Series, months: Sequence[str]) -> Figure:
    figure, axes = chart("", "", percent="y" if series.kind == "share" else "")
    figure.set_figheight(1.55)
    values = np.array(series.values, np.float64)
    axes.plot(values, color=INK, marker="o" if len(months) <= 24 else "")
    for flag in series.flags:
        axes.plot(flag.at, values[flag.at], "o", color=ALERT, markersize=8, fillstyle="none")
    ticks = range(0, len(months), (len(months) - 1) // 6 + 1)
    axes.set_xticks(ticks, [months[at] for at in ticks], fontsize=7)
    if not (values < 0).any():
        axes.set_ylim(0, 1.15 * np.nanmax(values, initial=0) or 1)
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    if series.kind != "share":
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: formatted(value)))
    return figure


@styled
def cumulative(vintages: Vintages) -> Figure:
    figure, axes = chart(_clock(vintages), "Ever bad", percent="y")
    cohorts = vintages.cohorts if len(vintages.cohorts) > 1 else []
    for shade, cohort in zip(np.linspace(0.15, 0.9, len(cohorts)), cohorts, strict=True):
        colour = colormaps["plasma"](shade)
        axes.plot([0, *cohort.cumulative], color=colour, linewidth=1, label=cohort.name)
    axes.plot([0, *vintages.overall.cumulative], color=INK, linewidth=2.2, label="all")
    _months_axis(axes, vintages)
    axes.legend(fontsize=6, loc="best", labelspacing=0.25)
    return figure


@styled
def marginal(vintages: Vintages) -> Figure:
    figure, axes = chart(_clock(vintages), "Newly bad", percent="y")
    rates = vintages.overall.marginal
    axes.bar(range(1, len(rates) + 1), rates, 0.75, color=PALE, edgecolor=INK, linewidth=0.4)
    _months_axis(axes, vintages)
    if vintages.horizon:
        axes.legend(loc="upper right")
    return figure


def _clock(vintages: Vintages) -> str:
    return "Months on book" if vintages.on_book else "Months since the account's first row"


def _months_axis(axes: Axes, vintages: Vintages) -> None:
    if vintages.horizon:
        axes.axvline(vintages.horizon + 0.5, color=ALERT, linewidth=1, ls="--", label="horizon")
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 3, 6, 10]))
    axes.set_xlim(0, len(vintages.overall.marginal) + 0.6)
    axes.set_ylim(bottom=0)
