"""The look of every chart. A chart is a matplotlib figure, which `image` turns into an SVG."""

import base64
import io
import logging
import textwrap
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.ticker import MaxNLocator

INK, PALE, GRID, ALERT = "#1b3556", "#c9d4e2", "#e4e8ee", "#b3261e"
#: Colour, line and marker, so that the samples stay apart in a grey print.
SAMPLES = {
    "development": (INK, "-", "o"),
    "holdout": ("#c2660a", "--", "s"),
    "out of time": ("#12806a", ":", "^"),
}
#: In inches: half of a page, or all of a phone. A figure's legend takes a strip along the top.
WIDTH, _LEGEND = 4.2, 0.2
_SCREEN_DPI = 130
_Arguments = ParamSpec("_Arguments")
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "tallycard",
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Helvetica", "Arial"],
    "text.parse_math": False,
    "text.hinting": "no_hinting",  # Hinted text measures narrower than a browser draws it.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#7a8594",
    "axes.axisbelow": True,
    "grid.color": GRID,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
}


class Chart(Figure):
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
        warnings.filterwarnings("ignore", "Glyph")  # The browser draws the text, in its own fonts.
        yield


def styled(draw: Callable[_Arguments, Figure]) -> Callable[_Arguments, Figure]:
    """Give a chart our style wherever it is drawn, and margins that hold all its text."""

    @wraps(draw)
    def drawn(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Figure:
        with style():
            figure = draw(*arguments, **keywords)
            if all(axes.axison for axes in figure.axes):
                top = 1 - _LEGEND / figure.get_figheight() if figure.legends else 1
                TightLayoutEngine(pad=0.9, rect=(0, 0, 1, top)).execute(figure)
        return figure

    return drawn


def label(text: str, width: int, lines: int = 1) -> str:
    """Users' text, cut to fit so many lines of so many characters."""
    text = "".join(character if character.isprintable() else " " for character in text)
    if any(unicodedata.east_asian_width(character) in "WF" for character in text):
        width = max(width // 2, 2)
    wrapped = textwrap.wrap(text, width)
    if len(wrapped) > lines:
        wrapped[lines - 1 :] = [" ".join(wrapped[lines - 1 :])[: width - 1] + "…"]
    return "\n".join(wrapped)


def chart(x_label: str, y_label: str, percent: str = "") -> tuple[Figure, Axes]:
    """A new chart. `percent` names the axes that show percentages, such as `y` or `xy`."""
    figure = Chart(figsize=(WIDTH, 2.8))
    figure.subplots_adjust(left=0.16, right=0.95, bottom=0.16, top=0.96)
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(axis="y")
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        if name in percent:
            axis.set_major_formatter(as_percent)
    return figure, axes


def as_percent(value: float, _position: float) -> str:
    return f"{round(100 * value, 9):zg}%"


def guide(axes: Axes, x: Sequence[float], y: Sequence[float]) -> None:
    axes.plot(x, y, color="#9aa4b2", linewidth=0.8, zorder=1)


def image(figure: Figure) -> str:
    """The figure as a `data:` URL, for an `img` element."""
    svg = io.BytesIO()
    with style():
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
