"""The verdict of a search, and what each alternative changes, in words."""

from collections.abc import Iterator, Sequence

from tallycard.card import Card
from tallycard.errors import counted, listing, quote
from tallycard_builder.alternative_search.results import (
    Alternative,
    SearchVerdict,
)


def changes_in_words(old: Card, new: Card) -> Iterator[str]:
    for before, after in zip(old.segments, new.segments, strict=True):
        was, now = ({c.name: c for c in table.characteristics} for table in (before, after))
        where = f" in {quote(before.name)}" if before.name else ""
        if dropped := [name for name in was if name not in now]:
            yield f"drops {listing(dropped, 50)}{where}"
        if added := [name for name in now if name not in was]:
            yield f"adds {listing(added, 50)}{where}"
        for name in filter(was.__contains__, now):
            if fewer := len(was[name].bins) - len(now[name].bins):
                yield f"coarsens {quote(name)} by {counted(fewer, 'bin')}{where}"


def verdict_of(
    frontier: Sequence[Alternative], lowest_gini: float
) -> tuple[SearchVerdict, Alternative | None]:
    """The fairest confirmed card within the allowed loss, or else the cheapest confirmed one."""
    confirmed = [card for card in frontier if card.holdout.confirmed]
    if within := [card for card in confirmed if card.development.gini >= lowest_gini]:
        return "found", max(within, key=lambda card: card.development.ratio)
    if confirmed:
        return "costly", confirmed[0]
    return "unconfirmed" if frontier else "none", None


def verdict_in_words(
    verdict: SearchVerdict,
    current: Alternative,
    best: Alternative | None,
    sample: str,
    tried: int,
    max_gini_loss: float,
) -> str:
    if best is None:
        opening = f"Nothing better was found among {counted(tried, 'card')}."
        if verdict == "none":
            return f"{opening} None has a better ratio on development."
        return f"{opening} The {sample} sample confirms none of the gains seen on development."
    allowed = f"the allowed loss of development Gini, {max_gini_loss:g}"
    opening = "A fairer card was found" if verdict == "found" else "No fairer card was confirmed"
    sentence = (
        f"{opening} within {allowed}. On the {sample} sample, card {best.number} raises the ratio "
        f"from {current.holdout.ratio.value:.3f} to {best.holdout.ratio.value:.3f}, and takes the "
        f"Gini from {current.holdout.gini.value:.1f} to {best.holdout.gini.value:.1f}."
    )
    if best.new_warnings:
        sentence += " Its build has a warning that the current card's does not."
    return sentence
