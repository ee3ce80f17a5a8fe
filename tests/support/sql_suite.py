"""What exported SQL must do on every engine. A subclass gives the fixture `engine`."""

import datetime as dt
import math
from decimal import Decimal
from itertools import product
from random import Random

import polars as pl
import pytest
from msgspec.structs import replace

from tallycard.card import (
    Bucket,
    Derived,
    Field,
    Reason,
)
from tallycard.derive.operators import is_null
from tallycard.derive.tree import column
from tallycard_builder.exchange.sql import query, to_sql
from tallycard_builder.exchange.sql.casts import SourceTable
from tallycard_builder.exchange.sql.dialects import DIALECTS
from tallycard_builder.exchange.sql.formulas import Operators
from tallycard_builder.exchange.sql.routing import AccountSteps
from tallycard_builder.exchange.sql.writer import SqlWriter
from tests.support import behaviour, cards
from tests.support.sql import check, model_of
from tests.support.sql_cases import (
    AWKWARD,
    binned,
    card_of,
    defined,
    frame_of,
    monthly_card,
    monthly_rows,
    number_expressions,
    text_expressions,
    wide_card,
)

KINDS = {
    "flat": {},
    "segments": {"segments": True},
    "derived": {"derived": True},
    "crosses": {"segments": True, "crosses": True},
    "monthly": {"segments": True, "derived": True, "panel": True},
}


