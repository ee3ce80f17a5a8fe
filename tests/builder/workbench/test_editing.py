"""Each edit that a page sends, those that are refused, and a draft's way to a live version."""

import io
import threading
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

import tallycard
from tallycard import ArtifactError
from tallycard_builder import Draft, build
from tests.support.data import accounts
from tests.support.server import eventually
from tests.support.workbench import DRAFT, Browser, done, in_process, refusal


def bins(state):
    return state["view"]["characteristic"]["bins"]


def saved(folder):
    return next(folder.rglob("main.json"))


def test_a_numbers_bins_are_cut_split_merged_and_given_back(browser):
    first = browser.show(name="income")["view"]["characteristic"]
    state = browser.edit("cuts", name="income", cuts=[2000, 4000])
    best = bins(state)[1]["best_split"]
    browser.edit("split", name="income", at=best)
    state = browser.edit("merge", name="income", first=0)
    assert state["view"]["characteristic"]["cuts"] == [best, 4000]
    assert sum(bin["rows"] for bin in bins(state)) == 1400
    *ordinary, missing = bins(browser.edit("join", name="income", bin=3, rule=2))
    assert (missing["rule"], missing["points"]) == ("2", ordinary[2]["points"])
    assert browser.edit("automatic", name="income")["view"]["characteristic"] == first


def test_categories_and_special_codes_move_between_bins(browser):
    browser.edit("move", name="housing", category="owner", to=None)
    groups = [bin["categories"] for bin in bins(browser.show(name="housing"))]
    state = browser.edit("move", name="housing", category="owner", to=groups.index(["rents"]))
    assert {"rents", "owner"} in [set(bin["categories"]) for bin in bins(state)]
    browser.edit("cuts", name="arrears", cuts=[1])
    assert bins(browser.edit("special", name="arrears", codes=[2]))[2]["label"] == "special 2"
    assert bins(browser.edit("join", name="arrears", bin=2, rule="worst"))[2]["rule"] == "worst"


@pytest.mark.parametrize("higher_is", ["better", "worse"])
def test_a_buckets_limit_lands_on_the_very_score_and_moves_no_other(browser, higher_is):
    view = browser.edit("update", "policy", changes={"scale": {"higher_is": higher_is}})["view"]
    limits = [bucket.get("worst_score") for bucket in view["buckets"]]
    limits[1] += 1
    browser.edit("bucket", at=1, worst_score=limits[1])
    buckets = browser.edit("bucket", "policy", at=0, action="raise limit")["view"]["buckets"]
    assert [bucket.get("worst_score") for bucket in buckets] == limits
    assert buckets[0]["action"] == "raise limit"


def test_the_record_names_each_edit_in_plain_words(browser):
    browser.edit("cutoff", key="approval_rate", value=0.65)
    browser.edit("bucket", at=0, action="raise limit")
    browser.edit("reason", name="income", bin="missing", code="", text="No income")
    browser.edit("special", name="arrears", codes=[[3, 9]])
    browser.edit("role", name="housing", role="exclude")
    browser.edit("choose")
    assert [edit["what"] for edit in browser.show("record")["view"]["edits"]] == [
        "Set the approval rate to 65%",
        'Set the action of bucket "A" to "raise limit"',
        'Set the reason code of "income" for "missing" to its default, and the text of "income" '
        'for "missing" to "No income"',
        'Set the special codes of "arrears" to [[3, 9]]',
        'Set the role of "housing" to excluded',
        "Chose the characteristics again",
    ]


def test_a_card_that_starts_from_given_bins_is_also_compared_with_the_automatic_one(
    browser, tmp_path
):
    automatic = browser.show()["headline"]["gini"]
    with in_process(tmp_path / "given") as given:
        state = given.start(accounts(2000), selection={"only": ["income"]})
        [against] = done(given.get(f"{DRAFT}/review"))["against"]
    assert (against["name"], against["theirs"]["gini"]) == ("the automatic card", automatic)
    assert against["gini"] == pytest.approx(state["headline"]["gini"] - automatic)


