"""Each characteristic on each sample, and how the candidates rank."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Literal

import numpy as np

from tallycard.arrays import Floats, Ints
from tallycard.parallel import parallel_map
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.data.columns import Dropped
from tallycard_builder.fit.screening import correlations, vifs
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.stats import association
from tallycard_builder.stats.discrimination import Z95
from tallycard_builder.stats.periods import Periods, by_period
from tallycard_builder.stats.rates import BadRates, bad_rates
from tallycard_builder.validation.metrics import (
    Associations,
    BinSample,
    CandidateMetrics,
    CharacteristicMetrics,
    PeriodMetrics,
    PopulationShift,
)
from tallycard_builder.validation.sample_metrics import shift
from tallycard_builder.validation.scored import ScoredSample, pooled

#: Cramér's V between every pair of columns settles well within this many rows.
_PAIRED_ROWS = 50_000
_COLLINEAR = 1e6

#: The shift from development of these shares, over this many accounts.
_Against = Callable[[Floats, float], PopulationShift]


def characteristic_metrics(
    model: SegmentModel,
    scored: Sequence[ScoredSample],
    dated: tuple[ScoredSample, Periods] | None,
    min_accounts: int,
) -> list[CharacteristicMetrics]:
    inflation = vifs(correlations(model.chosen, model.target)).tolist()

    def measured(at: int) -> CharacteristicMetrics:
        vif = inflation[at] if 0 < inflation[at] < _COLLINEAR else None
        return _measured(model.chosen[at], at, vif, scored, dated, min_accounts)

    return parallel_map(measured, range(len(model.chosen)))


def candidate_in_development(binned: Binned, min_accounts: int) -> CharacteristicMetrics:
    """A candidate's bins among development's known outcomes, whether or not it is in the card."""
    sample, codes = binned.bins.target.sample, binned.bins.codes
    if sample.inferred is not None:
        known = ~sample.inferred
        sample, codes = sample.take(known), codes[known]
    scored = ScoredSample(sample, np.zeros(len(codes), np.int64), [codes])
    return _measured(binned, 0, None, [scored], pooled([scored]), min_accounts)


def _measured(
    binned: Binned,
    at: int,
    vif: float | None,
    scored: Sequence[ScoredSample],
    dated: tuple[ScoredSample, Periods] | None,
    min_accounts: int,
) -> CharacteristicMetrics:
    """`at` is the position of its bins among the `codes` of each sample."""
    size = binned.bins.layout.size
    rates = [
        bad_rates(part.codes[at], size, part.sample.bad, part.sample.weight, part.sample.clusters)
        for part in scored
    ]
    against = partial(
        shift,
        rates[0].shares,
        reference=scored[0].table.effective_size,
        min_accounts=min_accounts,
    )
    return CharacteristicMetrics(
        name=binned.name,
        trend=binned.trend,
        given=binned.locked,
        stage=binned.spec.stage,
        iv=binned.iv,
        vif=vif,
        fitted_woe=binned.fitted_woe.tolist(),
        samples=[_in_sample(binned, *pair, against) for pair in zip(scored, rates, strict=True)],
        periods=_by_period(binned, dated[0].codes[at], dated, against) if dated else [],
    )


def candidate_metrics(
    candidates: Sequence[Binned],
    chosen: Sequence[Binned],
    dropped: Sequence[Dropped],
    target: TrainingTarget,
    paired: bool,
) -> list[CandidateMetrics]:
    """From the highest IV down, and then the columns that were never candidates.

    With `paired`, each is also measured against the card's characteristics.
    """
    reasons = dict(dropped)
    final = {binned.name: binned for binned in (*candidates, *chosen)}
    some = slice(None, None, len(target.bad) // _PAIRED_ROWS + 1)
    thinned = {name: binned.bins.codes_of(some) for name, binned in final.items() if paired}
    weight = target.sample.weight[some].copy() if target.is_weighted else None

    def cramers_v(first: Binned, second: Binned) -> float:
        counts = association.cross_table(thinned[first.name], thinned[second.name], weight)
        return association.independence(counts)[1]

    metrics = []
    for binned in sorted(final.values(), key=lambda binned: -binned.iv):
        bins = binned.bins
        accounts, bads = bins.evidence
        test = association.independence(np.column_stack([accounts - bads, bads]))[0]
        strength = association.independence(np.column_stack([bins.goods, bins.bads]))[1]
        others = [other for other in chosen if paired and other is not binned and binned.is_split]
        pairs = [(other.name, cramers_v(binned, other)) for other in others]
        metrics.append(
            CandidateMetrics(
                name=binned.name,
                dropped=reasons.get(binned.name),
                iv=binned.iv,
                gini=association.binned_gini(bins.goods, bins.bads),
                chi_square=test,
                cramers_v=strength,
                missing=float(bins.accounts[bins.missing] / bins.accounts.sum()),
                closest=max(pairs, key=lambda pair: pair[1], default=None),
            )
        )
    never = [CandidateMetrics(name=n, dropped=reason) for n, reason in dropped if n not in final]
    return metrics + never


def associations(model: SegmentModel) -> Associations:
    chosen, target = model.chosen, model.target
    weight = target.sample.weight if target.is_weighted else None
    strengths = np.eye(len(chosen))

    def fill_in(pair: tuple[int, int]) -> None:
        first, second = (chosen[at].bins.codes for at in pair)
        counts = association.cross_table(first, second, weight)
        strengths[pair] = strengths[pair[::-1]] = association.independence(counts)[1]

    parallel_map(fill_in, list(combinations(range(len(chosen)), 2)))
    return Associations(
        names=[binned.name for binned in chosen],
        correlation=correlations(chosen, model.target).tolist(),
        cramers_v=strengths.tolist(),
    )


def _in_sample(
    binned: Binned, scored: ScoredSample, found: BadRates, against: _Against
) -> BinSample:
    sample, shares = scored.sample, found.shares
    fitted = sample.name == "development"
    accounts = np.array(found.effective)
    return BinSample(
        name=sample.name,
        shares=shares.tolist(),
        bad_rates=found.rates,
        intervals=found.intervals,
        shift=None if fitted else against(shares, scored.table.effective_size),
        trend=trend_check(binned.steps, accounts, accounts * [rate or 0 for rate in found.rates]),
    )


def trend_check(
    steps: Floats, accounts: Floats, bads: Floats
) -> Literal["holds", "holds within noise", "breaks"] | None:
    """Neighbours whose bad rates run the wrong way break the trend if a two-sample test at 5%
    tells them apart."""
    verdicts = []
    for at in np.flatnonzero(steps):
        sizes, rate = accounts[at : at + 2], bads[at : at + 2].sum()
        if sizes.all():
            rate /= sizes.sum()
            against = -steps[at] * np.diff(bads[at : at + 2] / sizes)[0]
            error = np.sqrt(rate * (1 - rate) * (1 / sizes).sum())
            verdicts.append(0 if against <= 1e-12 else 1 if against <= Z95 * error else 2)
    if not verdicts or not 0 < bads.sum() < accounts.sum():
        return None
    return "breaks" if 2 in verdicts else "holds within noise" if 1 in verdicts else "holds"


def _by_period(
    binned: Binned, codes: Ints, dated: tuple[ScoredSample, Periods], against: _Against
) -> list[PeriodMetrics]:
    every, when = dated
    sample, bins = every.sample, binned.bins.layout.size
    shares, sizes = by_period(codes, bins, sample.weight, when, sample.clusters)
    cells, count = when.codes * bins + codes, (len(when.names) + 1) * bins
    found = bad_rates(cells, count, sample.bad, sample.weight, sample.clusters)
    return [
        PeriodMetrics(
            name=name,
            shares=shares[at].tolist(),
            bad_rates=found.rates[at * bins : (at + 1) * bins],
            intervals=found.intervals[at * bins : (at + 1) * bins],
            effective=found.effective[at * bins : (at + 1) * bins],
            shift=against(shares[at], float(sizes[at])),
        )
        for at, name in enumerate(when.names)
    ]
