"""What is counted about scored accounts, as positions in one vector of integers."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from tallycard import labels
from tallycard.arrays import Ints
from tallycard.artifact.checks import MIX, SCORE
from tallycard.card import NO_HISTORY, NO_SEGMENT, BinKind, Card, Codes, Field, Segment
from tallycard.scoring.result import AccountWarning

Family: TypeAlias = Literal[
    "bin", "status", "not_scored", "decision", "bucket", "reason", "warning"
]

STATUSES = ("scored", "not_scored", "error")
DECISIONS = ("approve", "refer", "decline")
OUT_OF_RANGE = "out_of_range"
UNSEEN_KINDS: dict[BinKind, str] = {
    "interval": "unseen_number",
    "group": "unseen_category",
    "other": "unseen_category",
    "special": "unseen_special",
    "missing": "unseen_missing",
}
_MAX_PENDING = 20_000


class Key(NamedTuple):
    """Names one counter, such as `Key("decision", "approve")` or a bin of a characteristic."""

    family: Family
    value: str
    characteristic: str = ""
    segment: str = ""


class Counters:
    """The list of a card's counters. Bins come first, in the order that the engines use."""

    def __init__(self, card: Card) -> None:
        self.keys = list(dict.fromkeys(_keys(card)))
        self.position = {key: index for index, key in enumerate(self.keys)}

    def zeros(self) -> Ints:
        return np.zeros(len(self.keys), np.int64)

    def of(self, family: Family, counts: Ints) -> list[tuple[Key, int]]:
        """The counters of one family, each with its count."""
        pairs = zip(self.keys, counts.tolist(), strict=True)
        return [(key, count) for key, count in pairs if key.family == family]


class Tally:
    """Running counts for one card. Single accounts are buffered, and added up in bulk."""

    def __init__(self, counters: Counters) -> None:
        self._counts = counters.zeros()
        self._error = counters.position[Key("status", "error")]
        self._pending: list[int] = []

    def note(self, positions: list[int]) -> None:
        self._pending += positions
        if len(self._pending) > _MAX_PENDING:
            self._flush()

    def note_error(self) -> None:
        self.note([self._error])

    def add(self, counts: Ints) -> None:
        self._counts += counts

    def counts(self) -> Ints:
        self._flush()
        return self._counts.copy()

    def _flush(self) -> None:
        pending = np.fromiter(self._pending, np.intp, len(self._pending))
        self._pending = []
        self._counts += np.bincount(pending, minlength=len(self._counts))


def band_labels(segment: Segment) -> list[str]:
    return labels.intervals(segment.bands.cuts) if segment.bands else []


def unscored_reasons(card: Card) -> list[str]:
    """Why the card may not score an account, in the order in which it asks."""
    return [
        *([NO_HISTORY] if card.panel else []),
        *(rule.name for rule in card.not_scored),
        *([NO_SEGMENT] if card.is_segmented else []),
    ]


class FeedingField(NamedTuple):
    """A field that has no bins, with its warning for a value unlike development's."""

    field: Field
    warning: AccountWarning
    #: The codes that have a band in a cross. They are not amounts, so they are never out of range.
    special: tuple[Codes, ...]


def feeding_fields(card: Card) -> list[FeedingField]:
    """The fields that reach the score only through expressions and crosses."""
    binned = set(card.characteristic_names)
    return [
        FeedingField(
            field,
            AccountWarning(field.name, UNSEEN_KINDS["other"] if field.seen else OUT_OF_RANGE),
            tuple(dict.fromkeys(c for axis in card.axes_of(field.name) for c in axis.special)),
        )
        for field in card.fields
        if (field.type == "number" or field.seen) and field.name not in binned
    ]


def _keys(card: Card) -> Iterator[Key]:
    for segment in card.segments:
        for characteristic in segment.characteristics:
            for bin in characteristic.bins:
                yield Key("bin", bin.label, characteristic.name, segment.name or "")
    for segment in card.segments:
        yield from (Key("bin", label, SCORE, segment.name or "") for label in band_labels(segment))
    yield from (Key("bin", segment.name, MIX) for segment in card.segments if segment.name)
    yield from (Key("status", status) for status in STATUSES)
    yield from (Key("not_scored", reason) for reason in unscored_reasons(card))
    yield from (Key("warning", fed.warning.kind, fed.field.name) for fed in feeding_fields(card))
    yield from (Key("decision", decision) for decision in DECISIONS)
    yield from (Key("bucket", bucket.name) for bucket in card.buckets)
    for segment in card.segments:
        for characteristic in segment.characteristics:
            yield from (Key("reason", reason.code) for reason in characteristic.reasons)
            for bin, kind in zip(characteristic.bins, characteristic.kinds, strict=True):
                if bin.unseen:
                    yield Key("warning", UNSEEN_KINDS[kind], characteristic.name)
            if characteristic.cuts is not None:
                yield Key("warning", OUT_OF_RANGE, characteristic.name)
