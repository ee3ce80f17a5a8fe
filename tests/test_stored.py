"""What a release stored opens in every later one, and scores the same."""

import json

import polars as pl
import pytest
from msgspec.structs import replace
from polars.testing import assert_frame_equal

import tallycard
from tallycard_builder import build
from tests.support.data import FIXTURES

STORED = sorted((FIXTURES / "stored").iterdir())
WITH_SPECS = [each for each in STORED if (each / "model" / "1" / "spec.toml").exists()]

each_stored = pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)


def read(path):
    """A message may be reworded, so only its presence is kept."""
    frame = pl.read_csv(path, infer_schema_length=None)
    return frame.with_columns(pl.col("error").is_not_null())


def test_each_kind_of_card_is_stored():
    kinds = {each.name.partition("-")[0] for each in STORED}
    assert kinds >= {"flat", "segmented", "behavioural", "imported", "reasons"}


@each_stored
@pytest.mark.parametrize("engine", ["table", "onnx"])
def test_it_scores_the_same(stored, engine, cli, tmp_path):
    flags = ["--points", "--reason-texts", "--engine", engine, "--out", tmp_path / "scores.csv"]
    ran = cli("score", stored / "model", stored / "accounts.csv", *flags)
    wanted = read(stored / "scores.csv")
    assert ran.status == wanted["error"].any()
    now = read(tmp_path / "scores.csv").select(wanted.columns)
    assert_frame_equal(now, wanted, rel_tol=1e-12, abs_tol=0)


@each_stored
def test_it_verifies_and_its_log_replays(stored, cli):
    assert cli("verify", stored / "model").status == 0
    log = stored / "decisions.ndjson"
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    assert {line["source"] for line in lines} == {"online", "bulk"}
    ran = cli("replay", log, stored / "model")
    assert (ran.status, ran.err) == (0, f"Replayed {len(lines)} decisions: 0 differences.\n")


def without_texts(segment):
    """A rebuilt spec gets truer reason texts. Each bin's code stays."""
    characteristics = [
        replace(
            characteristic,
            reason=None,
            bins=[
                replace(bin, reason=reason.code)
                for bin, reason in zip(characteristic.bins, characteristic.reasons, strict=True)
            ],
        )
        for characteristic in segment.characteristics
    ]
    return replace(segment, characteristics=characteristics)


@pytest.mark.parametrize("stored", WITH_SPECS, ids=lambda path: path.name)
def test_its_spec_builds_the_same_tables(stored):
    rebuilt = build(stored / "model" / "1" / "spec.toml", report=False).card
    card = tallycard.load(stored / "model").card
    assert list(map(without_texts, rebuilt.segments)) == list(map(without_texts, card.segments))
    assert (rebuilt.derived, rebuilt.not_scored) == (card.derived, card.not_scored)
