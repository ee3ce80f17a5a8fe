"""Findings from Python, and the notes that answer them."""

import json
import re

import polars as pl
import pytest

from tallycard import SpecError
from tallycard_builder import FindingWarning, build
from tests.support.data import ROOT, accounts

NOTE = "Pulled <b>at</b> application"


@pytest.fixture(scope="module")
def leaky():
    return accounts(1500).with_columns(bureau=pl.col("bad") * 3 + pl.col("utilization") * 4)


def with_notes(frame, notes, **options):
    spec = {"data": {"target": "bad"}, "challenger": {"enabled": False}, "acknowledge": notes}
    return build(spec, frame, **options)


def coded(model, code):
    return [finding for finding in model.findings if finding.code == code]


def test_a_warning_that_is_made_an_error_publishes_nothing(leaky, tmp_path):
    with pytest.raises(FindingWarning, match="target_leak"):
        with_notes(leaky, {}, out=tmp_path / "model")
    assert not (tmp_path / "model").exists()


def test_a_note_is_printed_stored_and_lifts_the_red_verdict(leaky, tmp_path):
    with pytest.warns(FindingWarning) as caught:
        unanswered = with_notes(leaky, {}, out=tmp_path / "unanswered")
    assert caught[0].filename == __file__
    assert "Do not use this card" in (unanswered.path / "report.html").read_text()

    model = with_notes(leaky, {"target_leak": {"BUREAU": NOTE}}, out=tmp_path / "answered")
    page = (model.path / "report.html").read_text()
    assert "Do not use this card" not in page
    assert "Pulled &lt;b&gt;at&lt;/b&gt; application" in page
    stored = json.loads((model.path / "report.json").read_text())["findings"][-1]
    assert (stored["grave"], stored["acknowledged"], stored["note"]) == (True, True, NOTE)
    assert coded(build(model.path / "spec.toml", leaky), "target_leak")[0].note == NOTE


def test_a_note_on_one_leak_does_not_hide_another(leaky):
    with pytest.warns(FindingWarning, match="--exclude settled$"):
        model = with_notes(leaky.with_columns(settled="bad"), {"target_leak": {"bureau": NOTE}})
    found = [(finding.columns, finding.acknowledged) for finding in coded(model, "target_leak")]
    assert found == [(["settled"], False), (["bureau"], True)]


def test_a_critical_finding_needs_a_note_for_each_column(leaky):
    with pytest.warns(FindingWarning):
        model = with_notes(leaky, {"target_leak": NOTE})
    assert 'target_leak."bureau" = ' in coded(model, "unused_acknowledgement")[0].text


@pytest.mark.parametrize(
    ("notes", "cause"),
    [
        ({"no_holdout": NOTE}, None),
        ({"duplicate_rows": NOTE}, None),
        ({"no_holdot": NOTE}, 'Did you mean "no_holdout"?'),
        ({"no_holdout": {"income": NOTE}}, 'does not name "income"'),
        ({"special_codes": {"income": NOTE}}, "there is no such finding"),
    ],
)
def test_a_note_that_matches_nothing_is_said(notes, cause):
    spec = {"data": {"target": "bad"}, "split": {"holdout": 0}, "acknowledge": notes}
    model = build(spec, accounts(1500), report=False)
    unused = coded(model, "unused_acknowledgement")
    assert [cause in finding.text for finding in unused] == ([True] if cause else [])
    assert coded(model, "no_holdout")[0].acknowledged == (notes == {"no_holdout": NOTE})


@pytest.mark.parametrize("note", [" ", True, {"income": ""}, {"income": 1}])
def test_a_note_must_say_something(note):
    with pytest.raises(SpecError, match=r"acknowledge\.high_iv.* must be a note"):
        with_notes(accounts(100), {"high_iv": note})


def test_the_manual_lists_every_code():
    builder = ROOT / "model_builder" / "tallycard_builder"
    files = [*builder.glob("validation/findings/*.py"), *builder.glob("exploration/*.py")]
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    codes = set(re.findall(r'\bcode ?= ?"([a-z]\w+)"', source, re.IGNORECASE))
    manual = (ROOT / "docs" / "findings.md").read_text(encoding="utf-8")
    assert len(codes) > 30
    assert not {code for code in codes if f"`{code}`" not in manual}
