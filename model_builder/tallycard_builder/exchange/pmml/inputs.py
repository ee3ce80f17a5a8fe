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
    spelled = [each for each in _listed(declared, "missing") if each and not is_number(each)]
    return Field(name=name, type="number", missing=tuple(spelled))


def _listed(declared: Element, kind: str) -> list[str]:
    values = declared.findall("Value")
    return [each.get("value", "") for each in values if each.get("property", "valid") == kind]


class Input:
    """A field's `DataField`, with its `MiningField` in each model from the outermost in."""

    def __init__(self, declared: Element, uses: Sequence[Element], place: str) -> None:
        self.field = field = field_of(declared, place)
        self._what = f"{place}: a value of field {quote(field.name)}"
        self._uses = uses
        self._valid, self._invalid, self._missing = (
            [self._value(each) for each in _listed(declared, kind) if self._is_value(each, kind)]
            for kind in ("valid", "invalid", "missing")
        )
        if field.flag:
            self._valid = self._valid or ["true", "false"]
        self._intervals = [
            (
                self._end(e, "leftMargin", -math.inf),
                self._end(e, "rightMargin", math.inf),
                e.get("closure", ""),
            )
            for e in declared.findall("Interval")
            if field.type == "number"
        ]
        for use in uses:
            for key, known in _TREATMENTS.items():
                if use.get(key, known[0]) not in known:
                    raise DataError(f"{place}: {key}={quote(use.get(key, ''))} is not supported.")

    @property
    def is_plain(self) -> bool:
        """Whether every value reaches the predicates as it came."""
        tried = [None, *self.landmarks(), *([] if self.field.flag else self._strangers())]
        try:
            return all(self.prepared(each) == (None if each == "" else each) for each in tried)
        except InvalidError:
            return False

    def landmarks(self) -> Iterator[float | str]:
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

    def _strangers(self) -> list[Value]:
        if self.field.type == "number":
            return [-math.inf, math.inf]
        return ["".join(map(str, self.landmarks())) + "?"]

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

    def _bounds(self, use: Element) -> tuple[float, float]:
        return self._end(use, "lowValue", -math.inf), self._end(use, "highValue", math.inf)

    def _end(self, each: Element, key: str, default: float) -> float:
        return number(each.get(key), self._what) if key in each.attrib else default

    def _is_value(self, text: str, kind: str) -> bool:
        return self.field.type == "text" or kind == "valid" or is_number(text)

    def _value(self, text: str | None) -> float | str:
        return value_of(text, self.field, self._what)
