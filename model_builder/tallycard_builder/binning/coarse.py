"""Coarse classing: a column's bins, chosen by the optimiser or given by the analyst."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import Field
from tallycard.errors import SpecError, listing, quote
from tallycard.parsing.text import tidy
from tallycard.parsing.values import as_text, category_key
from tallycard_builder.binning import evidence
from tallycard_builder.binning.classes import Classes, Groups, Intervals, classes_of
from tallycard_builder.binning.joins import hosts, join_rules
from tallycard_builder.data.columns import TextColumn
from tallycard_builder.spec import Binning, CharacteristicSpec, JoinRule, TrendChoice
from tallycard_builder.stats import trends
from tallycard_builder.stats.partition import best_partitions, spans
from tallycard_builder.stats.trends import Shape, Trend
from tallycard_builder.stats.woe import information_value, likelihood_ratios, log_likelihoods, woe

#: Each bin's WOE is shrunk by a prior that is worth this many of the rarer outcome. The prior fades
#: once the likelihood-ratio statistic of the bin against all others passes the second figure.
_PRIOR_OUTCOMES = 3.0
_BEYOND_DOUBT = 25.0
#: The prior grows as the statistic of all the column's bins falls below this, since a column that
#: only just beats chance is often one of noise.
_CONVINCING, _MANY_CLASSES = 50.0, 64
_BIN_PENALTY = 0.15
#: With this multiple of the turn penalty, about one column of noise in thirty gets a turn.
_STRICT_TURN = 1.3


@dataclass(frozen=True)
class Binned:
    """A candidate characteristic: a column with its bins, and their counts in development."""

    bins: Classes
    trend: Trend
    #: The column's fine classes. Unless the bins are locked, they were merged from these.
    fine: Classes
    spec: CharacteristicSpec
    binning: Binning
    #: The analyst gave the bins, so no later stage may change them.
    locked: bool = False
    #: Of an age: the first bin of the elderly, who get no fewer points than any younger bin.
    first_elderly: int | None = None

    @property
    def name(self) -> str:
        return self.bins.name

    @cached_property
    def join_rules(self) -> dict[int, JoinRule]:
        return join_rules(self.bins, self.spec)

    @cached_property
    def hosts(self) -> Ints:
        """For each bin, the one whose points it has: itself, unless the analyst joined it."""
        return hosts(self.bins, self.join_rules, self._shrunk(self.bins.goods, self.bins.bads))

    def pooled(self, per_bin: Floats | Ints) -> Floats:
        """Counts, with those of each joined bin moved to its host."""
        return np.bincount(self.hosts, per_bin, len(per_bin)).astype(np.float64)

    @cached_property
    def seen(self) -> Bools:
        """The bins whose points rest on development accounts."""
        seen: Bools = self.pooled(self.bins.rows)[self.hosts] > 0
        if self.first_elderly is not None:
            seen[self.first_elderly] = True
        return seen

    @property
    def is_split(self) -> bool:
        return int(np.count_nonzero(self.pooled(self.bins.rows))) > 1

    @cached_property
    def steps(self) -> Floats:
        return trends.steps(self.trend, ordered_risk(self.bins))

    @cached_property
    def woe(self) -> Floats:
        goods, bads = self.pooled(self.bins.goods), self.pooled(self.bins.bads)
        return woe(goods, bads, one_account=self.bins.target.one_account)[self.hosts]

    @cached_property
    def iv(self) -> float:
        return information_value(self.bins.goods, self.bins.bads, self.woe)

    @cached_property
    def fitted_woe(self) -> Floats:
        """The WOE that the fit uses: shrunk in thin bins, and held to the trend."""
        bins, count = self.bins, self.bins.layout.ordered
        values = self._shrunk(self.pooled(bins.goods), self.pooled(bins.bads))
        accounts = self.pooled(bins.accounts)[:count]
        values[:count] = -trends.enforce(self.steps, -values[:count], accounts)
        return values[self.hosts]

    def _shrunk(self, goods: Floats, bads: Floats) -> Floats:
        return woe(goods, bads, self.prior(goods, bads), self.bins.target.one_account)

    def prior(self, goods: Floats, bads: Floats) -> Floats | float:
        """The accounts, at the population's odds, that are added to bins with these counts."""
        if self.binning.shrinkage != "auto":
            return self.binning.shrinkage
        of_goods, of_bads = self.bins.target.evidence_scales
        all_accounts, all_bads = (float(counts.sum()) for counts in self.bins.evidence)
        accounts, bads = goods * of_goods + bads * of_bads, bads * of_bads
        ratio = likelihood_ratios(accounts, bads, all_accounts - accounts, all_bads - bads)
        # With few fine classes there was little to search, and less evidence will do.
        searched = min(math.log(max(int(np.count_nonzero(self.fine.rows)), 2), _MANY_CLASSES), 1)
        beyond_doubt, convincing = _BEYOND_DOUBT * searched, _CONVINCING * searched
        outcomes = _PRIOR_OUTCOMES * beyond_doubt / np.maximum(ratio, beyond_doubt)
        outcomes *= max(1, convincing / max(_likelihood_ratio(*self.bins.evidence), 1))
        rarer = max(min(all_bads, all_accounts - all_bads), 1.0)
        return outcomes / rarer * float(self.bins.accounts.sum())

    def merged(self, source: Classes, starts: tuple[int, ...]) -> "Binned":
        bins = source.merged(starts)
        return replace(self, bins=bins, trend=trends.observed(ordered_risk(bins)))


