"""The sheet on which an account is typed in and scored."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence

from tallycard.card import MAX_REASONS, NO_SEGMENT, Card, Condition, Derived, Expression, Field
from tallycard.derive.tree import literal, nodes
from tallycard.derive.windows import expression_of
from tallycard.errors import counted
from tallycard.parsing import numbers
from tallycard.parsing.text import FLAG_SPELLINGS
from tallycard_builder.exchange.points_table import BASE
from tallycard_builder.exchange.workbook.sheets import Column, Formula, Sheet
from tallycard_builder.exchange.workbook.workings import SegmentCells, Workings

_RESULTS = ("Score", "PD", "Bucket", "Decision", *(f"Reason {n + 1}" for n in range(MAX_REASONS)))
_FIRST_RESULT = 3
_HINT = "Type its values into the yellow cells. A blank is a missing value."
_STALE = "The bins or the settings were edited. Import this workbook, and export it again."
_UNREAD = "A cell that needs a number or a date holds something else."
_EVERYONE = Condition(sql="TRUE", expression=literal(True))
#: A spreadsheet's number for 1 January 1970.
_EPOCH = 25569
_LARGE = "1E+307"

_PLAIN = {
    "subtract": "{0}-{1}",
    "multiply": "{0}*{1}",
    "divide": "{0}/{1}",
    "modulo": "SIGN({0})*MOD(ABS({0}),ABS({1}))",
    "power": "IF({1}=0,1+0*{0},IF(AND({0}<0,{1}<>INT({1})),NA(),POWER({0},{1})))",
    "abs": "ABS({0})",
    "floor": "INT({0})",
    "ceil": "-INT(-{0})",
    "round": "ROUND({0},0)",
    "sqrt": "SQRT({0})",
    "ln": "LN({0})",
    "log10": "LOG10({0})",
    "exp": f"IF({{0}}>709,{_LARGE},EXP({{0}}))",
    "is_null": "IF(ISERROR({0}),1,0)",
    "less": "IF({0}<{1},1,0)",
    "less_or_equal": "IF({0}<={1},1,0)",
    "not": "1-{0}",
    "from_flag": "{0}",
    "length": "LEN({0})",
    "position": "IF(LEN({0})*0+LEN({1})=0,1,IFERROR(FIND({1},{0}),0))",
    "right": "RIGHT({0},{1})",
    "replace": "SUBSTITUTE({0},{1},{2})",
    "year": f"YEAR({{0}}+{_EPOCH})",
    "month": f"MONTH({{0}}+{_EPOCH})",
    "day": f"DAY({{0}}+{_EPOCH})",
}
_LACKING = ("trim", "like")


def typed_in(card: Card) -> list[str]:
    """The derived columns and the conditions that no formula can work out."""
    return [
        *(column.name for column in card.derived if not has_formula(expression_of(column))),
        *(condition.sql for condition in card.conditions if not has_formula(condition.expression)),
    ]


class Calculator:
    """Writes the input cells and the results of the Calculator sheet."""

    def __init__(self, card: Card, sheet: Sheet, workings: Workings) -> None:
        self._card, self._sheet, self._workings = card, sheet, workings
        self._formulas = CellFormulas(workings, self._column)
        #: By name and months back: each column's cell, in which null is an error.
        self._columns: dict[tuple[str, int], str] = {}
        #: The row of each column that has one value an account.
        self._rows: dict[str, int] = {}
        self._readable = "TRUE"
        self._routes = ["Segment"] if card.is_segmented else []
        if card.is_segmented or card.not_scored:
            self._routes.append("Not scored")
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
        worked = [workings.segment(segment, values) for segment in card.segments]
        sheet.put(0, 0, "Score an account", "title")
        hint = f'IF({workings.intact},IF({self._readable},"{_HINT}","{_UNREAD}"),"{_STALE}")'
        sheet.put(1, 0, Formula(hint), "soft")
        sheet.row(base, [BASE, None, None, _of_segment(chosen, [cells.base for cells in worked])])
        for name in card.characteristic_names:
            bins = [cells.bins.get(name) for cells in worked]
            points = [cells.points.get(name) for cells in worked]
            sheet.put(self._rows[name], 2, _of_segment(chosen, bins), "inset")
            sheet.put(self._rows[name], 3, _of_segment(chosen, points), "right")
        self._results(chosen, unscored, worked)

    def _results(self, chosen: str, unscored: str, worked: Sequence[SegmentCells]) -> None:
        sheet, workings = self._sheet, self._workings
        score = workings.add(_of_segment(chosen, [cells.outcomes[0] for cells in worked]))[0]
        sound = workings.formula(
            f"IF(AND({workings.intact},{self._readable},ISNUMBER({score})),{chosen},0)"
        )
        for at, label in enumerate([*_RESULTS, *self._routes]):
            sheet.put(_FIRST_RESULT + at, 0, label, "bold" if at else "marked")
        sheet.put(_FIRST_RESULT, 1, Formula(f'IF({sound}>0,{score},"no score")'), "marked left")
        for at in range(1, len(_RESULTS)):
            cells = [[*cells.outcomes, *cells.reasons][at] for cells in worked]
            style = "left rate" if _RESULTS[at] == "PD" else "left"
            sheet.put(_FIRST_RESULT + at, 1, _of_segment(sound, cells), style)
        for rank in range(MAX_REASONS):
            texts = _of_segment(sound, [cells.reason_texts[rank] for cells in worked])
            sheet.put(_FIRST_RESULT + len(_RESULTS) - MAX_REASONS + rank, 2, texts, "inset")
        names = [workings.add(segment.name)[0] for segment in self._card.segments]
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
        cell = self._line(label, example, "input left date" if column.date else "input left")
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
        tests = [*self._met([segment.when or _EVERYONE for segment in card.segments])]
        chosen = "0"
        for at, met in reversed([*enumerate(tests, 1)]):
            chosen = workings.formula(f"IF({met},{at},{chosen})")
        unscored = workings.formula(f'IF({chosen}=0,"{NO_SEGMENT}","")')
        for met, rule in reversed(rules):
            unscored = workings.formula(f"IF({met},{workings.add(rule.name)[0]},{unscored})")
        return workings.formula(f'IF({unscored}="",{chosen},0)'), unscored

    def _met(self, conditions: Sequence[Condition]) -> Iterator[str]:
        for condition in conditions:
            if has_formula(condition.expression):
                yield f"IFERROR({self._formulas.cell(condition.expression)},0)=1"
            else:
                cell = self._line(f"Is it so that {condition.sql}?", "no", "input left text")
                row, choices = self._row - 1, {"validate": "list", "source": ["yes", "no"]}
                self._sheet.page.data_validation(row, 1, row, 1, choices)
                yield f'LOWER(TRIM({cell}))="yes"'


def _of_segment(chosen: str, cells: Sequence[str | None]) -> Formula:
    """Blank where the account is in no segment, or its segment has no such cell."""
    choices = ",".join(cell or '""' for cell in cells)
    return Formula(f'CHOOSE({chosen}+1,"",{choices})')


def _serial(date: float | str | None) -> int | None:
    try:
        return (dt.date.fromisoformat(str(date)) - dt.date(1899, 12, 30)).days
    except ValueError:
        return None


def has_formula(tree: Expression) -> bool:
    """Whether a spreadsheet formula can give the same result as this expression."""
    return all(map(_is_matched, nodes(tree)))


def _is_matched(node: Expression) -> bool:
    """Spreadsheets order text by language, and round the remainder of a fraction."""
    if node.op == "modulo":
        return isinstance(by := node.args[1].value, float) and by.is_integer()
    if node.op in ("less", "less_or_equal"):
        return node.args[0].type != "text"
    return node.op not in _LACKING


class CellFormulas:
    """Writes a card's expressions as spreadsheet formulas, one cell for each step.

    Null is an error such as #N/A, which passes through a formula as null does through SQL. A
    flag is 1 or 0.
    """

    def __init__(self, workings: Workings, column: Callable[[str, int], str]) -> None:
        """`column` gives the cell of a column, so many months back."""
        self._workings, self._column = workings, column
        self._cells: dict[tuple[Expression, int], str] = {}

    def cell(self, tree: Expression, back: int = 0) -> str:
        if tree.op == "column":
            return self._column(str(tree.value), back + tree.back)
        if (tree, back) not in self._cells:
            args = [self.cell(arg, back) for arg in tree.args]
            self._cells[tree, back] = self._workings.formula(self._formula(tree, args))
        return self._cells[tree, back]

    def key(self, cell: str, field: Field) -> str:
        """Text in the form in which it is looked up."""
        text = self._workings.formula(f'LOWER(TRIM({cell}&""))')
        result = text
        if field.flag:
            for flag, spellings in FLAG_SPELLINGS.items():
                result = f'IF({self._among(text, spellings)},"{flag}",{result})'
        is_missing = self._among(text, ["", *field.missing])
        return self._workings.formula(f"IF({is_missing},NA(),{result})")

    def number(self, cell: str, field: Field) -> tuple[str, str]:
        """A typed number or date, and whether the cell holds either that or a missing value."""
        text = self._workings.formula(f'LOWER(TRIM({cell}&""))')
        blank = self._among(text, sorted({*numbers.MISSING_NUMBERS, *field.missing}))
        value = f"INT({cell})-{_EPOCH}" if field.date else cell
        return (
            self._workings.formula(f"IF(ISNUMBER({cell}),{value},NA())"),
            self._workings.formula(f"OR(ISNUMBER({cell}),{blank})"),
        )

    def _among(self, text: str, spellings: Sequence[str]) -> str:
        tests = [f"EXACT({text},{self._text(spelling.lower())})" for spelling in spellings]
        return f"OR({','.join(tests)})"

    def _text(self, value: str) -> str:
        """A user's text stays in a cell of its own, and is never part of a formula."""
        literal = Expression(op="literal", type="text", value=value), -1
        if literal not in self._cells:
            self._cells[literal] = self._workings.add(value)[0] if value else '""'
        return self._cells[literal]

    def _formula(self, tree: Expression, args: list[str]) -> str:
        op, value = tree.op, tree.value
        if op == "literal":
            if isinstance(value, str):
                return self._text(value)
            return "NA()" if value is None else repr(float(value)).upper()
        if op in _PLAIN:
            return _PLAIN[op].format(*args)
        if op in ("add", "concat"):
            return ("+" if op == "add" else "&").join(args)
        if op == "to_number":
            return self._to_number(args[0])
        if op == "substring":
            return f"MID({args[0]},{args[1]},{args[2] if len(args) > 2 else 32767})"
        if op in ("equal", "in"):
            test = "EXACT({},{})" if tree.args[0].type == "text" else "({}={})"
            return f"IF({'+'.join(test.format(args[0], arg) for arg in args[1:])}>0,1,0)"
        if op in ("least", "greatest"):
            pick, filler = ("MIN", _LARGE) if op == "least" else ("MAX", f"-{_LARGE}")
            known = ",".join(f"IFERROR({arg},{filler})" for arg in args)
            return f"IF({'*'.join(f'ISERROR({arg})' for arg in args)}>0,NA(),{pick}({known}))"
        if op in ("and", "or"):
            decisive = int(op == "or")
            decided = "+".join(f"IFERROR({arg}={decisive},0)" for arg in args)
            return f"IF({decided}>0,{decisive},{('+' if decisive else '*').join(args)})"
        return self._chosen(op == "case", args)

    def _to_number(self, text: str) -> str:
        """Only digits with a sign and a point, where a spreadsheet would also take a date."""
        signed = f'OR(LEFT({text})="+",LEFT({text})="-")'
        rest = bare = self._workings.formula(f"IF({signed},MID({text},2,32767),{text})")
        for digit in range(10):
            rest = f'SUBSTITUTE({rest},"{digit}","")'
        rest = self._workings.formula(rest)
        ends = f'{bare}<>"",LEFT({bare})<>".",RIGHT({bare})<>"."'
        return f'IF(AND({ends},OR({rest}="",{rest}=".")),_xlfn.NUMBERVALUE({text},".",","),NA())'

    def _chosen(self, is_case: bool, args: list[str]) -> str:
        """CASE or COALESCE, a cell for each branch, since formulas nest only so deep."""
        rest = args[-1]
        for at in reversed(range(0, len(args) - 1, 2 if is_case else 1)):
            if is_case:
                rest = self._workings.formula(f"IF(IFERROR({args[at]},0)=1,{args[at + 1]},{rest})")
            else:
                rest = self._workings.formula(f"IFERROR({args[at]},{rest})")
        return rest
