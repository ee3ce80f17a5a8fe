"""Coarse classing: a column's bins, chosen by the optimiser or given by the analyst."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from tallycard.arrays import Floats
from tallycard.card import Field
from tallycard.errors import SpecError, listing, quote
from tallycard.parsing.text import tidy
from tallycard.parsing.values import as_text, category_key
from tallycard_builder.binning.classes import (
    Classes,
    Groups,
    Intervals,
    TrainingTarget,
    classes_of,
    fine_groups,
    fine_intervals,
)
from tallycard_builder.data.columns import Column, NumberColumn, TextColumn
from tallycard_builder.spec import Binning, CharacteristicSpec, Special, TrendChoice, codes
from tallycard_builder.stats import trends
from tallycard_builder.stats.partition import best_partitions, spans
from tallycard_builder.stats.trends import Shape, Trend
from tallycard_builder.stats.woe import information_value, log_likelihoods, woe


@dataclass(frozen=True)
class Binned:
    """A candidate characteristic."""

    bins: Classes
    trend: Trend
    #: The classes from which the bins were merged. None if the analyst gave the bins.
    fine: Classes | None
    spec: CharacteristicSpec
    binning: Binning
    one_account: float

    @property
    def name(self) -> str:
        return self.bins.name

    @property
    def is_split(self) -> bool:
        return int(np.count_nonzero(self.bins.rows)) > 1

    @cached_property
    def steps(self) -> Floats:
        return trends.steps(self.trend, ordered_risk(self.bins))

    @cached_property
    def woe(self) -> Floats:
        return woe(self.bins.goods, self.bins.bads, one_account=self.one_account)

    @cached_property
    def iv(self) -> float:
        return information_value(self.bins.goods, self.bins.bads, self.woe)

    @cached_property
    def fitted_woe(self) -> Floats:
        """The WOE that the fit uses: shrunk in thin bins, and held to the trend."""
        bins, count = self.bins, self.bins.layout.ordered
        values = woe(bins.goods, bins.bads, self.binning.shrinkage, self.one_account)
        values[:count] = -trends.enforce(self.steps, -values[:count], bins.accounts[:count])
        return values

    def merged(self, source: Classes, starts: tuple[int, ...]) -> "Binned":
        bins = source.merged(starts)
        return replace(self, bins=bins, trend=trends.observed(ordered_risk(bins)))


def bin_column(
    column: Column,
    spec: CharacteristicSpec,
    kept: bool,
    special: Special,
    binning: Binning,
    evidence: TrainingTarget,
) -> Binned:
    layout: Intervals | Groups
    if isinstance(column, NumberColumn):
        own = codes(special if spec.special is None else spec.special)
        given = spec.cuts is not None
        if spec.cuts is not None:
            layout = Intervals(tuple(cut + 0.0 for cut in spec.cuts), own)
        else:
            layout = fine_intervals(column, own, evidence, binning)
    elif spec.special or (spec.trend not in (None, "auto") and not spec.groups):
        raise SpecError(
            f"{quote(column.name)} holds categories, which have no special codes and no order of "
            "their own. Give it groups, in the order that a trend should follow."
        )
    elif given := spec.groups is not None:
        column, layout = _given_groups(column, spec)
    else:
        layout = fine_groups(column, evidence, binning)
    classes = classes_of(column, layout, evidence)
    if given:
        _check_given(classes)
        trend = _given_trend(classes, spec.trend)
        return Binned(classes, trend, None, spec, binning, evidence.one_account)
    whole = Binned(classes, "none", classes, spec, binning, evidence.one_account)
    worth = span_log_likelihoods(classes)
    best = optimise(whole, classes, worth, bin_penalty(classes, binning))
    return optimise(whole, classes, worth, 0.0) if kept and not best.is_split else best


def optimise(binned: Binned, fine: Classes, worth: Floats, penalty: float) -> Binned:
    """The best bins under the trend, when joining classes `[i, j)` is worth `worth[i, j]`."""
    count, binning = fine.layout.ordered, binned.binning
    if count < 2:
        return replace(binned, bins=fine, trend="rising")
    accounts, bads = spans(fine.accounts[:count]), spans(fine.bads[:count])
    allowed = spans(fine.rows[:count].astype(np.float64)) >= binning.min_rows
    allowed &= accounts >= binning.min_share * fine.accounts.sum() * (1 - 1e-12)
    allowed[0, -1] = True
    risk = np.divide(bads, accounts, out=np.zeros_like(bads), where=allowed).round(12)
    best = best_partitions(np.where(allowed, worth - penalty, -np.inf), risk, binning.max_bins)
    choice = "rising" if isinstance(fine.layout, Groups) else binned.spec.trend or binning.trend
    shape = max(_shapes(choice), key=lambda each: best[each].gain - _turn_penalty(each, count))
    return binned.merged(fine, best[shape].starts)


def span_log_likelihoods(fine: Classes) -> Floats:
    """The log-likelihood of each possible bin, with no other characteristic in view."""
    count = fine.layout.ordered
    return log_likelihoods(spans(fine.accounts[:count]), spans(fine.bads[:count]))


def bin_penalty(fine: Classes, binning: Binning) -> float:
    """Categories are put in order by their own outcomes, so even noise would seem to have a trend.
    A bin of them costs more, by the number of categories times the share of their spread that
    chance accounts for."""
    count = fine.layout.ordered
    if isinstance(fine.layout, Intervals) or count < 2 or not binning.penalty:
        return binning.penalty
    spread = _likelihood_ratio(fine.accounts[:count], fine.bads[:count])
    return binning.penalty + (count - 1) ** 2 / max(spread, count - 1)


def trend_p_value(binned: Binned) -> float:
    """How often a column of pure noise would get bins that separate as well as these."""
    fine, bins = binned.fine, binned.bins
    if fine is None or isinstance(fine.layout, Groups):
        tested = fine or bins
        degrees = np.count_nonzero(tested.rows) - 1
        return float(chdtrc(degrees, _likelihood_ratio(tested.accounts, tested.bads)))
    # Bartholomew's test of an ordered alternative: a mixture of χ² laws, weighted by the chance
    # that an isotonic fit to this many classes of noise has 1, 2, 3... levels. Either direction
    # would have been taken, so the tail is doubled.
    levels = np.ones(1)
    for count in range(2, fine.layout.ordered + 1):
        levels = (np.append(levels * (count - 1), 0) + np.append(0, levels)) / count
    apart = np.count_nonzero(bins.rows[bins.layout.ordered :])
    each = np.arange(len(levels)) + apart - (not bins.rows[0])
    ratio = _likelihood_ratio(bins.accounts, bins.bads)
    # A turn was picked from many, which no law covers. This allowance is set by simulation.
    ratio = max(ratio - 2.5 * _turn_penalty(binned.trend, fine.layout.ordered), 0)
    tail = levels[each > 0] @ chdtrc(each[each > 0], ratio)
    return min(float(tail) * (2 if len(levels) > 1 else 1), 1.0)


def ordered_risk(bins: Classes) -> Floats:
    count = bins.layout.ordered
    return bins.bads[:count] / np.maximum(bins.accounts[:count], 1e-300)


def _likelihood_ratio(accounts: Floats, bads: Floats) -> float:
    pooled = log_likelihoods(accounts.sum(keepdims=True), bads.sum(keepdims=True))
    return max(2 * float(log_likelihoods(accounts, bads).sum() - pooled[0]), 0.0)


def _turn_penalty(trend: Trend, classes: int) -> float:
    """The log-likelihood that a peak or a valley must gain over the best monotone bins. It grows
    with the number of places at which noise could seem to turn."""
    return 0.5 + math.log(classes) if trend in trends.TURNING else 0.0


def _shapes(choice: TrendChoice) -> tuple[Shape, ...]:
    if choice == "monotone":
        return trends.MONOTONE
    if choice == "auto" or choice == "none":
        return (*trends.MONOTONE, *trends.TURNING)
    return (choice,)


def _given_trend(bins: Classes, choice: TrendChoice | None) -> Trend:
    risk = ordered_risk(bins)
    seen = trends.observed(risk)
    if choice is None or choice == "auto":
        return "none" if isinstance(bins.layout, Groups) and seen != "rising" else seen
    if choice == "monotone":
        weights = bins.accounts[: len(risk)]
        centred = np.arange(len(risk)) - weights @ np.arange(len(risk)) / (weights.sum() or 1)
        return "rising" if (weights * centred) @ risk >= 0 else "falling"
    return choice


def _given_groups(column: TextColumn, spec: CharacteristicSpec) -> tuple[TextColumn, Groups]:
    """A given category that the data lacks is added to the column, and so stays in the card."""
    field = Field(name=column.name, type="text", flag=column.flag)
    categories = list(column.categories)
    position = {category_key(category, field): at for at, category in enumerate(categories)}
    groups: list[tuple[int, ...]] = []
    used: set[str] = set()
    for group in spec.groups or ():
        members = []
        for text in map(as_text, group):
            if not (key := category_key(text, field)) or key in used:
                cause = f"{quote(text)} twice" if key else "a blank, which has its own bin"
                raise SpecError(f"The groups of {quote(column.name)} hold {cause}.")
            used.add(key)
            if key not in position:
                position[key] = len(categories)
                categories.append(tidy(text))
            members.append(position[key])
        groups.append(tuple(members))
    moved = np.where(column.codes == len(column.categories), len(categories), column.codes)
    return replace(column, codes=moved, categories=categories), Groups(tuple(groups))


def _check_given(bins: Classes) -> None:
    name, layout = quote(bins.name), bins.layout
    empty = [
        label
        for label, rows in zip(bins.labels()[: layout.ordered], bins.rows, strict=False)
        if not rows
    ]
    if empty and (layout.ordered > 1 or isinstance(layout, Groups)):
        key = "cuts" if isinstance(layout, Intervals) else "groups"
        raise SpecError(
            f"The {key} of {name} leave a bin empty: no development account is in "
            f"{listing(empty)}. Change the {key}."
        )
    if isinstance(layout, Groups) and isinstance(bins.column, TextColumn) and bins.rows[-1]:
        listed = {category for group in layout.groups for category in group}
        left = [c for at, c in enumerate(bins.column.categories) if at not in listed]
        raise SpecError(f"The groups of {name} leave out {listing(left)}. Put each in a group.")
