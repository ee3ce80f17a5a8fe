"""The rule that carries the product: one answer, however it is asked for."""

import csv
import io
import json
import math
from random import Random

import numpy as np
import polars as pl
import pytest

import tallycard
from tallycard.scoring.graph import input_names
from tallycard.tables import write
from tallycard.tables.guard import unguard, unguard_text
from tests.support import behaviour, cards
from tests.support.server import serving

FLAT, SEGMENTED, DERIVED, MONTHLY = range(16), range(16, 22), range(22, 30), range(30, 38)
SEEDS = range(38)
#: These also have crosses.
CROSSED = (12, 13, 14, 15, 20, 21, 28, 29, 36, 37)
ROWS = 60


def case(seed):
    random = Random(seed)
    segments = seed in SEGMENTED or (seed not in FLAT and seed % 2 == 1)
    card = cards.random_card(random, segments, seed >= DERIVED[0], seed in MONTHLY, seed in CROSSED)
    accounts = cards.random_accounts(random, card, ROWS)
    return card, accounts, behaviour.as_frame(card, accounts)


def body(account):
    features = {name: value for name, value in account.items() if name != "history"}
    return json.dumps({"features": features, "history": account.get("history")})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("random")
    for seed in SEEDS:
        cards.publish(case(seed)[0], root / f"m{seed}")
    return root


@pytest.fixture(scope="module", params=["table", "onnx"])
def server(request, folder):
    with serving(folder, "--engine", request.param) as server:
        yield server


def as_row(answer):
    codes = [reason["code"] for reason in answer["reasons"]] + [None] * 4
    texts = [reason["text"] for reason in answer["reasons"]] + [None] * 4
    warnings = [f"{each['characteristic']}: {each['kind']}" for each in answer["warnings"]]
    return {
        **{name: answer[name] for name in ("status", "score", "pd", "bucket", "decision")},
        **{name: answer.get(name) for name in ("segment", "not_scored")},
        **{f"reason_{at + 1}": codes[at] for at in range(4)},
        **{f"reason_text_{at + 1}": texts[at] for at in range(4)},
        **{f"points_{name}": points for name, points in answer["points"].items()},
        "warnings": "; ".join(warnings) or None,
    }


def read_back(content, like):
    header, *rows = csv.reader(io.StringIO(content.decode(), newline=""))
    assert list(map(unguard_text, header)) == like.columns
    frame = [
        pl.Series([cell or None for cell in cells], dtype=pl.String)
        for cells in zip(*rows, strict=True)
    ]
    return pl.DataFrame(
        [
            unguard(got).cast(want.dtype).alias(want.name)
            for got, want in zip(frame, like, strict=True)
        ]
    )


def as_csv(frame):
    file = io.BytesIO()
    write.write([frame], "csv", file)
    return file.getvalue()


@pytest.mark.parametrize("seed", [*FLAT, *SEGMENTED])
def test_the_score_is_the_sum_of_the_printed_points(folder, seed):
    card, accounts, frame = case(seed)
    table = tallycard.load(folder / f"m{seed}").score_table(frame, points=True, reason_texts=True)
    for account, row in zip(accounts, table.to_dicts(), strict=True):
        wanted = cards.by_hand(card, account)
        assert {name: row[name] for name in wanted} == wanted, account


@pytest.mark.parametrize("seed", SEEDS)
def test_requests_and_bulk_agree_with_the_table(folder, server, seed):
    _, accounts, frame = case(seed)
    table = tallycard.load(folder / f"m{seed}").score_table(frame, points=True, reason_texts=True)
    for account, row in zip(accounts, table.to_dicts(), strict=True):
        answer = server.post(f"/v1/models/m{seed}/score", content=body(account))
        assert answer.status_code == (422 if row["status"] == "error" else 200)
        if answer.status_code == 200:
            assert as_row(answer.json()).items() <= row.items(), account
    answer = server.bulk(as_csv(frame), model=f"m{seed}", points="true", reason_texts="true")
    assert read_back(answer.content, table).equals(table)


def test_requests_and_bulk_are_counted_alike(server):
    _, accounts, frame = case(SEEDS[-1])
    for account in accounts:
        server.post(f"/v1/models/m{SEEDS[-1]}/score", content=body(account))
    server.bulk(as_csv(frame), model=f"m{SEEDS[-1]}")
    for name in (
        "accounts",
        "bin_accounts",
        "decisions",
        "bucket_accounts",
        "reasons",
        "warnings",
        "not_scored",
    ):
        samples = server.samples(f"tallycard_{name}_total")
        online, bulk = (
            [s.value for s in samples if s.labels["source"] == w] for w in ("online", "bulk")
        )
        assert online == bulk
    assert server.total("tallycard_accounts_total", source="bulk") >= ROWS


@pytest.mark.parametrize("engine", ["table", "onnx"])
@pytest.mark.parametrize("seed", SEEDS)
def test_files_agree_with_the_table(folder, seed, engine, cli, tmp_path):
    _, _, frame = case(seed)
    model = folder / f"m{seed}"
    table = tallycard.load(model).score_table(frame, points=True, reason_texts=True)
    (tmp_path / "in.csv").write_bytes(as_csv(frame))
    frame.write_parquet(tmp_path / "in.parquet")
    for name in ("in.csv", "in.parquet"):
        ran = cli("score", model, tmp_path / name, "--points", "--reason-texts", "--engine", engine)
        assert ran.status == ("error" in table["status"])
        assert read_back(ran.out.encode(), table).equals(table)


@pytest.mark.parametrize("seed", [seed for seed in (*FLAT, *SEGMENTED) if seed not in CROSSED])
def test_the_bare_graph_agrees_with_the_table(folder, seed, cli):
    import onnxruntime

    card, _, frame = case(seed)
    path = folder / f"m{seed}" / "1"
    listed = {each.lower(): each for each in cards.CATEGORIES}
    feeds = {}
    for column in (frame.get_column(name) for name in input_names(card)):
        if column.dtype == pl.String:
            keys = [(text or "").strip().lower().removesuffix(".0") for text in column]
            values = np.array([listed.get(key, key) for key in keys], object)
        else:
            values = column.to_numpy()
        feeds[input_names(card)[column.name]] = values
    session = onnxruntime.InferenceSession(path / "model.onnx")
    outputs = dict(
        zip([o.name for o in session.get_outputs()], session.run(None, feeds), strict=True)
    )
    table = tallycard.load(path).score_table(frame, points=True)
    for at, row in enumerate(table.to_dicts()):
        if row["not_scored"] == "dormant":
            continue
        if card.is_segmented and row["status"] != "error":
            assert [*(s.name for s in card.segments), None][outputs["segment"][at]] == row[
                "segment"
            ]
        if row["status"] != "scored":
            assert math.isnan(outputs["score"][at])
            continue
        assert outputs["score"][at] == row["score"]
        points = [None if math.isnan(each) else each for each in outputs["points"][at]]
        assert points == [row[f"points_{name}"] for name in card.characteristic_names]
        assert (
            outputs["pd"][at] == pytest.approx(row["pd"], 1e-12)
            if card.scale
            else "pd" not in outputs
        )
    assert cli("verify", path).status == 0
