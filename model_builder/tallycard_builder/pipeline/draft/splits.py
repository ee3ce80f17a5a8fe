"""The best further split of each of a characteristic's bins."""

from collections.abc import Iterator

import numpy as np

from tallycard.arrays import Floats, Ints
from tallycard_builder.binning import evidence
from tallycard_builder.binning.classes import Classes, Groups, Intervals, classes_of
from tallycard_builder.binning.coarse import Binned, ordered_risk
from tallycard_builder.data.columns import TextColumn
from tallycard_builder.stats import Metrics, trends
from tallycard_builder.stats.woe import likelihood_ratios


class SplitSuggestion(Metrics, frozen=True, kw_only=True):
    """One bin in two. `at` is what `Draft.split` takes: a cut, or the categories that leave."""

    bin: int
    at: float | list[str]
    #: The likelihood-ratio statistic of the two parts. The best of many flatters: under 10 is weak.
    statistic: float
    #: Of the two parts, in order.
    rows: tuple[int, int]
    bad_rates: tuple[float, float]
    follows_trend: bool


def finest_classes(binned: Binned) -> tuple[Classes, Ints]:
    """A number's fine classes, cut also where its bins are, or each category in development,
    and the bin of each. Categories run bin by bin, in their own order or else by risk."""
    bins, fine = binned.bins, binned.fine
    if isinstance(bins.layout, Intervals) and isinstance(fine.layout, Intervals):
        cuts = tuple(sorted({*fine.layout.cuts, *bins.layout.cuts}))
        if cuts != fine.layout.cuts:
            fine = classes_of(fine.column, Intervals(cuts, fine.layout.special), fine.target)
        ordered = np.searchsorted(bins.layout.cuts, [-np.inf, *cuts], side="right")
        return fine, np.concatenate([ordered, np.arange(bins.layout.ordered, bins.layout.size)])
    column, target = bins.column, bins.target
    if not (isinstance(column, TextColumn) and isinstance(bins.layout, Groups)):
        raise TypeError("Intervals are for numbers, and groups are for text.")
    goods, bads, rows = target.count(column.codes[target.sample.rows], len(column.categories) + 1)
    risk = bads / np.maximum(goods + bads, 1e-300)
    home = {category: at for at, group in enumerate(bins.layout.groups) for category in group}
    other = bins.layout.size - 1
    held = [at for at in range(len(column.categories)) if rows[at] or at in home]
    held.sort(key=lambda at: (home.get(at, other), at if column.ordered else risk[at]))
    alone = classes_of(column, Groups(tuple((at,) for at in held)), target)
    return alone, np.array([*(home.get(at, other) for at in held), bins.missing, other])


def best_splits(binned: Binned) -> list[SplitSuggestion]:
    """At most one for each bin, the best first. Those that follow the trend come first."""

    def merit(split: SplitSuggestion) -> tuple[bool, float]:
        return split.follows_trend, split.statistic

    fine, homes = finest_classes(binned)
    found = []
    for at in range(binned.bins.layout.ordered):
        if options := list(_splits(binned, at, fine, np.flatnonzero(homes == at))):
            found.append(max(options, key=merit))
    return sorted(found, key=merit, reverse=True)


def _splits(binned: Binned, at: int, fine: Classes, inside: Ints) -> Iterator[SplitSuggestion]:
    def sides(counts: Floats | Ints) -> Floats:
        below = np.cumsum(counts[inside], dtype=np.float64)
        return np.array([below[:-1], below[-1] - below[:-1]])

    if len(inside) < 2:
        return
    rows, weights, bads = sides(fine.rows), sides(fine.accounts), sides(fine.bads)
    accounts, evident_bads = (sides(counts) for counts in fine.evidence)
    statistics = likelihood_ratios(accounts[0], evident_bads[0], accounts[1], evident_bads[1])
    smallest = evidence.min_share(binned.binning) * fine.accounts.sum()
    is_large = (rows >= evidence.min_rows(binned.binning)) & (weights >= smallest)
    risk, groups = ordered_risk(binned.bins), fine.groups()
    for edge in np.flatnonzero(is_large.all(axis=0)).tolist():
        rates = bads[:, edge] / weights[:, edge]
        after = np.concatenate([risk[:at], rates, risk[at + 1 :]])
        is_free = not binned.bins.has_order
        yield SplitSuggestion(
            bin=at,
            at=fine.layout.cuts[inside[edge]]
            if isinstance(fine.layout, Intervals)
            else [groups[later][0] for later in inside[edge + 1 :]],
            statistic=float(statistics[edge]),
            rows=(int(rows[0, edge]), int(rows[1, edge])),
            bad_rates=(float(rates[0]), float(rates[1])),
            follows_trend=is_free or trends.holds(trends.steps(binned.trend, after), after),
        )
