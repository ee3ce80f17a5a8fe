"""PMML's predicates: parsed, tried on one value, and turned into a segment's condition."""

import operator
import re
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias
from xml.etree.ElementTree import Element

from tallycard import labels
from tallycard.card import Condition, Field
from tallycard.derive import tree
from tallycard.errors import DataError, quote
from tallycard.parsing.text import FLAGS
from tallycard.parsing.values import category_key
from tallycard_builder.exchange.pmml.elements import content, number

#: None is a missing value.
Value: TypeAlias = Fraction | float | str | None

TAGS = ("SimplePredicate", "SimpleSetPredicate", "CompoundPredicate", "True", "False")
_ORDERS: dict[str, Callable[[Any, Any], bool]] = {
    "lessThan": operator.lt,
    "lessOrEqual": operator.le,
    "greaterThan": operator.gt,
    "greaterOrEqual": operator.ge,
}
_SIGNS = {"lessThan": "<", "lessOrEqual": "<=", "greaterThan": ">", "greaterOrEqual": ">="}
_AS_SETS = {"equal": "isIn", "notEqual": "isNotIn"}
_OPERATORS = {
    "SimplePredicate": (*_ORDERS, *_AS_SETS, "isMissing", "isNotMissing"),
    "SimpleSetPredicate": ("isIn", "isNotIn"),
    "CompoundPredicate": ("and", "or", "xor", "surrogate"),
}
_ITEM = re.compile(r'"((?:\\"|[^"])*)"|(\S+)')


class Predicate(NamedTuple):
    operator: str
    field: str = ""
    values: tuple[float | str, ...] = ()
    parts: tuple["Predicate", ...] = ()

    def leaves(self) -> Iterator["Predicate"]:
        if self.field:
            yield self
        for part in self.parts:
            yield from part.leaves()


def parse(node: Element, field_of: Callable[[str], Field], place: str) -> Predicate:
    if node.tag not in TAGS:
        raise DataError(f"{place}: the element <{node.tag}> is not supported as a predicate.")
    if node.tag in ("True", "False"):
        return Predicate(node.tag)
    op = node.get("operator" if node.tag == "SimplePredicate" else "booleanOperator", "")
    if op not in _OPERATORS[node.tag]:
        raise DataError(f"{place}: <{node.tag}> has the unknown operator {quote(op)}.")
    if node.tag == "CompoundPredicate":
        parts = tuple(parse(part, field_of, place) for part in content(node))
        if not parts:
            raise DataError(f"{place}: <CompoundPredicate> is empty.")
        return Predicate(op, parts=parts) if len(parts) > 1 else parts[0]
    field = field_of(node.get("field", ""))
    if op in _ORDERS and field.type == "text":
        raise DataError(f"{place}: {op} on the text field {quote(field.name)} is not supported.")
    texts = [] if op.endswith("Missing") else [node.get("value")]
    if node.tag == "SimpleSetPredicate":
        texts = [*_items(node.find("Array"), place)]
    values = tuple(value_of(text, field, f"{place}: a value") for text in texts)
    return Predicate(_AS_SETS.get(op, op), field.name, values)


def value_of(text: str | None, field: Field, what: str) -> float | str:
    if field.type == "number" or text is None:
        return number(text, what)
    if field.flag and text.lower() in FLAGS:
        return "true" if FLAGS[text.lower()] == "yes" else "false"
    return text


def _items(array: Element | None, place: str) -> list[str]:
    if array is None:
        raise DataError(f"{place}: <SimpleSetPredicate> has no <Array>.")
    items = [bare or quoted.replace('\\"', '"') for quoted, bare in _ITEM.findall(array.text or "")]
    if not items or array.get("n", str(len(items))).strip() != str(len(items)):
        raise DataError(f"{place}: an <Array> has {len(items)} values, and n={array.get('n')}.")
    return items


def holds(predicate: Predicate, value: Value) -> bool | None:
    """For a predicate on one field. None is PMML's UNKNOWN."""
    op = predicate.operator
    if predicate.parts:
        found = [holds(part, value) for part in predicate.parts]
        if op == "surrogate":
            return next((truth for truth in found if truth is not None), None)
        if op != "xor" and (op == "or") in found:
            return op == "or"
        if None in found:
            return None
        return found.count(True) % 2 == 1 if op == "xor" else op == "and"
    if op in ("True", "False"):
        return op == "True"
    if op.endswith("Missing"):
        return (value is None) == (op == "isMissing")
    if value is None:
        return None
    if op in _ORDERS:
        return _ORDERS[op](value, predicate.values[0])
    return (value in predicate.values) == (op == "isIn")


def condition(predicate: Predicate, fields: Mapping[str, Field], place: str) -> Condition:
    op = predicate.operator
    if op in ("xor", "surrogate"):
        raise DataError(f"{place}: {op} is not supported in a segment's predicate.")
    if op in ("True", "False"):
        return Condition(sql=op.upper(), expression=tree.literal(op == "True"))
    if predicate.parts:
        parts = [condition(part, fields, place) for part in predicate.parts]
        texts, trees = [f"({part.sql})" for part in parts], [part.expression for part in parts]
        joined = tree.flag("and" if op == "and" else "or", *trees)
        return Condition(sql=f" {op.upper()} ".join(texts), expression=joined)
    return _comparison(predicate, fields[predicate.field])


def _comparison(predicate: Predicate, field: Field) -> Condition:
    op, column = predicate.operator, tree.column(field.name, field.type)
    name = '"' + field.name.replace('"', '""') + '"'
    values = [category_key(v, field) if isinstance(v, str) else v for v in predicate.values]
    literals = list(map(tree.literal, values))
    printed = ", ".join(
        "'" + v.replace("'", "''") + "'" if isinstance(v, str) else labels.number(v) for v in values
    )
    if op in _ORDERS:
        sides = [column, *literals] if op.startswith("less") else [*literals, column]
        test = tree.flag("less" if op.endswith("Than") else "less_or_equal", *sides)
        return Condition(sql=f"{name} {_SIGNS[op]} {printed}", expression=test)
    negated = "NOT " if "Not" in op else ""
    sql, test = f"{name} {negated}IN ({printed})", tree.flag("in", column, *literals)
    if op.endswith("Missing"):
        sql, test = f"{name} IS {negated}NULL", tree.flag("is_null", column)
    return Condition(sql=sql, expression=tree.flag("not", test) if negated else test)
