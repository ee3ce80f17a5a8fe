"""Check a `ParsedCard` and assemble it into a `Card`."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from msgspec.structs import replace

from tallycard import labels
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
    in_oldest_format,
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
    WarningNote,
)
from tallycard_builder.scorecard.reason_texts import (
    contradicts_points,
    default_texts,
    takes_whole_text,
    with_bin_reasons,
)

MOST_DECIMALS = 9
_MOST_POINTS = 1e14


class Assembled(NamedTuple):
    """An imported card, with the baselines that it lacked and the notes for the user."""

    card: Card
    #: The segment and the name of each characteristic that still needs a baseline.
    unset: set[tuple[str, str]]
    notes: list[str]


def assemble(parsed: ParsedCard, missing: Sequence[str] = (), worst: bool = False) -> Assembled:
    """Build the card, or raise `DataError` with the place and the cause.

    `missing` has further spellings of a missing value. With `worst`, each unseen bin gets its
    characteristic's worst points.
    """
    settings = CardSettings(parsed.settings, [segment.name for segment in parsed.segments])
    defined = definitions.read(parsed.settings)
    segments = _in_order(parsed, defined)
    characteristics = [c for segment in segments for c in segment.characteristics]
    if not characteristics:
        raise DataError(f"{parsed.source} has no bins.")
    fields = _fields(parsed, defined, missing)
    columns = {**fields, **defined.derived}
    layouts = [[lay_out(c, columns[c.name]) for c in s.characteristics] for s in segments]
    # A column leaves with the characteristic that read it.
    exported = defined.needed([setting.name for setting in settings.all(development.KEY)])
    needed = defined.needed([*(c.name for c in characteristics), *(columns.keys() - exported)])
    card = Card(
        format=FORMAT,
        id=settings.text("id"),
        decimals=_decimals(parsed, settings),
        higher_is=settings.higher_is,
        unseen=_unseen_rule(parsed, settings, characteristics, [*chain(*layouts)]),
        scale=_scale(parsed, settings),
        fields=tuple(field for name, field in fields.items() if name in needed),
        date_order=settings.date_order,
        panel=defined.panel,
        derived=tuple(column for name, column in defined.derived.items() if name in needed),
        not_scored=defined.not_scored,
        segments=(),
    )
    built = tuple(
        _segment(card, segment, segment_layouts, settings, defined, worst)
        for segment, segment_layouts in zip(segments, layouts, strict=True)
    )
    card = in_oldest_format(replace(card, segments=built, buckets=tuple(_buckets(card, settings))))
    if fault := next(checks.faults(card), None):
        raise DataError(f"{parsed.source} does not give a sound card: {fault}.")
    card, unset, notes = development.restored(card, parsed.settings)
    unset |= {(p.name, c.name) for p in segments for c in p.characteristics if c.baseline is None}
    card = baselines.without_data(card, unset)
    return Assembled(
        card, unset, [*parsed.notes, *notes, *_unseen_notes(card), *_reason_notes(card)]
    )


def _in_order(parsed: ParsedCard, defined: Definitions) -> list[ParsedSegment]:
    segments = {segment.name: segment for segment in parsed.segments}
    if not defined.segments and list(segments) in ([], [""]):
        return parsed.segments
    if undefined := segments.keys() - defined.segments.keys():
        name = min(undefined)
        cause = f"nothing says who is in segment {quote(name)}" if name else "a bin has no segment"
        raise DataError(f"{parsed.source}: {cause}. Each segment needs the setting `segment`.")
    if empty := defined.segments.keys() - segments.keys():
        raise DataError(f"{parsed.source}: segment {quote(min(empty))} has no bins.")
    return [segments[name] for name in defined.segments]


def _fields(parsed: ParsedCard, defined: Definitions, missing: Sequence[str]) -> dict[str, Field]:
    fields = dict(defined.fields)
    for segment in parsed.segments:
        for characteristic in segment.characteristics:
            if characteristic.name not in fields and characteristic.name not in defined.derived:
                fields[characteristic.name] = plain_field(characteristic)
    return {
        name: replace(field, missing=tuple(dict.fromkeys([*field.missing, *missing])))
        for name, field in fields.items()
    }


def plain_field(source: ParsedCharacteristic) -> Field:
    """Infer an input field's type and example from its bins alone."""
    values = [row.values for row in source.bins if row.points is not None]
    if not source.is_number:
        categories = [tidy(category) for value in values for category in value.categories]
        flag = {"true"} <= set(map(fold, categories)) <= {"true", "false"}
        return Field(name=source.name, type="text", flag=flag, example=next(iter(categories), None))
    spans = [span for value in values for span in value.spans]
    ends = [end for span in spans for end in (span.low, span.high) if abs(end) < float("inf")]
    inner = [s.low / 2 + s.high / 2 for s in spans if s.low in ends and s.high in ends]
    codes = [code.low for value in values for code in value.codes]
    return Field(
        name=source.name,
        type="number",
        percent=bool(ends) and max(map(abs, ends)) < 1,
        example=next(iter([*inner, *ends, *codes]), 0.0),
    )


