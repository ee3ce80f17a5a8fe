"""Monthly rows as accounts at observation months, each with its history and its outcome."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Ints
from tallycard.card import Derived, Expression, Field, Panel
from tallycard.derive import tree
from tallycard.derive.columns import Texts, Values, derive, each_array, evaluate
from tallycard.derive.inputs import read_values
from tallycard.derive.months import Month, read_month
from tallycard.errors import BadValueError, DataError, SpecError, counted, quote
from tallycard.tables.columns import factorize
from tallycard.tables.table import Table
from tallycard_builder.data import window_names
from tallycard_builder.data.catalogue import under
from tallycard_builder.data.columns import Column, Dropped, NumberColumn
from tallycard_builder.data.months import Months
from tallycard_builder.data.population import Population, as_values, text_column
from tallycard_builder.data.source_data import SourceData, open_source
from tallycard_builder.data.timeline import Timeline, read_timeline
from tallycard_builder.spec import PanelSpec, ReadSpec

_GLANCE = 10_000


class Horizon(NamedTuple):
    """What became of each account in the months after its observation."""

    bad: Bools
    indeterminate: Bools
    #: Its rows end early, or lack a month.
    closed: Bools
    gap: Bools
    #: `panel.bad` is null in one of its months.
    unknown: Bools


class PanelPopulation(Population):
    """An account stands once for each observation month at which it has its whole history."""

    def __init__(self, source: SourceData, spec: ReadSpec, panel: PanelSpec) -> None:
        super().__init__(source, spec)
        self.panel = panel
        self.period = source.require(panel.period, " for panel.period")
        self.line: Timeline = read_timeline(source, spec, self.period)
        self.date_order = self.line.date_order
        self._monthly: dict[str, bool] = {}
        self._long: dict[str, Values] = {}

    @cached_property
    def at_observation(self) -> Ints:
        """Positions in the timeline of the rows at an observation month."""
        first, last = int(self.line.month.min()), int(self.line.month.max())
        horizon = 0 if self._spec.data.target else self.panel.horizon
        span = f"The data runs from {self.label(first)} to {self.label(last)}"
        for month in self.observations:
            if month + horizon > last and horizon:
                raise DataError(
                    f"{span}, so a horizon of {counted(horizon, 'month')} from "
                    f"{self.label(month)} runs past it. Observe earlier, or shorten panel.horizon."
                )
            if not first + self.panel.history - 1 <= month <= last:
                after = f" and a horizon of {horizon}" if horizon else ""
                raise DataError(
                    f"{span}, so no account has {counted(self.panel.history, 'month')} of history "
                    f"up to {self.label(month)}{after}. Change panel.observation or panel.history."
                )
        return np.flatnonzero(np.isin(self.line.month, self.observations))

    @cached_property
    def at(self) -> Ints:
        """Those of them that have their whole history."""
        line, at, back = self.line, self.at_observation, self.panel.history - 1
        start = np.maximum(at - back, 0)
        whole = (line.account[start] == line.account[at]) & (
            line.month[start] == line.month[at] - back
        )
        if not whole.any():
            raise DataError(
                f"No account has all {counted(back + 1, 'month')} of history, with no gap, up to "
                "an observation month. Shorten panel.history."
            )
        kept: Ints = at[whole]
        return kept

    @cached_property
    def observations(self) -> list[int]:
        if not self.panel.observation:
            horizon = 0 if self._spec.data.target else self.panel.horizon
            return [int(self.line.month.max()) - horizon]
        return sorted(
            {self.month_of(month, "panel.observation") for month in self.panel.observation}
        )

    @property
    def size(self) -> int:
        return len(self.at)

    @property
    def rows(self) -> Ints:
        return self.line.rows(self.at)

    def month_of(self, given: str | int, key: str) -> int:
        try:
            month = read_month(given, self.date_order)
        except BadValueError as error:
            raise SpecError(f"{key}: {error}") from None
        if month.calendar != self.line.calendar:
            example = self.label(int(self.line.month[0]))
            raise SpecError(f"{key} has {month}, and the data's months are such as {example}.")
        return month.number

    def stored(self) -> Panel:
        return Panel(period=self.period, history=self.panel.history, written=self.line.written)

    def candidate_names(self) -> list[str]:
        """A monthly column stands here for itself. `windows_of` gives its candidates."""
        return [name for name in super().candidate_names() if name != self.period]

    def monthly_names(self) -> list[str]:
        """The monthly columns that the build has read."""
        known = self.catalogue.columns
        return [name for name in self.candidate_names() if name in known and known[name].monthly]

    def windows_of(self, name: str, wanted: bool) -> list[str] | Dropped | None:
        """None for a column that is not monthly."""
        if self.is_derived(name):
            if not self.catalogue.column(name).monthly:
                return None
        elif not self._is_monthly(name):
            return None
        elif isinstance(found := self._read(name, wanted), Dropped):
            return found
        if name in self.catalogue.dates:
            return Dropped(name, "holds dates")
        is_number = self.catalogue.column(name).type == "number"
        names = window_names.candidates(
            name, self.panel.history, is_number, name == self.delinquency
        )
        return [window for window in names if not self.catalogue.is_taken(window)]

    @cached_property
    def delinquency(self) -> str | None:
        if self.panel.delinquency is None:
            return None
        with under("panel.delinquency"):
            field = self.catalogue.column(self.panel.delinquency)
        if field.type != "number" or self.catalogue.reads_a_window([field.name]):
            raise SpecError(
                f"panel.delinquency must be a number in each month, and {quote(field.name)} is "
                "not. Map its codes to numbers in [derive], and name that column."
            )
        return field.name

    def by_month(self, key: str) -> "np.ndarray | None":
        """`panel.bad` or `panel.indeterminate` in each row of the timeline: 1, 0 or NaN."""
        if (sql := getattr(self.panel, key)) is None:
            return None
        expression = self.catalogue.condition(f"panel.{key}", sql).expression
        if self.catalogue.reads_a_window(tree.names([expression])):
            raise SpecError(f"panel.{key} is asked of each month, so it cannot read a window.")
        return np.asarray(
            evaluate(expression, self._long_inputs(expression), self.line.month.shape)
        )

    def horizon(self) -> Horizon:
        return self.horizon_after(self.line.account[self.at], self.line.month[self.at])

    def horizon_after(self, account: Ints, month: Ints) -> Horizon:
        """What became of each of these accounts in the horizon that follows its month."""
        line, length = self.line, self.panel.horizon
        starts, ends = line.after(account, month), line.after(account, month + length)
        remaining = line.month[line.lasts[account]] - month

        def ever(met: Bools) -> Bools:
            so_far = np.cumsum(np.insert(met, 0, False), dtype=np.int32)
            found: Bools = so_far[ends] > so_far[starts]
            return found

        bad, grey = (self.by_month(key) for key in ("bad", "indeterminate"))
        never = np.zeros(len(account), np.bool_)
        return Horizon(
            bad=never if bad is None else ever(bad == 1),
            indeterminate=never if grey is None else ever(grey == 1),
            closed=remaining < length,
            gap=ends - starts < np.minimum(remaining, length),
            unknown=never if bad is None else ever(np.isnan(bad)),
        )

    def months(self, names: list[str]) -> Months:
        """The whole timeline, with those of these columns that are monthly."""
        found = {name: self.windows_of(name, wanted=False) for name in names}
        monthly = [name for name, windows in found.items() if isinstance(windows, list)]
        bad, grey = (self.by_month(key) for key in ("bad", "indeterminate"))
        return Months(
            account=self.line.account,
            month=self.line.month,
            calendar=self.line.calendar,
            columns=list(map(self._long_column, monthly)),
            set_aside=[windows for windows in found.values() if isinstance(windows, Dropped)],
            delinquency=np.asarray(self._long_values(self.delinquency))
            if self.delinquency
            else None,
            bad=None if bad is None else bad == 1,
            indeterminate=None if grey is None else grey == 1,
        )

    def _long_column(self, name: str) -> Column:
        if not self.is_derived(name):
            return self.typed(name)
        values = self._long_values(name)
        return (
            text_column(name, values) if isinstance(values, Texts) else NumberColumn(name, values)
        )

    def _long_values(self, name: str) -> Values:
        """In every row of the timeline."""
        if name not in self._long:
            field = self.catalogue.column(name)
            if isinstance(field, Derived) and field.expression:
                inputs = self._long_inputs(field.expression)
                self._long[name] = derive(field, inputs, self.line.month.shape)
            elif field.monthly:
                self._long[name] = as_values(self.typed(name), field)
            else:
                self._long[name] = self._later_values(field)
        return self._long[name]

    def _later_values(self, field: Field) -> Values:
        """A column that was steady up to the observation may yet change after it."""
        if field.type == "number" or field.date:
            return as_values(self._type(field.name, self.line.order, field), field)
        return read_values(self.source.cells(field.name, self.line.order), field, None, None)[0]

    def _long_inputs(self, expression: Expression) -> dict[str, Values]:
        return {name: self._long_values(name) for name in tree.names([expression])}

    def _is_monthly(self, name: str) -> bool:
        """Whether it changes within an account. Months after the observation have no say."""
        if name not in self._monthly:
            line = self.line
            follows = (line.account[1:] == line.account[:-1]) & (line.month[1:] <= self._last_seen)
            self._monthly[name] = name == self.period or (
                not self.source.is_joined(name)
                and any(
                    (_changes(self.source.cells(name, rows)) & follows[:count]).any()
                    for count, rows in (
                        (_GLANCE - 1, line.rows(np.arange(min(_GLANCE, len(line.month))))),
                        (None, line.order),
                    )
                )
            )
        return self._monthly[name]

    @cached_property
    def _last_seen(self) -> int:
        last = self.observations[-1]
        return last if last > self.line.month.min() else int(self.line.month.max())

    def _source_rows(self, name: str) -> Ints | None:
        return self.line.order if self._is_monthly(name) else self.line.rows(self.line.firsts)

    def _spread(self, name: str, values: Values) -> Values:
        rows = self.line.account[self.at]
        if self._is_monthly(name):
            rows = self.at - np.arange(self.panel.history)[:, None]
        return each_array(values, lambda array: array[rows])

    def _spread_column(self, column: Column) -> Column:
        return column.take(self.at if self._is_monthly(column.name) else self.line.account[self.at])

    def _shape(self, field: Field) -> tuple[int, ...]:
        return (self.panel.history, self.size) if field.monthly else (self.size,)

    def label(self, month: int) -> str:
        return str(Month(month, self.line.calendar))


def read_months(table: Table, spec: ReadSpec) -> Months:
    """A panel's rows in order. It needs no outcome, and no observation month."""
    if spec.panel is None:
        raise SpecError("Monthly rows need panel.period, the column with each row's month.")
    with open_source(table, spec) as source:
        population = PanelPopulation(source, spec, spec.panel)
        data = spec.data
        roles = [data.id, data.target, data.weight, *data.exclude]
        passed = {population.catalogue.spelling(name) for name in roles if name}
        return population.months([n for n in population.candidate_names() if n not in passed])


def _changes(cells: pl.Series) -> Bools:
    if cells.dtype == pl.Object or cells.dtype.is_nested():
        cells = pl.Series([repr(cell) for cell in factorize(cells)[1]])
    return cells.tail(-1).ne_missing(cells.head(-1)).to_numpy()
