"""Which columns may enter the card, and why each of the others may not."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from tallycard.arrays import Bools
from tallycard.errors import DataError, quote
from tallycard_builder.data.columns import Column, Dropped, NumberColumn
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.population import Population
from tallycard_builder.data.roles import Roles
from tallycard_builder.spec import ReadSpec

#: A column that is blank for this much more of the rejects than of the booked, or the reverse,
#: would tell the old decision.
_TELLING_BLANKS = 0.75


@dataclass(frozen=True)
class Candidates:
    """The columns that may enter the card, over every row of the population, and the others."""

    columns: list[Column]
    set_aside: list[Dropped]
    #: Columns with a cell that cannot be read. A build that may select one must refuse.
    unreadable: dict[str, DataError]
    #: The columns that are here only because the spec names them.
    by_request: frozenset[str]


def read_candidates(
    population: Population, roles: Roles, spec: ReadSpec, rejected: Bools | None
) -> Candidates:
    """Every column is read, whichever of them the spec goes on to select."""
    unlisted = {roles.target, roles.id, roles.weight, roles.date}
    found: dict[str, Column | Dropped] = {}
    unreadable: dict[str, DataError] = {}
    for name in population.candidate_names():
        if name in unlisted or name in found:
            continue
        if why := roles.why_barred(name):
            found[name] = Dropped(name, why)
        elif name in population.source.table.unnamed:
            found[name] = Dropped(name, "has no name")
        else:
            try:
                found |= {column.name: column for column in _read(population, roles, name, False)}
            except DataError as error:
                found[name], unreadable[name] = Dropped(name, "cannot be read"), error
    usual = {name for name, column in found.items() if not isinstance(column, Dropped)}
    requested = by_request(population, spec, usual)
    for name in requested:
        roles.require(name, ", which the spec names")
        if why := roles.why_barred(name):
            found[name] = Dropped(name, why)
        else:
            found |= {c.name: c for c in _read(population, roles, name, requested[name])}
    columns = [_unless_telling(column, population, rejected) for column in found.values()]
    return Candidates(
        columns=[column for column in columns if not isinstance(column, Dropped)],
        set_aside=[column for column in columns if isinstance(column, Dropped)],
        unreadable=unreadable,
        by_request=frozenset(requested),
    )


def by_request(population: Population, spec: ReadSpec, usual: Collection[str]) -> dict[str, bool]:
    """The columns that the spec names besides the `usual` ones, and whether each is kept."""
    spelling = population.catalogue.spelling
    windows = [
        name
        for name in filter(None, map(spelling, spec.configured))
        if not population.catalogue.is_taken(name)
    ]
    kept = filter(None, map(spelling, spec.kept))
    named = dict.fromkeys(windows, False) | dict.fromkeys(kept, True)
    return {name: is_kept for name, is_kept in named.items() if name not in usual}


def _read(
    population: Population, roles: Roles, name: str, kept: bool
) -> Iterator[Column | Dropped]:
    windows = population.windows_of(name, kept) if isinstance(population, PanelPopulation) else None
    if windows is None:
        yield population.column(name, kept)
    elif kept:
        yield Dropped(name, f"is monthly. Name one of its windows, such as {name}_last")
    elif isinstance(windows, Dropped):
        yield windows
    else:
        for window in (population.catalogue.column(offered).name for offered in windows):
            why = roles.describe(window)
            yield Dropped(window, why) if why else population.column(window, wanted=False)


def _unless_telling(
    column: Column | Dropped, population: Population, rejected: Bools | None
) -> Column | Dropped:
    if rejected is None or isinstance(column, Dropped):
        return column
    why = one_sided(population, column.name, rejected) or _telling_blanks(column, rejected)
    return Dropped(column.name, why) if why else column


def one_sided(population: Population, name: str, rejected: Bools) -> str | None:
    """Why a column of the data, or what is derived from it, is not known for every applicant."""
    sources = sorted(
        n for n in population.catalogue.lineage([name]) if not population.is_derived(n)
    )
    found = {n: "is not in the rejects' file" for n in sources if population.source.rejects_lack(n)}
    found = found or {
        n: why for n in sources if (why := _telling_blanks(population.typed(n), rejected))
    }
    # An expression may well join a column of the booked to one of the rejects.
    if len(set(found.values())) != 1:
        return None
    source, why = next(iter(found.items()))
    return why if source == name else f"is derived from {quote(source)}, which {why}"


def _telling_blanks(column: Column, rejected: Bools) -> str | None:
    if isinstance(column, NumberColumn):
        blank = np.isnan(column.values)
    else:
        blank = column.codes == len(column.categories)
    more = blank[rejected].mean() - blank[~rejected].mean()
    if abs(more) < _TELLING_BLANKS:
        return None
    whose = "booked accounts" if more > 0 else "rejects"
    return f"is filled in only for {whose}, so it would tell the old decision"
