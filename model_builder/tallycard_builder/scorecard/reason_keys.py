"""Checks that each key under a characteristic's `reasons` names something that it has."""

import re
from collections.abc import Collection, Iterable, Sequence

from tallycard import labels
from tallycard.card import Card, Codes, Field
from tallycard.errors import SpecError, listing, nearest, quote
from tallycard.parsing.values import as_text, category_key
from tallycard_builder.binning.ordering import in_order
from tallycard_builder.data.columns import Column, TextColumn
from tallycard_builder.scorecard.reasons import (
    SIDES,
    given_settings,
    named_bin,
    names_special,
    reason_settings,
)
from tallycard_builder.spec import CharacteristicSpec, Spec, codes

_INTERVAL_LABEL = re.compile(r"(\S+ <= )?x < \S+|x >= \S+|any number")


def check_reason_keys(
    card: Card, spec: Spec, candidates: Sequence[Column], ordered: Collection[str]
) -> None:
    """Raise `SpecError` for a key that names nothing in any of the segments that it is given for.

    `ordered` names the card's text characteristics whose bins run in the order of their text.
    """
    #: By characteristic and key: the keys that could have been meant.
    given: dict[tuple[str, str], list[str]] = {}
    matched = set()
    for segment in card.segments:
        for characteristic in segment.characteristics:
            name, is_number = characteristic.name, characteristic.cuts is not None
            has_sides = is_number or name in ordered
            for key in reason_settings(card, segment, name, spec).by_key:
                categories = None if is_number else sum(characteristic.groups, ())
                given[name, key] = _possible_keys(categories, characteristic.special, has_sides)
                if (has_sides and key in SIDES) or named_bin(card, characteristic, key) is not None:
                    matched.add((name, key))
    in_card = set(given)
    with_reasons = any(settings.reasons for _, settings in spec.named_characteristics())
    for column in candidates if with_reasons else ():
        for segment in card.segments:
            settings = given_settings(spec, segment, column.name)
            for key in settings.reasons:
                if (column.name, key) not in in_card:
                    given[column.name, key] = _keys_of_column(column, settings, spec)
                    if could_name_a_bin(key, column, settings, spec):
                        matched.add((column.name, key))
    for (name, key), known in given.items():
        if (name, key) not in matched:
            raise SpecError(
                f"There is a reason for {quote(key)}, and {quote(name)} has no such bin, special "
                f"code or category.{nearest(key, known)} Its reasons can be for "
                f"{listing(known, 20)}, or for a bin by its label."
            )


def could_name_a_bin(key: str, column: Column, settings: CharacteristicSpec, spec: Spec) -> bool:
    """For a candidate that is not in the card. It has no bins yet, so any label could be one."""
    known = _keys_of_column(column, settings, spec)
    if key in known:
        return True
    if isinstance(column, TextColumn):
        field = Field(name=column.name, type="text", flag=column.flag)
        is_label = ", " in key or key.startswith('"') or key in (labels.OTHER, labels.UNSEEN)
        categories = _categories(column, settings)
        return is_label or category_key(key, field) in {category_key(c, field) for c in categories}
    return bool(_INTERVAL_LABEL.fullmatch(key)) or any(
        names_special(key, special) or key == labels.special(special)
        for special in _special(settings, spec)
    )


def _keys_of_column(column: Column, settings: CharacteristicSpec, spec: Spec) -> list[str]:
    if isinstance(column, TextColumn):
        has_sides = bool(settings.order) or in_order(column, None).ordered
        return _possible_keys(_categories(column, settings), (), has_sides)
    return _possible_keys(None, _special(settings, spec), True)


def _categories(column: TextColumn, settings: CharacteristicSpec) -> list[str]:
    listed = (
        value for group in (*(settings.groups or ()), settings.order or ()) for value in group
    )
    return list(dict.fromkeys([*column.categories, *map(as_text, listed)]))


def _special(settings: CharacteristicSpec, spec: Spec) -> tuple[Codes, ...]:
    return codes(spec.data.special if settings.special is None else settings.special)


def _possible_keys(
    categories: Iterable[str] | None, special: Iterable[Codes], has_sides: bool
) -> list[str]:
    """`categories` is None for a number."""
    sides = SIDES if has_sides else ()
    if categories is not None:
        return [labels.MISSING, "other", *sides, *categories]
    return [labels.MISSING, *sides, *(labels.special(c).removeprefix("special ") for c in special)]
