"""From a draft to a sound card."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from tallycard.artifact import checks
from tallycard.card import (
    FORMAT,
    Bin,
    Bucket,
    Card,
    Characteristic,
    Field,
    Number,
    Reason,
    Scale,
    Segment,
    UnseenRule,
)
from tallycard.errors import DataError, listing, quote
from tallycard.parsing.text import fold, tidy
from tallycard_builder.exchange.parsed import baselines, definitions, development
from tallycard_builder.exchange.parsed.card_settings import CardSettings
from tallycard_builder.exchange.parsed.definitions import Definitions
from tallycard_builder.exchange.parsed.layout import Layout, lay_out
from tallycard_builder.exchange.parsed.parsed_card import (
    ParsedCard,
    ParsedCharacteristic,
    ParsedSegment,
)

MOST_DECIMALS = 9
_MOST_POINTS = 1e14


class Assembled(NamedTuple):
    card: Card
    #: The segment and the name of each characteristic that still needs a baseline.
    unset: set[tuple[str, str]]
    notes: list[str]


def assemble(draft: ParsedCard, missing: Sequence[str] = (), worst: bool = False) -> Assembled:
    """`missing` are further spellings of a missing value. With `worst`, each bin that is unseen
    gets its characteristic's worst points."""
    settings = CardSettings(draft.settings, [part.name for part in draft.parts])
    defined = definitions.read(draft.settings)
    parts = _in_order(draft, defined)
    listed = [each for part in parts for each in part.characteristics]
    if not listed:
        raise DataError(f"{draft.source} has no bins.")
    fields = _fields(draft, defined, missing)
    columns = {**fields, **defined.derived}
    layouts = [[lay_out(c, columns[c.name]) for c in part.characteristics] for part in parts]
    # A column leaves with the characteristic that read it.
    exported = defined.needed([each.name for each in settings.all(development.KEY)])
    needed = defined.needed([*(each.name for each in listed), *(columns.keys() - exported)])
    card = Card(
        format=FORMAT,
        id=settings.text("id"),
        decimals=_decimals(draft, settings),
        higher_is=settings.higher_is,
        unseen=_unseen_rule(draft, settings, listed, [one for own in layouts for one in own]),
        scale=_scale(draft, settings),
        fields=tuple(field for name, field in fields.items() if name in needed),
        date_order=settings.date_order,
        panel=defined.panel,
        derived=tuple(each for name, each in defined.derived.items() if name in needed),
        not_scored=defined.not_scored,
        segments=(),
    )
    segments = tuple(
        _segment(card, part, own, settings, defined, worst)
        for part, own in zip(parts, layouts, strict=True)
    )
    card = replace(card, segments=segments, buckets=tuple(_buckets(card, settings)))
    if fault := next(checks.faults(card), None):
        raise DataError(f"{draft.source} does not give a sound card: {fault}.")
    card, unset, notes = development.restored(card, draft.settings)
    unset |= {(p.name, c.name) for p in parts for c in p.characteristics if c.baseline is None}
    card = baselines.without_data(card, unset)
    return Assembled(card, unset, [*draft.notes, *notes, *_unseen_notes(card)])


def _in_order(draft: ParsedCard, defined: Definitions) -> list[ParsedSegment]:
    parts = {part.name: part for part in draft.parts}
    if not defined.segments and list(parts) in ([], [""]):
        return draft.parts
    for name in parts.keys() - defined.segments.keys():
        cause = f"nothing says who is in segment {quote(name)}" if name else "a bin has no segment"
        raise DataError(f"{draft.source}: {cause}. Each segment needs the setting `segment`.")
    for name in defined.segments.keys() - parts.keys():
        raise DataError(f"{draft.source}: segment {quote(name)} has no bins.")
    return [parts[name] for name in defined.segments]


def _fields(draft: ParsedCard, defined: Definitions, missing: Sequence[str]) -> dict[str, Field]:
    fields = dict(defined.fields)
    for part in draft.parts:
        for each in part.characteristics:
            if each.name not in fields and each.name not in defined.derived:
                fields[each.name] = plain_field(each)
    return {
        name: replace(field, missing=tuple(dict.fromkeys([*field.missing, *missing])))
        for name, field in fields.items()
    }


def plain_field(listed: ParsedCharacteristic) -> Field:
    """What the bins alone can tell of a field."""
    held = [entry.held for entry in listed.entries if entry.points is not None]
    if not listed.is_number:
        categories = [tidy(category) for each in held for category in each.categories]
        flag = {"true"} <= set(map(fold, categories)) <= {"true", "false"}
        return Field(name=listed.name, type="text", flag=flag, example=next(iter(categories), None))
    spans = [span for each in held for span in each.spans]
    ends = [end for span in spans for end in (span.low, span.high) if abs(end) < float("inf")]
    inner = [s.low / 2 + s.high / 2 for s in spans if s.low in ends and s.high in ends]
    codes = [code.low for each in held for code in each.codes]
    return Field(
        name=listed.name,
        type="number",
        percent=bool(ends) and max(map(abs, ends)) < 1,
        example=next(iter([*inner, *ends, *codes]), 0.0),
    )


