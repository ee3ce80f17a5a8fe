"""Accounts drawn from a known truth, and the lights that the report and `monitor` give them."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from msgspec.structs import replace
from scipy.optimize import brentq
from scipy.special import expit, logit

from tallycard.artifact import store
from tallycard.model import Model
from tallycard_builder import build
from tallycard_builder.data.samples import Sample
from tallycard_builder.monitoring.portfolio.portfolio import (
    PopulationWaterfall,
    Portfolio,
    WaterfallStep,
)
from tallycard_builder.monitoring.portfolio.scoring import APPROVE, PortfolioAnswers
from tallycard_builder.monitoring.tracking.review import review
from tallycard_builder.spec import Lights
from tallycard_builder.spec.monitor_section import Monitor
from tallycard_builder.stats.coefficients import coefficient, model_metrics
from tallycard_builder.validation.lights import traffic_lights
from tallycard_builder.validation.sample_metrics import sample_metrics
from tallycard_builder.validation.scored import ScoredSample


class Design(NamedTuple):
    """How the tested sample is drawn. Development is 7/3 of its size."""

    accounts: int
    #: One good in this many is kept, and weighted back.
    good_weight: int = 1
    #: The rows of each account, which share its outcome.
    rows: int = 1


DESIGNS = {
    "small": Design(600),
    "large": Design(10_000),
    "weighted": Design(10_000, good_weight=10),
    "clustered": Design(2_000, rows=6),
}
#: Each light, and the fault that it should show.
REPORT = {
    "Gini": "weak",
    "Bads in the worst 20%": "weak",
    "Overfit": "weak",
    "Calibration": "odds",
    "Score stability": "shift",
}
MONITOR = {
    "Gini": "weak",
    "Bad rate against expected": "odds",
    "Worst bucket": "bucket",
    "Score stability": "shift",
    "Characteristic stability": "shift",
    "Overrides": "overrides",
}
NAMES = ("a", "b", "c")
#: Every combination of the characteristics' six bins.
CELLS = np.indices((6, 6, 6)).reshape(3, -1)
PASSING = model_metrics("woe", [coefficient("a", 1, 0.1)] * 2, 2, 0, 0, 1)


class Drawn(NamedTuple):
    cell: np.ndarray
    bad: np.ndarray
    weight: np.ndarray
    clusters: np.ndarray | None


class Truth:
    """A card with a Gini of about 55 and 8% of bads, whose PDs are right until a fault is named."""

    def __init__(self, folder: Path):
        random = np.random.default_rng(0)
        bins = np.tile(CELLS, 300)
        bad = random.random(bins.shape[1]) < expit(-2.9 + 0.39 * (bins.sum(axis=0) - 7.5))
        spec = {
            "data": {"target": "bad"},
            "split": {"holdout": 0},
            "policy": {"approval_rate": 0.8},
            "characteristics": {name: {"cuts": [1, 2, 3, 4, 5]} for name in NAMES},
        }
        frame = pl.DataFrame(dict(zip(NAMES, bins, strict=True))).with_columns(bad=bad)
        build(spec, frame, out=folder, report=False)
        self.version = store.read(folder)
        self.model, self.card = Model(self.version), self.version.card
        scored = self.model.score_table(frame.head(CELLS.shape[1]))
        self.score, self.pd = scored["score"].to_numpy(), scored["pd"].to_numpy()
        names = [bucket.name for bucket in self.card.buckets]
        self.bucket = np.array([names.index(name) for name in scored["bucket"]])
        self.decision = np.where(scored["decision"] == "approve", 0, 2)
        self.worlds = {fault: self._world(fault) for fault in (None, *MONITOR.values())}

    def _world(self, fault):
        """Each cell's share of accounts, and its true bad rate."""
        shares, risk = np.ones(len(self.pd)), logit(self.pd)
        if fault == "weak":
            level = brentq(lambda at: expit(at + 0.25 * risk).mean() - self.pd.mean(), -9, 9)
            risk = level + 0.25 * risk
        elif fault == "odds":
            risk = risk + np.log(2)
        elif fault == "bucket":
            risk = risk + np.log(2) * (self.bucket == len(self.card.buckets) - 3)
        elif fault == "shift":
            shares = np.exp(0.45 * CELLS[0] + 0.25 * CELLS[1])
        return shares / shares.sum(), expit(risk)

    def draw(self, random, design, fault=None, scale=1):
        shares, pd = self.worlds[fault]
        bad = random.random(round(scale * design.accounts)) < shares @ pd
        bad = bad[bad | (random.random(len(bad)) < 1 / design.good_weight)]
        cell = np.zeros((len(bad), design.rows), np.intp)
        for side, chance in ((bad, shares * pd), (~bad, shares * (1 - pd))):
            cell[side] = random.choice(len(pd), (side.sum(), design.rows), p=chance / chance.sum())
        # Two times in three, a later row has the same bins as the account's first.
        cell = np.where(random.random(cell.shape) < 2 / 3, cell[:, :1], cell)
        account = np.repeat(np.arange(len(bad)), design.rows)
        weight = np.where(bad, 1.0, design.good_weight)[account]
        return Drawn(cell.ravel(), bad[account], weight, account if design.rows > 1 else None)

    def measured(self, development, holdout):
        scored = [
            ScoredSample(
                Sample(name, drawn.cell, drawn.bad, drawn.weight, None, clusters=drawn.clusters),
                self.score[drawn.cell].astype(np.int64),
                [],
            )
            for name, drawn in (("development", development), ("holdout", holdout))
        ]
        return sample_metrics(self.card, scored, Lights().min_accounts)

    def report_lights(self, samples):
        lights = traffic_lights(samples, [PASSING], Lights())
        return {light.name: light.colour for light in lights if light.sample == "holdout"}

    def built_as(self, samples):
        """The card's version, had its build measured these samples."""
        found = {sample.name: sample.discrimination for sample in samples}
        figures = [
            {"name": name, "discrimination": {"auc_error": ranking.auc_error}}
            for name, ranking in found.items()
        ]
        (self.version.folder / "report.json").write_text(json.dumps({"samples": figures}))
        gini = {name: ranking.gini for name, ranking in found.items()}
        return replace(self.version, manifest=replace(self.version.manifest, gini=gini))

    def monitor_lights(self, version, drawn, overridden):
        cell, rows = drawn.cell, len(drawn.cell)
        answers = PortfolioAnswers(
            model=self.model,
            score=self.score[cell].astype(float),
            pd=self.pd[cell],
            segment=np.zeros(rows, np.intp),
            bucket=self.bucket[cell],
            decision=self.decision[cell].astype(np.uint8),
            bins=dict(zip(NAMES, CELLS[:, cell], strict=True)),
        )
        flow = [WaterfallStep(name="accounts read", rows=rows)]
        waterfall = PopulationWaterfall(
            name="", reading=[], flow=flow, rows_in_error=0, errors=[], warnings={}, findings=[]
        )
        portfolio = Portfolio(
            answers=[answers],
            weight=drawn.weight / drawn.weight.mean(),
            waterfall=waterfall,
            outcome=drawn.bad.astype(np.int8),
            real_decision=((answers.decision == APPROVE) ^ overridden).astype(np.int8),
            clusters=drawn.clusters,
        )
        return {light.name: light.colour for light in review(version, portfolio, Monitor()).lights}

    def trial(self, design, seed):
        """By place and light: its colour when nothing is wrong, and under its fault."""
        random = np.random.default_rng(seed)
        development = self.draw(random, design, scale=7 / 3)
        clean = self.measured(development, self.draw(random, design))
        version = self.built_as(clean)
        report, monitor = {None: self.report_lights(clean)}, {}
        for fault in (None, "weak", "odds", "bucket", "shift"):
            drawn = self.draw(random, design, fault)
            if fault in REPORT.values():
                report[fault] = self.report_lights(self.measured(development, drawn))
            # Overrides bear on no other light, so their fault goes with another.
            overridden = random.random(len(drawn.cell)) < (0.15 if fault else 0.03)
            monitor[fault] = self.monitor_lights(version, drawn, overridden)
        monitor["overrides"] = monitor["odds"]
        places = (("report", REPORT, report), ("monitor", MONITOR, monitor))
        return {
            (place, name): (seen[None][name], seen[fault][name])
            for place, faults, seen in places
            for name, fault in faults.items()
        }

    def coefficient_trial(self, design, seed):
        """The Coefficients light of a whole build, and of one that is made to keep pure noise."""
        random = np.random.default_rng(seed)
        drawn = self.draw(random, design, scale=7 / 3)
        account = np.arange(len(drawn.cell)) if drawn.clusters is None else drawn.clusters
        frame = pl.DataFrame(dict(zip(NAMES, CELLS[:, drawn.cell], strict=True))).with_columns(
            bad=drawn.bad, weight=drawn.weight, account=account
        )
        spec = {"data": {"target": "bad", "id": "account", "weight": "weight"}}
        spec["split"] = {"holdout": 0}
        noisy = frame.with_columns(noise=random.integers(10, size=len(account))[account])
        forced = {"selection": {"keep": ["noise"]}, "characteristics": {"noise": {"cuts": [3, 7]}}}
        builds = (build(spec, frame, report=False), build(spec | forced, noisy, report=False))
        return {("report", "Coefficients"): tuple(b.checks.lights[-1].colour for b in builds)}
