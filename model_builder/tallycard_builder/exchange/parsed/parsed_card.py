"""A card as a file states it, before anything has been checked. Every reader gives one."""

from dataclasses import dataclass, field
from typing import NamedTuple

from tallycard.card import Codes


class Span(NamedTuple):
    """An interval, and whether it holds each of its ends."""

    low: float
    high: float
    holds_low: bool = True
    holds_high: bool = False


class BinValues(NamedTuple):
    """The values that one row gives points to."""

    spans: tuple[Span, ...] = ()
    codes: tuple[Codes, ...] = ()
    categories: tuple[str, ...] = ()
    missing: bool = False
    #: Every category that no row lists.
    other: bool = False


class ParsedBin(NamedTuple):
    place: str
    held: BinValues
    #: None where such a value gets no score.
    points: float | None
    unseen: bool = False


class Setting(NamedTuple):
    """Anything about a card that is not a bin. `name` says which bucket, field or rule."""

    key: str
    value: str
    name: str = ""
    segment: str = ""
    place: str = ""


@dataclass
class ParsedCharacteristic:
    """The rows of one characteristic."""

    name: str
    is_number: bool
    entries: list[ParsedBin] = field(default_factory=list)
    reason: str | None = None
    reason_text: str | None = None
    baseline: float | None = None
    #: What the source tool gives a value that no row holds. None is no score.
    unmatched: float | None = None


@dataclass
class ParsedSegment:
    """One points table. Its name is empty on a card without segments."""

    name: str = ""
    base: float | None = None
    characteristics: list[ParsedCharacteristic] = field(default_factory=list)


@dataclass
class ParsedCard:
    #: The file's name, and what it was taken for.
    source: str
    kind: str
    parts: list[ParsedSegment]
    settings: list[Setting] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: What to say if a table is left with no base points.
    without_base: str = "A table has no row of base points, so they are 0."
