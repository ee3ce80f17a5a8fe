"""What became of each account: its outcome, or why it has none."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from tallycard.arrays import Bools
from tallycard.errors import DataError, counted, listing, nearest, quote
from tallycard.parsing.text import fold, tidy
from tallycard.parsing.values import as_text
from tallycard.tables.columns import picked, to_categories
from tallycard_builder.data.bookings import Bookings
from tallycard_builder.data.outcomes import Outcomes, read_outcomes
from tallycard_builder.data.panel_population import Horizon, PanelPopulation
from tallycard_builder.data.population import Population
from tallycard_builder.data.roles import Roles
from tallycard_builder.spec import PanelSpec, ReadSpec, Rejects, Value

_REFUSALS = ("reject", "rejected", "decline", "declined", "refused", "denied")


@dataclass(frozen=True)
class PerformanceOutcomes:
    """Each account's outcome, and the accounts that have none to fit."""

    outcomes: Outcomes
    #: Those with no outcome to fit, by why.
    left_out: dict[str, Bools]
    #: None without reject inference.
    rejected: Bools | None = None
    #: Outcomes that rest on an assumption, by a sentence that says which.
    assumed: dict[str, Bools] = field(default_factory=dict)
    #: Where applications and their monthly rows may not match up, in sentences.
    mismatches: tuple[str, ...] = ()

    @property
    def any_rejected(self) -> Bools:
        return np.zeros_like(self.outcomes.bad) if self.rejected is None else self.rejected

    def warnings(self, modelled: Bools) -> Iterator[str]:
        for sentence, rows in self.assumed.items():
            if count := int(np.count_nonzero(rows & modelled)):
                yield sentence.format(counted(count, "account"))


def read_performance(population: Population, roles: Roles, spec: ReadSpec) -> PerformanceOutcomes:
    if isinstance(population, PanelPopulation):
        if roles.target is None:
            return _by_horizon(population.horizon(), population.panel)
        if not population.is_derived(roles.target):
            return _with_reasons(_by_account(population, roles.target, str(roles.id), spec))
    target, context = str(roles.target), population.source.context(population.rows)
    cells = population.cells(target)
    decided = {} if spec.rejects is None else _decisions(population, roles, spec.rejects)
    if decided:
        unbooked = np.logical_or.reduce(list(decided.values()))
        cells = picked(cells, np.where(unbooked, -1, np.arange(len(cells))))
    outcomes = read_outcomes(cells, spec.data, lambda at: context.place(at, target))
    performance = _with_reasons(outcomes)
    return replace(
        performance, left_out=decided | performance.left_out, rejected=decided.get("rejected")
    )


def booked_performance(
    bookings: Bookings, panel: PanelSpec, population: Population, roles: Roles, spec: ReadSpec
) -> PerformanceOutcomes:
    """The outcomes of applications, from their accounts' first months on book."""
    decided = {} if spec.rejects is None else _decisions(population, roles, spec.rejects)
    # One that is too recent goes even if it is bad already, or the bad rate would be overstated.
    unfollowed = decided | {
        "no monthly rows": ~bookings.booked,
        "booked too late for a whole horizon": bookings.too_recent,
    }
    followed = ~np.logical_or.reduce(list(unfollowed.values()))
    found = _by_horizon(bookings.horizon, panel)
    good, bad, grey = found.outcomes.good, found.outcomes.bad, found.outcomes.indeterminate
    rejected, notes = decided.get("rejected"), list(bookings.warnings)
    if rejected is not None and (count := int(np.count_nonzero(rejected & bookings.booked))):
        notes.append(
            f"The performance file has rows for {counted(count, 'rejected application')}, which "
            "are ignored. If the decision was overridden, record the application as accepted."
        )
    return PerformanceOutcomes(
        Outcomes(good & followed, bad & followed, grey & followed, (), (), ()),
        unfollowed | found.left_out,
        rejected,
        found.assumed,
        tuple(notes),
    )


def _with_reasons(outcomes: Outcomes) -> PerformanceOutcomes:
    left_out = {
        "no outcome": ~(outcomes.good | outcomes.bad | outcomes.indeterminate),
        f"indeterminate ({listing(outcomes.indeterminate_values)})": outcomes.indeterminate,
    }
    return PerformanceOutcomes(outcomes, left_out)


def _by_horizon(after: Horizon, panel: PanelSpec) -> PerformanceOutcomes:
    open_end = after.closed & (panel.closed == "indeterminate")
    left_out = {
        "indeterminate": after.indeterminate & ~after.bad,
        "a month is absent from the horizon": after.gap & ~after.bad,
        "closed within the horizon": open_end & ~after.bad,
    }
    good = ~after.bad & ~np.logical_or.reduce(list(left_out.values()))
    assumed = {
        "{} closed within the horizon without going bad, and are taken as good. "
        'panel.closed = "indeterminate" leaves them out.': good & after.closed,
        "{} are taken as good though panel.bad is null in some month of their horizon. Check that "
        "every status is mapped.": good & after.unknown,
    }
    outcomes = Outcomes(good, after.bad, left_out["indeterminate"], (), (), ())
    return PerformanceOutcomes(outcomes, left_out, assumed=assumed)


def _by_account(population: PanelPopulation, target: str, id: str, spec: ReadSpec) -> Outcomes:
    """An outcome that is given for the account, in any or all of its rows."""
    source, line = population.source, population.line
    place = source.context(line.order).place
    rows = read_outcomes(source.cells(target, line.order), spec.data, lambda at: place(at, target))
    good, bad, grey = (
        np.logical_or.reduceat(marked, line.firsts)
        for marked in (rows.good, rows.bad, rows.indeterminate)
    )
    conflicting = (good & bad) | (grey & (good | bad))
    if conflicting.any():
        at = int(line.firsts[conflicting.argmax()])
        name = source.cells(id, line.rows(np.array([at])))[0]
        raise DataError(
            f"{place(at, target)}: account {quote(str(name))} has more than one outcome. For a "
            "status that changes from month to month, use panel.bad in place of a target."
        )
    account = line.account[population.at]
    return replace(rows, good=good[account], bad=bad[account], indeterminate=grey[account])


def _decisions(population: Population, roles: Roles, spec: Rejects) -> dict[str, Bools]:
    rejected = np.arange(population.size) >= population.source.booked
    if roles.decision is None:
        return {"rejected": rejected}
    cells, name = population.cells(roles.decision), quote(roles.decision)
    codes, texts, _ = to_categories(cells)
    keys = [fold(text) for text in texts]
    held = sorted({tidy(texts[code]) for code in np.unique(codes).tolist()} - {""})

    def among(values: tuple[Value, ...], key: str) -> Bools:
        for text in map(as_text, values):
            if fold(text) not in keys:
                raise DataError(
                    f"{name} has no value {quote(text)}, which rejects.{key} names. It holds "
                    f"{listing(held)}.{nearest(text, held)}"
                )
        return np.isin(keys, [fold(as_text(value)) for value in values]).astype(np.bool_)[codes]

    refusals = spec.rejected or tuple(text for text in held if fold(text) in _REFUSALS)
    if not refusals and not rejected.any():
        raise DataError(f"{name} holds {listing(held)}. Say which are rejects, with --rejected.")
    return {
        "rejected": rejected | among(refusals, "rejected"),
        "accepted but not taken up": among(spec.not_taken_up, "not_taken_up"),
    }
