"""The workbench in Chromium, as an analyst and an approver use it."""

import sqlite3
from contextlib import closing

import polars as pl
import pytest

import tallycard
from tallycard import printed
from tallycard_builder import Draft, build
from tallycard_builder.workbench.users import UserEntry, hash_password, write_users
from tests.support.data import accounts, monthly
from tests.support.server import serving
from tests.support.workbench import PASSWORD, done, in_process, refusal, workbench_process

pytestmark = pytest.mark.system
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def expect(page):
    from playwright.sync_api import expect

    page.set_viewport_size({"width": 1366, "height": 768})
    page.set_default_timeout(60_000)
    expect.set_options(timeout=60_000)
    return expect


@pytest.fixture
def opened(page, expect, tmp_path):
    """The bins of `utilization`, in a workbench that was started on a file with markup in it."""
    frame = accounts(3000).with_columns(pl.col("housing").replace("rents", MARKUP))
    frame.rename({"arrears": f"arrears {MARKUP}"}).write_csv(data := tmp_path / "loans.csv")
    with workbench_process(tmp_path / "out", data, "--target", "bad") as (_, address):
        page.goto(address)
        page.get_by_role("link", name="utilization").click()
        expect(page.locator(".editor .title")).to_have_text("utilization")
        assert "token" not in page.url
        yield page


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
    settle(page)


def settle(page):
    page.wait_for_selector('#app[aria-busy="false"]')


def go_to(page, screen):
    page.get_by_role("navigation").get_by_role("link", name=screen).click()
    page.wait_for_selector(f"main.{screen.lower()}")


def drag(page, name, pixels):
    """Drag a marker, and give the value at which it was let go."""
    marker = page.get_by_role("slider", name=name, exact=True)
    box, before = marker.locator(".pill").bounding_box(), marker.get_attribute("aria-valuenow")
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + pixels, y, steps=4)
    value = marker.get_attribute("aria-valuenow")
    page.mouse.up()
    settle(page)
    assert value != before
    return float(value)


def cuts(page):
    settle(page)
    return [float(cut) for cut in page.locator("[data-key=cuts]").input_value().split(", ")]


def type_into(page, box, text):
    box.fill(text)
    box.press("Enter")
    settle(page)


def sign_in(page, name):
    page.get_by_label("Name", exact=True).fill(name)
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()


def test_from_a_raw_file_to_a_promoted_card_by_mouse(page, expect, tmp_path):
    status = pl.col("bad").replace_strict({0: "Fully Paid", 1: "Charged Off"})
    frame = accounts(3000).with_columns(status=status).drop("bad")
    frame.write_csv(data := tmp_path / "Loans.csv")
    hashed = hash_password(PASSWORD)
    team = {r: UserEntry(role=r, projects=("*",), password=hashed) for r in ("analyst", "approver")}
    write_users(tmp_path / "users.toml", team)
    with workbench_process(tmp_path / "out", "--users", tmp_path / "users.toml") as (_, address):
        page.goto(address)
        sign_in(page, "analyst")
        page.get_by_label("Upload: Data file").set_input_files(data)
        expect(page.get_by_label("Project's name")).to_have_value("loans")
        press(page, "Start project")

        page.locator("[data-key=target]").select_option("status")
        page.get_by_label("Meaning of Charged Off").select_option("bad")
        page.get_by_label("Meaning of Fully Paid").select_option("good")
        press(page, "Set the outcome")
        page.get_by_label("Role of account").select_option("id")
        settle(page)
        page.get_by_label("Derived columns: name").fill("stretch")
        page.get_by_label("Derived columns: SQL").fill("utilization / incme")
        press(page, "Derived columns: add")
        expect(page.locator("[data-problem=derive]")).to_contain_text('Did you mean "income"')
        page.get_by_label("Derived columns: SQL").fill("utilization / income")
        press(page, "Derived columns: add")
        press(page, "Build the card")

        page.get_by_role("link", name="utilization").click()
        expect(page.locator(".editor .title")).to_have_text("utilization")
        press(page, "Merge bins 1 and 2")
        moved = drag(page, "Cut 1", -30)
        count = len(cuts(page))
        assert cuts(page)[0] == moved
        page.locator(".suggestion").first.click()
        assert len(cuts(page)) == count + 1
        page.get_by_role("slider", name="Cut 1", exact=True).locator(".pill").dblclick()
        assert len(cuts(page)) == count
        page.locator(".surface").click(position={"x": 25, "y": 20})
        shaped = cuts(page)
        assert len(shaped) == count + 1

        go_to(page, "Card")
        page.get_by_label("stretch in the card").click()
        settle(page)
        press(page, "Undo")
        press(page, "Show the holdout")
        expect(page.get_by_role("cell", name="Holdout")).to_be_visible()

        go_to(page, "Policy")
        press(page, "Suggest a cutoff")
        cutoff = drag(page, "Cutoff", 40)
        press(page, "Add a refer zone")
        refer_from = drag(page, "Start of the refer zone", -25)
        limit = drag(page, "Limit of bucket A", 20)
        type_into(page, page.get_by_label("Action of bucket A"), "raise limit")
        type_into(page, page.get_by_label("Reason text of income, missing"), "No income was given")

        go_to(page, "Release")
        with page.expect_download() as download:
            page.get_by_role("link", name="Download spec").click()
        download.value.save_as(tmp_path / "spec.toml")
        press(page, "Publish a version")
        expect(page.get_by_role("button", name="Promote version 1")).to_be_disabled()
        page.get_by_role("button", name="Sign out").click()

        sign_in(page, "approver")
        press(page, "Promote version 1")
        press(page, "Make version 1 live")
        expect(page.locator(".success")).to_have_text("Version 1 is live.")
        expect(page.locator(".headline")).to_contain_text("Against live version 1")
        press(page, "Score")
        id, score = (
            page.locator(".accounts tbody td").nth(0).inner_text(),
            page.locator(".accounts tbody td").nth(1).inner_text(),
        )

    live = tallycard.load(tmp_path / "out" / "loans")
    assert build(tmp_path / "spec.toml", report=False).checksum == live.checksum
    [table], best = live.card.segments, live.card.buckets[0]
    by_name = {characteristic.name: characteristic for characteristic in table.characteristics}
    assert list(by_name["utilization"].cuts) == shaped
    assert by_name["income"].reasons[-1].text == "No income was given"
    assert (table.cutoff, table.refer_from) == (cutoff, refer_from)
    assert (best.worst_score, best.action) == (limit, "raise limit")
    account = frame.row(by_predicate=pl.col("account") == id, named=True)
    with serving(tmp_path / "out") as server:
        features = {field.name: account[field.name] for field in live.card.fields}
        assert server.score(features).json()["score"] == int(score)


