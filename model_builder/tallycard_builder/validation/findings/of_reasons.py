"""Findings about reasons whose texts may be untrue of some who get them, or unfit for a letter."""

from collections.abc import Iterator, Sequence

from tallycard.card import Card, Characteristic, Segment
from tallycard.errors import in_segment, listing, quote
from tallycard.parsing.values import category_key
from tallycard_builder.scorecard.reason_texts import window_of
from tallycard_builder.scorecard.reasons import (
    SIDES,
    BinReason,
    bin_reasons,
    named_bin,
    reason_giving_bins,
    reason_settings,
    sides,
)
from tallycard_builder.spec import Spec
from tallycard_builder.validation.metrics import Finding


def reason_findings(card: Card, spec: Spec) -> Iterator[Finding]:
    with_defaults = []
    for segment in card.segments:
        for characteristic in segment.characteristics:
            reasons = bin_reasons(card, segment, characteristic, spec)
            bins = characteristic.bins
            giving = [at for at in reason_giving_bins(card, characteristic) if not bins[at].unseen]
            if any(reasons[at].has_default_text for at in giving):
                with_defaults.append(characteristic.name)
            keys = list(reason_settings(card, segment, characteristic.name, spec).by_key)
            yield from _over_both_sides(card, segment, characteristic, reasons)
            yield from _without_a_side(card, segment, characteristic, keys)
            yield from _over_other_categories(card, segment, characteristic, keys)
    if with_defaults and any(segment.cutoff is not None for segment in card.segments):
        names = list(dict.fromkeys(with_defaults))
        yield Finding(
            code="default_reason_texts",
            text=f"The card declines accounts, and bins of {listing(names)} still have default "
            "reason texts. They are true, but were not written for a customer to read.",
            columns=names,
            setting="characteristics.NAME.reason",
        )


def _over_both_sides(
    card: Card, segment: Segment, characteristic: Characteristic, reasons: Sequence[BinReason]
) -> Iterator[Finding]:
    """A text that the analyst gave for each side by name is meant for both."""
    if characteristic.cuts is None:
        return
    by_side = sides(card, characteristic).values()
    texts = [
        [reasons[at].reason.text for at in bins if reasons[at].has_whole_text] for bins in by_side
    ]
    if all(texts):
        yield Finding(
            code="reason_over_both_sides",
            text=f"The risk of {_named(segment, characteristic)} both rises and falls, and the "
            f"reason {quote(texts[0][0])} stands for its low values and its high ones alike. Give "
            "reasons.low and reasons.high.",
            columns=[characteristic.name],
            setting="characteristics.NAME.reasons",
        )


def _without_a_side(
    card: Card, segment: Segment, characteristic: Characteristic, keys: Sequence[str]
) -> Iterator[Finding]:
    """A column's reasons are for all its windows, which need not each have both sides."""
    if window_of(card.columns[characteristic.name]):
        return
    by_side = sides(card, characteristic)
    for side in SIDES:
        if side in keys and named_bin(card, characteristic, side) is None and not by_side[side]:
            yield Finding(
                code="reason_never_given",
                text=f"No account gets reasons.{side} of {_named(segment, characteristic)}, whose "
                f"bins have no {side} side.",
                columns=[characteristic.name],
                setting="characteristics.NAME.reasons",
            )


def _over_other_categories(
    card: Card, segment: Segment, characteristic: Characteristic, keys: Sequence[str]
) -> Iterator[Finding]:
    field = card.columns[characteristic.name]
    given = {category_key(key, field) for key in keys}
    for group in characteristic.groups:
        named = [category for category in group if category_key(category, field) in given]
        others = [category for category in group if category not in named]
        if named and others:
            yield Finding(
                code="reason_over_other_categories",
                text=f"The reason for {listing(named)} of {_named(segment, characteristic)} also "
                f"goes to {listing(others)}, in the same bin. If it is not true of them, give "
                "groups that keep them apart.",
                columns=[characteristic.name],
                setting="characteristics.NAME.groups",
            )


def _named(segment: Segment, characteristic: Characteristic) -> str:
    where = in_segment(segment.name)
    return quote(characteristic.name) + where
