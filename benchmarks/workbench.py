"""The workbench: from letting go of a cut to the redrawn card, beside that edit in Python."""

import re
import shutil
import statistics
import subprocess
import time
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from benchmarks.harness import TALLYCARD, row
from tallycard_builder import Draft, demo

NAME, EDITS = "utilization", 31
DATA = {"target": "defaulted", "id": "account"}

# Resolves in the first task after the frame in which the new headline is painted.
_WATCH = """() => {
  window.redrawn = new Promise((resolve) => {
    addEventListener("pointerup", ({ timeStamp }) => {
      new MutationObserver((_, observer) => {
        observer.disconnect();
        requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - timeStamp)));
      }).observe(document.getElementById("app"), { childList: true });
    }, { once: true, capture: true });
  });
}"""


def workbench(folder: Path, _: str) -> None:
    draft = Draft({"data": DATA | {"path": str(demo.DATA)}, "policy": {"approval_rate": 0.7}})
    (folder / "cards.toml").write_text(draft.to_toml())
    command = [*TALLYCARD, "workbench", folder / "cards.toml", "--out", folder / "out", "--port", 0]
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(
                found[0] for line in process.stderr if (found := re.search(r"http://\S+", line))
            )
            in_browser, in_python = _edits(address, draft)
        finally:
            process.terminate()
    ours, beside = statistics.median(in_browser), statistics.median(in_python)
    row(
        "Workbench: from letting go of a cut to the redrawn card, on the demo data",
        f"median {ours:.0f} ms",
        f"`Draft.set_cuts`: median {beside:.0f} ms",
        f"{ours / beside:.1f} times the time",
    )


def _edits(address: str, draft: Draft) -> tuple[list[float], list[float]]:
    """Milliseconds for each edit. Python repeats it once the page is at rest."""
    in_browser, in_python = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_page(viewport={"width": 1920, "height": 1080})
        page.goto(f"{address}#/cards/main/bins?name={NAME}")
        page.wait_for_load_state("networkidle")
        for edit in range(EDITS):
            with page.expect_response("**/review"):
                in_browser.append(_drag(page, -40 if edit % 2 else 40))
            page.wait_for_selector(".candidates:not(.outdated)")
            cuts = page.locator("[data-key=cuts]").input_value().split(", ")
            start = time.perf_counter()
            draft.set_cuts(NAME, map(float, cuts))
            in_python.append(1000 * (time.perf_counter() - start))
        if page.locator(".figure b").first.inner_text() != f"{draft.headline.gini:.2f}":
            raise SystemExit("The page and the draft do not have the same card.")
        browser.close()
    return in_browser, in_python


def _drag(page: Page, pixels: int) -> float:
    box = page.locator(".marker .pill").nth(2).bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + pixels, y)
    if not page.locator(".marker.moved").count():
        raise SystemExit("The cut did not move.")
    page.evaluate(_WATCH)
    page.mouse.up()
    return page.evaluate("window.redrawn")
