"""The charts of the frontier."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tallycard_builder.alternative_search.results import Alternatives
from tallycard_builder.report.drawing import ALERT, INK, PALE, chart, styled


@styled
def searched(found: Alternatives) -> Figure:
    figure, axes = chart("Gini", "Lowest approval-rate ratio")
    axes.plot([p.gini for p in found.tried], [p.ratio for p in found.tried], ".", color=PALE)
    points = [card.development for card in found.frontier]
    axes.plot([point.gini for point in points], [point.ratio for point in points], "o", color=INK)
    current = found.current.development
    # Cards that lose far more than any on the frontier would crowd it into a corner.
    ginis = [point.gini for point in (current, *points)]
    margin = max(max(ginis) - min(ginis), 1.0)
    left, right = axes.get_xlim()
    axes.set_xlim(max(left, min(ginis) - margin / 2), max(right, max(ginis) + margin / 10))
    axes.plot(current.gini, current.ratio, "s", color=ALERT, markersize=5)
    for card in (found.current, *found.frontier):
        _name(axes, card.number, card.development.gini, card.development.ratio)
    return figure


@styled
def confirmed(found: Alternatives) -> Figure:
    figure, axes = chart("Change in Gini", "Change in the ratio")
    axes.axhline(0, color="#9aa4b2", linewidth=0.8)
    axes.plot(0, 0, "s", color=ALERT, markersize=5)
    for card in found.frontier:
        gini, ratio = card.holdout.gini_change, card.holdout.ratio_change
        axes.plot(gini.interval, [ratio.value] * 2, color=PALE, linewidth=1, zorder=1)
        axes.plot([gini.value] * 2, ratio.interval, color=PALE, linewidth=1, zorder=1)
        fill = INK if card.holdout.confirmed else "white"
        axes.plot(gini.value, ratio.value, "o", color=INK, markerfacecolor=fill, markersize=4.5)
        _name(axes, card.number, gini.value, ratio.value)
    return figure


def _name(axes: Axes, number: int, x: float, y: float) -> None:
    colour = INK if number else ALERT
    axes.annotate(str(number), (x, y), (4, 2), textcoords="offset points", size=7, color=colour)
