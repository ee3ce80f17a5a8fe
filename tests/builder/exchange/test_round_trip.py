"""Export then import changes no score."""

import gzip
import shutil
import subprocess
import sys
import zipfile

import pytest
from polars.testing import assert_frame_equal

from tallycard_builder import build
from tests.support import cards
from tests.support.data import DEMO, FIXTURES, SPEC, accounts, characteristic
from tests.support.exchange import ANSWER, REASONS, awkward_card, case, for_pmml, scores

FORMATS = ["csv", "xlsx", "pmml"]


@pytest.fixture
def round_trip(cli, tmp_path):
    def check(card, frame, to):
        cards.publish(card, tmp_path / "before")
        assert cli("export", tmp_path / "before", "--out", tmp_path / f"card.{to}").status == 0
        ran = cli("import", tmp_path / f"card.{to}", "--out", tmp_path / "after")
        assert ran.status == 0, ran.err
        assert "edited" not in ran.err
        assert "dropped" not in ran.err
        before, after = (scores(tmp_path / name, frame) for name in ("before", "after"))
        assert_frame_equal(before, after, check_exact=True)
        assert set(ANSWER + REASONS) <= set(after.columns)

    return check


@pytest.mark.parametrize("to", FORMATS)
@pytest.mark.parametrize("seed", range(12))
def test_a_random_card_scores_the_same(round_trip, seed, to):
    round_trip(*case(seed, segments=seed >= 8, crosses=seed % 4 == 3), to)


@pytest.mark.parametrize("to", FORMATS)
@pytest.mark.parametrize("seed", range(20, 24))
def test_derived_columns_come_back(round_trip, seed, to):
    card, frame = case(seed, segments=seed % 2, derived=True)
    round_trip(for_pmml(card, seed) if to == "pmml" else card, frame, to)


@pytest.mark.parametrize("to", ["csv", "xlsx"])
@pytest.mark.parametrize("seed", range(30, 33))
def test_a_behavioural_card_comes_back(round_trip, seed, to):
    round_trip(*case(seed, segments=seed % 2, derived=True, panel=True, crosses=seed == 1), to)


@pytest.mark.parametrize("to", FORMATS)
def test_awkward_texts_stay_data(round_trip, to):
    round_trip(*awkward_card(), to)


@pytest.mark.parametrize("to", FORMATS)
def test_a_built_card_comes_back_byte_for_byte(cli, tmp_path, to):
    model = shutil.copytree(DEMO, tmp_path / "model")
    cli("export", model, "--to", to, "--out", tmp_path / "card")
    assert "The card is unchanged" in cli("import", tmp_path / "card", "--out", model).out


@pytest.mark.parametrize("to", FORMATS)
def test_reasons_by_bin_a_floor_and_any_other_come_back_byte_for_byte(cli, tmp_path, to):
    missing = {"code": "=R40", "text": '=No "income" & <none>'}
    characteristics = {
        "income": {"label": "pay", "reasons": {"missing": missing}, "keep": True},
        "housing": {"groups": [["rents"], ["owner"]], "other_with": "separate", "keep": True},
    }
    spec = SPEC | {"characteristics": characteristics, "scale": {"pd_floor": 0.02}}
    model = build(spec, accounts(), report=False)
    model.publish(tmp_path / "model")
    assert model.card.format == 2
    assert characteristic(model, "housing").bins[-1].label == "any other"
    cli("export", tmp_path / "model", "--to", to, "--out", tmp_path / "card")
    ran = cli("import", tmp_path / "card", "--out", tmp_path / "model")
    assert "The card is unchanged" in ran.out


def test_files_that_an_earlier_release_exported_still_import(cli, tmp_path):
    """Their checksums and formulas are compared with what this release would write."""
    for to in FORMATS:
        ran = cli("import", FIXTURES / "exported" / f"card.{to}", "--out", tmp_path)
        assert ran.status == 0
        assert "dropped" not in ran.err
    assert [path.name for path in tmp_path.iterdir() if path.is_dir()] == ["1"]


@pytest.mark.parametrize("to", FORMATS)
@pytest.mark.parametrize("way", ["gzip", "zip", "pipe"])
def test_a_card_may_come_packed_or_through_a_pipe(loans, cli, tmp_path, to, way):
    card, packed, out = tmp_path / f"card.{to}", tmp_path / "packed", tmp_path / "after"
    assert cli("export", loans, "--out", card).status == 0
    if way == "pipe":
        command = [sys.executable, "-m", "tallycard", "import", "-", "--out", out]
        ran = subprocess.run(command, input=card.read_bytes(), capture_output=True, check=True)
        assert b"Read standard input as" in ran.stderr
    else:
        if way == "gzip":
            packed.write_bytes(gzip.compress(card.read_bytes()))
        else:
            with zipfile.ZipFile(packed, "w") as archive:
                archive.write(card, card.name)
        assert f"Read {packed} as" in cli("import", packed, "--out", out).err
    assert_frame_equal(scores(out, accounts(200)), scores(loans, accounts(200)))
