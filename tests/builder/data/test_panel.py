"""From monthly rows to a card, and from an account's history to its score."""

import io
import json
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

import tallycard
from tallycard import TallycardError
from tallycard.tables.frames import FrameTable
from tallycard_builder import build
from tallycard_builder.data.accounts import read_accounts
from tallycard_builder.data.columns import NumberColumn
from tallycard_builder.data.split import split_accounts
from tallycard_builder.spec import spec_file
from tallycard_service.routes.models import example
from tests.support.data import PANEL, characteristic, findings, monthly, names
from tests.support.server import serving

ROWS = monthly()
ONCE = PANEL | {"panel": PANEL["panel"] | {"observation": ["2009-08"]}, "split": {"holdout": 0}}


def with_panel(spec=ONCE, **keys):
    return spec | {"panel": spec["panel"] | keys}


def sampled(frame, spec=ONCE):
    spec = spec_file.parse(spec, "")
    read = read_accounts(FrameTable(frame, "The frame"), spec.for_reading())
    split = split_accounts(read, spec.split)
    return SimpleNamespace(
        population=read.population,
        columns=read.candidates.columns,
        samples=split.known,
        development=split.development,
        flow=split.flow,
    )


def request(rows):
    history = rows.select("month", "status", "balance").to_dicts()
    return {
        "features": rows.select("credit_limit", "housing").row(-1, named=True),
        "history": history,
    }


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models") / "monthly"
    keep = ["use_avg6", "late_max6", "late_last", "housing", "status_last"]
    spec = ONCE | {"selection": {"keep": keep}, "policy": {"approval_rate": 0.8}}
    return build(spec, ROWS, out=folder)


@pytest.fixture(scope="module")
def steady():
    """An account that is scored, with its six months up to the observation."""
    calm = ROWS.filter(pl.col("month").is_between(pl.lit("2009-03"), pl.lit("2009-08")))
    calm = calm.filter((pl.col("status") == "C").all().over("account"))
    return calm.filter(account=calm["account"][0])


@pytest.mark.parametrize("seed", range(3))
def test_no_month_after_the_observation_changes_a_characteristic(seed):
    later = pl.col("month") > "2009-08"
    shuffled = {
        name: pl.when(later).then(pl.col(name).shuffle(seed)).otherwise(name)
        for name in ("status", "balance", "credit_limit", "housing")
    }
    changed = ROWS.with_columns(**shuffled).filter(
        ~later | (pl.int_range(pl.len()).shuffle(seed) % 50 > 0)
    )
    before, after = (sampled(frame).columns for frame in (ROWS, changed))
    assert [each.name for each in before] == [each.name for each in after]
    for was, now in zip(before, after, strict=True):
        if isinstance(was, NumberColumn):
            np.testing.assert_array_equal(was.values, now.values)
        else:
            assert [was.categories[c] for c in was.codes] == [now.categories[c] for c in now.codes]


def test_who_is_modelled_and_with_what_outcome():
    stories = {
        "good": "CCCCCCCC" "CC1CCC" "3",
        "bad at the end": "CCCCCCCC" "CCC123" "C",
        "bad and closed": "CCCCCC12" "3.....",
        "bad with a gap": "CCCCCC12" "3.CCCC",
        "closed": "CCCCCCCC" "CC....",
        "grey": "CCCCCCCC" "C12CCC",
        "gap ahead": "CCCCCCCC" "CC.CCC",
        "gap behind": "CCCC.CCC" "CCCCCC",
        "new": "...CCCCC" "CCCCCC",
        "delinquent": "CCCCC123" "CCCCCC",
        "gone": "CCCCCC.." "......",
    }  # fmt: skip
    months = ROWS["month"].unique().sort()
    own = [
        {"account": name, "month": months[at], "status": status, "balance": 1.0}
        for name, story in stories.items()
        for at, status in enumerate(story)
        if status != "."
    ]
    frame = pl.concat([ROWS, pl.DataFrame(own)], how="diagonal")

    def outcomes(spec):
        found = sampled(frame, spec)
        ids = found.population.cells("account").gather(found.development.rows)
        return {
            id: bad for id, bad in zip(ids, found.development.bad, strict=True) if id in stories
        }

    bads = dict.fromkeys(["bad at the end", "bad and closed", "bad with a gap"], True)
    assert outcomes(ONCE) == bads | {"good": False, "closed": False, "grey": False}
    strict = with_panel(closed="indeterminate", indeterminate="late = 2")
    assert outcomes(strict) == bads | {"good": False}
    flow = {step.name: step.rows for step in sampled(frame).flow}
    assert flow["left out: not scored, no_history"] == 2
    assert flow["left out: a month is absent from the horizon"] == 1


