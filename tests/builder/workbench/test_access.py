"""Signing in, the guards on every request, and what each role is refused."""

import io
import re

import pytest

from tallycard.artifact import history
from tallycard_builder import Draft
from tallycard_builder.workbench.users import (
    SignInThrottle,
    UserEntry,
    hash_password,
    is_password_of,
    read_users,
    write_users,
)
from tests.support.workbench import DRAFT, PASSWORD, done, in_process, refusal

VERSION = "/api/projects/loans/versions/1"


@pytest.fixture(scope="module")
def hashed():
    return hash_password(PASSWORD)


@pytest.fixture
def users(tmp_path, hashed):
    team = {
        "analyst": UserEntry(role="analyst", projects=("loans",), password=hashed),
        "approver": UserEntry(role="approver", projects=("*",), password=hashed),
        "outsider": UserEntry(role="analyst", projects=("cards",), password=hashed),
    }
    write_users(tmp_path / "users.toml", team)
    return tmp_path / "users.toml"


def publish_as(who, folder):
    data = next(folder.rglob("accounts.csv"))
    draft = Draft({"data": {"target": "bad", "id": "account"}}, data, who=who)
    draft.publish(folder / "loans", report=False)


def every_route(browser):
    for route in browser.client.app.routes:
        path = re.sub(r"{\w+:int}", "1", route.path).replace("{project:str}", "loans")
        for method in route.methods - {"OPTIONS"}:
            yield method, re.sub(r"{\w+:str}", "main", path)


def test_without_the_token_nothing_is_served(folder):
    with in_process(folder, signed_in=False) as stranger:
        requests = [*every_route(stranger), ("GET", "/static/base.css"), ("GET", "/?token=wrong")]
        assert len(requests) > 20
        for method, path in requests:
            assert stranger.client.request(method, path).status_code in (401, 403), path
        statuses = [stranger.get("/?token=wrong").status_code for _ in range(3)]
        assert statuses == [401, 401, 429]


def test_a_change_needs_the_csrf_token_and_any_request_a_known_host(browser):
    body = {"revision": browser.revision, "edit": {"op": "drop", "name": "income"}}
    assert "CSRF" in refusal(browser.client.post(f"{DRAFT}/edits", json=body), 403)
    assert browser.get("/api/projects", headers={"Host": "other.example"}).status_code == 400
    assert browser.show()["last_edit"] is None
    assert "default-src 'self'" in browser.get("/").headers["Content-Security-Policy"]


def test_a_teams_stranger_gets_only_the_sign_in_page(folder, users):
    with in_process(folder, users) as browser:
        assert "Password" in browser.get("/").text
        for method, path in every_route(browser):
            if path not in ("/", "/api/session", "/api/sign-in"):
                assert browser.send(method, path).status_code == 401, path
        wrong = refusal(browser.sign_in("analyst", "not the password"), 401)
        assert refusal(browser.sign_in("nobody"), 401) == wrong
        cookie = browser.client.app.state.bench.session_cookie
        before = browser.client.cookies[cookie]
        done(browser.sign_in("Analyst"))
        assert browser.client.cookies[cookie] != before
        assert [project["name"] for project in done(browser.get("/api/projects"))] == ["loans"]
        done(browser.post("/api/sign-out"))
        refusal(browser.get("/api/projects"), 401)


def test_repeated_failures_wait_longer_and_longer():
    now = 0.0
    throttle = SignInThrottle(lambda: now)
    assert [throttle.attempt("analyst", "here") for _ in range(4)] == [0, 0, 0, 2]
    assert throttle.attempt("analyst", "elsewhere") == 2
    assert throttle.attempt("approver", "here") == 0
    now = 2.0
    assert [throttle.attempt("analyst", "here") for _ in range(2)] == [0, 4]
    throttle.succeeded("analyst", "here")
    assert throttle.attempt("analyst", "here") == 0
    assert [throttle.attempt(f"name-{n}", "third") for n in range(21)] == [0] * 20 + [2]


def test_an_approver_may_look_and_promote_but_change_nothing(folder, users):
    publish_as("analyst", folder)
    with in_process(folder, users) as browser:
        done(browser.sign_in("approver"))
        revision = browser.show()["revision"]
        for refused in (
            browser.try_edit("drop", name="income"),
            browser.try_edit("holdout"),
            browser.post(f"{DRAFT}/publish", revision=revision),
            browser.post(f"{DRAFT}/report", revision=revision),
            browser.post("/api/projects/loans/drafts", name="mine", origin="main"),
            browser.post("/api/new-project", name="mine", data="accounts.csv"),
        ):
            assert "Only an analyst" in refusal(refused, 403)
        done(browser.post(f"{VERSION}/promote", why="Approved"))
    last = history.read(folder / "loans")[0][-1]
    assert (last.who, last.role, last.why) == ("approver", "live", "Approved")


def test_neither_an_analyst_nor_whoever_published_a_version_may_promote_it(folder, users):
    publish_as("approver", folder)
    with in_process(folder, users) as browser:
        for name, why in (("analyst", "Only an approver"), ("approver", "another approver")):
            done(browser.sign_in(name))
            assert why in refusal(browser.post(f"{VERSION}/promote", force=True), 403)
    assert [change.action for change in history.read(folder / "loans")[0]] == ["hold"]


def test_a_user_reaches_only_their_own_projects_and_uploads(folder, users):
    publish_as("analyst", folder)
    with in_process(folder, users) as browser:
        done(browser.sign_in("outsider"))
        assert done(browser.get("/api/projects")) == done(browser.get("/api/files")) == []
        bodies = {"edits": {"revision": "0", "edit": {"op": "undo"}}, "publish": {"revision": "0"}}
        for method, path in every_route(browser):
            if "/loans/" in path:
                body = bodies.get(path.rpartition("/")[2], {})
                assert "no project" in refusal(browser.send(method, path, json=body), 404), path
        done(browser.upload("mine.csv", "a,b\n1,2\n"))
        done(browser.post("/api/new-project", name="mine", data="mine.csv"))
        assert [project["name"] for project in done(browser.get("/api/projects"))] == ["mine"]
        (folder / "other-model").mkdir()
        assert "taken" in refusal(
            browser.post("/api/new-project", name="other-model", data="mine.csv")
        )


def test_the_users_command_takes_effect_at_once(folder, users, cli, refused, monkeypatch):
    with in_process(folder, users) as browser:
        done(browser.sign_in("analyst"))
        assert cli("users", users, "analyst", "--role", "approver").status == 0
        assert done(browser.get("/api/session"))["role"] == "approver"
        monkeypatch.setattr("sys.stdin", io.StringIO("short\na longer password\n"))
        assert "10 to" in refused("users", users, "analyst", "--new-password")
        assert cli("users", users, "analyst", "--new-password").status == 0
        refusal(browser.get("/api/projects"), 401)
    user = read_users(users)["analyst"]
    assert is_password_of(user, "a longer password")
    assert (user.projects, user.password[:9]) == (("loans",), "$argon2id")
    assert users.stat().st_mode & 0o077 == 0
    assert "outsider" not in cli("users", users, "outsider", "--remove").out
    assert "--role" in refused("users", users, "newcomer")


def test_any_address_but_loopback_needs_users(refused, tmp_path):
    assert "--users" in refused("workbench", "--out", tmp_path, "--host", "0.0.0.0")
    assert "--users" in refused("workbench", "--out", tmp_path, "--allowed-host", "cards.example")
