"""The sheet on which an account is typed in and scored."""

import datetime as dt
from collections.abc import Iterator, Sequence

from tallycard.card import MAX_REASONS, NO_SEGMENT, Card, Condition, Derived, Field
from tallycard.derive.tree import literal
from tallycard.derive.windows import expression_of
from tallycard.errors import counted
from tallycard_builder.exchange.points_table import BASE
from tallycard_builder.exchange.workbook.formulas import CellFormulas, has_formula
from tallycard_builder.exchange.workbook.sheets import Column, Formula, Sheet
from tallycard_builder.exchange.workbook.workings import Worked, Workings

_RESULTS = ("Score", "PD", "Bucket", "Decision", *(f"Reason {n + 1}" for n in range(MAX_REASONS)))
_FIRST_RESULT = 3
_HINT = "Type its values into the yellow cells. A blank is a missing value."
_STALE = "The bins or the settings were edited. Import this workbook, and export it again."
_UNREAD = "A cell that needs a number or a date holds something else."
_EVERYONE = Condition(sql="TRUE", expression=literal(True))


def typed_in(card: Card) -> list[str]:
    """The derived columns and the conditions that no formula can work out."""
    conditions = card.conditions
    return [
        *(each.name for each in card.derived if not has_formula(expression_of(each))),
        *(each.sql for each in conditions if not has_formula(each.expression)),
    ]


