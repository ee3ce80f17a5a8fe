"""A chart as an SVG image, for a page."""

import base64
import math
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape

import numpy as np

from tallycard_builder.report.drawing.chart import (
    FONT_SIZE,
    FONTS,
    FRAME,
    GRID,
    INK,
    SMALL_FONT_SIZE,
    Area,
    Chart,
    Line,
    Mark,
    Plot,
    Rule,
    Values,
    numbers,
)
from tallycard_builder.report.drawing.scales import Scale, scale_of
from tallycard_builder.report.drawing.text import text_width

#: The room around a chart, the length of a tick and of a legend's key, and a line of text.
_PAD, _TICK, _KEY, _ROW = 5.0, 3.0, 14.0, 11.0
#: In multiples of the line's width.
_DASHES = {"-": (), "--": (3.7, 1.6), ":": (1.0, 1.65)}
#: Each marker's outline, one unit across.
_MARKERS = {
    "o": "M-.5 0a.5 .5 0 0 0 1 0a.5 .5 0 0 0-1 0",
    "s": "M-.5-.5h1v1h-1z",
    "^": "M0-.6L.6 .5h-1.2z",
    "v": "M0 .6L.6-.5h-1.2z",
    "D": "M0-.7L.7 0 0 .7-.7 0z",
}

_Points = list[tuple[float, float]]


@dataclass(frozen=True)
class _Frame:
    """The place of a plot in the image, in which y runs downward."""

    left: float
    right: float
    top: float
    bottom: float
    x: Scale
    y: Scale

    def points(self, x: Values, y: Values) -> _Points:
        with np.errstate(all="ignore"):
            across = (numbers(x) - self.x.start) / (self.x.end - self.x.start)
            up = (numbers(y) - self.y.start) / (self.y.end - self.y.start)
            xs = self.left + across * (self.right - self.left)
            ys = self.bottom - up * (self.bottom - self.top)
        return list(zip(xs.tolist(), ys.tolist(), strict=True))

    def across(self, which: str, value: float) -> _Points:
        """The ends of the line at this value of one axis."""
        if which == "x":
            return self.points([value, value], [self.y.start, self.y.end])
        return self.points([self.x.start, self.x.end], [value, value])


def image(chart: Chart) -> str:
    """The chart as a `data:` URL, for an `img` element."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg(chart).encode()).decode()


def svg(chart: Chart) -> str:
    parts, top = _legend(chart)
    height = top + chart.height
    left, shares = 0.0, sum(plot.share for plot in chart.plots)
    for plot in chart.plots:
        right = left + chart.width * plot.share / shares
        parts += _plot(plot, _frame(plot, left, right, top, height), left, height)
        left = right
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{chart.width:g}pt" height="{height:g}pt" '
        f'viewBox="0 0 {chart.width:g} {height:g}" font-family="{", ".join(FONTS)}">'
        f'<rect width="100%" height="100%" fill="white"/>{"".join(parts)}</svg>'
    )


def _legend(chart: Chart) -> tuple[list[str], float]:
    """The legend, in as many rows as it needs, and its height."""
    parts: list[str] = []
    x, y = math.inf, _PAD - _ROW / 2
    for mark in chart.legend:
        width = _KEY + _TICK + text_width(mark.label, SMALL_FONT_SIZE)
        if x + width > chart.width - _PAD:
            x, y = 2 * _PAD, y + _ROW
        if isinstance(mark, Area):
            parts.append(_path([(x, y), (x + _KEY, y)], _stroke(mark.colour, 6)))
        else:
            line = mark if isinstance(mark, Line) else _as_line(mark)
            parts += _line(line, [(x, y), (x + _KEY, y)], [(x + _KEY / 2, y)])
        parts += _text(x + _KEY + _TICK, y, mark.label, SMALL_FONT_SIZE, "start")
        x += width + _PAD
    return parts, y + _ROW / 2 if parts else 0.0


def _frame(plot: Plot, left: float, right: float, top: float, bottom: float) -> _Frame:
    """What the margins leave of this box, once they hold the ticks' texts and the titles."""
    x, y = scale_of(plot, "x"), scale_of(plot, "y")
    if not plot.framed:
        return _Frame(left, right, top, bottom, x, y)
    beside = max((text_width(text, SMALL_FONT_SIZE) for text in y.ticks.values()), default=0)
    below = [text_width(text, SMALL_FONT_SIZE) for text in x.ticks.values()] or [0]
    lines = 1 + max((text.count("\n") for text in x.ticks.values()), default=0)
    if plot.y.title:
        beside += _ROW + _TICK
    if plot.x.title:
        lines += 1
    return _Frame(
        left + _PAD + max(beside + 2 * _TICK, below[0] / 2),
        right - _PAD - below[-1] / 2,
        top + _PAD,
        bottom - _PAD - _TICK - lines * _ROW,
        x,
        y,
    )


