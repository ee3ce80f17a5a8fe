"""A card's expressions as PMML's derived fields.

Engines differ on what a missing value does to a comparison. So a flag is written as a number that
is 1, 0 or missing, and each step is a field of its own, which can be tested before it is used.
"""

import re
from collections.abc import Callable, Sequence
from functools import reduce
from xml.etree.ElementTree import Element

from tallycard.card import Card, Derived, Expression, Field
from tallycard.derive.windows import expression_of
from tallycard.errors import DataError, quote
from tallycard.parsing.text import FLAG_SPELLINGS
from tallycard_builder.exchange.pmml.elements import element

_ARITHMETIC = {"add": "+", "subtract": "-", "multiply": "*"}
_SAME = {"abs": "abs", "floor": "floor", "ceil": "ceil", "exp": "exp", "concat": "concat"}
_ORDER = {"less": "lessThan", "less_or_equal": "lessOrEqual"}


def apply(function: str, *args: Element | float | str) -> Element:
    given = (arg if isinstance(arg, Element) else constant(arg) for arg in args)
    return element("Apply", *given, function=function)


def constant(value: float | str) -> Element:
    if isinstance(value, str):
        return element("Constant", text=value, dataType="string")
    return element("Constant", text=repr(float(value)).replace("inf", "INF"), dataType="double")


def reference(name: str) -> Element:
    return element("FieldRef", field=name)


def typed(is_text: bool) -> dict[str, str]:
    if is_text:
        return {"optype": "categorical", "dataType": "string"}
    return {"optype": "continuous", "dataType": "double"}


def first_true(branches: Sequence[tuple[Element, Element]], otherwise: Element | None) -> Element:
    """With no `otherwise` the result is missing."""
    rest = [] if otherwise is None else [otherwise]
    for condition, value in reversed(branches):
        rest = [apply("if", condition, value, *rest)]
    return rest[0]


def _joined(function: str, parts: Sequence[Element]) -> Element:
    return apply(function, *parts) if len(parts) > 1 else parts[0]


class DerivedFields:
    """Collects the derived fields of one document."""

    def __init__(self, card: Card) -> None:
        self.fields: list[Element] = []
        self._columns = card.columns
        self._steps: dict[Expression, Element] = {}
        #: No column's name starts with this.
        self.prefix = "_" * (1 + max(len(n) - len(n.lstrip("_")) for n in self._columns))
        for column in card.derived:
            self._derive(column)

    def define(self, name: str, value: Element, is_text: bool = False) -> Element:
        self.fields.append(element("DerivedField", value, name=name, **typed(is_text)))
        return reference(name)

    def holds(self, tree: Expression, owner: str) -> Element:
        """True where the flag is, and false where it is false or missing."""
        return _equals(self._step(tree, owner), 1)

    def _derive(self, column: Derived) -> None:
        if column.window:
            raise DataError(f"PMML cannot express the history window {quote(column.name)}.")
        value = self._step(expression_of(column), f"the derived column {quote(column.name)}")
        is_text = column.type == "text"
        self.define(column.name, self._key(value, column) if is_text else value, is_text)

    def _step(self, tree: Expression, owner: str) -> Element:
        if tree.op == "literal" and tree.value is not None:
            return constant(tree.value)
        column = self._columns[str(tree.value)] if tree.op == "column" else None
        if column and column.date:
            raise DataError(
                f"PMML cannot express {owner}, which reads {quote(column.name)} as a date."
            )
        if column and (tree.type != "text" or isinstance(column, Derived)):
            return reference(column.name)
        if tree not in self._steps:
            if column:
                value = self._key(reference(column.name), column)
            else:
                value = _formula(tree, [self._step(arg, owner) for arg in tree.args], owner)
            self._steps[tree] = self._named(value, tree.type == "text")
        return self._steps[tree]

    def _named(self, value: Element, is_text: bool) -> Element:
        return self.define(f"{self.prefix}step_{len(self.fields) + 1}", value, is_text)

    def _key(self, text: Element, field: Field) -> Element:
        """Text as an expression reads it: in lower case, without stray spaces, and never blank."""
        single = apply("replace", apply("trimBlanks", text), r"\s+", " ")
        whole = apply("replace", single, r"^(-?(?:0|[1-9][0-9]*))(?:\.0+|,00?)$", "$1")
        key = self._named(_given([text], apply("lowercase", whole)), is_text=True)
        result = key
        if field.flag:
            spelled = FLAG_SPELLINGS.items()
            result = first_true([(apply("isIn", key, *s), constant(f)) for f, s in spelled], key)
        kept = [apply("matches", key, ".")]
        kept += [apply("notEqual", key, spelling.lower()) for spelling in field.missing]
        return _given([key], apply("if", _joined("and", kept), result))


