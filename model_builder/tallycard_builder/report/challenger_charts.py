"""The challenger's charts."""

from collections.abc import Iterator

import numpy as np

from tallycard_builder.report.drawing.chart import (
    ALERT,
    FRAME,
    INK,
    PALE,
    SAMPLES,
    Area,
    Axis,
    Chart,
    Dash,
    Line,
    Mark,
    Note,
    Plot,
    Rule,
    as_percent,
    blend,
    chart,
    guide,
)
from tallycard_builder.report.drawing.text import label
from tallycard_builder.stats.discrimination import Curves
from tallycard_builder.validation.challenger.champion_challenger import ChampionChallenger
from tallycard_builder.validation.challenger.tree_metrics import ChallengerMetrics, Node

#: The levels that fit across a page. The table of leaves has the rest.
LEVELS = 4
#: In inches.
_PAGE, _ROOT, _BOX, _STEP, _ROW = 8.6, 0.95, 1.72, 1.9, 0.56
_SAFE_TO_RISKY = ("#fff7ec", "#fdd49e", "#fc8d59")


def tree(metrics: ChallengerMetrics) -> Chart:
    """From left to right, with the safer branch on top."""
    shown = [node for node in metrics.nodes if node.depth <= LEVELS]
    rows = sum(node.leaf or node.depth == LEVELS for node in shown)
    worst = max(node.bad_rates[0] or 0 for node in shown) or 1
    marks: list[Mark] = []
    _branch(marks, iter(shown), iter(range(rows)), worst)
    x, y = Axis(start=-0.02, end=_PAGE), Axis(start=rows - 0.5, end=-0.5)
    return Chart([Plot(x, y, marks, "", framed=False)], 72 * rows * _ROW, 72 * _PAGE)


def _branch(marks: list[Mark], nodes: Iterator[Node], rows: Iterator[int], worst: float) -> float:
    """Adds the marks of the next node and all under it, and gives its height."""
    node = next(nodes)
    right = _ROOT + node.depth * _STEP
    left = right - (_BOX if node.depth else _ROOT)
    if node.leaf or node.depth == LEVELS:
        y = float(next(rows))
    else:
        upper, lower = (_branch(marks, nodes, rows, worst) for _ in range(2))
        y, end = (upper + lower) / 2, right + _STEP - _BOX
        fork = (right + end) / 2
        marks.append(guide([end, fork, fork, end], [upper, upper, lower, lower]))
        marks.append(guide([right, fork], [y, y]))
    rate = node.bad_rates[0] or 0
    box = [left, right, right, left], [y - 0.44, y - 0.44, y + 0.44, y + 0.44]
    more = " …" if node.depth == LEVELS and not node.leaf else ""
    share = f"{node.shares[0]:.1%} of all, " if node.depth else ""
    marks += [
        Area([box], blend(_SAFE_TO_RISKY, rate / worst), outline=1.3 if node.leaf else 0.5),
        Note(left + 0.05, y - 0.13, label(node.step, 29, lines=2)),
        Note(left + 0.05, y + 0.28, f"{share}{rate:.1%} bad{more}", INK, 6.5),
    ]
    return y


def errors(metrics: ChallengerMetrics) -> Chart:
    leaves = [subtree.leaves for subtree in metrics.subtrees]
    validated, spread = np.array(
        [(subtree.validated_error, subtree.standard_error) for subtree in metrics.subtrees]
    ).T
    band = [*leaves, *leaves[::-1]], np.append(validated - spread, (validated + spread)[::-1])
    marks: list[Mark] = [
        Area([band], PALE),
        Line(leaves, validated, FRAME, label="cross-validated ± 1 SE"),
    ]
    for at, sample in enumerate(metrics.samples):
        colour, dash, _ = SAMPLES[sample.name]
        of_sample = [subtree.errors[at] for subtree in metrics.subtrees]
        marks.append(Line(leaves, of_sample, colour, dash, label=sample.name))
    marks.append(Rule("x", len(metrics.leaves), ALERT, "--", "chosen"))
    return chart(Axis("Leaves", steps=6, whole=True), Axis("Average squared error"), marks)


def lift(sample: ChampionChallenger) -> Chart:
    depths, lines = np.linspace(0.02, 1, 50), [guide([0, 1], [1, 1])]
    sides: list[tuple[str, Curves | None, str, Dash]] = [
        ("card", sample.card.curves, INK, "-"),
        ("tree", sample.tree.curves, ALERT, "--"),
    ]
    for name, curves, colour, dash in sides:
        if curves:
            captured = np.interp(depths, curves.accounts, curves.bads)
            lines.append(Line(depths, captured / depths, colour, dash, label=name))
    x = Axis("Accounts, from the highest PD", as_percent, 0, 1)
    return chart(x, Axis("Lift", start=0), lines)
