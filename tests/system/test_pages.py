"""The report and the console, in Chromium."""

import base64

import numpy as np
import polars as pl
import pytest

import tallycard
from tests.support.data import DEMO, accounts, built, outcomes
from tests.support.server import serving

pytestmark = pytest.mark.system
MARKUP = "<img src=x onerror=alert(1)><b>$x^2$</b>"
WIDER_THAN_THE_WINDOW = "document.documentElement.scrollWidth > window.innerWidth"
#: The tables and figures that reach past the edge of what holds them.
OVERFLOWING = """[...document.querySelectorAll("table, figure")].filter(part =>
    part.getBoundingClientRect().right > part.parentElement.getBoundingClientRect().right + 1
).map(part => part.innerText.slice(0, 60))"""
#: Of charts that are in the page as SVG elements, the texts that reach past the edge.
CLIPPED = """[...document.querySelectorAll("svg text")].filter(text => {
    const box = text.getBoundingClientRect(), edge = text.ownerSVGElement.getBoundingClientRect();
    return box.left < edge.left - 1 || box.right > edge.right + 1
        || box.top < edge.top - 1 || box.bottom > edge.bottom + 1;
}).map(text => text.textContent)"""
#: And those that run into the next text on their line.
COLLIDING = """[...document.querySelectorAll("svg")].flatMap(chart => {
    const texts = [...chart.querySelectorAll("text")];
    const boxes = texts.map(text => text.getBoundingClientRect());
    return texts.filter((_, at) => boxes.some(box => Math.abs(box.top - boxes[at].top) < 2
        && box.left > boxes[at].left && box.left < boxes[at].right - 1));
}).map(text => text.textContent)"""


def marked_up():
    return (
        accounts()
        .with_columns(pl.col("housing").replace("rents", MARKUP))
        .rename({"income": MARKUP})
    )


def wide():
    random = np.random.default_rng(0)
    values = random.normal(size=(3000, 150))
    frame = pl.DataFrame(values, [f"a_rather_long_bureau_column_name_{n}" for n in range(150)])
    return frame.with_columns(bad=outcomes(values[:, :30].sum(axis=1) / 3 - 1.5, random))


def crowded():
    """Three samples, sixteen periods, segments, rejects, long labels and large counts."""
    frame = accounts(6000)
    dates = [f"{2020 + n % 16 // 12}-{n % 16 % 12 + 1:02}-05" for n in range(frame.height)]
    homes = {"rents": "RENTS FROM A MUNICIPAL HOUSING COMPANY", "owner": "持ち家" * 9}
    frame = frame.with_columns(
        pl.col("housing").replace(homes),
        pl.col("income") * 123_457,
        opened=pl.Series(dates),
        weight=123.4,
        channel=pl.Series(["branch", "broker", "broker"] * 2000),
        old=pl.when(pl.col("utilization") > 0.75).then(pl.lit("declined")),
    )
    return built(
        frame,
        {"date": "opened", "weight": "weight"},
        split={"holdout": 0.3, "out_of_time_from": "2021-01-01"},
        segmentation={"by": "channel"},
        rejects={"decision": "old"},
        selection={"compare": True, "keep": ["housing"]},
        policy={"approval_rate": 0.7},
    )


def chart_texts(page):
    """Put the page's charts in its place, as elements that can be measured, and give their text."""
    addresses = page.evaluate("[...document.images].map(image => image.src)")
    charts = [base64.b64decode(address.split(",")[1]).decode() for address in addresses]
    page.goto("about:blank")
    page.set_content("".join(chart[chart.index("<svg") :] for chart in charts))
    return page.locator("svg text").all_text_contents()


