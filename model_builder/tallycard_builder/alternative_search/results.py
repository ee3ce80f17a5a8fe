"""What a search for alternatives found, as its JSON file holds it."""

from typing import Literal, TypeAlias

from tallycard.card import Frozen

#: A better ratio was confirmed within the allowed loss of Gini, or only beyond it. Or one was seen
#: only on development, or not at all.
SearchVerdict: TypeAlias = Literal["found", "costly", "unconfirmed", "none"]


class IntervalEstimate(Frozen, frozen=True, kw_only=True):
    """A figure with its 95% interval."""

    value: float
    interval: tuple[float, float]


class SearchPoint(Frozen, frozen=True, kw_only=True):
    """A card's Gini and its lowest approval-rate ratio, on development."""

    gini: float
    ratio: float


class Confirmation(Frozen, frozen=True, kw_only=True):
    """A card on the sample that was kept back. Changes are from the current card, and paired."""

    gini: IntervalEstimate
    gini_change: IntervalEstimate
    ratio: IntervalEstimate
    ratio_change: IntervalEstimate
    #: The ratio of each group to the reference group.
    ratios: dict[str, float]
    #: The ratio's gain is beyond chance, allowing for the number of cards that were confirmed.
    confirmed: bool


class Alternative(Frozen, frozen=True, kw_only=True):
    """One card of the frontier. Number 0 is the current card."""

    number: int
    #: How it differs from the current card, in words.
    changes: list[str]
    characteristics: list[str]
    development: SearchPoint
    holdout: Confirmation
    #: Of development, at the cutoff in its spec.
    approval_rate: float
    #: The critical findings of its build that the spec does not acknowledge.
    warnings: list[str]
    #: Those of them that the current card does not have, of that kind and on those columns.
    new_warnings: list[str]
    #: Of the card that its spec builds.
    checksum: str
    #: The name of its spec's file, which is beside the results, and that file's text.
    spec_file: str
    spec: str


class SearchScope(Frozen, frozen=True, kw_only=True):
    """What was searched."""

    #: The cards that were fitted, by the last step that made each: drop, swap, coarsen, combine.
    cards: dict[str, int]
    #: Those of them that could not be built, or in which some points ran against the WOE.
    rejected: int
    max_cards: int
    reached_limit: bool
    #: The characteristics that the spec keeps, and the candidates that could be swapped in.
    kept: list[str]
    substitutes: list[str]


class Alternatives(Frozen, frozen=True, kw_only=True):
    """The frontier of approval-rate ratio against Gini, for one protected column."""

    data: str
    protected: str
    reference: str
    #: The groups that are set against the reference, and those that are too small for that.
    groups: list[str]
    small_groups: list[str]
    #: The name of the sample that confirms, and the rows of each sample.
    sample: str
    rows: dict[str, int]
    #: The current card's, on development. If the spec has no cutoff, it is an assumed one.
    approval_rate: float
    assumed_cutoff: bool
    #: Whether the approval rate is held in each segment, and whether it counts rejects too.
    by_segment: bool
    with_rejects: bool
    max_gini_loss: float
    verdict: SearchVerdict
    sentence: str
    #: The number of the card that the sentence is about.
    best: int | None
    #: The number of the card that only drops the characteristic which adds most to the gap. It is
    #: listed with the frontier, even where another card beats it on development.
    plain_drop: int | None
    current: Alternative
    frontier: list[Alternative]
    scope: SearchScope
    tried: list[SearchPoint]