@pytest.mark.parametrize(
    ("written", "observation"),
    [
        (pl.col("month").str.to_date("%Y-%m").dt.month_end(), "2009-08-31"),
        (pl.col("month").str.replace("-", "").cast(pl.Int64), 200908),
        (pl.col("month").str.to_date("%Y-%m").dt.month_end().dt.strftime("%d/%m/%Y"), "Aug-2009"),
        (pl.col("month").str.to_date("%Y-%m").cast(pl.Int32) + 25569, "2009-08"),
        (pl.col("month").rank("dense").cast(pl.Int64) - 15, -7),
    ],
)
def test_months_in_any_form_and_rows_in_any_order_give_one_card(written, observation):
    spec = ONCE | {"split": {"holdout": 0.3}, "selection": {"only": ["use_avg3", "late_sum6"]}}
    frame = ROWS.with_columns(month=written).sample(fraction=1, shuffle=True, seed=1)
    plain, other = build(spec, ROWS), build(with_panel(spec, observation=[observation]), frame)
    assert plain.card.segments == other.card.segments
    wanted = plain.score_table(ROWS, as_of="2009-08")
    assert other.score_table(frame, as_of=observation).sort("id").equals(wanted)


def test_an_accounts_observations_stay_on_one_side():
    found = sampled(ROWS, PANEL)
    development, holdout = (
        set(found.population.cells("account").gather(s.rows)) for s in found.samples
    )
    assert holdout and not development & holdout  # noqa: PT018
    late = sampled(ROWS, PANEL | {"split": {"out_of_time_from": "2009-07"}}).samples[-1]
    assert (late.name, set(late.dates.astype(str))) == ("out of time", {"2009-08-01"})


def test_requests_bulk_and_development_agree_and_replay(model, cli, tmp_path):
    rows = ROWS.filter(pl.col("month") <= "2009-08")
    table = model.score_table(rows)
    assert model.score_table(ROWS, as_of="2009-08").equals(table)
    scored = table.filter(status="scored")
    [development] = model.results.samples
    assert scored.height == development.rows
    assert scored["pd"].mean() == pytest.approx(development.calibration.mean_pd, abs=1e-12)
    assert set(table["not_scored"]) == {None, "delinquent"}
    with serving(model.path.parent, "--decision-log", tmp_path) as server:
        answer = server.bulk(ROWS.write_csv().encode(), model="monthly", as_of="2009-08")
        assert pl.read_csv(io.BytesIO(answer.content), schema=table.schema).equals(table)
        some = pl.concat([table.head(40), table.filter(status="not_scored").head(2)])
        for row in some.to_dicts():
            body = request(ROWS.filter(account=row["id"]).reverse()) | {"as_of": 200908}
            answer = server.post("/v1/models/monthly/score", content=json.dumps(body)).json()
            assert (answer["score"], answer.get("not_scored")) == (row["score"], row["not_scored"])
        offered = server.get("/v1/models/monthly").json()["example"]
        assert server.post("/v1/models/monthly/score", content=json.dumps(offered)).json()["score"]
        counted = server.total("tallycard_not_scored_total", source="bulk", reason="delinquent")
        assert counted == table.height - scored.height
    ran = cli("replay", tmp_path, model.path)
    assert (ran.status, f"Replayed {table.height + 43:,} decisions" in ran.err) == (0, True)


def test_the_inference_protocol_answers_for_every_account_as_of_a_month(model, steady):
    def infer(rows, **parameters):
        inputs = [
            {"name": each.name, "shape": [len(each)], "datatype": "BYTES", "data": each.to_list()}
            for each in rows.cast(pl.String)
        ]
        body = {"inputs": inputs, "outputs": [{"name": "score"}], "parameters": parameters}
        return server.post("/v2/models/monthly/infer", json=body).json()["outputs"][0]["data"]

    few = ROWS.filter(pl.col("account") < "A-00030")
    many = steady[[0] * 100_000].with_columns(account=pl.int_range(pl.len()).cast(pl.String))
    with serving(model.path.parent) as server:
        wanted = model.score_table(few, as_of="2009-08")["score"].to_list()
        assert infer(few, as_of=200908) == wanted != infer(few)
        scores = infer(pl.concat([many, steady]))
        assert scores[many.height :] == [model.score(**request(steady)).score]


def test_a_month_to_score_as_of_must_be_written_as_the_months_are(model, steady):
    cause = "8 is a plain number, and the months are dates"
    with pytest.raises(tallycard.AccountError, match=f'"as_of": {cause}'):
        model.score(**request(steady), as_of=8)
    with pytest.raises(tallycard.DataError, match=cause):
        model.score_table(steady, as_of=8)


def test_a_long_history_with_no_months_gets_a_short_answer(model):
    with pytest.raises(tallycard.AccountError) as refusal:
        model.score({}, history=[{}] * 5000)
    assert len(refusal.value.problems) == 100
    assert refusal.value.problems[0].message == "Each entry needs its month."


