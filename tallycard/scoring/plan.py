"""A points table made ready for the engines. Bins are numbered through the whole segment."""

import sys
from dataclasses import dataclass
from math import inf

from tallycard.card import Card, Characteristic, Field, Segment
from tallycard.parsing.values import category_key
from tallycard.scoring.bin_edges import BinEdges, bin_edges
from tallycard.scoring.counters import OUT_OF_RANGE, UNSEEN_KINDS, Counters, Key
from tallycard.scoring.grades import ScoreGrades
from tallycard.scoring.reasons import ReasonRanking, best_points
from tallycard.scoring.result import AccountWarning

_UNSEEN_WORDS = {
    "unseen_number": "a number here",
    "unseen_category": "this category",
    "unseen_special": "this special code",
    "unseen_missing": "a missing value here",
}


@dataclass(frozen=True, slots=True)
class Lookup:
    """How one characteristic finds a value's bin."""

    characteristic: Characteristic
    field: Field
    #: The number of its first bin.
    first: int
    #: For a number.
    bin_edges: BinEdges
    #: A number outside these is far from anything that development saw.
    usual_range: tuple[float, float]
    #: For text: each category's bin, by its key.
    categories: dict[str, int]

    @property
    def is_number(self) -> bool:
        return self.field.type == "number"

    @property
    def bins(self) -> range:
        return range(self.first, self.first + len(self.characteristic.bins))

    def category_bin(self, text: str) -> int:
        return self.categories.get(category_key(text, self.field), self.bins[-1])

    def is_interval(self, bin: int) -> bool:
        return bin - self.first <= len(self.characteristic.cuts or ())


class Plan:
    """One segment's points table as flat lists, which all the engines score from.

    `points` and `units` have an entry for each bin, and `lookups` has one for each characteristic.
    """

    def __init__(self, card: Card, segment: Segment, counters: Counters) -> None:
        self.card, self.segment, self.counters = card, segment, counters
        characteristics = segment.characteristics
        self.names = [characteristic.name for characteristic in characteristics]
        first_key = Key("bin", characteristics[0].bins[0].label, self.names[0], segment.name or "")
        #: The counter of the segment's first bin.
        self.first_counter = counters.position[first_key]
        self.lookups: list[Lookup] = []
        self.points = [card.points(card.units(b.points)) for c in characteristics for b in c.bins]
        self.units = list(map(card.units, self.points))
        self.base_units = card.units(segment.base_points)
        #: The warning of each bin that development never saw.
        self.unseen: dict[int, AccountWarning] = {}
        first, columns = 0, card.columns
        for name, characteristic in zip(self.names, characteristics, strict=True):
            self.lookups.append(_lookup(characteristic, columns[name], first))
            for index, kind in enumerate(characteristic.kinds):
                if characteristic.bins[index].unseen:
                    self.unseen[first + index] = AccountWarning(name, UNSEEN_KINDS[kind])
            first += len(characteristic.bins)
        self.grades = ScoreGrades(card, segment, counters)
        self.reasons = ReasonRanking(card, segment, [c.baseline for c in characteristics])
        best = [best_points(card, characteristic) for characteristic in characteristics]
        #: For an account that is not approved although it is below no baseline.
        self.fallback_reasons = ReasonRanking(card, segment, best)
        self.reason_counters = {
            code: counters.position[Key("reason", code)] for code in self.reasons.codes
        }

    def warning_counter(self, warning: AccountWarning) -> int:
        return self.counters.position[Key("warning", warning.kind, warning.characteristic)]


def out_of_range(lookup: Lookup) -> AccountWarning:
    return AccountWarning(lookup.characteristic.name, OUT_OF_RANGE)


def refusal(warning: AccountWarning) -> str:
    return f"Development never saw {_UNSEEN_WORDS[warning.kind]}, and this card refuses those."


def _lookup(characteristic: Characteristic, field: Field, first: int) -> Lookup:
    local = bin_edges(characteristic.cuts or (), characteristic.special, characteristic.closed)
    categories = {
        category_key(category, field): first + index
        for index, group in enumerate(characteristic.groups)
        for category in group
    }
    return Lookup(
        characteristic=characteristic,
        field=field,
        first=first,
        bin_edges=BinEdges(local.edges, [first + bin for bin in local.bins]),
        usual_range=near(field),
        categories={**categories, "": first + characteristic.missing_bin},
    )


def near(field: Field) -> tuple[float, float]:
    """The development range, widened on each side by its own width."""
    known = [end for end in (field.low, field.high) if end is not None]
    if not known:
        return -inf, inf
    width = (known[-1] - known[0]) or abs(known[0]) or 1.0
    return (
        -inf if field.low is None else max(field.low - width, -sys.float_info.max),
        inf if field.high is None else min(field.high + width, sys.float_info.max),
    )