class Calculator:
    def __init__(self, card: Card, sheet: Sheet, workings: Workings) -> None:
        self._card, self._sheet, self._workings = card, sheet, workings
        self._formulas = CellFormulas(workings, self._column)
        #: By name and months back: each column's cell, in which null is an error.
        self._columns: dict[tuple[str, int], str] = {}
        #: The row of each column that has one value an account.
        self._rows: dict[str, int] = {}
        self._readable = "TRUE"
        self._routes = ["Segment"] * card.is_segmented + ["Not scored"] * bool(
            card.is_segmented or card.not_scored
        )
        self._row = _FIRST_RESULT + len(_RESULTS) + len(self._routes) + 1

    def write(self) -> None:
        card, sheet, workings = self._card, self._sheet, self._workings
        width = min(max(*map(len, card.columns), 14) + (20 if card.panel else 3), 50)
        columns = [Column("Name", width), Column("Value", 24), Column("Falls in", 52, "inset")]
        sheet.head(self._row, [*columns, Column("Earns", 11 + card.decimals, "right")])
        base, self._row = self._row + 1, self._row + 2
        for column in card.columns.values():
            self._add(column)
        chosen, unscored = self._route()
        values = {
            name: workings.formula(f'IFERROR({self._column(name, 0)},"")')
            for name in card.characteristic_names
        }
        worked = [workings.segment(each, values) for each in card.segments]
        sheet.put(0, 0, "Score an account", "title")
        hint = f'IF({workings.intact},IF({self._readable},"{_HINT}","{_UNREAD}"),"{_STALE}")'
        sheet.put(1, 0, Formula(hint), "soft")
        sheet.row(base, [BASE, None, None, _of_segment(chosen, [each.base for each in worked])])
        for name in card.characteristic_names:
            bins, points = zip(
                *((w.bins.get(name), w.points.get(name)) for w in worked), strict=True
            )
            sheet.put(self._rows[name], 2, _of_segment(chosen, bins), "inset")
            sheet.put(self._rows[name], 3, _of_segment(chosen, points), "right")
        self._results(chosen, unscored, worked)

    def _results(self, chosen: str, unscored: str, worked: Sequence[Worked]) -> None:
        sheet, workings = self._sheet, self._workings
        score = workings.add(_of_segment(chosen, [each.outcomes[0] for each in worked]))[0]
        sound = workings.formula(
            f"IF(AND({workings.intact},{self._readable},ISNUMBER({score})),{chosen},0)"
        )
        for at, label in enumerate([*_RESULTS, *self._routes]):
            sheet.put(_FIRST_RESULT + at, 0, label, "bold" if at else "marked")
        sheet.put(_FIRST_RESULT, 1, Formula(f'IF({sound}>0,{score},"no score")'), "marked left")
        for at in range(1, len(_RESULTS)):
            cells = [[*each.outcomes, *each.reasons][at] for each in worked]
            style = "left" + " rate" * (_RESULTS[at] == "PD")
            sheet.put(_FIRST_RESULT + at, 1, _of_segment(sound, cells), style)
        for rank in range(MAX_REASONS):
            texts = _of_segment(sound, [each.reason_texts[rank] for each in worked])
            sheet.put(_FIRST_RESULT + len(_RESULTS) - MAX_REASONS + rank, 2, texts, "inset")
        names = [workings.add(each.name)[0] for each in self._card.segments]
        routes = {"Segment": _of_segment(chosen, names), "Not scored": Formula(unscored)}
        for row, label in enumerate(self._routes, _FIRST_RESULT + len(_RESULTS)):
            sheet.put(row, 1, routes[label], "left")

    def _column(self, name: str, back: int) -> str:
        return self._columns[name, back if self._card.columns[name].monthly else 0]

    def _add(self, column: Field) -> None:
        months = self._card.panel.history if self._card.panel and column.monthly else 1
        tree = expression_of(column) if isinstance(column, Derived) else None
        for back in range(months):
            if tree is None or not has_formula(tree):
                cell = self._typed(column, back)
            else:
                cell = self._formulas.cell(tree, back)
                cell = self._formulas.key(cell, column) if column.type == "text" else cell
                if not column.monthly:
                    self._line(column.name, Formula(f'IFERROR({cell},"")'), "left")
            self._columns[column.name, back] = cell
        self._rows[column.name] = self._row - 1

    def _typed(self, column: Field, back: int) -> str:
        label = column.name
        if column.monthly:
            label += f", {counted(back, 'month')} before" if back else ", latest month"
        if column.type == "text" and not column.date:
            return self._formulas.key(self._line(label, column.example, "input left text"), column)
        example = _serial(column.example) if column.date else column.example
        cell = self._line(label, example, "input left" + " date" * column.date)
        value, readable = self._formulas.number(cell, column)
        self._readable = self._workings.formula(f"AND({self._readable},{readable})")
        return value

    def _line(self, label: str, value: str | float | Formula | None, style: str) -> str:
        self._sheet.put(self._row, 0, label, "wrap")
        self._row += 1
        return self._sheet.put(self._row - 1, 1, value, style)

    def _route(self) -> tuple[str, str]:
        """The number of the account's segment, or 0 with the reason why it is not scored."""
        workings, card = self._workings, self._card
        rules = [*zip(self._met(card.not_scored), card.not_scored, strict=True)]
        tests = [*self._met([each.when or _EVERYONE for each in card.segments])]
        chosen = "0"
        for at, met in reversed([*enumerate(tests, 1)]):
            chosen = workings.formula(f"IF({met},{at},{chosen})")
        unscored = workings.formula(f'IF({chosen}=0,"{NO_SEGMENT}","")')
        for met, rule in reversed(rules):
            unscored = workings.formula(f"IF({met},{workings.add(rule.name)[0]},{unscored})")
        return workings.formula(f'IF({unscored}="",{chosen},0)'), unscored

    def _met(self, conditions: Sequence[Condition]) -> Iterator[str]:
        for each in conditions:
            if has_formula(each.expression):
                yield f"IFERROR({self._formulas.cell(each.expression)},0)=1"
            else:
                cell = self._line(f"Is it so that {each.sql}?", "no", "input left text")
                self._sheet.page.data_validation(
                    self._row - 1,
                    1,
                    self._row - 1,
                    1,
                    {"validate": "list", "source": ["yes", "no"]},
                )
                yield f'LOWER(TRIM({cell}))="yes"'


def _of_segment(chosen: str, cells: Sequence[str | None]) -> Formula:
    """Blank where the account is in no segment, or its segment has no such cell."""
    listed = ",".join(each or '""' for each in cells)
    return Formula(f'CHOOSE({chosen}+1,"",{listed})')


def _serial(date: float | str | None) -> int | None:
    try:
        return (dt.date.fromisoformat(str(date)) - dt.date(1899, 12, 30)).days
    except ValueError:
        return None
