"""What differs between the champion's card and the challenger's."""

from collections.abc import Iterator

from tallycard.card import Card, Number
from tallycard.errors import listing
from tallycard_builder.publish.changes import changes
from tallycard_builder.stats import Metrics

ROLES = ("champion", "challenger")


class PointsDiff(Metrics, frozen=True, kw_only=True):
    """A characteristic's bins in each card, with their points, where the two differ."""

    characteristic: str
    segment: str | None
    bins: list[list[tuple[str, Number]]]


def in_words(old: Card, new: Card) -> Iterator[str]:
    was, now = ([each.name for each in card.fields] for card in (old, new))
    for role, own, other in zip(ROLES, (was, now), (now, was), strict=True):
        if alone := [name for name in own if name not in other]:
            yield f"only the {role} needs the columns {listing(alone, 20)}"
    yield from changes(old, new)


def repointed(old: Card, new: Card) -> Iterator[PointsDiff]:
    was, now = (
        {
            (segment.name, each.name): [(b.label, b.points) for b in each.bins]
            for segment in card.segments
            for each in segment.characteristics
        }
        for card in (old, new)
    )
    for key in was | now:
        if was.get(key) != now.get(key):
            bins = [was.get(key, []), now.get(key, [])]
            yield PointsDiff(characteristic=key[1], segment=key[0], bins=bins)
