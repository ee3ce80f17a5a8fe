"""Build cards with other tools on simulated accounts, for the tests of import.

    python scripts/make_import_fixtures.py scorecardpy|optbinning|toad tests/fixtures/imported

Run it where that tool is installed. It writes each card's table as the tool gives it, and the
tool's own scores for `accounts.csv`.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

JOBS = ["clerk", "cook, line", "it's own", 'the "boss"', "=1+1", "<none>", "a -- b", "nurse"]
Made = Iterator[tuple[str, pd.DataFrame, Any]]


def simulated(rows: int, seed: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    utilization = random.beta(2, 3, rows).round(5)
    income = random.lognormal(8, 0.5, rows).round()
    enquiries = np.where(random.random(rows) < 0.1, -9, random.poisson(1.5, rows))
    job = random.integers(len(JOBS), size=rows)
    unknown, unhoused = random.random((2, rows)) < 0.1
    housing = random.choice(["owner", "rents", "with family"], rows).astype(object)
    risk = -3.2 + 2.6 * utilization + 0.7 * (housing == "rents") + 0.3 * (job // 2) + unhoused
    risk += np.where(unknown, 0.5, -0.9 * (np.log(income) - 8))
    risk += np.where(enquiries < 0, 1.2, 0.3 * enquiries)
    return pd.DataFrame(
        {
            "utilization": utilization,
            "income": np.where(unknown, np.nan, income),
            "enquiries": enquiries,
            "job": np.array(JOBS, object)[job],
            "housing": np.where(unhoused, np.nan, housing),
            "bad": (random.random(rows) < 1 / (1 + np.exp(-risk))).astype(int),
        }
    )


def recent() -> pd.DataFrame:
    """Some of these accounts have values that development never saw."""
    accounts = simulated(400, seed=2).drop(columns="bad")
    accounts.loc[:4, "job"] = "astronaut"
    accounts.loc[5:9, "utilization"] = np.nan
    return accounts


def by_scorecardpy(development: pd.DataFrame, accounts: pd.DataFrame, special: Any) -> Made:
    import scorecardpy as sc

    bins = sc.woebin(development, "bad", special_values=special, no_cores=1, check_cate_num=False)
    woe = sc.woebin_ply(development, bins, no_cores=1).drop(columns="bad")
    fitted = LogisticRegression().fit(woe, development["bad"])
    for name, spread in (("scorecardpy", False), ("scorecardpy_no_base", True)):
        card = sc.scorecard(bins, fitted, woe.columns, basepoints_eq0=spread)
        yield name, pd.concat(card, ignore_index=True), sc.scorecard_ply(accounts, card)["score"]


def by_optbinning(development: pd.DataFrame, accounts: pd.DataFrame, special: Any) -> Made:
    from optbinning import BinningProcess, Scorecard

    names = list(accounts.columns)
    texts = [name for name in names if not pd.api.types.is_numeric_dtype(development[name])]
    card = Scorecard(
        BinningProcess(names, categorical_variables=texts or None, special_codes=special),
        LogisticRegression(),
        scaling_method="pdo_odds",
        scaling_method_params={"pdo": 20, "odds": 50, "scorecard_points": 600},
    )
    card.fit(
        development[names],
        development["bad"],
        metric_special="empirical",
        metric_missing="empirical",
    )
    scores = card.score(accounts)
    yield "optbinning_as_printed", card.table(), scores
    yield "optbinning", in_full(card), scores


def by_toad(development: pd.DataFrame, accounts: pd.DataFrame, special: Any) -> Made:
    import toad

    columns, bad = development.drop(columns="bad"), development["bad"]
    combiner, coder = toad.transform.Combiner(), toad.transform.WOETransformer()
    combiner.fit(columns, bad, method="dt", n_bins=4, empty_separate=True)
    card = toad.ScoreCard(combiner=combiner, transer=coder)
    card.fit(coder.fit_transform(combiner.transform(columns), bad), bad)
    yield "toad", card.export(to_frame=True, decimal=9), card.predict(accounts)


def in_full(card: Any) -> pd.DataFrame:
    """As the manual shows it."""
    table = card.table(style="detailed").reset_index(drop=True)
    for at, row in table.iterrows():
        binning = card.binning_process_.get_binned_variable(row["Variable"])
        if not isinstance(row["Bin"], str):
            table.at[at, "Bin"] = json.dumps(list(map(str, row["Bin"])), ensure_ascii=False)
        elif binning.dtype == "numerical" and row["Bin id"] <= len(binning.splits):
            ends = ["-inf", *map(float, binning.splits), "inf"]
            table.at[at, "Bin"] = f"[{ends[row['Bin id']]}, {ends[row['Bin id'] + 1]})"
    return table


def main(tool: str, folder: Path) -> None:
    make, special = {
        "scorecardpy": (by_scorecardpy, {"enquiries": [-9]}),
        "optbinning": (by_optbinning, [-9]),
        "toad": (by_toad, None),
    }[tool]
    folder.mkdir(parents=True, exist_ok=True)
    accounts = recent()
    accounts.to_csv(folder / "accounts.csv", index=False)
    for name, table, scores in make(simulated(6000, seed=1), accounts, special):
        table.to_csv(folder / f"{name}.csv")
        pd.DataFrame({"score": scores}).to_csv(folder / f"{name}_scores.csv", index=False)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
