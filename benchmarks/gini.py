"""Five-fold Gini on a folder of data sets, through the build and the scoring that users run.

    python -m benchmarks.gini FOLDER [--codings refined --crosses 6]

Each file is a CSV or Parquet table whose column `bad` is 1 or 0. A row's fold is its position
modulo 5, and every other column is a candidate. With neither flag, there is a row for each coding,
and one for `refined` with six crosses.
"""

import argparse
import tempfile
import tomllib
import warnings
from pathlib import Path
from statistics import mean

import numpy as np
import polars as pl
from sklearn.metrics import roc_auc_score

import tallycard
from tallycard_builder import FindingWarning, build

FOLDS = 5
CODINGS = ("woe", "refined", "dummy")


def read(path: Path) -> pl.DataFrame:
    if path.suffix == ".parquet":
        return pl.read_parquet(path)
    return pl.read_csv(path, infer_schema_length=None)


def one_fold(frame: pl.DataFrame, held: np.ndarray, spec: dict) -> tuple[float, int]:
    """The held-out Gini, and the number of bins that hold development accounts."""
    with tempfile.TemporaryDirectory() as folder:
        build(spec, frame.filter(~held), out=folder, report=False)
        model = tallycard.load(folder)
    test = frame.filter(held)
    gini = 200 * roc_auc_score(test["bad"], -model.score_table(test)["score"]) - 100
    bins = [bin for each in model.card.segments[0].characteristics for bin in each.bins]
    return gini, sum(not bin.unseen for bin in bins)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--codings", nargs="+")
    parser.add_argument("--crosses", type=int, help="search for at most this many")
    parser.add_argument("--settings", default="", help="TOML, such as 'binning.penalty = 1'")
    parser.add_argument("--shuffle", type=int, help="a seed, for other folds than by position")
    options = parser.parse_args()
    sets = {path.name.split(".")[0]: read(path) for path in sorted(options.folder.iterdir())}
    print("| coding |", " | ".join(sets), "| mean | bins |")
    print("|---" * (len(sets) + 3) + "|")
    rows = [(coding, options.crosses or 0) for coding in options.codings or CODINGS]
    if options.codings is None and options.crosses is None:
        rows.append(("refined", 6))
    warnings.simplefilter("ignore", FindingWarning)
    for coding, crosses in rows:
        spec = tomllib.loads(options.settings)
        spec |= {"data": {"target": "bad"}, "split": {"holdout": 0}}
        spec["fit"] = {**spec.get("fit", {}), "coding": coding}
        spec["selection"] = {"crosses": crosses, **spec.get("selection", {})}
        ginis, bins = [], []
        for frame in sets.values():
            order = np.arange(frame.height)
            if options.shuffle is not None:
                order = np.random.default_rng(options.shuffle).permutation(order)
            folds = [one_fold(frame, order % FOLDS == fold, spec) for fold in range(FOLDS)]
            ginis.append(mean(gini for gini, _ in folds))
            bins.append(mean(count for _, count in folds))
        cells = [f"{gini:.2f}" for gini in (*ginis, mean(ginis))]
        name = f"`{coding}`, {crosses} crosses" if crosses else f"`{coding}`"
        print(f"| {name} |", " | ".join(cells), f"| {mean(bins):.0f} |", flush=True)


if __name__ == "__main__":
    main()
