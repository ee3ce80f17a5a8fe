"""The method: each table's columns, then a panel's months, then the candidates' IV."""

from collections.abc import Callable, Sequence
from pathlib import Path

from msgspec.structs import replace

from tallycard.errors import AbsentColumnsError, DataError, counted
from tallycard.parsing.text import fold
from tallycard.tables.options import Expected
from tallycard.tables.source import open_table
from tallycard.tables.table import Table
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.data.accounts import Accounts, read_accounts
from tallycard_builder.data.bookings import read_performance_file
from tallycard_builder.data.columns import Column, Dropped
from tallycard_builder.data.overrides import CharacteristicOverrides, read_overrides
from tallycard_builder.data.panel_population import read_months
from tallycard_builder.data.population import Population
from tallycard_builder.data.source_data import open_source
from tallycard_builder.data.split import Samples, split_accounts
from tallycard_builder.exploration.cached_table import CachedTable
from tallycard_builder.exploration.power import CandidatePower, power
from tallycard_builder.exploration.profile import Profile, profile
from tallycard_builder.exploration.remarks import remarks
from tallycard_builder.exploration.results import Exploration, TableProfile
from tallycard_builder.exploration.survey import own_spec, special, survey, usable_columns
from tallycard_builder.fit.develop import bin_columns
from tallycard_builder.panel.panel_metrics import PanelMetrics, panel_metrics
from tallycard_builder.spec import Spec, codes
from tallycard_builder.validation.findings.acknowledgements import acknowledge
from tallycard_builder.validation.findings.leaks import Leaks, find_leaks, leak_findings
from tallycard_builder.validation.findings.of_columns import column_findings
from tallycard_builder.validation.findings.of_data import data_findings
from tallycard_builder.validation.metrics import Finding, FlowStep

#: How many windows are shown in full.
_WINDOWS = 12


def explore_table(source: Table, spec: Spec, progress: Callable[[str], None]) -> Exploration:
    table = CachedTable(source, spec)
    tables = [survey(table, spec, monthly=spec.is_monthly)]
    progress(f"Read {table.name}: {'; '.join(table.summary())}.")
    if spec.data.join:
        tables.append(_joined(Path(spec.data.join), spec))
        # Unlike the data's own columns, these are read again as they are in their file.
        unreadable = (column.name for column in tables[1].columns if column.fault)
        spec = replace(spec, data=replace(spec.data, exclude=(*spec.data.exclude, *unreadable)))
    _check_names(table, tables, spec)

    panel, derived = _panel_and_derived(table, spec)

    spec = _for_iv(spec, panel)
    accounts, samples, no_iv = _accounts(table, spec)
    candidates: list[CandidatePower] = []
    checks = [no_iv] if no_iv else []
    if accounts and samples:
        progress(f"Binning {counted(len(accounts.candidates.columns), 'candidate')}.")
        candidates, leaks = _candidates(accounts, samples, spec)
        checks += leak_findings(leaks, (), spec.acknowledge)
        checks += data_findings(accounts, samples.known, spec)
    else:
        checks += column_findings(usable_columns(table, tables[0], spec), spec, ())
    return Exploration(
        findings=acknowledge([*checks, *remarks(tables, derived, panel)], spec.acknowledge),
        tables=tables,
        panel=panel,
        outcome=_outcome(accounts, spec) if accounts else None,
        flow=[FlowStep(**step._asdict()) for step in (samples.flow if samples else ())],
        max_chance=spec.selection.max_chance,
        candidates=candidates,
        made=derived + (_windows(accounts, candidates, derived, spec) if accounts else []),
    )


def _joined(path: Path, spec: Spec) -> TableProfile:
    expected = Expected(tuple(filter(None, [spec.data.id])))
    with open_table(path, spec.data.for_another_file(), expected) as table:
        return survey(CachedTable(table, spec), spec, monthly=False)


def _check_names(table: Table, tables: Sequence[TableProfile], spec: Spec) -> None:
    """With no outcome, nothing else would notice a mistyped name."""
    data = spec.data
    held = {fold(column.name) for one in tables for column in one.columns} | set(
        map(fold, spec.derive)
    )
    for key in ("target", "id", "weight", "date", "protected", "exclude"):
        given = getattr(data, key) or ()
        for name in [given] if isinstance(given, str) else given:
            # In a panel, what is excluded may be a window.
            if fold(name) not in held and not (spec.is_monthly and key == "exclude"):
                table.require(name, f", which --{key} names")


