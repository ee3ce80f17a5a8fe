"""A second file, of outcomes and decisions, joined to the accounts by id."""

from collections.abc import Sequence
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


class Joined(NamedTuple):
    #: One cell for each row of the second file.
    columns: dict[str, Cells]
    #: Each account's position in it, or −1.
    match: Ints
    ids: int


def join(table: Table, id: str, names: Sequence[str], ids: pl.Series, source: str) -> Joined:
    """`ids` are those of the accounts, which `source` holds."""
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
        values = pl.struct(keys.alias("id"), **{f"c{i}": columns[n] for i, n in enumerate(names)})
        keys = pl.select(pl.when(values.is_first_distinct()).then(keys)).to_series()
    match = match_ids(ids, keys, read.rows, table.name)
    if (match < 0).all():
        raise DataError(
            f"No id of {table.name} is in {source}. The first has ids such as "
            f"{listing(keys.drop_nulls().head(2))}, and the second such as "
            f"{listing(id_keys(ids).drop_nulls().head(2))}."
        )
    return Joined({name: Cells(columns[name], table, read.rows) for name in names}, match, distinct)


def last_only(match: Ints, days: Dates | None) -> Ints:
    """An account that was scored several times has one outcome, which goes to its last score."""
    if not len(match) or np.bincount(match + 1)[1:].max(initial=0) <= 1:
        return match
    order = np.arange(len(match)) if days is None else np.argsort(days.view("i8"), kind="stable")
    last = np.zeros(match.max() + 2, np.intp)
    np.maximum.at(last, match[order], np.arange(len(order)))
    return np.where(order[last[match]] == np.arange(len(match)), match, -1)


def summary(table: Table, joined: Joined, match: Ints, last: Ints) -> str:
    matched, used = int((match >= 0).sum()), int((last >= 0).sum())
    text = f"{table.name} gives {counted(used, 'account')} a row, of its {joined.ids:,} ids."
    if matched > used:
        text += (
            " Where an account was scored more than once, only its last score has the outcome: "
            f"that leaves {matched - used:,} without."
        )
    return text
