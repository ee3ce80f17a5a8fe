"""A card as a PMML 4.4 `Scorecard`, or as a `MiningModel` that picks one for each segment."""

from collections.abc import Iterator
from decimal import Decimal
from xml.etree.ElementTree import Element

from tallycard import __version__
from tallycard.card import Card, Characteristic, Field, Number, Reason, Segment
from tallycard.errors import DataError, listing, quote
from tallycard.scoring.answers import REASON_COLUMNS
from tallycard.scoring.reasons import code_sources
from tallycard_builder.exchange.parsed import bin_text, card_settings, definitions
from tallycard_builder.exchange.pmml.attributes import matches, simple
from tallycard_builder.exchange.pmml.derived_fields import (
    DerivedFields,
    apply,
    constant,
    first_true,
    reference,
    typed,
)
from tallycard_builder.exchange.pmml.elements import element, extension, serialized

_NAMESPACE = "http://www.dmg.org/PMML-4_4"
_OUTPUTS = ("score", "pd", "bucket", "decision", *REASON_COLUMNS, "segment")


def to_pmml(card: Card, name: str) -> bytes:
    """The card as a PMML model called `name`. Raises `DataError` if PMML cannot express it."""
    root = document(card, name)
    root.set("xmlns", _NAMESPACE)
    return serialized(root)


def document(card: Card, name: str) -> Element:
    if card.panel:
        windows = [column.name for column in card.derived if column.window]
        raise DataError(
            "PMML scores one row an account, so it cannot express a card on monthly history"
            + (f", with the windows {listing(windows)}" if windows else "")
            + ". Export this card as SQL."
        )
    formulas = DerivedFields(card)
    target = f"{formulas.prefix}score"
    scorecards = [_scorecard(card, segment, target) for segment in card.segments]
    model = scorecards[0]
    if card.is_segmented or card.not_scored:
        model = _segmented(card, formulas, scorecards, target)
    model.set("modelName", element("Name", text=name).text or "")
    # An import reads these. Other engines pass over them.
    kept = []
    for setting in card_settings.of_card(card):
        if setting.name or (setting.value and setting.segment):
            owner = element("Of", name=setting.name, segment=setting.segment)
            kept.append(extension(setting.key, setting.value, owner))
        elif setting.value:
            kept.append(extension(setting.key, setting.value))
    return element(
        "PMML",
        element("Header", *kept, element("Application", name="Tallycard", version=__version__)),
        element(
            "DataDictionary",
            *map(_data_field, card.fields),
            element("DataField", name=target, **typed(is_text=False)),
        ),
        *([element("TransformationDictionary", *formulas.fields)] if formulas.fields else []),
        model,
        version="4.4",
    )


def notes(card: Card) -> Iterator[str]:
    """Notes on where a PMML engine's answers can differ from Tallycard's."""
    if texts := [field.name for field in card.fields if field.type == "text"]:
        yield (
            f"PMML matches the categories of {listing(texts)} exactly, where Tallycard pays no "
            "heed to case, stray spaces or Unicode forms. Send them as the card spells them."
        )
    for output, name in _output_names(card).items():
        if name != output:
            yield f"The output {quote(output)} is named {quote(name)}, since a column has its name."
    if used := definitions.inexact_operators(card):
        yield f"An engine may work out {listing(used)} with another last binary digit."
    if any(_may_lack_reasons(card, segment) for segment in card.segments):
        yield (
            "PMML has one baseline for each characteristic. An account that is not approved, and "
            "yet falls short of no baseline, gets no reason there."
        )
    if codes := [code for segment in card.segments for code in _loosely_tied(segment)]:
        yield (
            f"Several characteristics give {listing(dict.fromkeys(codes))}, from only some of "
            "their bins. Where such a code ties with another, an engine may swap the two."
        )


def _loosely_tied(segment: Segment) -> Iterator[str]:
    """The codes whose ties `_baseline` cannot settle, since it moves whole characteristics."""
    moved = _moved(segment)
    for code, sources in code_sources(segment).items():
        if any(source.position in moved for source in sources[1:]):
            yield code


def _moved(segment: Segment) -> list[int]:
    """The positions of the characteristics that can be the first to give one of their codes."""
    positions = set()
    for sources in code_sources(segment).values():
        for source in sources:
            positions.add(source.position)
            if source.always:
                break
    return sorted(positions)


def _may_lack_reasons(card: Card, segment: Segment) -> bool:
    least = segment.base_points + sum(c.baseline for c in segment.characteristics)
    return segment.cutoff is not None and card.sign * least < card.sign * segment.cutoff


def _data_field(field: Field) -> Element:
    missing = ("", *field.missing) if field.type == "text" else field.missing
    spelled = [element("Value", value=text, property="missing") for text in missing]
    return element("DataField", *spelled, name=field.name, **typed(field.type == "text"))


def _schema(card: Card, target: str) -> Element:
    return element(
        "MiningSchema",
        *(element("MiningField", name=field.name) for field in card.fields),
        element("MiningField", name=target, usageType="target"),
    )


