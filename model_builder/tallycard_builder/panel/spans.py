"""Where each account's rows lie in a panel."""

from dataclasses import dataclass

import numpy as np

from tallycard.arrays import Bools, Ints

#: The level of a month whose status is blank. It is the highest, so a maximum keeps it.
UNKNOWN = 127


@dataclass(frozen=True)
class AccountSpans:
    """The rows and months that each account covers, in a panel sorted by account and month."""

    #: For each account: its first row, its number of rows, and its first and last months.
    start: Ints
    rows: Ints
    first: Ints
    last: Ints
    #: For each row: the months since its account's first.
    months_on_book: Ints

    @property
    def end(self) -> int:
        """The panel's last month."""
        return int(self.last.max())

    def owner(self, rows: Ints) -> Ints:
        """The position of the account that each of these rows belongs to."""
        return np.searchsorted(self.start, rows, side="right") - 1


def account_spans(account: Ints, month: Ints) -> AccountSpans:
    """Rows are sorted by account and then by month."""
    start = np.flatnonzero(changes(account))
    rows = np.diff(start, append=len(account))
    first, last = (month[at].astype(np.int64) for at in (start, start + rows - 1))
    months_on_book = np.repeat(first, rows)
    np.subtract(month, months_on_book, out=months_on_book)
    narrow = np.int32 if (last - first).max() < 2**31 else np.int64
    return AccountSpans(start, rows, first, last, months_on_book.astype(narrow))


def changes(values: Ints) -> Bools:
    """Where a run of equal values starts."""
    differs = np.ones(len(values), np.bool_)
    np.not_equal(values[1:], values[:-1], out=differs[1:])
    return differs
