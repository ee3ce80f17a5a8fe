"""The charts of one characteristic's bins."""

import math
from dataclasses import replace

import numpy as np

from tallycard.arrays import Floats
from tallycard.card import Characteristic
from tallycard_builder.report.drawing.chart import (
    PALE,
    SAMPLES,
    Axis,
    Chart,
    Line,
    Marker,
    Plot,
    as_percent,
    bars,
    blend,
    chart,
)
from tallycard_builder.report.drawing.text import label
from tallycard_builder.validation.metrics import CharacteristicMetrics

#: A period's bad rate from fewer accounts is mostly noise, which would hide the other lines.
MIN_ACCOUNTS = 30
_MOST_LINES = 12
_MARKERS: tuple[Marker, ...] = ("o", "s", "^", "D", "v")
_DARK_TO_GREEN = ("#440154", "#3e4a89", "#26828e", "#35b779", "#9bd93c")


def shown(characteristic: Characteristic, metrics: CharacteristicMetrics) -> list[int]:
    """The positions of the bins that have accounts in some sample."""
    return [
        at
        for at, bin in enumerate(characteristic.bins)
        if not bin.unseen or any(sample.shares[at] for sample in metrics.samples)
    ]


def bad_rates(characteristic: Characteristic, metrics: CharacteristicMetrics) -> Chart:
    """Each bin's bad rate with its 95% interval in each sample, and its share of development."""
    bins, count = shown(characteristic, metrics), len(metrics.samples)
    names = [label(characteristic.bins[at].label, 22, lines=2) for at in bins]
    cuts, groups = characteristic.cuts, characteristic.groups
    joined = sum(at < (len(groups) if cuts is None else len(cuts) + 1) for at in bins)
    lines = []
    for number, sample in enumerate(metrics.samples):
        colour, dash, marker = SAMPLES[sample.name]
        heights = np.arange(len(bins), dtype=np.float64) + 0.24 * (number - (count - 1) / 2)
        rates = [sample.bad_rates[at] for at in bins]
        ends = [end for at in bins for end in (*(sample.intervals[at] or (None, None)), None)]
        lines += [
            Line(rates, heights, colour, "", marker, sample.name),
            Line(rates[:joined], heights[:joined], colour, dash, width=0.7, opacity=0.45),
            Line(ends, np.repeat(heights, 3), colour, width=1),
        ]
    rows = Axis(start=len(bins) - 0.5, end=-0.5, names=dict(enumerate(names)))
    rate = Axis("Bad rate", as_percent, 0, _highest_rate(metrics), steps=4)
    most = math.ceil(10 * max(metrics.samples[0].shares)) / 10
    share = Axis("Share", start=0, end=most, names={0: "0%", most: as_percent(most)})
    shares = bars([metrics.samples[0].shares[at] for at in bins], PALE, across=True)
    row = 24 if any("\n" in name for name in names) else 10 + 3 * count
    plots = [Plot(rate, rows, lines, "x", 4), Plot(share, replace(rows, names={}), [shares], "")]
    return Chart(plots, 40 + row * max(len(bins), 3))


def by_period(characteristic: Characteristic, metrics: CharacteristicMetrics) -> Chart:
    """A line for the bad rate of each of the larger bins."""
    by_bin, periods = period_lines(metrics), metrics.periods
    lines = [
        Line(
            range(len(periods)),
            rates,
            blend(_DARK_TO_GREEN, number / max(len(by_bin) - 1, 1)),
            marker=_MARKERS[number % len(_MARKERS)],
            label=label(characteristic.bins[at].label, 20),
            width=1,
            marker_size=2.8,
        )
        for number, (at, rates) in enumerate(by_bin.items())
    ]
    ticks = range(0, len(periods), (len(periods) - 1) // 4 + 1)
    x = Axis(start=-0.3, end=len(periods) - 0.7, names={at: periods[at].name for at in ticks})
    return chart(x, Axis("Bad rate", as_percent, 0, steps=4), lines, 115)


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
