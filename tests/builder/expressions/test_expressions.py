"""SQL expressions give DuckDB's results, for one account and for columns."""

import datetime as dt
import math
from random import Random

import duckdb
import numpy as np
import polars as pl
import pytest

from tallycard.card import Field
from tallycard.derive.account import compiled
from tallycard.derive.columns import Texts, evaluate
from tallycard.derive.inputs import read_value, read_values
from tallycard.derive.operators import EPOCH
from tallycard.derive.windows import spelled_out
from tallycard_builder.data import window_names
from tallycard_builder.expressions import ExpressionError, parse
from tallycard_builder.expressions.terms import of_column
from tests.support import behaviour

FIELDS = {
    "a": Field(name="a", type="number"),
    "b": Field(name="b", type="number"),
    "s": Field(name="s", type="text"),
    "the t": Field(name="the t", type="text"),
    "d": Field(name="d", type="text", date=True),
    "e": Field(name="e", type="text", date=True),
    "owns": Field(name="owns", type="text", flag=True),
}
NUMBERS = [None, -7.0, -2.5, -0.5, 0.0, 0.1, 0.5, 1.0, 1.5, 2.0, 3.0, 1000.0, 1234.565]
TEXTS = [None, "owner", "a b", "it's", "007", "3", "-2.5", "x_y%", "öl"]
DATES = [
    None,
    *map(dt.date.fromisoformat, ("1969-12-31", "2009-01-31", "2009-02-01", "2024-02-29")),
]

# Each form has its own text and then, where they differ, DuckDB's. That gives infinity or an
# error where a card gives null.
FORMS = {
    "n": [
        *("({n} + {n} + {n})", "({n} - {n})", "({n} * {n})", "(- {n})", "ABS({n})", "SIGN({n})"),
        ("({n} / {n})", "({0} / NULLIF({1}, 0))"),
        ("({n} % {n})", "({0} % NULLIF({1}, 0))"),
        ("SQRT({n})", "SQRT(CASE WHEN {0} >= 0 THEN {0} END)"),
        ("LN({n})", "LN(CASE WHEN {0} > 0 THEN {0} END)"),
        ("LOG10({n})", "LOG10(CASE WHEN {0} > 0 THEN {0} END)"),
        *("FLOOR({n})", "CEIL({n})", "TRUNC({n})", "ROUND({n})", "ROUND({n}, 2)", "ROUND({n}, -1)"),
        *("POWER({n}, 2)", "EXP(LEAST({n}, 5))", "LEAST({n}, {n})", "GREATEST({n}, {n}, {n})"),
        *("COALESCE({n}, {n})", "IFNULL({n}, 0)", "NULLIF({n}, {n})", "IF({f}, {n}, {n})"),
        *(
            "CASE WHEN {f} THEN {n} WHEN {f} THEN {n} END",
            "CASE {t} WHEN 'owner' THEN {n} ELSE {n} END",
        ),
        *("LENGTH({t})", "STRPOS({t}, {t})", "TRY_CAST(s AS DOUBLE)", "CAST({f} AS INT)"),
        *("YEAR({d})", "EXTRACT(month FROM {d})", "DAY({d})", "QUARTER({d})", "DAYOFWEEK({d})"),
        *("DATE_PART('year', {d})", "({d} - {d})"),
        *(f"DATE_DIFF('{unit}', {{d}}, {{d}})" for unit in ("day", "month", "year")),
    ],
    "t": [
        *("LEFT({t}, 2)", "RIGHT({t}, 3)", "SUBSTRING({t}, 2)", "SUBSTR({t}, 2, 1)", "LOWER({t})"),
        *("({t} || {t})", "CONCAT({t}, '-', {t})", "REPLACE({t}, ' ', '')", "TRIM({t})"),
        *("COALESCE({t}, {t})", "CASE WHEN {f} THEN {t} ELSE {t} END", "NULLIF({t}, 'owner')"),
    ],
    "f": [
        *(f"({{n}} {op} {{n}})" for op in ("=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM")),
        *("({t} = {t})", "({t} < {t})", "({d} <= {d})", "({d} > '2009-01-31')", "({f} IS TRUE)"),
        *(
            "({f} AND {f})",
            "({f} OR {f} OR {f})",
            "(NOT {f})",
            "({n} IS NULL)",
            "({t} IS NOT NULL)",
        ),
        *("({n} BETWEEN {n} AND {n})", "({n} IN (0, 1, -2.5))", "({n} NOT IN (1, NULL, b))"),
        *("({t} IN ('owner', 'it''s'))", "({t} LIKE '%o_n%r')", "({t} NOT LIKE '_')"),
        *("STARTS_WITH({t}, 'o')", "ENDS_WITH({t}, 'er')", "CONTAINS({t}, ' ')"),
    ],
    "d": ["({d} + 31)", "({d} - 1)", "COALESCE({d}, {d})", "GREATEST({d}, {d})"],
}
LEAVES = {
    "n": ["a", "b", "A", "0", "2", "0.5", "-1"],
    "t": ["s", '"the t"', "'owner'", "'o'"],
    "f": ["(a < b)", "TRUE"],
    "d": ["d", "e", "DATE '2009-01-31'"],
}


