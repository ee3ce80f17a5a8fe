"""The part that the spec gives each column: target, id, protected and so on."""

from collections.abc import Collection
from enum import Enum

from tallycard.errors import SpecError, quote
from tallycard_builder.data.catalogue import under
from tallycard_builder.data.population import Population
from tallycard_builder.spec import ReadSpec


class Role(Enum):
    """A reason why a column is no candidate. The value completes "The column ..."."""

    TARGET = "is the target"
    ID = "is the id"
    WEIGHT = "is the weight"
    DATE = "is the date"
    SAMPLE = "is the sample column"
    DECISION = "is the old decision"
    PROTECTED = "is protected"
    EXCLUDED = "is excluded"
    DEFINES_TARGET = "defines the target"


#: Nothing that descends from such a column may choose a segment, or leave an account unscored.
BARRED_FROM_RULES = frozenset({Role.TARGET, Role.DECISION, Role.PROTECTED, Role.DEFINES_TARGET})
#: Nothing that descends from such a column is a candidate.
_INHERITED = BARRED_FROM_RULES | {Role.WEIGHT, Role.SAMPLE}


class Roles:
    """The columns that have a role, as the data spells them. A column may have several."""

    def __init__(self, population: Population, spec: ReadSpec) -> None:
        self._population = population
        self._roles: dict[str, list[Role]] = {}
        data, rejects = spec.data, spec.rejects
        self.target = self._assign(data.target, Role.TARGET)
        self.id = self._assign(data.id, Role.ID)
        self.weight = self._assign(data.weight, Role.WEIGHT)
        self.date = self._assign(data.date, Role.DATE)
        self.sample = self._assign(spec.sample_column, Role.SAMPLE)
        self.decision = self._assign(rejects.decision if rejects else None, Role.DECISION)
        self.protected = [self.require(n, ", which is named as protected") for n in data.protected]
        for name in self.protected:
            self._roles.setdefault(name, []).append(Role.PROTECTED)
        for name in data.exclude:
            self._roles.setdefault(self.require(name, " to exclude"), []).append(Role.EXCLUDED)
        if self.target and population.is_derived(self.target):
            for name in population.catalogue.lineage([self.target]):
                self._roles.setdefault(name, [Role.DEFINES_TARGET])

    def require(self, name: str, purpose: str) -> str:
        """The column's spelling. `purpose` follows its name in a refusal."""
        population = self._population
        found = population.catalogue.spelling(name) or population.source.require(name, purpose)
        if population.is_derived(found):
            with under(f"{quote(name)}{purpose}"):
                population.catalogue.column(found)
        return found

    def describe(self, name: str) -> str | None:
        """The column's first role, in words."""
        return self._roles[name][0].value if name in self._roles else None

    def why_barred(self, name: str) -> str | None:
        """Why the column cannot be a candidate, or None if it can."""
        return self.describe(name) or self.inherited(name, _INHERITED)

    def inherited(self, name: str, roles: Collection[Role]) -> str | None:
        """In words, the first of `roles` that the column, or any that it descends from, has."""
        for source in [name, *sorted(self._population.catalogue.lineage([name]))]:
            for role in self._roles.get(source, ()):
                if role in roles and source == name:
                    return role.value
                if role in roles:
                    return f"is derived from {quote(source)}, which {role.value}"
        return None

    def _assign(self, name: str | None, role: Role) -> str | None:
        if name is None:
            return None
        noun = role.value.removeprefix("is ")
        column = self.require(name, f" for {noun}")
        if other := self.describe(column):
            raise SpecError(f"{quote(column)} {other}, and cannot also be {noun}.")
        self._roles[column] = [role]
        return column
