"""Monthly rows, in any order, laid out as one history an account."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Ints
from tallycard.card import Card, Panel
from tallycard.derive.months import MIXED, Month, number_accounts, read_month, read_months, unlike
from tallycard.errors import BadValueError, DataError, quote
from tallycard.tables.columns import blank, id_keys
from tallycard.tables.table import Batch


class Histories(NamedTuple):
    """Row positions in a batch, by account. `firsts` has each account's first row, in order."""

    firsts: Ints
    #: A row for each month, the latest first, and a column for each account. −1 is absent.
    months: Ints
    #: Why each account cannot be scored, if any cannot.
    faults: pl.Series | None


def lay_out(
    card: Card, panel: Panel, batch: Batch, ids: pl.Series, periods: pl.Series, as_of: object
) -> Histories:
    account, firsts = number_accounts(ids)
    month, calendar, unread = read_months(periods, card.date_order)
    found: dict[int, str] = {}

    def add_fault(rows: Ints, cause: "pl.Series | str", column: str = "") -> None:
        """An account keeps the first fault that is found in it."""
        where = f", column {quote(column.strip())}" if column else ""
        for at in rows[np.unique(account[rows], return_index=True)[1]].tolist():
            text = cause if isinstance(cause, str) else cause[at]
            found.setdefault(int(account[at]), f"row {batch.rows[at]}{where}: {text}")

    for at, fault in batch.faults.items():
        found.setdefault(int(account[at]), f"row {batch.rows[at]}: {fault}")
    add_fault(id_keys(ids).is_null().arg_true().to_numpy(), "The id is blank.", ids.name)
    if unread is not None:
        add_fault(unread.is_not_null().arg_true().to_numpy(), unread, periods.name)

    latest = np.full(len(firsts), np.iinfo(np.int32).min, np.int32)
    kind = calendar[firsts]
    if as_of is None:
        np.maximum.at(latest, account, month)
    else:
        read = calendar if unread is None else calendar[unread.is_null().to_numpy()]
        latest[:], kind[:] = _read_as_of(as_of, card, read)
    add_fault(np.flatnonzero(calendar != kind[account]), MIXED, periods.name)
    for at, earlier in repeats(account, month):
        named = Month(int(month[at]), bool(calendar[at]))
        twice = f"month {named} is also in row {batch.rows[earlier]}."
        found.setdefault(int(account[at]), f"row {batch.rows[at]}: {twice}")

    back = latest[account] - month
    inside = np.flatnonzero((back >= 0) & (back < panel.history))
    months = np.full((panel.history, len(firsts)), -1, np.int64)
    months[back[inside], account[inside]] = inside
    faults = blank(len(firsts)).scatter(list(found), list(found.values())) if found else None
    return Histories(firsts, months, faults)


def repeats(account: Ints, month: Ints) -> list[tuple[int, int]]:
    """For each account that has a month twice, one such row and the row that it repeats."""
    keys = (account.astype(np.int64) << 32) + month
    if (np.diff(np.sort(keys)) != 0).all():
        return []
    order = np.argsort(keys, kind="stable")
    at = np.flatnonzero(np.diff(keys[order]) == 0)
    at = at[np.unique(account[order[at]], return_index=True)[1]]
    return list(zip(order[at + 1].tolist(), order[at].tolist(), strict=True))


def _read_as_of(as_of: object, card: Card, calendar: Bools) -> Month:
    try:
        asked = read_month(as_of, card.date_order)
    except BadValueError as error:
        raise DataError(f"The month to score as of cannot be read. {error}") from None
    if len(calendar) and (calendar != asked.calendar).all():
        raise DataError(f"The month to score as of does not fit: {unlike(asked)}")
    return asked
