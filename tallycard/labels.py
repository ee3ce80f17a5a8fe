"""How numbers and bins are printed. A label is exact: it never rounds a cut."""

import json
import math
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise

from tallycard.card import Codes

MISSING = "missing"
#: The last bin of text is `UNSEEN` if development had no account in it, and else `OTHER`.
UNSEEN = "unseen"
OTHER = "any other"
_MAX_GROUP_LABEL, _MAX_BAND_LABEL = 100, 50


def number(value: float) -> str:
    """The shortest text that reads back as this very float."""
    if not math.isfinite(value) or (value and not 1e-5 <= abs(value) < 1e15):
        return repr(float(value)).replace("e-0", "e-").replace("e+", "e")
    return format(Decimal(repr(float(value) + 0.0)).normalize(), "f")


def intervals(cuts: Sequence[float], closed: str = "left", x: str = "x") -> list[str]:
    if not cuts:
        return ["any number"]
    above, below = ("<=", "<") if closed == "left" else ("<", "<=")
    printed = [number(cut) for cut in cuts]
    return [
        f"{x} {below} {printed[0]}",
        *(f"{low} {above} {x} {below} {high}" for low, high in pairwise(printed)),
        f"{x} {above.replace('<', '>')} {printed[-1]}",
    ]


def special(codes: Codes) -> str:
    if codes.low == codes.high:
        return f"special {number(codes.low)}"
    return f"special {number(codes.low)} to {number(codes.high)}"


def category(text: str) -> str:
    """A category, in quotes if it could be taken for several, or for a reserved bin."""
    reserved = text in (MISSING, UNSEEN, OTHER)
    plain = text.isprintable() and not set(text) & set(',"') and not reserved
    return text if plain else json.dumps(text, ensure_ascii=False)


def whole_group(categories: Sequence[str]) -> str:
    return ", ".join(map(category, categories))


def group(categories: Sequence[str]) -> str:
    """A group's label, cut short if it is long. The card still lists every category."""
    shown = _fitting(categories, _MAX_GROUP_LABEL)
    rest = len(categories) - shown
    return whole_group(categories[:shown]) + (f", and {rest} more" if rest else "")


def number_bands(name: str, cuts: Sequence[float], codes: Sequence[Codes]) -> tuple[str, ...]:
    """The bands of a number in a cross. Each label names its column."""
    ordered = intervals(cuts, x=name) if cuts else [f"{name} is any number"]
    return (*ordered, *(f"{name} is {label}" for label in (*map(special, codes), MISSING)))


def text_bands(name: str, groups: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """The bands of text in a cross. Each label names its column."""
    bands = []
    for categories in groups:
        shown = _fitting(categories, _MAX_BAND_LABEL)
        rest = [f"{len(categories) - shown} more"] if shown < len(categories) else []
        bands.append(" or ".join([*map(category, categories[:shown]), *rest]))
    return tuple(f"{name} is {band}" for band in (*bands, MISSING, OTHER))


def _fitting(categories: Sequence[str], room: int) -> int:
    """How many of these a label of this length can name, and at least one."""
    shown, length = 1, len(categories[0])
    while shown < len(categories) and length + len(categories[shown]) < room:
        length += len(categories[shown]) + 2
        shown += 1
    return shown
