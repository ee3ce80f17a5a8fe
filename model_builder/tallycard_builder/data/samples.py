"""Development, holdout and out of time: which accounts are in each."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard.errors import DataError, counted
from tallycard.tables.dates import Dates
from tallycard_builder.data import split
from tallycard_builder.spec import Split

SampleName: TypeAlias = Literal["development", "holdout", "out of time"]

#: With fewer goods or bads than this in development, no bin's odds mean anything.
FEWEST = 20


@dataclass(frozen=True)
class Sample:
    name: SampleName
    #: Positions in the population.
    rows: Ints
    bad: Bools
    weight: Floats
    dates: Dates | None
    #: The rows whose outcomes were inferred. They weigh in a fit, and add no evidence.
    inferred: Bools | None = None

    @property
    def effective(self) -> float:
        weight = self.weight if self.inferred is None else self.weight[~self.inferred]
        return float(weight.sum() ** 2 / (weight @ weight))

    def within(self, members: Bools) -> "Sample":
        """`members` is over the whole population."""
        own = members[self.rows]
        if own.all():
            return self
        return replace(
            self,
            rows=self.rows[own],
            bad=self.bad[own],
            weight=self.weight[own],
            dates=None if self.dates is None else self.dates[own],
            inferred=None if self.inferred is None else self.inferred[own],
        )


@dataclass(frozen=True)
class Sampler:
    """Each of these is over the whole population."""

    spec: Split
    weight: Floats
    days: Dates | None
    late: Bools
    #: Rows with one number stay on one side.
    together: Ints | None

    def samples(self, usable: Bools, bad: Bools) -> list[Sample]:
        rows = np.flatnonzero(usable & ~self.late)
        together = None if self.together is None else self.together[rows]
        held = split.holdout(bad[rows], together, self.spec.holdout, self.spec.seed)
        parts: dict[SampleName, Ints] = {
            "development": rows[~held],
            "holdout": rows[held],
            "out of time": np.flatnonzero(usable & self.late),
        }
        return [
            Sample(name, at, bad[at], self.weight[at], None if self.days is None else self.days[at])
            for name, at in parts.items()
            if len(at) or name == "development"
        ]


def require_enough(development: Sample, where: str, remedy: str) -> None:
    bads = int(development.bad.sum())
    for kind, count in (("bad", bads), ("good", len(development.rows) - bads)):
        if count < FEWEST:
            raise DataError(
                f"There are too few {kind}s: {where} has {counted(count, kind)}, and a card needs "
                f"at least {FEWEST}. {remedy}"
            )
