"""Draws the table of targets in docs/benchmarks.md, so that each figure is written only there.

python -m benchmarks.chart
"""

import re
from pathlib import Path

from matplotlib.figure import Figure

from tallycard_builder.report.drawing.chart import ALERT, INK
from tallycard_builder.report.drawing.figures import style

DOCS = Path(__file__).parents[1] / "docs"


def main() -> None:
    section = (DOCS / "benchmarks.md").read_text().split("## The targets")[1].split("\n## ")[0]
    lines = [line for line in section.splitlines() if line.startswith("| ")]
    rows = [line.strip("|").split("|") for line in lines[1:]]
    with style():
        figure = Figure(figsize=(8, 4.6), layout="constrained")
        axes = figure.subplots()
        for at, (_, _, _, ratio, target, *_) in enumerate(rows):
            ours, wanted = (float(re.search(r"[0-9.]+", each)[0]) for each in (ratio, target))
            ours, wanted = (1 / ours, 1 / wanted) if "time" in ratio.split()[-1] else (ours, wanted)
            colour = INK if ours >= wanted else ALERT
            axes.barh(at, ours - 1, 0.55, left=1, color=colour)
            axes.plot(wanted, at, "|", color="#c2660a", ms=16, mew=2, label="target" * (at == 0))
            words = f"{round(ours, 2):g} times"
            axes.annotate(
                words, (max(ours, wanted, 1), at), (7, 0), textcoords="offset points", va="center"
            )
        names = [
            f"{work.strip()}, against {beside.split(':')[0].strip()}"
            for work, _, beside, *_ in rows
        ]
        axes.set_yticks(range(len(rows)), [name.replace("`", "") for name in names])
        axes.set(xscale="log", xlim=(0.4, 400), xlabel="Tallycard's speed over the peer's")
        axes.set_xticks([0.5, 1, 10, 100], ["0.5", "1", "10", "100"])
        axes.minorticks_off()
        axes.axvline(1, color="#7a8594", linewidth=0.8)
        axes.invert_yaxis()
        axes.legend(loc="lower right")
        figure.savefig(DOCS / "images" / "speed.png", dpi=130)


if __name__ == "__main__":
    main()
