"""What a release stored opens in every later one, and scores the same."""

import json

import msgspec
import polars as pl
import pytest
from msgspec import inspect as types
from msgspec.structs import replace
from polars.testing import assert_frame_equal

import tallycard
from tallycard.card import FORMAT, Card
from tallycard_builder import build
from tallycard_builder.publish.record import DevelopmentRecord
from tests.support.data import FIXTURES
from tests.support.standalone import Session

STORED = sorted((FIXTURES / "stored").iterdir())
WITH_SPECS = [each for each in STORED if (each / "model" / "1" / "spec.toml").exists()]
#: The first release had these keys, and none of its stored cards uses them.
UNUSED_IN_FORMAT_1 = {"Expression.back", "Field.flag", "Field.missing", "Field.seen"}

each_stored = pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)


def read(path):
    """A message may be reworded, so only its presence is kept."""
    frame = pl.read_csv(path, infer_schema_length=None)
    return frame.with_columns(pl.col("error").is_not_null())


def test_each_kind_of_card_is_stored():
    kinds = {each.name.partition("-")[0] for each in STORED}
    assert kinds >= {"flat", "segmented", "behavioural", "imported", "reasons", "crosses"}


def struct_keys(kind, found):
    """Every key that the format has, as `Struct.key`."""
    if isinstance(kind, types.StructType) and kind.cls not in found:
        found[kind.cls] = {key_name(kind.cls, field.name) for field in kind.fields}
        for field in kind.fields:
            struct_keys(field.type, found)
    for inner in (*getattr(kind, "types", ()), getattr(kind, "item_type", None)):
        if inner is not None:
            struct_keys(inner, found)
    return set().union(*found.values())


def key_name(cls, key):
    """A key goes by the struct that declares it."""
    owner = next(c for c in cls.__mro__ if key in vars(c).get("__annotations__", ()))
    return f"{owner.__name__}.{key}"


def used_keys(value):
    """The keys that a card's file holds. It leaves out those that have their default."""
    if isinstance(value, msgspec.Struct):
        for key in msgspec.to_builtins(value):
            yield key_name(type(value), key)
            yield from used_keys(getattr(value, key))
    elif isinstance(value, tuple):
        for item in value:
            yield from used_keys(item)


def test_each_key_of_a_card_is_in_a_stored_one():
    cards = [tallycard.load(stored / "model").card for stored in STORED]
    assert {card.format for card in cards} == set(range(1, FORMAT + 1))
    used = {key for card in cards for key in used_keys(card)}
    unused = struct_keys(types.type_info(Card), {}) - used
    assert unused == UNUSED_IN_FORMAT_1, "Store a further card, which uses the new key."


def test_the_keys_of_format_2_keep_their_meaning():
    stored = FIXTURES / "stored" / "crosses-2"
    model, accounts = tallycard.load(stored / "model"), pl.read_csv(stored / "accounts.csv")
    scores = read(stored / "scores.csv")
    assert scores["pd"].min() == model.card.scale.pd_floor
    # Python would read these years as 2058 to 2068.
    early = accounts["opened"].str.contains("/(5.|6[0-8])$")
    assert set(scores.filter(early)["points_years_open"]) == {scores["points_years_open"].max()}

    account = {"opened": "01/02/99", "utilization": 0.75, "income": 2000, "late": 0}
    found = model.improve(account | {"housing": "rent"})
    assert [{c.field: c.proposed for c in p.changes} for p in found.proposals] == [
        {"utilization": 0.29, "income": 2500},
        {"utilization": 0.69, "housing": "family"},
        {"income": 2500, "housing": "family"},
    ]

    record = (stored / "model" / "1" / "record.json").read_bytes()
    assert msgspec.json.decode(record, type=DevelopmentRecord).provenance[""].found_trends

    graph = Session((stored / "model" / "1" / "standalone.onnx").read_bytes())
    dates = accounts["opened"].str.replace(r"^(..)/(..)/([5-9].)$", "19$3-$2-$1")
    dates = dates.str.replace(r"^(..)/(..)/(..)$", "20$3-$2-$1")
    columns = accounts.with_columns(dates).to_dict(as_series=False)
    graph.assert_agrees(columns, model.score_table(accounts, points=True, reason_texts=True))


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
