"""The charts as figures, outside any page."""

import io

import matplotlib
from matplotlib.figure import Figure

from tallycard_builder.report import bin_charts, charts
from tallycard_builder.report.drawing import label
from tests.support.data import accounts, built


def test_a_chart_is_a_figure_that_names_its_bins_and_leaves_matplotlib_as_it_was():
    frame = accounts().with_columns(housing=accounts()["housing"].replace("rents", r"$\frac{$"))
    model, size = built(frame), matplotlib.rcParams["font.size"]
    pairs = zip(
        model.card.segments[0].characteristics, model.checks.tables[0].characteristics, strict=True
    )
    characteristic, metrics = next(pair for pair in pairs if pair[0].name == "housing")
    figure = bin_charts.bad_rates(characteristic, metrics)
    ticks = [tick.get_text().replace("\n", " ") for tick in figure.axes[0].get_yticklabels()]
    assert ticks == [bin.label for bin in characteristic.bins if bin.share]
    assert list(figure.axes[0].lines[1].get_xdata()) == metrics.samples[0].bad_rates[: len(ticks)]
    figure.savefig(io.BytesIO(), format="png")
    assert isinstance(charts.curve("roc", model.checks.samples), Figure)
    assert matplotlib.rcParams["font.size"] == size != 8


def test_a_long_label_is_wrapped_and_then_cut():
    assert label("1000000 <= x < 2000000", 15, lines=2) == "1000000 <= x <\n2000000"
    assert label("a\nb " + "c" * 30, 10) == "a b ccccc…"
