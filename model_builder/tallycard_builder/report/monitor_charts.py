"""The charts of a card after its build."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tallycard.arrays import Floats
from tallycard.artifact.checks import SCORE
from tallycard_builder.monitoring.compare.comparison import Comparison
from tallycard_builder.monitoring.portfolio.groups import NO_DATE
from tallycard_builder.monitoring.recalibrate.recalibration import Effect
from tallycard_builder.monitoring.tracking.monitor_results import (
    CharacteristicShift,
    GroupReview,
    Summary,
)
from tallycard_builder.report.drawing import ALERT, INK, PALE, SAMPLES, chart, guide, image
from tallycard_builder.spec.monitor_section import Limits

_SECOND = SAMPLES["holdout"][0]
_MOST_BARS = 12
_Values = Sequence[float | None]


def shares(shift: CharacteristicShift) -> str:
    """Each band or segment, in development and now."""
    figure, axes = chart("Segment", "Share", "y")
    places = np.arange(len(shift.bins))
    axes.bar(places, [b.expected or 0 for b in shift.bins], 0.7, color=PALE, label="development")
    style = "o-" if shift.characteristic == SCORE else "o"
    axes.plot(places, _array([b.actual for b in shift.bins]), style, color=INK, label="recent")
    if shift.characteristic == SCORE:
        # A band's label is `low <= x < high`, and each tick is where the next band starts.
        axes.set_xticks(places[:-1] + 0.5, [b.bin.split()[-1][:7] for b in shift.bins[:-1]])
        axes.set_xlabel("Score, in development's bands")
    else:
        _name_ticks(axes, [b.bin for b in shift.bins])
    return _finish(axes, figure)


def points(shifts: Sequence[CharacteristicShift]) -> str:
    """The characteristics that moved the mean score most."""
    shown = sorted(shifts, key=lambda shift: abs(shift.points or 0))[-_MOST_BARS:]
    figure, axes = chart("Change in mean points", "")
    figure.subplots_adjust(left=0.38)
    values = [shift.points or 0 for shift in shown]
    axes.barh(range(len(shown)), values, 0.65, color=INK)
    axes.set_yticks(range(len(shown)), [_short(shift.title, 22) for shift in shown])
    reach = 1.1 * max([1, *map(abs, values)])
    axes.set_xlim(-reach, reach)
    axes.grid(visible=False)
    axes.axvline(0, color="#7a8594", linewidth=0.8)
    return image(figure)


def psi_by_period(periods: Sequence[GroupReview], limits: Limits) -> str:
    dated = [period for period in periods if period.name != NO_DATE]
    figure, axes = chart("Period", "PSI")
    scores = _array([g.score.psi if g.score else None for g in dated])
    axes.plot(scores, "o-", color=INK, label="score")
    highest = _array([g.most_shifted.psi if g.most_shifted else None for g in dated])
    axes.plot(highest, "s--", color=_SECOND, label="highest characteristic")
    for limit in limits:
        guide(axes, [-0.4, len(dated) - 0.6], [limit, limit])
    _name_ticks(axes, [period.name for period in dated])
    return _finish(axes, figure)


def rates_by_period(periods: Sequence[GroupReview]) -> str:
    dated = [period for period in periods if period.name != NO_DATE]
    figure, axes = chart("Period", "Rate", "y")
    for label, style, colour, values in (
        ("card approves", "o-", INK, [g.approval_rate for g in dated]),
        ("really approved", "s--", _SECOND, [g.real_approval_rate for g in dated]),
        ("bad rate", "^-", ALERT, [g.bad_rate for g in dated]),
    ):
        if any(value is not None for value in values):
            axes.plot(_array(values), style, color=colour, label=label)
    _name_ticks(axes, [period.name for period in dated])
    return _finish(axes, figure)


def bad_rates(groups: Sequence[Summary], x_label: str, after: _Values = ()) -> str:
    figure, axes = chart(x_label, "Bad rate", "y")
    places, expected = np.arange(len(groups)), [group.expected_bad_rate for group in groups]
    if any(value is not None for value in expected):
        label = "mean PD before" if after else "expected"
        axes.bar(places, [value or 0 for value in expected], 0.7, color=PALE, label=label)
    axes.plot(places, _array([group.bad_rate for group in groups]), "o-", color=INK, label="actual")
    if after:
        axes.plot(places, _array(after), "s--", color=_SECOND, label="mean PD after")
    _name_ticks(axes, [group.name for group in groups])
    return _finish(axes, figure)


def refitted(effects: Sequence[Effect]) -> str:
    after = [effect.after.expected_bad_rate for effect in effects]
    return bad_rates([effect.before for effect in effects], "Bucket, as it was", after)


def roc(results: Comparison) -> str:
    figure, axes = chart("Goods declined", "Bads declined", "xy")
    for side, label, colour, line in (
        (results.champion, "champion", INK, "-"),
        (results.challenger, "challenger", _SECOND, "--"),
    ):
        if side.curves:
            axes.plot(side.curves.goods, side.curves.bads, color=colour, ls=line, label=label)
    guide(axes, [0, 1], [0, 1])
    axes.set(xlim=(0, 1), ylim=(0, 1.01))
    axes.legend(loc="lower right")
    return image(figure)


def _array(values: _Values) -> Floats:
    return np.array(values, np.float64)


def _short(text: str, most: int) -> str:
    text = "".join(filter(str.isprintable, text))
    return text if len(text) <= most else text[: most - 1] + "…"


def _name_ticks(axes: Axes, names: Sequence[str]) -> None:
    shown = [_short(name, 10) for name in names]
    step = sum(len(name) + 2 for name in shown) // 52 + 1
    axes.set_xticks(range(0, len(shown), step), shown[::step])


def _finish(axes: Axes, figure: Figure) -> str:
    """Add the legend, with room for it at the top, and draw the chart."""
    axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", ncols=3, columnspacing=1, handlelength=1.6, borderaxespad=0)
    return image(figure)
