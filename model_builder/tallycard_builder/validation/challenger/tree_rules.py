"""A tree's branches in words."""

import numpy as np

from tallycard import labels
from tallycard.arrays import Bools
from tallycard_builder.binning.classes import Groups, Intervals, Layout
from tallycard_builder.data.columns import Column, TextColumn


def rule(column: Column, layout: Layout, classes: Bools, seen: Bools) -> str:
    """What a column holds in some of its classes. `seen` marks those that development has."""
    ordered = np.flatnonzero(classes[: layout.ordered]).tolist()
    missing = classes[layout.ordered] and seen[layout.ordered]
    if not ordered:
        return f"{column.name} is missing"
    if len(ordered) == layout.ordered:
        return f"{column.name} is not missing"
    if isinstance(layout, Groups) and isinstance(column, TextColumn):
        categories = sorted(column.categories[c] for at in ordered for c in layout.groups[at])
        words = f"{column.name}: {labels.group(categories)}"
    elif isinstance(layout, Intervals):
        words = _interval(column.name, layout, ordered[0], ordered[-1])
    return words + (" (or missing)" if missing else "")


def _interval(name: str, layout: Intervals, first: int, last: int) -> str:
    cuts = [labels.number(cut) for cut in layout.cuts]
    if last == len(cuts):
        return f"{name} >= {cuts[first - 1]}"
    return (f"{cuts[first - 1]} <= " if first else "") + f"{name} < {cuts[last]}"
