"""A cross's bins: the cells of a grid over two columns, and the order that they must keep."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from msgspec.structs import replace

from tallycard import labels
from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import Axis, Cross, Field
from tallycard.errors import SpecError, quote
from tallycard.parsing.values import category_key
from tallycard_builder.binning import evidence
from tallycard_builder.binning.classes import Groups, Intervals, classes_of, place
from tallycard_builder.binning.coarse import Binned, coarse_classes
from tallycard_builder.binning.elderly import with_elderly_cut
from tallycard_builder.data.columns import TextColumn
from tallycard_builder.spec import Binning, CharacteristicSpec, CrossSpec, TrendChoice

#: A small cell is compared with this many times its accounts, at the bad rate expected of it.
_EXPECTATION_WEIGHT = 1e6


@dataclass(frozen=True)
class GridSide:
    """One column of a cross, in bands."""

    bands: Binned
    #: Where risk must go from each ordered band to the next: 1 for up, -1 for down, 0 for anywhere.
    steps: Floats
    #: What a filled-in spec must say of its trend. None where it follows the column's own bins.
    trend: TrendChoice | None

    def orderings(self) -> Iterator[tuple[int, int]]:
        """Pairs of bands, of which the first may get no fewer points than the second."""
        bands = self.bands
        for at in np.flatnonzero(self.steps).tolist():
            yield (at, at + 1) if self.steps[at] > 0 else (at + 1, at)
        if (first := bands.first_elderly) is not None:
            yield from product(range(first, bands.bins.layout.ordered), range(first))
        worst = [at for at, rule in bands.join_rules.items() if rule == "worst"]
        yield from product(range(bands.bins.layout.size), worst)

    def axis(self) -> Axis:
        bins, name = self.bands.bins, self.bands.name
        unseen = tuple(np.flatnonzero(~self.bands.seen).tolist())
        if isinstance(bins.layout, Intervals):
            cuts, special = bins.layout.cuts, bins.layout.special
            names = labels.number_bands(name, cuts, special)
            return Axis(column=name, cuts=cuts, special=special, labels=names, unseen=unseen)
        groups = bins.groups()
        if isinstance(bins.column, TextColumn) and bins.column.flag:
            flag = Field(name=name, type="text", flag=True)
            groups = tuple(tuple(category_key(text, flag) for text in group) for group in groups)
        names = labels.text_bands(name, groups)
        return Axis(column=name, groups=groups, labels=names, unseen=unseen)


@dataclass(frozen=True, kw_only=True)
class Crossed(Binned):
    """A two-way characteristic. Its column holds the name of each account's cell.

    A cell with enough evidence is a bin. The others share the last bin, which adjusts nothing.
    """

    cross: Cross
    #: Its name in the spec, and the settings that give this very grid again.
    key: str
    settings: CrossSpec
    #: Pairs of bins, of which the first may get no fewer points than the second.
    orderings: tuple[tuple[int, int], ...]
    #: Whether any cell is in the last bin.
    has_rest: bool
    #: What each bin adds to the log-odds that the other characteristics give, once it is fitted.
    adjustments: Floats = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def seen(self) -> Bools:
        """An empty cell is no unseen value, since development saw each of its two bands."""
        seen: Bools = self.bins.rows > 0
        seen[-1] = self.has_rest
        return seen

    @cached_property
    def fitted_woe(self) -> Floats:
        """A cell's own WOE would count both columns a second time."""
        return self.adjustments


def side_of(
    column: Binned, in_card: bool, settings: CrossSpec, elderly_from: float | None
) -> GridSide:
    """`column` has the column's own bins, and `settings` its cuts or groups in the cross."""
    name, trend = column.name, settings.trend.get(column.name)
    follows_own_bins = trend is None and in_card and len(column.steps) > 0
    trend = trend or _given_trend(column)
    is_number = isinstance(column.bins.layout, Intervals)
    key, given = ("cuts", settings.cuts) if is_number else ("groups", settings.groups)
    if name not in given:
        raise SpecError(f"{quote(name)} holds {'numbers' if is_number else 'text'}. Give it {key}.")
    spec = replace(
        column.spec,
        cuts=settings.cuts.get(name),
        groups=settings.groups.get(name),
        trend=trend,
        other_with=None if is_number else column.spec.other_with or "separate",
    )
    bands = coarse_classes(column.fine, spec, True, column.binning)
    if elderly_from is not None:
        bands = with_elderly_cut(bands, elderly_from)
    if follows_own_bins and trend != "none":
        return GridSide(bands, column.steps[_gaps(column, bands)], None)
    return GridSide(bands, bands.steps, trend)


