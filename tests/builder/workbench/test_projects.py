"""Starting projects, the files that a browser can name, and what is kept on disk."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import httpx
import msgspec
import pytest

from tallycard.card import Card
from tests.support.data import PANEL, accounts, monthly
from tests.support.workbench import DRAFT, Browser, done, in_process, refusal, workbench_process

STORED = Path(__file__).parents[2] / "fixtures" / "workbench"


def test_an_upload_keeps_within_its_limits_and_leaves_nothing_behind(browser, folder):
    before = set(folder.rglob("*"))
    assert "limit of 1 MB" in refusal(browser.upload("big.csv", b"x" * (2**20 + 1)), 413)
    assert "is empty" in refusal(browser.upload("empty.csv", b""))
    for name in ("../up.csv", "a\\b.csv", ".hidden", "a\0.csv", "x" * 201):
        assert "cannot be the name" in refusal(browser.upload(name, b"a\n1\n"))
    assert set(folder.rglob("*")) == before


def test_a_later_upload_of_the_same_name_changes_no_project(browser, folder):
    done(browser.upload("accounts.csv", accounts(500).write_csv()))
    with in_process(folder) as restarted:
        assert restarted.show("data")["view"]["rows"] == 2000


def test_a_browser_can_name_no_file_outside_the_folders(browser, folder, tmp_path):
    outside, shared = tmp_path / "outside.csv", tmp_path / "shared"
    outside.write_text("a,b\n1,2\n")
    shared.mkdir()
    (shared / "link.csv").symlink_to(outside)
    with in_process(folder, files=shared) as other:
        for name in (str(outside), "../outside.csv", "link.csv"):
            assert "no file named" in refusal(other.post("/api/new-project", name="new", data=name))
    done(browser.upload("spec.toml", f'[data]\npath = "{outside}"'))
    assert "no file named" in refusal(
        browser.post("/api/new-project", name="new", spec="spec.toml")
    )
    assert "cannot be the name" in refusal(
        browser.post("/api/new-project", name="../new", data="x")
    )
    for key in ("data.path", "data.join", "rejects.path", "panel.path", "data.database_env"):
        refused = browser.try_edit("settings", toml=f'{key} = "{outside}"')
        assert f"{key} cannot be changed" in refusal(refused)


def test_a_project_starts_from_a_spec_whose_data_is_on_the_shelf(browser):
    spec = '[data]\npath = "C:/work/accounts.csv"\ntarget = "bad"\n[selection]\nonly = ["income"]'
    done(browser.upload("spec.toml", spec))
    done(browser.post("/api/new-project", name="new", spec="spec.toml"))
    path = "/api/projects/new/drafts/main"
    state = done(browser.post(f"{path}/edits", revision="setup 0", edit={"op": "build"}))
    assert state["headline"]["characteristics"] == 1
    assert state["headline"]["against_first"]["name"] == "the first card"
    assert "already" in refusal(browser.post("/api/new-project", name="new", spec="spec.toml"))


def test_a_project_starts_from_a_query_and_never_shows_the_address(browser, tmp_path, monkeypatch):
    database = tmp_path / "confidential.db"
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("CREATE TABLE accounts (arrears, bad)")
        rows = accounts(1000).select("arrears", "bad").rows()
        connection.executemany("INSERT INTO accounts VALUES (?, ?)", rows)
    monkeypatch.setenv("TALLYCARD_DATABASE_URL", f"sqlite:///{database}")
    assert "SELECT" in refusal(
        browser.post("/api/new-project", name="new", query="PRAGMA user_version")
    )
    assert "no such table" in refusal(
        browser.post("/api/new-project", name="new", query="SELECT * FROM absent")
    )
    done(browser.post("/api/new-project", name="new", query="-- All\nSELECT * FROM accounts"))
    shown = browser.get("/api/projects/new/drafts/main")
    assert shown.json()["view"]["rows"] == 1000
    answers = [shown, browser.get("/api/session"), browser.get("/api/projects")]
    assert not any("confidential" in answer.text for answer in answers)


def test_a_panel_is_defined_and_its_windows_are_chosen_before_the_card_is_built(tmp_path):
    with in_process(tmp_path) as browser:
        done(browser.upload("months.csv", monthly(900).write_csv()))
        done(browser.post("/api/new-project", name="loans", data="months.csv"))
        assert browser.show()["view"]["outcome"] is None
        assert "Build the card first" in refusal(browser.try_edit("undo"))
        assert "balanse" in refusal(
            browser.try_edit("update", changes={"derive": {"x": "balanse"}})
        )
        view = browser.edit("update", changes=PANEL)["view"]
        assert "late >= 3" in view["outcome"]
        assert len(view["by_month"]["balance"][0]["values"]) == len(view["months"]) == 15
        unwanted = [name for name in view["windows"]["use"] if name != "use_last"]
        after = browser.edit("offer", names=unwanted, offered=False)["view"]
        assert after["windows"] == view["windows"]
        candidates = browser.edit("build")["view"]["candidates"]
    offered = {candidate["name"] for candidate in candidates if candidate["iv"] is not None}
    assert offered & set(view["windows"]["use"]) == {"use_last"}


def test_a_copy_of_a_draft_goes_its_own_way(browser):
    done(browser.post("/api/projects/loans/drafts", name="simple", origin="main"))
    assert "already" in refusal(
        browser.post("/api/projects/loans/drafts", name="main", origin="main")
    )
    browser.edit("drop", name="income")
    [project] = done(browser.get("/api/projects"))
    assert [(d["name"], d["edits"]) for d in project["drafts"]] == [("main", 1), ("simple", 0)]


def test_a_damaged_draft_is_reported_and_left_as_it_is(folder):
    file = next(folder.rglob("main.json"))
    file.write_text(damaged := file.read_text()[:100])
    with in_process(folder) as browser:
        assert "damaged" in done(browser.get("/api/projects"))[0]["drafts"][0]["fault"]
        assert "damaged" in refusal(browser.get(DRAFT))
    assert file.read_text() == damaged


def test_a_killed_process_loses_no_edit(tmp_path):
    accounts(1000).write_csv(data := tmp_path / "Loans.csv")
    with (
        workbench_process(tmp_path / "out", data, "--target", "bad") as (process, address),
        httpx.Client(base_url=address.partition("?")[0], trust_env=False, timeout=60) as client,
    ):
        assert client.get(address).is_success
        browser = Browser(client)
        browser.show()
        edited = browser.edit("cuts", name="utilization", cuts=[0.3, 0.6])
        process.kill()
    with in_process(tmp_path / "out") as browser:
        reopened = browser.show(name="utilization")
    assert reopened["view"]["characteristic"] == edited["view"]["characteristic"]
    assert reopened["last_edit"] == edited["last_edit"]


def test_the_command_keeps_no_project_that_it_could_not_build(refused, tmp_path):
    accounts(300).write_csv(data := tmp_path / "loans.csv")
    out = tmp_path / "out"
    assert '"bad"' in refused("workbench", data, "--target", "badd", "--out", out, "--port", 0)
    assert not list(out.rglob("project.json"))


@pytest.mark.parametrize("stored", sorted(STORED.iterdir()), ids=lambda path: path.name)
def test_a_stored_project_opens_whole_wherever_it_is_moved(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "moved")
    published = msgspec.json.decode((stored / "scorecard.json").read_bytes(), type=Card).segments[0]
    with in_process(folder) as browser:
        state = browser.show()
        points = {
            c["name"]: [b["points"] for b in c["bins"]]
            for c in state["view"]["table"]["characteristics"]
        }
        assert points == {c.name: [b.points for b in c.bins] for c in published.characteristics}
        edits = browser.show("record")["view"]["edits"]
        assert [edit["why"] for edit in edits] == ["Policy bands", None]
        assert browser.edit("redo")["last_edit"]["what"] == 'Dropped "housing"'
