"""Fine classing: the many small classes from which a column's bins are merged."""

import numpy as np

from tallycard.arrays import Floats
from tallycard.card import Codes
from tallycard_builder.binning import evidence
from tallycard_builder.binning.classes import (
    Classes,
    Groups,
    Intervals,
    classes_of,
    ordinary_values,
)
from tallycard_builder.binning.cuts import fine_cuts
from tallycard_builder.binning.ordering import in_order
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.data.columns import Column, NumberColumn, TextColumn
from tallycard_builder.spec import Binning, Special, Value, codes

#: A category's bad rate is smoothed with this many accounts before categories are put in order.
_SMOOTHING = 20
#: A category under this share of the smallest bin is rare.
_RARE = 0.5
#: With this many rare categories the list is taken to be open, as one of towns is.
_OPEN_LIST = 5


def fine_classes(
    column: Column,
    special: Special,
    target: TrainingTarget,
    spec: Binning,
    order: tuple[Value, ...] | None = None,
    other_bin: bool | None = False,
) -> Classes:
    """`order` is the analyst's order of the categories.

    `other_bin` says whether rare categories share the bin for any other one. If it is None, they do
    when there are many of them.
    """
    if isinstance(column, NumberColumn):
        return classes_of(column, _intervals(column, codes(special), target, spec), target)
    column = in_order(column, order)
    if column.ordered:
        return classes_of(column, _runs(column, target, spec), target)
    return classes_of(column, _groups(column, target, spec, other_bin), target)


def _intervals(
    column: NumberColumn, special: tuple[Codes, ...], target: TrainingTarget, spec: Binning
) -> Intervals:
    ordered = column.values.take(target.sample.rows)
    ordered.sort()
    if special:
        ordered = ordinary_values(ordered, special)
    else:
        ordered = ordered[: np.searchsorted(ordered, np.nan)]
    return Intervals(tuple(_cuts(ordered, spec)), special)


def _cuts(ordered: Floats, spec: Binning) -> list[float]:
    tail = evidence.MIN_SMALL_ROWS if evidence.allows_small_bins(spec) else None
    return fine_cuts(ordered, spec.fine_classes, tail)


def _runs(column: TextColumn, target: TrainingTarget, spec: Binning) -> Groups:
    """Runs of neighbouring categories. One that development lacks still has its place."""
    held = column.codes[target.sample.rows]
    positions = np.sort(held[held < len(column.categories)]).astype(np.float64)
    if not len(positions):
        return Groups(())
    starts = np.ceil(_cuts(positions, spec)).astype(np.intp)
    runs = np.split(np.arange(len(column.categories)), starts)
    return Groups(tuple(tuple(run.tolist()) for run in runs))


def _groups(
    column: TextColumn, target: TrainingTarget, spec: Binning, other_bin: bool | None
) -> Groups:
    """Each category alone and the rare ones together, in the order of their smoothed bad rates."""
    goods, bads, rows = target.count(column.codes[target.sample.rows], len(column.categories) + 1)
    goods, bads, rows = goods[:-1], bads[:-1], rows[:-1]
    if not rows.any():
        return Groups(())
    of_goods, of_bads = target.evidence_scales
    accounts, bads = goods * of_goods + bads * of_bads, bads * of_bads
    # At most this many categories are common, whatever the smallest bin is.
    share = max(_RARE * evidence.min_share(spec), 1 / 200)
    rare = (rows > 0) & ((rows < evidence.min_rows(spec)) | (accounts < share * accounts.sum()))
    small = rare & evidence.may_be_small(rows, spec)
    rest = accounts.sum() - accounts, bads.sum() - bads
    differs = small & evidence.clearly_differs(accounts, bads, *rest, int(small.sum()))
    # Only the largest of them, so that the search over classes stays quick.
    differs[
        np.flatnonzero(differs)[np.argsort(-accounts[differs], kind="stable")[spec.fine_classes :]]
    ] = False
    rare &= ~differs
    groups = [[index] for index in np.flatnonzero((rows > 0) & ~rare).tolist()]
    if other_bin is None:
        is_open = rare.sum() >= _OPEN_LIST and rows[rare].sum() >= evidence.min_rows(spec)
        other_bin = bool(is_open) and evidence.allows_small_bins(spec)
    if rare.any() and not (other_bin and groups):
        groups.append(np.flatnonzero(rare).tolist())
    overall = bads.sum() / accounts.sum()

    def risk(group: list[int]) -> float:
        rate = (bads[group].sum() + _SMOOTHING * overall) / (accounts[group].sum() + _SMOOTHING)
        return round(float(rate), 12)

    return Groups(tuple(map(tuple, sorted(groups, key=risk))))
