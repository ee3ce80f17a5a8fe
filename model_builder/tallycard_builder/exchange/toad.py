"""The table of toad's `ScoreCard.export`, scored as its `predict` scores it."""

import re
from collections.abc import Iterator, Sequence

from tallycard.errors import DataError, listing, quote
from tallycard_builder.exchange.parsed import bin_text
from tallycard_builder.exchange.parsed.parsed_card import (
    BinValues,
    ParsedBin,
    ParsedCard,
    ParsedCharacteristic,
    ParsedSegment,
    WarningNote,
)
from tallycard_builder.exchange.parsed.rows import TextRow, by_variable

#: toad makes text of a missing category, as Python prints it.
_MISSING = ("nan", "None", "<NA>", "")
#: What toad puts in place of a missing number that has no bin.
_FILLED_WITH = -1
_USUAL_PLACES = 2
#: toad joins categories with a bare comma, so one that a space follows is inside a category.
_SEPARATOR = ",(?! )"


def is_interval(text: str) -> bool:
    return re.fullmatch(r"[\[(][^~]+~[^~]+[\])]", text) is not None


def read(source: str, rows: Sequence[TextRow]) -> ParsedCard:
    variables = by_variable(rows)
    base = [row.number("points") for row in variables.pop("basepoints", [])]
    # toad shares the base points out among the variables.
    segment = ParsedSegment(base=sum(base))
    for name, own_rows in variables.items():
        is_number = any(is_interval(row.text("bin")) for row in own_rows)
        segment.characteristics.append((_number if is_number else _text)(name, own_rows))
    return ParsedCard(source, "toad's table", [segment], notes=list(_notes(segment)))


def _number(name: str, rows: Sequence[TextRow]) -> ParsedCharacteristic:
    bins = []
    for row in rows:
        text = row.text("bin")
        span = bin_text.span(text)
        if span is None and text not in (*_MISSING, *bin_text.MISSING_WORDS):
            raise DataError(
                f"{row.place}: {quote(text)} is not a bin of {quote(name)}, such as [26 ~ 40) "
                "or nan."
            )
        values = BinValues(spans=(span,)) if span else BinValues(missing=True)
        bins.append(ParsedBin(row.place, values, row.number("points")))
    holding = (b.points for b in bins for s in b.values.spans if s.low <= _FILLED_WITH < s.high)
    return ParsedCharacteristic(name, True, bins, unmatched=next(holding, None))


def _text(name: str, rows: Sequence[TextRow]) -> ParsedCharacteristic:
    parsed = ParsedCharacteristic(name, False, unmatched=min(r.number("points") for r in rows))
    # Data with a space after each delimiter gives categories that all start with one.
    is_padded = any(row.cells.get("bin", "").startswith(" ") for row in rows)
    for row in rows:
        members = re.split(", ?" if is_padded else _SEPARATOR, row.text("bin"))
        categories = tuple(member for member in members if member not in _MISSING)
        values = BinValues(categories=categories, missing=len(categories) < len(members))
        if row.text("bin") == "else":
            values, parsed.unmatched = BinValues(other=True), row.number("points")
        parsed.bins.append(ParsedBin(row.place, values, row.number("points")))
    return parsed


def _notes(segment: ParsedSegment) -> Iterator[str]:
    yield (
        "As in toad, a category that no bin holds gets the fewest points, and a missing number "
        "with no bin those of -1. Both also get a warning."
    )
    bins = [(c.name, bin) for c in segment.characteristics for bin in c.bins]
    if all(bin.points == round(bin.points or 0, _USUAL_PLACES) for _, bin in bins):
        yield (
            "toad rounds the points that it exports, so a score can differ from its own by 0.005 "
            "for each variable. export(decimal=9) writes them in full."
        )
    if kept := [text for _, bin in bins for text in bin.values.categories if ", " in text]:
        yield WarningNote(
            f"toad writes no space between two categories, so each of {listing(kept, 4)} is read "
            "as one. If they are several, remove the spaces after the commas and import again."
        )