def resolve(name):
    if name.lower() not in FIELDS:
        raise ExpressionError(f"there is no column {name}.")
    return of_column(FIELDS[name.lower()])


def random_sql(random, kind, depth):
    if depth == 0 or random.random() < 0.1:
        ours = theirs = random.choice(LEAVES[kind])
    else:
        form = random.choice(FORMS[kind])
        form, other = form if isinstance(form, tuple) else (form, None)
        parts = [random_sql(random, piece[0], depth - 1) for piece in form.split("{")[1:]]
        for letter in FORMS:
            form = form.replace(f"{{{letter}}}", "{}")
        ours = form.format(*(part[0] for part in parts))
        theirs = (other or form).format(*(part[1] for part in parts))
    return ours, f"CAST({theirs} AS DOUBLE)" if kind == "n" else theirs


def results(sql, frame):
    """For columns and for single accounts, which must be equal to the last bit."""
    tree = parse(sql, resolve).tree
    columns = {c.name: read_values(c, FIELDS[c.name], None, None)[0] for c in frame}
    whole = evaluate(tree, columns, (frame.height,))
    whole = whole.series() if isinstance(whole, Texts) else pl.Series(whole, nan_to_null=True)
    one = compiled(tree, ())
    singly = [
        one([{n: read_value(v, FIELDS[n], None) for n, v in row.items()}], 0)
        for row in frame.to_dicts()
    ]
    assert [None if row != row else row for row in singly] == whole.to_list(), sql
    return whole.to_list()


@pytest.mark.parametrize("seed", range(8))
def test_expressions_agree_with_duckdb(seed):
    random = Random(seed)
    pools = {"a": NUMBERS, "b": NUMBERS, "s": TEXTS, "the t": TEXTS, "d": DATES, "e": DATES}
    frame = pl.DataFrame({name: random.choices(pool, k=40) for name, pool in pools.items()})
    with duckdb.connect() as database:
        database.register("accounts", frame.to_arrow())
        for _ in range(120):
            ours, theirs = random_sql(random, random.choice("nnntffd"), random.randint(1, 3))
            wanted = [
                (value - EPOCH).days if isinstance(value, dt.date) else value
                for (value,) in database.sql(f"SELECT {theirs} FROM accounts").fetchall()
            ]
            wanted = [float(value) if isinstance(value, bool | int) else value for value in wanted]
            assert results(ours, frame) == pytest.approx(wanted), ours


