"""A card as a PMML 4.4 `Scorecard`, or as a `MiningModel` that picks one for each segment."""

from collections.abc import Iterator
from decimal import Decimal
from xml.etree.ElementTree import Element

from tallycard import __version__
from tallycard.card import Card, Characteristic, Field, Number, Segment
from tallycard.derive.tree import nodes
from tallycard.errors import DataError, listing, quote
from tallycard.scoring.answers import REASON_COLUMNS
from tallycard_builder.exchange.parsed import bin_text, card_settings
from tallycard_builder.exchange.pmml.attributes import matches, simple
from tallycard_builder.exchange.pmml.elements import element, extension, serialized
from tallycard_builder.exchange.pmml.formulas import (
    INEXACT,
    DerivedFields,
    apply,
    constant,
    first_true,
    reference,
    typed,
)

_NAMESPACE = "http://www.dmg.org/PMML-4_4"
_OUTPUTS = ("score", "pd", "bucket", "decision", *REASON_COLUMNS, "segment")


def to_pmml(card: Card, name: str) -> bytes:
    root = document(card, name)
    root.set("xmlns", _NAMESPACE)
    return serialized(root)


def document(card: Card, name: str) -> Element:
    if card.panel:
        windows = [each.name for each in card.derived if each.window]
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
    kept = (
        extension(s.key, s.value, *([element("Of", name=s.name, segment=s.segment)] * any(s[2:4])))
        for s in card_settings.of_card(card)
        if s.value or s.name
    )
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
    """Where a PMML engine can part from Tallycard."""
    if texts := [field.name for field in card.fields if field.type == "text"]:
        yield (
            f"PMML matches the categories of {listing(texts)} exactly, where Tallycard pays no "
            "heed to case, stray spaces or Unicode forms. Send them as the card spells them."
        )
    for output, name in _output_names(card).items():
        if name != output:
            yield f"The output {quote(output)} is named {quote(name)}, since a column has its name."
    trees = [each.expression for each in card.derived if each.expression]
    trees += [each.expression for each in card.conditions]
    if used := sorted({node.op for tree in trees for node in nodes(tree)}.intersection(INEXACT)):
        yield f"An engine may work out {listing(used)} with another last binary digit."
    if any(_may_lack_reasons(card, segment) for segment in card.segments):
        yield (
            "PMML has one baseline for each characteristic. An account that is not approved, and "
            "yet falls short of no baseline, gets no reason there."
        )


def _may_lack_reasons(card: Card, segment: Segment) -> bool:
    least = segment.base_points + sum(each.baseline for each in segment.characteristics)
    return segment.cutoff is not None and card.sign * least < card.sign * segment.cutoff


def _data_field(field: Field) -> Element:
    blank = [""] if field.type == "text" else []
    spelled = (
        element("Value", value=each, property="missing") for each in (*blank, *field.missing)
    )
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
    characteristics = (
        _characteristic(card, each, _baseline(card, segment, each))
        for each in segment.characteristics
    )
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


def _baseline(card: Card, segment: Segment, each: Characteristic) -> float:
    """Moved by far less than its last digit, a little more for each later reason code.

    Engines subtract in binary and break ties in their own ways. With this they all rank reasons
    as the card does: ties in card order, and no reason for a shortfall of 0.
    """
    leaders = {c.reason.code: c.name for c in reversed(segment.characteristics)}
    order = [c.name for c in segment.characteristics if leaders[c.reason.code] == c.name]
    rank = order.index(each.name) + 1 if each.name in order else 0
    step = Decimal(10) ** -(card.decimals + 2 + len(str(len(order))))
    return float(Decimal(repr(each.baseline)) - card.sign * rank * step)


def _characteristic(card: Card, each: Characteristic, baseline: float) -> Element:
    refused = [bin.unseen and card.unseen == "refuse" for bin in each.bins]
    written = bin_text.written(each)
    attributes = (
        element(
            "Attribute",
            extension("unseen" if each.bins[bin].unseen else "bin", written[bin]),
            predicate,
            partialScore=each.bins[bin].points,
        )
        for bin, predicate in matches(each, card.columns[each.name], refused)
    )
    return element(
        "Characteristic",
        extension("reason_text", each.reason.text),
        *(extension("refused", cell) for cell, out in zip(written, refused, strict=True) if out),
        *attributes,
        name=each.name,
        reasonCode=each.reason.code,
        baselineScore=baseline,
    )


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
        yield output("pd", apply("/", 1, apply("+", 1, apply("exp", apply("min", log_odds, 700)))))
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
