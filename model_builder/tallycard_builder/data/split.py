"""The split stage: accounts into development, holdout and out of time."""

from dataclasses import dataclass

import numpy as np

from tallycard.arrays import Bools, Ints
from tallycard.errors import DataError, SpecError, counted, quote
from tallycard.tables import dates
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.exclusions import Step, groups
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.samples import Sample, SampleName, lots
from tallycard_builder.spec import Split

#: With fewer goods or bads than this in development, no bin's odds mean anything.
_MIN_OUTCOMES = 20


@dataclass(frozen=True)
class Samples:
    """The samples of a build, development first. One that would be empty is absent."""

    #: The accounts whose outcomes are known.
    known: list[Sample]
    #: With reject inference: the applicants whose outcomes are not, `bad` marking the rejects.
    unknown: list[Sample]
    #: The population flow, down to the samples.
    flow: list[Step]

    @property
    def development(self) -> Sample:
        return self.known[0]


def split_accounts(accounts: Accounts, spec: Split) -> Samples:
    """Split accounts into development, holdout and out of time."""
    performance = accounts.performance
    days, late = _days(accounts), _out_of_time(accounts, spec)
    owners = _owners(accounts)
    together = _together(accounts, owners, spec)

    def samples_of(usable: Bools, bad: Bools) -> list[Sample]:
        rows = np.flatnonzero(usable & ~late)
        held = holdout(
            bad[rows], None if together is None else together[rows], spec.holdout, spec.seed
        )
        positions: dict[SampleName, Ints] = {
            "development": rows[~held],
            "holdout": rows[held],
            "out of time": np.flatnonzero(usable & late),
        }
        return [
            Sample(
                name,
                at,
                bad[at],
                accounts.weight[at],
                None if days is None else days[at],
                clusters=None if owners is None else owners[at],
            )
            for name, at in positions.items()
            if len(at) or name == "development"
        ]

    _check_both_sides(accounts.modelled, late, days, spec)
    known, unknown = samples_of(accounts.modelled, performance.outcomes.bad), []
    _check_development(known[0], accounts)
    if performance.rejected is not None:
        usable = accounts.applicants & ~accounts.modelled & (accounts.weight > 0)
        unknown = samples_of(usable, performance.rejected)
        if not unknown[0].bad.any():
            raise DataError("No reject is left in development, so there is nothing to infer.")
    totals = [
        Step(s.name, len(s.rows), int(s.bad.sum()), float(np.average(s.bad, weights=s.weight)))
        for s in known
    ]
    return Samples(known, unknown, [*accounts.flow, *totals])


def holdout(bad: Bools, cluster: Ints | None, share: float, seed: int) -> Bools:
    """Which rows are held out, stratified by outcome. The rows of a cluster stay together."""
    if cluster is None:
        first = which = np.arange(len(bad))
    else:
        _, first, which = np.unique(cluster, return_index=True, return_inverse=True)
    ever_bad = np.bincount(which, bad) > 0
    drawn = lots(first, seed)
    held = np.zeros(len(first), np.bool_)
    for stratum in (np.flatnonzero(ever_bad), np.flatnonzero(~ever_bad)):
        if count := round(share * len(stratum)):
            held[stratum[np.argpartition(drawn[stratum], count - 1)[:count]]] = True
    return held[which]


def _days(accounts: Accounts) -> dates.Dates | None:
    """Each row's date or, in a panel with no date column, its observation month."""
    panel = accounts.population
    if accounts.days is not None or not isinstance(panel, PanelPopulation):
        return accounts.days
    if not (panel.line.calendar and len(panel.observations) > 1):
        return None
    months = (panel.line.month[panel.at] - 12 * 1970).astype("datetime64[M]")
    return months.astype("datetime64[D]")


def _out_of_time(accounts: Accounts, spec: Split) -> Bools:
    population, days, start = accounts.population, accounts.days, spec.out_of_time_from
    late: Bools = np.zeros(population.size, np.bool_)
    if start is not None and days is not None:
        rejects = accounts.applicants & accounts.performance.any_rejected
        undated = (accounts.modelled | rejects) & np.isnat(days)
        if undated.any():
            context = population.source.context(population.rows)
            raise DataError(
                f"{context.place(int(undated.argmax()), str(accounts.roles.date))}: the date "
                "is missing, so the row is on neither side of split.out_of_time_from."
            )
        late = days >= _first_day(str(start))
    elif start is not None and isinstance(population, PanelPopulation):
        first = population.month_of(start, "split.out_of_time_from")
        late = population.line.month[population.at] >= first
    return late


def _first_day(text: str) -> np.datetime64:
    day_first, month_first = dates.readings(text)
    if day_first is None or day_first != month_first:
        raise SpecError(f"split.out_of_time_from is {quote(text)}. Write it as 2017-01-31.")
    return np.datetime64(day_first)


def _owners(accounts: Accounts) -> Ints | None:
    """Each row's account, numbered by its first row. None if no account has several rows."""
    if accounts.roles.id is None:
        return None
    rows = np.arange(accounts.population.size)
    first_row = groups(accounts.population, (accounts.roles.id,), "data.id")
    owners = np.where(first_row < 0, rows, first_row)
    return None if np.array_equal(owners, rows) else owners


def _together(accounts: Accounts, owners: Ints | None, spec: Split) -> Ints | None:
    """One number for the rows that must stay on one side: an account's, or a group's."""
    if not spec.group:
        return owners
    size = accounts.population.size
    owners = np.arange(size) if owners is None else owners
    group = groups(accounts.population, spec.group, "split.group")[owners]
    return np.where(group < 0, owners, size + group)


def _check_both_sides(modelled: Bools, late: Bools, days: dates.Dates | None, spec: Split) -> None:
    start = spec.out_of_time_from
    if start is not None and len(np.unique(late[modelled])) == 1:
        message = f"split.out_of_time_from is {start}"
        if days is not None:
            message += f", and the dates run from {days[modelled].min()} to {days[modelled].max()}"
        raise DataError(f"{message}. Each side of it needs accounts.")


def _check_development(development: Sample, accounts: Accounts) -> None:
    remedy = "Add data, or hold out less with --holdout."
    if left_out := [f"{step.rows:,} {step.name}" for step in accounts.flow[1:] if step.rows]:
        remedy += f" ({'; '.join(left_out)}.)"
    _require_enough(development, "the development sample", remedy)
    for segment in accounts.segments:
        if segment.name is not None:
            _require_enough(
                development.within(segment.members),
                f"the development sample of segment {quote(segment.name)}",
                "Join it to another under [segments].",
            )


def _require_enough(development: Sample, where: str, remedy: str) -> None:
    bads = int(development.bad.sum())
    for kind, count in (("bad", bads), ("good", len(development.rows) - bads)):
        if count < _MIN_OUTCOMES:
            raise DataError(
                f"There are too few {kind}s: {where} has {counted(count, kind)}, and a card needs "
                f"at least {_MIN_OUTCOMES}. {remedy}"
            )
