"""Each operator in a graph gives the very value of its definition, and text is read as ever."""

import datetime as dt
import math
from itertools import product
from random import Random

import numpy as np
import onnxruntime
import pytest
from onnx import TensorProto, helper

from tallycard.card import Bin, Card, Characteristic, Derived, Field, Reason, Segment
from tallycard.derive.account import compiled
from tallycard.derive.operators import EPOCH, OPERATORS
from tallycard.derive.tree import column, flag, literal, number, text
from tallycard.parsing.values import category_key
from tallycard_builder.publish.onnx.expressions import ExpressionWriter
from tallycard_builder.publish.onnx.standalone import compile_standalone
from tallycard_builder.publish.onnx.writer import GraphWriter
from tests.support.standalone import Session

A, B = column("a", "number"), column("b", "number")
T = column("t", "text")
SIZES = [0.0, 5e-324, 0.1, 0.49999999999999994, 0.5, 1.0, 2.5, 3.0, 2.0**52 + 1, 1e308, math.inf]
NUMBERS = [math.nan, *SIZES, *(-size for size in SIZES)]
FLAGS = [0.0, 1.0, math.nan]


def card_of(fields, derived=(), **shape):
    """The last column has bins, whose points are their positions."""
    count = len(shape.get("cuts") or shape["groups"]) + 2
    characteristic = Characteristic(
        name=[*fields, *derived][-1].name,
        bins=tuple(Bin(label=str(at), points=at) for at in range(count)),
        reason=Reason(code="R", text="R"),
        baseline=0,
        **shape,
    )
    return Card(
        format=1,
        decimals=0,
        higher_is="better",
        unseen="neutral",
        fields=tuple(fields),
        derived=tuple(derived),
        segments=(Segment(base_points=0, characteristics=(characteristic,)),),
    )


def assert_exact(expression, pairs):
    graph, tensor = GraphWriter("ab"), helper.make_tensor_value_info
    card = card_of([Field(name="a", type="number")], cuts=(0.0,))
    writer = ExpressionWriter(graph, card, graph.node("Shape", "a"))
    writer.columns |= {"a": "a", "b": "b"}
    value = writer.derive(Derived(name="x", type="number", expression=expression))
    graph.node("Identity", value, output="x")
    *inputs, output = (tensor(name, TensorProto.DOUBLE, ["accounts"]) for name in "abx")
    session = onnxruntime.InferenceSession(graph.serialize(inputs, [output], {}))
    [found] = session.run(None, dict(zip("ab", np.array(pairs, np.float64).T.copy(), strict=True)))
    definition = compiled(expression, ())
    np.testing.assert_array_equal(found, [definition([{"a": a, "b": b}], 0) for a, b in pairs])


def number_pairs():
    random = Random(1)
    drawn = [(random.uniform(-1e4, 1e4), random.uniform(-9, 9)) for _ in range(300)]
    return [*product(NUMBERS, NUMBERS), *drawn]


@pytest.mark.parametrize(
    "expression",
    [
        *(number(op, A) for op in ("abs", "floor", "ceil", "round", "sqrt", "is_null")),
        *(number(op, A, B) for op in ("subtract", "multiply", "divide", "modulo", "coalesce")),
        *(number(op, A, B, literal(0.3)) for op in ("add", "least", "greatest", "coalesce")),
        *(number(op, A, B) for op in ("least", "greatest", "equal", "less", "less_or_equal")),
        flag("in", A, literal(0), literal(2.5)),
        number("case", flag("less", A, B), A, flag("less", A, literal(1)), B, literal(7)),
        # An optimizer is tempted to rewrite each of these.
        number("abs", number("multiply", A, literal(1.00000001))),
        number("abs", number("add", A, literal(1e-60))),
        number("multiply", number("divide", literal(1), A), B),
        number("divide", A, literal(3)),
        number("add", number("multiply", A, B), A),
    ],
    ids=lambda expression: expression.op,
)
def test_arithmetic_is_exact(expression):
    assert_exact(expression, number_pairs())


@pytest.mark.parametrize("expression", [flag("and", A, B), flag("or", A, B), flag("not", A)])
def test_logic_has_three_values(expression):
    assert_exact(expression, list(product(FLAGS, FLAGS)))


@pytest.mark.parametrize("part", ["year", "month", "day"])
def test_the_calendar_is_exact(part):
    ends = [(end - EPOCH).days + step for end in (dt.date.min, dt.date.max) for step in (-1, 0, 1)]
    days = [*NUMBERS, *ends, *range(-25_600, -25_400), *range(10_900, 11_400)]
    days += range(-719_000, 2_930_000, 997)
    assert_exact(number(part, A), [(float(day), 0.0) for day in days])


