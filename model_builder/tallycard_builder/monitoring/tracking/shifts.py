"""How far accounts have moved from development: the PSI, and the shift in points."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from tallycard import stability
from tallycard.arrays import Floats, Ints
from tallycard.artifact.checks import MIX, SCORE
from tallycard.card import Card, Number, Segment
from tallycard.scoring.drift import Reference, references
from tallycard_builder.monitoring.portfolio.groups import AccountGroups
from tallycard_builder.monitoring.portfolio.portfolio import Portfolio
from tallycard_builder.monitoring.portfolio.scoring import PortfolioAnswers
from tallycard_builder.monitoring.tracking.monitor_results import BinShift, CharacteristicShift
from tallycard_builder.monitoring.tracking.summaries import ratio
from tallycard_builder.stats.design_effect import squared_weights
from tallycard_builder.stats.periods import chance_psi
from tallycard_builder.stats.weights import effective_size_of_sums


def shifts(
    portfolio: Portfolio, groups: AccountGroups, min_accounts: int
) -> list[list[CharacteristicShift]]:
    """For each group, what the service would report had it scored those accounts alone."""
    answers, weight, clusters = portfolio.answers[0], portfolio.weight, portfolio.clusters
    card = answers.model.card
    shape = (len(groups.names), len(card.segments))
    cell = groups.codes * shape[1] + answers.segment
    rows = _bin_totals(answers, cell, shape, None)
    weighted = _bin_totals(answers, cell, shape, weight) if np.ptp(weight) else rows
    sums = np.bincount(cell, weight, np.prod(shape)).reshape(shape)
    # Whether there are enough for a PSI goes by rows, as in the service. Chance goes by accounts.
    squares = np.array(
        [
            np.bincount(cell, squared_weights(weight, owners, cell), np.prod(shape)).reshape(shape)
            for owners in (None, clusters)
        ]
    )
    position = {segment.name or "": at for at, segment in enumerate(card.segments)}

    def measure(group: int, reference: Reference) -> CharacteristicShift:
        name, bins = reference.characteristic, len(reference.shares)
        if name == MIX:
            segment, counts, totals = None, rows[SCORE][group].sum(axis=1), sums[group]
            total, squared = sums[group].sum(), squares[:, group].sum(axis=1)
        else:
            at = position[reference.segment]
            segment, total, squared = card.segments[at], sums[group, at], squares[:, group, at]
            counts, totals = rows[name][group, at, :bins], weighted[name][group, at, :bins]
        effective = [round(effective_size_of_sums(float(total), float(s)), 6) for s in squared]
        return _shift(card, segment, reference, counts, totals, effective, min_accounts)

    wanted = list(references(card))
    found = [[measure(group, reference) for reference in wanted] for group in range(shape[0])]
    return [[_with_total(shift, of_group) for shift in of_group] for of_group in found]


def development_mean(card: Card) -> float | None:
    means = [_segment_mean(segment) for segment in card.segments]
    shares = [segment.share for segment in card.segments] if card.is_segmented else [1.0]
    return _weighted_sum(shares, means)


def _band_codes(answers: PortfolioAnswers) -> Ints:
    """Each account's score band, among those of its segment."""
    segments = answers.model.card.segments
    codes = np.zeros(len(answers.score), np.intp)
    for at, segment in enumerate(segments):
        if segment.bands:
            rows = answers.segment == at if len(segments) > 1 else slice(None)
            codes[rows] = np.searchsorted(segment.bands.cuts, answers.score[rows], side="right")
    return codes


def _bin_totals(
    answers: PortfolioAnswers, cell: Ints, shape: tuple[int, int], weight: Floats | None
) -> dict[str, Floats]:
    """For the score and each characteristic, the weight by group, segment and bin."""
    width = max(len(reference.shares) for reference in references(answers.model.card))
    first, size = cell * width, shape[0] * shape[1] * width
    return {
        name: np.bincount(first + bins, weight, size).reshape(*shape, width).astype(np.float64)
        for name, bins in {SCORE: _band_codes(answers), **answers.bins}.items()
    }


def _shift(
    card: Card,
    segment: Segment | None,
    reference: Reference,
    counts: Floats,
    totals: Floats,
    sizes: Sequence[float],
    min_accounts: int,
) -> CharacteristicShift:
    """`counts` has each bin's accounts, and `totals` their weight. `sizes` has the effective
    numbers of rows and of accounts."""
    effective, independent = sizes
    actual = [ratio(part, totals.sum()) for part in totals]
    expected = [share for share in reference.shares.values() if share is not None]
    psi = stability.psi(expected, [share or 0 for share in actual]) if expected else None
    status = "no reference" if psi is None else stability.status(psi, effective, min_accounts)
    built_on = segment.accounts if segment else sum(s.accounts or 0 for s in card.segments)
    measured = status not in ("too few", "no reference")
    filled = int(np.count_nonzero(expected))
    points = _points(card, segment, reference)
    now, was = _weighted_sum(actual, points), _weighted_sum([*reference.shares.values()], points)
    bins = zip(reference.shares.items(), counts, actual, points, strict=True)
    return CharacteristicShift(
        characteristic=reference.characteristic,
        segment=reference.segment or None,
        accounts=int(counts.sum()),
        psi=psi if measured else None,
        chance=chance_psi(independent, built_on, filled) if measured and built_on else None,
        status=status,
        points=None if now is None or was is None else now - was,
        bins=[
            BinShift(bin=label, accounts=int(count), expected=before, actual=after, points=value)
            for (label, before), count, after, value in bins
        ],
    )


def _points(card: Card, segment: Segment | None, reference: Reference) -> list[Number | None]:
    """Each bin's points. In the mix, a segment has its mean score in development."""
    if segment is None:
        return [_segment_mean(segment) for segment in card.segments]
    for characteristic in segment.characteristics:
        if characteristic.name == reference.characteristic:
            return [bin.points for bin in characteristic.bins]
    return [None] * len(reference.shares)


def _with_total(
    shift: CharacteristicShift, every: list[CharacteristicShift]
) -> CharacteristicShift:
    """Give the score's shift its points: the sum of those of its characteristics."""
    if shift.characteristic != SCORE:
        return shift
    parts = [s.points for s in every if s.is_characteristic and s.segment == shift.segment]
    return replace(shift, points=_weighted_sum([1.0] * len(parts), parts))


def _segment_mean(segment: Segment) -> float | None:
    bins = [bin for characteristic in segment.characteristics for bin in characteristic.bins]
    points = _weighted_sum([bin.share for bin in bins], [bin.points for bin in bins])
    return None if points is None else segment.base_points + points


def _weighted_sum(shares: Sequence[float | None], values: Sequence[Number | None]) -> float | None:
    pairs = [(s, v) for s, v in zip(shares, values, strict=True) if s is not None and v is not None]
    return sum(s * v for s, v in pairs) if len(pairs) == len(shares) else None
