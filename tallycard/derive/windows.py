"""History windows, each spelled out as an expression over an account's months.

Every engine then adds the months in one order, and so gets the very same float.
"""

from collections.abc import Sequence
from typing import Literal

from tallycard.card import Derived, Expression, Operator, Window
from tallycard.derive.crosses import cell_expression
from tallycard.derive.tree import column, flag, literal, null, number


def expression_of(derived: Derived) -> Expression:
    if derived.window is not None:
        return spelled_out(derived.window, derived.type)
    if derived.cross is not None:
        return cell_expression(derived.cross)
    return derived.expression or null(derived.type)


def spelled_out(window: Window, type: Literal["number", "text"] = "number") -> Expression:
    """A window as an expression.

    Means, minimums and maximums skip missing months. The other transforms give null for them.
    """
    months = [column(window.column, type, back) for back in reversed(range(window.months))]
    if window.transform == "last":
        return months[-1]
    if window.transform == "sum":
        return _combine("add", months)
    if window.transform == "ratio":
        early, late = ([months[n - 1] for n in side] for side in (window.early, window.late))
        return number("divide", _combine("add", early), _combine("add", late))
    arrears = [flag("less", literal(0), month) for month in months]
    if window.transform == "in_arrears":
        return _combine("add", [number("from_flag", overdue) for overdue in arrears])
    if window.transform == "since_arrears":
        branches: list[Expression] = []
        for back, (month, overdue) in enumerate(zip(months[::-1], arrears[::-1], strict=True)):
            branches += [flag("is_null", month), null("number"), overdue, literal(back)]
        return number("case", *branches, literal(window.months))
    lowest, highest = _combine("least", months), _combine("greatest", months)
    if window.transform in ("min", "max"):
        return lowest if window.transform == "min" else highest
    total = _combine("add", [number("coalesce", month, literal(0)) for month in months])
    gaps = _combine("add", [number("from_flag", flag("is_null", month)) for month in months])
    if window.transform == "avg":
        return number("divide", total, number("subtract", literal(window.months), gaps))
    middle = number("subtract", number("subtract", total, lowest), highest)
    count = number("greatest", number("subtract", literal(window.months - 2), gaps), literal(0))
    return number("divide", middle, count)


def _combine(op: Operator, terms: Sequence[Expression]) -> Expression:
    return number(op, *terms) if len(terms) > 1 else terms[0]
