"""A characteristic's bins as PMML attributes, in the order in which they must be tried."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from tallycard.card import Characteristic, Codes, Derived, Field
from tallycard.parsing.text import FLAG_SPELLINGS
from tallycard.parsing.values import category_key
from tallycard_builder.exchange.pmml.elements import element


class Matched(NamedTuple):
    """The PMML predicate that selects one bin."""

    #: The bin's position in its characteristic.
    bin: int
    predicate: Element


def matches(characteristic: Characteristic, field: Field, refused: Sequence[bool]) -> list[Matched]:
    """A refused bin has no attribute, and no later attribute takes its values."""
    if characteristic.cuts is None:
        found = _of_text(characteristic, field, refused)
    else:
        found = _of_number(characteristic, refused)
    missing = Matched(characteristic.missing_bin, simple(characteristic.name, "isMissing"))
    return [item for item in (missing, *found) if not refused[item.bin]]


def simple(name: str, operator: str, value: float | str | None = None) -> Element:
    return element("SimplePredicate", field=name, operator=operator, value=value)


def _joined(operator: str, parts: Sequence[Element]) -> Element:
    if len(parts) == 1:
        return parts[0]
    return element("CompoundPredicate", *parts, booleanOperator=operator)


def _of_number(characteristic: Characteristic, refused: Sequence[bool]) -> Iterator[Matched]:
    name, cuts = characteristic.name, characteristic.cuts or ()
    exclusions = []
    for bin, codes in enumerate(characteristic.special, len(cuts) + 1):
        yield Matched(bin, _within(name, codes))
        if refused[bin]:
            outside = [simple(name, "lessThan", codes.low), simple(name, "greaterThan", codes.high)]
            exclusions.append(_joined("or", outside))
    above, below = ("greaterOrEqual", "lessThan")
    if characteristic.closed == "right":
        above, below = ("greaterThan", "lessOrEqual")
    for bin in range(len(cuts) + 1):
        ends = [simple(name, above, cuts[bin - 1])] if bin else []
        ends += [simple(name, below, cut) for cut in cuts[bin : bin + 1]]
        yield Matched(bin, _joined("and", [*(ends or [simple(name, "isNotMissing")]), *exclusions]))


def _within(name: str, codes: Codes) -> Element:
    if codes.low == codes.high and codes.low:
        return simple(name, "equal", codes.low)
    # Also for 0, since some engines hold that -0 does not equal it.
    ends = [simple(name, "greaterOrEqual", codes.low), simple(name, "lessOrEqual", codes.high)]
    return _joined("and", ends)


def _of_text(
    characteristic: Characteristic, field: Field, refused: Sequence[bool]
) -> Iterator[Matched]:
    rest = [simple(characteristic.name, "isNotMissing")]
    for bin, group in enumerate(characteristic.groups):
        texts = list(dict.fromkeys(text for item in group for text in _spellings(item, field)))
        yield Matched(bin, _among(characteristic.name, texts))
        if refused[bin]:
            rest += [simple(characteristic.name, "notEqual", text) for text in texts]
    yield Matched(len(characteristic.groups) + 1, _joined("and", rest))


def _spellings(category: str, field: Field) -> list[str]:
    """A derived column holds text in the form in which it is looked up."""
    key = category_key(category, field)
    if isinstance(field, Derived):
        return [key]
    flags = FLAG_SPELLINGS.get(key, ()) if field.flag else ()
    return [category, *(form for flag in flags for form in (flag, flag.title(), flag.upper()))]


def _among(name: str, texts: Sequence[str]) -> Element:
    # Engines differ on the escapes inside an array.
    if len(texts) == 1 or any(set(text) & set('"\\') for text in texts):
        return _joined("or", [simple(name, "equal", text) for text in texts])
    quoted = " ".join(f'"{text}"' for text in texts)
    array = element("Array", text=quoted, n=len(texts), type="string")
    return element("SimpleSetPredicate", array, field=name, booleanOperator="isIn")