def test_the_example_suits_a_card_that_reads_the_month_as_a_number():
    frame = ROWS.with_columns(pl.col("month").str.replace("-", "").cast(pl.Int64))
    derive = ONCE["derive"] | {"seasonal": "use * (month % 100)"}
    model = build(ONCE | {"derive": derive, "selection": {"only": ["seasonal_last"]}}, frame)
    assert model.score(**example(model.card)).status == "scored"


@pytest.mark.parametrize("sql", ["auto_last = 'Y'", "auto_last", "filled_last = 'Y'"])
def test_a_yes_or_no_keeps_its_meaning_through_a_window(sql):
    frame = ROWS.with_columns(auto=pl.when(status="X").then(pl.lit("Y")).otherwise(pl.lit("N")))
    derive = ONCE["derive"] | {"filled": "COALESCE(auto, 'N')"}
    found = sampled(frame, ONCE | {"derive": derive, "exclusions": {"auto": sql}})
    flow = {step.name: step.rows for step in found.flow}
    assert flow["left out: auto"] == frame.filter(month="2009-08", auto="Y").height > 0


@pytest.mark.parametrize(
    ("yes", "no", "sql"), [("Y", "N", "off = 'Y'"), (True, False, "off"), (1, 0, "off = 1")]
)
def test_a_flag_that_first_changes_within_the_horizon_makes_accounts_bad(yes, no, sql):
    off = (pl.col("month") > "2009-08") & (pl.col("status") == "2")
    frame = ROWS.with_columns(off=pl.when(off).then(pl.lit(yes)).otherwise(pl.lit(no)))
    wanted = ROWS.filter(off, pl.col("month") <= "2010-02")["account"].n_unique()
    assert sampled(frame, with_panel(bad=sql)).development.bad.sum() == wanted


def test_a_derived_column_may_have_the_name_of_a_window():
    found = sampled(ROWS, ONCE | {"derive": ONCE["derive"] | {"balance_last": "2 * balance"}})
    offered = {each.name for each in found.columns}
    assert ("balance_last" in offered, "balance_last_last" in offered) == (False, True)


def test_windows_take_the_settings_of_their_column(tmp_path):
    ROWS.write_csv(tmp_path / "months.csv")
    settings = {"cuts": [0.3, 0.6], "special": [0], "trend": "rising", "reason": {"code": "U"}}
    spec = ONCE | {
        "data": {"id": "account", "path": tmp_path / "months.csv"},
        "characteristics": {"use": settings},
        "selection": {"only": ["use_last", "use_avg6"]},
    }
    model = build(spec, out=tmp_path / "m", report=False)
    last, mean = (characteristic(model, name) for name in ("use_last", "use_avg6"))
    assert (last.cuts, len(last.special), mean.special) == ((0.3, 0.6), 1, ())
    assert mean.cuts != last.cuts
    assert model.spec.characteristics["use"].reason.code == mean.reason.code == "U"
    assert build(model.path / "spec.toml").checksum == model.checksum
    against = spec | {"characteristics": {"use": {"trend": "falling"}}}
    with pytest.raises(TallycardError, match="use_last"):
        build(against)


def test_a_gap_or_a_short_history_is_not_scored(model, steady):
    assert model.score(**request(steady)).status == "scored"
    older = steady.head(1).with_columns(month=pl.lit("2009-02"))
    for rows in (steady.tail(5), pl.concat([older, steady.filter(pl.col("month") != "2009-05")])):
        assert model.score(**request(rows)).not_scored == "no_history"
        assert model.score_table(rows)["not_scored"].to_list() == ["no_history"]
    assert model.score(**request(steady), as_of="2009-09").not_scored == "no_history"
    assert model.score({}, history=steady.to_dicts()) == model.score(**request(steady))


def test_a_bad_history_names_each_fault(model, steady):
    history = request(steady)["history"]
    history[1]["balance"], history[2]["month"], history[3]["month"] = "lots", "200913", "2009-08"
    del history[4]["status"]
    with pytest.raises(tallycard.AccountError) as refusal:
        model.score({"credit_limit": 1}, history=history)
    fields = {"history[1].balance", "history[2].month", "history[4].status", "history[5].month"}
    assert {each.field for each in refusal.value.problems} == {*fields, "housing"}
    with pytest.raises(tallycard.AccountError, match="history"):
        model.score(request(steady)["features"])


