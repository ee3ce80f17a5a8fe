"""One characteristic's bins, as the branches of a CASE."""

import math
from collections.abc import Callable
from typing import TypeVar

from sqlglot import exp

from tallycard.card import Characteristic, Field
from tallycard.parsing.values import category_key
from tallycard_builder.exchange.sql.steps import Sql
from tallycard_builder.exchange.sql.writer import SqlWriter, case, chain

_Result = TypeVar("_Result")


def by_bin(
    w: SqlWriter,
    each: Characteristic,
    field: Field,
    value: Sql,
    results: list[_Result],
    written: Callable[[_Result], Sql],
) -> Sql:
    """The result of the value's bin. Neighbours with one result share a branch."""
    if len(set(results)) == 1:
        return written(results[0])
    branches = [(w.sql(":a IS NULL", value), results[each.missing_bin])]
    if each.cuts is None:
        last = results[-1]
        for group, result in zip(each.groups, results, strict=False):
            if result != last:
                keys = [category_key(category, field) for category in group]
                branches.append((w.among_texts(value, keys), result))
    else:
        last = results[len(each.cuts)]
        for codes, result in zip(each.special, results[len(each.cuts) + 1 :], strict=False):
            template = ":a = :b" if codes.low == codes.high else ":a BETWEEN :b AND :c"
            ends = w.number(codes.low), w.number(codes.high)
            branches.append((w.sql(template, value, *ends), result))
        under = ":a < :b" if each.closed == "left" else ":a <= :b"
        for at, cut in enumerate(each.cuts):
            if results[at] != results[at + 1]:
                branches.append((w.sql(under, value, w.number(cut)), results[at]))
    return case(((holds, written(result)) for holds, result in branches), written(last))


def is_far(w: SqlWriter, value: Sql, near: tuple[float, float]) -> Sql | None:
    """Whether a number is outside these, or None if none can be."""
    sides = zip((":a < :b", ":a > :b"), near, strict=True)
    tests = [w.sql(side, value, w.number(end)) for side, end in sides if math.isfinite(end)]
    return chain(exp.Or, tests) if tests else None
