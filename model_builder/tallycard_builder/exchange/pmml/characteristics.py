"""Reading one `Characteristic` element."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from xml.etree.ElementTree import Element

from tallycard.card import Bin, Characteristic, Field, Reason
from tallycard.errors import DataError, TallycardError, counted, listing
from tallycard_builder.exchange.parsed import bin_text
from tallycard_builder.exchange.parsed.layout import lay_out
from tallycard_builder.exchange.parsed.parsed_card import ParsedBin, ParsedCharacteristic
from tallycard_builder.exchange.pmml import attributes, matching, predicates
from tallycard_builder.exchange.pmml.elements import content, extensions, meaning, number
from tallycard_builder.exchange.pmml.inputs import Input
from tallycard_builder.exchange.pmml.matching import Attribute


def read(
    each: Element, place: str, input_of: Callable[[str], Input], known: dict[str, Field]
) -> tuple[ParsedCharacteristic, list[str]]:
    """Its rows, and the reason codes that its attributes give."""
    _refuse_formulas(each, place)
    given = [
        _attribute(one, f"{place}, attribute {at}", input_of, each.get("reasonCode"))
        for at, one in enumerate(content(each), 1)
    ]
    names = list(dict.fromkeys(leaf.field for one in given for leaf in one.predicate.leaves()))
    if len(names) != 1:
        raise DataError(
            f"{place} tests {f'the fields {listing(names)} together' if names else 'no field'}. "
            "A characteristic of a points table reads exactly one."
        )
    source = input_of(names[0])
    listed = ParsedCharacteristic(names[0], source.field.type == "number")
    if not (source.is_plain and _as_exported(each, given, listed, known.get(names[0]))):
        listed.entries = list(matching.entries(given, source, place))
    listed.reason_text = next((e.get("value") for e in extensions(each, "reason_text")), None)
    return listed, list(dict.fromkeys(one.reason or "" for one in given))


def _refuse_formulas(each: Element, place: str) -> None:
    formulas = [
        str(at)
        for at, one in enumerate(content(each), 1)
        for formula in one.findall("ComplexPartialScore")
        if [part.tag for part in content(formula)] != ["Constant"]
    ]
    if formulas:
        raise DataError(
            f"{place}: {counted(len(formulas), 'attribute')} ({', '.join(formulas)}) "
            f"give{'s' * (len(formulas) == 1)} points by a formula, in <ComplexPartialScore>. "
            "A points table has one number for each bin."
        )


def _attribute(
    each: Element, place: str, input_of: Callable[[str], Input], reason: str | None
) -> Attribute:
    tests = [part for part in content(each) if part.tag != "ComplexPartialScore"]
    if each.tag != "Attribute":
        raise DataError(f"{place}: the element <{each.tag}> is not supported.")
    if len(tests) != 1:
        raise DataError(f"{place} needs one predicate, and has {len(tests)}.")
    points = each.findtext("ComplexPartialScore/Constant", each.get("partialScore"))
    return Attribute(
        place,
        predicates.parse(tests[0], lambda name: input_of(name).field, place),
        number(points, f"{place}: partialScore", finite=True),
        each.get("reasonCode", reason),
        bool(extensions(each, "unseen")),
    )


def _as_exported(
    each: Element, given: Sequence[Attribute], listed: ParsedCharacteristic, field: Field | None
) -> bool:
    """Fills in the rows from the labels that an export wrote, if the predicates still say the
    same. That keeps special codes as bins of their own."""
    marks = [mark.get("value", "") for one in content(each) for mark in extensions(one)]
    if field is None or len(marks) != len(given) or (field.type == "number") != listed.is_number:
        return False
    with suppress(TallycardError):
        listed.entries = [
            ParsedBin(one.place, bin_text.read(mark, listed.is_number), one.points, one.unseen)
            for mark, one in zip(marks, given, strict=True)
        ]
        listed.entries += [
            ParsedBin("", bin_text.read(mark.get("value", ""), listed.is_number), None)
            for mark in extensions(each, "refused")
        ]
        layout = lay_out(listed, field)
        shape = Characteristic(
            name=listed.name,
            cuts=layout.cuts,
            closed=layout.closed,
            special=layout.special,
            groups=layout.groups,
            bins=tuple(Bin(label=label, points=0) for label in layout.labels),
            reason=Reason(code="", text=""),
            baseline=0,
        )
        written = attributes.matches(shape, field, [e.points is None for e in layout.entries])
        return [(layout.entries[bin].place, meaning(test)) for bin, test in written] == [
            (one.place, meaning(content(attribute)[0]))
            for one, attribute in zip(given, content(each), strict=True)
        ]
    return False
