"""A cross, spelled out as an expression that names an account's cell.

Every engine and export then treats it as it does any other derived column of text.
"""

from collections.abc import Sequence

from tallycard.card import Axis, Cross, Expression
from tallycard.derive.tree import column, flag, literal, null, text
from tallycard.parsing.text import fold


def cell_expression(cross: Cross) -> Expression:
    """The cell's name, or null where either value is in a band that development never saw."""
    rows = [
        _by_band(cross.columns, [literal(fold(cell)) for cell in cells]) for cells in cross.cells
    ]
    return _by_band(cross.rows, rows)


def _by_band(axis: Axis, results: Sequence[Expression]) -> Expression:
    """The result of the band that holds the value."""
    results = [null("text") if at in axis.unseen else found for at, found in enumerate(results)]
    if axis.cuts is None:
        value = column(axis.column, "text")
        branches = [flag("is_null", value), results[-2]]
        for group, result in zip(axis.groups, results, strict=False):
            branches += [flag("in", value, *(literal(fold(name)) for name in group)), result]
        return text("case", *branches, results[-1])
    value, last_interval = column(axis.column, "number"), len(axis.cuts)
    branches = [flag("is_null", value), results[-1]]
    for codes, result in zip(axis.special, results[last_interval + 1 :], strict=False):
        from_low = flag("less_or_equal", literal(codes.low), value)
        to_high = flag("less_or_equal", value, literal(codes.high))
        branches += [flag("and", from_low, to_high), result]
    for cut, result in zip(axis.cuts, results, strict=False):
        branches += [flag("less", value, literal(cut)), result]
    return text("case", *branches, results[last_interval])
