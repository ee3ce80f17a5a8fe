"""An expression for whole columns.

numpy does only what IEEE 754 makes exact. Every other operator runs its one definition on each
distinct value, so that a table and a request cannot differ by a last bit. polars is not used: it
divides by a constant through the reciprocal.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import Derived, Expression, Operator
from tallycard.derive.account import constant
from tallycard.derive.operators import OPERATORS, Value
from tallycard.derive.windows import expression_of
from tallycard.parsing.values import category_key


class Texts(NamedTuple):
    """A dictionary-encoded text column: a row's text is `texts[codes[row]]`."""

    codes: Ints
    texts: Sequence[str | None]

    def series(self) -> pl.Series:
        return pl.Series(values=self.texts, dtype=pl.String).gather(self.codes.ravel())


#: One value an account. Monthly values have a row for each month, the latest first.
Values: TypeAlias = Floats | Texts


def derive(derived: Derived, columns: Mapping[str, Values], shape: tuple[int, ...]) -> Values:
    values = evaluate(expression_of(derived), columns, shape)
    if isinstance(values, Texts):
        return Texts(values.codes, [category_key(t or "", derived) or None for t in values.texts])
    return values


def holds(node: Expression, columns: Mapping[str, Values], rows: int) -> Bools:
    """Which rows meet a condition. A null does not."""
    met: Bools = np.asarray(evaluate(node, columns, (rows,))) == 1
    return met


def evaluate(node: Expression, columns: Mapping[str, Values], shape: tuple[int, ...]) -> Values:
    with np.errstate(all="ignore"):
        values = _evaluate(node, columns, len(shape) > 1)
    return each_array(values, lambda a: a if a.shape == shape else np.broadcast_to(a, shape).copy())


def each_array(values: Values, change: Callable[[Any], Any]) -> Values:
    """Apply `change`, such as an index or a reshape, to the array of numbers or of codes."""
    if isinstance(values, Texts):
        return Texts(change(values.codes), values.texts)
    changed: Floats = change(values)
    return changed


def _evaluate(node: Expression, columns: Mapping[str, Values], monthly: bool) -> Values:
    if node.op == "literal":
        value = constant(node)
        return np.array(value) if isinstance(value, float) else Texts(np.array(0), [value])
    if node.op == "column":
        found = columns[str(node.value)]
        return each_array(found, lambda a: a if monthly or a.ndim == 1 else a[node.back])
    args = [_evaluate(arg, columns, monthly) for arg in node.args]
    if node.type == "text" and node.op in ("case", "coalesce"):
        return _choose_text(node.op, args)
    if node.op in _EXACT and not any(isinstance(arg, Texts) for arg in args):
        return np.asarray(_EXACT[node.op](*args), np.float64)
    return _apply_to_distinct(node, args)


def _null_if_any_null(truth: Bools, *args: Floats) -> Floats:
    return np.where(reduce(np.logical_or, map(np.isnan, args)), np.nan, truth)


def _round(x: Floats) -> Floats:
    part, whole = np.modf(x)
    return np.where(np.abs(part) >= 0.5, whole + np.copysign(1, x), whole)


def _case(*args: Floats) -> Floats:
    chosen = args[-1]
    for at in reversed(range(0, len(args) - 1, 2)):
        chosen = np.where(args[at] == 1, args[at + 1], chosen)
    return chosen


def _folded(step: Callable[[Floats, Floats], Any]) -> Callable[..., Any]:
    return lambda *args: reduce(step, args)


_EXACT: dict[Operator, Callable[..., Any]] = {
    "add": _folded(np.add),
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": lambda a, b: np.where(b == 0, np.nan, a / b),
    "modulo": np.fmod,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": _round,
    "sqrt": np.sqrt,
    "least": _folded(np.fmin),
    "greatest": _folded(np.fmax),
    "coalesce": _folded(lambda a, b: np.where(np.isnan(a), b, a)),
    "case": _case,
    "is_null": np.isnan,
    "equal": lambda a, b: _null_if_any_null(a == b, a, b),
    "less": lambda a, b: _null_if_any_null(a < b, a, b),
    "less_or_equal": lambda a, b: _null_if_any_null(a <= b, a, b),
    "in": lambda x, *listed: _null_if_any_null(np.isin(x, listed), x),
    "and": _folded(lambda a, b: np.where((a == 0) | (b == 0), 0, a * b)),
    "or": _folded(lambda a, b: np.where((a == 1) | (b == 1), 1, a + b)),
    "not": lambda x: 1 - x,
    "from_flag": lambda x: x,
}


def _choose_text(op: Operator, args: Sequence[Values]) -> Texts:
    """CASE or COALESCE on text: number all the texts, and run the numeric operator."""
    texts: list[str | None] = [None]
    numbered = []
    for arg in args:
        if isinstance(arg, Texts):
            places = [np.nan if t is None else len(texts) + n for n, t in enumerate(arg.texts)]
            numbered.append(np.array(places, np.float64)[arg.codes])
            texts += arg.texts
        else:
            numbered.append(arg)
    return Texts(np.asarray(np.nan_to_num(_EXACT[op](*numbered))).astype(np.intp), texts)


def _apply_to_distinct(node: Expression, args: Sequence[Values]) -> Values:
    """Run an operator's scalar definition once for each distinct set of arguments."""
    codes: Ints = np.array(0)
    cases: list[tuple[Value, ...]] = [()]
    for arg in args:
        arg_codes, values = arg if isinstance(arg, Texts) else _distinct(arg)
        if len(cases) == 1:
            codes = np.zeros_like(codes) + arg_codes
            cases = [(*cases[0], value) for value in values]
        elif not arg_codes.ndim:
            cases = [(*case, values[int(arg_codes)]) for case in cases]
        else:
            codes, pairs = _distinct(codes.astype(np.int64) * len(values) + arg_codes)
            cases = [(*cases[pair // len(values)], values[pair % len(values)]) for pair in pairs]
    function = OPERATORS[node.op].function
    results = [function(*case) for case in cases]
    if node.type == "text":
        return Texts(np.asarray(codes), results)
    return np.asarray(np.array(results, np.float64)[codes])


def _distinct(values: Floats | Ints) -> tuple[Ints, list[Any]]:
    distinct, codes = np.unique(values, return_inverse=True)
    return codes.reshape(values.shape), distinct.tolist()
