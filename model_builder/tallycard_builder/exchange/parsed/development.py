"""Carry development statistics through an exported file.

An import restores a statistic only if the bins or points that it was measured on are unedited.
"""

from collections.abc import Iterator, Sequence

import msgspec
from msgspec.structs import replace

from tallycard.card import Bin, Card, Characteristic, Frozen, Number, ScoreBands, Segment
from tallycard.errors import listing
from tallycard_builder.exchange.parsed import bin_text
from tallycard_builder.exchange.parsed.definitions import checksum, read_checked, with_checksum
from tallycard_builder.exchange.parsed.parsed_card import Setting

KEY = "development"
#: A bin's goods, bads, WOE and share.
_BinStatistics = tuple[Number | None, Number | None, float | None, float | None]


class _BinsRecord(Frozen, frozen=True, kw_only=True):
    #: The checksums of the bins and of their points.
    bins: str
    points: str
    baseline: Number
    statistics: list[_BinStatistics] = msgspec.field(name="figures")


class _SegmentRecord(Frozen, frozen=True, kw_only=True):
    population: str
    scores: str
    share: float | None
    accounts: int | None
    bands: ScoreBands | None


class _CardRecord(Frozen, frozen=True, kw_only=True):
    checksum: str = msgspec.field(name="seal")
    #: Each bucket's share and bad rate.
    buckets: list[tuple[float | None, float | None]]
    segments: dict[str, _SegmentRecord]


def records(card: Card) -> Iterator[Setting]:
    segments = {
        segment.name or "": _SegmentRecord(
            population=_population(card),
            scores=_scores(card, segment),
            share=segment.share,
            accounts=segment.accounts,
            bands=segment.bands,
        )
        for segment in card.segments
    }
    buckets = [(bucket.share, bucket.bad_rate) for bucket in card.buckets]
    totals = _CardRecord(checksum=_buckets(card), buckets=buckets, segments=segments)
    yield Setting(KEY, with_checksum(totals))
    for segment in card.segments:
        for characteristic in segment.characteristics:
            bins = _sorted(characteristic).values()
            record = _BinsRecord(
                bins=_bins(card, characteristic),
                points=_points(card, characteristic),
                baseline=characteristic.baseline,
                statistics=[(bin.goods, bin.bads, bin.woe, bin.share) for bin in bins],
            )
            yield Setting(KEY, with_checksum(record), characteristic.name, segment.name or "")


def restored(
    card: Card, settings: Sequence[Setting]
) -> tuple[Card, set[tuple[str, str]], list[str]]:
    """Restore the statistics that are still valid.

    Returns the card, the (segment, characteristic) pairs whose baselines are stale, and notes
    for the user.
    """
    texts = {(s.segment, s.name): s.value for s in settings if s.key == KEY}
    if not texts:
        return card, set(), []
    totals = read_checked(texts.get(("", ""), ""), _CardRecord)
    segments, stale = [], set()
    rebinned: list[str] = []
    repointed: list[str] = []
    for segment in card.segments:
        name, kept, untouched = segment.name or "", [], set()
        edits = len(rebinned) + len(repointed)
        for characteristic in segment.characteristics:
            record = read_checked(texts.get((name, characteristic.name), ""), _BinsRecord)
            if record and record.baseline == characteristic.baseline:
                untouched.add((name, characteristic.name))
            if record is None or record.bins != _bins(card, characteristic):
                rebinned.append(characteristic.name)
            else:
                if record.points != _points(card, characteristic):
                    repointed.append(characteristic.name)
                characteristic = _with_statistics(characteristic, record)
            kept.append(characteristic)
        segment = replace(segment, characteristics=tuple(kept))
        saved = totals and totals.segments.get(name)
        if saved and saved.population == _population(card):
            segment = replace(segment, share=saved.share, accounts=saved.accounts)
        if saved and saved.scores == _scores(card, segment):
            segment = replace(segment, bands=saved.bands)
        if len(rebinned) + len(repointed) > edits:
            stale |= untouched
        segments.append(segment)
    card = replace(card, segments=tuple(segments))
    unchanged = totals is not None and totals.checksum == _buckets(card)
    if totals and unchanged:
        pairs = zip(card.buckets, totals.buckets, strict=True)
        buckets = (replace(b, share=share, bad_rate=rate) for b, (share, rate) in pairs)
        card = replace(card, buckets=tuple(buckets))
    return card, stale, list(_notes(rebinned, repointed, unchanged))


def _notes(rebinned: list[str], repointed: list[str], unchanged: bool) -> Iterator[str]:
    if rebinned:
        yield (
            f"The bins of {listing(dict.fromkeys(rebinned), 20)} are not those that were exported, "
            "so their development figures are dropped."
        )
    if repointed:
        yield f"The points of {listing(dict.fromkeys(repointed), 20)} were edited."
    if not unchanged:
        yield "Scores or buckets have changed, so their development figures are dropped."


def _sorted(characteristic: Characteristic) -> dict[str, Bin]:
    """The bins keyed and sorted by their text, so that the order of rows does not matter."""
    return dict(sorted(zip(bin_text.written(characteristic), characteristic.bins, strict=True)))


def _with_statistics(characteristic: Characteristic, record: _BinsRecord) -> Characteristic:
    bins = _sorted(characteristic)
    for text, (goods, bads, woe, share) in zip(list(bins), record.statistics, strict=True):
        bins[text] = replace(bins[text], goods=goods, bads=bads, woe=woe, share=share)
    in_order = tuple(bins[text] for text in bin_text.written(characteristic))
    return replace(characteristic, bins=in_order)


def _population(card: Card) -> str:
    """A checksum of what decides which accounts are scored, and their derived values."""
    rules = [rule.expression for rule in card.not_scored]
    conditions = [segment.when.expression for segment in card.segments if segment.when]
    derived = [(d.expression or d.cross, d.window) for d in card.derived]
    return checksum(card.panel, rules, conditions, derived)


def _bins(card: Card, characteristic: Characteristic) -> str:
    field = card.columns[characteristic.name]
    return checksum(_population(card), field.flag, field.missing, list(_sorted(characteristic)))


def _points(card: Card, characteristic: Characteristic) -> str:
    refuses = card.unseen == "refuse"
    bins = _sorted(characteristic).values()
    return checksum([None if refuses and bin.unseen else float(bin.points) + 0.0 for bin in bins])


def _scores(card: Card, segment: Segment) -> str:
    tables = sorted((c.name, _bins(card, c), _points(card, c)) for c in segment.characteristics)
    return checksum(float(segment.base_points), tables)


def _buckets(card: Card) -> str:
    limits = [float(b.worst_score) for b in card.buckets if b.worst_score is not None]
    tables = [_scores(card, segment) for segment in card.segments]
    return checksum(card.higher_is, len(card.buckets), limits, tables)
