"""How a card treats the groups of each protected column: measurements, and no verdict."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import polars as pl
from scipy.special import ndtr

from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import Card, Frozen
from tallycard.errors import SpecError, nearest, quote
from tallycard.parsing.text import fold
from tallycard_builder.data.columns import Column
from tallycard_builder.data.samples import Sample
from tallycard_builder.spec import FairnessSpec
from tallycard_builder.stats.design_effect import OutcomeSums, design_effect, squared_weights
from tallycard_builder.stats.discrimination import Z95, discrimination
from tallycard_builder.stats.score_distribution import score_distribution
from tallycard_builder.stats.weights import effective_size_of_sums
from tallycard_builder.validation.fairness.protected_groups import ProtectedGroups, grouping

T = TypeVar("T")


class Measures(Frozen, frozen=True, kw_only=True):
    mean_score: float
    #: These need a cutoff. The ratio is to the reference group's rate, with a 95% interval.
    approval_rate: float | None
    goods_approved: float | None
    ratio: float | None
    ratio_interval: tuple[float, float] | None
    auc: float | None
    auc_interval: tuple[float, float] | None
    bad_rate: float
    mean_pd: float | None
    #: Two-sided, that the group has as many bads as its PDs add up to.
    calibration_p: float | None
    #: Its mean score less the reference group's, and the parts of that from the largest down.
    gap: float
    parts: dict[str, float]
    segment_mix: float | None


class GroupMetrics(Frozen, frozen=True, kw_only=True):
    name: str
    rows: int
    share: float
    #: None for a group that is too small.
    measures: Measures | None


class FairnessMetrics(Frozen, frozen=True, kw_only=True):
    name: str
    sample: str
    #: None if no group is large enough.
    reference: str | None
    min_group: int
    min_ratio: float
    groups: list[GroupMetrics]

    @property
    def measured(self) -> list[tuple[str, Measures]]:
        return [(group.name, group.measures) for group in self.groups if group.measures]

    @property
    def under_ratio(self) -> list[str]:
        """The groups whose approval-rate ratio is under the limit."""
        return [n for n, m in self.measured if m.ratio is not None and m.ratio < self.min_ratio]


@dataclass(frozen=True)
class _ScoredApplicants:
    bad: Bools
    weight: Floats
    clusters: Ints | None
    score: Floats
    pd: Floats | None
    decided: Bools
    approved: Bools
    #: Each characteristic's points less their mean in the account's segment, or else 0.
    points: dict[str, Floats]

    def owners(self, rows: Ints) -> Ints | None:
        return None if self.clusters is None else self.clusters[rows]

    def effective(self, rows: Ints) -> float:
        """The effective number of accounts in these rows."""
        squares = squared_weights(self.weight[rows], self.owners(rows))
        return effective_size_of_sums(float(self.weight[rows].sum()), float(squares.sum()))


def fairness(
    card: Card,
    sample: Sample,
    answer: pl.DataFrame,
    protected: list[Column],
    settings: FairnessSpec,
) -> list[FairnessMetrics]:
    """`answer` is the bulk table, with points, for the sample's rows."""
    by_column = protected_groups(protected, settings)
    kept = answer.get_column("score").is_not_null().to_numpy()
    scored = _scored(card, sample, kept, answer.filter(kept))
    metrics = []
    for name, groups in by_column.items():
        groups = groups._replace(codes=groups.codes[sample.rows[kept]])
        metrics.append(_metrics(card, name, sample.name, groups, scored, settings))
    return metrics


def protected_groups(
    protected: Sequence[Column], settings: FairnessSpec
) -> dict[str, ProtectedGroups]:
    """The groups of each protected column, over the whole population."""
    bands = _by_column(settings.bands, protected, "bands")
    references = _by_column(settings.reference, protected, "reference")
    return {c.name: grouping(c, bands.get(c.name), references.get(c.name)) for c in protected}


def _by_column(given: Mapping[str, T], protected: Sequence[Column], key: str) -> dict[str, T]:
    names = {fold(column.name): column.name for column in protected}
    for name in given:
        if fold(name) not in names:
            raise SpecError(
                f"fairness.{key} names {quote(name)}, which is not a protected column with "
                f"groups to compare.{nearest(name, names.values())}"
            )
    return {names[fold(name)]: value for name, value in given.items()}


