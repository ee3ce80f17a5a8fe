"""A second file, of outcomes and decisions, joined to the accounts by id."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.arrays import Ints
from tallycard.errors import DataError, counted, listing
from tallycard.tables.columns import as_id, id_keys
from tallycard.tables.dates import Dates
from tallycard.tables.joined import match_ids
from tallycard.tables.table import Table
from tallycard_builder.monitoring.portfolio.cells import Cells
from tallycard_builder.monitoring.portfolio.sources import Opened


class Joined(NamedTuple):
    """The columns of the outcomes file, and each account's row in it."""

    #: One cell for each row of the second file.
    columns: dict[str, Cells]
    #: Each account's position in it, or −1.
    match: Ints
    #: The number of distinct ids in it.
    ids: int
    name: str
    #: Each row's id, and its number in the file.
    keys: pl.Series
    rows: Ints

    def positions(self, ids: pl.Series) -> Ints:
        """As `match`, for other accounts."""
        return match_ids(ids, self.keys, self.rows, self.name)

    def summary(self, match: Ints, last: Ints) -> str:
        matched, used = int((match >= 0).sum()), int((last >= 0).sum())
        text = f"{self.name} gives {counted(used, 'account')} a row, of its {self.ids:,} ids."
        if matched > used:
            text += (
                " Where an account was scored more than once, only its last score has the "
                f"outcome: that leaves {matched - used:,} without."
            )
        return text


def join_outcomes(opened: Opened, table: Table, ids: pl.Series) -> Joined:
    """Match the rows of the outcomes `table` to the accounts' `ids`."""
    id, names, source = opened.outcomes_id, list(opened.joined.values()), opened.table.name
    if ids.null_count() == len(ids):
        raise DataError(
            f"{source} has no ids to join {table.name} on. Name their column with --id."
        )
    every = list(dict.fromkeys([id, *names]))
    read = table.read(every, text=every)
    columns = {name: as_id(read.frame.get_column(name)) for name in every}
    keys = id_keys(columns[id].cast(pl.String))
    distinct = keys.drop_nulls().n_unique()
    if distinct < keys.count():
        # A row that repeats an earlier one says nothing new, so it is not matched.
        cells = [keys, *(columns[name] for name in names)]
        values = pl.struct(*(column.alias(str(at)) for at, column in enumerate(cells)))
        keys = pl.select(pl.when(values.is_first_distinct()).then(keys)).to_series()
    match = match_ids(ids, keys, read.rows, table.name)
    if (match < 0).all():
        raise DataError(
            f"No id of {table.name} is in {source}. The first has ids such as "
            f"{listing(keys.drop_nulls().head(2))}, and the second such as "
            f"{listing(id_keys(ids).drop_nulls().head(2))}."
        )
    joined = {name: Cells(columns[name], table, read.rows) for name in names}
    return Joined(joined, match, distinct, table.name, keys, read.rows)


def last_only(match: Ints, days: Dates | None) -> Ints:
    """Where an account was scored several times, keep the match of its last score alone."""
    if not len(match) or np.bincount(match + 1)[1:].max(initial=0) <= 1:
        return match
    order = np.arange(len(match)) if days is None else np.argsort(days.view("i8"), kind="stable")
    last = np.zeros(match.max() + 2, np.intp)
    np.maximum.at(last, match[order], np.arange(len(order)))
    return np.where(order[last[match]] == np.arange(len(match)), match, -1)
