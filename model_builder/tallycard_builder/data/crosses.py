"""The crosses that the analyst asks of one points table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from msgspec.structs import replace

from tallycard.errors import DataError, SpecError, quote
from tallycard.parsing.text import fold
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.spec import CrossSpec, Spec


@dataclass(frozen=True)
class CrossRequests:
    """The named crosses, under the data's own spelling of each column, and how many to find."""

    named: dict[str, CrossSpec] = field(default_factory=dict)
    #: The search goes on until the table has this many, the named ones included.
    most: int = 0
    segment: str | None = None
    #: The folded names of the data's columns and the derived ones.
    taken: tuple[str, ...] = ()

    def name(self, key: str) -> str:
        """A cross's name in the card."""
        return cross_name(key, self.segment)

    def new_key(self, columns: tuple[str, str], keys: Collection[str]) -> str:
        """A name for a cross that was found, which no column has and none of these `keys`."""
        key = "_x_".join(columns)
        while fold(self.name(key)) in self.taken or fold(key) in map(fold, keys):
            key += "_"
        return key


def cross_name(key: str, segment: str | None) -> str:
    """Each segment has a grid of its own, and so a name of its own for it."""
    return f"{key}_{segment}" if segment else key


def read_crosses(
    accounts: Accounts, spec: Spec, segment: str | None, barred: Mapping[str, str]
) -> CrossRequests:
    """`barred` has the columns that the spec keeps out of this table, and why."""
    given = spec.crosses_of(segment)
    if not (given or spec.selection.crosses):
        return CrossRequests()
    candidates = [column.name for column in accounts.candidates.columns]
    taken = sorted(set(map(fold, (*accounts.population.source.names, *spec.derive, *candidates))))
    named = {}
    for key, settings in given.items():
        if fold(name := cross_name(key, segment)) in taken:
            raise SpecError(f"crosses.{key}: {quote(name)} is a column. Give the cross a new name.")
        spelled = {fold(n): _column(accounts, n, f"crosses.{key}", barred) for n in settings.of}
        named[key] = replace(
            settings,
            of=tuple(spelled.values()),
            cuts={spelled[fold(n)]: cuts for n, cuts in settings.cuts.items()},
            groups={spelled[fold(n)]: groups for n, groups in settings.groups.items()},
            trend={spelled[fold(n)]: trend for n, trend in settings.trend.items()},
        )
    return CrossRequests(named, spec.selection.crosses, segment, tuple(taken))


def _column(accounts: Accounts, written: str, key: str, barred: Mapping[str, str]) -> str:
    name = accounts.roles.require(written, f", which {key} names")
    if why := accounts.roles.why_barred(name) or barred.get(name):
        raise SpecError(f"{key} cannot use {quote(name)}: it {why}.")
    if all(column.name != name for column in accounts.candidates.columns):
        why = dict(accounts.candidates.set_aside).get(name, "is no candidate")
        raise DataError(f"{key} cannot use {quote(name)}: it {why}.")
    return name
