"""The range and the ticks of each axis."""

import math
from typing import Literal, NamedTuple

import numpy as np

from tallycard.arrays import Floats
from tallycard_builder.report.drawing.chart import Area, Axis, Line, Plot, Rule, numbers

#: The room beyond the outermost marks, as a share of their range.
_MARGIN = 0.05


class Scale(NamedTuple):
    start: float
    end: float
    #: The text of each tick, by its value.
    ticks: dict[float, str]


def scale_of(plot: Plot, which: Literal["x", "y"]) -> Scale:
    axis, values = plot.x if which == "x" else plot.y, _values(plot, which)
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    low = low if axis.start is None else axis.start
    high = max(high, low) if axis.end is None else axis.end
    margin = _MARGIN * (abs(high - low) or abs(high) or 1)
    start = low - margin if axis.start is None else low
    end = high + margin if axis.end is None or high == start else high
    if axis.names is not None:
        return Scale(start, end, axis.names)
    ticks = _round_values(min(start, end), max(start, end), axis)
    return Scale(start, end, {value: axis.written(value) for value in ticks})


def _values(plot: Plot, which: Literal["x", "y"]) -> Floats:
    parts, side = [np.zeros(0)], int(which == "y")
    for mark in plot.marks:
        if isinstance(mark, Line):
            parts.append(numbers((mark.x, mark.y)[side]))
        elif isinstance(mark, Area):
            parts += [numbers(polygon[side]) for polygon in mark.polygons]
        elif isinstance(mark, Rule) and mark.axis == which:
            parts.append(numbers([mark.at]))
    values = np.concatenate(parts)
    return values[np.isfinite(values)]


def _round_values(low: float, high: float, axis: Axis) -> list[float]:
    """The multiples in this range of 1, 2 or 5 times a power of ten."""
    least = (high - low) / (axis.steps + 0.5)
    if not 1e-300 < least < math.inf:
        return []
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * digit for digit in (1, 2, 5, 10) if power * digit >= least)
    if axis.whole:
        step = max(step, 1)
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    return [count * step for count in range(first, last + 1)]
