"""Simulated accounts, and published figures."""

import json
from pathlib import Path

import numpy as np
import polars as pl

from tallycard_builder import build

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
DEMO = ROOT / "artifacts" / "credit-card"
PUBLISHED = json.loads((FIXTURES / "published_figures.json").read_text())
SPEC = {"data": {"target": "bad", "id": "account"}, "policy": {"max_bad_rate": 0.12}}
ACCOUNT = {"utilization": 0.93, "income": None, "housing": "rents", "arrears": 2}


def accounts(rows=4000, seed=1):
    random = np.random.default_rng(seed)
    utilization = random.beta(2, 3, rows).round(4)
    income = random.lognormal(8, 0.5, rows).round()
    housing = random.choice(["owner", "rents", "with family"], rows, p=[0.4, 0.4, 0.2])
    arrears = random.poisson(0.4, rows)
    unknown = random.random(rows) < 0.1
    risk = -3.1 + 2.6 * utilization + 0.7 * (housing == "rents") + 0.6 * arrears
    risk += np.where(unknown, 0.5, -0.9 * (np.log(income) - 8))
    return pl.DataFrame(
        {
            "account": [f"A-{n:05}" for n in range(rows)],
            "utilization": utilization,
            "income": pl.Series(np.where(unknown, np.nan, income), nan_to_null=True),
            "housing": housing,
            "arrears": arrears,
            "bad": outcomes(risk, random),
        }
    )


def outcomes(risk, random):
    return (random.random(len(risk)) < 1 / (1 + np.exp(-risk))).astype(int)


def built(frame, data=(), **sections):
    """A card from every row of a frame, unless `split` says otherwise."""
    given = {"target": "bad", **({"id": "account"} if "account" in frame.columns else {})}
    return build({"split": {"holdout": 0}, "data": given | dict(data), **sections}, frame)


def characteristic(model, name):
    return next(each for each in model.card.segments[0].characteristics if each.name == name)


def names(model):
    return [each.name for each in model.card.segments[0].characteristics]


def findings(model):
    return " ".join(finding.text for finding in model.findings)


def dropped(model):
    return {each.name: each.dropped for each in model.results.tables[0].candidates if each.dropped}


PANEL = {
    "data": {"id": "account"},
    "panel": {
        "period": "month",
        "observation": ["2009-06", "2009-08"],
        "horizon": 6,
        "delinquency": "late",
        "bad": "late >= 3",
    },
    "derive": {
        "late": "CASE WHEN status IN ('C', 'X') THEN 0 ELSE CAST(status AS INT) END",
        "use": "balance / credit_limit",
    },
}


def monthly(count=1500, months=15, seed=1):
    """Whole histories from January 2009. Arrears roll on or cure, more often for heavy users."""
    random = np.random.default_rng(seed)
    appetite, limit = random.beta(2, 3, count), random.choice([1000, 2500, 8000], count)
    renting = random.random(count) < 0.4
    late, frames = np.zeros(count, int), []
    for month in range(months):
        use = np.clip(appetite + random.normal(0, 0.12, count), 0, None)
        slips = outcomes(-4.4 + 4.2 * appetite + 0.8 * renting + 2.2 * (late > 0), random)
        late = np.where(slips, np.minimum(late + 1, 5), 0)
        frames.append(
            pl.DataFrame(
                {
                    "account": [f"A-{n:05}" for n in range(count)],
                    "month": f"{2009 + month // 12}-{month % 12 + 1:02}",
                    "status": np.where(use == 0, "X", np.where(late == 0, "C", late.astype(str))),
                    "balance": (use * limit).round(),
                    "credit_limit": limit,
                    "housing": np.where(renting, "rents", "owner"),
                }
            )
        )
    return pl.concat(frames)
