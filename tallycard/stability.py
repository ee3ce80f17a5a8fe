"""The population stability index (PSI), and what its value means."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from tallycard.arrays import Floats

#: Shares are floored at this, here and in the Prometheus rules, so that an empty bin is finite.
FLOOR = 0.0001
WATCH = 0.10
SHIFTED = 0.25
MIN_ACCOUNTS = 500

Level: TypeAlias = Literal["stable", "watch", "shifted"]
Status: TypeAlias = Literal[Level, "too few", "no reference"]


def psi(expected: Sequence[float] | Floats, actual: Sequence[float] | Floats) -> float:
    """Σ (actual − expected) × ln(actual / expected), over shares."""
    was, now = np.maximum(expected, FLOOR), np.maximum(actual, FLOOR)
    return float(np.sum((now - was) * np.log(now / was)))


def level(index: float, limits: tuple[float, float] = (WATCH, SHIFTED)) -> Level:
    """The one rule for a PSI: stable < first limit <= watch <= second limit < shifted."""
    if index < limits[0]:
        return "stable"
    return "watch" if index <= limits[1] else "shifted"


def status(index: float, accounts: float, min_accounts: int = MIN_ACCOUNTS) -> Status:
    """The level of a PSI at the standard limits, if enough accounts are behind it."""
    return "too few" if accounts < max(min_accounts, 1) else level(index)
