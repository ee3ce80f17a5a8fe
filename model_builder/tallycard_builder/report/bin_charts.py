"""The charts of one characteristic's bins."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tallycard.arrays import Floats
from tallycard.card import Characteristic
from tallycard_builder.report.drawing import (
    PALE,
    SAMPLES,
    WIDTH,
    Chart,
    as_percent,
    chart,
    label,
    styled,
)
from tallycard_builder.validation.metrics import CharacteristicMetrics

#: A period's bad rate from fewer accounts is mostly noise, which would hide the other lines.
MIN_ACCOUNTS = 30
_MOST_LINES = 12
_MARKERS = "os^Dv"


def shown(characteristic: Characteristic, metrics: CharacteristicMetrics) -> list[int]:
    """The positions of the bins that have accounts in some sample."""
    return [
        at
        for at, bin in enumerate(characteristic.bins)
        if not bin.unseen or any(sample.shares[at] for sample in metrics.samples)
    ]


@styled
def bad_rates(characteristic: Characteristic, metrics: CharacteristicMetrics) -> Figure:
    """Each bin's bad rate with its 95% interval in each sample, and its share of development."""
    bins, count = shown(characteristic, metrics), len(metrics.samples)
    names = [label(characteristic.bins[at].label, 22, lines=2) for at in bins]
    row = 0.36 if any("\n" in name for name in names) else 0.14 + 0.04 * count
    figure = Chart(figsize=(WIDTH, 0.8 + row * max(len(bins), 3)))
    rates, shares = figure.subplots(1, 2, width_ratios=[3, 1])
    places = np.arange(len(bins))
    cuts, groups = characteristic.cuts, characteristic.groups
    joined = sum(at < (len(groups) if cuts is None else len(cuts) + 1) for at in bins)
    for number, sample in enumerate(metrics.samples):
        colour, line, marker = SAMPLES[sample.name]
        heights = places + 0.24 * (number - (count - 1) / 2)
        values = np.array([sample.bad_rates[at] for at in bins], np.float64)
        low, high = np.array([sample.intervals[at] or (np.nan, np.nan) for at in bins]).T
        rates.hlines(heights, low, high, color=colour, linewidth=1)
        rates.plot(values[:joined], heights[:joined], color=colour, ls=line, lw=0.7, alpha=0.45)
        rates.plot(values, heights, color=colour, ls="", marker=marker, label=sample.name)
    shares.barh(places, [metrics.samples[0].shares[at] for at in bins], 0.7, color=PALE)
    rates.set_yticks(places, names, size=7.5)
    rates.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    shares.set(yticks=[], xticks=[0, np.ceil(10 * max(metrics.samples[0].shares)) / 10])
    for axes, title in ((rates, "Bad rate"), (shares, "Share")):
        axes.set(xlabel=title, ylim=(len(bins) - 0.5, -0.5))
        axes.xaxis.set_major_formatter(as_percent)
    rates.set_xlim(0, _highest_rate(metrics))
    rates.grid(axis="x")
    figure.legend(loc="upper right", ncols=3, fontsize=7, columnspacing=0.6, handletextpad=0)
    return figure


@styled
def by_period(characteristic: Characteristic, metrics: CharacteristicMetrics) -> Figure:
    """A line for the bad rate of each of the larger bins."""
    lines = period_lines(metrics)
    figure, axes = chart("", "Bad rate", percent="y")
    figure.set_figheight(max(1.7, 0.8 + 0.15 * len(lines)))
    for number, rates in enumerate(lines.values()):
        axes.plot(
            rates,
            color=colormaps["viridis"](0.85 * number / max(len(lines) - 1, 1)),
            marker=_MARKERS[number % len(_MARKERS)],
            linewidth=1,
            markersize=2.8,
        )
    ticks = range(0, len(metrics.periods), (len(metrics.periods) - 1) // 3 + 1)
    axes.set_xticks(ticks, [metrics.periods[at].name for at in ticks], size=7)
    axes.set_ylim(bottom=0)
    names = [label(characteristic.bins[at].label, 20) for at in lines]
    axes.legend(axes.lines, names, loc="upper left", bbox_to_anchor=(1, 1), fontsize=6.5)
    return figure


def period_lines(metrics: CharacteristicMetrics) -> dict[int, Floats]:
    """By bin, the bad rates by period that are worth drawing, with NaN for the others."""
    lines, shares = {}, metrics.samples[0].shares
    for at in sorted(range(len(shares)), key=lambda at: -shares[at])[:_MOST_LINES]:
        rates = np.array([period.bad_rates[at] for period in metrics.periods], np.float64)
        enough = [round(period.effective[at]) >= MIN_ACCOUNTS for period in metrics.periods]
        if sum(enough) > 1:
            lines[at] = np.where(enough, rates, np.nan)
    return dict(sorted(lines.items()))


def _highest_rate(metrics: CharacteristicMetrics) -> float:
    """Every rate is in view. The wide interval of a thin bin may run off the edge."""
    rates = [rate for sample in metrics.samples for rate in sample.bad_rates if rate]
    highs = [high for sample in metrics.samples for _, high in filter(None, sample.intervals)]
    return 1.04 * min(max(highs), 1.5 * max(rates, default=1))
