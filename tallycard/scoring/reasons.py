"""Reasons as integers, ranked once at load.

Each bin gets a key: its shortfall, shifted left, with its reason code's rank in the low bits. The
keys of characteristics that share a code add up to that code's key. Sorting keys then sorts
reasons, largest shortfall first and ties in card order.
"""

from collections.abc import Sequence

import numpy as np

from tallycard.arrays import Ints
from tallycard.card import MAX_REASONS, Card, Characteristic, Number, Segment, to_units
from tallycard.scoring.result import AccountReason


class ReasonRanking:
    """Reasons against one set of baselines. Bins are numbered through the whole segment."""

    def __init__(self, card: Card, segment: Segment, baselines: Sequence[Number]) -> None:
        characteristics = segment.characteristics
        codes = [characteristic.reason.code for characteristic in characteristics]
        self.codes = list(dict.fromkeys(codes))
        #: For each code, the positions of the characteristics that give it.
        self.members = [[n for n, c in enumerate(codes) if c == code] for code in self.codes]
        self._shift = len(self.codes).bit_length()
        self._mask = (1 << self._shift) - 1
        self._per_point: int = 10 ** (card.decimals + 1)
        self._owners = [
            characteristic for characteristic in characteristics for _ in characteristic.bins
        ]
        ranks = {members[0]: len(self.codes) - n for n, members in enumerate(self.members)}
        self.keys: list[int] = []
        largest_key = 0
        for position, characteristic in enumerate(characteristics):
            target = to_units(baselines[position], card.decimals + 1)
            lost = [card.sign * (target - 10 * card.units(b.points)) for b in characteristic.bins]
            self.keys += [(units << self._shift) + ranks.get(position, 0) for units in lost]
            largest_key += (max(map(abs, lost)) + 1) << self._shift
        self.dtype = np.min_scalar_type(-max(largest_key + 1, 2**15))
        self._shared = len(self.codes) < len(characteristics)
        self._places = list(map(self.codes.index, codes))
        self._lost = [key >> self._shift for key in self.keys]
        self._bin_reasons = [
            self._reason(characteristic, key) if key > self._mask else None
            for characteristic, key in zip(self._owners, self.keys, strict=True)
        ]

    def of_account(self, bins: list[int]) -> list[AccountReason]:
        key_of = self.keys.__getitem__
        if not self._shared:
            bin_reasons = self._bin_reasons
            worst = sorted(bins, key=key_of, reverse=True)[:MAX_REASONS]
            return [reason for bin in worst if (reason := bin_reasons[bin]) is not None]
        sums = [0] * len(self.codes)
        for place, bin in zip(self._places, bins):  # noqa: B905 - `strict` doubles the cost
            sums[place] += key_of(bin)
        sums.sort(reverse=True)
        reasons = []
        for key in sums[:MAX_REASONS]:
            if key <= self._mask:
                break
            # A shared code names the characteristic that lost the most.
            first, *others = self.members[len(self.codes) - (key & self._mask)]
            leader = bins[first]
            for member in others:
                if self._lost[bins[member]] > self._lost[leader]:
                    leader = bins[member]
            ready = None if others else self._bin_reasons[leader]
            reasons.append(ready or self._reason(self._owners[leader], key))
        return reasons

    def of_columns(self, keys: Sequence[Ints]) -> list[Ints]:
        """From each characteristic's keys, the rank of each row's top codes, or 0 for none.

        The first code has the highest rank.
        """
        top = [np.zeros(len(keys[0]), keys[0].dtype) for _ in range(MAX_REASONS)]
        for seen, members in enumerate(self.members):
            key = np.ascontiguousarray(keys[members[0]])
            for member in members[1:]:
                key = key + keys[member]
            # An insertion sort of whole columns: each place keeps the larger and passes the other.
            for place in top[: seen + 1]:
                smaller = np.minimum(place, key)
                np.maximum(place, key, out=place)
                key = smaller
        return [(place & self._mask) * (place > self._mask) for place in top]

    def _reason(self, characteristic: Characteristic, key: int) -> AccountReason:
        lost = (key >> self._shift) / self._per_point
        reason = characteristic.reason
        return AccountReason(reason.code, characteristic.name, reason.text, lost)


def best_points(card: Card, characteristic: Characteristic) -> Number:
    """The best points that an account can get."""
    allowed = [b for b in characteristic.bins if not (b.unseen and card.unseen == "refuse")]
    return max((bin.points for bin in allowed), key=lambda points: card.sign * points)
