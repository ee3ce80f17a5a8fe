"""A card's expressions as SQL that means what `derive.operators` defines.

A number is a double that is never NaN. A flag is a condition, since not every engine has a
Boolean value.
"""

import math
import re
from collections.abc import Callable, Sequence

from sqlglot import exp

from tallycard.card import Expression, Operator
from tallycard.errors import SpecError, quote
from tallycard_builder.exchange.sql import calendar
from tallycard_builder.exchange.sql.steps import Sql
from tallycard_builder.exchange.sql.text_matching import is_plain_number
from tallycard_builder.exchange.sql.writer import SqlWriter, call, case, chain

#: NaN passes through these, so it is turned into null only once, after the last.
_ARITHMETIC = ("add", "subtract", "multiply", "divide")
_TEMPLATES: dict[Operator, str] = {
    "subtract": ":a - :b",
    "multiply": ":a * :b",
    "divide": "CASE WHEN :b <> 0 THEN :a / :b END",
    "abs": "ABS(:a)",
    "sqrt": "CASE WHEN :a >= 0 THEN SQRT(:a) END",
    "ln": "CASE WHEN :a > 0 THEN LN(:a) END",
    "is_null": ":a IS NULL",
    "equal": ":a = :b",
    "less": ":a < :b",
    "less_or_equal": ":a <= :b",
    "replace": "CASE WHEN :c IS NOT NULL THEN REPLACE(:a, :b, :c) END",
    "trim": "TRIM(:a)",
}
#: Past these, `exp` gives infinity or zero, and PostgreSQL an error.
_EXP_RANGE = (-745.1332191019411, 709.782712893384)
_LONGEST_TEXT = 2**30


class Operators:
    """Translates a card's expressions to SQL. `column` gives the SQL of a column's value."""

    def __init__(self, writer: SqlWriter, column: Callable[[Expression], Sql]) -> None:
        self._w, self._column = writer, column

    def value(self, tree: Expression) -> Sql:
        """The expression as a value. A flag becomes 1 or 0."""
        w = self._w
        if tree.type == "flag" and tree.op not in ("literal", "case", "coalesce"):
            holds = self.condition(tree)
            if tree.op == "is_null":
                return w.sql("CASE WHEN :a THEN 1 ELSE 0 END", holds)
            return self._as_number(holds)
        sql = self._sql(tree)
        return w.form("not_nan", sql) if tree.op in _ARITHMETIC else sql

    def condition(self, tree: Expression) -> Sql:
        if tree.op in ("literal", "case", "coalesce"):
            return self._w.sql(":a = 1", self._sql(tree))
        return self._sql(tree)

    def _sql(self, tree: Expression) -> Sql:
        w, op = self._w, tree.op
        if op in w.dialect.refused:
            raise SpecError(
                f"The card uses the operator {quote(op)}, and {w.dialect.name} has nothing that "
                "gives the same results. Work that column out in the data, and build again."
            )
        if op == "column":
            return self._column(tree)
        if op == "literal":
            return self._literal(tree)
        if op in ("and", "or", "not"):
            conditions = [self._condition_within(arg) for arg in tree.args]
            joint = exp.And if op == "and" else exp.Or
            return w.sql("NOT :a", *conditions) if op == "not" else chain(joint, conditions)
        if op == "case":
            *pairs, otherwise = tree.args
            whens, thens = map(self._condition_within, pairs[::2]), map(self._argument, pairs[1::2])
            return case(zip(whens, thens, strict=True), self._argument(otherwise))
        args = [self._argument(arg, nan=op in _ARITHMETIC) for arg in tree.args]
        if tree.args[0].type == "text":
            return self._on_text(tree, args)
        return self._on_numbers(tree, args)

    def _argument(self, tree: Expression, *, nan: bool = False) -> Sql:
        return self._w.shallow(self._sql(tree) if nan else self.value(tree))

    def _condition_within(self, tree: Expression) -> Sql:
        w, holds = self._w, self.condition(tree)
        return w.sql(":a = 1", self._as_number(holds)) if w.is_deep(holds) else holds

    def _as_number(self, holds: Sql) -> Sql:
        w = self._w
        return w.name(case([(holds, w.number(1)), (exp.not_(holds), w.number(0))]))

    def _literal(self, tree: Expression) -> Sql:
        if tree.type != "text":
            return self._w.double(None if tree.value is None else float(tree.value))
        return self._w.no_text() if tree.value is None else self._w.text(str(tree.value))

    def _on_numbers(self, tree: Expression, args: list[Sql]) -> Sql:
        w, op, infinity = self._w, tree.op, self._w.number(math.inf)
        match op:
            case "add":
                return chain(exp.Add, args)
            case "coalesce":
                return call("COALESCE", args)
            case "from_flag":
                return w.form("double", *args)
            case "in":
                options = [float(arg.value or 0) for arg in tree.args[1:]]
                # Adding 0 makes 0 of -0, which an engine that hashes the list would miss.
                sought = w.sql(":a + 0", args[0]) if 0 in options else args[0]
                return w.among(sought, [w.number(option) for option in options])
            case "least" | "greatest":
                return self._extreme(args, greatest=op == "greatest")
            case "floor" | "ceil":
                return w.form(op, *args)
            case "year" | "month" | "day":
                return calendar.part(w, op, *args)
            case "round" | "log10" | "exp" | "modulo" | "power":
                return _guarded(w, op, infinity, *map(w.name, args))
        return w.sql(_TEMPLATES[op], *args)

    def _extreme(self, args: Sequence[Sql], *, greatest: bool) -> Sql:
        w = self._w
        if not w.dialect.extremes_skip_nulls:
            named = [w.name(arg) for arg in args]
            any_of_them = w.name(call("COALESCE", named))
            args = [call("COALESCE", [arg, any_of_them]) for arg in named]
        return w.extreme(args, greatest=greatest)

    def _on_text(self, tree: Expression, args: list[Sql]) -> Sql:
        w, op, text = self._w, tree.op, args[0]
        if tree.args[0].op != "column":
            text = w.form("by_code_point", text)
        match op:
            case "coalesce":
                return call("COALESCE", args)
            case "concat":
                return w.joined(args)
            case "in":
                return w.among(text, args[1:])
            case "length":
                return w.form("double", w.form("length", text))
            case "position":
                return w.form("double", w.form("position", text, args[1]))
            case "substring":
                start, length, *_ = *map(_count, tree.args[1:]), _LONGEST_TEXT
                return w.sql("SUBSTRING(:a, :b, :c)", text, start, length)
            case "right":
                text = w.name(text)
                template = "SUBSTRING(:a, CASE WHEN :b > :c THEN :b - :c + 1 ELSE 1 END, :c)"
                return w.sql(template, text, w.form("length", text), _count(tree.args[1]))
            case "like":
                return _like(w, text, tree.args[1].value)
            case "to_number":
                text = w.name(text)
                return case([(is_plain_number(w, text), w.form("double", text))])
        return w.sql(_TEMPLATES[op], text, *args[1:])


