"""The console's roles and reports, in Chromium."""

import shutil

import pytest

import tallycard
from tests.support.data import DEMO
from tests.support.server import serving

pytestmark = pytest.mark.system
#: The words that the page has broken across two lines. A name may wrap after an underscore.
BROKEN_WORDS = """() => {
  const broken = [], walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    for (const word of walker.currentNode.data.matchAll(/[A-Za-z0-9]+/g)) {
      const range = new Range();
      range.setStart(walker.currentNode, word.index);
      range.setEnd(walker.currentNode, word.index + word[0].length);
      if (range.getClientRects().length > 1) broken.push(word[0]);
    }
  }
  return broken;
}"""


@pytest.mark.parametrize("key", ["", "a-long-key"])
def test_the_console_follows_roles_and_opens_a_report(page, tmp_path, key):
    from playwright.sync_api import expect

    folder = shutil.copytree(DEMO.with_name("limit-increase"), tmp_path / "limits")
    shutil.copytree(folder / "1", folder / "2")
    (folder / "serving.toml").write_text("live = 1\nshadow = 3")
    with serving(folder, env={"TALLYCARD_API_KEYS": key}) as server:
        page.goto(server.url)
        if key:
            page.get_by_label("API key").fill(key)
            page.keyboard.press("Enter")
        roles = page.locator("#roles li")
        expect(roles).to_contain_text(["3 pending", "2 on request only", "1 live"])
        tallycard.promote(folder, 2, role="challenger", share=0.07)
        expect(roles.nth(1)).to_contain_text("challenger, 7%", timeout=20_000)

        page.get_by_role("button", name="Score", exact=True).click()
        expect(page.locator("#score")).to_be_visible()
        for width in (1280, 820, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(BROKEN_WORDS) == []

        with page.expect_popup() as opened:
            page.get_by_label("Report of version 2").click()
        heading = opened.value.locator("h1")
        expect(heading).to_have_text("limit-increase")
        expect(heading).not_to_have_css("color", "rgb(0, 0, 0)")