def coarse_classes(fine: Classes, spec: CharacteristicSpec, kept: bool, binning: Binning) -> Binned:
    """The bins that the analyst gave, or else the best that the fine classes can be merged into."""
    if isinstance(fine.layout, Groups) and spec.special:
        raise SpecError(f"{quote(fine.name)} holds categories, which have no special codes.")
    if not (fine.has_order or spec.groups) and spec.trend not in (None, "auto"):
        raise SpecError(
            f"{quote(fine.name)} holds categories, which have no order of their own. Give it "
            "an order, or groups in the order that a trend should follow."
        )
    if given := _given_bins(fine, spec):
        _check_given(given, spec)
        trend = _given_trend(given, spec.trend)
        return Binned(given, trend, fine, spec, binning, locked=True)
    whole = Binned(fine, "none", fine, spec, binning)
    log_likelihood = span_log_likelihoods(fine)
    best = optimise(whole, log_likelihood, bin_penalty(fine, binning))
    return optimise(whole, log_likelihood, 0.0) if kept and not best.is_split else best


def optimise(binned: Binned, log_likelihood: Floats, penalty: float) -> Binned:
    """The best bins under the trend. Fine classes `[i, j)` as one have `log_likelihood[i, j]`."""
    fine, binning = binned.fine, binned.binning
    count = fine.layout.ordered
    if count < 2:
        return replace(binned, bins=fine, trend="rising")
    accounts, bads = (spans(counts[:count]) for counts in fine.evidence)
    rows = spans(fine.rows[:count].astype(np.float64))
    if evidence.allows_small_bins(binning):
        allowed = evidence.allowed_spans(rows, accounts, bads, fine.evidence[0].sum(), binning)
    else:  # A share that the analyst gives is one of the population.
        shares = spans(fine.accounts[:count])
        allowed = evidence.allowed_spans(rows, shares, bads, fine.accounts.sum(), binning)
    risk = np.divide(bads, accounts, out=np.zeros_like(bads), where=allowed).round(12)
    gain = np.where(allowed, log_likelihood - penalty, -np.inf)
    best = best_partitions(gain, risk, binning.max_bins)
    choice = (binned.spec.trend or binning.trend) if fine.has_order else "rising"
    strictness = _STRICT_TURN if binning.penalty == "auto" else 1
    shape = max(
        _shapes(choice),
        key=lambda option: best[option].gain - strictness * _turn_penalty(option, count),
    )
    return binned.merged(fine, best[shape].starts)


def span_log_likelihoods(fine: Classes) -> Floats:
    """The log-likelihood of each possible bin, with no other characteristic in view."""
    count = fine.layout.ordered
    return log_likelihoods(*(spans(counts[:count]) for counts in fine.evidence))


def bin_penalty(fine: Classes, binning: Binning) -> float:
    """Categories are put in order by their own outcomes, so even noise would seem to have a trend.
    A bin of them costs more, by the number of categories times the share of their spread that
    chance accounts for."""
    count = fine.layout.ordered
    penalty = _BIN_PENALTY if binning.penalty == "auto" else binning.penalty
    if fine.has_order or count < 2 or not penalty:
        return penalty
    spread = _likelihood_ratio(*(counts[:count] for counts in fine.evidence))
    return penalty + (count - 1) ** 2 / max(spread, count - 1)


def trend_p_value(binned: Binned) -> float:
    """How often a column of pure noise would get bins that separate as well as these."""
    fine, bins = binned.fine, binned.bins
    if binned.locked or not fine.has_order:
        tested = bins if binned.locked else fine
        classes = np.count_nonzero(tested.rows)
        return float(chdtrc(classes - 1, _likelihood_ratio(*tested.evidence)))
    # Bartholomew's test of an ordered alternative: a mixture of χ² laws, weighted by the chance
    # that an isotonic fit to this many classes of noise has 1, 2, 3... levels. Either direction
    # would have been taken, so the tail is doubled.
    levels = np.ones(1)
    for count in range(2, fine.layout.ordered + 1):
        levels = (np.append(levels * (count - 1), 0) + np.append(0, levels)) / count
    apart = np.count_nonzero(bins.rows[bins.layout.ordered :])
    degrees = np.arange(len(levels)) + apart - (0 if bins.rows[0] else 1)
    ratio = _likelihood_ratio(*bins.evidence)
    # A turn was picked from many, which no law covers. This allowance is set by simulation.
    ratio = max(ratio - 2.5 * _turn_penalty(binned.trend, fine.layout.ordered), 0)
    tail = levels[degrees > 0] @ chdtrc(degrees[degrees > 0], ratio)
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


def _given_bins(fine: Classes, spec: CharacteristicSpec) -> Classes | None:
    if spec.cuts is not None and isinstance(fine.layout, Intervals):
        cuts = tuple(cut + 0.0 for cut in spec.cuts)
        return classes_of(fine.column, Intervals(cuts, fine.layout.special), fine.target)
    if spec.groups is not None and isinstance(fine.column, TextColumn):
        return classes_of(*_given_groups(fine.column, spec), fine.target)
    return None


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


def _check_given(bins: Classes, spec: CharacteristicSpec) -> None:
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
    if (
        isinstance(layout, Groups)
        and isinstance(bins.column, TextColumn)
        and bins.rows[-1]
        and not spec.other_with
    ):
        listed = {category for group in layout.groups for category in group}
        left = [c for at, c in enumerate(bins.column.categories) if at not in listed]
        raise SpecError(
            f"The groups of {name} leave out {listing(left)}. Put each in a group, or give them "
            'one bin with other_with = "separate".'
        )
