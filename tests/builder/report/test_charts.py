"""The charts outside any page, as matplotlib figures and as SVG."""

import io
import re
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import pytest

from tallycard_builder.report.drawing.chart import INK, Axis, Line, Plot, as_percent, bars, chart
from tallycard_builder.report.drawing.figures import as_figure
from tallycard_builder.report.drawing.scales import scale_of
from tallycard_builder.report.drawing.svg import svg
from tallycard_builder.report.drawing.text import label
from tests.support.data import accounts, built


def elements(drawn, tag):
    return list(ElementTree.fromstring(svg(drawn)).iterfind(f".//{{*}}{tag}"))


def test_a_plot_is_a_figure_that_names_its_bins_and_leaves_matplotlib_as_it_was():
    frame = accounts().with_columns(housing=accounts()["housing"].replace("rents", r"$\frac{$"))
    model, size = built(frame), matplotlib.rcParams["font.size"]
    pairs = zip(
        model.card.segments[0].characteristics, model.checks.tables[0].characteristics, strict=True
    )
    characteristic, metrics = next(pair for pair in pairs if pair[0].name == "housing")
    figure = model.plot("housing")
    ticks = [tick.get_text().replace("\n", " ") for tick in figure.axes[0].get_yticklabels()]
    assert ticks == [bin.label for bin in characteristic.bins if bin.share]
    assert list(figure.axes[0].lines[0].get_xdata()) == metrics.samples[0].bad_rates[: len(ticks)]
    figure.savefig(io.BytesIO(), format="png")
    for kind in ("roc", "ks", "cap", "lift", "calibration", "strategy", "scores", "buckets"):
        lines = model.plot(kind).axes[0].lines
        assert {line.get_label() for line in lines} & {"development", "bads"}
    assert matplotlib.rcParams["font.size"] == size != 8


def test_a_report_is_drawn_without_matplotlib():
    script = (
        "import sys; from tests.support.data import accounts, built;"
        "assert 'image/svg' in built(accounts(800)).page('card', '');"
        "print('matplotlib' in sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert ran.stdout == "False\n"


def test_a_point_is_drawn_at_the_ticks_that_name_it_and_a_gap_breaks_its_line():
    line = Line([10, 20, 30, 40], [0.1, 0.3, None, 0.2], INK)
    drawn = chart(Axis(), Axis(written=as_percent, start=0, steps=4), [line])
    [path] = [each.get("d") for each in elements(drawn, "path") if each.get("stroke") == INK]
    steps = re.findall(r"([ML])([\d.]+) ([\d.]+)", path)
    texts = {text.text: text for text in elements(drawn, "text")}
    named = [("M", "10", "10%"), ("L", "20", "30%"), ("M", "40", "20%")]
    for step, (verb, across, up) in zip(steps, named, strict=True):
        assert step[:2] == (verb, texts[across].get("x"))
        assert float(step[2]) == pytest.approx(float(texts[up].get("y")), abs=3)
    axes = as_figure(drawn).axes[0]
    ticks = [tick.get_text() for tick in (*axes.get_xticklabels(), *axes.get_yticklabels())]
    assert ticks == list(texts)


def test_users_text_stays_text_in_an_image():
    name = '</text><script>alert("&")</script>'
    drawn = chart(Axis(names={0: name}), Axis(name), [bars([1], INK, name)])
    assert [text.text for text in elements(drawn, "text")].count(name) == 3
    assert elements(drawn, "script") == []


@pytest.mark.parametrize(
    "values", [[], [None], [0, 0], [7, 7], [-1e300, 1e300], [1e-320, 2e-320], [float("inf"), 3]]
)
def test_any_values_get_a_range_and_a_few_ticks(values):
    line = Line(values, values, INK, marker="o")
    scale = scale_of(Plot(Axis(), Axis(), [line]), "x")
    assert scale.start < scale.end
    assert len(scale.ticks) <= 7
    assert not re.search("nan|inf", svg(chart(Axis(), Axis(start=0), [line])))


def test_a_long_label_is_wrapped_and_then_cut():
    assert label("1000000 <= x < 2000000", 15, lines=2) == "1000000 <= x <\n2000000"
    assert label("a\nb " + "c" * 30, 10) == "a b ccccc…"
