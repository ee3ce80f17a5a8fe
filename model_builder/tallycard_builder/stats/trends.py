"""The shapes that risk may take across a characteristic's ordered bins."""

from typing import Literal, TypeAlias

import numpy as np

from tallycard.arrays import Floats

Shape: TypeAlias = Literal["rising", "falling", "peak", "valley"]
#: `none` is for given bins whose risk has no simple shape.
Trend: TypeAlias = Literal["rising", "falling", "peak", "valley", "none"]

MONOTONE: tuple[Shape, ...] = ("rising", "falling")
TURNING: tuple[Shape, ...] = ("peak", "valley")


def steps(trend: Trend, risk: Floats) -> Floats:
    """Where risk must go from each bin to the next: 1 for up, -1 for down, 0 for anywhere."""
    count = max(len(risk) - 1, 0)
    if trend == "none" or not count:
        return np.zeros(count)
    first = 1.0 if trend in ("rising", "peak") else -1.0
    turn = count if trend in MONOTONE else int(np.argmax(first * risk))
    return np.where(np.arange(count) < turn, first, -first)


def observed(risk: Floats) -> Trend:
    """The simplest shape that these bad rates have."""
    fitting = (shape for shape in (*MONOTONE, *TURNING) if holds(steps(shape, risk), risk))
    return next(fitting, "none")


def holds(directions: Floats, risk: Floats) -> bool:
    return bool(np.all(directions * np.diff(risk) >= -1e-12))


def enforce(directions: Floats, risk: Floats, weights: Floats) -> Floats:
    """The nearest values that move as directed: neighbours that run the wrong way are pooled."""
    if holds(directions, risk):
        return risk
    from scipy.optimize import isotonic_regression  # Slow to import, and often not needed.

    signed = directions[0] * risk
    turn = int(np.sum(directions == directions[0]))
    up = isotonic_regression(signed[: turn + 1], weights=weights[: turn + 1]).x
    down = isotonic_regression(signed[turn:], weights=weights[turn:], increasing=False).x
    pooled: Floats = directions[0] * np.concatenate([up[:-1], [max(up[-1], down[0])], down[1:]])
    return pooled
