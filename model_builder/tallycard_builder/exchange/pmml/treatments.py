"""What a PMML engine does to an input before any predicate sees it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from tallycard.card import Field
from tallycard.errors import DataError, quote
from tallycard.parsing.numbers import is_number
from tallycard_builder.exchange.pmml.elements import number
from tallycard_builder.exchange.pmml.predicates import Value, value_of

_NUMBERS = ("double", "float", "integer")
_TREATMENTS = {
    "invalidValueTreatment": ("returnInvalid", "asIs", "asMissing", "asValue"),
    "outliers": ("asIs", "asMissingValues", "asExtremeValues"),
}


class InvalidError(Exception):
    """The engine gives no result for this value."""


def field_of(declared: Element, place: str) -> Field:
    name, kind = declared.get("name", ""), declared.get("dataType", "")
    if kind not in (*_NUMBERS, "string", "boolean"):
        raise DataError(f"{place}: field {quote(name)} has the unsupported type {quote(kind)}.")
    if kind not in _NUMBERS:
        return Field(name=name, type="text", flag=kind == "boolean")
    missing = _declared_values(declared, "missing")
    spelled = [text for text in missing if text and not is_number(text)]
    return Field(name=name, type="number", missing=tuple(spelled))


def _declared_values(declared: Element, kind: str) -> list[str]:
    values = declared.findall("Value")
    return [node.get("value", "") for node in values if node.get("property", "valid") == kind]


class PmmlInput:
    """A field's `DataField`, with its `MiningField` in each model from the outermost in."""

    def __init__(self, declared: Element, uses: Sequence[Element], place: str) -> None:
        self.field = field = field_of(declared, place)
        self._what = f"{place}: a value of field {quote(field.name)}"
        self._uses = uses
        self._valid = self._values(declared, "valid")
        self._invalid = self._values(declared, "invalid")
        self._missing = self._values(declared, "missing")
        if field.flag:
            self._valid = self._valid or ["true", "false"]
        self._intervals = [
            (*self._bounds(node, "leftMargin", "rightMargin"), node.get("closure", ""))
            for node in declared.findall("Interval")
            if field.type == "number"
        ]
        for use in uses:
            for key, known in _TREATMENTS.items():
                if use.get(key, known[0]) not in known:
                    raise DataError(f"{place}: {key}={quote(use.get(key, ''))} is not supported.")

    @property
    def is_plain(self) -> bool:
        """Whether every value reaches the predicates as it came."""
        tried = [None, *self.breakpoints(), *([] if self.field.flag else self._undeclared_values())]
        try:
            return all(self.prepared(value) == (None if value == "" else value) for value in tried)
        except InvalidError:
            return False

    def breakpoints(self) -> Iterator[float | str]:
        """The values at which the treatment can change."""
        yield from (*self._valid, *self._invalid, *self._missing)
        yield from (end for low, high, _ in self._intervals for end in (low, high))
        for use in self._uses:
            if use.get("outliers", "asIs") != "asIs":
                yield from self._bounds(use)

    def prepared(self, value: Value) -> Value:
        if value in self._missing:
            value = None
        valid = value is None or self._is_valid(value)
        for use in self._uses:
            treatment = use.get("invalidValueTreatment", "returnInvalid")
            if not valid and treatment == "returnInvalid":
                raise InvalidError
            if not valid and treatment != "asIs":
                replacement = use.get("invalidValueReplacement")
                value, valid = self._value(replacement) if treatment == "asValue" else None, True
            elif valid and value is not None and self.field.type == "number":
                value = self._inlier(use, value)
            if value is None and use.get("missingValueTreatment") == "returnInvalid":
                raise InvalidError
            if value is None and "missingValueReplacement" in use.attrib:
                value = self._value(use.get("missingValueReplacement"))
        return value

    def _undeclared_values(self) -> list[Value]:
        if self.field.type == "number":
            return [-math.inf, math.inf]
        return ["".join(map(str, self.breakpoints())) + "?"]

    def _is_valid(self, value: Any) -> bool:
        if value in self._invalid:
            return False
        within = (
            (low <= value if closure.startswith("closed") else low < value)
            and (value <= high if closure.endswith("Closed") else value < high)
            for low, high, closure in self._intervals
        )
        return value in self._valid or any(within) or not (self._valid or self._intervals)

    def _inlier(self, use: Element, value: Any) -> Value:
        low, high = self._bounds(use)
        if use.get("outliers", "asIs") == "asIs" or low <= value <= high:
            return value  # type: ignore[no-any-return]
        return None if use.get("outliers") == "asMissingValues" else low if value < low else high

    def _bounds(
        self, node: Element, low: str = "lowValue", high: str = "highValue"
    ) -> tuple[float, float]:
        return number(node.get(low, "-inf"), self._what), number(node.get(high, "inf"), self._what)

    def _values(self, declared: Element, kind: str) -> list[float | str]:
        texts = _declared_values(declared, kind)
        if self.field.type == "number" and kind != "valid":
            texts = [text for text in texts if is_number(text)]
        return [self._value(text) for text in texts]

    def _value(self, text: str | None) -> float | str:
        return value_of(text, self.field, self._what)
