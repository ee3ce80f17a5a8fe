"""A card's fields, derived columns, rules and segments, as settings.

Expressions are written as JSON with a checksum, which shows an accidental edit. It is not a
signature.
"""

import hashlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import msgspec

from tallycard.card import Card, Condition, Derived, Expression, Field, Panel, Rule
from tallycard.derive.tree import names, nodes
from tallycard.derive.windows import expression_of
from tallycard.errors import DataError, quote
from tallycard_builder.exchange.parsed.parsed_card import Setting

_Value = TypeVar("_Value")


class Definitions(NamedTuple):
    """The columns, rules and segment conditions that a file's settings define."""

    fields: dict[str, Field]
    derived: dict[str, Derived]
    panel: Panel | None
    not_scored: tuple[Rule, ...]
    #: Each segment's condition, in the order in which they are tried.
    segments: dict[str, Condition]

    @property
    def columns(self) -> dict[str, Field]:
        return {**self.fields, **self.derived}

    def needed(self, characteristics: Sequence[str]) -> set[str]:
        """The columns that a card with these characteristics reads."""
        conditions = (*self.not_scored, *self.segments.values())
        found = {*characteristics, *names(condition.expression for condition in conditions)}
        for column in reversed(self.derived.values()):
            if column.name in found:
                found.update(names([expression_of(column)]))
        return found


def expressions(card: Card) -> list[Expression]:
    """The expressions of the card's derived columns, rules and segments."""
    return [*map(expression_of, card.derived), *(rule.expression for rule in card.conditions)]


def inexact_operators(card: Card) -> list[str]:
    """The card's operators whose last bit may differ from one engine to another."""
    used = {node.op for tree in expressions(card) for node in nodes(tree)}
    return sorted(used & {"exp", "ln", "log10", "power"})


def of_card(card: Card) -> Iterator[Setting]:
    for segment in card.segments:
        if segment.when:
            yield Setting("segment", with_checksum(segment.when), segment.name or "")
    yield from (Setting("not_scored", with_checksum(rule), rule.name) for rule in card.not_scored)
    yield from (Setting("derived", with_checksum(column), column.name) for column in card.derived)
    if card.panel:
        yield Setting("panel", with_checksum(card.panel))
    yield from map(of_field, card.fields)


def of_field(field: Field) -> Setting:
    described = {key: value for key, value in msgspec.to_builtins(field).items() if key != "name"}
    return Setting("field", msgspec.json.encode(described).decode(), field.name)


def read(settings: Sequence[Setting]) -> Definitions:
    def keyed(key: str) -> list[Setting]:
        return [setting for setting in settings if setting.key == key]

    return Definitions(
        {setting.name: _field(setting) for setting in keyed("field")},
        {setting.name: _unedited(setting, Derived) for setting in keyed("derived")},
        next((_unedited(setting, Panel) for setting in keyed("panel")), None),
        tuple(_unedited(setting, Rule) for setting in keyed("not_scored")),
        {setting.name: _unedited(setting, Condition) for setting in keyed("segment")},
    )


def _field(setting: Setting) -> Field:
    try:
        described = msgspec.json.decode(setting.value, type=dict[str, object])
        return msgspec.convert(described | {"name": setting.name}, Field)
    except (msgspec.DecodeError, RecursionError) as error:
        raise DataError(f"{setting.place}: field {quote(setting.name)}: {error}.") from None


def _unedited(setting: Setting, kind: type[_Value]) -> _Value:
    value = read_checked(setting.value, kind)
    if value is None or getattr(value, "name", setting.name) != setting.name:
        named = f" {quote(setting.name)}" if setting.name else ""
        raise DataError(
            f"{setting.place}: the definition of {setting.key}{named} was edited, and a "
            "definition cannot be changed here. Undo the edit, or change the spec and build again."
        )
    return value


def checksum(*values: object) -> str:
    return hashlib.sha256(msgspec.json.encode(values)).hexdigest()[:12]


def with_checksum(value: object) -> str:
    return f"{msgspec.json.encode(value).decode()} #{checksum(value)}"


def read_checked(text: str, kind: type[_Value]) -> _Value | None:
    """Decode what `with_checksum` wrote. Returns None if the text was edited."""
    body, _, mark = text.rpartition(" #")
    try:
        value = msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, RecursionError):
        return None
    return value if checksum(value) == mark else None
