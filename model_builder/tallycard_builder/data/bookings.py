"""Applications matched to the monthly rows of the accounts that they became."""

from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
import polars as pl
from msgspec.structs import replace

from tallycard.arrays import Bools, Ints
from tallycard.errors import DataError, SpecError, counted, listing, quote
from tallycard.tables.dates import Dates
from tallycard.tables.joined import match_ids
from tallycard.tables.options import Expected
from tallycard.tables.source import open_table
from tallycard_builder.data.panel_population import Horizon, PanelPopulation
from tallycard_builder.data.source_data import open_source
from tallycard_builder.spec import Data, PanelSpec, ReadSpec

#: The months from an application to its first row, where the data cannot tell.
_USUAL_DELAY = 1


class PerformanceFile(PanelPopulation):
    """The monthly rows at `panel.path`. They give outcomes, and never a characteristic."""

    @property
    def _last_seen(self) -> int:
        return int(self.line.month.max())

    def without_its_columns(self, spec: ReadSpec) -> ReadSpec:
        """The spec, less the derived columns from which the outcome is worked out."""
        mine = self.catalogue.columns
        return replace(spec, derive={n: sql for n, sql in spec.derive.items() if n not in mine})


@dataclass(frozen=True)
class Bookings:
    """What the performance file says of each application."""

    #: It has monthly rows. `horizon` says nothing of one that has none.
    booked: Bools
    horizon: Horizon
    #: Its horizon runs past the file's last month.
    too_recent: Bools
    #: The applications of the months for which the file holds no whole horizon, by why. Rejects
    #: are among them, so that both sides come from the same months.
    outside_window: dict[str, Bools]
    warnings: list[str]


def read_performance_file(spec: ReadSpec, panel: PanelSpec) -> PerformanceFile:
    data = Data(
        **msgspec.structs.asdict(spec.data.for_another_file()),
        id=spec.data.id,
        missing=spec.data.missing,
        date_order=spec.data.date_order,
    )
    monthly = replace(spec, data=data, panel=panel, rejects=None, types={})
    expected = Expected((str(data.id), panel.period))
    with (
        open_table(Path(str(panel.path)), data, expected) as table,
        open_source(table, monthly) as source,
    ):
        file = PerformanceFile(source, monthly, panel)
        try:
            file.months([])
        except SpecError as error:
            raise SpecError(f"{error} The outcome reads {table.name} alone.") from None
    return file


def match_bookings(
    file: PerformanceFile, ids: pl.Series, days: Dates | None, rejects: bool
) -> Bookings:
    """The horizon starts with an account's first row, or its first since the application's month.

    `ids` and `days` are those of the applications, and `rejects` says that some were refused.
    """
    line, source, length = file.line, file.source, file.panel.horizon
    rows = line.rows(line.firsts)
    held = source.cells(source.require(ids.name, " for the id"), rows)
    account = match_ids(ids, held, rows, source.table.name)
    if account.max() < 0:
        raise DataError(
            f"No application's id is in {source.table.name}, column {quote(held.name)}. It has "
            f"ids such as {listing(map(str, held.head(3)))}."
        )
    first, last = int(line.month.min()), int(line.month.max())
    dated, applied = _months_of(days if line.calendar else None, len(ids))
    known = np.maximum(account, 0)
    before = np.where(dated, applied, first) - 1
    start = np.minimum(line.after(known, before), len(line.month) - 1)
    opened = line.month[start]
    booked = (account >= 0) & (line.account[start] == account) & (opened > before)
    too_recent = booked & (opened + length - 1 > last)
    if not (booked & ~too_recent).any():
        raise DataError(
            f"{source.table.name} runs from {file.label(first)} to {file.label(last)}, so it "
            f"follows no account for {counted(length, 'month')} from its application. Shorten "
            "panel.horizon."
        )

    delays = (opened - applied)[booked & dated & (applied >= first)]
    delay = int(np.quantile(delays, 0.5, method="lower")) if len(delays) else _USUAL_DELAY
    earliest, latest = first - delay, last - length + 1 - delay
    outside = {
        f"applied before {file.label(earliest)}, so the first months on book are unseen": (
            dated & (applied < earliest)
        ),
        f"applied after {file.label(latest)}, too late for a whole horizon": (
            dated & (applied > latest)
        ),
    }
    warnings = [] if dated.any() else _undated_warnings(file, opened[booked], too_recent & rejects)
    return Bookings(booked, file.horizon_after(known, opened - 1), too_recent, outside, warnings)


def _months_of(days: Dates | None, size: int) -> tuple[Bools, Ints]:
    """Which applications have a date, and its month as a timeline numbers them."""
    if days is None:
        return np.zeros(size, np.bool_), np.zeros(size, np.int64)
    dated = ~np.isnat(days)
    return dated, np.where(dated, days.astype("datetime64[M]").astype(np.int64), 0) + 12 * 1970


def _undated_warnings(file: PerformanceFile, opened: Ints, too_recent: Bools) -> list[str]:
    remedy = "Leave out such applications under [exclusions]"
    if file.line.calendar:
        remedy += ", or name the application's date in data.date, which does so"
    first = int(file.line.month.min())
    starts = np.bincount(opened - first)
    warnings = []
    if starts[0] > 2 * starts[1:].max(initial=0):
        warnings.append(
            f"{counted(int(starts[0]), 'account')} start in month {file.label(first)}, the first "
            "of the performance file, and are taken to be new then. Any that opened earlier are "
            f"judged on the wrong months. {remedy}."
        )
    if too_recent.any():
        warnings.append(
            f"{counted(int(too_recent.sum()), 'account')} booked too late for a whole horizon are "
            f"left out, but the rejects of the same months are not, and weigh too much. {remedy}."
        )
    return warnings
