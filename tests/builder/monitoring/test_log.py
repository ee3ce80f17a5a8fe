import gzip
from random import Random

import pytest

import tallycard
from tallycard.errors import AccountError
from tallycard_builder import build
from tallycard_service.runtime import decision_log
from tests.support import behaviour, cards
from tests.support.data import SPEC, accounts
from tests.support.recent import bulk_lines, recent, with_reference


def single_line(model, account, as_of=None):
    features = {name: value for name, value in account.items() if name != "history"}
    history = account.get("history")
    try:
        answer = model.score(features, history=history, as_of=as_of)
    except AccountError:
        return b""
    return decision_log.line(model, "r", features, history, as_of, answer)


def test_every_version_of_the_model_counts_and_other_models_do_not(
    own_loans, figures, saved, tmp_path
):
    frame, log = recent(1200), tmp_path / "log"
    build(SPEC, accounts(seed=2), out=own_loans, report=False)
    fewer = build(SPEC, accounts().drop("housing"), out=own_loans, report=False)
    other = build(SPEC, accounts(seed=3), out=tmp_path / "cars", report=False)
    first, second = (tallycard.load(own_loans / n) for n in "12")
    (log / "pod").mkdir(parents=True)
    (log / "a.ndjson.gz").write_bytes(gzip.compress(bulk_lines(first, frame.head(500))))
    shouted = frame.tail(100).drop("opened").rename(str.upper).to_dicts()
    (log / "pod" / "b.ndjson").write_bytes(
        bulk_lines(other, frame.head(30))
        + bulk_lines(fewer, frame.head(20))
        + bulk_lines(second, frame[500:1100])
        + b"".join(single_line(second, each) for each in shouted)
    )
    (log / "c.job.part").write_bytes(bulk_lines(second, frame))

    outcomes = ("--outcomes", saved(frame.select("account", "bad", "region"), "outcomes.csv"))
    found = figures("monitor", own_loans / "2", log, *outcomes, "--by", "region,_source")
    plain = figures("monitor", own_loans / "2", frame, "--target", "bad", "--by", "region")
    assert all(found[part] == plain[part] for part in ("stability", "ranking", "buckets"))
    assert found["breakdowns"][0] == plain["breakdowns"][0]
    assert [(g["name"], g["accounts"]) for g in found["breakdowns"][1]["groups"]] == [
        *(("bulk", 1100), ("online", 100))
    ]
    assert {
        "500 lines of version 1",
        '20 lines passed over for lack of "housing"',
        '30 lines of "cars/1" passed over',
    } <= set(found["data"]["reading"])
    assert figures("monitor", own_loans / "2", log, "--served-only")["total"]["accounts"] == 700
    assert figures("monitor", own_loans / "2", log / "a.ndjson.gz")["total"]["accounts"] == 500
    compared = figures("compare", own_loans / "3", own_loans / "1", log, *outcomes)
    assert compared["challenger"]["total"]["accounts"] == 1200


def test_damage_is_named_and_the_rest_is_read(loans, figures, tmp_path):
    lines = bulk_lines(tallycard.load(loans), recent(2000)).splitlines(keepends=True)
    (log := tmp_path / "log").mkdir()
    (log / "a.ndjson").write_bytes(b"".join([b"{broken\n", *lines[:600], b"\n", lines[600][:90]]))
    (log / "b.ndjson.gz").write_bytes(gzip.compress(b"".join(lines[1000:]))[:-2000])
    found = figures("monitor", loans, log, status=1)
    first, last, cut = found["data"]["errors"]
    assert "a.ndjson, line 1: the line is damaged" in first
    assert "a.ndjson, line 603: the line is damaged" in last
    assert "the file is damaged from here on" in cut
    assert 1400 < found["total"]["accounts"] < 1600


def test_a_log_that_cannot_serve_says_why(loans, refused, tmp_path):
    narrow = build(SPEC, accounts().drop("housing"), out=tmp_path / "narrow", report=False)
    log, out = tmp_path / "a.ndjson", ("--out", tmp_path / "a.json")
    (tmp_path / "empty").mkdir()
    assert "no logged decision" in refused("monitor", loans, tmp_path / "empty", *out)
    log.write_bytes(bulk_lines(narrow, recent(50)))
    assert 'no decision of "loans". It has decisions of "narrow/1"' in refused(
        "monitor", loans, log, *out
    )
    assert '"loans", version 1, needs: "housing"' in refused("compare", narrow.path, loans, log)
    log.write_bytes(log.read_bytes().replace(b'"format":1', b'"format":2'))
    assert "Upgrade Tallycard" in refused("monitor", narrow.path, log, *out)


@pytest.mark.parametrize(("seed", "as_of"), [(1, None), (2, "2009-09"), (3, None), (5, "2009-10")])
def test_a_behavioural_log_replays_and_equals_its_monthly_rows(
    seed, as_of, cli, figures, saved, tmp_path
):
    random = Random(seed)
    card = cards.random_card(random, segments=seed % 2 == 1, derived=True, panel=True)
    version = cards.publish(with_reference(card, random), tmp_path / "model")
    model, every = tallycard.load(version), cards.random_accounts(random, card, 300)
    frame = behaviour.as_frame(card, every)
    status = model.score_table(frame, as_of=as_of)["status"]
    flags = ("--min-accounts", 1)
    plain = figures(
        *(
            "monitor",
            version,
            saved(frame, "months.parquet"),
            *flags,
            *["--as-of", as_of] * bool(as_of),
        ),
        status=int((status == "error").any()),
    )
    assert plain["total"]["accounts"] == (status == "scored").sum() > 0
    assert "not scored (no_history)" in [step["name"] for step in plain["data"]["flow"]]
    log = tmp_path / "log.ndjson"
    log.write_bytes(bulk_lines(model, frame, as_of=as_of))
    assert cli("replay", log, version).status == 0
    assert figures("monitor", version, log, *flags)["stability"] == plain["stability"]

    log.write_bytes(b"".join(single_line(model, each, as_of) for each in spelled(every)))
    assert cli("replay", log, version).status == 0
    assert figures("monitor", version, log, *flags)["stability"] == plain["stability"]
    log.write_text(log.read_text().replace('"no_history"', '"dormant"', 1))
    assert "not_scored was dormant and is now no_history" in cli("replay", log, version).out


def spelled(value):
    """JSON has no infinity, so a request spells it out."""
    if isinstance(value, dict):
        return {name: spelled(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(map(spelled, value))
    return str(value) if value in (float("inf"), float("-inf")) else value
