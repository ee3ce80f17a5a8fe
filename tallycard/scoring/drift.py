"""Live bin shares against development, for the stability route and `tallycard_psi`."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from tallycard import stability
from tallycard.arrays import Ints
from tallycard.artifact.checks import MIX, SCORE
from tallycard.card import Card
from tallycard.scoring.counters import Counters, Key, band_labels


class Reference(NamedTuple):
    """The development distribution of a characteristic, the score or the mix of segments."""

    segment: str
    characteristic: str
    #: Each bin's share of development, which is None on a card that has no reference.
    shares: dict[str, float | None]


class BinShare(msgspec.Struct):
    """A bin's live count, and its share in development (`expected`) and live (`actual`)."""

    bin: str
    accounts: int
    expected: float | None
    actual: float | None


class Drift(msgspec.Struct):
    """One characteristic's live PSI. It is null while the status is `too few` or `no reference`."""

    characteristic: str
    segment: str | None
    accounts: int
    psi: float | None
    status: stability.Status
    bins: list[BinShare]


def references(card: Card) -> Iterator[Reference]:
    """The mix of segments, and then each segment's score and characteristics."""
    if card.is_segmented:
        yield Reference("", MIX, {segment.name or "": segment.share for segment in card.segments})
    for segment in card.segments:
        name = segment.name or ""
        if segment.bands:
            shares = zip(band_labels(segment), segment.bands.shares, strict=True)
            yield Reference(name, SCORE, dict(shares))
        for characteristic in segment.characteristics:
            by_bin = {bin.label: bin.share for bin in characteristic.bins}
            yield Reference(name, characteristic.name, by_bin)


def drift(card: Card, counters: Counters, counts: Ints, min_accounts: int) -> list[Drift]:
    found = []
    for segment, name, shares in references(card):
        live = [int(counts[counters.position[Key("bin", b, name, segment)]]) for b in shares]
        total = sum(live)
        expected = [share for share in shares.values() if share is not None]
        index = stability.psi(expected, [n / (total or 1) for n in live]) if expected else None
        status = "no reference" if index is None else stability.status(index, total, min_accounts)
        bins = [
            BinShare(label, n, share, n / total if total else None)
            for (label, share), n in zip(shares.items(), live, strict=True)
        ]
        psi = None if status == "too few" else index
        found.append(Drift(name, segment or None, total, psi, status, bins))
    return found
