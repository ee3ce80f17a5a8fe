"""Reason baselines for a card that came without them, or whose points were edited."""

from collections.abc import Collection, Iterator, Sequence

from msgspec.structs import replace

from tallycard.card import Card, Characteristic, Number, Segment, from_units, to_units
from tallycard.errors import listing, quote
from tallycard.scoring.reasons import best_points

Unset = Collection[tuple[str, str]]


def mean_points(card: Card, each: Characteristic, weights: Sequence[float]) -> Number:
    total = sum(weight * bin.points for weight, bin in zip(weights, each.bins, strict=True))
    return rounded(card, total / sum(weights))


def highest_points(card: Card, each: Characteristic) -> Number:
    return rounded(card, best_points(card, each))


def without_data(card: Card, unset: Unset) -> Card:
    """One rule serves a whole segment, since reasons compare one characteristic with another."""

    def filled(segment: Segment, each: Characteristic) -> Characteristic:
        if (segment.name or "", each.name) not in unset:
            return each
        if _has_shares(segment):
            shares = [bin.share or 0 for bin in each.bins]
            return replace(each, baseline=mean_points(card, each, shares))
        return replace(each, baseline=highest_points(card, each))

    segments = (
        replace(each, characteristics=tuple(filled(each, c) for c in each.characteristics))
        for each in card.segments
    )
    return replace(card, segments=tuple(segments))


def notes(card: Card, unset: Unset) -> Iterator[str]:
    for segment in card.segments:
        own = segment.characteristics
        if names := [each.name for each in own if (segment.name or "", each.name) in unset]:
            rule = "mean points of development" if _has_shares(segment) else "best points"
            which = "" if len(names) == len(own) else f" for {listing(names)}"
            where = f" in segment {quote(segment.name)}" if segment.name else ""
            yield f"Reasons{which}{where} are now measured against the {rule}."


def _has_shares(segment: Segment) -> bool:
    return all(each.bins[0].share is not None for each in segment.characteristics)


def rounded(card: Card, points: float) -> Number:
    """A baseline has one more decimal place than the points."""
    return from_units(to_units(points, card.decimals + 1), card.decimals + 1)
