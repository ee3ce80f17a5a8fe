"""A chart as a plain value: its axes and its marks. Sizes are in points, at 72 to the inch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from tallycard.arrays import Floats

#: None and NaN leave a gap.
Values: TypeAlias = Sequence[float | None] | Floats
Dash: TypeAlias = Literal["", "-", "--", ":"]
Marker: TypeAlias = Literal["", "o", "s", "^", "v", "D"]

INK, PALE, ALERT, SECOND = "#1b3556", "#c9d4e2", "#b3261e", "#c2660a"
GRID, GUIDE, FRAME = "#e4e8ee", "#9aa4b2", "#7a8594"
#: Colour, line and marker, so that the samples stay apart in a grey print.
SAMPLES: dict[str, tuple[str, Dash, Marker]] = {
    "development": (INK, "-", "o"),
    "holdout": (SECOND, "--", "s"),
    "out of time": ("#12806a", ":", "^"),
}
FONTS = ["DejaVu Sans", "Verdana", "Helvetica", "Arial", "sans-serif"]
FONT_SIZE, SMALL_FONT_SIZE = 8.0, 7.0


@dataclass(frozen=True)
class Line:
    """A line through points, markers at them, or both. One with a `label` is in the legend."""

    x: Values
    y: Values
    colour: str
    dash: Dash = "-"
    marker: Marker = ""
    label: str = ""
    width: float = 1.4
    marker_size: float = 3.5
    hollow: bool = False
    opacity: float = 1.0


@dataclass(frozen=True)
class Area:
    """Filled polygons, each as the x and the y of its corners."""

    polygons: Sequence[tuple[Values, Values]]
    colour: str
    label: str = ""
    #: The width of a dark outline.
    outline: float = 0.0


@dataclass(frozen=True)
class Rule:
    """A line right across the plot, at a value of one axis."""

    axis: Literal["x", "y"]
    at: float
    colour: str = GUIDE
    dash: Dash = "-"
    label: str = ""


@dataclass(frozen=True)
class Note:
    """Text that starts at a point, or `shift` points to the right of it and above it."""

    x: float
    y: float
    text: str
    colour: str = "black"
    size: float = SMALL_FONT_SIZE
    shift: float = 0.0


Mark: TypeAlias = Line | Area | Rule | Note


def as_number(value: float) -> str:
    return f"{value:z.10g}"


def as_percent(value: float) -> str:
    return f"{round(100 * value, 9):zg}%"


@dataclass(frozen=True)
class Axis:
    title: str = ""
    written: Callable[[float], str] = as_number
    #: The values at the left or bottom end, and at the other. None follows the marks.
    start: float | None = None
    end: float | None = None
    #: The ticks' texts by their values. Without them there are round ticks, at most `steps` apart.
    names: dict[float, str] | None = None
    steps: int = 5
    whole: bool = False


@dataclass(frozen=True)
class Plot:
    """Marks on a pair of axes, drawn in the order given."""

    x: Axis
    y: Axis
    marks: Sequence[Mark]
    grid: Literal["", "x", "y"] = "y"
    #: Its part of the chart's width, against the other plots'.
    share: float = 1.0
    framed: bool = True


@dataclass(frozen=True)
class Chart:
    """Plots side by side, under one legend. The width is half of a page, or all of a phone."""

    plots: Sequence[Plot]
    #: Without the legend.
    height: float = 190
    width: float = 302

    @property
    def legend(self) -> list[Line | Area | Rule]:
        marks = (mark for plot in self.plots for mark in plot.marks)
        return [mark for mark in marks if not isinstance(mark, Note) and mark.label]


def chart(x: Axis, y: Axis, marks: Sequence[Mark], height: float = 190) -> Chart:
    """A chart of one plot."""
    return Chart([Plot(x, y, marks)], height)


def numbers(values: Values) -> Floats:
    return np.array(values, np.float64)


def guide(x: Values, y: Values) -> Line:
    return Line(x, y, GUIDE, width=0.8)


def bars(
    lengths: Values, colour: str, label: str = "", *, first: int = 0, across: bool = False
) -> Area:
    """A bar at each whole number from `first` on. They stand upright, unless they lie `across`."""
    polygons = []
    for at, length in enumerate(np.nan_to_num(numbers(lengths)).tolist(), first):
        sides, ends = [at - 0.35, at - 0.35, at + 0.35, at + 0.35], [0.0, length, length, 0.0]
        polygons.append((ends, sides) if across else (sides, ends))
    return Area(polygons, colour, label)


def blend(colours: Sequence[str], share: float) -> str:
    """The colour that lies a `share` of the way along a scale of these."""
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in colours]).T
    stops = np.linspace(0, 1, len(colours))
    return "#" + bytes(round(float(np.interp(share, stops, each))) for each in channels).hex()