def test_bins_are_edited_by_keyboard_alone(opened, expect):
    page, keyboard = opened, opened.keyboard

    def tab_to(key, back=False):
        for _ in range(150):
            if page.evaluate("document.activeElement.dataset.key") == key:
                return
            keyboard.press("Shift+Tab" if back else "Tab")
        pytest.fail(f"Tab never reaches {key}.")

    def keys(*names):
        for name in names:
            keyboard.press(name)
        return cuts(page)

    tab_to("cuts")
    keyboard.type("0.2, 0.4, 0.6")
    assert keys("Enter") == [0.2, 0.4, 0.6]
    tab_to("cut 1", back=True)
    assert keys("ArrowRight", "Escape", "Enter") == [0.2, 0.4, 0.6]
    low, moved, high = keys("ArrowRight", "ArrowRight", "Enter")
    assert 0.4 < moved < 0.5
    assert keys("Delete") == [low, high]
    assert keys("Control+z") == [low, moved, high]
    tab_to("merge 0")
    assert keys("Enter") == [moved, high]
    tab_to("split 0", back=True)
    assert keys("Enter")[1:] == [moved, high]

    tab_to("open housing", back=True)
    keyboard.press("Enter")
    expect(page.locator(".editor .title")).to_have_text("housing")
    tab_to("category")
    keyboard.type("own")
    tab_to("to bin")
    keyboard.press("End")
    keyboard.press("Tab")
    keyboard.press("Enter")
    expect(page.locator(".last-edit")).to_contain_text('Moved "owner" of "housing" to a new bin')


def test_refusals_are_shown_in_place_and_markup_stays_text(opened, expect):
    page, before = opened, cuts(opened)
    type_into(page, page.locator("[data-key=cuts]"), "5")
    expect(page.locator("[data-problem=bins]")).to_contain_text("leave a bin empty")
    page.reload()
    assert cuts(page) == before

    # As a second tab would, behind this page's back.
    page.evaluate("""async () => {
        const { request } = await import("/static/api.js");
        const edit = { op: "drop", name: "income" };
        await request("POST", "/api/projects/loans/drafts/main/edits", { revision: "0", edit });
    }""")
    press(page, "Merge bins 1 and 2")
    expect(page.locator("[data-problem=page]")).to_contain_text("another tab")
    press(page, "Load the latest")
    assert cuts(page) == before
    expect(page.get_by_label("income in the card")).not_to_be_checked()

    page.get_by_role("link", name="housing").click()
    page.locator(".chip", has_text="owner").drag_to(page.locator(".chip", has_text=MARKUP))
    expect(page.locator(".last-edit")).to_contain_text(f'Moved "owner" of "housing" to "{MARKUP}')
    for screen in ("Data", "Card", "Policy", "Record", "Bins"):
        go_to(page, screen)
        expect(page.locator("main")).to_contain_text(MARKUP)
        assert page.locator("#app img").count() == 1


