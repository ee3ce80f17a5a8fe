"""How a version came to be, as `record.json` holds it: the edits, and which choices were whose."""

import datetime as dt

import msgspec

from tallycard.card import Frozen, Number
from tallycard_builder.stats import Metrics
from tallycard_builder.stats.discrimination import Difference

RECORD = "record.json"


class Headline(Metrics, frozen=True, kw_only=True):
    """A card's main figures in one sample. Gini is out of 100, and its interval is at 95%."""

    gini: float | None
    gini_interval: tuple[float, float] | None = None
    ks: float | None = None
    #: These two are None for a card with no cutoff.
    approval_rate: float | None = None
    approved_bad_rate: float | None = None


class SwappedAccounts(Metrics, frozen=True, kw_only=True):
    """The accounts that one card approves and the other does not."""

    rows: int
    #: Of all the sample's accounts, by weight.
    share: float
    bad_rate: float | None


class CardDifference(Metrics, frozen=True, kw_only=True):
    """What going from one card to another does in one sample."""

    sample: str
    before: Headline
    after: Headline
    #: The change in Gini with its paired interval, if both cards scored the same accounts.
    gain: Difference | None = None
    #: Newly approved, and no longer approved. None unless both cards have a cutoff.
    swapped_in: SwappedAccounts | None = None
    swapped_out: SwappedAccounts | None = None


class BinPoints(Metrics, frozen=True, kw_only=True):
    """A bin whose points an edit changed. It has none on a side where it does not exist."""

    segment: str | None
    characteristic: str
    bin: str
    before: Number | None
    after: Number | None


class Edit(Metrics, frozen=True, kw_only=True):
    """One change to a spec: who made it, when and why, and what it did in development."""

    who: str
    when: dt.datetime
    what: str
    why: str | None
    effect: CardDifference
    #: What differs in the card, in short phrases, and bin by bin.
    changes: list[str]
    points: list[BinPoints]

    def __str__(self) -> str:
        before, after, gain = self.effect.before, self.effect.after, self.effect.gain
        lines = [f"{self.what}.", *(f"  {change}" for change in self.changes)]
        if before.gini is not None and after.gini is not None:
            line = f"  development Gini: from {before.gini:.2f} to {after.gini:.2f}"
            if gain:
                low, high = gain.interval
                line += f" ({gain.gini:+.2f}, 95% interval {low:+.2f} to {high:+.2f})"
            lines.append(line)
        if before.approval_rate is not None and after.approval_rate is not None:
            lines.append(
                f"  approved: from {before.approval_rate:.1%} to {after.approval_rate:.1%}"
            )
        return "\n".join(lines)

    __repr__ = __str__


class HoldoutView(Metrics, frozen=True, kw_only=True):
    """One time that the holdout's figures were shown."""

    #: These two are None where the figures were in the report of an earlier version.
    who: str | None
    when: dt.datetime | None
    #: The SHA-256 of the card that was tested.
    card: str


class Provenance(Frozen, frozen=True, kw_only=True):
    """What a filled-in spec cannot say of one points table: which of its choices were found."""

    #: The characteristics whose bins, and whose trends, the build found and no person set.
    found_bins: frozenset[str] = frozenset()
    found_trends: frozenset[str] = frozenset()
    #: The characteristics that a person forced in.
    kept: frozenset[str] = frozenset()
    #: Why each candidate was first left out, though it may have been added since.
    dropped: dict[str, str] = msgspec.field(default_factory=dict)


class DevelopmentRecord(Metrics, frozen=True, kw_only=True):
    """The history of a card, from its automatic build to its publication."""

    edits: list[Edit]
    holdout_views: list[HoldoutView]
    #: By the name of the segment, which is "" for a card with one table.
    provenance: dict[str, Provenance]
    #: The card's figures in development.
    headline: Headline | None = None
    #: The text of `spec.toml` as it was published, since that file may be edited where it lies.
    spec: str = ""
