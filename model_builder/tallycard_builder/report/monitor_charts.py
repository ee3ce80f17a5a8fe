"""The charts of a card after its build."""

from collections.abc import Sequence

from tallycard.artifact.checks import SCORE
from tallycard_builder.monitoring.compare.comparison import Comparison
from tallycard_builder.monitoring.portfolio.groups import NO_DATE
from tallycard_builder.monitoring.recalibrate.recalibration import Effect
from tallycard_builder.monitoring.tracking.monitor_results import (
    CharacteristicShift,
    GroupReview,
    Summary,
)
from tallycard_builder.report.drawing.chart import (
    ALERT,
    FRAME,
    INK,
    PALE,
    SECOND,
    Axis,
    Chart,
    Dash,
    Line,
    Mark,
    Marker,
    Plot,
    Rule,
    Values,
    as_percent,
    bars,
    chart,
    guide,
)
from tallycard_builder.report.drawing.text import label
from tallycard_builder.spec.monitor_section import Limits

_MOST_BARS = 12


def shares(shift: CharacteristicShift) -> Chart:
    """Each band or segment, in development and now."""
    bins, is_score = shift.bins, shift.characteristic == SCORE
    marks: list[Mark] = [
        bars([b.expected for b in bins], PALE, "development"),
        _line([b.actual for b in bins], INK, "-" if is_score else "", "o", "recent"),
    ]
    if is_score:
        # A band's label is `low <= x < high`, and each tick is where the next band starts.
        edges = {at + 0.5: b.bin.split()[-1][:7] for at, b in enumerate(bins[:-1])}
        x = Axis("Score, in development's bands", names=edges)
    else:
        x = _named("Segment", [b.bin for b in bins])
    return chart(x, Axis("Share", as_percent, 0), marks)


def points(shifts: Sequence[CharacteristicShift]) -> Chart:
    """The characteristics that moved the mean score most."""
    shown = sorted(shifts, key=lambda shift: abs(shift.points or 0))[-_MOST_BARS:]
    values = [shift.points or 0 for shift in shown]
    reach = 1.1 * max([1, *map(abs, values)])
    x = Axis("Change in mean points", start=-reach, end=reach)
    y = Axis(names={at: label(shift.title, 22) for at, shift in enumerate(shown)})
    return Chart([Plot(x, y, [bars(values, INK, across=True), Rule("x", 0, FRAME)], "")])


def psi_by_period(periods: Sequence[GroupReview], limits: Limits) -> Chart:
    dated = [period for period in periods if period.name != NO_DATE]
    highest = [g.most_shifted.psi if g.most_shifted else None for g in dated]
    marks: list[Mark] = [
        *(Rule("y", limit) for limit in limits),
        _line([g.score.psi if g.score else None for g in dated], INK, "-", "o", "score"),
        _line(highest, SECOND, "--", "s", "highest characteristic"),
    ]
    return chart(_named("Period", [g.name for g in dated]), Axis("PSI", start=0), marks)


def rates_by_period(periods: Sequence[GroupReview]) -> Chart:
    dated = [period for period in periods if period.name != NO_DATE]
    lines = [
        _line([g.approval_rate for g in dated], INK, "-", "o", "card approves"),
        _line([g.real_approval_rate for g in dated], SECOND, "--", "s", "really approved"),
        _line([g.bad_rate for g in dated], ALERT, "-", "^", "bad rate"),
    ]
    known = [line for line in lines if any(value is not None for value in line.y)]
    return chart(_named("Period", [g.name for g in dated]), Axis("Rate", as_percent, 0), known)


def bad_rates(groups: Sequence[Summary], x_title: str, after: Sequence[float | None] = ()) -> Chart:
    expected = [group.expected_bad_rate for group in groups]
    marks: list[Mark] = []
    if any(value is not None for value in expected):
        marks.append(bars(expected, PALE, "mean PD before" if after else "expected"))
    marks.append(_line([group.bad_rate for group in groups], INK, "-", "o", "actual"))
    if after:
        marks.append(_line(after, SECOND, "--", "s", "mean PD after"))
    return chart(_named(x_title, [g.name for g in groups]), Axis("Bad rate", as_percent, 0), marks)


def refitted(effects: Sequence[Effect]) -> Chart:
    after = [effect.after.expected_bad_rate for effect in effects]
    return bad_rates([effect.before for effect in effects], "Bucket, as it was", after)


def roc(results: Comparison) -> Chart:
    lines = [guide([0, 1], [0, 1])]
    if curves := results.champion.curves:
        lines.append(Line(curves.goods, curves.bads, INK, label="champion"))
    if curves := results.challenger.curves:
        lines.append(Line(curves.goods, curves.bads, SECOND, "--", label="challenger"))
    x, y = Axis("Goods declined", as_percent, 0, 1), Axis("Bads declined", as_percent, 0, 1.01)
    return chart(x, y, lines)


def _line(values: Values, colour: str, dash: Dash, marker: Marker, name: str) -> Line:
    return Line(range(len(values)), values, colour, dash, marker, name)


def _named(title: str, names: Sequence[str]) -> Axis:
    """An axis with a place for each name. If they would not all fit, some are left unwritten."""
    shown = [label(name, 10) for name in names]
    step = len(shown) * (max(map(len, shown), default=0) + 2) // 52 + 1
    ticks: dict[float, str] = {at: shown[at] for at in range(0, len(shown), step)}
    return Axis(title, start=-0.5, end=len(shown) - 0.5, names=ticks)