def test_a_bad_account_is_marked_and_the_rest_are_scored(model, steady, cli, tmp_path):
    def account(name, **last):
        rows = steady.cast(pl.String).with_columns(account=pl.lit(name, pl.String)).to_dicts()
        return [*rows[:-1], rows[-1] | last]

    rows = [
        *account("fine"),
        *account("twice", month="2009-07"),
        *account("unread", month="August"),
        *account("lots", balance="lots"),
        *account("mixed", month="8"),
        account(None)[0],
    ]
    pl.DataFrame(rows).write_csv(tmp_path / "in.csv")
    ran = cli("score", model.path, tmp_path / "in.csv")
    errors = pl.read_csv(io.StringIO(ran.out))["error"].to_list()
    assert (ran.status, errors[0]) == (1, None)
    causes = [
        "row 13: month 2009-07 is also in row 12",
        '"August" is not a month',
        "row 25, column",
    ]
    for error, cause in zip(
        errors[1:], [*causes, "Write them all in one way", "id is blank"], strict=True
    ):
        assert cause in error
    assert 'account "twice"' in ran.err


def test_windows_on_one_column_share_a_reason_about_the_behaviour(model):
    reasons = {each.name: each.reason for each in model.card.segments[0].characteristics}
    assert reasons["late_max6"].code == reasons["late_last"].code == "late"
    assert reasons["late_last"].text.startswith("The latest value of late")
    assert not any("avg" in each.code + each.text for each in reasons.values())
    assert "leak" not in findings(model)


def test_two_files_are_joined_built_rebuilt_and_scored(cli, refused, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ROWS.drop("housing", "credit_limit").write_csv("months.csv")
    people = ROWS.select("account", "housing", "credit_limit").unique().sort("account")
    people.tail(-100).write_csv("people.csv", separator=";")
    spec = ONCE | {"data": {"id": "account", "path": "months.csv", "join": "people.csv"}}
    first = build(
        spec | {"selection": {"keep": "housing"}, "not_scored": {"idle": "balance_sum3 = 0"}},
        out="m",
    )
    assert "lacks the account of 1,500 rows" in first.results.reading[-1]
    assert "The card is unchanged" in cli("build", "m/1/spec.toml", "--out", "m").out
    ran = cli("score", "m", "months.csv", "--join", "people.csv", "--out", "scores.parquet")
    whole = ROWS.drop("housing", "credit_limit").join(
        people.tail(-100), "account", how="left", maintain_order="left"
    )
    assert (ran.status, pl.read_parquet("scores.parquet").equals(first.score_table(whole))) == (
        0,
        True,
    )
    pl.concat([people, people.tail(1)]).write_csv("people.csv")
    for command in (
        ["build", "m/1/spec.toml", "--out", "m"],
        ["score", "m", "months.csv", "--join", "people.csv"],
    ):
        assert 'rows 1501 and 1502: both are account "A-01499"' in refused(*command)


def test_an_outcome_may_be_given_for_each_account():
    worst = (pl.col("status").is_in(["3", "4", "5"]) & (pl.col("month") > "2009-08")).any()
    frame = ROWS.with_columns(defaulted=worst.over("account")).filter(pl.col("month") <= "2009-08")
    spec = {"data": {"id": "account", "target": "defaulted"}, "panel": {"period": "month"}}
    model = build(
        spec | {"derive": {"age": "DATE_DIFF('month', DATE '2008-01-01', month) * balance"}}, frame
    )
    assert "status_last" in names(model)
    assert model.score_table(frame)["status"].unique().to_list() == ["scored"]
    with pytest.raises(TallycardError, match='account "A-00000" has more than one outcome'):
        build(spec, frame.with_columns(defaulted=pl.col("month") > "2009-07"))


@pytest.mark.parametrize(
    ("frame", "spec", "cause"),
    [
        (
            pl.concat([ROWS, ROWS[7]]),
            ONCE,
            'row 22501, column "month", account "A-00007": month 2009-01 is also in row 8',
        ),
        (
            ROWS.with_columns(pl.col("month").replace("2009-02", "2009-13")),
            ONCE,
            'row 1501, column "month", account "A-00000": "2009-13" is not a month',
        ),
        (ROWS, with_panel(horizon=12), "a horizon of 12 months from 2009-08 runs past it"),
        (ROWS, with_panel(observation=["2009-03"]), "no account has 6 months of history"),
        (ROWS, with_panel(observation=[8]), "the data's months are such as 2009-01"),
        (ROWS, with_panel(delinquency="status"), "Map its codes to numbers"),
        (ROWS, with_panel(bad="late_max6 >= 3"), "cannot read a window"),
        (ROWS, ONCE | {"not_scored": {"idle": "balance_sum9 = 0"}}, "does not fit a history of 6"),
        (ROWS, ONCE | {"selection": {"keep": "balance"}}, "such as balance_last"),
        (ROWS, ONCE | {"data": {}}, "needs data.id"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_bad_panel_is_refused_with_its_place(frame, spec, cause):
    with pytest.raises(TallycardError) as refusal:
        build(spec, frame)
    assert cause in str(refusal.value)