def _scored(card: Card, sample: Sample, kept: Bools, answer: pl.DataFrame) -> _ScoredApplicants:
    bad, weight = sample.bad[kept], sample.weight[kept]
    clusters = None if sample.clusters is None else sample.clusters[kept]

    def numbers(name: str) -> Floats:
        return answer.get_column(name).cast(pl.Float64).fill_null(0).to_numpy()

    named = answer.get_column("segment").cast(pl.String).fill_null("")
    segment = named.rank("dense").to_numpy().astype(np.intp) - 1
    points = {}
    for name in card.characteristic_names:
        earned = numbers(f"points_{name}")
        means = np.bincount(segment, weight * earned) / np.bincount(segment, weight)
        points[name] = earned - means[segment]
    decision = answer.get_column("decision").cast(pl.String)
    approved = (decision == "approve").fill_null(False).to_numpy()
    pd = numbers("pd") if card.scale else None
    decided = decision.is_not_null().to_numpy()
    return _ScoredApplicants(bad, weight, clusters, numbers("score"), pd, decided, approved, points)


def _metrics(
    card: Card,
    name: str,
    sample: str,
    groups: ProtectedGroups,
    scored: _ScoredApplicants,
    settings: FairnessSpec,
) -> FairnessMetrics:
    members = {int(code): np.flatnonzero(groups.codes == code) for code in np.unique(groups.codes)}
    weights = {code: scored.weight[rows] for code, rows in members.items()}
    large = [c for c, at in members.items() if round(scored.effective(at), 6) >= settings.min_group]
    reference = groups.reference
    if reference is None:
        known = [code for code in large if code < len(groups.names) - 1]
        reference = max(known or large, key=lambda code: weights[code].sum(), default=None)
    elif reference not in large:
        raise SpecError(
            f"fairness.reference: the group {quote(groups.names[reference])} of {quote(name)} has "
            f"under {settings.min_group} accounts in the {sample} sample. Name another, or lower "
            "fairness.min_group."
        )
    return FairnessMetrics(
        name=name,
        sample=sample,
        reference=None if reference is None else groups.names[reference],
        min_group=settings.min_group,
        min_ratio=settings.min_ratio,
        groups=[
            GroupMetrics(
                name=groups.names[code],
                rows=len(rows),
                share=float(weights[code].sum() / scored.weight.sum()),
                measures=_measures(card, scored, rows, members[reference])
                if code in large and reference is not None
                else None,
            )
            for code, rows in members.items()
        ],
    )


def _measures(card: Card, scored: _ScoredApplicants, rows: Ints, reference: Ints) -> Measures:
    weight, bad = scored.weight[rows], scored.bad[rows]

    def mean(values: Floats | Bools, at: Ints = rows) -> float:
        return float(np.average(values[at], weights=scored.weight[at]))

    merit, owners = card.sign * scored.score[rows], scored.owners(rows)
    ranking = discrimination(score_distribution(merit, bad, weight, owners))
    decided, other = (at[scored.decided[at]] for at in (rows, reference))
    goods = decided[~scored.bad[decided]]
    rate, usual = (mean(scored.approved, at) if len(at) else None for at in (decided, other))
    interval = None
    if rate and usual and rows is not reference:
        # Katz's interval, on the logarithm of the ratio.
        sides = ((rate, decided), (usual, other))
        error = math.sqrt(sum(max(1 - p, 0) / (p * scored.effective(at)) for p, at in sides))
        interval = (rate / usual * math.exp(-Z95 * error), rate / usual * math.exp(Z95 * error))
    gap = mean(scored.score) - mean(scored.score, reference)
    parts = {name: mean(earned) - mean(earned, reference) for name, earned in scored.points.items()}
    return Measures(
        mean_score=mean(scored.score),
        approval_rate=rate,
        goods_approved=mean(scored.approved, goods) if len(goods) else None,
        ratio=rate / usual if rate is not None and usual else None,
        ratio_interval=interval,
        auc=ranking.auc if ranking and ranking.auc_interval else None,
        auc_interval=ranking.auc_interval if ranking else None,
        bad_rate=mean(scored.bad),
        mean_pd=None if scored.pd is None else mean(scored.pd),
        calibration_p=None
        if scored.pd is None
        else _calibration_p(bad, scored.pd[rows], weight, owners),
        gap=gap,
        parts=dict(sorted(parts.items(), key=lambda part: -abs(part[1]))),
        segment_mix=gap - sum(parts.values()) if card.is_segmented else None,
    )


def _calibration_p(bad: Bools, pd: Floats, weight: Floats, clusters: Ints | None) -> float | None:
    """None where too few bads or goods are expected for the normal law to hold."""
    spread = weight * pd * (1 - pd)
    if not spread.any():
        return None
    squares = squared_weights(weight, clusters, bad.view(np.uint8))
    parts = [values[side] for values in (weight, squares) for side in (~bad, bad)]
    sums = OutcomeSums(*(part.sum(keepdims=True) for part in parts))
    [effect] = design_effect(sums, np.array([np.average(pd, weights=spread)]))
    if min(weight @ pd, weight @ (1 - pd)) / effect < 5:
        return None
    return float(2 * ndtr(-abs(weight @ (bad - pd)) / math.sqrt(effect * spread.sum())))
