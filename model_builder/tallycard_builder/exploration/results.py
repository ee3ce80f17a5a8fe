"""What an exploration finds: the JSON file holds it, and the page draws it."""

from tallycard.card import Frozen
from tallycard_builder.exploration.power import CandidatePower
from tallycard_builder.exploration.profile import Profile
from tallycard_builder.panel.panel_metrics import PanelMetrics
from tallycard_builder.validation.metrics import Finding, FlowStep


class TableProfile(Frozen, frozen=True, kw_only=True):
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
    findings: list[Finding]
    #: The data, and then any table that is joined to it.
    tables: list[TableProfile]
    panel: PanelMetrics | None
    #: The rest need an outcome. This says what it is.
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
        every = [*(each for table in self.tables for each in table.columns), *self.made]
        return [each for each in every if len(each.bars) + bool(each.missing) > 1]