def _panel_and_derived(table: Table, spec: Spec) -> tuple[PanelMetrics | None, list[Profile]]:
    """Any panel's figures, and the derived columns. In monthly data those are over every month."""
    if (panel := spec.panel) is None:
        return None, _derived(table, spec)
    if not spec.is_monthly:
        file = read_performance_file(spec.for_reading(), panel)
        flat = replace(spec, derive=file.without_its_columns(spec.for_reading()).derive)
        return panel_metrics(file.months(file.monthly_names()), panel), _derived(table, flat)
    months = read_months(table, spec.for_reading())
    derived = [_profile(column, spec) for column in months.columns if column.name in spec.derive]
    return panel_metrics(months, panel), derived


def _derived(table: Table, spec: Spec) -> list[Profile]:
    if not spec.derive:
        return []
    with open_source(table, spec.for_reading()) as source:
        population = Population(source, spec.for_reading())
        columns = [population.column(name, wanted=True) for name in spec.derive]
    return [_profile(column, spec) for column in columns if not isinstance(column, Dropped)]


def _for_iv(spec: Spec, panel: PanelMetrics | None) -> Spec:
    """With every column a candidate, and the supported bad definition where there is no other."""
    if spec.panel and panel and panel.supported and not (spec.panel.bad or spec.data.target):
        bad, indeterminate = panel.supported.bad, panel.supported.indeterminate
        spec = replace(spec, panel=replace(spec.panel, bad=bad, indeterminate=indeterminate))
    segments = {name: replace(segment, only=()) for name, segment in spec.segment.items()}
    return replace(spec, selection=replace(spec.selection, only=()), segment=segments)


def _accounts(table: Table, spec: Spec) -> tuple[Accounts | None, Samples | None, Finding | None]:
    """Data that cannot yet support a card is what this command is for, so that is no refusal."""
    if not (spec.data.target or (spec.panel and spec.panel.bad)):
        how = "--target or --bad-when" if spec.panel else "--target"
        text = f"There is no outcome, and so no IV. Name one with {how}."
        return None, None, Finding(code="no_outcome", text=text, setting="data.target")
    try:
        accounts = read_accounts(table, spec.for_reading())
        read_overrides(accounts, spec)
        return accounts, split_accounts(accounts, spec.split), None
    except AbsentColumnsError:
        raise
    except DataError as error:
        return (
            None,
            None,
            Finding(
                code="unusable_outcome",
                text=f"There is no IV. {error}",
                setting="data.target",
                critical=True,
            ),
        )


def _candidates(
    accounts: Accounts, samples: Samples, spec: Spec
) -> tuple[list[CandidatePower], Leaks]:
    columns = accounts.candidates.columns
    overrides = CharacteristicOverrides({c.name: own_spec(spec, c.name) for c in columns})
    candidates = bin_columns(columns, overrides, TrainingTarget(samples.development), spec)
    leaks = find_leaks(candidates, accounts, samples.development)
    measured = [power(binned, binned.name in leaks.evidence) for binned in candidates]
    return sorted(measured, key=lambda candidate: -candidate.iv), leaks


def _windows(
    accounts: Accounts, candidates: Sequence[CandidatePower], shown: Sequence[Profile], spec: Spec
) -> list[Profile]:
    """The strongest windows, and what is derived from them."""
    columns = {column.name: column for column in accounts.candidates.columns}
    for described in shown:
        columns.pop(described.name, None)
    names = [
        e.name for e in candidates if e.name in columns and accounts.population.is_derived(e.name)
    ]
    return [_profile(columns[name], spec) for name in names[:_WINDOWS]]


def _profile(column: Column, spec: Spec) -> Profile:
    return profile(column, codes(special(spec, own_spec(spec, column.name))))


def _outcome(accounts: Accounts, spec: Spec) -> str:
    if spec.data.target or not spec.panel:
        good, bad = map(
            " or ".join,
            (accounts.performance.outcomes.good_values, accounts.performance.outcomes.bad_values),
        )
        return f"Bad means that {spec.data.target} is {bad}, and good that it is {good}."
    if not spec.is_monthly:
        return f"Bad means {spec.panel.bad} in the first {spec.panel.horizon} months on book."
    observed = ", ".join(map(str, spec.panel.observation))
    return (
        f"Bad means {spec.panel.bad} within {counted(spec.panel.horizon, 'month')} after "
        f"{f'month {observed}' if observed else 'the latest month that has so many after it'}."
    )
