"""Findings about a card's crosses."""

from collections.abc import Iterator

from tallycard.card import Card
from tallycard.errors import in_segment, listing, quote
from tallycard_builder.scorecard.reversals import reversing_crosses
from tallycard_builder.validation.metrics import Finding


def cross_findings(card: Card) -> Iterator[Finding]:
    for segment in card.segments:
        where = in_segment(segment.name)
        for characteristic in segment.characteristics:
            if crosses := reversing_crosses(card, characteristic):
                yield Finding(
                    code="cross_reverses_trend",
                    text=f"With {listing(crosses)}, a value of {quote(characteristic.name)}{where} "
                    "that has fewer points alone can have more in all. Give the business reason "
                    "under [acknowledge], or give the column a trend, which its crosses then keep. "
                    'A filled-in spec also sets it to "none" in each cross: delete that.',
                    columns=[characteristic.name],
                    setting="characteristics.NAME.trend",
                )
