"""Reason baselines for a card that came without them, or whose points were edited."""

from collections.abc import Collection, Iterator, Sequence

from msgspec.structs import replace

from tallycard.card import Card, Characteristic, Number, Segment, from_units, to_units
from tallycard.errors import in_segment, listing
from tallycard.scoring.reasons import best_points

Unset = Collection[tuple[str, str]]


def mean_points(card: Card, characteristic: Characteristic, weights: Sequence[float]) -> Number:
    total = sum(w * bin.points for w, bin in zip(weights, characteristic.bins, strict=True))
    return rounded(card, total / sum(weights))


def highest_points(card: Card, characteristic: Characteristic) -> Number:
    return rounded(card, best_points(card, characteristic))


def without_data(card: Card, unset: Unset) -> Card:
    """Set the missing baselines to the mean points, or the best points if shares are unknown.

    A whole segment uses one rule, since reasons compare one characteristic with another.
    """

    def filled(segment: Segment, characteristic: Characteristic) -> Characteristic:
        if (segment.name or "", characteristic.name) not in unset:
            return characteristic
        if _has_shares(segment):
            shares = [bin.share or 0 for bin in characteristic.bins]
            return replace(characteristic, baseline=mean_points(card, characteristic, shares))
        return replace(characteristic, baseline=highest_points(card, characteristic))

    segments = (
        replace(segment, characteristics=tuple(filled(segment, c) for c in segment.characteristics))
        for segment in card.segments
    )
    return replace(card, segments=tuple(segments))


def notes(card: Card, unset: Unset) -> Iterator[str]:
    """Tell the user which baselines `without_data` set, and by which rule."""
    for segment in card.segments:
        characteristics = segment.characteristics
        if names := [c.name for c in characteristics if (segment.name or "", c.name) in unset]:
            rule = "mean points of development" if _has_shares(segment) else "best points"
            which = "" if len(names) == len(characteristics) else f" for {listing(names)}"
            where = in_segment(segment.name)
            yield f"Reasons{which}{where} are now measured against the {rule}."


def _has_shares(segment: Segment) -> bool:
    return all(c.bins[0].share is not None for c in segment.characteristics)


def rounded(card: Card, points: float) -> Number:
    """A baseline has one more decimal place than the points."""
    return from_units(to_units(points, card.decimals + 1), card.decimals + 1)