def _given(args: Sequence[Element], value: Element) -> Element:
    """Wrap `value` so that it is missing if any argument is missing."""
    fields = [apply("isNotMissing", arg) for arg in args if arg.tag != "Constant"]
    return apply("if", _joined("and", fields), value) if fields else value


def _equals(flag: Element, value: int) -> Element:
    return apply("if", apply("isMissing", flag), _boolean(False), apply("equal", flag, value))


def _boolean(value: bool) -> Element:
    return element("Constant", text=str(value).lower(), dataType="boolean")


def _as_flag(condition: Element) -> Element:
    return apply("if", condition, 1, 0)


def _formula(tree: Expression, args: list[Element], owner: str) -> Element:
    op = tree.op
    if op == "literal":
        return apply("if", _boolean(False), "none" if tree.type == "text" else 0)
    if op == "is_null":
        return _as_flag(apply("isMissing", args[0]))
    if op == "from_flag":
        return args[0]
    if op == "coalesce":
        return first_true([(apply("isNotMissing", arg), arg) for arg in args[:-1]], args[-1])
    if op == "case":
        return first_true(
            [(_equals(c, 1), v) for c, v in zip(args[::2], args[1::2], strict=False)], args[-1]
        )
    if op in ("and", "or"):
        decisive = int(op == "or")
        decided = apply("or", *(_equals(arg, decisive) for arg in args))
        return apply("if", decided, decisive, _given(args, constant(1 - decisive)))
    if op in ("least", "greatest"):
        known = apply("or", *(apply("isNotMissing", arg) for arg in args))
        return apply("if", known, apply("min" if op == "least" else "max", *args))
    strict = _strict(tree)
    if strict is None:
        name = "an order of texts" if op in _ORDER else f"the function {op.upper()}"
        raise DataError(f"PMML cannot express {owner}: it has nothing that matches {name}.")
    return _given(args, strict(*args))


def _strict(tree: Expression) -> Callable[..., Element] | None:
    """The formula for arguments that are all present."""
    op, of_text = tree.op, tree.args[0].type == "text"
    if op in _ARITHMETIC:
        return lambda *args: _defined(reduce(lambda a, b: apply(_ARITHMETIC[op], a, b), args))
    if op in _SAME:
        return lambda *args: apply(_SAME[op], *args)
    if op in _ORDER and not of_text:
        return lambda a, b: _as_flag(apply(_ORDER[op], _unsigned(a), _unsigned(b)))
    if op in ("equal", "in"):
        plain = (lambda arg: arg) if of_text else _unsigned
        return lambda x, *options: _as_flag(
            _joined("or", [apply("equal", plain(x), plain(option)) for option in options])
        )
    if op == "like":
        pattern = _like_pattern(str(tree.args[1].value))
        return lambda text, _: _as_flag(apply("matches", text, pattern))
    formulas: dict[str, Callable[..., Element]] = {
        "not": lambda x: apply("-", 1, x),
        "divide": lambda a, b: apply("if", _positive(apply("abs", b)), _defined(apply("/", a, b))),
        "power": _power,
        "sqrt": lambda x: apply("if", apply("greaterOrEqual", _unsigned(x), 0), apply("sqrt", x)),
        "ln": lambda x: apply("if", _positive(x), apply("ln", x)),
        "log10": lambda x: apply("if", _positive(x), apply("log10", x)),
        "round": _round,
    }
    return formulas.get(op)


def _defined(value: Element) -> Element:
    """Mark arithmetic so that a result that is not a number becomes missing."""
    for node in value.iter("Apply"):
        node.set("invalidValueTreatment", "asMissing")
    return value


def _unsigned(x: Element) -> Element:
    """Adding 0 turns -0 into 0, which some engines tell apart."""
    return x if x.tag == "Constant" and x.text != "-0.0" else apply("+", x, 0)


def _positive(x: Element) -> Element:
    return apply("greaterThan", x, 0)


def _power(base: Element, exponent: Element) -> Element:
    defined = apply("or", _positive(apply("abs", base)), apply("greaterOrEqual", exponent, 0))
    return apply("if", defined, _defined(apply("pow", base, exponent)))


def _round(x: Element) -> Element:
    """PMML's own `round` takes a half upward, and ours takes it away from zero."""
    size = apply("abs", x)
    up = apply("greaterOrEqual", apply("-", size, apply("floor", size)), 0.5)
    whole = apply("if", up, apply("ceil", size), apply("floor", size))
    return apply("*", apply("if", apply("lessThan", x, 0), -1, 1), whole)


def _like_pattern(pattern: str) -> str:
    literal = re.sub(r"[\\^$.|?*+()\[\]{}]", r"\\\g<0>", pattern)
    return "^" + literal.replace("_", ".").replace("%", ".*") + "$"
