"""A chart as a matplotlib figure, for a notebook."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
    numbers,
)
from tallycard_builder.report.drawing.scales import scale_of
from tallycard_builder.report.drawing.text import text_width

_SCREEN_DPI = 130
#: In points: the height of the title or of a row of the legend, and the width of a legend's key.
_ROW, _KEY = 13, 35
_STYLE = {
    "font.size": FONT_SIZE,
    "font.sans-serif": FONTS,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": FRAME,
    "axes.axisbelow": True,
    "grid.color": GRID,
    "legend.frameon": False,
    "legend.fontsize": SMALL_FONT_SIZE,
}


class NotebookFigure(Figure):
    """A figure that a notebook shows even where pyplot was never imported."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        png = io.BytesIO()
        with style():
            self.savefig(png, format="png", dpi=2 * _SCREEN_DPI)
        return png.getvalue(), {"width": round(self.get_figwidth() * _SCREEN_DPI)}


@contextmanager
def style() -> Iterator[None]:
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")
        yield


def as_figure(chart: Chart, title: str = "") -> Figure:
    labels = [mark.label for mark in chart.legend]
    widest = max((text_width(label, SMALL_FONT_SIZE) for label in labels), default=0)
    columns = max(int(chart.width // (widest + _KEY)), 1)
    rows = -(-len(labels) // columns) + bool(title)
    with style():
        inches = chart.width / 72, (chart.height + rows * _ROW) / 72
        figure = NotebookFigure(figsize=inches, layout="constrained")
        grid = figure.add_gridspec(1, len(chart.plots), width_ratios=[p.share for p in chart.plots])
        keys = []
        for at, plot in enumerate(chart.plots):
            axes = figure.add_subplot(grid[at])
            drawn = [(mark, _draw(mark, axes)) for mark in plot.marks]
            keys += [artist for mark, artist in drawn if getattr(mark, "label", "")]
            _set_axes(plot, axes)
        if labels:
            figure.legend(keys, labels, loc="outside lower center", ncols=columns, columnspacing=1)
        if title:
            figure.suptitle(title, x=0.02, ha="left", size=FONT_SIZE, weight="bold")
    return figure


def _set_axes(plot: Plot, axes: Axes) -> None:
    x, y = scale_of(plot, "x"), scale_of(plot, "y")
    for axis, given, scale in ((axes.xaxis, plot.x, x), (axes.yaxis, plot.y, y)):
        axis.set_label_text(given.title)
        axis.set_ticks(list(scale.ticks), list(scale.ticks.values()), size=SMALL_FONT_SIZE)
    axes.set(xlim=(x.start, x.end), ylim=(y.start, y.end))
    if plot.grid:
        axes.grid(axis=plot.grid)
    if not plot.framed:
        axes.set_axis_off()


def _draw(mark: Mark, axes: Axes) -> Artist:
    if isinstance(mark, Line):
        [line] = axes.plot(numbers(mark.x), numbers(mark.y), color=mark.colour, alpha=mark.opacity)
        line.set(ls=mark.dash, lw=mark.width, marker=mark.marker, markersize=mark.marker_size)
        line.set(fillstyle="none" if mark.hollow else "full", label=mark.label)
        return line
    if isinstance(mark, Area):
        corners = [numbers(values) for polygon in mark.polygons for values in polygon]
        return axes.fill(*corners, facecolor=mark.colour, edgecolor=INK, lw=mark.outline)[0]
    if isinstance(mark, Rule):
        across = axes.axvline if mark.axis == "x" else axes.axhline
        return across(mark.at, color=mark.colour, ls=mark.dash, lw=1)
    note = axes.annotate(mark.text, (mark.x, mark.y), (mark.shift,) * 2, textcoords="offset points")
    note.set(color=mark.colour, size=mark.size, va="center")
    return note