class EngineSuite:
    @pytest.fixture
    def agrees(self, engine, tmp_path):
        def both(card, frame, **options):
            model, frame = model_of(card, tmp_path), engine.storable(frame)
            table = model.score_table(frame, points=True, **options)
            check(engine.score(model, frame, **options), table)
            return table

        return both

    @pytest.mark.parametrize("kind", KINDS)
    def test_random_cards_agree_with_the_table(self, engine, agrees, kind):
        for seed in range(engine.seeds):
            random = Random(f"{engine.name} {kind} {seed}")
            card = replace(cards.random_card(random, **KINDS[kind]), id="id")
            frame = behaviour.as_frame(card, cards.random_accounts(random, card, 150))
            if not card.panel:
                frame = frame.insert_column(0, pl.Series("id", range(150)))
            agrees(card, frame, reason_texts=True)

    @pytest.mark.parametrize("type", ["number", "text"])
    def test_operators_give_what_they_are_defined_to(self, engine, type):
        values = [None, "a", "ab", "a\\", "a!b", "[a]", "*", "it's", "öl", "z", "a b"]
        values += ["-2.5", "+3", "1e3", "1.", ".5", "1.2.3", "--1", "\U0001f600"]
        trees = text_expressions()
        if type == "number":
            values = [None, -math.inf, math.inf, -2.5, -1.0, -0.5, -0.0, 0.0, 0.1, 0.3, 1.0, 2.5]
            values += [
                0.49999999999999994,
                7.0,
                1000.0,
                -800.0,
                11016.0,
                47541.5,
                2.0**52 + 1,
                1e20,
            ]
            values += [-719162.0, -719163.0, 2932896.0, 2932897.0]
            trees = number_expressions()
        frame = pl.DataFrame(list(product(values, values)), ["a", "b"], orient="row")
        frame = engine.storable(frame)
        w = SqlWriter(DIALECTS[engine.name])
        card = card_of([Field(name=name, type=type) for name in "ab"], [])
        accounts = AccountSteps(w, card, SourceTable(None))
        operators = Operators(w, lambda node: accounts.value(node.value))
        engine.load(frame)
        columns = {f"e{at}": operators.value(tree) for at, tree in enumerate(trees)}
        answers = engine.ask(query.written(w, columns, "accounts"))
        for row, answer in zip(frame.to_dicts(), answers, strict=True):
            for tree, got in zip(trees, answer.values(), strict=True):
                right = None if is_null(right := defined(tree, row)) else right
                right = engine.infinity if right == math.inf else right
                # These may differ in the last bit, but not where a whole number gives another.
                curved = tree.op in ("ln", "log10", "exp", "power")
                if curved and right and (right % 1 or (row["a"] or 0) % 1):
                    right = pytest.approx(right, rel=1e-15)
                assert got == right, f"{tree.op} gives {got} and not {right} for {row}: {tree}"

    def test_numbers_are_read_however_they_are_stored(self, engine, agrees):
        texts = ["0.7", " 0.70 ", "7E-1", "+.7", "10", "9", "70%", "69.9%", "NA", "NaN", "", " "]
        texts += ["none", "inf", "-Infinity", "abc", "1.2.3", "7%0", "0x10", "1e", "1d", "-"]
        columns = [
            pl.Series("text", texts),
            pl.Series("double", [0.7, math.nan, math.inf, 9.0]),
            pl.Series("whole", [0, 9, 10, 2**60]),
        ]
        if engine.types:
            columns.append(pl.Series("single", [0.7, math.nan, -math.inf, 0.1], pl.Float32))
            columns.append(pl.Series("exact", [Decimal("0.7"), Decimal("0.1")], pl.Decimal(30, 20)))
        names = [column.name for column in columns]
        fields = [Field(name=n, type="number", percent=True, missing=("None",)) for n in names]
        cuts = (0.1, math.nextafter(0.1, 1), 0.7, math.nextafter(0.7, 1), 10.0)
        table = agrees(card_of(fields, [binned(n, cuts) for n in names]), frame_of(*columns))
        assert table["status"].to_list() == ["scored"] * 15 + ["error"] * 7

    def test_categories_are_read_however_they_are_stored(self, engine, agrees):
        categories = [
            "3",
            "2.5",
            "12345678",
            "007",
            "a b",
            "Größe",
            "ΟΔΟΣ",
            "İzmir",
            "m²",
            "I",
            "-4",
        ]
        texts = [
            *categories,
            *(category.upper() for category in categories),
            "3.00",
            "3,0",
            "3,000",
            "7",
            "03.0",
        ]
        texts += ["-4.0", " A \t\xa0 b\r\n", "\ufeffgro\u0308sse", "οδος", "a  b  c", "n/k", "ab"]
        columns = [
            pl.Series("text", texts),
            pl.Series("double", [3.0, 2.5, 12345678.0, 7.0, math.nan, -4.0]),
            pl.Series("whole", [3, 7, 12345678]),
            pl.Series("truth", [True, False]),
            pl.Series("answer", ["Y", "0", "1.0", "False", "maybe"]),
        ]
        if engine.types:
            columns.append(pl.Series("exact", [Decimal(3), Decimal("2.5")], pl.Decimal(9, 2)))
        flags = {"truth": ["yes", "no"], "answer": ["yes", "no"]}
        names = [column.name for column in columns]
        fields = [Field(name=n, type="text", flag=n in flags, missing=("N/K",)) for n in names]
        characteristics = [
            binned(n, groups=[(c,) for c in flags.get(n, categories)]) for n in names
        ]
        agrees(card_of(fields, characteristics), frame_of(*columns))

    def test_a_columns_collation_changes_no_score(self, engine, tmp_path):
        groups = [("resume",), ("résumé",), ("i",)]
        card = card_of([Field(name="x", type="text")], [binned("x", groups=groups)])
        frame = frame_of(pl.Series("x", ["Resume", "RÉSUMÉ", "I", "resumé"]))
        engine.load(frame)
        kind, _, collation = engine.caseless.partition(" ")
        view = f"SELECT id, CAST(x AS {kind}) {collation} AS x FROM accounts"
        exported = to_sql(card, engine.name, "collated").text
        rows = engine.ask(exported.replace("\nWITH ", f"\nWITH collated AS ({view}), "))
        check(rows, model_of(card, tmp_path).score_table(frame, points=True))

    def test_dates_are_read_however_they_are_stored(self, agrees):
        texts = ["2020-02-29", "2020/03/01 10:30", "2020-03", "202002", "20200229", "Mar-2020"]
        texts += ["01/03/2020", "2000-02-29T01:00:00", "NA", "2021-02-29", "2020-13", "Abc-2020"]
        days = [dt.date(2020, 2, 29), dt.date(2020, 3, 1), dt.date(1900, 3, 1)]
        columns = [pl.Series("text", texts), pl.Series("date", days)]
        columns += [pl.Series("number", [20200229.0, 202003.0])]
        columns += [pl.Series("time", [dt.datetime(2020, 2, 29, 23, 59)])]
        fields = [Field(name=column.name, type="text", date=True) for column in columns]
        derived = [
            Derived(name=f"{f.name} days", type="number", expression=column(f.name, "number"))
            for f in fields
        ]
        cuts = (-25508.0, -25507.0, 11016.0, 11017.0, 18293.0, 18294.0, 18321.0, 18322.0, 18323.0)
        characteristics = [binned(column.name, cuts) for column in derived]
        card = card_of(fields, characteristics, derived=tuple(derived), date_order="day-first")
        table = agrees(card, frame_of(*columns))
        assert table["status"].to_list() == ["scored"] * 9 + ["error"] * 3

    @pytest.mark.parametrize(
        ("written", "as_of"), [("number", None), ("date", "2010-02"), ("yyyymm", None)]
    )
    def test_gaps_repeats_and_bad_months(self, agrees, written, as_of):
        dates = pl.date(2009, 10, 28).dt.offset_by(pl.format("{}mo", "month"))
        month = {
            "number": pl.col("month") - 4,
            "date": dates,
            "yyyymm": dates.dt.strftime("%Y%m").cast(pl.Int64),
        }[written]
        frame = monthly_rows().with_columns(month=month)
        # Of an id that is written in two ways, either may come back.
        frame = pl.concat([frame[-1], frame[:-1]]) if as_of is None else frame[:-1]
        table = agrees(monthly_card(written), frame, as_of=as_of)
        assert set(table["status"]) == {"scored", "not_scored", "error"}

    def test_a_filter_on_a_wide_cards_answer_is_answered(self, engine, tmp_path):
        """An optimizer that wrote it in terms of the table's columns would never finish."""
        card, frame = wide_card(engine.widest)
        frame = engine.storable(frame)
        table = model_of(card, tmp_path).score_table(frame, points=True)
        code = table["reason_4"].drop_nulls()[0]
        engine.load(frame)
        exported = to_sql(card, engine.name).text
        rows = engine.ask(f"SELECT * FROM ({exported}) answer WHERE reason_4 = '{code}'")
        check(rows, table.filter(reason_4=code))

    def test_names_and_categories_stay_data(self, agrees):
        names = [text for text in [*AWKWARD, "two\nlines"] if "$" not in text][::2]
        names = ["v1_id", "score", "t", *names]
        fields = [Field(name=name, type="number") for name in names[1:]]
        characteristics = [binned(name, (1.0,)) for name in names[1:]]
        characteristics.append(binned(names[0], groups=[(text,) for text in AWKWARD]))
        characteristics = [
            replace(text, reason=Reason(code=code, text=code))
            for text, code in zip(characteristics, AWKWARD[::-1], strict=False)
        ]
        buckets = [Bucket(name=name, worst_score=130 - at) for at, name in enumerate(AWKWARD)]
        buckets.append(Bucket(name="two\nlines"))
        fields.append(Field(name=names[0], type="text"))
        random = Random(0)
        columns = [pl.Series(n, random.choices([0.0, 1.0, None], k=60)) for n in names[1:]]
        frame = frame_of(pl.Series(names[0], AWKWARD * 3), *columns)
        agrees(card_of(fields, characteristics, buckets=tuple(buckets)), frame)
