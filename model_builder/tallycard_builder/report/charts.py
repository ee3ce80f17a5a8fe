"""The development report's charts."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tallycard.card import Number
from tallycard_builder.report.drawing import ALERT, INK, PALE, SAMPLES, chart, guide, label, styled
from tallycard_builder.validation.metrics import SampleMetrics
from tallycard_builder.validation.reject_checks import RejectBand

Curve = Literal["roc", "cap", "lift", "ks"]


@styled
def curve(kind: Curve, samples: Sequence[SampleMetrics]) -> Figure:
    worst = "Accounts, from the worst score"
    x_label, y_label = {
        "roc": ("Goods declined", "Bads declined"),
        "cap": (worst, "Bads captured"),
        "lift": (worst, "Lift"),
        "ks": (worst, "Bads captured less goods"),
    }[kind]
    figure, axes = chart(x_label, y_label, percent="x" if kind == "lift" else "xy")
    for sample in samples:
        if sample.curves:
            accounts, goods, bads = map(
                np.array, (sample.curves.accounts, sample.curves.goods, sample.curves.bads)
            )
            if kind == "lift":
                _line(axes, sample, accounts[1:], bads[1:] / np.maximum(accounts[1:], 1e-6))
            else:
                x, y = goods if kind == "roc" else accounts, bads - goods if kind == "ks" else bads
                _line(axes, sample, x, y)
    guide(axes, [0, 1], {"lift": [1, 1], "ks": [0, 0]}.get(kind, [0, 1]))
    axes.set_xlim(0, 1)
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower right" if kind in ("roc", "cap") else "upper right")
    return figure


@styled
def distribution(sample: SampleMetrics, cutoff: Number | None) -> Figure:
    figure, axes = chart("Score", "Share of each", percent="y")
    bars = sample.histogram
    axes.stairs(bars.goods, bars.edges, fill=True, color=PALE, label="goods")
    axes.stairs(bars.bads, bars.edges, color=ALERT, linewidth=1.4, label="bads")
    if cutoff is not None:
        axes.axvline(cutoff, color=INK, linewidth=1, ls="--", label="cutoff")
    axes.legend()
    return figure


@styled
def calibration(samples: Sequence[SampleMetrics]) -> Figure:
    figure, axes = chart("Mean PD of the group", "Bad rate", percent="xy")
    top = 0.0
    for sample in samples:
        groups = sample.calibration.groups
        pds, rates = [group.pd for group in groups], [group.bad_rate for group in groups]
        _line(axes, sample, pds, rates, marked=True)
        top = max(top, *pds, *rates)
    guide(axes, [0, top], [0, top])
    axes.legend(loc="upper left")
    return figure


@styled
def buckets(samples: Sequence[SampleMetrics]) -> Figure:
    figure, axes = chart("Bucket", "Bad rate", percent="y")
    expected = samples[0].buckets
    places = np.arange(len(expected))
    axes.bar(places, [bucket.pd or 0 for bucket in expected], 0.7, color=PALE, label="mean PD")
    for sample in samples:
        _line(axes, sample, places, [bucket.bad_rate for bucket in sample.buckets], marked=True)
    axes.set_xticks(places, [label(b.name, max(44 // len(places), 2), 2) for b in expected])
    axes.legend(loc="upper left")
    return figure


@styled
def strategy(samples: Sequence[SampleMetrics]) -> Figure:
    figure, axes = chart("Approval rate", "Bad rate of the approved", percent="xy")
    for sample in samples:
        rows = [row for row in sample.strategy if (row.approval_rate or 0) >= 0.02]
        _line(axes, sample, [row.approval_rate for row in rows], [row.bad_rate for row in rows])
    if at := samples[0].at_cutoff:
        axes.plot([at.approval_rate or 0], [at.bad_rate or 0], "D", color=ALERT, label="cutoff")
    axes.set_ylim(bottom=0)
    axes.legend(loc="upper left")
    return figure


@styled
def rejects(bands: Sequence[RejectBand]) -> Figure:
    figure, axes = chart("Log of the good odds, by the test card", "Log of the good odds")
    places = [band.card for band in bands]
    for name, style, values in (
        ("booked", "development", [band.booked for band in bands]),
        ("rejects, inferred", "holdout", [band.rejects for band in bands]),
    ):
        colour, line, marker = SAMPLES[style]
        odds = np.array(values, np.float64)
        axes.plot(places, odds, color=colour, ls=line, marker=marker, label=name)
    guide(axes, places, places)
    axes.legend(loc="upper left")
    return figure


def _line(axes: Axes, sample: SampleMetrics, x: object, y: object, marked: bool = False) -> None:
    colour, line, marker = SAMPLES[sample.name]
    xs, ys = np.array(x, np.float64), np.array(y, np.float64)
    axes.plot(xs, ys, color=colour, ls=line, marker=marker if marked else "", label=sample.name)