@pytest.mark.parametrize(
    ("sql", "wanted"),
    [
        ("s = ' OWNER'", [1, 0, None]),
        ("s IN (3, 'x')", [0, 1, None]),
        ("UPPER(LEFT(s, 1)) = 'O'", [1, 0, None]),
        ("owns", ["yes", "no", None]),
        ("NOT owns OR owns = 'N'", [0, 1, None]),
        ("owns + 1", [2, 1, None]),
        ("COALESCE(owns, 'N') = 'N'", [0, 1, 1]),
        ("TRIM(COALESCE(owns, 'unknown')) IN ('Y', 'unknown')", [1, 0, 1]),
        ("NOT CASE WHEN a = 1 THEN 'N' ELSE owns END", [1, 1, None]),
        ("COALESCE(s, 'N')", ["owner", "3", "n"]),
        ("a / 0", [None, None, None]),
        ("a - a", [0, None, None]),
        ("7 // 2 + 7 / 2", [6.5, 6.5, 6.5]),
        ("CAST(s AS INT)", [None, 3, None]),
        ("YEAR(d + INTERVAL 1 DAY)", [2017, 2018, None]),
        (" + ".join(["a"] * 900), [900, math.inf, None]),
    ],
)
def test_values_are_read_as_everywhere_else(sql, wanted):
    frame = pl.DataFrame(
        {
            "a": ["1", "inf", "NA"],
            "s": ["Owner ", "3.0", " "],
            "owns": ["Y", "false", None],
            "d": ["Aug-2017", "31/12/2017", ""],
        }
    )
    assert results(sql, frame) == wanted


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("a +", "not valid SQL"),
        ("'open", "not valid SQL"),
        ("a; b", "one SQL expression"),
        ("a; DROP TABLE x", "not valid SQL"),
        ("__import__('os')", "is not known"),
        ("(SELECT 1)", "is not known"),
        ("a IN (SELECT 1)", "is not known"),
        ("COALESE(a, 1)", 'Did you mean "COALESCE"'),
        ("AVG(a)", "name a window"),
        ("the t", "double quotes"),
        ("nothing + 1", "no column"),
        ("s + 1", "CAST"),
        ("s >= 3", "CAST"),
        ("CASE WHEN s = 'c' THEN 0 ELSE s END", "CAST"),
        ("a = 'high'", "where a number is needed"),
        ("s = ''", "IS NULL"),
        ("YEAR(a)", 'type = "date"'),
        ("d > '01/02/2020'", "day or its month"),
        ("CURRENT_DATE - d", "when it is asked for"),
        ("LTRIM(s)", "is not known"),
        ("TRIM(s, 'x')", "number of arguments"),
        ("FLOOR(a, 2)", "number of arguments"),
        ("CEIL()", "number of arguments"),
        ("DATE()", "number of arguments"),
        ("s LIKE 'a' ESCAPE '!'", "is not known"),
        ("LEFT(s, a)", "whole number"),
        ("CAST(a AS DECIMAL(4, 1))", "CAST takes"),
        ("1e999", "too large"),
        ("(" * 80 + "a" + ")" * 80, "nested too deeply"),
        ("(" * 5000 + "a" + ")" * 5000, "nested too deeply"),
        ("SIGN(" * 18 + "a" + ")" * 18, "parts"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_expression_is_refused_with_its_cause(sql, cause):
    with pytest.raises(ExpressionError) as refusal:
        parse(sql, resolve)
    assert cause in str(refusal.value)


@pytest.mark.parametrize("history", [1, 2, 3, 6, 12])
def test_each_window_is_what_its_name_says(history):
    random = Random(history)
    months = [
        random.choices([None, -1.0, 0.0, 0.0, 0.1, 2.0, 7.5], [1, *[4] * 6], k=history)
        for _ in range(200)
    ]
    columns = {"x": np.array(months, np.float64).T[::-1]}
    for name in window_names.candidates("x", history, is_number=True, is_delinquency=True):
        window = window_names.named(name, history)
        found = pl.Series(evaluate(spelled_out(window), columns, (200,)), nan_to_null=True)
        wanted = [behaviour.window_by_hand(window, value) for value in months]
        assert found.to_list() == pytest.approx(wanted, abs=1e-9), name


def test_six_months_give_the_usual_windows():
    usual = "last avg3 avg6 min6 max6 sum6 trimmed6 ratio1_6 ratio3_6 ratio12_56 ratio123_456"
    assert window_names.candidates("x", 6, True, False) == [f"x_{value}" for value in usual.split()]
    assert window_names.named("x_ratio12_56", 6).early == (1, 2)
    assert window_names.named("x_ratio1to6_7to12", 12).late == (7, 8, 9, 10, 11, 12)
