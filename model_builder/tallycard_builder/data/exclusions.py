"""Who is left out of development, step by step, and the population flow that counts them."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Ints
from tallycard.derive.columns import Texts
from tallycard.errors import SpecError
from tallycard.tables.columns import as_id, id_keys
from tallycard_builder.data.catalogue import under
from tallycard_builder.data.population import Population
from tallycard_builder.spec import Duplicates


class FlowStep(NamedTuple):
    """One line of the population flow."""

    name: str
    rows: int
    #: Known only for the samples.
    bads: int | None = None
    bad_rate: float | None = None


class Flow:
    """Each row is counted at the first step that leaves it out."""

    def __init__(self, size: int, steps: list[FlowStep]) -> None:
        self.left, self.steps = np.ones(size, np.bool_), steps

    def leave_out(self, why: str, rows: Bools, always: bool = False) -> Bools:
        """A rule of the analyst's is shown `always`, so that one which matches nothing is seen."""
        gone = self.left & rows
        if always or gone.any():
            self.steps.append(FlowStep(f"left out: {why}", int(gone.sum())))
        self.left = self.left & ~rows
        return gone


def groups(population: Population, names: tuple[str, ...], key: str) -> Ints:
    """A number for each set of rows that agree in these columns. −1 where all are blank."""
    with under(key):
        spelled = [
            population.catalogue.spelling(n) or population.catalogue.column(n).name for n in names
        ]
    frame = pl.DataFrame(
        {f"c{at}": id_keys(as_id(population.cells(name))) for at, name in enumerate(spelled)}
    )
    first = pl.col("row").min().over(frame.columns).cast(pl.Int64)
    blank = pl.all_horizontal(pl.col(frame.columns).is_null())
    return (
        frame.with_row_index("row")
        .select(pl.when(blank).then(-1).otherwise(first))
        .to_series()
        .to_numpy()
    )


def duplicates(
    population: Population, spec: Duplicates, id: str | None, left: Bools, month: Ints | None
) -> Bools:
    """All but the first of each set of duplicates. Nulls come last, and ties keep their order."""
    if not (by := spec.by or ((id,) if id else ())):
        raise SpecError("duplicates.by must name the columns that tell one applicant from another.")
    group = groups(population, by, "duplicates.by")
    keys = []
    for sql in spec.order:
        term, descending = population.catalogue.order("duplicates.order", sql)
        values = population.evaluate(term.tree)
        if isinstance(values, Texts):
            values = values.series().rank("dense").cast(pl.Float64).to_numpy()
        keys.append(-values if descending else values)
    sets = [group] if month is None else [group, month]
    rows = np.flatnonzero(left & (group >= 0))
    rows = rows[np.lexsort([values[rows] for values in reversed([*sets, *keys])])]
    repeated = np.zeros(len(left), np.bool_)
    repeated[rows[1:][np.logical_and.reduce([np.diff(values[rows]) == 0 for values in sets])]] = (
        True
    )
    return repeated