def _decimals(draft: ParsedCard, settings: CardSettings) -> int:
    """As many as the file says, or as its numbers need."""
    listed = [each for part in draft.parts for each in part.characteristics]
    values = [entry.points for each in listed for entry in each.entries]
    for part in draft.parts:
        limits = (settings.number(key, segment=part.name) for key in ("cutoff", "refer_from"))
        values += [part.base, *limits]
    values += [settings.number("bucket", each.name) for each in settings.all("bucket")]
    for value in (*values, *(each.baseline for each in listed)):
        if value and abs(value) >= _MOST_POINTS:
            raise DataError(f"{draft.source}: {value:g} is too large for a score or for points.")
    stated = round(settings.number("decimals") or 0)
    return max(stated, _places(values), _places(each.baseline for each in listed) - 1)


def _places(values: Iterable[float | None]) -> int:
    given = [round(value, MOST_DECIMALS) for value in values if value is not None]
    fitting = (n for n in range(MOST_DECIMALS) if all(round(v, n) == v for v in given))
    return next(fitting, MOST_DECIMALS)


def _unseen_rule(
    draft: ParsedCard,
    settings: CardSettings,
    listed: Sequence[ParsedCharacteristic],
    layouts: Sequence[Layout],
) -> UnseenRule:
    for each, layout in zip(listed, layouts, strict=True):
        for label, entry in zip(layout.labels, layout.entries, strict=True):
            if entry.points is None and settings.unseen == "neutral":
                raise DataError(
                    f"{entry.place or draft.source}: {quote(each.name)} has no points for the bin "
                    f"{quote(label)}. Give it some, or set unseen to refuse or to worst."
                )
            if entry.points is None:
                return settings.unseen or "refuse"
    return settings.unseen or "neutral"


def _scale(draft: ParsedCard, settings: CardSettings) -> Scale | None:
    offset, factor = settings.number("offset"), settings.number("factor")
    if offset is None or factor is None:
        if offset is not factor:
            raise DataError(f"{draft.source}: a scale needs both an offset and a factor.")
        return None
    return Scale(offset=offset, factor=factor)


def _segment(
    card: Card,
    part: ParsedSegment,
    layouts: Sequence[Layout],
    settings: CardSettings,
    defined: Definitions,
    worst: bool,
) -> Segment:
    # Unless the file asks for it, a value that has points is not refused along with the others.
    marks = card.unseen != "refuse" or settings.unseen == "refuse"
    return Segment(
        name=part.name or None,
        when=defined.segments.get(part.name),
        base_points=_rounded(card, part.base or 0),
        characteristics=tuple(
            _characteristic(card, listed, layout, marks, worst)
            for listed, layout in zip(part.characteristics, layouts, strict=True)
        ),
        cutoff=_limit(card, settings.number("cutoff", segment=part.name)),
        refer_from=_limit(card, settings.number("refer_from", segment=part.name)),
    )


def _characteristic(
    card: Card, listed: ParsedCharacteristic, layout: Layout, marks: bool, worst: bool
) -> Characteristic:
    seen = [each.points for each in layout.entries if each.points is not None and not each.unseen]
    least = min(seen, key=lambda points: card.sign * points, default=0)
    bins = (
        Bin(
            label=label,
            points=_rounded(card, least if e.points is None or (worst and e.unseen) else e.points),
            unseen=e.points is None or (marks and e.unseen),
        )
        for label, e in zip(layout.labels, layout.entries, strict=True)
    )
    return Characteristic(
        name=listed.name,
        cuts=layout.cuts,
        closed=layout.closed,
        special=layout.special,
        groups=layout.groups,
        bins=tuple(bins),
        reason=Reason(
            code=listed.reason or listed.name,
            text=listed.reason_text or f"The value of {listed.name} counted against the score",
        ),
        baseline=baselines.rounded(card, listed.baseline or 0),
    )


def _buckets(card: Card, settings: CardSettings) -> Iterator[Bucket]:
    names = [each.name for each in settings.all("bucket")]
    for each in settings.all("action"):
        if each.name not in names:
            raise DataError(f"{each.place}: there is no bucket {quote(each.name)}.")
    for name in names:
        limit = _limit(card, settings.number("bucket", name))
        yield Bucket(name=name, worst_score=limit, action=settings.text("action", name))


def _rounded(card: Card, points: float) -> Number:
    return card.points(card.units(points))


def _limit(card: Card, score: float | None) -> Number | None:
    return None if score is None else _rounded(card, score)


def _unseen_notes(card: Card) -> Iterator[str]:
    every = [each for segment in card.segments for each in segment.characteristics]
    refusing = [each.name for each in every if any(bin.unseen for bin in each.bins)]
    if card.unseen == "refuse" and refusing:
        yield (
            f"Some values of {listing(dict.fromkeys(refusing))} have no points. An account with "
            "such a value is refused."
        )
    kinder = [
        each.name
        for each in every
        for bin in each.bins
        if bin.unseen and any(card.sign * (bin.points - other.points) > 0 for other in each.bins)
    ]
    if card.unseen == "worst" and kinder:
        yield (
            f"The unseen bins of {listing(dict.fromkeys(kinder))} keep the points that the file "
            "gives them, which are not the worst. --unseen worst sets them."
        )
