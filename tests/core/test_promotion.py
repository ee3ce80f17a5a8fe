"""Holding, promoting and rolling back, from the command line and from Python."""

import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest
from msgspec.structs import replace

import tallycard
from tallycard.artifact import compatibility, history
from tallycard.card import Panel
from tallycard_builder import build
from tallycard_builder.publish import versions
from tests.support import cards
from tests.support.data import SPEC, accounts


@pytest.fixture(scope="module")
def card(loans):
    return tallycard.load(loans).card


@pytest.fixture
def folder(loans, tmp_path):
    return shutil.copytree(loans, tmp_path / "loans")


def with_cutoff(card, cutoff):
    return replace(card, segments=(replace(card.segments[0], cutoff=cutoff),))


def hold(folder, card, **told):
    return versions.publish(versions.freeze(card), folder, hold=True, **told).number


@pytest.fixture
def four(folder, card):
    """Version 1 is live, and 2, 3 and 4 are held."""
    for number in (2, 3, 4):
        assert hold(folder, with_cutoff(card, 500 + number)) == number
    return folder


def pins(folder):
    return tomllib.loads((folder / "serving.toml").read_text())


def test_a_held_version_waits_for_its_promotion_which_is_recorded(folder, card, cli, monkeypatch):
    hold(folder, with_cutoff(card, 500), who="analyst", why="A looser cutoff")
    assert tallycard.load(folder).version == 1
    assert "held" in cli("versions", folder).out
    monkeypatch.setenv("TALLYCARD_USER", "on-call")
    assert cli("promote", folder, 2, "--why", "Agreed [bold]\n\x1b[2J").status == 0
    assert (pins(folder), tallycard.load(folder).version) == ({"live": 2}, 2)
    held, promoted = history.read(folder)[0]
    assert (held.who, held.why, held.action) == ("analyst", "A looser cutoff", "hold")
    assert (promoted.who, promoted.version, promoted.replaced) == ("on-call", 2, 1)
    listed = cli("versions", folder).out
    for words in ("was live", "on-call", f"{promoted.time:%Y-%m-%d}", r"Agreed [bold]\n\x1b[2J"):
        assert words in listed


def test_holding_a_first_version_leaves_none_live(tmp_path, refused):
    build(SPEC, accounts(), out=tmp_path, report=False, hold=True)
    assert pins(tmp_path) == {"live": "none"}
    assert "no live version" in refused("show", tmp_path)
    assert "beside another" in refused("promote", tmp_path, 1, "--as", "shadow")
    tallycard.promote(tmp_path, 1)
    assert tallycard.load(tmp_path).version == 1
    assert "live before" in refused("rollback", tmp_path)


def test_holding_pins_the_newest_sound_version(folder, card):
    (cards.publish(with_cutoff(card, 502), folder) / "model.onnx").unlink()
    hold(folder, with_cutoff(card, 503))
    assert pins(folder) == {"live": 1}


@pytest.mark.parametrize("role", ["live", "challenger"])
def test_a_version_that_would_break_callers_needs_force(folder, cli, refused, role):
    data = accounts().rename({"income": "salary"})
    build({"data": SPEC["data"]}, data, out=folder, report=False, hold=True)
    message = refused("promote", folder, 2, "--as", role)
    assert all(words in message for words in ('"salary"', "no cutoff", "--force"))
    assert (pins(folder), len(history.read(folder)[0])) == ({"live": 1}, 1)
    assert "WARNING" in cli("promote", folder, 2, "--as", "shadow").err
    assert "by force" in cli("promote", folder, 2, "--as", role, "--force").out
    assert pins(folder)[role] == 2
    assert "shadow" not in pins(folder)


def test_what_breaks_callers_and_what_does_not(card):
    first, *rest = card.fields

    def changed(**changes):
        return replace(card, fields=(replace(first, **changes), *rest))

    def monthly(months, period="month"):
        return replace(card, panel=Panel(period=period, history=months, written="text"))

    for old, new in (
        (card, card),
        (card, changed(name=first.name.upper())),
        (card, replace(card, fields=tuple(rest))),
        (changed(type="number"), changed(type="text")),
        (with_cutoff(card, None), with_cutoff(card, None)),
        (with_cutoff(card, None), card),
        (monthly(6), monthly(3)),
    ):
        assert compatibility.breaks(old, new) == compatibility.cautions(old, new) == []
    for old, new, words in (
        (card, changed(name="other"), '"other"'),
        (card, changed(monthly=True), "between the features and the history"),
        (changed(type="text"), changed(type="number"), "a number"),
        (card, with_cutoff(card, None), "no cutoff"),
        (monthly(3), monthly(6), "6 months"),
        (monthly(3), monthly(3, "period"), '"period"'),
    ):
        [found] = compatibility.breaks(old, new)
        assert words in found
    assert len(compatibility.cautions(card, replace(card, higher_is="worse", scale=None))) == 2


def test_force_does_not_promote_a_damaged_version(folder, refused):
    build(SPEC, accounts(seed=2), out=folder, report=False, hold=True)
    (folder / "2" / "spec.toml").write_text("edited")
    assert "spec.toml" in refused("promote", folder, 2, "--force")
    assert pins(folder) == {"live": 1}


