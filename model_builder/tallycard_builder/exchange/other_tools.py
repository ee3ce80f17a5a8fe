"""The tables of scorecardpy and optbinning, which both have `variable`, `bin` and `points`."""

import ast
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from tallycard import labels
from tallycard.errors import DataError, SpecError, listing, nearest, quote
from tallycard.parsing.numbers import is_number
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

#: Special codes by the name of a variable or of a bin. Those under "" are for every `Special` row.
Special = Mapping[str, Sequence[str]]

_ARRAY = re.compile(
    r"(?:<\w+>\s*)?\[(?P<items>.*?)\]"
    r"(?:\s*(?:Length: (?P<length>\d+), )?(?:dtype: .*|Categories \(.*))?",
    re.DOTALL,
)
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
#: numpy and Python escape the quotes inside a category. pandas does not.
_ESCAPED_ITEM = re.compile(rf"\s*(?:np\.\w+\()?({_QUOTED}|[^\s,'\"()]+)\)?(?:,|\s+|\Z)")
_PANDAS_ITEM = re.compile(r"\s*('.*?'|[^\s,']+)(?:,(?=\s+(?:'|[^\s,']+(?:,|\Z)))|\s*\Z)", re.DOTALL)
_NULLS = ("nan", "None", "<NA>")
_NO_INTERCEPT = WarningNote(
    "Each variable's points start at 0. If the card is intercept_based, its table leaves "
    "the intercept out: give its intercept_ as --base-points."
)


def read(source: str, rows: Sequence[TextRow], special: Special) -> ParsedCard:
    """Read the table as optbinning's if it has `Missing` rows, or else as scorecardpy's."""
    variables = by_variable(rows)
    if "basepoints" not in variables and any(row.text("bin") == "Missing" for row in rows):
        return _optbinning(source, variables, special)
    refuse_codes(special)
    return _scorecardpy(source, variables)


def refuse_codes(special: Special) -> None:
    """Raise `SpecError` if `--special` was given for a format that does not use it."""
    if special:
        raise SpecError("--special is for optbinning's table, which leaves its codes out.")


def _scorecardpy(source: str, variables: dict[str, list[TextRow]]) -> ParsedCard:
    base = variables.pop("basepoints", [])
    if len(base) > 1:
        raise DataError(f"{base[1].place}: the base points are given twice.")
    segment = ParsedSegment(base=base[0].number("points") if base else None)
    for name, rows in variables.items():
        members = [row.cells["bin"].split("%,%") for row in rows]
        every = [text.strip() for texts in members for text in texts]
        numeric = any(map(_interval, every)) or _are_unread_intervals(every)
        bins = []
        for row, texts in zip(rows, members, strict=True):
            values = bin_text.merged(_member(row, text, numeric) for text in texts)
            bins.append(ParsedBin(row.place, values, row.number("points")))
        # scorecardpy leaves a value that matches no bin out of its sum.
        segment.characteristics.append(ParsedCharacteristic(name, numeric, bins, unmatched=0))
    notes = ["As in scorecardpy, a value that no bin holds gets 0 points. It also gets a warning."]
    if doubtful := [name for name, rows in variables.items() if _hides_codes(rows)]:
        warning = WarningNote(
            f"The special values of {listing(doubtful)} get the points of their own rows "
            "here. scorecard_ply can give them an interval's points instead, where a column has "
            "fractions or missing values."
        )
        notes.append(warning)
    return ParsedCard(source, "scorecardpy's table", [segment], notes=notes)


def _are_unread_intervals(texts: Sequence[str]) -> bool:
    """Whether all are meant for intervals, and some cannot be read. They are then refused."""
    filled = [text for text in texts if text != labels.MISSING]
    unread = any(bin_text.span(text) is None for text in filled)
    return unread and all(map(bin_text.is_meant_as_interval, filled))


def _hides_codes(rows: Sequence[TextRow]) -> bool:
    """Whether scorecardpy would miss special values, as it does unless all are integers."""
    members = [member.strip() for row in rows for member in row.text("bin").split("%,%")]
    rest = [member for member in members if not _interval(member)]
    whole = all(re.fullmatch(r"-?[0-9]+", member) for member in rest)
    return len(rest) < len(members) and any(map(is_number, rest)) and not whole


def _interval(text: str) -> BinValues | None:
    span = bin_text.span(text) if text.strip().startswith(("[", "(")) else None
    return span and BinValues(spans=(span,))


def _member(row: TextRow, text: str, numeric: bool) -> BinValues:
    if not text.strip():
        raise DataError(f'{row.place}: the bin is blank. Missing values are written "missing".')
    if text.strip() == labels.MISSING:
        return BinValues(missing=True)
    return (_interval(text) or _code(row, text)) if numeric else BinValues(categories=(text,))


def _code(row: TextRow, text: str) -> BinValues:
    codes = bin_text.codes(text)
    if codes is None:
        raise DataError(
            f"{row.place}: {quote(text)} is neither an interval nor a special code. Write the "
            f"bins of {quote(row.text('variable'))} as [-inf,26), [26,inf) and so on."
        )
    return BinValues(codes=(codes,))


