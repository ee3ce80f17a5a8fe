"""A sample of accounts, with their outcomes and weights."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard.tables.dates import Dates
from tallycard_builder.stats.weights import effective_outcomes, effective_size

SampleName: TypeAlias = Literal["development", "holdout", "out of time"]


@dataclass(frozen=True)
class Sample:
    """Some rows of the population. Each array has one entry for each of `rows`."""

    name: SampleName
    #: Positions in the population.
    rows: Ints
    bad: Bools
    weight: Floats
    dates: Dates | None
    #: The rows whose outcomes were inferred. They weigh in a fit, and add no evidence.
    inferred: Bools | None = None
    #: Each row's account, as a number, where some account has several rows.
    clusters: Ints | None = None

    @property
    def effective(self) -> float:
        weight = self.weight if self.inferred is None else self.weight[~self.inferred]
        return effective_size(weight)

    @cached_property
    def effective_outcomes(self) -> tuple[float, float]:
        """How many independent goods, and how many bads, the sample is worth."""
        known = slice(None) if self.inferred is None else ~self.inferred
        clusters = None if self.clusters is None else self.clusters[known]
        return effective_outcomes(self.bad[known], self.weight[known], clusters)

    def within(self, members: Bools) -> "Sample":
        """The accounts that `members`, a mask over the whole population, marks."""
        return self.take(members[self.rows])

    def take(self, inside: Bools) -> "Sample":
        """The accounts that `inside`, a mask over this sample, marks."""
        if inside.all():
            return self
        return replace(
            self,
            rows=self.rows[inside],
            bad=self.bad[inside],
            weight=self.weight[inside],
            dates=None if self.dates is None else self.dates[inside],
            inferred=None if self.inferred is None else self.inferred[inside],
            clusters=None if self.clusters is None else self.clusters[inside],
        )


def lots(positions: Ints, seed: int) -> Ints:
    """A random number for each position, by SplitMix64.

    numpy's generators may change between releases, and a split must not.
    """
    mixed: Ints = (positions.astype(np.uint64) + np.uint64(seed << 31)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))
