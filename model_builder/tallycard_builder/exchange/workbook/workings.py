"""The formulas that score one segment's table. Points and limits follow the other sheets.

Each bin, or each category, has a row that says whether it holds the account's value. The first
such row of a characteristic gives its points.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import NamedTuple

from tallycard.card import MAX_REASONS, Card, Characteristic, Field, Segment
from tallycard.parsing.values import category_key
from tallycard_builder.exchange.parsed import bin_text
from tallycard_builder.exchange.points_table import BASE
from tallycard_builder.exchange.workbook.sheets import Cell, Formula, Sheet

#: The significant digits that a spreadsheet keeps of a number.
_DIGITS = 15


@dataclass
class CellAddresses:
    """The addresses of the cells that the formulas read."""

    #: By segment, characteristic and bin.
    points: dict[tuple[str, str, str], str] = field(default_factory=dict)
    bins: dict[tuple[str, str, str], str] = field(default_factory=dict)
    #: The reason's code and its text.
    reasons: dict[tuple[str, str, str], tuple[str, str]] = field(default_factory=dict)
    #: By segment and characteristic.
    baselines: dict[tuple[str, str], str] = field(default_factory=dict)
    #: By key and segment.
    settings: dict[tuple[str, str], str] = field(default_factory=dict)
    #: The names and the worst scores.
    buckets: tuple[str, str] | None = None
    #: What the formulas take for granted: a cell or a count, and the text that it must have.
    fixed: list[tuple[str, str]] = field(default_factory=list)


class _Test(NamedTuple):
    bin: int
    #: A formula in `{x}`, the typed value, and `{a}` and `{b}`, the cells with the constants.
    holds: str
    a: str | float | None = None
    b: str | float | None = None


class SegmentCells(NamedTuple):
    """The cells with one segment's answer."""

    base: str
    #: By characteristic.
    bins: dict[str, str]
    points: dict[str, str]
    #: The score, the PD, the bucket and the decision.
    outcomes: list[str]
    reasons: list[str]
    reason_texts: list[str]