def test_a_date_is_read_in_iso_form_and_no_other():
    day = Derived(name="x", type="number", expression=number("day", column("d", "number")))
    field = Field(name="d", type="text", date=True, missing=("unknown",))
    session = Session(compile_standalone(card_of([field], [day], cuts=tuple(range(1, 32)))))
    read = {"2024-02-29": 29, "1900-01-31": 31, "2099-12-31": 31, "2024-03": 1}
    read |= dict.fromkeys([None, " NA", "Unknown"], 32)
    unread = ["2023-02-29", "2024-04-31", "2024-13-01", "2024-01-00", "01/02/2024", "1899-12-31"]
    found = session.run({"d": [*read, *unread]})
    assert found["score"][: len(read)].tolist() == list(read.values())
    assert set(found["status"][len(read) :]) == {"error"}


CATEGORIES = [
    "with family",
    "Größe",
    "Öl",
    "3",
    "007",
    "a.b",
    "[x]",
    "Москва",
    "北京",
    "ไทย",
    "σας",
]


def respelled(random, category):
    noise = ["", " ", "\t", "\u00a0", "\u200b", ".0", ",00", "x", "é", "\u0301", "\uff58", "ß"]
    changes = [str.upper, str.lower, str.title, str.casefold, str, lambda c: c.replace(" ", " \n")]
    spelled = random.choice(changes)(category)
    at = random.choice([0, len(spelled), random.randint(0, len(spelled))])
    return spelled[:at] + random.choice(noise) + spelled[at:]


def test_a_spelling_gets_its_own_bin_or_an_error_but_never_another_bin():
    field = Field(name="t", type="text", missing=("Not Known",))
    session = Session(compile_standalone(card_of([field], groups=tuple((c,) for c in CATEGORIES))))
    bins = {category_key(c, field): at for at, c in enumerate([*CATEGORIES, ""])}
    random = Random(1)
    sure = [*CATEGORIES, *map(str.upper, CATEGORIES), "", " not  KNOWN", "3.0", "7", "Łódź", "上海"]
    drawn = [respelled(random, random.choice([*CATEGORIES, "not known"])) for _ in range(3000)]
    drawn += [chr(point) + "l" for point in range(0x3200)]
    found = session.run({"t": [*sure, *drawn]})
    for spelled, status, score in zip(sure + drawn, found["status"], found["score"], strict=True):
        if status == "scored":
            assert score == bins.get(category_key(spelled, field), len(bins)), spelled
        else:
            assert spelled not in sure
            assert any(not (c.isascii() and (c.isprintable() or c.isspace())) for c in spelled)
    assert session.run({"t": ["O\u0308l"]})["status"] == ["error"]


def test_a_flag_takes_each_of_its_spellings():
    card = card_of([Field(name="t", type="text", flag=True)], groups=(("no",), ("yes",)))
    found = Session(compile_standalone(card)).run({"t": ["N", "0.0", "True", " y", "", "maybe"]})
    assert found["score"].tolist() == [0, 0, 1, 1, 2, 3]


def test_thousands_of_categories_are_told_apart():
    names = [f"Branch {n}" for n in range(3000)]
    groups = tuple(tuple(names[at::7]) for at in range(7))
    session = Session(compile_standalone(card_of([Field(name="t", type="text")], groups=groups)))
    found = session.run({"t": [*map(str.upper, names), "Branch 3000"]})
    assert found["score"].tolist() == [*(n % 7 for n in range(3000)), 8]


CHOSEN = text("case", flag("equal", T, literal("a")), literal("yes"), literal("no"))


@pytest.mark.parametrize(
    ("expression", "is_outside"),
    [
        *((number(op, A), True) for op in ("ln", "log10", "exp")),
        (number("power", A, literal(2)), True),
        (number("length", T), True),
        (number("from_flag", flag("like", T, literal("a%"))), True),
        (number("from_flag", flag("less", T, literal("a"))), True),
        (number("from_flag", flag("equal", T, column("u", "text"))), True),
        (number("from_flag", flag("equal", T, text("concat", literal("a"), literal("b")))), True),
        (number("from_flag", flag("in", text("coalesce", T, literal("a")), literal("a"))), False),
        (number("length", text("concat", CHOSEN, CHOSEN)), False),
    ],
)
def test_only_what_cannot_be_exact_stays_outside(expression, is_outside):
    fields = [Field(name="a", type="number"), *(Field(name=n, type="text") for n in "tu")]
    derived = [
        Derived(name="x", type="number", expression=expression),
        Derived(name="y", type="number", expression=number("abs", column("x", "number"))),
    ]
    session = Session(compile_standalone(card_of(fields, derived, cuts=(1.0,))))
    assert session.metadata["outside"] == (["x"] if is_outside else [])
    assert session.inputs == (["x"] if is_outside else ["t"])


def test_every_operator_on_numbers_is_compiled_or_known_to_be_inexact():
    graph = GraphWriter("a")
    writer = ExpressionWriter(graph, card_of([Field(name="a", type="number")], cuts=(0.0,)), "a")
    on_numbers = {op for op, known in OPERATORS.items() if not known.signature.startswith("t")}
    left = on_numbers - {*writer.arithmetic.operators, "year", "month", "day"}
    assert left == {"ln", "log10", "exp", "power"}