def crossed(
    name: str,
    key: str,
    settings: CrossSpec,
    sides: tuple[GridSide, GridSide],
    risk: Floats,
    binning: Binning,
) -> Crossed:
    """`risk` is each development account's PD without any cross."""
    down, across = (side.bands for side in sides)
    cross, target = Cross(rows=sides[0].axis(), columns=sides[1].axis()), down.bins.target
    width, names = across.bins.layout.size, [cell for row in cross.cells for cell in row]
    seen = np.outer(down.seen, across.seen).ravel()
    cells = place(down.bins.column, down.bins.layout).astype(np.int32) * width
    cells += place(across.bins.column, across.bins.layout)
    cells[~seen[cells]] = len(names)
    column = TextColumn(name, cells, names, False, [])

    # A band that the analyst joined to another shares that one's cells.
    hosts = np.add.outer(down.hosts * width, across.hosts).ravel()
    stands = _stands(hosts[cells[target.sample.rows]], len(names), risk, down, binning)
    groups = [np.flatnonzero(hosts == host).tolist() for host in np.flatnonzero(stands)]
    bins = classes_of(column, Groups(tuple(map(tuple, groups))), target)

    rest = bins.layout.size - 1
    bin_of = np.where(stands[hosts], np.cumsum(stands)[hosts] - 1, rest)
    grid = np.where(seen, bin_of, -1).reshape(-1, width)
    orderings = {
        (better, worse)
        for side, lines in zip(sides, (grid, grid.T), strict=True)
        for first, second in side.orderings()
        for better, worse in zip(lines[first].tolist(), lines[second].tolist(), strict=True)
        if better != worse and min(better, worse) >= 0
    }
    trends = {side.bands.name: side.trend for side in sides if side.trend}
    return Crossed(
        bins=bins,
        trend="none",
        fine=bins,
        spec=CharacteristicSpec(stage=max(down.spec.stage, across.spec.stage)),
        binning=binning,
        locked=True,
        cross=cross,
        key=key,
        settings=replace(settings, trend=trends),
        orderings=tuple(sorted(orderings)),
        has_rest=bool((grid == rest).any()),
    )


def _given_trend(column: Binned) -> TrendChoice:
    given = column.spec.trend or (column.binning.trend if column.bins.has_order else "auto")
    return "none" if given == "auto" else given


def _gaps(column: Binned, bands: Binned) -> Ints:
    """For each gap between two bands, the gap between the column's own bins that rules it."""
    own, layout = column.bins.layout, bands.bins.layout
    if isinstance(own, Intervals) and isinstance(layout, Intervals):
        gaps = np.searchsorted(own.cuts, layout.cuts)
    else:
        bin_of = {text: at for at, group in enumerate(column.bins.groups()) for text in group}
        held = [[bin_of[t] for t in group if t in bin_of] or [0] for group in bands.bins.groups()]
        if any(max(low) > min(high) for low, high in pairwise(held)):
            raise SpecError(
                f"The groups of {quote(column.name)} do not follow the order of its own bins, so "
                'its trend cannot be kept. List them in that order, or set its trend to "none".'
            )
        gaps = np.array([max(bins) for bins in held[:-1]], np.intp)
    return np.minimum(gaps, len(column.steps) - 1)


def _stands(cells: Ints, count: int, risk: Floats, column: Binned, binning: Binning) -> Bools:
    """The cells that are as large as an ordinary bin, or clearly unlike what is expected."""
    target = column.bins.target
    rows = np.bincount(cells, minlength=count)
    accounts, bads, expected = (
        np.bincount(cells, target.weight * share, count).astype(np.float64)
        for share in (1.0, target.bad, risk)
    )
    sizes = accounts
    if not evidence.allows_small_bins(binning):  # A share that is given is one of the population.
        sizes = np.bincount(cells, target.population_weight, count).astype(np.float64)
    ordinary = evidence.is_ordinary(rows, sizes, bads, float(sizes.sum()), binning)
    small = ~ordinary & evidence.may_be_small(rows, binning)
    reference = _EXPECTATION_WEIGHT * accounts, _EXPECTATION_WEIGHT * expected
    return ordinary | (small & evidence.clearly_differs(accounts, bads, *reference, small.sum()))
