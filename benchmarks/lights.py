"""How often each light is wrong, on accounts that are drawn from a known truth.

python -m benchmarks.lights [TRIALS]
"""

import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from tests.support.lights import DESIGNS, Truth

TRIALS = 200
#: A trial of the coefficients takes two whole builds, so it is run this many times less often.
BUILDS_APART = 5


def colours(truth: Truth, trials: int) -> dict:
    """By light and design: the counts of its colours with nothing wrong, and under its fault."""
    counts = defaultdict(lambda: defaultdict(lambda: (Counter(), Counter())))
    for name, design in DESIGNS.items():
        for seed in range(trials):
            seen = truth.trial(design, seed)
            if seed % BUILDS_APART == 0:
                seen |= truth.coefficient_trial(design, seed)
            for light, (clean, faulty) in seen.items():
                counts[light][name][0][clean] += 1
                counts[light][name][1][faulty] += 1
    return counts


def print_table(counts: dict, faulty: bool, shown: tuple[str, ...]) -> None:
    state = "Something is wrong" if faulty else "Nothing is wrong"
    print(f"\n| {state}: % {' / '.join(shown)} | {' | '.join(map(str.title, DESIGNS))} |")
    print("|---" * (1 + len(DESIGNS)) + "|")
    for place, name in sorted(counts, key=lambda light: light[0] != "report"):
        cells = [
            " / ".join(f"{100 * pair[faulty][c] / pair[faulty].total():g}" for c in shown)
            for pair in counts[place, name].values()
        ]
        print(f"| {place.title()}: {name} | {' | '.join(cells)} |")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        counts = colours(Truth(Path(folder) / "card"), int(sys.argv[1]) if sys.argv[1:] else TRIALS)
    print_table(counts, faulty=False, shown=("red", "amber", "grey"))
    print_table(counts, faulty=True, shown=("green", "grey", "red"))


if __name__ == "__main__":
    main()
