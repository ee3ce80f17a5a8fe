"""How far accounts have moved from development: the service's PSI, and the shift in points."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from tallycard import stability
from tallycard.arrays import Floats, Ints
from tallycard.artifact.checks import MIX, SCORE
from tallycard.card import Card, Number, Segment
from tallycard.scoring.counters import Key
from tallycard.scoring.drift import Drift, drift, references
from tallycard_builder.monitoring.portfolio.groups import AccountGroups
from tallycard_builder.monitoring.portfolio.scoring import Answers
from tallycard_builder.monitoring.tracking.results import BinShift, CharacteristicShift
from tallycard_builder.stats.periods import chance_psi

#: The service counts whole accounts, so weights reach it as this many parts of one.
_PARTS = 2**24


def shifts(
    answers: Answers, weight: Floats, groups: AccountGroups, fewest: int
) -> list[list[CharacteristicShift]]:
    """For each group, what the service would report had it scored those accounts alone."""
    model, card = answers.model, answers.model.card
    shape = (len(groups.names), len(card.segments))
    cell = groups.codes * shape[1] + answers.segment
    rows = _counts(answers, cell, shape, None)
    weighted = _counts(answers, cell, shape, weight) if np.ptp(weight) else rows
    sums, squares = (
        np.bincount(cell, w, np.prod(shape)).reshape(shape) for w in (weight, weight**2)
    )
    segments = {each.name: (at, each) for at, each in enumerate(card.segments)}
    found: list[list[CharacteristicShift]] = []
    for group in range(shape[0]):
        found.append([])
        drifts = drift(
            model.card, model.counters, np.rint(weighted[group] * _PARTS).astype(np.int64), 0
        )
        for each, counted in zip(
            drifts, drift(model.card, model.counters, rows[group].astype(np.int64), 0), strict=True
        ):
            at, segment = (slice(None), None) if _is_mix(each) else segments[each.segment]
            total, squared = sums[group, at].sum(), squares[group, at].sum()
            effective = round(float(total**2 / squared), 6) if squared else 0.0
            shift = _shift(card, segment, each, counted, effective, fewest)
            found[-1].append(shift)
        found[-1] = [_with_total(each, found[-1]) for each in found[-1]]
    return found


def development_mean(card: Card) -> float | None:
    means = [_segment_mean(each) for each in card.segments]
    shares = [each.share for each in card.segments] if card.is_segmented else [1.0]
    return _weighted_sum(shares, means)


def band_codes(answers: Answers) -> Ints:
    """Each account's band, among those of its segment."""
    segments = answers.model.card.segments
    codes = np.zeros(len(answers.score), np.intp)
    for at, segment in enumerate(segments):
        if segment.bands:
            own = answers.segment == at if len(segments) > 1 else slice(None)
            codes[own] = np.searchsorted(segment.bands.cuts, answers.score[own], side="right")
    return codes


def _counts(answers: Answers, cell: Ints, shape: tuple[int, int], weight: Floats | None) -> Floats:
    """For each group, the bins' part of the card's counters. `cell` is its group and segment."""
    model = answers.model
    order = {each.name or "": at for at, each in enumerate(model.card.segments)}
    tables = dict(_tables(answers, cell, shape, weight))
    counts = np.zeros((shape[0], len(model.counters.keys)))
    for segment, name, shares in references(model.card):
        positions = [model.counters.position[Key("bin", b, name, segment)] for b in shares]
        held = tables[SCORE].sum(axis=2) if name == MIX else tables[name][:, order[segment]]
        counts[:, positions] = held[:, : len(positions)]
    return counts


def _tables(
    answers: Answers, cell: Ints, shape: tuple[int, int], weight: Floats | None
) -> Iterator[tuple[str, Floats]]:
    segments = answers.model.card.segments
    width = max(
        *(len(each.bins) for own in segments for each in own.characteristics),
        *(len(own.bands.shares) if own.bands else 1 for own in segments),
    )
    first = cell * width
    for name, bins in {SCORE: band_codes(answers), **answers.bins}.items():
        table = np.bincount(first + bins, weight, shape[0] * shape[1] * width)
        yield name, table.reshape(*shape, width).astype(np.float64)


def _shift(
    card: Card,
    segment: Segment | None,
    weighted: Drift,
    counted: Drift,
    effective: float,
    fewest: int,
) -> CharacteristicShift:
    status, index = weighted.status, weighted.psi
    if index is not None:
        status = stability.status(index, effective, fewest)
    reference = segment.accounts if segment else sum(s.accounts or 0 for s in card.segments)
    measured = status not in ("too few", "no reference")
    held = sum(bool(each.expected) for each in weighted.bins)
    points = _points(card, segment, weighted)
    now, was = (
        _weighted_sum([getattr(each, side) for each in weighted.bins], points)
        for side in ("actual", "expected")
    )
    return CharacteristicShift(
        characteristic=weighted.characteristic,
        segment=weighted.segment,
        accounts=counted.accounts,
        psi=index if measured else None,
        chance=chance_psi(effective, reference, held) if measured and reference else None,
        status=status,
        points=None if now is None or was is None else now - was,
        bins=[
            BinShift(bin=b.bin, accounts=n.accounts, expected=b.expected, actual=b.actual, points=p)
            for b, n, p in zip(weighted.bins, counted.bins, points, strict=True)
        ],
    )


def _points(card: Card, segment: Segment | None, each: Drift) -> list[Number | None]:
    """What each bin is worth. In the mix, a segment is worth its mean score in development."""
    if segment is None:
        return [_segment_mean(own) for own in card.segments]
    own = next((c for c in segment.characteristics if c.name == each.characteristic), None)
    return [bin.points for bin in own.bins] if own else [None] * len(each.bins)


def _with_total(
    shift: CharacteristicShift, every: list[CharacteristicShift]
) -> CharacteristicShift:
    """The score moves by what its characteristics do."""
    if shift.characteristic != SCORE:
        return shift
    own = [
        each.points for each in every if each.is_characteristic and each.segment == shift.segment
    ]
    return replace(shift, points=_weighted_sum([1.0] * len(own), own))


def _is_mix(each: Drift) -> bool:
    return each.characteristic == MIX


def _segment_mean(segment: Segment) -> float | None:
    bins = [bin for each in segment.characteristics for bin in each.bins]
    points = _weighted_sum([bin.share for bin in bins], [bin.points for bin in bins])
    return None if points is None else segment.base_points + points


def _weighted_sum(shares: Sequence[float | None], values: Sequence[Number | None]) -> float | None:
    pairs = [(s, v) for s, v in zip(shares, values, strict=True) if s is not None and v is not None]
    return sum(s * v for s, v in pairs) if len(pairs) == len(shares) else None
