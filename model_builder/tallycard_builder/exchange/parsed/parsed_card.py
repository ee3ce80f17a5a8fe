"""A card as a file states it, before any check. Every reader returns one."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from tallycard import labels
from tallycard.card import Codes
from tallycard.errors import SpecError


class WarningNote(str):
    """A note that imported scores may differ from the source's. It is printed last."""


class Span(NamedTuple):
    """An interval of numbers, and whether it includes each end."""

    low: float
    high: float
    includes_low: bool = True
    includes_high: bool = False


class BinValues(NamedTuple):
    """The values that one row gives points to."""

    spans: tuple[Span, ...] = ()
    codes: tuple[Codes, ...] = ()
    categories: tuple[str, ...] = ()
    missing: bool = False
    #: Every category that no row lists.
    other: bool = False


class ParsedBin(NamedTuple):
    """One row of points. `place` says where it is in the file, for error messages."""

    place: str
    values: BinValues
    #: None where such a value gets no score.
    points: float | None
    unseen: bool = False
    #: Where these are None, the characteristic's apply.
    reason: str | None = None
    reason_text: str | None = None


class Setting(NamedTuple):
    """Anything about a card that is not a bin. `name` says which bucket, field or rule."""

    key: str
    value: str
    name: str = ""
    segment: str = ""
    place: str = ""


@dataclass
class ParsedCharacteristic:
    """One characteristic as a file states it: its bins, reason and baseline."""

    name: str
    is_number: bool
    bins: list[ParsedBin] = field(default_factory=list)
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
    """A card as read from a file. `assembly.assemble` checks it and makes a `Card` of it."""

    #: The file's name, and what it was taken for.
    source: str
    kind: str
    segments: list[ParsedSegment]
    settings: list[Setting] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: What to say if a table is left with no base points.
    no_base_note: str = "A table has no row of base points, so they are 0."

    def override(self, flags: dict[str, str | float | None]) -> None:
        """Replace the file's settings with the command-line flags that were given."""
        for key, value in flags.items():
            if value is not None:
                text = value if isinstance(value, str) else labels.number(value)
                self.settings = [setting for setting in self.settings if setting.key != key]
                self.settings.append(Setting(key, text, place=f"--{key.replace('_', '-')}"))

    def set_base_points(self, points: float | None) -> None:
        """Apply `--base-points`. If it is not given, add a note when a segment has none."""
        if points is not None:
            for segment in self.segments:
                if segment.base is not None:
                    raise SpecError(
                        f"--base-points is for a table that has none. {self.source} has."
                    )
                if not math.isfinite(points):
                    raise SpecError("--base-points must be a finite number.")
                segment.base = points
        if self.no_base_note and any(segment.base is None for segment in self.segments):
            self.notes.append(self.no_base_note)
