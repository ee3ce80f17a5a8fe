"""A draft's figures as frames. All of them are of the development sample."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Ints
from tallycard.card import Card, Characteristic
from tallycard_builder.binning.classes import Classes, Intervals
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.data.panel_population import PanelPopulation
from tallycard_builder.data.population import Population
from tallycard_builder.data.samples import Sample
from tallycard_builder.pipeline.draft.splits import finest_classes
from tallycard_builder.pipeline.effects import SampleAnswers
from tallycard_builder.publish.record import Edit
from tallycard_builder.stats.periods import periods
from tallycard_builder.stats.rates import bad_rates
from tallycard_builder.stats.score_distribution import score_distribution
from tallycard_builder.stats.strategy import confusion
from tallycard_builder.stats.woe import woe
from tallycard_builder.validation.metrics import StrategyRow
from tallycard_builder.validation.results import ValidationResults
from tallycard_builder.validation.sample_metrics import pds_of

_MOST_CUTOFFS = 1000
_RATES = dict.fromkeys(("bad_rate", "bad_rate_low", "bad_rate_high"), pl.Float64)


def bins_frame(binned: Binned, in_card: Characteristic | None) -> pl.DataFrame:
    bins, size = binned.bins, binned.bins.layout.size
    hosts = [None if host == at else host for at, host in enumerate(binned.hosts.tolist())]
    points = [bin.points for bin in in_card.bins] if in_card else [None] * size
    reasons = [(r.code, r.text) for r in in_card.reasons] if in_card else [(None, None)] * size
    return (
        _classes_frame(bins)
        .with_row_index("bin")
        .with_columns(
            pl.col("bin").cast(pl.Int64),
            woe=pl.Series(np.where(binned.seen, binned.woe, np.nan), nan_to_null=True),
            points=pl.Series(points, dtype=pl.Float64),
            joins=pl.Series(hosts, dtype=pl.Int64),
            reason_code=pl.Series([code for code, _ in reasons], dtype=pl.String),
            reason_text=pl.Series([text for _, text in reasons], dtype=pl.String),
        )
    )


def fine_classes_frame(binned: Binned) -> pl.DataFrame:
    fine, homes = finest_classes(binned)
    values = woe(fine.goods, fine.bads, one_account=fine.target.one_account)
    return _classes_frame(fine).select(
        pl.Series("bin", homes, dtype=pl.Int64),
        pl.all(),
        pl.Series("woe", np.where(fine.rows > 0, values, np.nan), nan_to_null=True),
    )


def over_time_frame(binned: Binned, population: Population) -> pl.DataFrame:
    bins, size = binned.bins, binned.bins.layout.size
    known = _known(bins.target.sample)
    sample = bins.target.sample.take(known)
    names: list[str] = []
    cells = np.zeros(len(sample.rows), np.int64)
    if sample.dates is not None:
        names, when = periods(sample.dates)
        cells = when * size + bins.codes[known]
    elif isinstance(population, PanelPopulation):
        observed = population.line.month[population.at[sample.rows]]
        months, when = np.unique(observed, return_inverse=True)
        names = [population.label(month) for month in months.tolist()]
        cells = when * size + bins.codes[known]
    count = len(names) * size
    accounts = np.bincount(cells, sample.weight, count + size)[:count].reshape(-1, size)
    return pl.DataFrame(
        {
            "period": pl.Series([name for name in names for _ in range(size)], dtype=pl.String),
            "bin": pl.Series([*range(size)] * len(names), dtype=pl.Int64),
            "label": pl.Series(bins.labels() * len(names), dtype=pl.String),
            "rows": np.bincount(cells, minlength=count + size)[:count],
            "share": (accounts / accounts.sum(axis=1, keepdims=True)).ravel(),
        }
    ).hstack(_rates(cells, count + size, sample).head(count))


def strategy_frame(card: Card, answers: SampleAnswers) -> pl.DataFrame:
    sample = answers.sample
    table = score_distribution(answers.scores, sample.bad, sample.weight)
    listed = slice(None, None, math.ceil(len(table.scores) / _MOST_CUTOFFS))
    at = confusion(table, table.scores[listed])
    columns = {
        "cutoff": card.sign * table.scores[listed] / 10**card.decimals,
        "pd": pds_of(card, table)[listed],
        **{name: getattr(at, name) for name in StrategyRow.__struct_fields__[1:]},
    }
    return pl.DataFrame(columns, nan_to_null=True)


def samples_frame(results: ValidationResults) -> pl.DataFrame:
    figures = ("bad_rate", "gini", "gini_low", "gini_high", "ks", "approval_rate")
    schema = {
        "sample": pl.String(),
        "rows": pl.Int64(),
        **dict.fromkeys((*figures, "approved_bad_rate", "psi"), pl.Float64()),
    }
    rows = []
    for sample in results.samples:
        ranking, at = sample.discrimination, sample.at_cutoff
        interval = ranking and ranking.auc_interval
        rows.append(
            [
                *(sample.name, sample.rows, sample.bad_rate, ranking and ranking.gini),
                *((200 * area - 100 for area in interval) if interval else (None, None)),
                *(ranking and ranking.ks, at and at.approval_rate, at and at.bad_rate),
                sample.shift and sample.shift.psi,
            ]
        )
    return pl.DataFrame(rows, schema, orient="row")


def edits_frame(edits: Sequence[Edit]) -> pl.DataFrame:
    figures = ("gini", "gini_change", "gini_change_low", "gini_change_high", "approval_rate")
    schema = {
        "edit": pl.Int64(),
        "who": pl.String(),
        "when": pl.Datetime("us", "UTC"),
        "what": pl.String(),
        "why": pl.String(),
        **dict.fromkeys((*figures, "approval_change"), pl.Float64()),
        "changes": pl.List(pl.String),
    }
    rows = []
    for number, edit in enumerate(edits, 1):
        before, after, gain = edit.effect.before, edit.effect.after, edit.effect.gain
        rows.append(
            [
                *(number, edit.who, edit.when, edit.what, edit.why),
                *(after.gini, _less(after.gini, before.gini)),
                *(gain.interval if gain else (None, None)),
                *(after.approval_rate, _less(after.approval_rate, before.approval_rate)),
                edit.changes,
            ]
        )
    return pl.DataFrame(rows, schema, orient="row")


def _less(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else first - second


def _known(sample: Sample) -> Bools:
    return np.ones(len(sample.rows), np.bool_) if sample.inferred is None else ~sample.inferred


def _classes_frame(classes: Classes) -> pl.DataFrame:
    """As in the report, counts include inferred outcomes and bad rates are of booked accounts."""
    layout, target, known = classes.layout, classes.target, _known(classes.target.sample)
    lows: list[float | None] = [None] * layout.size
    highs, categories = list(lows), [list(group) for group in classes.groups()]
    if isinstance(layout, Intervals):
        kinds = ["interval"] * layout.ordered + ["special"] * len(layout.special) + ["missing"]
        lows = [None, *layout.cuts, *(codes.low for codes in layout.special), None]
        highs = [*layout.cuts, None, *(codes.high for codes in layout.special), None]
    else:
        kinds = ["group"] * layout.ordered + ["missing", "other"]
    return pl.DataFrame(
        {
            "label": classes.labels(),
            "kind": kinds,
            "low": pl.Series(lows, dtype=pl.Float64),
            "high": pl.Series(highs, dtype=pl.Float64),
            "categories": pl.Series(
                categories + [[]] * (layout.size - len(categories)), dtype=pl.List(pl.String)
            ),
            "rows": classes.rows,
            "share": classes.accounts / classes.accounts.sum(),
            "goods": classes.goods / target.scale,
            "bads": classes.bads / target.scale,
        }
    ).hstack(_rates(classes.codes[known], layout.size, target.sample.take(known)))


def _rates(codes: Ints, size: int, sample: Sample) -> pl.DataFrame:
    found = bad_rates(codes, size, sample.bad, sample.weight, sample.clusters)
    rows = [
        (rate, *(interval or (None, None)))
        for rate, interval in zip(found.rates, found.intervals, strict=True)
    ]
    return pl.DataFrame(rows, _RATES, orient="row")