def test_each_rollback_goes_one_step_further_back(four, refused):
    for number in (3, 2, 3, 3):
        tallycard.promote(four, number)
    tallycard.promote(four, 4, role="challenger", share=0.2)
    assert tallycard.rollback(four).role == "none"
    assert pins(four) == {"live": 3}
    assert [tallycard.rollback(four).version for _ in range(3)] == [2, 3, 1]
    assert "live before version 1" in refused("rollback", four)


def test_a_rollback_undoes_whichever_came_last(four):
    tallycard.promote(four, 4, role="challenger")
    tallycard.promote(four, 2)
    tallycard.rollback(four)
    assert pins(four) == {"live": 1, "challenger": 4, "share": 0.1}
    tallycard.promote(four, 2)
    tallycard.promote(four, 4, role="challenger", share=0.5)
    tallycard.rollback(four)
    assert pins(four) == {"live": 2}


def test_with_no_pin_a_rollback_passes_over_versions_that_were_never_live(four, card):
    (four / "serving.toml").unlink()
    cards.publish(with_cutoff(card, 505), four)
    assert (tallycard.rollback(four).replaced, pins(four)) == (5, {"live": 1})


def test_a_trial_pins_the_live_version_and_its_end_changes_nothing_else(folder, card):
    cards.publish(with_cutoff(card, 502), folder)
    (folder / "serving.toml").write_text("# Ask the risk team first.\nshadow = 2\n")
    tallycard.promote(folder, 2, role="none")
    assert (folder / "serving.toml").read_text() == "live = 1\n# Ask the risk team first.\n"


def test_a_damaged_serving_file_or_history_is_no_obstacle_to_repair(four, cli):
    tallycard.promote(four, 2)
    tallycard.promote(four, 3, role="shadow")
    (four / "serving.toml").write_text("")
    with (four / history.HISTORY).open("a") as file:
        file.write('{"time": "20')
    listed = cli("versions", four)
    assert "is empty" in listed.err
    assert "line 6, is damaged" in listed.err
    assert "written anew" in cli("rollback", four).err
    assert pins(four) == {"live": 1, "shadow": 3}
    assert history.read(four)[0][-1].action == "rollback"


def test_changes_at_the_same_time_are_all_kept(four):
    roles = {2: "live", 3: "shadow", 4: "challenger"}
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda number: tallycard.promote(four, number, role=roles[number]), roles))
    assert pins(four) == {"live": 2, "shadow": 3, "challenger": 4, "share": 0.1}
    assert len(history.read(four)[0]) == 6


def test_a_failed_write_changes_neither_file(four, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    before = {path: path.read_bytes() for path in four.iterdir() if path.is_file()}
    monkeypatch.setattr(history, "write_serving_config", full)
    with pytest.raises(tallycard.ArtifactError, match="No space"):
        tallycard.promote(four, 2)
    assert {path: path.read_bytes() for path in four.iterdir() if path.is_file()} == before


def test_a_wrong_request_says_why(four, refused):
    for arguments, words in (
        ((four, 9), "no version 9"),
        ((four / "2", 2), "is a version"),
        ((four / "other", 2), "does not exist"),
        ((four, 2, "--share", 0.5), "--as challenger"),
        ((four, 2, "--as", "challenger", "--share", 10), "at most 1"),
        ((four, 2, "--as", "challenger", "--share", "nan"), "at most 1"),
        ((four, 1, "--as", "challenger"), "beside another"),
        ((four, 1, "--as", "none"), "neither"),
    ):
        assert words in refused("promote", *arguments)
    tallycard.promote(four, 2)
    shutil.rmtree(four / "1")
    assert "no longer in" in refused("rollback", four)


def test_a_build_says_that_it_goes_live_and_a_dry_run_writes_nothing(folder, tmp_path, cli):
    accounts().rename({"income": "salary"}).write_csv(tmp_path / "new.csv")
    command = ("build", tmp_path / "new.csv", "--target", "bad", "--no-report", "--out")
    before = sorted(tmp_path.rglob("*"))
    ran = cli(*command, folder, "--dry-run")
    assert "nothing was published" in ran.out
    assert 'would break: this card needs "salary"' in ran.err
    assert cli(*command, tmp_path / "other", "--dry-run", "--hold").status == 0
    assert sorted(tmp_path.rglob("*")) == before
    ran = cli(*command, folder)
    assert "now the live version" in ran.out
    assert all(words in ran.err for words in ("will break", "no cutoff", "tallycard rollback"))
    cli("rollback", folder)
    assert "Version 2 is held. Version 1 stays live" in cli(*command, folder).out


def test_an_import_warns_and_can_be_held(folder, card, tmp_path, cli):
    loose = cards.publish(with_cutoff(card, None), tmp_path / "loose")
    cli("export", loose, "--out", tmp_path / "card.csv")
    ran = cli("import", tmp_path / "card.csv", "--out", folder, "--hold")
    assert ("is held" in ran.out, "would break" in ran.err) == (True, True)
    ran = cli("import", tmp_path / "card.csv", "--out", folder, "--cutoff", 500)
    assert "break" not in ran.err
    assert tallycard.load(folder).version == 1
