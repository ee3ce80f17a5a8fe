"""What a recalibration did to a card, in sentences."""

import math
from collections.abc import Iterator

from tallycard import printed
from tallycard.card import Card, Number, Scale, Segment
from tallycard.errors import quote
from tallycard_builder.monitoring.recalibrate.calibration_fit import carried


def changes(old: Card, new: Card, moved_cutoff: bool) -> Iterator[str]:
    if (scale := new.scale) is None:
        raise TypeError("A recalibrated card has a scale.")
    if old.scale != scale:
        yield "The points are the same, so no score changes. Its PD does."
        before = f"It was: {_scale(old, old.scale)}." if old.scale else "The card had none."
        yield f"The scale is now: {_scale(new, scale)}. {before}"
    elif old != new:
        yield f"The scale is the same: {_scale(new, scale)}. The points, and so the scores, change."
        yield f"Scores can run from {_reach(new)}, and could from {_reach(old)}."
        yield "Reason baselines and the score bands for PSI have moved with the points."
    for first, second in zip(old.segments, new.segments, strict=True):
        yield from _cutoff(old, new, first, second, moved_cutoff)
    if old.buckets and old.scale is None:
        yield "The buckets keep their scores."
    elif old.buckets != new.buckets:
        was, now = printed.bucket_scores(old), printed.bucket_scores(new)
        moved = [f"{b.name}: {n}" for b, n in zip(new.buckets, now, strict=True)]
        scores = "and their scores" if was == now else f"at new scores ({'; '.join(moved)})"
        yield (
            f"The buckets keep their ranges of PD, {scores}. They hold other accounts than "
            "before, so their development shares and bad rates are dropped."
        )


def _cutoff(old: Card, new: Card, first: Segment, second: Segment, moved: bool) -> Iterator[str]:
    if first.cutoff is None or second.cutoff is None or new.scale is None:
        return

    def text(score: Number) -> str:
        return printed.points(new, score)

    whose = f"The cutoff of {quote(first.name)}" if first.name else "The cutoff"
    went = f"goes from {text(first.cutoff)} to" if first.cutoff != second.cutoff else "stays at"
    sentence = (
        f"{whose} {went} {text(second.cutoff)}, with a PD of {new.scale.pd(second.cutoff):.2%}"
    )
    if old.scale is None:
        yield f"{sentence}."
    elif moved:
        yield (
            f"{sentence}, as it was meant to have ({old.scale.pd(first.cutoff):.2%}). Reason "
            "baselines that were measured just above the old cutoff are not measured again."
        )
    else:
        same = text(carried(first.cutoff, old.scale, new.scale))
        yield (
            f"{sentence} where it claimed {old.scale.pd(first.cutoff):.2%}. That PD is now at "
            f"about {same}, where --move-cutoff would put it."
        )
    if first.refer_from is not None and second.refer_from not in (None, first.refer_from):
        yield f"Its refer zone starts at {second.refer_from}, and did at {first.refer_from}."


def _scale(card: Card, scale: Scale) -> str:
    return (
        f"odds of 50 to 1 at {scale.score(1 / 51):.{max(card.decimals, 1)}f}, and "
        f"{abs(scale.factor) * math.log(2):.4g} points to double them"
    )


def _reach(card: Card) -> str:
    ends = [
        end(
            own.base_points + sum(end(b.points for b in each.bins) for each in own.characteristics)
            for own in card.segments
        )
        for end in (min, max)
    ]
    return " to ".join(printed.points(card, each) for each in ends)
