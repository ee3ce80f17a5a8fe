"""What a card must satisfy, beyond its types, before any engine may score with it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

from msgspec.structs import replace

from tallycard.card import (
    Axis,
    Card,
    Characteristic,
    Derived,
    Field,
    Number,
    Segment,
    from_units,
    oldest_format,
    to_units,
)
from tallycard.derive import faults as expressions
from tallycard.derive.crosses import cell_expression
from tallycard.errors import quote
from tallycard.parsing.numbers import is_number
from tallycard.parsing.text import fold
from tallycard.parsing.values import category_key

#: Reserved characteristic names, under which the score and the mix of segments are counted.
SCORE, MIX = "_score", "_segment"
#: Sums stay exact in float64, and reason keys fit in int64, while totals stay under this.
_MAX_UNITS = 2**48
#: The low ten bits of a reason key tell a characteristic's code from all the others.
_MAX_CODES = 1023
_STEPS = frozenset(float(f"1e{power}") for power in range(-15, 16))


def faults(card: Card) -> Iterator[str]:
    """Yield what is wrong with a card. Stop at the first: later checks rely on earlier ones."""
    if not 0 <= card.decimals <= 9:
        yield "decimals must be from 0 to 9"
    scale = card.scale
    if scale and (not _finite([scale.offset, scale.factor]) or scale.factor * card.sign <= 0):
        yield "the scale runs against higher_is"
    if scale and scale.pd_floor is not None and not 0 < scale.pd_floor < 1:
        yield "pd_floor must be between 0 and 1"
    if card.format < oldest_format(card):
        yield f"it is marked as format {card.format}, and has keys of format {oldest_format(card)}"
    if not _distinct(fold(field.name) for field in (*card.fields, *card.derived)):
        yield "two fields have the same name"
    for field in card.columns.values():
        if field.low is not None and field.high is not None and field.low > field.high:
            yield f"the range of field {quote(field.name)} is upside down"
        if any(map(is_number, field.missing)):
            yield f"field {quote(field.name)} has a number among its spellings of missing"
        yield from _changeable_faults(field)
    for column in card.derived:
        yield from (f"cross {quote(column.name)}: {f}" for f in _cross_faults(column, card.columns))
    yield from expressions.faults(replace(card, derived=tuple(map(_spelled_out, card.derived))))
    yield from _mix_faults(card.segments)
    for segment in card.segments:
        yield from _segment_faults(card, segment)
    yield from _bucket_faults(card)


def _changeable_faults(field: Field) -> Iterator[str]:
    name = quote(field.name)
    if field.changeable and (isinstance(field, Derived) or field.date):
        yield f"{name} is a derived column or a date, so it cannot be changeable"
    if field.type == "text" and field.changeable in ("up", "down"):
        yield f"field {name} is text, so it cannot be changed up or down"
    if field.step is not None and field.step not in _STEPS:
        yield f"the step of field {name} must be a power of ten, such as 0.01, 1 or 100"
    if field.spread is not None and not 0 < field.spread < math.inf:
        yield f"the spread of field {name} must be above 0"


def _mix_faults(segments: Sequence[Segment]) -> Iterator[str]:
    if len(segments) == 1 and segments[0].name is None and segments[0].when is None:
        return
    if not segments or not all(segment.name and segment.when for segment in segments):
        yield "a card has one points table, or else segments that each have a name and a condition"
    if not _distinct(segment.name or "" for segment in segments):
        yield "two segments have the same name"
    shares = [segment.share for segment in segments if segment.share is not None]
    if shares and (len(shares) != len(segments) or not _are_shares(shares)):
        yield "the segments' shares must add up to 1"


def _segment_faults(card: Card, segment: Segment) -> Iterator[str]:
    names = [characteristic.name for characteristic in segment.characteristics]
    if not 0 < len(names) <= 1000:
        yield "a points table must have from 1 to 1,000 characteristics"
    if not _distinct([*names, SCORE, MIX]):
        yield f"characteristics must have distinct names, other than {SCORE} and {MIX}"
    columns = card.columns
    for name, characteristic in zip(names, segment.characteristics, strict=True):
        for fault in _characteristic_faults(card, characteristic, columns.get(name)):
            yield f"characteristic {quote(name)}: {fault}"
    if sum(len({r.code for r in c.reasons}) for c in segment.characteristics) > _MAX_CODES:
        yield f"the characteristics of a points table may have {_MAX_CODES:,} reason codes in all"
    limits = [limit for limit in (segment.refer_from, segment.cutoff) if limit is not None]
    if not _rounded([segment.base_points, *limits], card.decimals):
        yield f"the base points and the cutoffs must have at most {card.decimals} decimal places"
    in_order = segment.cutoff is not None and _rising([card.sign * limit for limit in limits])
    if segment.refer_from is not None and not in_order:
        yield "refer_from must be a worse score than the cutoff"
    largest_total = abs(segment.base_points) + sum(
        max(abs(characteristic.baseline), *(abs(bin.points) for bin in characteristic.bins))
        for characteristic in segment.characteristics
    )
    if card.units(largest_total) >= _MAX_UNITS:
        yield "the points are too large to be added exactly"
    if (bands := segment.bands) and not (
        _rising(bands.cuts)
        and _rounded(bands.cuts, card.decimals)
        and len(bands.shares) == len(bands.cuts) + 1
        and _are_shares(bands.shares)
    ):
        yield "the score bands must have rising cuts, and shares that add up to 1"


def _characteristic_faults(
    card: Card, characteristic: Characteristic, field: Field | None
) -> Iterator[str]:
    if field is None:
        yield "the card has no such field"
        return
    bins = characteristic.bins
    yield from _layout_faults(characteristic, field)
    if cross := card.crosses.get(field.name):
        cells = {fold(cell) for row in cross.cells for cell in row}
        for group in characteristic.groups:
            if strays := [cell for cell in group if fold(cell) not in cells]:
                yield f"its cross has no cell {quote(strays[0])}"
    if len(bins) != len(characteristic.kinds):
        yield f"it needs {len(characteristic.kinds)} bins with their points, and has {len(bins)}"
    if not _distinct(bin.label for bin in bins):
        yield "two of its bins have the same label"
    if all(bin.unseen for bin in bins):
        yield "all of its bins are marked unseen"
    if not _rounded([bin.points for bin in bins], card.decimals):
        yield f"its points must have at most {card.decimals} decimal places"
    if not _rounded([characteristic.baseline], card.decimals + 1):
        yield f"its baseline must have at most {card.decimals + 1} decimal places"
    shares = [bin.share for bin in bins if bin.share is not None]
    if shares and (len(shares) != len(bins) or not _are_shares(shares)):
        yield "its bins' shares must add up to 1"
    if not characteristic.reason.code:
        yield "its reason has no code"
    for bin in bins:
        if bin.reason and not bin.reason.code:
            yield f"the reason of its bin {quote(bin.label)} has no code"


def _layout_faults(layout: Characteristic | Axis, field: Field) -> Iterator[str]:
    groups, special = layout.groups, layout.special
    if field.monthly or field.date:
        yield "a monthly column or a date cannot have bins"
    if (field.type == "number") != (layout.cuts is not None):
        yield "a number needs cuts, and text must have none"
    if (field.type == "number" and groups) or (field.type == "text" and special):
        yield "only text has groups, and only a number has special codes"
    if layout.cuts and not _rising(layout.cuts):
        yield "its cuts must be finite and in rising order"
    codes = sorted((code.low, code.high) for code in special)
    overlap = any(first[1] >= second[0] for first, second in pairwise(codes))
    if overlap or not all(_finite(pair) and pair[0] <= pair[1] for pair in codes):
        yield "its special codes must be finite, and must not overlap"
    keys = [category_key(category, field) for group in groups for category in group]
    if not all(groups) or not _distinct([*keys, ""]):
        yield "each category must be in one group, and no group or category may be empty"


def _spelled_out(column: Derived) -> Derived:
    """A cross as its expression, which must be as sound as any other."""
    if column.cross is None:
        return column
    return replace(column, cross=None, expression=cell_expression(column.cross))


def _cross_faults(column: Derived, columns: Mapping[str, Field]) -> Iterator[str]:
    if (cross := column.cross) is None:
        return
    if column.expression or column.monthly:
        yield "it cannot have an expression, or be monthly"
    for axis in (cross.rows, cross.columns):
        field, name = columns.get(axis.column), quote(axis.column)
        if field is None:
            yield f"the card has no column {name}"
            return
        yield from (f"for {name}, {fault}" for fault in _layout_faults(axis, field))
        bands = len(axis.groups) + len(axis.cuts or ()) + len(axis.special) + 2
        if len(axis.labels) != bands or not set(axis.unseen) < set(range(bands)):
            yield f"{name} needs a label for each of its {bands} bands, and one that is seen"
        categories = (category for group in axis.groups for category in group)
        if any(category_key(category, field) != fold(category) for category in categories):
            yield f"the answers of {name} must be written as yes and no"
    if not _distinct(fold(cell) for row in cross.cells for cell in row):
        yield "two of its cells have the same name"


def _bucket_faults(card: Card) -> Iterator[str]:
    if not card.buckets:
        return
    limits = [bucket.worst_score for bucket in card.buckets[:-1] if bucket.worst_score is not None]
    if (
        len(limits) != len(card.buckets) - 1
        or card.buckets[-1].worst_score is not None
        or not _rounded(limits, card.decimals)
        or not _rising([-card.sign * limit for limit in limits])
    ):
        yield "the buckets must run from the best scores to the worst, the last with no limit"
    if not _distinct(bucket.name for bucket in card.buckets):
        yield "two buckets have the same name"


def _finite(values: Iterable[Number]) -> bool:
    return all(abs(value) < math.inf for value in values)


def _rising(values: Sequence[Number]) -> bool:
    return _finite(values) and all(low < high for low, high in pairwise(values))


def _distinct(names: Iterable[str]) -> bool:
    listed = list(names)
    return len(set(listed)) == len(listed)


def _rounded(values: Iterable[Number], decimals: int) -> bool:
    return all(
        abs(value) < _MAX_UNITS and from_units(to_units(value, decimals), decimals) == value
        for value in values
    )


def _are_shares(shares: Sequence[float]) -> bool:
    return min(shares) >= 0 and math.isclose(sum(shares), 1, abs_tol=1e-4)
