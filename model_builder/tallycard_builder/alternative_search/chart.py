"""The charts of the frontier."""

from tallycard_builder.alternative_search.results import Alternatives
from tallycard_builder.report.drawing.chart import (
    ALERT,
    INK,
    PALE,
    Axis,
    Chart,
    Line,
    Mark,
    Note,
    Rule,
    chart,
)


def searched(found: Alternatives) -> Chart:
    tried, current = found.tried, found.current.development
    best = [card.development for card in found.frontier]
    marks: list[Mark] = [
        Line([p.gini for p in tried], [p.ratio for p in tried], PALE, "", "o", marker_size=1.8),
        Line([p.gini for p in best], [p.ratio for p in best], INK, "", "o"),
        Line([current.gini], [current.ratio], ALERT, "", "s", marker_size=5),
    ]
    for card in (found.current, *found.frontier):
        marks.append(_number(card.number, card.development.gini, card.development.ratio))
    # Cards that lose far more than any on the frontier would crowd it into a corner.
    ginis = [point.gini for point in (current, *best)]
    reach = max(max(ginis) - min(ginis), 1.0)
    every = [*ginis, *(point.gini for point in tried)]
    start = max(min(every) - reach / 10, min(ginis) - reach / 2)
    x = Axis("Gini", start=start, end=max(every) + reach / 10)
    return chart(x, Axis("Lowest approval-rate ratio"), marks)


def confirmed(found: Alternatives) -> Chart:
    intervals: list[Mark] = [Rule("y", 0)]
    points: list[Mark] = [Line([0], [0], ALERT, "", "s", marker_size=5)]
    for card in found.frontier:
        gini, ratio = card.holdout.gini_change, card.holdout.ratio_change
        intervals.append(Line(gini.interval, [ratio.value] * 2, PALE, width=1))
        intervals.append(Line([gini.value] * 2, ratio.interval, PALE, width=1))
        hollow = not card.holdout.confirmed
        points.append(
            Line([gini.value], [ratio.value], INK, "", "o", marker_size=4.5, hollow=hollow)
        )
        points.append(_number(card.number, gini.value, ratio.value))
    return chart(Axis("Change in Gini"), Axis("Change in the ratio"), [*intervals, *points])


def _number(number: int, x: float, y: float) -> Note:
    return Note(x, y, str(number), INK if number else ALERT, shift=4)
