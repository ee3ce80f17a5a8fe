"""Development figures, carried through an exported file. Each comes back only if what it was
measured on has not been edited."""

from collections.abc import Iterator, Sequence

import msgspec
from msgspec.structs import replace

from tallycard.card import Bin, Card, Characteristic, Frozen, Number, ScoreBands, Segment
from tallycard.errors import listing
from tallycard_builder.exchange.parsed import bin_text
from tallycard_builder.exchange.parsed.checksums import checksum, unsealed, with_checksum
from tallycard_builder.exchange.parsed.parsed_card import Setting

KEY = "development"


class _OfBins(Frozen, frozen=True, kw_only=True):
    #: The seals of the bins and of their points.
    bins: str
    points: str
    baseline: Number
    #: Each bin's goods, bads, WOE and share.
    figures: list[tuple[Number | None, Number | None, float | None, float | None]]


class _OfSegment(Frozen, frozen=True, kw_only=True):
    population: str
    scores: str
    share: float | None
    accounts: int | None
    bands: ScoreBands | None


class _OfCard(Frozen, frozen=True, kw_only=True):
    checksum: str = msgspec.field(name="seal")
    #: Each bucket's share and bad rate.
    buckets: list[tuple[float | None, float | None]]
    segments: dict[str, _OfSegment]


def records(card: Card) -> Iterator[Setting]:
    segments = {
        each.name or "": _OfSegment(
            population=_population(card),
            scores=_scores(card, each),
            share=each.share,
            accounts=each.accounts,
            bands=each.bands,
        )
        for each in card.segments
    }
    buckets = [(bucket.share, bucket.bad_rate) for bucket in card.buckets]
    yield Setting(
        KEY, with_checksum(_OfCard(checksum=_buckets(card), buckets=buckets, segments=segments))
    )
    for segment in card.segments:
        for each in segment.characteristics:
            record = _OfBins(
                bins=_bins(card, each),
                points=_points(card, each),
                baseline=each.baseline,
                figures=[(b.goods, b.bads, b.woe, b.share) for b in _sorted(each).values()],
            )
            yield Setting(KEY, with_checksum(record), each.name, segment.name or "")


def restored(
    card: Card, settings: Sequence[Setting]
) -> tuple[Card, set[tuple[str, str]], list[str]]:
    """The card with the figures that still hold, the segments and names of the characteristics
    whose baselines no longer do, and what to tell the user."""
    texts = {(each.segment, each.name): each.value for each in settings if each.key == KEY}
    if not texts:
        return card, set(), []
    whole = unsealed(texts.get(("", ""), ""), _OfCard)
    segments, stale = [], set()
    rebinned: list[str] = []
    repointed: list[str] = []
    for segment in card.segments:
        name, kept, untouched = segment.name or "", [], set()
        edits = len(rebinned) + len(repointed)
        for each in segment.characteristics:
            record = unsealed(texts.get((name, each.name), ""), _OfBins)
            if record and record.baseline == each.baseline:
                untouched.add((name, each.name))
            if record is None or record.bins != _bins(card, each):
                rebinned.append(each.name)
            else:
                repointed += [each.name] * (record.points != _points(card, each))
                each = _with_figures(each, record)
            kept.append(each)
        segment = replace(segment, characteristics=tuple(kept))
        own = whole and whole.segments.get(name)
        if own and own.population == _population(card):
            segment = replace(segment, share=own.share, accounts=own.accounts)
        if own and own.scores == _scores(card, segment):
            segment = replace(segment, bands=own.bands)
        if len(rebinned) + len(repointed) > edits:
            stale |= untouched
        segments.append(segment)
    card = replace(card, segments=tuple(segments))
    holds = whole is not None and whole.checksum == _buckets(card)
    if whole and holds:
        buckets = zip(card.buckets, whole.buckets, strict=True)
        card = replace(
            card, buckets=tuple(replace(b, share=s, bad_rate=r) for b, (s, r) in buckets)
        )
    return card, stale, list(_notes(rebinned, repointed, holds))


def _notes(rebinned: list[str], repointed: list[str], holds: bool) -> Iterator[str]:
    if rebinned:
        yield (
            f"The bins of {listing(dict.fromkeys(rebinned), 20)} are not those that were exported, "
            "so their development figures are dropped."
        )
    if repointed:
        yield f"The points of {listing(dict.fromkeys(repointed), 20)} were edited."
    if not holds:
        yield "Scores or buckets have changed, so their development figures are dropped."


def _sorted(each: Characteristic) -> dict[str, Bin]:
    """The bins by what they hold, in an order that does not depend on that of a table's rows."""
    return dict(sorted(zip(bin_text.written(each), each.bins, strict=True)))


def _with_figures(each: Characteristic, record: _OfBins) -> Characteristic:
    measured = {
        cell: replace(bin, goods=goods, bads=bads, woe=woe, share=share)
        for (cell, bin), (goods, bads, woe, share) in zip(
            _sorted(each).items(), record.figures, strict=True
        )
    }
    return replace(each, bins=tuple(measured[cell] for cell in bin_text.written(each)))


def _population(card: Card) -> str:
    """What decides which accounts a table scores, and the values that it sees."""
    rules = [rule.expression for rule in card.not_scored]
    conditions = [each.when.expression for each in card.segments if each.when]
    return checksum(card.panel, rules, conditions, [(d.expression, d.window) for d in card.derived])


def _bins(card: Card, each: Characteristic) -> str:
    field = card.columns[each.name]
    return checksum(_population(card), field.flag, field.missing, list(_sorted(each)))


def _points(card: Card, each: Characteristic) -> str:
    refuses = card.unseen == "refuse"
    bins = _sorted(each).values()
    return checksum([None if refuses and bin.unseen else float(bin.points) + 0.0 for bin in bins])


def _scores(card: Card, segment: Segment) -> str:
    tables = sorted((c.name, _bins(card, c), _points(card, c)) for c in segment.characteristics)
    return checksum(float(segment.base_points), tables)


def _buckets(card: Card) -> str:
    limits = [float(each.worst_score) for each in card.buckets if each.worst_score is not None]
    tables = [_scores(card, segment) for segment in card.segments]
    return checksum(card.higher_is, len(card.buckets), limits, tables)