def test_an_impossible_edit_is_explained_and_changes_nothing(browser, folder):
    before = saved(folder).read_bytes()
    for cause, op, keys in [
        ("leave a bin empty", "cuts", {"name": "income", "cuts": [1e9]}),
        ('"1,500" is not a number', "cuts", {"name": "income", "cuts": ["1,500"]}),
        ("no candidate", "drop", {"name": "salary"}),
        ("no edit to undo", "undo", {}),
        ("policy.cutoff", "cutoff", {"key": "cutoff", "value": "high"}),
        ("is not a score", "bucket", {"at": 0, "worst_score": "high"}),
        ("not valid TOML", "settings", {"toml": "[scale"}),
        ("must be a table", "settings", {"toml": "data = 1"}),
        ("derive.x", "update", {"changes": {"derive": {"x": "income +"}}}),
        ("cannot be read", "merge", {"name": "income", "first": "one"}),
    ]:
        assert cause in refusal(browser.try_edit(op, **keys))
    assert saved(folder).read_bytes() == before
    assert browser.show()["last_edit"] is None


def test_a_stale_edit_is_refused_whoever_changed_the_draft(browser, folder):
    second_tab = Browser(browser.client)
    second_tab.show()
    browser.edit("drop", name="income")
    assert "another tab" in refusal(second_tab.try_edit("drop", name="housing"), 409)
    refusal(second_tab.post(f"{DRAFT}/publish", revision=second_tab.revision), 409)
    in_a_notebook = Draft.open(saved(folder))
    in_a_notebook.undo()
    in_a_notebook.save(saved(folder))
    refusal(browser.try_edit("drop", name="housing"), 409)
    assert browser.show()["can_redo"]


def test_an_edit_that_cannot_be_saved_is_not_made(browser, monkeypatch):
    def full_disk(draft, path):
        raise ArtifactError("No space left on device.")

    monkeypatch.setattr(Draft, "save", full_disk)
    assert "No space" in refusal(browser.try_edit("drop", name="income"))
    assert browser.show()["last_edit"] is None


def test_long_work_shows_its_step_and_cancelling_it_changes_nothing(browser, monkeypatch):
    may_go_on, has_ended, drop = threading.Event(), threading.Event(), Draft.drop

    def slow_drop(*arguments, **options):
        may_go_on.wait(30)
        drop(*arguments, **options)
        has_ended.set()

    monkeypatch.setattr(Draft, "drop", slow_drop)
    body = {"revision": browser.revision, "edit": {"op": "drop", "name": "income"}}
    refitting = {"step": "Refitting the card", "can_cancel": True}
    with ThreadPoolExecutor() as pool:
        edit = pool.submit(browser.send, "POST", f"{DRAFT}/edits", {"X-Task": "7"}, json=body)
        eventually(lambda: browser.get("/api/tasks/7").json() == refitting)
        done(browser.send("DELETE", "/api/tasks/7"))
        assert "Cancelled" in refusal(edit.result(), 499)
    may_go_on.set()
    assert has_ended.wait(30)
    assert browser.show()["last_edit"] is None


def test_a_leak_is_marked_in_the_card_or_out_until_its_column_is_excluded(tmp_path):
    def leaks(state):
        return [each["name"] for each in state["view"]["candidates"] if each["is_leak"]]

    with in_process(tmp_path) as browser:
        browser.start(accounts(1500).with_columns(recovered=pl.col("bad") * pl.col("income")))
        assert "recovered" in done(browser.get(f"{DRAFT}/review"))["critical"][0]
        assert leaks(browser.edit("drop", name="recovered")) == ["recovered"]
        assert leaks(browser.edit("offer", names=["recovered"], offered=False)) == []
        assert done(browser.get(f"{DRAFT}/review"))["critical"] == []


def test_the_holdout_is_hidden_until_it_is_asked_for_and_each_look_is_kept(browser, folder):
    flow = browser.show("data")["view"]["flow"]
    assert [step["bad_rate"] for step in flow if step["name"] == "holdout"] == [None]
    assert len(browser.show("card")["view"]["samples"]) == 1
    assert browser.edit("holdout", "card")["view"]["samples"][1]["name"] == "holdout"
    assert len(browser.edit("drop", "card", name="income")["view"]["samples"]) == 1
    assert len(Draft.open(saved(folder)).holdout_views) == 1


