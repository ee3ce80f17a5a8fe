import datetime as dt
import re
from random import Random

import polars as pl
import pytest

import tallycard
import tallycard.spark
from tallycard.card import Field
from tests.support import behaviour, cards
from tests.support.data import accounts
from tests.support.sql import Spark, check, model_of
from tests.support.sql_cases import binned, card_of, frame_of, wide_card
from tests.support.sql_suite import EngineSuite

pytestmark = pytest.mark.system


@pytest.fixture
def engine(spark, tmp_path):
    return Spark(spark, tmp_path)


def rows(dataframe):
    return [row.asDict() for row in dataframe.collect()]


class TestExportedSql(EngineSuite):
    pass


def test_a_dataframe_gets_the_bulk_columns_and_no_job_runs_until_they_are_used(engine, loans):
    model, frame = tallycard.load(loans), accounts().rename(str.upper)
    dataframe, context = engine.read(frame), engine.session.sparkContext
    context.setJobGroup("scoring", "")
    scored = tallycard.spark.score(model, dataframe)
    assert context.statusTracker().getJobIdsForGroup("scoring") == []
    table = model.score_table(frame)
    check(rows(scored), table)
    assert context.statusTracker().getJobIdsForGroup("scoring")
    names = {pl.String: "string", pl.Int64: "bigint", pl.Float64: "double"}
    assert scored.dtypes == [(name, names[type]) for name, type in table.schema.items()]
    plan = scored._jdf.queryExecution().executedPlan().toString()
    assert "Python" not in plan
    assert "Exchange" not in plan


def test_monthly_rows_are_scored_as_of_a_month(engine, tmp_path):
    random = Random(1)
    card = cards.random_card(random, segments=True, panel=True)
    frame = behaviour.as_frame(card, cards.random_accounts(random, card, 200))
    model, frame = model_of(card, tmp_path), frame.rename({"id": "the.key`"})
    options = {"id": "the.key`", "points": True, "as_of": dt.date(2009, 10, 31)}
    options["reason_texts"] = True
    scored = tallycard.spark.score(model, engine.read(frame), **options)
    table = model.score_table(frame, **options)
    check(rows(scored), table)
    # Spark writes a filter on the answer in terms of the table's columns, if it can.
    declined = scored.where("reason_4 IS NULL AND status = 'scored'")
    assert (
        declined.count() == table.filter(pl.col("reason_4").is_null(), status="scored").height > 0
    )


def test_java_can_compile_every_method_of_a_card_of_twenty(engine, tmp_path, capsys):
    card, frame = wide_card(20)
    tallycard.spark.score(model_of(card, tmp_path), engine.read(frame)).explain("codegen")
    sizes = re.findall(r"maxMethodCodeSize:(\d+)", capsys.readouterr().out)
    assert 0 < max(map(int, sizes)) < 7500


def test_any_name_will_do_and_a_table_needs_no_id(engine, tmp_path):
    name = "${env:HOME}\n`a.b`"
    model = model_of(card_of([Field(name=name, type="number")], [binned(name, (1.0,))]), tmp_path)
    frame = frame_of(pl.Series(name, [0.5, 1.0, None])).drop("id")
    scored = tallycard.spark.score(model, engine.read(frame), points=True)
    check(rows(scored), model.score_table(frame, points=True))


def test_a_table_that_cannot_be_scored_is_refused_at_once(engine, loans):
    model, frame = tallycard.load(loans), accounts().head(3)
    for wrong, options, message in [
        (frame.rename({"income": "incom"}), {}, 'no column "income".*"incom"'),
        (frame.with_columns(income=dt.date(2020, 1, 1)), {}, '"income" is date'),
        (frame.with_columns(housing=[1]), {}, '"housing" is array'),
        (frame, {"id": "nobody"}, 'no column "nobody"'),
        (frame, {"as_of": "2020-01"}, "monthly history"),
    ]:
        with pytest.raises(tallycard.TallycardError, match=message):
            tallycard.spark.score(model, engine.read(wrong), **options)
    with pytest.raises(tallycard.DataError, match="Spark DataFrame"):
        tallycard.spark.score(model, frame)
