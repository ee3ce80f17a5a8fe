"""Where a card's crosses turn round the order of a column's own points."""

from collections.abc import Sequence
from itertools import permutations
from math import inf

from tallycard.card import Axis, Card, Characteristic, Cross
from tallycard.parsing.text import fold


def reversing_crosses(card: Card, characteristic: Characteristic) -> list[str]:
    """The column's crosses, if they can give more in all to a bin that has fewer points alone."""
    name, grids = characteristic.name, card.crosses
    if not any(name in cross.names for cross in grids.values()):
        return []
    segment = next((s for s in card.segments if characteristic in s.characteristics), None)
    crosses = [
        (crossed, grids[crossed.name])
        for crossed in (segment.characteristics if segment else ())
        if crossed.name in grids and name in grids[crossed.name].names
    ]
    if not crosses:
        return []
    axes = [cross.rows if cross.rows.column == name else cross.columns for _, cross in crosses]
    tables = [points_by_band(card, crossed, cross, name) for crossed, cross in crosses]
    # The values that are alike in the column's own bins and in the bands of every cross.
    values = _values([characteristic, *axes])
    alone = [card.sign * characteristic.bins[_position(characteristic, v)].points for v in values]
    lines = [
        [table.get(_position(axis, value)) for axis, table in zip(axes, tables, strict=True)]
        for value in values
    ]
    for worse, better in permutations(range(len(values)), 2):
        regained = sum(
            max(low - high for low, high in zip(first, second, strict=True))
            for first, second in zip(lines[worse], lines[better], strict=True)
            if first and second
        )
        if 0 < alone[better] - alone[worse] < regained - 1e-10:
            return [crossed.name for crossed, _ in crosses]
    return []


def points_by_band(
    card: Card, crossed: Characteristic, cross: Cross, column: str
) -> dict[int, list[float]]:
    """For each seen band of the column, its points in each seen band of the other.

    They are signed so that more is better.
    """
    listed = {fold(c): b for b, g in zip(crossed.bins, crossed.groups, strict=False) for c in g}
    axis, other, cells = cross.rows, cross.columns, cross.cells
    if axis.column != column:
        axis, other, cells = other, axis, [list(line) for line in zip(*cells, strict=True)]
    return {
        band: [
            card.sign * listed.get(fold(cell), crossed.bins[-1]).points
            for at, cell in enumerate(line)
            if at not in other.unseen
        ]
        for band, line in enumerate(cells)
        if band not in axis.unseen
    }


def _values(layouts: Sequence[Characteristic | Axis]) -> list[float | str]:
    """One ordinary value for each way of being placed in all these layouts."""
    values: list[float | str] = [fold(text) for group in layouts[0].groups for text in group]
    if layouts[0].cuts is not None:
        values = [-inf, *(cut for layout in layouts for cut in layout.cuts or ())]
    return list({tuple(_position(layout, v) for layout in layouts): v for v in values}.values())


def _position(layout: Characteristic | Axis, value: float | str) -> int:
    if not isinstance(value, str):
        return sum(cut <= value for cut in layout.cuts or ())
    holding = (at for at, group in enumerate(layout.groups) if value in map(fold, group))
    return next(holding, len(layout.groups) + 1)