def assert_fits(page):
    """On a desktop, a tablet, a phone, and A4 less its margins."""
    for media, width in (("screen", 1280), ("screen", 850), ("screen", 320), ("print", 680)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate(OVERFLOWING) == [], width
        assert not page.evaluate(WIDER_THAN_THE_WINDOW), width


def test_a_crowded_report_fits_and_its_charts_name_their_bins(page, tmp_path):
    model = crowded()
    page.goto((model.publish(tmp_path / "model") / "report.html").as_uri())
    text = page.inner_text("body")
    for heading in ("Dropping each", "go together", "stepwise selection"):
        assert text.count(heading) == 2
    measured = model.results.tables[0].characteristics[0]
    low, high = measured.samples[2].intervals[0]
    assert f"{100 * low:.1f}\N{EN DASH}{100 * high:.1f}" in text
    assert_fits(page)
    texts = chart_texts(page)
    assert page.evaluate(CLIPPED) == page.evaluate(COLLIDING) == []
    utilization = next(c for c in model.card.segments[0].characteristics if c.name == "utilization")
    assert {bin.label for bin in utilization.bins if bin.share} <= set(texts)


@pytest.mark.parametrize(
    "source", ["credit-card", "limit-increase", "markup", "segments", "wide", "tiny holdout"]
)
def test_the_report_opens_alone_fits_its_page_and_prints(page, tmp_path, source):
    demo = DEMO.with_name(source).exists()
    if demo:
        version = DEMO.with_name(source) / "1"
    elif source == "segments":
        refused = pl.when(pl.col("utilization") > 0.7).then(pl.lit("declined"))
        sections = {"segmentation": {"by": "housing"}, "rejects": {"decision": "old"}}
        frame = marked_up().with_columns(old=refused)
        version = built(frame, split={"holdout": 0.3}, **sections).publish(tmp_path / "model")
    else:
        frame = wide() if source == "wide" else marked_up()
        split = {"holdout": 0.0005 if source == "tiny holdout" else 0.3}
        policy = {"buckets": [{"name": MARKUP, "max_pd": 0.1, "action": MARKUP}, {"name": "B"}]}
        version = built(frame, split=split, policy=policy).publish(tmp_path / "model")
    page.goto((version / "report.html").as_uri())
    text = page.inner_text("body")
    assert page.locator("h2").first.inner_text() == "Verdict"
    assert not {"nan", "NaN", "None", "inf"} & set(text.split())
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.locator("b").count() == 0
    assert (MARKUP in text) == (not demo)
    assert ("too few accounts" in text) == (source == "tiny holdout")
    assert_fits(page)
    assert page.pdf().startswith(b"%PDF")
    assert chart_texts(page)
    assert page.evaluate(CLIPPED) == page.evaluate(COLLIDING) == []


@pytest.mark.parametrize("width", [1280, 360])
def test_the_console_by_keyboard(page, tmp_path, width):
    from playwright.sync_api import expect

    frame = marked_up()
    built(frame, policy={"cutoff": 530}).publish(tmp_path / "models" / "loans")
    model = tallycard.load(tmp_path / "models" / "loans")
    frame.write_csv(tmp_path / "book.csv")
    page.set_viewport_size({"width": width, "height": 800})
    with serving(tmp_path / "models", env={"TALLYCARD_API_KEYS": "a-long-key"}) as server:
        page.goto(server.url)
        expect(page.get_by_label("API key")).to_be_focused()
        page.keyboard.type("a-long-key\n")
        expect(page.locator("#about")).to_contain_text("4 characteristics")
        for _ in range(20):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.name") == "arrears":
                break
        page.keyboard.type("many\n")
        expect(page.locator("#answer")).to_contain_text('arrears: "many" is not a number')
        page.keyboard.press("Control+a")
        page.keyboard.type("3\n")
        wanted = model.score({f.name: f.example for f in model.card.fields} | {"arrears": 3})
        expect(page.locator("#score")).to_have_text(str(wanted.score))
        expect(page.locator("#answer ol")).to_contain_text(wanted.reasons[0].text)

        page.set_input_files("#file", tmp_path / "book.csv")
        page.get_by_role("button", name="Score the file").press("Enter")
        with page.expect_download() as download:
            page.get_by_role("link", name="Download book-scores.csv").press("Enter")
        assert pl.read_csv(download.value.path())["score"].equals(model.score_table(frame)["score"])
        expect(page.locator("#charts figure").first).to_contain_text("stable", timeout=10_000)
        expect(page.locator("#tables")).to_contain_text(MARKUP)
        assert page.locator("img, b").count() == 0
        assert not page.evaluate(WIDER_THAN_THE_WINDOW)

        page.goto(f"{server.url}/docs")
        page.get_by_label("API key").fill("a-long-key")
        page.keyboard.press("Enter")
        expect(page.locator("#routes")).to_contain_text("/v1/models/{model}/bulk")
        assert not page.evaluate(WIDER_THAN_THE_WINDOW)


@pytest.mark.parametrize("width", [1280, 360])
def test_the_console_scores_a_history(page, width):
    from playwright.sync_api import expect

    model = tallycard.load(DEMO.with_name("limit-increase"))
    page.set_viewport_size({"width": width, "height": 900})
    with serving(DEMO.parent) as server:
        example = server.get("/v1/models/limit-increase").json()["example"]
        page.goto(server.url)
        page.select_option("#model", "limit-increase")
        page.get_by_label("months_late, month 6").fill("2")
        page.keyboard.press("Enter")
        example["history"][5]["months_late"] = 2
        wanted = model.score(example["features"], history=example["history"])
        expect(page.locator("#score")).to_have_text(str(wanted.score))
        expect(page.locator("#answer")).to_contain_text(wanted.action)
        assert not page.evaluate(WIDER_THAN_THE_WINDOW)
        page.get_by_label("balance, month 2").fill("lots")
        page.keyboard.press("Enter")
        expect(page.get_by_label("balance, month 2")).to_have_attribute("aria-invalid", "true")
        page.get_by_label("balance, month 2").fill("1")
        page.get_by_label("month, month 1").fill("2020-01")
        page.keyboard.press("Enter")
        expect(page.locator("#not-scored")).to_have_text("no_history")
