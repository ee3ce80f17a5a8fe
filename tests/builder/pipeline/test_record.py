"""A version's record: its edits, whose its bins are, and why each candidate was dropped."""

import json
import shutil

import numpy as np
import pytest

from tallycard import ArtifactError, load
from tallycard_builder import Draft, build
from tests.support.data import FIXTURES, SPEC, accounts

FRAME = accounts().with_columns(noise=np.random.default_rng(0).normal(size=4000).round(2))


def stored(version):
    """The characteristics that are marked as a person's, the dropped candidates, and the edits."""
    [table] = json.loads((version / "report.json").read_text())["tables"]
    return (
        {c["name"] for c in table["characteristics"] if c["given"]},
        {
            c["name"]: c["dropped"]
            for c in table["candidates"]
            if c["dropped"] and c["iv"] is not None
        },
        json.loads((version / "record.json").read_text())["edits"],
    )


def test_a_published_draft_is_held_and_its_report_has_the_true_record(tmp_path):
    draft = Draft(SPEC, FRAME, who="analyst")
    [reason] = draft.candidates().filter(name="noise")["why"]
    draft.set_cuts("income", [2500, 4000], why="<b>Policy</b> bands")
    draft.holdout()
    draft.merge("utilization", 0, 1, why="A second thought")
    draft.holdout()
    draft.undo()
    draft.drop("housing")
    version = draft.publish(tmp_path)
    with pytest.raises(ArtifactError, match="no live version"):
        load(tmp_path)
    given, dropped, edits = stored(version)
    assert given == {"income"}
    assert dropped == {"noise": reason, "housing": "was taken out by hand"}
    assert [edit["who"] for edit in edits] == ["analyst"] * 2
    page = (version / "report.html").read_text()
    assert "&lt;b&gt;Policy&lt;/b&gt; bands" in page
    assert "The holdout was shown 2 times" in page
    assert "A second thought" not in page
    assert page.count("Bins given by the analyst") == 1

    again = Draft(version, FRAME)
    assert again.candidates().filter(name="noise")["why"].item() == reason
    again.add("noise")
    assert again.edits().height == 3
    assert "added by hand. At first it was left out" in again.report()


def test_a_stored_spec_that_is_edited_by_hand_keeps_the_record(tmp_path, cli, monkeypatch):
    monkeypatch.setenv("TALLYCARD_USER", "analyst")
    FRAME.write_parquet(tmp_path / "accounts.parquet")
    model, copy = tmp_path / "model", tmp_path / "copy.toml"
    first = build(SPEC, tmp_path / "accounts.parquet", out=model).path
    _, dropped, edits = stored(first)
    assert (list(dropped), edits) == (["noise"], [])
    text = (first / "spec.toml").read_text()
    assert text.count("cuts = [1, 2]") == 1
    copy.write_text(text.replace("cuts = [1, 2]", "cuts = [1]"))
    assert cli("build", copy, "--out", model).status == 0
    given, still_dropped, [edit] = stored(model / "2")
    assert (given, still_dropped, edit["who"]) == ({"arrears"}, dropped, "analyst")
    assert "version 1, with changes to characteristics.arrears.cuts" in edit["what"]
    assert edit["effect"]["after"]["gini"] < edit["effect"]["before"]["gini"]

    # Edited where it lies, and built into another folder.
    spec = model / "2" / "spec.toml"
    spec.write_text(spec.read_text().replace("max_bad_rate = 0.12", "max_bad_rate = 0.15"))
    given, still_dropped, edits = stored(build(spec, out=tmp_path / "other").path)
    assert (given, still_dropped, len(edits)) == ({"arrears"}, dropped, 2)


def test_a_damaged_record_is_said_to_be_so_and_stops_no_build(tmp_path):
    first = build(SPEC, FRAME, out=tmp_path, report=False).path
    (first / "record.json").write_text("{")
    draft = Draft(first, FRAME)
    assert "record.json is damaged" in draft.edits()["what"].item()


@pytest.mark.filterwarnings("ignore::tallycard.errors.FindingWarning")
@pytest.mark.parametrize("kind", ["flat-1", "segmented-1", "behavioural-1"])
def test_a_version_of_the_first_release_opens_as_a_draft(kind, tmp_path):
    version = shutil.copytree(FIXTURES / "stored" / kind, tmp_path / kind) / "model" / "1"
    draft = Draft(version)
    assert draft.compare(version).gain.gini == 0
    for segment, table in zip(draft.segments or [None], load(version).card.segments, strict=True):
        candidates = draft.candidates(segment=segment)
        assert set(candidates.filter("in_card")["name"]) == {c.name for c in table.characteristics}
