"""Reasons as integers, ranked once at load.

A characteristic's shortfall goes to the code of the account's bin, and a code's shortfalls add up.
Each bin gets a key: its shortfall, shifted left, with a rank in the low bits that stands for its
characteristic and code. A code that several characteristics give keeps the rank of the first.
Sorting keys then sorts reasons, largest shortfall first and ties in card order.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from tallycard.arrays import Ints
from tallycard.card import MAX_REASONS, Card, Characteristic, Number, Segment, to_units
from tallycard.scoring.result import AccountReason


class CodeSource(NamedTuple):
    """A characteristic, by its position in the table, as the source of one reason code."""

    code: str
    position: int
    #: Whether every bin of the characteristic gives this code.
    always: bool
    #: From 1 for the last source of the table. The higher rank wins a tie.
    rank: int


def code_sources(segment: Segment) -> dict[str, list[CodeSource]]:
    """Each reason code of a table with the characteristics that can give it, in card order."""
    codes = [dict.fromkeys(r.code for r in c.reasons) for c in segment.characteristics]
    rank = sum(map(len, codes))
    sources: dict[str, list[CodeSource]] = {}
    for position, given in enumerate(codes):
        for code in given:
            sources.setdefault(code, []).append(CodeSource(code, position, len(given) == 1, rank))
            rank -= 1
    return sources


class ReasonRanking:
    """Reasons against one set of baselines. Bins are numbered through the whole segment."""

    def __init__(self, card: Card, segment: Segment, baselines: Sequence[Number]) -> None:
        characteristics, by_code = segment.characteristics, code_sources(segment)
        sources = [source for group in by_code.values() for source in group]
        sources.sort(key=lambda source: source.rank)
        self.codes = list(by_code)
        #: The code of each rank, from rank 1.
        self.ranked_codes = [source.code for source in sources]
        #: The reason of each bin.
        self.reasons = [reason for c in characteristics for reason in c.reasons]
        self._names = [c.name for c in characteristics for _ in c.bins]
        self._shift = len(sources).bit_length()
        self._mask = (1 << self._shift) - 1
        self._per_point: int = 10 ** (card.decimals + 1)
        ranks = {(source.position, source.code): source.rank for source in sources}
        self.keys: list[int] = []
        #: The score of an account that is at every baseline, in tenths of the card's units.
        self._at_baselines, self._sign = 10 * card.units(segment.base_points), card.sign
        largest_key = 0
        for position, characteristic in enumerate(characteristics):
            target = to_units(baselines[position], card.decimals + 1)
            self._at_baselines += target
            lost = [card.sign * (target - 10 * card.units(b.points)) for b in characteristic.bins]
            for units, reason in zip(lost, characteristic.reasons, strict=True):
                self.keys.append((units << self._shift) + ranks[position, reason.code])
            largest_key += (max(map(abs, lost)) + 1) << self._shift
        self.dtype = np.min_scalar_type(-max(largest_key + 1, 2**15))
        largest_score = abs(self._at_baselines) + (largest_key >> self._shift)
        self._score_dtype = np.min_scalar_type(-max(largest_score + 1, 2**15))
        self._lost = [key >> self._shift for key in self.keys]
        self._unranked_keys = [key & ~self._mask for key in self.keys]
        self._code_numbers = {code: number for number, code in enumerate(self.codes)}
        self._bin_codes = [self._code_numbers[reason.code] for reason in self.reasons]
        self._bin_reasons = [
            self._reason(bin, key) if key > self._mask else None
            for bin, key in enumerate(self.keys)
        ]
        sharing = {s.position for group in by_code.values() if len(group) > 1 for s in group}
        #: The positions of the characteristics that share no code, and the codes of the others.
        self._alone = [at for at in range(len(characteristics)) if at not in sharing]
        self._shared = [group for group in by_code.values() if group[0].position in sharing]
        #: By rank: the position of its characteristic, and of later ones that can give its code.
        self._givers = {
            source.rank: (source.position, [later.position for later in group[at + 1 :]])
            for group in by_code.values()
            for at, source in enumerate(group)
        }

    def of_account(self, bins: list[int]) -> list[AccountReason]:
        """The reasons of an account that is in these bins, one for each characteristic."""
        keys, bin_reasons = self.keys, self._bin_reasons
        if not self._shared:
            worst = sorted(bins, key=keys.__getitem__, reverse=True)[:MAX_REASONS]
            return [reason for bin in worst if (reason := bin_reasons[bin]) is not None]
        codes, unranked, lost = self._bin_codes, self._unranked_keys, self._lost
        sums = [0] * len(self.codes)
        for bin in bins:
            code = codes[bin]
            if sums[code]:
                sums[code] += unranked[bin]
            else:
                sums[code] = keys[bin]
        sums.sort(reverse=True)
        reasons = []
        for key in sums[:MAX_REASONS]:
            if key <= self._mask:
                break
            # A shared code names the characteristic that lost the most, and has its bin's text.
            first, later = self._givers[key & self._mask]
            leader = bins[first]
            for position in later:
                bin = bins[position]
                if lost[bin] > lost[leader] and codes[bin] == codes[leader]:
                    leader = bin
            ready = None if later else bin_reasons[leader]
            reasons.append(ready or self._reason(leader, key))
        return reasons

    def of_columns(self, keys: Sequence[Ints]) -> list[Ints]:
        """From each characteristic's keys, the rank of each row's top codes, or 0 for none."""
        top = [np.zeros(len(keys[0]), keys[0].dtype) for _ in range(MAX_REASONS)]
        for seen, key in enumerate(self._code_keys(keys)):
            # An insertion sort of whole columns: each place keeps the larger and passes the other.
            for place in top[: seen + 1]:
                smaller = np.minimum(place, key)
                np.maximum(place, key, out=place)
                key = smaller
        return [(place & self._mask) * (place > self._mask) for place in top]

    def scores(self, keys: Sequence[Ints]) -> Ints:
        """Each row's score, in the card's units.

        A key holds its bin's shortfall, so the points need no lookup of their own.
        """
        lost: Ints = reduce(np.add, (key >> self._shift for key in keys)).astype(self._score_dtype)
        return (self._at_baselines - self._sign * lost) // 10

    def leading_bins(self, ranks: Sequence[Ints], bins: Sequence[Ints]) -> list[Ints]:
        """For each of `of_columns`' results, the bin whose text each row gets, or −1 for none.

        `bins` has each characteristic's bin in each row.
        """
        rank_codes = np.array([-1, *map(self._code_numbers.__getitem__, self.ranked_codes)])
        wanted = [rank_codes.take(rank) for rank in ranks]
        leaders = [np.full(len(rank), -1) for rank in ranks]
        most_lost = [np.zeros(len(rank), np.int64) for rank in ranks]
        bin_codes, bin_lost = np.array(self._bin_codes), np.array(self._lost)
        for column in bins:
            codes, lost = bin_codes.take(column), bin_lost.take(column)
            for code, leader, most in zip(wanted, leaders, most_lost, strict=True):
                leads = np.flatnonzero((codes == code) & (lost > most))
                leader[leads], most[leads] = column[leads], lost[leads]
        return leaders

    def _code_keys(self, keys: Sequence[Ints]) -> Iterator[Ints]:
        """Columns in which each row has each of its codes once."""
        for position in self._alone:
            yield keys[position]
        for sources in self._shared:
            total = np.zeros(len(keys[0]), keys[0].dtype)
            for source in reversed(sources):
                # Adding this puts the earlier characteristic's rank in place of the later one's.
                key = keys[source.position]
                step = key - (total & self._mask)
                if not source.always:
                    step *= (key & self._mask) == source.rank
                total += step
            yield total

    def _reason(self, bin: int, key: int) -> AccountReason:
        reason, lost = self.reasons[bin], (key >> self._shift) / self._per_point
        return AccountReason(reason.code, self._names[bin], reason.text, lost)


def best_points(card: Card, characteristic: Characteristic) -> Number:
    """The best points that an account can get."""
    allowed = [b for b in characteristic.bins if not (b.unseen and card.unseen == "refuse")]
    return max((bin.points for bin in allowed), key=lambda points: card.sign * points)
