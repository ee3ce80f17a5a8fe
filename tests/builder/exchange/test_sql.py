import re
import sqlite3
from contextlib import closing
from random import Random

import pytest
import sqlglot
from msgspec.structs import replace

from tallycard import TallycardError
from tallycard.card import Derived, Field
from tallycard.derive.tree import column, flag, literal, number
from tallycard_builder.exchange.sql import to_sql
from tallycard_builder.exchange.sql.dialects import DIALECTS
from tests.support import cards
from tests.support.sql import DuckDb, Sqlite
from tests.support.sql_cases import binned, card_of, monthly_card
from tests.support.sql_suite import EngineSuite


def one_field(name):
    return card_of([Field(name=name, type="number")], [binned(name, (1.0,))])


class TestEngines(EngineSuite):
    @pytest.fixture(params=[DuckDb, Sqlite])
    def engine(self, request):
        engine = request.param()
        with closing(engine.database):
            yield engine


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_is_one_query_that_says_whether_it_is_tested(dialect):
    card = cards.random_card(Random(3), segments=True, panel=True)
    a, t = column("n1", "number"), column("t1", "text")
    trees = [
        *(number(op, a) for op in ("round", "log10", "year")),
        *(number(op, t) for op in ("length", "to_number")),
        number("from_flag", flag("like", t, literal("a\\%"))),
        number("greatest", a, number("power", a, a)),
    ]
    owed = Derived(name="owed", type="number", monthly=True, expression=number("add", *trees))
    text, notes = to_sql(replace(card, derived=(owed, *card.derived[1:])), dialect)
    [query] = sqlglot.parse(text, read=dialect)
    assert query.named_selects[:3] == (
        ["ID", "STATUS", "SCORE"]
        if DIALECTS[dialect].case == "upper"
        else ["id", "status", "score"]
    )
    assert ("do not run" in notes[0]) != DIALECTS[dialect].tested
    head = " ".join(line[3:] for line in text.splitlines() if line.startswith("-- "))
    assert all(note.replace(" ", "") in head.replace(" ", "") for note in notes)


@pytest.mark.parametrize(
    ("dialect", "iso"),
    [
        ("tsql", r"CONVERT\(NVARCHAR\(4000\), v\d+_opened, 121\)"),
        ("oracle", r"JSON_VALUE\(JSON_ARRAY\(v\d+_opened\), '\$\[0\]'\)"),
    ],
)
def test_a_native_date_is_not_read_in_the_sessions_format(dialect, iso):
    days = Derived(name="days", type="number", expression=column("opened", "number"))
    field = Field(name="opened", type="text", date=True)
    card = card_of([field], [binned("days", (1.0,))], derived=(days,))
    assert re.search(iso, to_sql(card, dialect).text)


def test_sql_server_gets_no_case_nested_past_its_limit():
    x = tree = column("x", "number")
    for step in range(30):
        tree = number("case", flag("less", x, literal(step)), x, tree)
    derived = (Derived(name="nested", type="number", expression=tree),)
    card = card_of([Field(name="x", type="number")], [binned("nested", (1.0,))], derived=derived)

    def deepest(node):
        return max(map(deepest, node.iter_expressions()), default=0) + (node.key == "case")

    found = {d: deepest(sqlglot.parse_one(to_sql(card, d).text, read=d)) for d in DIALECTS}
    assert found["tsql"] <= 10 < found["duckdb"]


@pytest.mark.parametrize(
    ("table", "made"),
    [
        ("main.loans", "loans"),
        ('"the.book"', '"the.book"'),
        ("the book", '"the book"'),
        ("order", '"order"'),
        ("a; DROP TABLE b --", '"a; DROP TABLE b --"'),
    ],
)
def test_a_table_has_any_name(table, made):
    with closing(Sqlite().database) as database:
        database.execute(f"CREATE TABLE {made} AS SELECT 7 AS id, 1.5 AS x")
        [row] = database.execute(to_sql(one_field("x"), "sqlite", table).text)
    assert row[:3] == (7, "scored", 101)


def test_a_column_that_the_table_lacks_is_never_read_as_text():
    with closing(Sqlite().database) as database:
        database.execute("CREATE TABLE accounts AS SELECT 7 AS id")
        with pytest.raises(sqlite3.OperationalError, match="no such column"):
            database.execute(to_sql(one_field("x"), "sqlite").text)


def test_what_a_dialect_cannot_express_is_refused_by_name():
    remainder = number("modulo", column("x", "number"), literal(2))
    derived = (Derived(name="odd", type="number", expression=remainder),)
    odd = card_of([Field(name="x", type="number")], [binned("odd", (1.0,))], derived=derived)
    long = ["x" * 60 + end for end in "ab"]
    alike = card_of([Field(name=n, type="number") for n in long], [binned(n, ()) for n in long])
    for card, dialect, options, message in [
        (one_field("x"), "postgress", {}, 'Did you mean "postgres"'),
        (one_field("x"), "duckdb", {"table": " "}, "not a table's name"),
        (one_field("x"), "duckdb", {"as_of": "2020-01"}, "monthly history"),
        (one_field("${x}"), "spark", {}, "cannot have a column named"),
        (odd, "bigquery", {}, '"modulo"'),
        (alike, "postgres", {}, "63 bytes"),
        (monthly_card("text"), "duckdb", {"as_of": "soon"}, "is not a month"),
        (monthly_card("text"), "duckdb", {"as_of": 17}, "months are dates"),
    ]:
        with pytest.raises(TallycardError, match=message):
            to_sql(card, dialect, **options)
