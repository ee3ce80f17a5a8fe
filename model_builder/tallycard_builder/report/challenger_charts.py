"""The challenger's charts."""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from tallycard_builder.report.drawing import ALERT, INK, PALE, SAMPLES, chart, guide, label, styled
from tallycard_builder.validation.challenger.champion_challenger import ChampionChallenger
from tallycard_builder.validation.challenger.tree_metrics import ChallengerMetrics, Node

#: The levels that fit across a page. The table of leaves has the rest.
LEVELS = 4
#: In inches.
_PAGE, _ROOT, _BOX, _STEP, _ROW = 8.6, 0.95, 1.72, 1.9, 0.56


@styled
def tree(metrics: ChallengerMetrics) -> Figure:
    """From left to right, with the safer branch on top."""
    shown = [node for node in metrics.nodes if node.depth <= LEVELS]
    rows = sum(node.leaf or node.depth == LEVELS for node in shown)
    figure = Figure(figsize=(_PAGE, rows * _ROW))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.02, _PAGE), ylim=(rows - 0.5, -0.5))
    axes.set_axis_off()
    worst = max(node.bad_rates[0] or 0 for node in shown) or 1
    _branch(axes, iter(shown), iter(range(rows)), worst)
    return figure


def _branch(axes: Axes, nodes: Iterator[Node], rows: Iterator[int], worst: float) -> float:
    """Draws the next node and all under it, and gives its height."""
    node = next(nodes)
    right = _ROOT + node.depth * _STEP
    width = _BOX if node.depth else _ROOT
    if node.leaf or node.depth == LEVELS:
        y = float(next(rows))
    else:
        upper, lower = (_branch(axes, nodes, rows, worst) for _ in range(2))
        y, end = (upper + lower) / 2, right + _STEP - _BOX
        fork = (right + end) / 2
        guide(axes, [end, fork, fork, end], [upper, upper, lower, lower])
        guide(axes, [right, fork], [y, y])
    rate = node.bad_rates[0] or 0
    box = Rectangle((right - width, y - 0.44), width, 0.88, linewidth=1.3 if node.leaf else 0.5)
    box.set(facecolor=colormaps["OrRd"](0.5 * rate / worst), edgecolor=INK)
    axes.add_patch(box)
    more = " …" if node.depth == LEVELS and not node.leaf else ""
    share = f"{node.shares[0]:.1%} of all, " if node.depth else ""
    left = right - width + 0.05
    axes.text(left, y - 0.13, label(node.step, 29, lines=2), va="center", size=7, linespacing=1.1)
    axes.text(left, y + 0.28, f"{share}{rate:.1%} bad{more}", va="center", size=6.5, color=INK)
    return y


@styled
def errors(metrics: ChallengerMetrics) -> Figure:
    figure, axes = chart("Leaves", "Average squared error", percent="")
    leaves = [subtree.leaves for subtree in metrics.subtrees]
    validated, spread = np.array(
        [(subtree.validated_error, subtree.standard_error) for subtree in metrics.subtrees]
    ).T
    axes.fill_between(leaves, validated - spread, validated + spread, color=PALE, alpha=0.6, lw=0)
    axes.plot(leaves, validated, color="#7a8594", label="cross-validated ± 1 SE")
    for at, sample in enumerate(metrics.samples):
        colour, line, _ = SAMPLES[sample.name]
        errors_of_sample = [subtree.errors[at] for subtree in metrics.subtrees]
        axes.plot(leaves, errors_of_sample, color=colour, ls=line, label=sample.name)
    axes.axvline(len(metrics.leaves), color=ALERT, linewidth=1, ls="--", label="chosen")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.legend(fontsize=7, frameon=True, edgecolor="none")
    return figure


@styled
def lift(sample: ChampionChallenger) -> Figure:
    figure, axes = chart("Accounts, from the highest PD", "Lift", percent="x")
    depths = np.linspace(0.02, 1, 50)
    for name, side, colour, line in (
        ("card", sample.card, INK, "-"),
        ("tree", sample.tree, ALERT, "--"),
    ):
        if side.curves:
            captured = np.interp(depths, side.curves.accounts, side.curves.bads)
            axes.plot(depths, captured / depths, color=colour, ls=line, label=name)
    guide(axes, [0, 1], [1, 1])
    axes.set(xlim=(0, 1), ylim=(0, None))
    axes.legend()
    return figure
