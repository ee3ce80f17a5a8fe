"""The findings that only `explore` gives, from its profiles of tables and months."""

from collections.abc import Iterator, Sequence

from tallycard.errors import counted, listing, quote
from tallycard_builder.exploration.profile import Profile
from tallycard_builder.exploration.results import TableProfile
from tallycard_builder.panel.panel_metrics import PanelMetrics
from tallycard_builder.validation.metrics import Finding


def remarks(
    tables: Sequence[TableProfile], derived: Sequence[Profile], panel: PanelMetrics | None
) -> Iterator[Finding]:
    for table in tables:
        yield from _of_table(table)
    every = [*(column for table in tables for column in table.columns), *derived]
    if remarked := [column.name for column in every if column.notes]:
        text = f"See the remarks on {listing(remarked, 5)}, under Quality."
        yield Finding(code="quality_remarks", text=text, columns=remarked)
    if panel:
        yield from _of_panel(panel)


def _of_table(table: TableProfile) -> Iterator[Finding]:
    for column in table.columns:
        if column.fault:
            yield Finding(
                code="unreadable_cells",
                text=column.fault,
                columns=[column.name],
                setting="data.missing",
                critical=True,
            )
    if table.duplicates:
        text = f"{table.name} has {counted(table.duplicates, 'duplicate row')}."
        yield Finding(code="duplicate_rows", text=text, setting="duplicates")
    if table.repeated_ids:
        text = f"{table.name} has {counted(table.repeated_ids, 'row')} with an earlier row's id."
        yield Finding(code="repeated_ids", text=text, setting="duplicates")
    if table.twins and table.twins >= 0.01 * table.rows:
        text = (
            f"{table.name} has {counted(table.twins, 'row')} equal to an earlier one in all but "
            "the id. If one person has several ids, the holdout will flatter the card."
        )
        yield Finding(code="equal_rows", text=text, setting="split.group")
    for names in table.copies:
        text = f"{quote(names[0])} has the same cells as {listing(names[1:])}."
        yield Finding(code="copied_columns", text=text, columns=names, setting="data.exclude")


def _of_panel(panel: PanelMetrics) -> Iterator[Finding]:
    if panel.empty_months:
        text = f"No account has a row for {listing(panel.empty_months)}."
        yield Finding(code="empty_months", text=text, setting="panel.observation")
    if panel.accounts_with_gaps:
        text = f"A month is absent for {counted(panel.accounts_with_gaps, 'account')}."
        yield Finding(code="absent_months", text=text, setting="panel.observation")
    if flagged := [series for series in panel.series if series.flags]:
        yield Finding(
            code="monthly_jump",
            text=f"There is a spike or a break in {listing(series.title for series in flagged)}.",
            columns=list(dict.fromkeys(series.column for series in flagged if series.column)),
            setting="data.exclude",
        )
    if panel.supported:
        text = f"The roll rates support {panel.supported.bad} as bad."
        yield Finding(code="supported_bad", text=text, setting="panel.bad")
    if panel.vintages and panel.vintages.horizon:
        text = f"The vintage curves support a horizon of {panel.vintages.horizon} months or more."
        yield Finding(code="supported_horizon", text=text, setting="panel.horizon")
