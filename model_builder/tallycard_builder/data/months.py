"""A panel as the builder holds it: one row an account a month."""

from dataclasses import dataclass

from tallycard.arrays import Bools, Floats, Ints
from tallycard.derive.months import Month
from tallycard_builder.data.columns import Column, Dropped


@dataclass(frozen=True)
class Months:
    """Rows are sorted by account and then by month. An account's months may have gaps."""

    #: Accounts are numbered from 0.
    account: Ints
    #: The next month is always one more. A calendar month is `12 × year + month − 1`.
    month: Ints
    calendar: bool
    #: Those that change from month to month, derived ones included.
    columns: list[Column]
    set_aside: list[Dropped]
    #: `panel.delinquency`, `panel.bad` and `panel.indeterminate`, where the spec has them.
    delinquency: Floats | None
    bad: Bools | None
    indeterminate: Bools | None

    def label(self, month: int) -> str:
        return str(Month(month, self.calendar))
