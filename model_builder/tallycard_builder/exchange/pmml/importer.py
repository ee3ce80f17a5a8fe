"""Read a PMML `Scorecard`, or a `MiningModel` that selects one of several."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

from msgspec.structs import replace

from tallycard.card import Field
from tallycard.errors import DataError, listing, quote
from tallycard_builder.exchange.parsed import definitions
from tallycard_builder.exchange.parsed.assembly import MOST_DECIMALS, assemble, plain_field
from tallycard_builder.exchange.parsed.card_settings import CardSettings
from tallycard_builder.exchange.parsed.definitions import with_checksum
from tallycard_builder.exchange.parsed.parsed_card import (
    ParsedCard,
    ParsedCharacteristic,
    ParsedSegment,
    Setting,
    WarningNote,
)
from tallycard_builder.exchange.pmml import bin_reader, predicates, writing
from tallycard_builder.exchange.pmml.elements import content, extensions, meaning, number, parse
from tallycard_builder.exchange.pmml.treatments import PmmlInput

_AROUND = ("Header", "MiningBuildTask", "DataDictionary", "TransformationDictionary")
_INERT = ("ModelStats", "ModelExplanation", "ModelVerification", "LocalTransformations")
_OF_A_MODEL = ("MiningSchema", "Output", "Targets", *_INERT)
_BODIES = {"Scorecard": "Characteristics", "MiningModel": "Segmentation"}
_NO_RESCALING = {"rescaleFactor": 1, "rescaleConstant": 0}


def read(path: Path, name: str, own_reasons: bool) -> ParsedCard:
    """Parse a PMML file, or raise `DataError` for what a card cannot express.

    With `own_reasons`, reason codes that differ between bins are replaced by one a
    characteristic.
    """
    root = parse(path, name)
    if root.tag != "PMML":
        raise DataError(f"{name} is XML, but not PMML: its root is <{root.tag}>.")
    models = [node for node in content(root) if node.tag not in _AROUND]
    if len(models) != 1:
        raise DataError(f"{name} must hold one model, and holds {len(models)}.")
    return _PmmlReader(root, name, own_reasons).read(models[0])


class _PmmlReader:
    def __init__(self, root: Element, source: str, own_reasons: bool) -> None:
        self._root, self._source, self._own_reasons = root, source, own_reasons
        self._settings = [
            Setting(node.get("name", ""), node.get("value", ""), *_owner(node), place=source)
            for header in root.findall("Header")
            for node in extensions(header)
        ]
        self._is_ours = bool(self._settings)
        self._known = definitions.read(self._settings).columns
        self._declared = {e.get("name", ""): e for e in root.findall("DataDictionary/DataField")}
        self._derived = {e.get("name", ""): e for e in root.iter("DerivedField")}
        self._fields: dict[str, Field] = {}
        self._directions: set[str] = set()
        self._notes: list[str] = []

    def read(self, model: Element) -> ParsedCard:
        body = _body(model, self._source)
        if model.tag == "Scorecard":
            segments = [self._segment(model, [], "")]
        else:
            segments = self._segments(model, body)
        if len(self._directions) > 1:
            raise DataError(f"{self._source}: the segments differ in their reasonCodeAlgorithm.")
        settings = [setting for setting in self._settings if setting.key != "higher_is"]
        settings += [Setting("higher_is", direction) for direction in self._directions]
        settings += self._field_settings(segments)
        parsed = ParsedCard(self._source, "a PMML scorecard", segments, settings, self._notes)
        if self._is_ours:
            self._check_unedited(parsed)
        else:
            parsed.notes += self._foreign_notes()
        return parsed

    def _segments(self, model: Element, body: Element) -> list[ParsedSegment]:
        method = body.get("multipleModelMethod", "")
        if method != "selectFirst":
            raise DataError(
                f"{self._source}: multipleModelMethod={quote(method)} is not supported. A card "
                "scores an account in one segment, as selectFirst does."
            )
        segments: list[ParsedSegment] = []
        for at, segment in enumerate(content(body), 1):
            name = segment.get("id", "" if self._is_ours else str(at))
            place = f"{self._source}, segment {quote(name)}"
            children = content(segment)
            if segment.tag != "Segment" or len(children) != 2 or children[1].tag != "Scorecard":
                found = ", ".join(f"<{node.tag}>" for node in (segment, *children))
                raise DataError(f"{place}: a predicate and a <Scorecard> are needed, not {found}.")
            if name in (table.name for table in segments):
                raise DataError(f"{place}: two segments have this id.")
            if not self._is_ours:
                self._settings.append(self._condition(children[0], model, name, place))
            segments.append(self._segment(children[1], [model], name))
        return segments

    def _condition(self, test: Element, model: Element, name: str, place: str) -> Setting:
        input_of = partial(self._input, [model], place)
        predicate = predicates.parse(test, lambda field: input_of(field).field, place)
        for leaf in predicate.leaves():
            if not input_of(leaf.field).is_plain:
                raise DataError(
                    f"{place}: field {quote(leaf.field)} has a list of valid values or a treatment "
                    "of missing or extreme ones, which a segment's condition cannot express."
                )
        condition = predicates.condition(predicate, self._fields, place)
        return Setting("segment", with_checksum(condition), name)

    def _segment(self, card: Element, outer: Sequence[Element], name: str) -> ParsedSegment:
        place = self._source + (f", segment {quote(name)}" if name else "")
        base = number(card.get("initialScore", "0"), f"{place}: initialScore", finite=True)
        table = ParsedSegment(name, base)
        algorithm = card.get("reasonCodeAlgorithm", "pointsBelow")
        if algorithm not in ("pointsBelow", "pointsAbove"):
            raise DataError(f"{place}: reasonCodeAlgorithm={quote(algorithm)} is not supported.")
        self._directions.add("better" if algorithm == "pointsBelow" else "worse")
        for at, node in enumerate(content(_body(card, place)), 1):
            where = f"{place}, characteristic {quote(node.get('name', str(at)))}"
            if node.tag != "Characteristic":
                raise DataError(f"{place}: the element <{node.tag}> is not supported.")
            input_of = partial(self._input, [*outer, card], where)
            parsed = bin_reader.read(node, where, input_of, self._known)
            if parsed.name in (other.name for other in table.characteristics):
                raise DataError(
                    f"{where} reads {quote(parsed.name)}, as an earlier one does. A card has one "
                    "characteristic for each field."
                )
            if card.get("useReasonCodes", "true") in ("true", "1"):
                self._give_reason(parsed, node, card, where)
            else:
                parsed.reason, parsed.bins = None, [b._replace(reason=None) for b in parsed.bins]
            table.characteristics.append(parsed)
        return table

    def _give_reason(
        self, parsed: ParsedCharacteristic, node: Element, card: Element, place: str
    ) -> None:
        if (text := node.get("baselineScore", card.get("baselineScore"))) is not None:
            parsed.baseline = number(text, f"{place}: baselineScore", finite=True)
        if self._is_ours and parsed.baseline is not None:
            # An export moves each baseline a little, to break ties.
            parsed.baseline = round(parsed.baseline, self._decimals() + 1)
        if self._own_reasons and len({bin.reason for bin in parsed.bins if bin.reason}) > 1:
            parsed.bins = [bin._replace(reason=None) for bin in parsed.bins]
            self._notes.append(
                f"The attributes of {quote(parsed.name)} have reason codes of their own, which are "
                f"not imported. Its code is {quote(parsed.reason or parsed.name)}."
            )

    def _decimals(self) -> int:
        stated = CardSettings([s for s in self._settings if s.key == "decimals"], [])
        return MOST_DECIMALS if (found := stated.number("decimals")) is None else round(found)

    def _input(self, models: Sequence[Element], place: str, name: str) -> PmmlInput:
        if name in self._derived and not (self._is_ours and name in self._known):
            raise DataError(
                f"{place} reads the <DerivedField> {quote(name)}, which is not supported."
            )
        declared = self._derived.get(name, self._declared.get(name))
        if declared is None:
            raise DataError(
                f"{place} reads {quote(name)}, which <DataDictionary> does not declare."
            )
        uses = (use for model in models for use in model.findall("MiningSchema/MiningField"))
        found = PmmlInput(declared, [use for use in uses if use.get("name") == name], place)
        self._fields[name] = found.field
        return found

    def _field_settings(self, segments: Sequence[ParsedSegment]) -> Iterator[Setting]:
        binned = {c.name: c for segment in segments for c in segment.characteristics}
        for name, field in self._fields.items():
            if name not in self._known:
                seen = plain_field(binned[name]) if name in binned else field
                described = replace(field, example=seen.example, percent=seen.percent)
                yield definitions.of_field(described)

    def _foreign_notes(self) -> Iterator[str]:
        kinds = {name: self._declared[name].get("dataType") for name in self._fields}
        if texts := [name for name, kind in kinds.items() if kind == "string"]:
            yield f"Unlike PMML, Tallycard ignores case and stray spaces in {listing(texts)}."
        if whole := [name for name, kind in kinds.items() if kind == "integer"]:
            yield f"Unlike PMML, Tallycard also takes fractions for {listing(whole)}."
        if short := [name for name, kind in kinds.items() if kind == "float"]:
            yield f"PMML may round {listing(short)} to 7 digits before a cut. Tallycard does not."
        outputs = self._root.iter("OutputField")
        if worked := [node.get("name", "") for node in outputs if content(node)]:
            yield WarningNote(f"The outputs {listing(worked)} are formulas, and are not imported.")

    def _check_unedited(self, parsed: ParsedCard) -> None:
        """Refuse a file whose formulas no longer agree with the extensions in its header.

        An import reads the extensions while a PMML engine runs the formulas, so they must not
        differ.
        """
        card = assemble(parsed).card
        if self._decimals() < card.decimals:
            card = replace(card, decimals=self._decimals())
        written = writing.document(card, "")
        for tag in ("TransformationDictionary", "Output", "Segment"):
            if _formulas(written, tag) != _formulas(self._root, tag):
                raise DataError(
                    f"{self._source}: <{tag}> no longer agrees with Tallycard's extensions in the "
                    "header. Edit only points and bins here, or delete those extensions."
                )


def _formulas(root: Element, tag: str) -> list[object]:
    """The meaning of each element with this tag. For a segment, only its predicate counts."""
    return [meaning(content(node)[0] if tag == "Segment" else node) for node in root.iter(tag)]


def _owner(extension: Element) -> tuple[str, str]:
    owner = extension.find("Of")
    return ("", "") if owner is None else (owner.get("name", ""), owner.get("segment", ""))


def _body(model: Element, place: str) -> Element:
    """The element that scores. Raises `DataError` if another one would change the score."""
    if model.tag not in _BODIES:
        raise DataError(f"{place}: the model <{model.tag}> is not supported. Only <Scorecard> is.")
    if model.get("isScorable") in ("false", "0"):
        raise DataError(f'{place}: the model is marked isScorable="false".')
    for node in content(model):
        if node.tag not in (*_OF_A_MODEL, _BODIES[model.tag]):
            raise DataError(f"{place}: the element <{node.tag}> is not supported.")
    for target in model.findall("Targets/Target"):
        for key, value in target.attrib.items():
            idle = key in _NO_RESCALING and number(value, f"{place}: {key}") == _NO_RESCALING[key]
            if key not in ("field", "optype") and not idle:
                raise DataError(
                    f"{place}: <Target> changes the score by {key}, which is not supported."
                )
        if target.find("TargetValue[@defaultValue]") is not None:
            raise DataError(f"{place}: <Target> gives a default score, which is not supported.")
    bodies = model.findall(_BODIES[model.tag])
    if len(bodies) != 1:
        raise DataError(f"{place}: <{model.tag}> needs one <{_BODIES[model.tag]}>.")
    return bodies[0]
