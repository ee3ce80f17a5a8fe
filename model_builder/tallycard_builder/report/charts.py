"""The development report's charts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from tallycard.card import Number
from tallycard_builder.report.drawing.chart import (
    ALERT,
    INK,
    PALE,
    SAMPLES,
    Area,
    Axis,
    Chart,
    Line,
    Mark,
    Rule,
    Values,
    as_number,
    as_percent,
    bars,
    chart,
    guide,
    numbers,
)
from tallycard_builder.report.drawing.text import label
from tallycard_builder.validation.metrics import SampleMetrics
from tallycard_builder.validation.reject_checks import RejectBand

Curve = Literal["roc", "cap", "lift", "ks"]


def curve(kind: Curve, samples: Sequence[SampleMetrics]) -> Chart:
    worst = "Accounts, from the worst score"
    x_title, y_title = {
        "roc": ("Goods declined", "Bads declined"),
        "cap": (worst, "Bads captured"),
        "lift": (worst, "Lift"),
        "ks": (worst, "Bads captured less goods"),
    }[kind]
    lines = [guide([0, 1], {"lift": [1, 1], "ks": [0, 0]}.get(kind, [0, 1]))]
    for sample in samples:
        if sample.curves:
            accounts, goods, bads = map(
                numbers, (sample.curves.accounts, sample.curves.goods, sample.curves.bads)
            )
            if kind == "lift":
                x, y = accounts[1:], bads[1:] / np.maximum(accounts[1:], 1e-6)
            else:
                x, y = goods if kind == "roc" else accounts, bads - goods if kind == "ks" else bads
            lines.append(_line(sample.name, x, y))
    written = as_number if kind == "lift" else as_percent
    return chart(Axis(x_title, as_percent, 0, 1), Axis(y_title, written, 0), lines)


def distribution(sample: SampleMetrics, cutoff: Number | None) -> Chart:
    edges = np.repeat(numbers(sample.histogram.edges), 2)
    goods, bads = (
        np.pad(np.repeat(numbers(shares), 2), 1)
        for shares in (sample.histogram.goods, sample.histogram.bads)
    )
    marks: list[Mark] = [
        Area([(edges, goods)], PALE, "goods"),
        Line(edges, bads, ALERT, label="bads"),
    ]
    if cutoff is not None:
        marks.append(Rule("x", cutoff, INK, "--", "cutoff"))
    return chart(Axis("Score"), Axis("Share of each", as_percent, 0), marks)


def calibration(samples: Sequence[SampleMetrics]) -> Chart:
    lines, top = [], 0.0
    for sample in samples:
        groups = sample.calibration.groups
        pds, rates = [group.pd for group in groups], [group.bad_rate for group in groups]
        lines.append(_marked_line(sample.name, pds, rates))
        top = max(top, *pds, *rates)
    x, y = Axis("Mean PD of the group", as_percent), Axis("Bad rate", as_percent)
    return chart(x, y, [guide([0, top], [0, top]), *lines])


def buckets(samples: Sequence[SampleMetrics]) -> Chart:
    expected = samples[0].buckets
    places, width = range(len(expected)), max(44 // len(expected), 2)
    marks: list[Mark] = [bars([bucket.pd for bucket in expected], PALE, "mean PD")]
    marks += [_marked_line(s.name, places, [b.bad_rate for b in s.buckets]) for s in samples]
    x = Axis("Bucket", names={at: label(b.name, width, 2) for at, b in enumerate(expected)})
    return chart(x, Axis("Bad rate", as_percent, 0), marks)


def strategy(samples: Sequence[SampleMetrics]) -> Chart:
    lines = []
    for sample in samples:
        rows = [row for row in sample.strategy if (row.approval_rate or 0) >= 0.02]
        lines.append(
            _line(sample.name, [r.approval_rate for r in rows], [r.bad_rate for r in rows])
        )
    if at := samples[0].at_cutoff:
        lines.append(Line([at.approval_rate or 0], [at.bad_rate or 0], ALERT, "", "D", "cutoff"))
    y = Axis("Bad rate of the approved", as_percent, 0)
    return chart(Axis("Approval rate", as_percent), y, lines)


def rejects(bands: Sequence[RejectBand]) -> Chart:
    places = [band.card for band in bands]
    lines = [
        guide(places, places),
        Line(places, [band.booked for band in bands], *SAMPLES["development"], "booked"),
        Line(places, [band.rejects for band in bands], *SAMPLES["holdout"], "rejects, inferred"),
    ]
    x = Axis("Log of the good odds, by the test card")
    return chart(x, Axis("Log of the good odds"), lines)


def _marked_line(sample: str, x: Values, y: Values) -> Line:
    return Line(x, y, *SAMPLES[sample], label=sample)


def _line(sample: str, x: Values, y: Values) -> Line:
    return replace(_marked_line(sample, x, y), marker="")
