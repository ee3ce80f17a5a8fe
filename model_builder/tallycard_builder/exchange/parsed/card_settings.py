"""Write and read the settings: everything in a card other than its bins."""

import math
from collections.abc import Iterator, Sequence
from typing import cast, get_args

from tallycard import labels
from tallycard.card import Card, DateOrder, Direction, Number, UnseenRule
from tallycard.errors import BadValueError, DataError, listing, nearest, quote
from tallycard.parsing import numbers
from tallycard.parsing.text import fold
from tallycard_builder.exchange.parsed import definitions, development
from tallycard_builder.exchange.parsed.parsed_card import Setting

_OF_CARD = (
    "higher_is",
    "unseen",
    "decimals",
    "offset",
    "factor",
    "pd_floor",
    "id",
    "date_order",
    "panel",
)
_OF_SEGMENT = ("cutoff", "refer_from")
_NAMED = ("bucket", "action", "field", "derived", "not_scored", "segment")
_KEYS = (*_OF_CARD, *_OF_SEGMENT, *_NAMED, development.KEY)
_CHOICES = {
    "higher_is": get_args(Direction),
    "unseen": get_args(UnseenRule),
    "date_order": get_args(DateOrder),
    "decimals": tuple("0123456789"),
}
NUMBERS = ("offset", "factor", "pd_floor", "cutoff", "refer_from", "bucket")


def of_card(card: Card) -> Iterator[Setting]:
    """The card's settings. A cutoff that is not set is left blank, for an analyst to fill in."""
    for segment in card.segments:
        yield Setting("cutoff", _printed(segment.cutoff), segment=segment.name or "")
        yield Setting("refer_from", _printed(segment.refer_from), segment=segment.name or "")
    for bucket in card.buckets:
        yield Setting("bucket", _printed(bucket.worst_score), bucket.name)
    yield from (Setting("action", b.action, b.name) for b in card.buckets if b.action)
    yield Setting("higher_is", card.higher_is)
    yield Setting("offset", _printed(card.scale.offset if card.scale else None))
    yield Setting("factor", _printed(card.scale.factor if card.scale else None))
    if card.scale and card.scale.pd_floor is not None:
        yield Setting("pd_floor", _printed(card.scale.pd_floor))
    yield Setting("unseen", card.unseen)
    yield Setting("decimals", str(card.decimals))
    for key, value in (("id", card.id), ("date_order", card.date_order)):
        if value:
            yield Setting(key, value)
    yield from definitions.of_card(card)
    yield from development.records(card)


def _printed(value: Number | None) -> str:
    return "" if value is None else labels.number(value)


class CardSettings:
    """A file's settings by key. Raises `DataError` if one is unknown or is given twice."""

    def __init__(self, given: Sequence[Setting], segments: Sequence[str]) -> None:
        self._given: dict[tuple[str, str, str], Setting] = {}
        for setting in given:
            _check(setting, segments)
            key = setting.key, setting.name, setting.segment
            if self._given.setdefault(key, setting) is not setting:
                raise DataError(f"{setting.place}: this setting is given twice.")

    def all(self, key: str) -> list[Setting]:
        return [setting for setting in self._given.values() if setting.key == key]

    def find(self, key: str, name: str = "", segment: str = "") -> Setting | None:
        """The segment's setting, or else the card's. A blank value counts as not given."""
        found = (self._given.get((key, name, within)) for within in (segment, ""))
        return next((setting for setting in found if setting and setting.value.strip()), None)

    def text(self, key: str, name: str = "") -> str | None:
        found = self.find(key, name)
        return found.value if found else None

    def number(self, key: str, name: str = "", segment: str = "") -> float | None:
        found = self.find(key, name, segment)
        return finite(found.value, found.place) if found else None

    @property
    def higher_is(self) -> Direction:
        return "worse" if self._choice("higher_is") == "worse" else "better"

    @property
    def unseen(self) -> UnseenRule | None:
        return cast("UnseenRule | None", self._choice("unseen"))

    @property
    def date_order(self) -> DateOrder | None:
        return cast("DateOrder | None", self._choice("date_order"))

    def _choice(self, key: str) -> str | None:
        value = fold(self.text(key) or "")
        return value if value in _CHOICES[key] else None


def finite(text: str, place: str, mark: numbers.Mark | None = None) -> float:
    try:
        value = numbers.parse(text, mark, percent=False)
    except BadValueError as error:
        raise DataError(f"{place}: {error}") from None
    if not math.isfinite(value):
        raise DataError(f"{place}: a number is needed, not {quote(text)}.")
    return value


def _check(setting: Setting, segments: Sequence[str]) -> None:
    key = setting.key
    if key not in _KEYS:
        raise DataError(f"{setting.place}: there is no setting {quote(key)}.{nearest(key, _KEYS)}")
    if key == development.KEY:
        return
    if bool(setting.name) != (key in _NAMED):
        raise DataError(f"{setting.place}: {key} {'takes no' if setting.name else 'needs a'} name.")
    if setting.segment and key not in _OF_SEGMENT:
        raise DataError(f"{setting.place}: {key} is for the whole card, and takes no segment.")
    if setting.segment and setting.segment not in segments:
        raise DataError(f"{setting.place}: no bin is in the segment {quote(setting.segment)}.")
    if key in _CHOICES and setting.value.strip() and fold(setting.value) not in _CHOICES[key]:
        raise DataError(f"{setting.place}: {key} must be one of {listing(_CHOICES[key], 10)}.")