def _decimals(parsed: ParsedCard, settings: CardSettings) -> int:
    """The decimal places that the file states, or more if its numbers need them."""
    characteristics = [c for segment in parsed.segments for c in segment.characteristics]
    values = [row.points for characteristic in characteristics for row in characteristic.bins]
    for segment in parsed.segments:
        limits = (settings.number(key, segment=segment.name) for key in ("cutoff", "refer_from"))
        values += [segment.base, *limits]
    values += [settings.number("bucket", setting.name) for setting in settings.all("bucket")]
    for value in (*values, *(characteristic.baseline for characteristic in characteristics)):
        if value and abs(value) >= _MOST_POINTS:
            raise DataError(f"{parsed.source}: {value:g} is too large for a score or for points.")
    stated = round(settings.number("decimals") or 0)
    return max(stated, _places(values), _places(c.baseline for c in characteristics) - 1)


def _places(values: Iterable[float | None]) -> int:
    given = [round(value, MOST_DECIMALS) for value in values if value is not None]
    fitting = (n for n in range(MOST_DECIMALS) if all(round(v, n) == v for v in given))
    return next(fitting, MOST_DECIMALS)


def _unseen_rule(
    parsed: ParsedCard,
    settings: CardSettings,
    characteristics: Sequence[ParsedCharacteristic],
    layouts: Sequence[Layout],
) -> UnseenRule:
    for characteristic, layout in zip(characteristics, layouts, strict=True):
        for label, row in zip(layout.labels, layout.bins, strict=True):
            if row.points is None and settings.unseen == "neutral":
                raise DataError(
                    f"{row.place or parsed.source}: {quote(characteristic.name)} has no points "
                    f"for the bin {quote(label)}. Give it some, or set unseen to refuse or to "
                    "worst."
                )
            if row.points is None:
                return settings.unseen or "refuse"
    return settings.unseen or "neutral"


def _scale(parsed: ParsedCard, settings: CardSettings) -> Scale | None:
    offset, factor = settings.number("offset"), settings.number("factor")
    floor = settings.number("pd_floor")
    if offset is None or factor is None:
        if offset is not factor or floor is not None:
            raise DataError(f"{parsed.source}: a scale needs both an offset and a factor.")
        return None
    return Scale(offset=offset, factor=factor, pd_floor=floor)


def _segment(
    card: Card,
    segment: ParsedSegment,
    layouts: Sequence[Layout],
    settings: CardSettings,
    defined: Definitions,
    worst: bool,
) -> Segment:
    # An unseen bin that has points is refused only if the file itself sets unseen to refuse.
    marks_unseen = card.unseen != "refuse" or settings.unseen == "refuse"
    return Segment(
        name=segment.name or None,
        when=defined.segments.get(segment.name),
        base_points=_rounded(card, segment.base or 0),
        characteristics=tuple(
            _characteristic(card, source, layout, marks_unseen, worst)
            for source, layout in zip(segment.characteristics, layouts, strict=True)
        ),
        cutoff=_limit(card, settings.number("cutoff", segment=segment.name)),
        refer_from=_limit(card, settings.number("refer_from", segment=segment.name)),
    )


