"""What the analyst asks of each points table: settings by characteristic, and which to keep."""

from dataclasses import dataclass, field

from msgspec.structs import replace

from tallycard.card import Derived, Window
from tallycard.errors import DataError, NoEvidenceError, SpecError, listing, nearest, quote
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.ages import age_columns, reads_age
from tallycard_builder.data.columns import NumberColumn
from tallycard_builder.data.crosses import CrossRequests, read_crosses
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.population import Population
from tallycard_builder.spec import (
    BINNING_LIMITS,
    CharacteristicSpec,
    FairnessSpec,
    JoinValue,
    ReasonSpec,
    SegmentSpec,
    Spec,
)

#: The windows that rise and fall with their column, and so share its trend and its sides' reasons.
LEVEL_TRANSFORMS = ("avg", "min", "max", "sum", "trimmed")


@dataclass(frozen=True)
class CharacteristicOverrides:
    """The analyst's settings for one points table, under the data's own spelling of each name."""

    #: One for every candidate.
    specs: dict[str, CharacteristicSpec]
    kept: tuple[str, ...] = ()
    only: tuple[str, ...] = ()
    #: The ages, each with the age from which an applicant gets its best points.
    elderly_from: dict[str, float] = field(default_factory=dict)
    #: The columns that the spec keeps out of this table, and why.
    barred: dict[str, str] = field(default_factory=dict)
    crosses: CrossRequests = field(default_factory=CrossRequests)

    def for_side_model(self) -> "CharacteristicOverrides":
        """With only the special codes, and none of the choices that a build fills in."""
        return CharacteristicOverrides(
            {name: CharacteristicSpec(special=spec.special) for name, spec in self.specs.items()}
        )


def read_overrides(accounts: Accounts, spec: Spec) -> list[CharacteristicOverrides]:
    """One for each segment."""
    names = [segment.name for segment in accounts.segments if segment.name]
    for name in spec.segment:
        if name not in names:
            hint = nearest(name, names) or f" The segments are {listing(names) or 'none'}."
            raise SpecError(f"[segment.{name}] is for a segment that does not exist.{hint}")
    overrides = [_of_segment(accounts, spec, segment.name) for segment in accounts.segments]
    selects = spec.rejects or not all(table.only for table in overrides)
    if selects and accounts.candidates.unreadable:
        raise next(iter(accounts.candidates.unreadable.values()))
    if not accounts.candidates.columns:
        set_aside = accounts.candidates.set_aside[:8]
        reasons = "".join(f" {quote(name)} {why}." for name, why in set_aside)
        raise NoEvidenceError(f"No column is left to build a card from.{reasons}")
    return overrides


def _of_segment(accounts: Accounts, spec: Spec, table: str | None) -> CharacteristicOverrides:
    segment = spec.segment.get(table or "", SegmentSpec())
    roles, candidates = accounts.roles, accounts.candidates
    given: dict[str, CharacteristicSpec] = {}
    for written, settings in (*spec.characteristics.items(), *segment.characteristics.items()):
        name = roles.require(written, ", which [characteristics] names")
        given[name] = settings.over(given.get(name, CharacteristicSpec()))
    only = [
        roles.require(name, ", which selection.only names")
        for name in segment.only or spec.selection.only
    ]
    keep = [
        roles.require(name, ", which selection.keep names")
        for name in (*spec.selection.keep, *segment.keep)
    ]
    kept = tuple(dict.fromkeys([*only, *keep, *(name for name in given if given[name].keep)]))
    elderly_from, barred = _age_limits(accounts, spec.fairness)
    set_aside = dict(candidates.set_aside)
    for name in kept:
        if why := roles.why_barred(name) or barred.get(name):
            raise SpecError(f"{quote(name)} cannot be kept in the card: it {why}.")
        if name in set_aside:
            raise DataError(f"{quote(name)} cannot be kept in the card: it {set_aside[name]}.")
    specs = {c.name: _settings(accounts.population, c.name, given) for c in candidates.columns}
    crosses = read_crosses(accounts, spec, table, barred)
    return CharacteristicOverrides(specs, kept, tuple(only), elderly_from, barred, crosses)


def _age_limits(accounts: Accounts, spec: FairnessSpec) -> tuple[dict[str, float], dict[str, str]]:
    """The candidates that are an age in years, and those that hold one in any other form."""
    if spec.elderly_from is None:
        return {}, {}
    ages, limits, barred = age_columns(accounts, spec), {}, {}
    for column in accounts.candidates.columns:
        if column.name in ages and isinstance(column, NumberColumn):
            limits[column.name] = spec.elderly_from
        elif reads_age(accounts, column.name, ages):
            barred[column.name] = "holds age in a form that fairness.elderly_from cannot correct"
    return limits, barred


def _settings(
    population: Population, name: str, given: dict[str, CharacteristicSpec]
) -> CharacteristicSpec:
    """A history window takes its column's settings. `scorecard.reasons` does that for reasons."""
    settings, made = given.get(name, CharacteristicSpec()), population.catalogue.columns.get(name)
    if not (isinstance(made, Derived) and made.window and isinstance(population, PanelPopulation)):
        return settings
    column = made.window.column
    shared = _for_window(given.get(column, CharacteristicSpec()), made.window)
    return settings.over(shared)


def _for_window(column: CharacteristicSpec, window: Window) -> CharacteristicSpec:
    """Those of a column's settings that mean the same for this window."""
    if window.transform == "last":
        return replace(column, type=None, keep=False, label=None, reason=ReasonSpec(), reasons={})
    follows = window.transform in LEVEL_TRANSFORMS and column.trend != "none"
    trend = column.trend if follows else None
    limits = {key: getattr(column, key) for key in BINNING_LIMITS}
    missing_with = None if isinstance(column.missing_with, JoinValue) else column.missing_with
    return CharacteristicSpec(trend=trend, stage=column.stage, missing_with=missing_with, **limits)