def _segmented(
    card: Card, formulas: DerivedFields, scorecards: list[Element], target: str
) -> Element:
    """An account that is not scored, or is in no segment, has the number 0."""
    branches = [
        (formulas.holds(rule.expression, f"the rule {quote(rule.name)}"), constant(0))
        for rule in card.not_scored
    ]
    for at, segment in enumerate(card.segments, 1):
        if segment.when:
            owner = f"the condition of segment {quote(segment.name or '')}"
            branches.append((formulas.holds(segment.when.expression, owner), constant(at)))
    chosen = f"{formulas.prefix}segment"
    formulas.define(chosen, first_true(branches, constant(0 if card.is_segmented else 1)))
    segments = (
        element("Segment", simple(chosen, "equal", at), scorecard, id=segment.name)
        for at, (segment, scorecard) in enumerate(zip(card.segments, scorecards, strict=True), 1)
    )
    return element(
        "MiningModel",
        _schema(card, target),
        element("Segmentation", *segments, multipleModelMethod="selectFirst"),
        functionName="regression",
    )


def _scorecard(card: Card, segment: Segment, target: str) -> Element:
    characteristics = [_characteristic(card, segment, c) for c in segment.characteristics]
    return element(
        "Scorecard",
        _schema(card, target),
        element("Output", *_outputs(card, segment)),
        element("Characteristics", *characteristics),
        functionName="regression",
        initialScore=segment.base_points,
        useReasonCodes="true",
        reasonCodeAlgorithm="pointsBelow" if card.sign > 0 else "pointsAbove",
        baselineMethod="other",
    )


def _baseline(card: Card, segment: Segment, characteristic: Characteristic) -> float:
    """Moved by far less than its last digit, a little more for each later reason code.

    Engines subtract in binary and break ties in their own ways. With this they all rank reasons
    as the card does: ties in card order, and no reason for a shortfall of 0.
    """
    order = [segment.characteristics[position].name for position in _moved(segment)]
    rank = order.index(characteristic.name) + 1 if characteristic.name in order else 0
    step = Decimal(10) ** -(card.decimals + 2 + len(str(len(order))))
    return float(Decimal(repr(characteristic.baseline)) - card.sign * rank * step)


def _characteristic(card: Card, segment: Segment, characteristic: Characteristic) -> Element:
    refused = [bin.unseen and card.unseen == "refuse" for bin in characteristic.bins]
    written = bin_text.written(characteristic)
    attributes = []
    for at, predicate in matches(characteristic, card.columns[characteristic.name], refused):
        bin = characteristic.bins[at]
        mark = _mark("unseen" if bin.unseen else "bin", written[at], bin.reason)
        code = bin.reason.code if bin.reason else None
        attributes.append(
            element("Attribute", mark, predicate, partialScore=bin.points, reasonCode=code)
        )
    bins = zip(written, characteristic.bins, refused, strict=True)
    return element(
        "Characteristic",
        extension("reason_text", characteristic.reason.text),
        *(_mark("refused", cell, bin.reason) for cell, bin, is_refused in bins if is_refused),
        *attributes,
        name=characteristic.name,
        reasonCode=characteristic.reason.code,
        baselineScore=_baseline(card, segment, characteristic),
    )


def _mark(name: str, cell: str, reason: Reason | None) -> Element:
    """The extension from which an import reads a bin's label, and the bin's own reason."""
    if reason is None:
        return extension(name, cell)
    return extension(name, cell, element("Reason", code=reason.code, value=reason.text))


def _output_names(card: Card) -> dict[str, str]:
    names = {}
    for output in _OUTPUTS:
        name = output
        while name in card.columns:
            name = f"card_{name}"
        names[output] = name
    return names


def _outputs(card: Card, segment: Segment) -> Iterator[Element]:
    names = _output_names(card)
    score = reference(names["score"])

    def output(name: str, *value: Element, **attributes: str) -> Element:
        described = {"feature": "transformedValue", **typed(name not in ("score", "pd"))}
        return element("OutputField", *value, name=names[name], **(described | attributes))

    def graded(limits: list[tuple[str, Number | None]], last: str) -> Element:
        # Half a unit of slack, since an engine adds fractional points in binary.
        slack = Decimal(card.sign * 5).scaleb(-card.decimals - 1) if card.decimals else 0
        reaches = "greaterOrEqual" if card.sign > 0 else "lessOrEqual"
        branches = [
            (apply(reaches, score, float(Decimal(repr(limit)) - slack)), constant(name))
            for name, limit in limits
            if limit is not None
        ]
        return first_true(branches, constant(last))

    yield output("score", feature="predictedValue")
    if card.scale:
        log_odds = apply("/", apply("-", score, card.scale.offset), card.scale.factor)
        pd = apply("/", 1, apply("+", 1, apply("exp", apply("min", log_odds, 700))))
        floor = card.scale.pd_floor
        yield output("pd", pd if floor is None else apply("max", pd, floor))
    if card.buckets:
        limits = [(bucket.name, bucket.worst_score) for bucket in card.buckets]
        yield output("bucket", graded(limits, card.buckets[-1].name))
    if segment.cutoff is not None:
        limits = [("approve", segment.cutoff), ("refer", segment.refer_from)]
        yield output("decision", graded(limits, "decline"))
    for rank, name in enumerate(REASON_COLUMNS, 1):
        yield output(name, feature="reasonCode", rank=str(rank))
    if segment.name:
        yield output("segment", constant(segment.name))
