"""An age's bins, with the elderly apart so that they can be given its best points."""

from dataclasses import replace

import numpy as np

from tallycard.arrays import Floats
from tallycard_builder.binning.classes import Classes, Intervals, classes_of
from tallycard_builder.binning.coarse import Binned, ordered_risk
from tallycard_builder.stats import trends


def with_elderly_cut(binned: Binned, age: float) -> Binned:
    """The same bins, cut also at `age`, and locked."""
    layout, trend = binned.bins.layout, binned.trend
    if not isinstance(layout, Intervals):
        raise TypeError("An age is a number.")

    def cut_at(cuts: list[float]) -> Classes:
        intervals = Intervals(tuple(cuts), layout.special)
        return classes_of(binned.bins.column, intervals, binned.bins.target)

    younger, older = [c for c in layout.cuts if c < age], [c for c in layout.cuts if c > age]
    bins = cut_at([*younger, age, *older])
    # The new cut takes the place of one that parts the same accounts.
    if older and not bins.rows[len(younger) + 1]:
        older.pop(0)
    if younger and not bins.rows[len(younger)]:
        younger.pop()
    bins = cut_at([*younger, age, *older])
    if not bins.rows[: bins.layout.ordered].all():
        trend = "none"
    elif binned.spec.trend in (None, "auto"):
        trend = trends.observed(ordered_risk(bins))
    return replace(binned, bins=bins, trend=trend, locked=True, first_elderly=len(younger) + 1)


def favouring_the_elderly(binned: Binned, values: Floats) -> Floats:
    """Log-odds in which no bin of the elderly is under the best younger bin."""
    first, count = binned.first_elderly, binned.bins.layout.ordered
    if first is None or not binned.seen[:first].any():
        return values
    best = values[:first][binned.seen[:first]].max()
    raised = (binned.hosts >= first) & (binned.hosts < count)
    for at, rule in binned.join_rules.items():
        raised[at] &= rule != "worst"
    return np.where(
        raised, np.where(binned.bins.rows[binned.hosts] > 0, np.maximum(values, best), best), values
    )
