"""SQL engines behind one face: `load` a frame as the table `accounts`, and `ask` a query."""

import math
import os
import sqlite3
import sys
import tempfile
from pathlib import Path

import polars as pl
import pytest

import tallycard
from tallycard_builder.exchange.sql import to_sql
from tests.support import cards


class Engine:
    #: How many random cards of each kind it has time for.
    seeds = 4
    #: The characteristics of its widest card.
    widest = 40
    #: Types that its columns can have.
    types = (pl.Float32, pl.Decimal)
    #: What it gives for a number that is too large.
    infinity = math.inf
    #: A column type under which case makes no difference.
    caseless = "TEXT COLLATE NOCASE"

    def storable(self, frame):
        """The frame, less the values that the engine's columns cannot hold."""
        return frame

    def score(self, model, frame, **options):
        self.load(frame)
        return self.ask(to_sql(model.card, self.name, **options).text)

    def ask(self, query):
        cursor = self.database.execute(query)
        names = [column[0] for column in cursor.description]
        return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]


class DuckDb(Engine):
    name = "duckdb"

    def __init__(self):
        import duckdb

        settings = {"threads": 1, "autoinstall_known_extensions": False}
        self.database = duckdb.connect(config=settings)

    def load(self, frame):
        self.database.register("given", frame.to_arrow())
        self.database.execute("CREATE OR REPLACE TABLE accounts AS FROM given")


class Sqlite(Engine):
    name = "sqlite"
    types = ()
    widest = 130

    def __init__(self):
        self.database = sqlite3.connect(":memory:")

    def load(self, frame):
        frame = frame.cast({pl.Date: pl.String, pl.Datetime: pl.String})
        self.database.execute("DROP TABLE IF EXISTS accounts")
        self.database.execute(f"CREATE TABLE accounts ({', '.join(map(quoted, frame.columns))})")
        marks = ", ".join("?" * frame.width)
        self.database.executemany(f"INSERT INTO accounts VALUES ({marks})", frame.rows())


class Postgres(Engine):
    name = "postgres"
    caseless = "TEXT COLLATE caseless"

    def __init__(self, database):
        self.database = database
        database.execute(
            "CREATE COLLATION IF NOT EXISTS caseless "
            "(provider = icu, locale = 'tr-u-ks-level1', deterministic = false)"
        )

    def load(self, frame):
        names = {pl.Float64: "float8", pl.Float32: "real", pl.Int64: "bigint", pl.String: "text"}
        names |= {pl.Decimal: "numeric", pl.Boolean: "bool", pl.Date: "date"}
        names |= {pl.Datetime: "timestamp"}
        columns = [f"{quoted(n)} {names[type.base_type()]}" for n, type in frame.schema.items()]
        self.database.execute("DROP TABLE IF EXISTS accounts")
        self.database.execute(f"CREATE TABLE accounts ({', '.join(columns)})")
        with self.database.cursor().copy("COPY accounts FROM STDIN") as copy:
            for row in frame.rows():
                copy.write_row(row)


class MySql(Engine):
    name = "mysql"
    seeds = 2
    infinity = sys.float_info.max
    caseless = "CHAR COLLATE utf8mb4_0900_ai_ci"

    def __init__(self, database):
        self.database = database

    def ask(self, query):
        with self.database.cursor() as cursor:
            cursor.execute(query)
            names = [column[0] for column in cursor.description]
            return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]

    def load(self, frame):
        names = {pl.Float64: "DOUBLE", pl.Float32: "FLOAT", pl.Int64: "BIGINT", pl.String: "TEXT"}
        names |= {pl.Decimal: "DECIMAL(40, 20)", pl.Boolean: "BOOL", pl.Date: "DATE"}
        names |= {pl.Datetime: "DATETIME"}
        columns = [
            f"`{name.replace('`', '``')}` {names[type.base_type()]}"
            for name, type in frame.schema.items()
        ]
        with self.database.cursor() as cursor:
            cursor.execute("DROP TABLE IF EXISTS accounts")
            cursor.execute(f"CREATE TABLE accounts ({', '.join(columns)})")
            marks = ", ".join(["%s"] * frame.width)
            cursor.executemany(f"INSERT INTO accounts VALUES ({marks})", frame.rows())

    def storable(self, frame):
        """It has no NaN and no infinity."""
        floats = pl.col(pl.Float32, pl.Float64)
        return frame.with_columns(pl.when(floats.is_finite()).then(floats))


class Spark(Engine):
    name = "spark"
    seeds = 1
    widest = 20
    caseless = "STRING COLLATE UTF8_LCASE"

    def __init__(self, session, folder):
        self.session, self._folder = session, folder

    def read(self, frame):
        path = Path(tempfile.mkdtemp(dir=self._folder), "accounts.parquet")
        frame.write_parquet(path)
        return self.session.read.parquet(str(path))

    def load(self, frame):
        self.read(frame).createOrReplaceTempView("accounts")

    def ask(self, query):
        return [row.asDict() for row in self.session.sql(query).collect()]


def local_spark(folder, cores, java_options=""):
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    from pyspark.sql import SparkSession

    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.extraJavaOptions": java_options,
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.local.dir": str(folder),
        "spark.sql.warehouse.dir": str(folder / "warehouse"),
        "spark.sql.shuffle.partitions": str(cores),
    }
    return SparkSession.builder.master(f"local[{cores}]").config(map=settings).getOrCreate()


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def model_of(card, folder):
    folder = Path(tempfile.mkdtemp(dir=folder), "model")
    cards.publish(card, folder)
    return tallycard.load(folder)


def check(rows, table):
    """An engine's rows are the table engine's. Only the wording of an error may differ."""
    wanted = table.to_dicts()
    assert len(rows) == len(wanted) > 0
    if "id" in rows[0]:
        rows, wanted = (sorted(answer, key=lambda row: str(row["id"])) for answer in (rows, wanted))
    for row, right in zip(rows, wanted, strict=True):
        assert [name.strip() for name in right if name != "id"] == [n for n in row if n != "id"]
        got = {**row, "error": row["error"] is not None}
        right = dict(zip(map(str.strip, right), right.values(), strict=True))
        right["error"] = right["error"] is not None
        right["pd"] = right["pd"] and pytest.approx(right["pd"], rel=1e-12)
        wrong = {name: (value, right[name]) for name, value in got.items() if value != right[name]}
        assert not wrong, f"The engine and the table give {wrong} for {row}"