class Workings:
    def __init__(self, card: Card, places: CellAddresses, sheet: Sheet) -> None:
        self._card, self._places, self._sheet = card, places, sheet
        sheet.put(0, 0, "The calculator's workings. An import does not read this sheet.", "soft")
        sheet.page.set_column(0, 10, 18)
        self._row = 2
        for cell, text in places.fixed:
            self.add(Formula(f'IF(EXACT({cell}&"",{sheet.address(self._row, 1)}&""),1,0)'), text)
        checks = sheet.cell_range(2, self._row - 1, 0)
        #: True while the sheets still have the bins that these formulas were made for.
        self.intact = self.formula(f"IFERROR(SUM({checks})={len(places.fixed)},FALSE)")

    def add(self, *values: Cell) -> list[str]:
        """A new row. Gives its cells' addresses."""
        self._row += 1
        return [self._sheet.put(self._row - 1, at, value) for at, value in enumerate(values)]

    def formula(self, text: str) -> str:
        return self.add(Formula(text))[0]

    def segment(self, segment: Segment, values: Mapping[str, str]) -> SegmentCells:
        """`values` has each characteristic's cell, which is blank for a missing value."""
        name, bins, points, losses = segment.name or "", {}, {}, []
        for characteristic in segment.characteristics:
            value = values[characteristic.name]
            holds, labels, given, *reasons = self._tests(name, characteristic, value)
            found = f"MATCH(1,{holds},0)"
            label = f'IFERROR(INDEX({labels},{found}),"not a number")'
            bins[characteristic.name] = self.formula(label)
            points[characteristic.name] = self.formula(f'IFERROR(INDEX({given},{found}),"none")')
            code, text = (f'IFERROR(INDEX({cells},{found}),"")' for cells in reasons)
            baseline = self._places.baselines[name, characteristic.name]
            losses.append((code, text, baseline, points[characteristic.name], given))
        first = self._row
        base = self.formula(self._places.points[name, BASE, ""])
        for cell in points.values():
            self.formula(cell)
        earned = self._sheet.cell_range(first, self._row - 1, 0)
        score = self.formula(f'IF(COUNT({earned})={len(points) + 1},ROUND(SUM({earned}),9),"")')
        outcomes = [score, *map(self.formula, self._outcomes(name, score))]
        return SegmentCells(base, bins, points, outcomes, *self._reasons(losses, outcomes[-1]))

    def _tests(self, segment: str, characteristic: Characteristic, value: str) -> list[str]:
        """Write a row for each bin. Return the ranges of tests, labels, points, codes and texts."""
        first, written = self._row, bin_text.written(characteristic)
        column = self._card.columns[characteristic.name]
        is_text = characteristic.cuts is None
        for test in _of_text(characteristic, column) if is_text else _of_number(characteristic):
            key = segment, characteristic.name, written[test.bin]
            a, b = (self._sheet.address(self._row, at) for at in (3, 4))
            points = self._places.points[key]
            self.add(
                Formula(f"IF({test.holds.format(x=value, a=a, b=b)},1,0)"),
                Formula(self._places.bins[key]),
                Formula(f'IF({points}="","none",{points})'),
                test.a,
                test.b,
                *(Formula(f'{cell}&""') for cell in self._places.reasons[key]),
            )
        return [self._sheet.cell_range(first, self._row - 1, at) for at in (0, 1, 2, 5, 6)]

    def _outcomes(self, segment: str, score: str) -> list[str]:
        """The PD, the bucket and the decision."""
        settings = self._places.settings
        offset, factor = settings["offset", ""], settings["factor", ""]
        cutoff, refer = settings["cutoff", segment], settings["refer_from", segment]
        reaches, misses = (">=", "<") if self._card.sign > 0 else ("<=", ">")
        bucket = '""'
        if self._places.buckets:
            names, limits = self._places.buckets
            bucket = f"INDEX({names},1+SUMPRODUCT(ISNUMBER({limits})*({score}{misses}{limits})))"
        grey = f'IF(AND(ISNUMBER({refer}),{score}{reaches}{refer}),"refer","decline")'
        pd = f"1/(1+EXP(MIN(({score}-{offset})/{factor},700)))"
        if floor := settings.get(("pd_floor", "")):
            pd = f"MAX({pd},{floor})"
        return [
            f'IF(COUNT({offset},{factor})=2,{pd},"")',
            bucket,
            f'IF(ISNUMBER({cutoff}),IF({score}{reaches}{cutoff},"approve",{grey}),"")',
        ]

    def _reasons(
        self, losses: Sequence[tuple[str, ...]], decision: str
    ) -> tuple[list[str], list[str]]:
        """A row for each characteristic: its code, its shortfalls against the baseline and against
        the best points, their sums on the first row of each code, the sum that counts, its rank,
        and what finds the code's text."""
        sheet, first, sign = self._sheet, self._row, self._card.sign
        count = len(losses)
        columns = [sheet.cell_range(first, first + count - 1, at) for at in range(11)]
        codes, sums, used, ranks, texts = (columns[at] for at in (0, 3, 5, 6, 10))
        last_resort = f'AND(MAX({sums})<=0,OR({decision}="refer",{decision}="decline"))'
        for row, (code, text, baseline, earned, given) in enumerate(losses, first):
            cells = [sheet.address(row, at) for at in range(11)]
            leads = f"SUMPRODUCT(1*EXACT({sheet.cell_range(first, row, 0)},{cells[0]}))=1"
            best = f"{'MAX' if sign > 0 else 'MIN'}({given})"
            ties = f"SUMPRODUCT(1*({sheet.cell_range(first, row, 5)}={cells[5]}))"
            formulas = [
                f'{code}&""',
                *(
                    f"IFERROR(ROUND({sign}*({target}-{earned}),10),0)"
                    for target in (baseline, best)
                ),
                *(
                    f"IF({leads},ROUND(SUMPRODUCT(EXACT({codes},{cells[0]})*{lost}),10),0)"
                    for lost in columns[1:3]
                ),
                f"IF({last_resort},{cells[4]},{cells[3]})",
                f"IF({cells[5]}>0,SUMPRODUCT(1*({used}>{cells[5]}))+{ties},0)",
                f"IF({last_resort},{cells[2]},{cells[1]})",
                # A shared code takes the text of the characteristic that lost the most.
                f"SUMPRODUCT(MAX(EXACT({codes},{cells[0]})*{columns[7]}))",
                f'{text}&""',
                f"INDEX({columns[9]},{count + 1}-SUMPRODUCT(MAX(EXACT({codes},{cells[0]})"
                f"*({columns[7]}={cells[8]})*({first + count + 1}-ROW({codes})))))",
            ]
            self.add(*map(Formula, formulas))
        picked = [f"MATCH({rank + 1},{ranks},0)" for rank in range(MAX_REASONS)]
        found, worded = (
            [self.formula(f'IFERROR(INDEX({cell_range},{match}),"")') for match in picked]
            for cell_range in (codes, texts)
        )
        return found, worded


def _of_text(characteristic: Characteristic, column: Field) -> Iterator[_Test]:
    yield _Test(characteristic.missing_bin, '{x}&""=""')
    for bin, group in enumerate(characteristic.groups):
        for category in group:
            key = category_key(category, column)
            for text in dict.fromkeys([key, category.lower()]):
                yield _Test(bin, "EXACT({x},{a})", text)
    yield _Test(len(characteristic.bins) - 1, "TRUE")


def _of_number(characteristic: Characteristic) -> Iterator[_Test]:
    yield _Test(characteristic.missing_bin, '{x}&""=""')
    cuts = characteristic.cuts or ()
    for bin, codes in enumerate(characteristic.special, len(cuts) + 1):
        ends = _typable(codes.low, ROUND_CEILING), _typable(codes.high, ROUND_FLOOR)
        yield _Test(bin, "AND(ISNUMBER({x}),{x}>={a},{x}<={b})", *ends)
    below, way = ("<", ROUND_CEILING) if characteristic.closed == "left" else ("<=", ROUND_FLOOR)
    for bin, cut in enumerate(cuts):
        yield _Test(bin, f"AND(ISNUMBER({{x}}),{{x}}{below}{{a}})", _typable(cut, way))
    yield _Test(len(cuts), "ISNUMBER({x})")


def _typable(cut: float, way: str) -> float:
    """Round a cut to 15 digits, so that every number that can be typed stays on its side."""
    return float(Context(_DIGITS, way).plus(Decimal(repr(cut))))
