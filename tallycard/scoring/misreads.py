"""Warnings that are so common in one file that the likeliest cause is a misread column."""

from collections import Counter
from typing import NamedTuple

from tallycard.arrays import Ints
from tallycard.errors import quote
from tallycard.scoring.counters import Counters

#: A warning is widespread from this share of the accounts, and this number of them.
MIN_SHARE, MIN_ACCOUNTS = 0.2, 10


class WidespreadWarning(NamedTuple):
    """One kind of warning on one field, with how many accounts got it, and how many could have."""

    field: str
    kind: str
    accounts: int
    among: int

    def __str__(self) -> str:
        return (
            f"{quote(self.field)} has the warning {self.kind} for {self.accounts:,} of "
            f"{self.among:,} accounts ({self.accounts / self.among:.0%})."
        )


def widespread_warnings(counters: Counters, counts: Ints) -> list[WidespreadWarning]:
    """The commonest first. A characteristic is judged among the segments that use it."""
    binned: Counter[str] = Counter()
    for key, count in counters.of("bin", counts):
        binned[key.characteristic] += count
    scored = sum(count for key, count in counters.of("status", counts) if key.value == "scored")
    found = []
    for key, count in counters.of("warning", counts):
        among = max(binned[key.characteristic] or scored, count)
        if count >= max(MIN_ACCOUNTS, MIN_SHARE * among):
            found.append(WidespreadWarning(key.characteristic, key.value, count, among))
    return sorted(found, key=lambda warning: -warning.accounts / warning.among)
