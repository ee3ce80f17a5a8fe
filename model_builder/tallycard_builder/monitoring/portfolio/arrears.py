"""Each account's arrears at two times, from two columns or from monthly rows."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from tallycard.arrays import Bools, Floats, Ints
from tallycard.artifact import decisions, store
from tallycard.errors import DataError, SpecError, quote
from tallycard.scoring.tables import expected
from tallycard.tables.source import can_be_read_twice, open_table
from tallycard_builder.data.months import Months
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.source_data import open_source
from tallycard_builder.monitoring.portfolio.horizon import turned_spec
from tallycard_builder.monitoring.portfolio.sources import Request
from tallycard_builder.panel.rolls import arrears_of
from tallycard_builder.panel.spans import UNKNOWN, account_spans


class ArrearsPairs(NamedTuple):
    """Accounts' levels of arrears, as positions in `levels`, where both are known."""

    #: What is compared: two columns, or two months of one.
    earlier: str
    later: str
    column: str
    unit: str
    levels: list[str]
    before: Ints
    after: Ints
    #: None where each account counts once.
    weight: Floats | None
    #: The accounts that have a blank, or that lack one of the two months.
    left_out: int
    #: From monthly rows: the levels before and after, for every earlier pair of months.
    history: tuple[Ints, Ints] | None = None


def from_columns(
    names: tuple[str, str], before: Floats, after: Floats, weight: Floats | None
) -> ArrearsPairs:
    account, month = np.indices((len(before), 2)).reshape(2, -1)
    arrears = arrears_of(np.column_stack([before, after]).ravel(), account_spans(account, month))
    levels = arrears.level.reshape(-1, 2)
    known: Bools = (levels != UNKNOWN).all(axis=1)
    if not known.any():
        raise DataError(f"No account has both {quote(names[0])} and {quote(names[1])}.")
    return ArrearsPairs(
        earlier=names[0],
        later=names[1],
        column=names[1],
        unit="days" if arrears.in_days else "months",
        levels=arrears.names,
        before=levels[known, 0],
        after=levels[known, 1],
        weight=None if weight is None else weight[known],
        left_out=int((~known).sum()),
    )


def from_months(version: store.Version, request: Request, id: str | None) -> ArrearsPairs:
    """From the month before `--as-of`, or before the data's last month, to that month.

    Accounts that the card does not score count too, since those are often the deepest in arrears.
    """
    name, months, last = _read_months(version, request, id)
    if months.delinquency is None:
        raise TypeError("The spec names a delinquency column.")
    arrears = arrears_of(months.delinquency, account_spans(months.account, months.month))
    before, after, month = arrears.level[:-1], arrears.level[1:], months.month[1:]
    paired = (months.account[1:] == months.account[:-1]) & (month == months.month[:-1] + 1)
    paired &= (before != UNKNOWN) & (after != UNKNOWN)
    now, earlier = paired & (month == last), paired & (month < last)
    labels = months.label(last - 1), months.label(last)
    if not now.any():
        raise DataError(f"No account has {quote(name)} in both month {labels[0]} and {labels[1]}.")
    in_either = np.unique(months.account[np.isin(months.month, (last - 1, last))])
    return ArrearsPairs(
        earlier=f"month {labels[0]}",
        later=f"month {labels[1]}",
        column=name,
        unit="days" if arrears.in_days else "months",
        levels=arrears.names,
        before=before[now],
        after=after[now],
        weight=None,
        left_out=len(in_either) - int(now.sum()),
        history=(before[earlier], after[earlier]) if earlier.any() else None,
    )


def _read_months(
    version: store.Version, request: Request, id: str | None
) -> tuple[str, Months, int]:
    """The name of the delinquency column, the monthly rows, and the month to measure up to."""
    is_at_hand = can_be_read_twice(request.data) and not request.reading.query
    if not is_at_hand or (request.path and decisions.is_log(request.path)):
        raise SpecError("The months of arrears are read afresh, so they must be in a data file.")
    spec = turned_spec(version, request, id, "The migration of arrears")
    name = request.settings.arrears or (spec.panel and spec.panel.delinquency)
    if spec.panel is None or not name:
        raise SpecError("The build had no panel.delinquency. Name a column with --arrears.")
    panel = replace(spec.panel, delinquency=name, bad=None, indeterminate=None, horizon=0)
    spec = replace(spec, panel=panel)
    with (
        open_table(request.data, request.reading, expected(version.card)) as table,
        open_source(table, spec) as source,
    ):
        population = PanelPopulation(source, spec, panel)
        return name, population.months([]), population.observations[-1]
