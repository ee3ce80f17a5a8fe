"""Cards, rows and expressions that are awkward for SQL."""

import math
from random import Random

import polars as pl

from tallycard import labels
from tallycard.card import (
    FORMAT,
    Bin,
    Card,
    Characteristic,
    Derived,
    Field,
    Panel,
    Reason,
    Segment,
    Window,
)
from tallycard.derive.operators import OPERATORS
from tallycard.derive.tree import column, flag, literal, number, text

AWKWARD = [
    *("it's", 'say "x"', "a,b", "-- c", "/* d", "<e>", "=1+1", "back\\", "\\'; DROP TABLE t; --"),
    *("${env:HOME}", "{f}", "%s", ":a", "?", "`g`", "[h]", "select"),
]


def binned(name, cuts=None, groups=()):
    """Each bin has points of its own."""
    printed = [*map(labels.group, groups), "missing", "unseen"]
    if cuts is not None:
        printed = [*labels.intervals(cuts), "missing"]
    return Characteristic(
        name=name,
        cuts=cuts and tuple(cuts),
        groups=tuple(groups),
        bins=tuple(Bin(label=label, points=at) for at, label in enumerate(printed)),
        reason=Reason(code=name, text=name),
        baseline=2,
    )


def card_of(fields, characteristics, **rest):
    segment = Segment(base_points=100, characteristics=tuple(characteristics), cutoff=105)
    settings = {"format": FORMAT, "id": "id", "decimals": 0, "higher_is": "better"}
    return Card(**settings, unseen="neutral", fields=tuple(fields), segments=(segment,), **rest)


def frame_of(*columns):
    """Short columns are filled with nulls."""
    rows = max(map(len, columns))
    filled = [column.extend_constant(None, rows - len(column)) for column in columns]
    return pl.DataFrame([pl.Series("id", range(rows)), *filled])


def monthly_card(written):
    total = Derived(
        name="owed", type="number", window=Window(column="x", transform="sum", months=3)
    )
    fields = [Field(name="x", type="number", monthly=True), Field(name="limit", type="number")]
    characteristics = [binned("owed", range(1, 60, 2)), binned("limit", range(1, 20))]
    panel = Panel(period="month", history=3, written=written)
    return card_of(fields, characteristics, derived=(total,), panel=panel)


def monthly_rows():
    """Values are the months' numbers, but for a bad cell in `x` or in `limit`."""
    months = {
        "whole": [3, 1, 2, 4, 5],
        "gap": [1, 2, 3, 5],
        "old gap": [0, 2, 3, 4],
        "twice": [1, 1, 2, 3, 4],
        "twice, hiding a gap": [2, 4, 4],
        "short": [3, 4],
        "late": [7, 8, 9],
        "undated": [2, 3, 4, None],
        "bad x": [1, 2, 3, 4, 5],
        "bad limit": [2, 3, 4, 5],
        "Whole": [2, 3, 4],
        None: [1, 2, 3],
    }
    bad = {("bad x", 2): ("abc", "2"), ("bad limit", 4): ("4", "abc")}
    rows = [
        (id, m, *bad.get((id, m), [str(m)] * 2)) for id, periods in months.items() for m in periods
    ]
    rows.append(("whole ", 6, "6", "6"))
    return pl.DataFrame(rows, ["id", "month", "x", "limit"], orient="row")


def defined(node, row):
    if node.op == "column":
        value = row[node.value]
    elif node.op == "literal":
        value = node.value
    else:
        return OPERATORS[node.op].function(*(defined(arg, row) for arg in node.args))
    return math.nan if value is None and node.type != "text" else value


def number_expressions():
    a, b = column("a", "number"), column("b", "number")
    less, positive = flag("less", a, b), flag("less", literal(0), b)
    singles = ("abs", "floor", "ceil", "round", "sqrt", "ln", "log10", "exp")
    pairs = ("add", "subtract", "multiply", "divide", "modulo", "least", "greatest", "coalesce")
    deep, doubled = less, a
    for _ in range(8):
        deep = flag("or", flag("not", deep), flag("equal", a, literal(1)))
        doubled = number("round", number("divide", b, number("greatest", doubled, literal(1))))
    return [
        *(number(op, a) for op in (*singles, "year", "month", "day")),
        *(number(op, a, b) for op in pairs),
        *(flag(op, a, b) for op in ("equal", "less", "less_or_equal")),
        *(flag(op, less, positive) for op in ("and", "or", "coalesce")),
        number(
            "power", a, number("case", flag("less", number("abs", b), literal(9)), b, literal(1))
        ),
        number("power", number("round", number("least", number("abs", a), literal(1))), b),
        number("divide", literal(1), literal(2)),
        number("add", literal(0.1), literal(0.2), a),
        number("subtract", a, number("subtract", b, literal(-1))),
        number("greatest", number("subtract", a, b), literal(3)),
        number("from_flag", flag("not", less)),
        flag("case", less, positive, literal(False)),
        flag("is_null", less),
        flag("in", a, *map(literal, [*range(12), 0.1])),
        deep,
        doubled,
    ]


def text_expressions():
    a, b = column("a", "text"), column("b", "text")
    patterns = ("%", "a%", "_", "%\\", "a!%", "[a]%", "*", "%'%", "A%", "_l")
    return [
        *(flag(op, a, b) for op in ("equal", "less", "less_or_equal")),
        flag("less", literal("B"), literal("a")),
        *(number(op, a) for op in ("length", "to_number")),
        number("position", a, b),
        number("position", a, literal("")),
        *(text(op, a, b) for op in ("concat", "coalesce")),
        text("replace", a, b, literal("-")),
        text("replace", a, literal(""), b),
        text("trim", text("concat", literal(" "), a, literal("\t "))),
        *(text("substring", a, *map(literal, at)) for at in ([2], [1, 2], [9, 1], [1, 0])),
        *(text("right", a, literal(count)) for count in (0, 2, 99)),
        *(flag("like", a, literal(text)) for text in patterns),
        flag("in", a, literal("it's"), literal("a\\")),
    ]


def wide_card(width):
    names = [f"x{at}" for at in range(width)]
    fields = [Field(name=name, type="number", low=0.0, high=9.0) for name in names]
    random = Random(0)
    frame = frame_of(*(pl.Series(name, random.choices(range(9), k=200)) for name in names))
    return card_of(fields, [binned(name, range(1, 8)) for name in names]), frame