def test_a_query_is_segmented_and_gets_a_cross(page, expect, tmp_path, monkeypatch):
    frame = accounts(3000)
    with closing(sqlite3.connect(tmp_path / "bank.db")) as connection, connection:
        connection.execute(f"CREATE TABLE accounts ({', '.join(frame.columns)})")
        connection.executemany("INSERT INTO accounts VALUES (?, ?, ?, ?, ?, ?)", frame.rows())
    monkeypatch.setenv("TALLYCARD_DATABASE_URL", f"sqlite:///{tmp_path / 'bank.db'}")
    with workbench_process(tmp_path / "out") as (_, address):
        page.goto(address)
        page.get_by_role("button", name="Query").click()
        page.get_by_label("Query").fill("SELECT * FROM accounts")
        page.get_by_label("Project's name").fill("loans")
        press(page, "Start project")
        page.locator("[data-key=target]").select_option("bad")
        press(page, "Set the outcome")
        page.get_by_label("Or one for each line").fill("renting: housing = 'rents'\nothers: TRUE")
        press(page, "Set the segments")
        press(page, "Build the card")

        page.wait_for_selector("main.bins")
        go_to(page, "Card")
        page.locator(".segments").get_by_role("link", name="others").click()
        expect(page.locator("[data-key=segment]")).to_have_value("others")
        page.locator("[data-key='cross rows']").select_option("utilization")
        page.locator("[data-key='cross columns']").select_option("arrears")
        press(page, "Add the cross")
        page.get_by_role("link", name="Edit the bands").click()
        type_into(page, page.get_by_label("Cuts of utilization"), "0.3, 0.5")
        expect(page.locator(".cross tbody th").nth(1)).to_have_text("0.3 <= utilization < 0.5")
        cells = page.locator(".cross td b").all_inner_texts()
        card = Draft.open(next((tmp_path / "out").rglob("main.json"))).card
        grid = printed.grid(card, cross := card.segments[1].characteristics[-1])
        assert [int(text.replace("\N{MINUS SIGN}", "-")) for text in cells] == [
            cross.bins[at].points for row in grid.bins for at in row
        ]
        press(page, "Drop the cross")
        expect(page.locator(".cross")).to_have_count(0)

        go_to(page, "Policy")
        press(page, "Suggest a cutoff")
        page.get_by_label("A cutoff for each segment").click()
        settle(page)
        cutoff = drag(page, "Cutoff", 40)
        expect(page.locator(".last-edit")).to_contain_text(f'{cutoff:.0f}, in segment "others"')


def test_a_panel_is_defined_on_screen_and_a_month_is_scored(page, expect, tmp_path):
    frame = monthly(900).with_columns(late=pl.col("status").cast(int, strict=False).fill_null(0))
    frame.drop("status").write_csv(data := tmp_path / "loans.csv")
    with workbench_process(tmp_path / "out", data) as (_, address):
        page.goto(address)
        page.get_by_label("Each account has a row for each month").check()
        for key, column in {
            "account id": "account",
            "period": "month",
            "delinquency": "late",
        }.items():
            page.locator(f"[data-key='{key}']").select_option(column)
        page.get_by_label("Bad when").fill("late >= 3")
        page.get_by_label("Observation months").fill("2009-06, 2009-08")
        page.get_by_label("Horizon").fill("6")
        press(page, "Set the outcome")
        expect(page.locator(".rolls")).to_be_visible()
        page.get_by_label("min6", exact=True).click()
        press(page, "balance")
        expect(page.locator(".offers")).to_contain_text("the lowest balance in the last 6 months")
        expect(page.get_by_label("balance_min6")).not_to_be_checked()
        press(page, "Build the card")
        expect(page.locator(".over-time")).to_contain_text("2009-08")

        go_to(page, "Record")
        page.get_by_label("Keys to set, as TOML").fill("challenger.enabled = false")
        press(page, "Apply")
        go_to(page, "Release")
        press(page, "Publish a version")
        page.get_by_label("Month").fill("2009-09")
        press(page, "Score")
        expect(page.locator(".accounts")).to_be_visible()
        expect(page.get_by_label("Month")).to_have_value("2009-09")
        id, score, *_ = page.locator(".accounts tbody td").all_inner_texts()
    until_then = frame.filter(pl.col("account") == id, pl.col("month") <= "2009-09")
    scored = tallycard.load(tmp_path / "out" / "loans" / "1").score_table(until_then)
    assert scored["score"].item() == int(score)


def test_a_project_on_postgresql_never_shows_the_password(postgres, tmp_path, monkeypatch):
    query = "SELECT n % 7 AS arrears, (n % 7 > n % 11)::int AS bad FROM generate_series(1, 2000) n"
    with in_process(tmp_path) as browser:
        monkeypatch.setenv("TALLYCARD_DATABASE_URL", postgres.replace("tests@", "tests-wrong@"))
        refused = refusal(browser.post("/api/new-project", name="loans", query=query))
        assert "cannot be reached" in refused
        monkeypatch.setenv("TALLYCARD_DATABASE_URL", postgres)
        done(browser.post("/api/new-project", name="loans", query=query))
        browser.show()
        browser.edit("update", changes={"data": {"target": "bad"}})
        assert browser.edit("build")["headline"]["characteristics"] == 1
        shown = [refused, browser.show("data"), browser.show("record")]
    stored = [path.read_text() for path in tmp_path.rglob("*.json")]
    assert "for-the-tests" not in str([shown, stored])
