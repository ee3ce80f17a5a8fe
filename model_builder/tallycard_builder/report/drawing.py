"""The look of every chart, each an SVG image inside a data address."""

import base64
import io
import logging
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

INK, PALE, GRID, ALERT = "#1b3556", "#c9d4e2", "#e4e8ee", "#b3261e"
#: Colour, line and marker, so that the samples stay apart in a grey print.
SAMPLES = {
    "development": (INK, "-", "o"),
    "holdout": ("#c2660a", "--", "s"),
    "out of time": ("#12806a", ":", "^"),
}
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "tallycard",
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Helvetica", "Arial"],
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#7a8594",
    "axes.axisbelow": True,
    "grid.color": GRID,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
}


def style() -> AbstractContextManager[None]:
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    return matplotlib.rc_context(_STYLE)  # type: ignore[arg-type]


def chart(x_label: str, y_label: str, percent: str = "") -> tuple[Figure, Axes]:
    """A new chart. `percent` names the axes that show percentages, such as `y` or `xy`."""
    figure = Figure(figsize=(4.2, 2.8))
    figure.subplots_adjust(left=0.16, right=0.95, bottom=0.16, top=0.96)
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(axis="y")
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        if name in percent:
            axis.set_major_formatter(PercentFormatter(1))
    return figure, axes


def guide(axes: Axes, x: Sequence[float], y: Sequence[float]) -> None:
    axes.plot(x, y, color="#9aa4b2", linewidth=0.8, zorder=1)


def image(figure: Figure) -> str:
    """The figure as a `data:` URL, for an `img` element."""
    svg = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser draws the text, in its own fonts.
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