def _optbinning(
    source: str, variables: Mapping[str, list[TextRow]], special: Special
) -> ParsedCard:
    known = {*variables, *(row.text("bin") for rows in variables.values() for row in rows)}
    if unknown := special.keys() - known - {""}:
        name = min(unknown)
        raise SpecError(
            f"--special: no variable or bin is named {quote(name)}.{nearest(name, known)}"
        )
    segment, uncoded = ParsedSegment(), []
    for name, rows in variables.items():
        numeric = any(_is_open_interval(row.text("bin")) for row in rows)
        parsed = ParsedCharacteristic(name, numeric)
        for row in rows:
            values = _optbinning_bin(row, numeric) or _special(row, parsed, special)
            if values is None:
                uncoded.append(name)
                continue
            parsed.bins.append(ParsedBin(row.place, values, row.number("points")))
            if values.missing:
                # optbinning gives a category that it never saw the points of its last row.
                parsed.unmatched = row.number("points")
        segment.characteristics.append(parsed)
    notes = [*_rounding_notes(variables), *_optbinning_notes(segment, variables, uncoded)]
    from_zero = all(min(row.number("points") for row in rows) == 0 for rows in variables.values())
    caution = _NO_INTERCEPT if from_zero else ""
    return ParsedCard(source, "optbinning's table", [segment], notes=notes, no_base_note=caution)


def _is_open_interval(text: str) -> bool:
    """`[1, 2]` is a list of two categories, so an interval is known by its round bracket."""
    return bool(text.startswith("(") or text.endswith(")")) and _interval(text) is not None


def _optbinning_bin(row: TextRow, numeric: bool) -> BinValues | None:
    text = row.text("bin")
    if text == "Missing":
        return BinValues(missing=True)
    if numeric:
        values = _interval(text)
        if values and values.spans[0].low == values.spans[0].high:
            raise DataError(
                f"{row.place}: the bin {text} is empty, because optbinning rounded its cuts. "
                "Write them in full, as the manual's page on exchange shows."
            )
        return values
    found = _ARRAY.fullmatch(text)
    return found and BinValues(categories=tuple(_categories(row, found)))


def _categories(row: TextRow, array: re.Match[str]) -> Iterator[str]:
    """The items of an array or a list, as Python prints it."""
    items, at, count = array["items"].strip(), 0, 0
    by_pandas = not array[0].endswith("]") or "Categories (" in array[0][array.end("items") :]
    by_pandas = by_pandas or array["length"] is not None
    while at < len(items):
        found = (_PANDAS_ITEM if by_pandas else _ESCAPED_ITEM).match(items, at)
        if found is None or found[1] == "...":
            break
        at, item, count = found.end(), found[1], count + 1
        if item[0] in "'\"":
            yield item[1:-1] if by_pandas else _unescaped(row, item)
        elif item not in _NULLS:
            yield labels.number(float(item)) if re.fullmatch(r"-?\d+\.\d*(e.\d+)?", item) else item
    if at < len(items) or count != int(array["length"] or count):
        raise DataError(
            f"{row.place}: this list of categories is cut short, or cannot be read. Write it in "
            "full, as the manual's page on exchange shows."
        )


def _unescaped(row: TextRow, item: str) -> str:
    if re.fullmatch(r"""(?:[^\\\n]|\\[\\'"nrtxuU])*""", item):
        with suppress(SyntaxError, ValueError):
            return str(ast.literal_eval(item))
    raise DataError(f"{row.place}: the category {quote(item)} cannot be read.")


def _special(row: TextRow, parsed: ParsedCharacteristic, special: Special) -> BinValues | None:
    """None for a `Special` row that has no codes."""
    name = row.text("bin")
    fallback = special.get(parsed.name, special.get("")) if name == "Special" else None
    given = special.get(name, fallback)
    if given is None and (name != "Special" or (row.text("count") and row.number("count"))):
        flag = "--special=-7,-8" if name == "Special" else f"--special {quote(name + '=-7,-8')}"
        raise DataError(
            f"{row.place}: {quote(name)} is a bin of special codes of {quote(parsed.name)}, and "
            f"optbinning's table does not say which. Name them, as in {flag}."
        )
    if parsed.is_number:
        values = bin_text.merged(_code(row, code) for code in given or () if is_number(code))
    else:
        # A number is the code of text only where the categories are themselves numbers.
        coded = all(is_number(c) for bin in parsed.bins for c in bin.values.categories)
        categories = tuple(code for code in given or () if coded or not is_number(code))
        values = BinValues(categories=categories)
    return None if given is None else values


def _rounding_notes(variables: Mapping[str, list[TextRow]]) -> Iterator[str]:
    """optbinning prints every cut to one number of places. Cuts in full vary in length."""
    places: dict[str, set[int]] = {}
    for name, rows in variables.items():
        for row in rows:
            if _is_open_interval(row.text("bin")):
                ends = re.findall(r"\d+(?:\.(\d*))?(e?)", row.text("bin"))
                lengths = {-1 if exponent else len(digits) for digits, exponent in ends}
                places.setdefault(name, set()).update(lengths)
    widths = set[int]().union(*places.values())
    cuts = [bin_text.span(row.text("bin")) for name in places for row in variables[name]]
    halves = all((2 * cut.high).is_integer() for cut in cuts if cut and math.isfinite(cut.high))
    if len(widths) == 1 and 0 <= (width := min(widths)) <= 8 and not (width == 1 and halves):
        yield WarningNote(
            f"The cuts of {listing([name for name in places if places[name]])} look "
            f"rounded: optbinning prints them to {width} decimal places, and scores with them in "
            "full. An account close to a cut can get other points here. The manual's page on "
            "exchange shows how to write them in full."
        )


def _optbinning_notes(
    segment: ParsedSegment, variables: Mapping[str, list[TextRow]], uncoded: Sequence[str]
) -> Iterator[str]:
    if unknown := [name for name in uncoded if not variables[name][0].text("count")]:
        yield WarningNote(
            f"The Special rows of {listing(unknown)} are left out, since the table does "
            "not give their codes. If the card was built with special_codes, name them with "
            "--special, or they are scored as ordinary values."
        )
    if not all(characteristic.is_number for characteristic in segment.characteristics):
        yield "As in optbinning, a new category gets the points of Missing. It also gets a warning."
