import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

import tallycard
from tallycard.artifact import store
from tallycard_builder import build
from tests.support import cards
from tests.support.data import SPEC, accounts


@pytest.fixture
def folder(loans, tmp_path):
    return shutil.copytree(loans, tmp_path / "loans")


def rewrite(version, name, content):
    """Change a file and its checksum, as a careful hand would."""
    (version / name).write_bytes(content)
    manifest = json.loads((version / "manifest.json").read_text())
    manifest["files"][name] = store.sha256(content)
    (version / "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("name", ["scorecard.json", "model.onnx", "manifest.json"])
@pytest.mark.parametrize("damage", ["cut", "gone"])
def test_a_damaged_file_is_refused_by_name(folder, refused, name, damage):
    path = folder / "1" / name
    path.unlink() if damage == "gone" else path.write_bytes(path.read_bytes()[:-20])
    for command in ("show", "verify", "serve"):
        assert name in refused(command, folder)


def numeric(card):
    return next(
        entry for entry in card["segments"][0]["characteristics"] if len(entry.get("cuts", ())) > 1
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda card: numeric(card)["cuts"].reverse(), "rising order"),
        (lambda card: numeric(card)["bins"].pop(), "bins with their points"),
        (lambda card: numeric(card)["bins"][0].update(points=0.5), "decimal places"),
        (lambda card: card.update(format=99), "format 99"),
        (lambda card: card.update(surprise=1), "surprise"),
        (lambda card: card.update(higher_is="worse"), "scale"),
        (lambda card: card["buckets"].reverse(), "buckets"),
        (lambda card: card["fields"].pop(), "no such field"),
    ],
)
def test_a_card_that_makes_no_sense_is_refused(folder, change, cause):
    card = json.loads((folder / "1" / "scorecard.json").read_text())
    change(card)
    rewrite(folder / "1", "scorecard.json", json.dumps(card).encode())
    with pytest.raises(tallycard.ArtifactError, match=f"scorecard.json.*{cause}"):
        tallycard.load(folder)


def test_a_graph_that_differs_from_its_table_is_refused(folder, refused):
    card = json.loads((folder / "1" / "scorecard.json").read_text())
    numeric(card)["cuts"][0] -= 1e-9
    rewrite(folder / "1", "scorecard.json", json.dumps(card).encode())
    assert "ONNX graph gives" in refused("verify", folder)
    with pytest.raises(tallycard.ArtifactError, match="ONNX graph"):
        tallycard.load(folder, engine="onnx")


def test_an_edited_spec_fails_verify_but_does_not_stop_scoring(folder, refused):
    (folder / "1" / "spec.toml").write_text("edited")
    assert tallycard.load(folder).version == 1
    assert "spec.toml" in refused("verify", folder)


def test_an_equal_card_adds_no_version_and_serving_toml_chooses(folder):
    assert build(SPEC, accounts(), out=folder, report=False).version == 1
    assert build(SPEC, accounts(seed=2), out=folder, report=False).version == 2
    assert tallycard.load(folder).version == 2
    for text, live in (
        ("live = 1", 1),
        ("shadow = 2", 1),
        ("live = 1\nshadow = 3", 1),
        ("live = 2\r\nshadow = 1", 2),
    ):
        (folder / "serving.toml").write_text(text, encoding="utf-8-sig")
        assert tallycard.load(folder).version == live
    for text in ("live = 7", "liv = 1", "live = ", "", "\n", "challenger = 2"):
        (folder / "serving.toml").write_text(text)
        with pytest.raises(tallycard.ArtifactError, match=r"serving\.toml"):
            tallycard.load(folder)


def test_builds_at_the_same_time_get_their_own_versions(loans, tmp_path):
    card = tallycard.load(loans).card
    with ThreadPoolExecutor(6) as pool:
        paths = list(pool.map(lambda _: cards.publish(card, tmp_path), range(6)))
    assert sorted(path.name for path in paths) == sorted(p.name for p in tmp_path.glob("[0-9]"))
    assert store.version_numbers(tmp_path) == [1, 2, 3, 4, 5, 6]
    assert not list(tmp_path.glob(".draft*"))


def test_a_number_is_never_used_twice(loans, tmp_path):
    card = tallycard.load(loans).card
    for number in ("1", "2", "3"):
        version = cards.publish(card, tmp_path)
        assert version.name == number
        shutil.rmtree(version)


def test_a_failed_write_leaves_nothing(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(store.os, "fsync", full)
    with pytest.raises(tallycard.ArtifactError, match="No space"):
        build(SPEC, accounts(), out=tmp_path, report=False)
    assert not list(tmp_path.iterdir())
