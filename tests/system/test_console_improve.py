"""What would pass, in the console, in Chromium."""

import pytest

from tallycard_builder import build
from tests.support.data import ACCOUNT, SPEC, accounts
from tests.support.server import serving

pytestmark = pytest.mark.system


def test_the_console_shows_changes_that_then_pass(page, tmp_path):
    from playwright.sync_api import expect

    changeable = {name: {"changeable": "down"} for name in ("utilization", "arrears")}
    model = build(SPEC | {"characteristics": changeable}, accounts(), out=tmp_path / "loans")
    changes = model.improve(ACCOUNT).proposals[0].changes

    def score(values):
        for name, value in values.items():
            page.locator(f"input[name={name}]").fill("" if value is None else str(value))
        page.get_by_role("button", name="Score", exact=True).click()

    with serving(tmp_path / "loans") as server:
        page.goto(server.url)
        score(ACCOUNT)
        page.get_by_role("button", name="What would pass?").click()
        for change in changes:
            expected = f"{change.field} from {change.current} to {change.proposed}"
            expect(page.locator("#improvement tbody tr").first).to_contain_text(expected)
        score({change.field: change.proposed for change in changes})
        expect(page.locator("#answer .approve")).to_be_visible()
        expect(page.locator("#improvement")).to_have_count(0)
