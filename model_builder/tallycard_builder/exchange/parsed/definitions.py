"""A card's fields, derived columns, rules and segments, as settings."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import msgspec

from tallycard.card import Card, Condition, Derived, Field, Panel, Rule
from tallycard.derive.tree import names
from tallycard.derive.windows import expression_of
from tallycard.errors import DataError, quote
from tallycard_builder.exchange.parsed.checksums import unsealed, with_checksum
from tallycard_builder.exchange.parsed.parsed_card import Setting

_Value = TypeVar("_Value")


class Definitions(NamedTuple):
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
        found = {*characteristics, *names(each.expression for each in conditions)}
        for each in reversed(self.derived.values()):
            if each.name in found:
                found.update(names([expression_of(each)]))
        return found


def of_card(card: Card) -> Iterator[Setting]:
    for segment in card.segments:
        if segment.when:
            yield Setting("segment", with_checksum(segment.when), segment.name or "")
    yield from (Setting("not_scored", with_checksum(rule), rule.name) for rule in card.not_scored)
    yield from (Setting("derived", with_checksum(each), each.name) for each in card.derived)
    if card.panel:
        yield Setting("panel", with_checksum(card.panel))
    yield from map(of_field, card.fields)


def of_field(field: Field) -> Setting:
    described = {key: value for key, value in msgspec.to_builtins(field).items() if key != "name"}
    return Setting("field", msgspec.json.encode(described).decode(), field.name)


def read(settings: Sequence[Setting]) -> Definitions:
    def keyed(key: str) -> list[Setting]:
        return [each for each in settings if each.key == key]

    return Definitions(
        {each.name: _field(each) for each in keyed("field")},
        {each.name: _unedited(each, Derived) for each in keyed("derived")},
        next((_unedited(each, Panel) for each in keyed("panel")), None),
        tuple(_unedited(each, Rule) for each in keyed("not_scored")),
        {each.name: _unedited(each, Condition) for each in keyed("segment")},
    )


def _field(setting: Setting) -> Field:
    try:
        described = msgspec.json.decode(setting.value, type=dict[str, object])
        return msgspec.convert(described | {"name": setting.name}, Field)
    except (msgspec.DecodeError, RecursionError) as error:
        raise DataError(f"{setting.place}: field {quote(setting.name)}: {error}.") from None


def _unedited(setting: Setting, kind: type[_Value]) -> _Value:
    value = unsealed(setting.value, kind)
    if value is None or getattr(value, "name", setting.name) != setting.name:
        named = f" {quote(setting.name)}" if setting.name else ""
        raise DataError(
            f"{setting.place}: the definition of {setting.key}{named} was edited, and a "
            "definition cannot be changed here. Undo the edit, or change the spec and build again."
        )
    return value
