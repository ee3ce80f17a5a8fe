"""Which columns may enter the card, and why each of the others may not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from tallycard.arrays import Bools
from tallycard.card import Derived, Window
from tallycard.errors import DataError, SpecError, quote
from tallycard_builder.data.catalogue import under
from tallycard_builder.data.columns import Column, Dropped, NumberColumn
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.population import Population
from tallycard_builder.data.segments import SegmentDefinition
from tallycard_builder.spec import CharacteristicSpec, ReasonSpec, Spec

#: Nothing that is worked out from a column with one of these roles is a candidate.
_INHERITED = ("is the target", "is protected", "is the weight", "is the old decision")
#: A column that is blank for this much more of the rejects than of the booked, or the reverse,
#: would tell the old decision.
_TELLING_BLANKS = 0.75
#: The windows that rise and fall with their column.
_LEVELS = ("avg", "min", "max", "sum", "trimmed")


@dataclass(frozen=True)
class CharacteristicOverrides:
    """What the analyst asks of one points table, by the columns' own spellings."""

    specs: dict[str, CharacteristicSpec]
    kept: list[str]
    only: list[str]


class Roles:
    """The columns that are never candidates, each with why."""

    def __init__(self, population: Population, spec: Spec) -> None:
        self._population, self.why = population, dict[str, str]()
        data, rejects = spec.data, spec.rejects
        self.target = self._take(data.target, "target")
        self.id = self._take(data.id, "id")
        self.weight = self._take(data.weight, "weight")
        self.date = self._take(data.date, "date")
        self.decision = self._take(rejects.decision if rejects else None, "old decision")
        self.protected = [self.require(n, ", which is named as protected") for n in data.protected]
        for name in self.protected:
            self.why.setdefault(name, "is protected")
        for name in data.exclude:
            self.why.setdefault(self.require(name, " to exclude"), "is excluded")
        if self.target and population.is_derived(self.target):
            for name in population.catalogue.lineage([self.target]):
                self.why.setdefault(name, "defines the target")

    def require(self, name: str, role: str) -> str:
        population = self._population
        found = population.catalogue.spelling(name) or population.sheet.require(name, role)
        if population.is_derived(found):
            with under(f"{quote(name)}{role}"):
                population.catalogue.column(found)
        return found

    def of(self, name: str) -> str | None:
        if name in self.why:
            return self.why[name]
        for source in sorted(self._population.catalogue.lineage([name])):
            if (why := self.why.get(source)) in (*_INHERITED, "defines the target"):
                return f"is derived from {quote(source)}, which {why}"
        return None

    def _take(self, name: str | None, role: str) -> str | None:
        if name is None:
            return None
        column = self.require(name, f" for the {role}")
        if column in self.why:
            raise SpecError(f"{quote(column)} {self.why[column]}, and cannot also be the {role}.")
        self.why[column] = f"is the {role}"
        return column


def read_overrides(spec: Spec, part: SegmentDefinition, roles: Roles) -> CharacteristicOverrides:
    own = part.spec
    specs: dict[str, CharacteristicSpec] = {}
    for given, each in (*spec.characteristics.items(), *own.characteristics.items()):
        name = roles.require(given, ", which [characteristics] names")
        specs[name] = each.over(specs.get(name, CharacteristicSpec()))
    only = [
        roles.require(n, ", which selection.only names") for n in own.only or spec.selection.only
    ]
    keep = [
        roles.require(n, ", which selection.keep names") for n in (*spec.selection.keep, *own.keep)
    ]
    kept = list(dict.fromkeys([*only, *keep, *(name for name in specs if specs[name].keep)]))
    for name in kept:
        if why := roles.of(name):
            raise SpecError(f"{quote(name)} cannot be kept in the card: it {why}.")
    return CharacteristicOverrides(specs, kept, only)


def read_candidates(
    population: Population,
    roles: Roles,
    wishes: Sequence[CharacteristicOverrides],
    rejected: Bools | None,
) -> tuple[list[Column], list[Dropped]]:
    kept = list(dict.fromkeys(name for each in wishes for name in each.kept))
    # Reject inference starts from every column, so that a filled-in spec infers the same outcomes.
    just_kept = all(each.only for each in wishes) and rejected is None
    given = [name for each in wishes for name in each.specs if population.is_derived(name)]
    unlisted = {roles.target, roles.id, roles.weight, roles.date}
    found: dict[str, Column | Dropped] = {}
    for name in dict.fromkeys([*population.candidate_names(), *given, *kept]):
        if name in unlisted or name in found:
            continue
        if why := roles.of(name):
            found[name] = Dropped(name, why)
        elif name not in kept and just_kept:
            found[name] = Dropped(name, "is not in selection.only")
        elif name not in kept and name in population.sheet.table.unnamed:
            found[name] = Dropped(name, "has no name")
        else:
            found |= {e.name: e for e in _read(population, roles, name, name in kept)}
    columns = [_unless_telling(each, population, rejected) for each in found.values()]
    for each in columns:
        if isinstance(each, Dropped) and each.name in kept:
            raise DataError(f"{quote(each.name)} cannot be kept in the card: it {each.reason}.")
    return (
        [each for each in columns if not isinstance(each, Dropped)],
        [each for each in columns if isinstance(each, Dropped)],
    )


def settings_of(
    population: Population, name: str, wishes: CharacteristicOverrides
) -> CharacteristicSpec:
    """A window takes its column's reason, so that it speaks of the behaviour and is shared."""
    own, each = wishes.specs.get(name, CharacteristicSpec()), population.catalogue.columns.get(name)
    if not (isinstance(each, Derived) and each.window and isinstance(population, PanelPopulation)):
        return own
    column = each.window.column
    shared = _for_window(wishes.specs.get(column, CharacteristicSpec()), each.window)
    usual = f"The recent history of {column} counted against the score"
    if column == population.delinquency:
        usual = "Payments have been late in recent months"
    return own.over(shared).over(CharacteristicSpec(reason=ReasonSpec(code=column, text=usual)))


def _for_window(column: CharacteristicSpec, window: Window) -> CharacteristicSpec:
    """Those of a column's settings that mean the same for this window."""
    if window.transform == "last":
        return replace(column, type=None, keep=False)
    follows = window.transform in _LEVELS and column.trend != "none"
    trend = column.trend if follows else None
    return CharacteristicSpec(trend=trend, reason=column.reason, stage=column.stage)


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
        for window in (population.catalogue.column(each).name for each in windows):
            why = roles.why.get(window)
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
    found = {n: "is not in the rejects' file" for n in sources if population.sheet.rejects_lack(n)}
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
