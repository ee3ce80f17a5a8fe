"""The card's metrics on each sample, from its rounded scores."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from tallycard import stability
from tallycard.arrays import Floats
from tallycard.card import Card, Number
from tallycard_builder.scorecard import policy
from tallycard_builder.stats.calibration import calibration, jeffreys, jeffreys_interval
from tallycard_builder.stats.design_effect import design_effect
from tallycard_builder.stats.discrimination import curves, discrimination
from tallycard_builder.stats.periods import Periods, chance_psi
from tallycard_builder.stats.score_distribution import ScoreDistribution, score_distribution
from tallycard_builder.stats.strategy import confusion
from tallycard_builder.validation.metrics import (
    BucketMetrics,
    Histogram,
    PeriodScore,
    PopulationShift,
    SampleMetrics,
    StrategyRow,
)
from tallycard_builder.validation.scored import ScoredSample

_HISTOGRAM_BARS = 30
_MOST_STRATEGY_ROWS = 1000


def shift(
    expected: Floats, actual: Floats, accounts: float, reference: float, min_accounts: int
) -> PopulationShift:
    """`reference` is the number of accounts behind the expected shares."""
    index = stability.psi(expected, actual)
    chance = chance_psi(accounts, reference, int(np.count_nonzero(expected)))
    return PopulationShift(
        psi=index, chance=chance, status=stability.status(index, accounts, min_accounts)
    )


def score_shift(
    development: ScoreDistribution, table: ScoreDistribution, min_accounts: int
) -> PopulationShift:
    """Over tenths of the development scores."""
    edges = development.scores[development.quantile_starts(policy.BANDS)]
    expected, actual = (
        np.bincount(np.searchsorted(edges, scores.scores, "right"), scores.accounts, len(edges) + 1)
        for scores in (development, table)
    )
    sizes = [scores.effective_size for scores in (table, development)]
    return shift(expected / expected.sum(), actual / actual.sum(), sizes[0], sizes[1], min_accounts)


def sample_metrics(
    card: Card, scored: Sequence[ScoredSample], min_accounts: int
) -> list[SampleMetrics]:
    tables = [part.table for part in scored]
    listed = tables[0].scores[:: math.ceil(len(tables[0].scores) / _MOST_STRATEGY_ROWS)]
    edges = _histogram_edges(card, tables)
    refers = any(segment.refer_from is not None for segment in card.segments)
    metrics = []
    for part, table in zip(scored, tables, strict=True):
        sample, fitted, referred = part.sample, table is tables[0], None
        if refers and part.referred is not None:
            referred = float(np.average(part.referred, weights=sample.weight))
        metrics.append(
            SampleMetrics(
                name=sample.name,
                rows=len(sample.rows),
                effective=sample.effective,
                bad_rate=float(table.bads.sum() / table.accounts.sum()),
                discrimination=discrimination(table),
                curves=curves(table),
                histogram=_histogram(card, table, edges),
                calibration=calibration(table, pds_of(card, table), fitted),
                buckets=_buckets(card, table),
                shift=None if fitted else score_shift(tables[0], table, min_accounts),
                at_cutoff=_at_cutoff(card, part),
                approved_bad_rate_interval=_approved_interval(part),
                refer_rate=referred,
                strategy=_strategy(card, table, listed),
            )
        )
    return metrics


def period_scores(
    card: Card, development: ScoredSample, every: ScoredSample, when: Periods, min_accounts: int
) -> list[PeriodScore]:
    metrics = []
    for code, name in enumerate(when.names):
        rows = when.codes == code
        sample = every.sample
        clusters = None if sample.clusters is None else sample.clusters[rows]
        table = score_distribution(
            every.scores[rows], sample.bad[rows], sample.weight[rows], clusters
        )
        ranking = discrimination(table)
        metrics.append(
            PeriodScore(
                name=name,
                rows=int(rows.sum()),
                bad_rate=float(table.bads.sum() / table.accounts.sum()),
                mean_pd=float(np.average(pds_of(card, table), weights=table.accounts)),
                gini=ranking.gini if ranking and ranking.auc_error is not None else None,
                shift=score_shift(development.table, table, min_accounts),
            )
        )
    return metrics


def _printed_scores(card: Card, table: ScoreDistribution) -> Floats:
    scores: Floats = card.sign * table.scores / 10**card.decimals
    return scores


def pds_of(card: Card, table: ScoreDistribution) -> Floats:
    scale = card.scale
    return np.array([scale.pd(s) if scale else math.nan for s in _printed_scores(card, table)])


def _at_cutoff(card: Card, scored: ScoredSample) -> StrategyRow | None:
    if scored.margins is None:
        return None
    approved = (scored.margins >= 0).astype(np.int64)
    [row] = _strategy(
        card, score_distribution(approved, scored.sample.bad, scored.sample.weight), np.ones(1)
    )
    return replace(row, cutoff=common_cutoff(card))


def _approved_interval(scored: ScoredSample) -> tuple[float, float] | None:
    if scored.margins is None or not (approved := scored.margins >= 0).any():
        return None
    sample = scored.sample
    table = score_distribution(
        approved.astype(np.int64), sample.bad, sample.weight, sample.clusters
    )
    sums = table.sums(table.scores.astype(np.intp), 2)
    effect = design_effect(sums, np.full(2, table.bads[-1] / table.accounts[-1]))[1]
    return jeffreys_interval(sums.goods[1] / effect, sums.bads[1] / effect)


def common_cutoff(card: Card) -> Number | None:
    """None where the segments have their own."""
    cutoffs = {segment.cutoff for segment in card.segments}
    return cutoffs.pop() if len(cutoffs) == 1 else None


def _buckets(card: Card, table: ScoreDistribution) -> list[BucketMetrics]:
    worst = [b.worst_score for b in card.buckets if b.worst_score is not None]
    limits = [math.inf, *(card.sign * card.units(score) for score in worst), -math.inf]
    pds = pds_of(card, table)
    metrics = []
    for bucket, (above, lowest) in zip(card.buckets, pairwise(limits), strict=True):
        inside = (table.scores >= lowest) & (table.scores < above)
        goods, bads = float(table.goods[inside].sum()), float(table.bads[inside].sum())
        pd = (
            float(np.average(pds[inside], weights=table.accounts[inside])) if inside.any() else None
        )
        effect = design_effect(table.sums(inside.astype(np.intp), 2), np.full(2, pd or 0))[1]
        metrics.append(
            BucketMetrics(
                name=bucket.name,
                share=(goods + bads) / float(table.accounts.sum()),
                pd=pd,
                bad_rate=None if pd is None else bads / (goods + bads),
                jeffreys=None if pd is None else jeffreys(pd, goods / effect, bads / effect),
            )
        )
    return metrics


def _strategy(card: Card, table: ScoreDistribution, cutoffs: Floats) -> list[StrategyRow]:
    at = confusion(table, cutoffs)
    columns = {name: getattr(at, name).tolist() for name in StrategyRow.__struct_fields__[1:]}
    return [
        StrategyRow(
            cutoff=policy.as_score(card, int(cutoff)),
            **{
                name: None if math.isnan(v[row]) else round(v[row], 6)
                for name, v in columns.items()
            },  # type: ignore[arg-type]
        )
        for row, cutoff in enumerate(cutoffs)
    ]


def _histogram_edges(card: Card, tables: Sequence[ScoreDistribution]) -> Floats:
    """Bars that each hold the same number of possible scores."""
    units = card.sign * np.concatenate([table.scores[[0, -1]] for table in tables])
    width = math.ceil((np.ptp(units) + 1) / _HISTOGRAM_BARS)
    edges: Floats = (
        np.arange(units.min(), units.max() + width + 1, width) - 0.5
    ) / 10**card.decimals
    return edges


def _histogram(card: Card, table: ScoreDistribution, edges: Floats) -> Histogram:
    goods, bads = (
        np.histogram(_printed_scores(card, table), edges, weights=counts / (counts.sum() or 1))[0]
        for counts in (table.goods, table.bads)
    )
    return Histogram(
        edges=edges.tolist(), goods=goods.round(6).tolist(), bads=bads.round(6).tolist()
    )