def _plot(plot: Plot, frame: _Frame, left: float, bottom: float) -> Iterator[str]:
    if plot.framed:
        yield from _axes(plot, frame)
        across, down = (frame.left + frame.right) / 2, (frame.top + frame.bottom) / 2
        yield from _text(across, bottom - _PAD - _ROW / 2, plot.x.title, FONT_SIZE, "middle")
        yield f'<g transform="translate({left + _PAD + _ROW / 2:.1f} {down:.1f}) rotate(-90)">'
        yield from _text(0, 0, plot.y.title, FONT_SIZE, "middle")
        yield "</g>"
    # An inner image cuts off what lies outside it. A marker on the frame is still seen whole.
    x, y = frame.left - _TICK, frame.top - _TICK
    width, height = frame.right + _TICK - x, frame.bottom + _TICK - y
    yield (
        f'<svg x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" '
        f'viewBox="{x:.1f} {y:.1f} {width:.1f} {height:.1f}">'
    )
    for mark in plot.marks:
        yield from _mark(mark, frame)
    yield "</svg>"


def _axes(plot: Plot, frame: _Frame) -> Iterator[str]:
    thin = _stroke(FRAME, 0.8)
    for which, scale in (("x", frame.x), ("y", frame.y)):
        for value, text in scale.ticks.items():
            (x, y), _ = ends = frame.across(which, value)
            if plot.grid == which:
                yield _path(ends, _stroke(GRID, 0.8))
            if which == "x":
                yield _path([(x, y), (x, y + _TICK)], thin)
                middle = y + _TICK + _ROW * (1 + 0.7 * text.count("\n")) / 2
                yield from _text(x, middle, text, SMALL_FONT_SIZE, "middle")
            else:
                yield _path([(x, y), (x - _TICK, y)], thin)
                yield from _text(x - 2 * _TICK, y, text, SMALL_FONT_SIZE, "end")
    corner = [(frame.left, frame.top), (frame.left, frame.bottom), (frame.right, frame.bottom)]
    yield _path(corner, thin)


def _mark(mark: Mark, frame: _Frame) -> Iterator[str]:
    if isinstance(mark, Line):
        points = frame.points(mark.x, mark.y)
        yield from _line(mark, points, points)
    elif isinstance(mark, Area):
        paint = f'fill="{mark.colour}" stroke="{INK}" stroke-width="{mark.outline:g}"'
        for polygon in mark.polygons:
            yield _path(frame.points(*polygon), paint, closed=True)
    elif isinstance(mark, Rule):
        yield from _line(_as_line(mark), frame.across(mark.axis, mark.at), [])
    else:
        [(x, y)] = frame.points([mark.x], [mark.y])
        yield from _text(x + mark.shift, y - mark.shift, mark.text, mark.size, "start", mark.colour)


def _as_line(rule: Rule) -> Line:
    return Line([], [], rule.colour, rule.dash, width=1)


def _line(line: Line, points: _Points, marked: _Points) -> Iterator[str]:
    if line.dash:
        dashes = " ".join(f"{length * line.width:.1f}" for length in _DASHES[line.dash]) or "none"
        style = f'stroke-dasharray="{dashes}" opacity="{line.opacity:g}" stroke-linejoin="round"'
        yield _path(points, f"{_stroke(line.colour, line.width)} {style}")
    if line.marker:
        size, fill = line.marker_size, "none" if line.hollow else line.colour
        yield f'<g fill="{fill}" stroke="{line.colour}" stroke-width="{1 / size:.2f}">'
        for x, y in marked:
            if math.isfinite(x + y):
                place = f"translate({x:.1f} {y:.1f}) scale({size:g})"
                yield f'<path d="{_MARKERS[line.marker]}" transform="{place}"/>'
        yield "</g>"


def _stroke(colour: str, width: float) -> str:
    return f'fill="none" stroke="{colour}" stroke-width="{width:g}"'


def _path(points: _Points, paint: str, closed: bool = False) -> str:
    """A point that is not finite leaves a gap."""
    steps, verb = [], "M"
    for x, y in points:
        if math.isfinite(x + y):
            steps.append(f"{verb}{x:.1f} {y:.1f}")
        verb = "L" if math.isfinite(x + y) else "M"
    if closed and steps:
        steps.append("z")
    return f'<path d="{"".join(steps)}" {paint}/>'


def _text(
    x: float, y: float, text: str, size: float, anchor: str, colour: str = "black"
) -> Iterator[str]:
    """Its lines are centred on `y`."""
    lines = text.splitlines()
    for at, line in enumerate(lines):
        baseline = y + size * (0.36 + 1.15 * (at - (len(lines) - 1) / 2))
        yield (
            f'<text x="{x:.1f}" y="{baseline:.1f}" font-size="{size:g}" text-anchor="{anchor}" '
            f'fill="{colour}">{escape(line)}</text>'
        )
