"""The split stage: accounts into development, holdout and out of time."""

import re
from dataclasses import dataclass, replace

import numpy as np

from tallycard.arrays import Bools, Ints
from tallycard.errors import DataError, NoEvidenceError, SpecError, counted, quote
from tallycard.parsing.text import fold
from tallycard.tables import dates
from tallycard.tables.columns import to_categories
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.exclusions import FlowStep, groups
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.samples import Sample, SampleName, lots
from tallycard_builder.spec import Split

#: With fewer goods or bads than this in development, no bin's odds mean anything.
_MIN_OUTCOMES = 20
_REPEATED = "left out: out of time, but development has the same account's outcome"
_SAMPLE_WORDS: dict[SampleName, tuple[str, ...]] = {
    "development": ("development", "dev", "train", "training"),
    "holdout": ("holdout", "test"),
    "out of time": ("outoftime", "oot"),
}


@dataclass(frozen=True)
class Samples:
    """The samples of a build, development first. One that would be empty is absent."""

    #: The accounts whose outcomes are known.
    known: list[Sample]
    #: With reject inference: the applicants whose outcomes are not, `bad` marking the rejects.
    unknown: list[Sample]
    #: The population flow, down to the samples.
    flow: list[FlowStep]

    @property
    def development(self) -> Sample:
        return self.known[0]


def split_accounts(accounts: Accounts, spec: Split, bad_rate: float | None = None) -> Samples:
    """Split accounts into development, holdout and out of time.

    With `bad_rate`, the bads are weighted so that development has that rate.
    """
    performance, days, owners = accounts.performance, _days(accounts), owners_of(accounts)
    given = _given_samples(accounts) if spec.column else None
    late = _out_of_time(accounts, spec) if given is None else given["out of time"]
    together = kept_together(accounts, owners, spec)

    def samples_of(usable: Bools, bad: Bools) -> list[Sample]:
        rows = np.flatnonzero(usable & ~late)
        if given is None:
            held = holdout(
                bad[rows], None if together is None else together[rows], spec.holdout, spec.seed
            )
        else:
            held = given["holdout"][rows]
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
    flow = list(accounts.flow)
    if given is None and known[-1].name == "out of time":
        repeats = repeats_development(accounts, known[0], known[-1])
        if repeats.any():
            flow.append(FlowStep(_REPEATED, int(repeats.sum())))
            fresh = known.pop().take(~repeats)
            known += [fresh] if len(fresh.rows) else []
    if bad_rate is not None:
        known = _at_bad_rate(known, bad_rate)
    flow += [
        FlowStep(s.name, len(s.rows), int(s.bad.sum()), float(np.average(s.bad, weights=s.weight)))
        for s in known
    ]
    return Samples(known, unknown, flow)


def repeats_development(accounts: Accounts, development: Sample, later: Sample) -> Bools:
    """The rows of a sample whose default, if they had one, could be one of development's.

    They are found without regard to their own outcomes, which would bias those that are left.
    """
    if development.clusters is None or later.clusters is None:
        return np.zeros(len(later.rows), np.bool_)
    panel = accounts.population
    if isinstance(panel, PanelPopulation) and accounts.roles.target is None:
        month = panel.line.month[panel.at].astype(np.int64)
        watched_until = np.full(panel.size, month.min())
        np.maximum.at(
            watched_until, development.clusters, month[development.rows] + panel.panel.horizon
        )
        overlapping: Bools = month[later.rows] < watched_until[later.clusters]
        return overlapping
    # With no horizon to go by, an account that is bad on both sides is the sign of one event.
    if not np.isin(later.clusters[later.bad], development.clusters[development.bad]).any():
        return np.zeros(len(later.rows), np.bool_)
    return np.isin(later.clusters, development.clusters)


def _at_bad_rate(samples: list[Sample], wanted: float) -> list[Sample]:
    seen = float(np.average(samples[0].bad, weights=samples[0].weight))
    of_bads, of_goods = wanted / seen, (1 - wanted) / (1 - seen)
    return [replace(s, weight=s.weight * np.where(s.bad, of_bads, of_goods)) for s in samples]


def _given_samples(accounts: Accounts) -> dict[SampleName, Bools]:
    """The rows of each sample, by the analyst's own column. A blank reject is in development."""
    population, name = accounts.population, str(accounts.roles.sample)
    codes, texts, _ = to_categories(population.cells(name))
    keys = [re.sub(r"[\s_-]", "", fold(text)) for text in texts]
    rows = {sample: np.isin(keys, words)[codes] for sample, words in _SAMPLE_WORDS.items()}
    filled = np.array([bool(key) for key in keys])[codes]
    named = np.logical_or.reduce(list(rows.values()))
    wrong = ~named & (accounts.modelled | (accounts.applicants & filled))
    if wrong.any():
        at = int(wrong.argmax())
        place = population.source.context(population.rows).place(at, name)
        raise DataError(
            f"{place}: {quote(texts[codes[at]]) if filled[at] else 'a blank'} is not a sample. "
            "Write development, holdout or out_of_time (or train, test or oot)."
        )
    return rows


def holdout(bad: Bools, cluster: Ints | None, share: float, seed: int) -> Bools:
    """Which rows are held out, stratified by outcome. The rows of a cluster stay together."""
    if not share:
        return np.zeros(len(bad), np.bool_)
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


def owners_of(accounts: Accounts) -> Ints | None:
    """Each row's account, numbered by its first row. None if no account has several rows."""
    if accounts.roles.id is None:
        return None
    rows = np.arange(accounts.population.size)
    first_row = groups(accounts.population, (accounts.roles.id,), "data.id")
    owners = np.where(first_row < 0, rows, first_row)
    return None if np.array_equal(owners, rows) else owners


def kept_together(accounts: Accounts, owners: Ints | None, spec: Split) -> Ints | None:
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
            raise NoEvidenceError(
                f"There are too few {kind}s: {where} has {counted(count, kind)}, and a card needs "
                f"at least {_MIN_OUTCOMES}. {remedy}"
            )
