"""What an exploration finds: the JSON file holds it, and the page draws it."""

from tallycard.card import Frozen
from tallycard_builder.exploration.power import CandidatePower
from tallycard_builder.exploration.profile import Profile
from tallycard_builder.panel.panel_metrics import PanelMetrics
from tallycard_builder.validation.metrics import Finding, FlowStep


class TableProfile(Frozen, frozen=True, kw_only=True):
    """A table's rows and columns, with any duplicates among them."""

    name: str
    reading: list[str]
    rows: int
    #: Rows that equal an earlier one, and those that do so in all but the id.
    duplicates: int
    twins: int | None
    #: Rows with the id of an earlier one, where each account should have one row.
    repeated_ids: int | None
    #: Sets of columns with the same cells.
    copies: list[list[str]]
    columns: list[Profile]


class Exploration(Frozen, frozen=True, kw_only=True):
    """All that `tallycard explore` finds."""

    findings: list[Finding]
    #: The data, and then any table that is joined to it.
    tables: list[TableProfile]
    panel: PanelMetrics | None
    #: What counts as bad, in words. Without an outcome, `flow` and `candidates` are empty.
    outcome: str | None
    flow: list[FlowStep]
    max_chance: float
    #: From the highest IV down.
    candidates: list[CandidatePower]
    #: The spec's derived columns, and the strongest windows.
    made: list[Profile]

    @property
    def bad_rate(self) -> float | None:
        return next((step.bad_rate for step in self.flow if step.bad_rate is not None), None)

    @property
    def described(self) -> list[Profile]:
        """The columns that have a distribution to show."""
        every = [*(column for table in self.tables for column in table.columns), *self.made]
        return [column for column in every if len(column.bars) + bool(column.missing) > 1]
