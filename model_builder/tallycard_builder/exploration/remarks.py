"""What in the data needs an analyst's attention, in plain words."""

import shlex
from collections.abc import Iterator, Sequence

from tallycard.errors import counted, listing, quote
from tallycard_builder.exploration.power import CandidatePower
from tallycard_builder.exploration.profile import Profile
from tallycard_builder.exploration.results import TableProfile
from tallycard_builder.panel.panel_metrics import PanelMetrics
from tallycard_builder.validation.metrics import Finding


def findings(
    tables: Sequence[TableProfile],
    derived: Sequence[Profile],
    panel: PanelMetrics | None,
    candidates: Sequence[CandidatePower],
    no_iv: Finding | None,
    data_warnings: Sequence[Finding],
) -> list[Finding]:
    critical = [column.fault for table in tables for column in table.columns if column.fault]
    if leaks := [candidate.name for candidate in candidates if candidate.leaks]:
        critical.append(
            f"Likely target leak, since it gives the outcome away: {listing(leaks, 30)}. Leave out "
            f"what is not known when an account is scored: --exclude {shlex.quote(','.join(leaks))}"
        )
    notes = [text for table in tables for text in _of_table(table)]
    every = [*(column for table in tables for column in table.columns), *derived]
    if remarked := [column.name for column in every if column.notes]:
        notes.append(f"See the remarks on {listing(remarked, 5)}, under Quality.")
    if panel:
        notes += _of_panel(panel)
    return [
        *(Finding(text=text, critical=True) for text in critical),
        *([no_iv] if no_iv else []),
        *(Finding(text=text) for text in notes),
        *data_warnings,
    ]


def _of_table(table: TableProfile) -> Iterator[str]:
    if table.duplicates:
        yield f"{table.name} has {counted(table.duplicates, 'duplicate row')}."
    if table.repeated_ids:
        yield f"{table.name} has {counted(table.repeated_ids, 'row')} with an earlier row's id."
    if table.twins and table.twins >= 0.01 * table.rows:
        yield (
            f"{table.name} has {counted(table.twins, 'row')} equal to an earlier one in all but "
            "the id. If one person has several ids, the holdout will flatter the card."
        )
    for names in table.copies:
        yield f"{quote(names[0])} has the same cells as {listing(names[1:])}."


def _of_panel(panel: PanelMetrics) -> Iterator[str]:
    if panel.empty_months:
        yield f"No account has a row for {listing(panel.empty_months)}."
    if panel.accounts_with_gaps:
        yield f"A month is absent for {counted(panel.accounts_with_gaps, 'account')}."
    if flagged := [series.title for series in panel.series if series.flags]:
        yield f"There is a spike or a break in {listing(flagged)}."
    if panel.supported:
        yield f"The roll rates support {panel.supported.bad} as bad."
    if panel.vintages and panel.vintages.horizon:
        yield f"The vintage curves support a horizon of {panel.vintages.horizon} months or more."