def _guarded(w: SqlWriter, op: Operator, infinity: Sql, a: Sql, b: Sql | None = None) -> Sql:
    """Functions whose edges each engine treats in its own way."""
    if b is None:
        if op == "log10":
            return w.sql("CASE WHEN :a > 0 THEN :b END", a, w.form("log10", a))
        if op == "exp":
            template = "CASE WHEN :a < :b THEN 0 WHEN :a > :c THEN :d ELSE EXP(:a) END"
            return w.sql(template, a, *map(w.number, _EXP_RANGE), infinity)
        template = "SIGN(:a) * CASE WHEN ABS(:a) - :b >= 0.5 THEN :b + 1 ELSE :b END"
        return w.sql(template, a, w.name(w.form("floor", w.sql("ABS(:a)", a))))
    if op == "modulo":
        template = "CASE WHEN :b <> 0 AND ABS(:a) < :c THEN :d END"
        remainder = w.sql("CASE WHEN ABS(:a) < ABS(:b) THEN :a ELSE :c END", a, b, w.form(op, a, b))
        return w.sql(template, a, b, infinity, remainder)
    return w.sql(
        "CASE WHEN :a = 0 AND :b < 0 THEN CASE WHEN :b = -:c THEN :c END "
        "WHEN :a < 0 AND :b <> :d THEN CASE WHEN :a = -:c THEN POWER(:c, :b) END "
        "WHEN ABS(:a) = 1 AND ABS(:b) = :c THEN 1 ELSE POWER(:a, :b) END",
        *(a, b, infinity, w.form("floor", b)),
    )


def _count(literal: Expression) -> int:
    return int(min(float(literal.value or 0), _LONGEST_TEXT))


def _like(w: SqlWriter, text: Sql, value: object) -> Sql:
    pattern = str(value)
    if w.dialect.like == "glob":
        # SQLite's LIKE ignores case.
        glob = re.sub(r"[*?[]", r"[\g<0>]", pattern).replace("%", "*").replace("_", "?")
        return w.form("matches", text, w.text(glob))
    if w.dialect.like == "backslash":
        return w.sql(":a LIKE :b", text, w.text(pattern.replace("\\", "\\\\")))
    special = r"[![]" if w.dialect.shapes == "like" else "!"
    return w.sql(":a LIKE :b ESCAPE '!'", text, w.text(re.sub(special, r"!\g<0>", pattern)))
