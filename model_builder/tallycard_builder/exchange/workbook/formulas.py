"""A card's expressions as spreadsheet formulas, one cell for each step.

Null is an error such as #N/A, which passes through a formula as null does through SQL. A flag is
1 or 0.
"""

from collections.abc import Callable, Sequence

from tallycard.card import Expression, Field
from tallycard.derive.tree import nodes
from tallycard.parsing import numbers
from tallycard.parsing.text import FLAG_SPELLINGS
from tallycard_builder.exchange.workbook.workings import Workings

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


def has_formula(tree: Expression) -> bool:
    return all(map(_is_matched, nodes(tree)))


def _is_matched(node: Expression) -> bool:
    """Spreadsheets order text by language, and round the remainder of a fraction."""
    if node.op == "modulo":
        return isinstance(by := node.args[1].value, float) and by.is_integer()
    if node.op in ("less", "less_or_equal"):
        return node.args[0].type != "text"
    return node.op not in _LACKING


class CellFormulas:
    def __init__(self, workings: Workings, column: Callable[[str, int], str]) -> None:
        """`column` gives the cell of a column, so many months back."""
        self._workings, self._column = workings, column
        self._cells: dict[tuple[Expression, int], str] = {}

    def cell(self, tree: Expression, back: int = 0) -> str:
        if tree.op == "column":
            return self._column(str(tree.value), back + tree.back)
        if (tree, back) not in self._cells:
            args = [self.cell(each, back) for each in tree.args]
            self._cells[tree, back] = self._workings.formula(self._formula(tree, args))
        return self._cells[tree, back]

    def key(self, cell: str, field: Field) -> str:
        """Text in the form in which it is looked up."""
        text = self._workings.formula(f'LOWER(TRIM({cell}&""))')
        result = text
        for flag, spellings in FLAG_SPELLINGS.items() if field.flag else ():
            result = f'IF({self._among(text, spellings)},"{flag}",{result})'
        return self._workings.formula(
            f"IF({self._among(text, ['', *field.missing])},NA(),{result})"
        )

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
        return f"OR({','.join(f'EXACT({text},{self._text(each.lower())})' for each in spellings)})"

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
            return f"MID({args[0]},{args[1]},{args[2] if args[2:] else 32767})"
        if op in ("equal", "in"):
            test = "EXACT({},{})" if tree.args[0].type == "text" else "({}={})"
            return f"IF({'+'.join(test.format(args[0], each) for each in args[1:])}>0,1,0)"
        if op in ("least", "greatest"):
            pick, filler = ("MIN", _LARGE) if op == "least" else ("MAX", f"-{_LARGE}")
            known = ",".join(f"IFERROR({each},{filler})" for each in args)
            return f"IF({'*'.join(f'ISERROR({each})' for each in args)}>0,NA(),{pick}({known}))"
        if op in ("and", "or"):
            decisive = int(op == "or")
            decided = "+".join(f"IFERROR({each}={decisive},0)" for each in args)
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
        for at in reversed(range(0, len(args) - 1, 1 + is_case)):
            branch = (
                f"IF(IFERROR({args[at]},0)=1,{args[at + 1]}," if is_case else f"IFERROR({args[at]},"
            )
            rest = self._workings.formula(f"{branch}{rest})")
        return rest