def test_an_edit_is_of_the_chosen_segment_and_bins_are_followed_over_time(tmp_path):
    frame = accounts(3000).with_columns(opened=pl.Series(["2020-01-15", "2020-02-15"] * 1500))
    frame[0, "opened"] = "2019-12-15"  # A month of too few accounts to draw.
    with in_process(tmp_path) as browser:
        browser.start(frame, segments={"renting": "housing = 'rents'", "others": "TRUE"})
        view = browser.edit("role", "data", name="opened", role="date")["view"]
        means = frame.group_by("opened").agg(pl.mean("arrears")).sort("opened")["arrears"]
        assert view["by_month"]["arrears"][0]["values"] == pytest.approx(means.to_list())
        edited = browser.edit("cuts", segment="others", name="utilization", cuts=[0.333])
        assert edited["view"]["characteristic"]["periods"] == ["2020-01", "2020-02"]
        first = browser.show(name="utilization")
        assert (first["segment"], first["segments"]) == ("renting", ["renting", "others"])
        assert first["view"]["characteristic"]["cuts"] != [0.333]
        assert (
            browser.edit("cutoff", "policy", "others", key="cutoff", value=530)["view"]["cutoff"]
            == 530
        )


def test_a_draft_is_published_held_then_promoted_and_scores_as_its_spec_builds(
    browser, folder, tmp_path
):
    browser.edit("cuts", name="income", cuts=[2000, 4000])
    browser.edit("note", number=1, why="Policy <b>bands</b>")
    browser.edit("reason", name="income", bin="x < 2000", code="R9", text="Your income is low")
    published = done(browser.post(f"{DRAFT}/publish", revision=browser.revision, why="First"))
    assert published == {"version": 1, "is_new": True}
    [version] = browser.show("release")["view"]["versions"]
    assert (version["role"], version["why"]) == ("held", "First")
    assert done(browser.get(f"{DRAFT}/review"))["against"] == []
    report = browser.get("/api/projects/loans/versions/1/report.html")
    assert "Policy &lt;b&gt;bands" in report.text
    assert "sandbox" in report.headers["Content-Security-Policy"]

    done(browser.post("/api/projects/loans/versions/1/promote"))
    (tmp_path / "spec.toml").write_bytes(browser.get(f"{DRAFT}/spec.toml").content)
    live = tallycard.load(folder / "loans")
    assert build(tmp_path / "spec.toml", report=False).checksum == live.checksum
    against_first = browser.edit("drop", name="arrears")["headline"]["against_first"]
    [against_live] = done(browser.get(f"{DRAFT}/review"))["against"]
    assert max(against_first["gini"], against_live["gini"]) < -1
    assert against_live["swap_in"]["rows"] > 0

    recent = accounts(200, seed=2).cast({"arrears": pl.String})
    recent[0, "arrears"] = "many"
    done(browser.upload("recent.csv", recent.write_csv()))
    scored = done(browser.post("/api/projects/loans/versions/1/scores", file="recent.csv"))
    assert scored["errors"][0].startswith('recent.csv, row 2, column "arrears"')
    assert scored["widespread"] == []
    expected = live.score_table(recent)
    counts = {group["name"]: group["accounts"] for group in scored["groups"] if group["accounts"]}
    assert counts == dict(
        expected["bucket"].cast(pl.String).fill_null("(error)").value_counts().rows()
    )
    file = browser.get(f"/api/projects/loans/scores/{scored['id']}").content
    assert pl.read_csv(io.BytesIO(file))["score"].to_list() == expected["score"].to_list()

    recoded = accounts(50).with_columns(housing=pl.lit("R"))
    done(browser.upload("recoded.csv", recoded.write_csv()))
    scored = done(browser.post("/api/projects/loans/versions/1/scores", file="recoded.csv"))
    assert {"column": "housing", "kind": "unseen_category", "accounts": 50} in scored["warnings"]
    assert "50 of 50 accounts" in scored["widespread"][0]
    done(browser.upload("none.csv", recoded.clear().write_csv()))
    assert "no account" in refusal(
        browser.post("/api/projects/loans/versions/1/scores", file="none.csv")
    )

    done(browser.post("/api/projects/loans/drafts", name="again", origin=1))
    assert len(browser.show("record", "/api/projects/loans/drafts/again")["view"]["edits"]) == 2