def _characteristic(
    card: Card, source: ParsedCharacteristic, layout: Layout, marks_unseen: bool, worst: bool
) -> Characteristic:
    seen = [row.points for row in layout.bins if row.points is not None and not row.unseen]
    worst_points = min(seen, key=lambda points: card.sign * points, default=0)
    bins = []
    for label, row in zip(layout.labels, layout.bins, strict=True):
        points = worst_points if row.points is None or (worst and row.unseen) else row.points
        unseen = row.points is None or (marks_unseen and row.unseen)
        bins.append(Bin(label=label, points=_rounded(card, points), unseen=unseen))
    if layout.cuts is None and not bins[-1].unseen:
        bins[-1] = replace(bins[-1], label=labels.OTHER)
    characteristic = Characteristic(
        name=source.name,
        cuts=layout.cuts,
        closed=layout.closed,
        special=layout.special,
        groups=layout.groups,
        bins=tuple(bins),
        reason=Reason(code=source.reason or source.name, text=source.reason_text or ""),
        baseline=baselines.rounded(card, source.baseline or 0),
    )
    return with_bin_reasons(characteristic, list(_reasons(card, characteristic, layout)))


def _reasons(card: Card, characteristic: Characteristic, layout: Layout) -> Iterator[Reason]:
    """What each bin's row gives, or else the characteristic, or else the default."""
    whole, defaults = characteristic.reason, default_texts(card, characteristic, None)
    rows = zip(layout.bins, takes_whole_text(characteristic), defaults, strict=True)
    for row, is_ordinary, default in rows:
        text = row.reason_text or (whole.text if is_ordinary else "")
        yield Reason(code=row.reason or whole.code, text=text or default)


def _buckets(card: Card, settings: CardSettings) -> Iterator[Bucket]:
    names = [setting.name for setting in settings.all("bucket")]
    for action in settings.all("action"):
        if action.name not in names:
            raise DataError(f"{action.place}: there is no bucket {quote(action.name)}.")
    for name in names:
        limit = _limit(card, settings.number("bucket", name))
        yield Bucket(name=name, worst_score=limit, action=settings.text("action", name))


def _rounded(card: Card, points: float) -> Number:
    return card.points(card.units(points))


def _limit(card: Card, score: float | None) -> Number | None:
    return None if score is None else _rounded(card, score)


def _reason_notes(card: Card) -> Iterator[str]:
    characteristics = [c for segment in card.segments for c in segment.characteristics]
    if names := [c.name for c in characteristics if contradicts_points(card, c)]:
        yield WarningNote(
            f"A reason of {listing(dict.fromkeys(names))} says that a value is too high where its "
            "points make it too low, or the reverse. Reword it, or leave its texts blank."
        )


def _unseen_notes(card: Card) -> Iterator[str]:
    characteristics = [c for segment in card.segments for c in segment.characteristics]
    refusing = [c.name for c in characteristics if any(bin.unseen for bin in c.bins)]
    if card.unseen == "refuse" and refusing:
        yield (
            f"Some values of {listing(dict.fromkeys(refusing))} have no points. An account with "
            "such a value is refused."
        )
    above_worst = [
        c.name
        for c in characteristics
        for bin in c.bins
        if bin.unseen and any(card.sign * (bin.points - other.points) > 0 for other in c.bins)
    ]
    if card.unseen == "worst" and above_worst:
        yield (
            f"The unseen bins of {listing(dict.fromkeys(above_worst))} keep the points that the "
            "file gives them, which are not the worst. --unseen worst sets them."
        )
