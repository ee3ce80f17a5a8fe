"""Findings about how single columns are read."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from tallycard import labels
from tallycard.arrays import Floats
from tallycard.card import Field
from tallycard.errors import listing, nearest, quote
from tallycard.parallel import parallel_map
from tallycard.parsing.numbers import MISSING_NUMBERS
from tallycard.parsing.text import fold
from tallycard.parsing.values import as_text, category_key
from tallycard_builder.binning.classes import ordinary_values
from tallycard_builder.data.columns import Column, NumberColumn, TextColumn
from tallycard_builder.data.samples import Sample
from tallycard_builder.spec import Spec, Special, codes
from tallycard_builder.validation.findings import disguises
from tallycard_builder.validation.metrics import Finding

#: Words that an analyst may write for a missing value.
PLACEHOLDERS = MISSING_NUMBERS | {"?", "-", "none", "unknown", "missing"}
#: From this many columns with special codes, they are reported together.
_MANY_CODED = 3
#: Jumps in risk that matter show in this many goods and as many bads.
_MAX_OF_EACH = 25_000


def column_findings(
    columns: Sequence[Column], spec: Spec, used: Collection[str]
) -> Iterator[Finding]:
    """What the values alone show. An id or a date is critical if the card has `used` it."""

    def examined(column: Column) -> tuple[list[float], list[Finding]]:
        if isinstance(column, TextColumn):
            return [], list(_absent_categories(column, spec))
        return _disguised(column, spec, column.name in used)

    coded: dict[str, list[float]] = {}
    for column, (likely, found) in zip(columns, parallel_map(examined, columns), strict=True):
        yield from found
        if likely:
            coded[column.name] = likely
    yield from _special_codes(coded, spec)


def _disguised(
    column: NumberColumn, spec: Spec, is_used: bool
) -> tuple[list[float], list[Finding]]:
    """A number's likely special codes, and the finding that it is an id or a date."""
    special, values = codes(_special_of(column.name, spec)), column.values
    # All three need a whole number at one end, which is quicker to see than to sort.
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    if not special and np.all(ends != np.floor(ends)):
        return [], []
    ordered = np.sort(values)
    finite = slice(np.searchsorted(ordered, -np.inf, "right"), np.searchsorted(ordered, np.inf))
    ordered = ordinary_values(ordered[finite], special) if special else ordered[finite]
    starts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]]))
    if len(starts) < 2:
        return [], []
    distinct, counts = ordered[starts], np.diff(starts, append=len(ordered))
    if likely := disguises.likely_codes(distinct, counts):
        ordered = ordered[~np.isin(ordered, likely)]
    if np.any(distinct != np.floor(distinct)):
        return likely, []
    is_file_order = bool(np.all(values[1:] > values[:-1]))
    return likely, list(_id_or_date(column.name, ordered, is_file_order, is_used))


def label_findings(
    columns: Sequence[Column], development: Sample, spec: Spec, used: Collection[str]
) -> Iterator[Finding]:
    """Whole numbers that name things, such as purposes or regions, and have no order."""
    development = _thinned(development)
    for column in columns:
        if not isinstance(column, NumberColumn):
            continue
        head = _ordinary(column, column.values[development.rows[:2000]], spec)
        if np.any(head != np.floor(head)):
            continue
        if disguises.could_be_labels(np.unique(head)) and _jumps(column, development, spec):
            sign = "its risk jumps from one value to the next, which ranges of values hide"
        elif (
            column.name in used and disguises.is_named_as_label(column.name) and len(set(head)) > 2
        ):
            sign = "its name says so, and the card cuts it into ranges"
        else:
            continue
        yield Finding(
            code="nominal_codes",
            text=f"{quote(column.name)} seems to hold labels and not amounts: {sign}. To bin it as "
            f'categories, set type = "text" under {_section(column.name)}.',
            columns=[column.name],
            setting="characteristics.NAME.type",
        )


def _thinned(sample: Sample) -> Sample:
    """Evenly spaced goods, and evenly spaced bads, so that a rare outcome is kept whole."""
    kept = np.zeros(sample.rows.max() + 1, np.bool_)
    for rows in (sample.rows[sample.bad], sample.rows[~sample.bad]):
        kept[rows[:: len(rows) // _MAX_OF_EACH + 1]] = True
    return sample.within(kept)


def _jumps(column: NumberColumn, development: Sample, spec: Spec) -> bool:
    values = column.values[development.rows]
    distinct, counts = np.unique(_ordinary(column, values, spec), return_counts=True)
    distinct = distinct[~np.isin(distinct, disguises.likely_codes(distinct, counts))]
    if not disguises.could_be_labels(distinct):
        return False
    at = np.searchsorted(distinct, values).clip(max=len(distinct) - 1)
    cells = at * 2 + development.bad
    weight = development.weight * (distinct[at] == values)
    table = np.bincount(cells, weight, 2 * len(distinct)).reshape(-1, 2)
    totals = np.bincount(development.bad, development.weight, 2)
    goods, bads = (table * development.effective_outcomes / totals).T
    p_value = 0.05 if disguises.is_named_as_label(column.name) else 0.001
    return disguises.risk_has_no_order(goods + bads, bads, p_value)


def _id_or_date(
    name: str, ordered: Floats, is_file_order: bool, is_used: bool
) -> Iterator[Finding]:
    if form := disguises.date_form(name, ordered):
        code = "date_as_number"
        text = (
            f"{quote(name)} seems to be a date: {form}. Every new account will lie beyond its last "
            "bin."
        )
    elif sign := disguises.identifier_sign(name, ordered, is_file_order):
        code = "id_as_number"
        text = (
            f"{quote(name)} seems to be an identifier or a timestamp: the values hardly repeat, "
            f"and {sign}. It can tell only when or where an account was opened."
        )
    else:
        return
    text += " The card uses it." if is_used else ""
    yield Finding(
        code=code,
        text=f"{text} Leave it out with --exclude or data.exclude.",
        columns=[name],
        setting="data.exclude",
        critical=is_used,
    )


def _special_codes(coded: dict[str, list[float]], spec: Spec) -> Iterator[Finding]:
    sharing: dict[str, list[str]] = {}
    for name, found in coded.items():
        sharing.setdefault(", ".join(map(labels.number, found)), []).append(name)
    every = sorted({code for found in coded.values() for code in found})
    if len(coded) >= _MANY_CODED and len(every) <= _MANY_CODED:
        sharing = {", ".join(map(labels.number, every)): list(coded)}
    for written, names in sharing.items():
        place = _section(names[0]) if len(names) == 1 else "[characteristics.NAME] for each"
        if len(names) >= _MANY_CODED:
            place += ", or under [data] if they are codes in every column"
        # A column's own list takes the place of the one under [data], so it must repeat that.
        known = [
            labels.number(code.low)
            if code.low == code.high
            else f"[{labels.number(code.low)}, {labels.number(code.high)}]"
            for code in codes(_special_of(names[0], spec))
        ]
        listed = ", ".join([*known, written])
        yield Finding(
            code="special_codes",
            text=f"Likely special codes are binned as plain numbers in {listing(names, 5)}: "
            f"{written}. To give each a bin of its own, set special = [{listed}] under {place}.",
            columns=names,
            setting="characteristics.NAME.special",
        )


def _absent_categories(column: TextColumn, spec: Spec) -> Iterator[Finding]:
    groups = [
        list(map(as_text, group))
        for name, settings in spec.named_characteristics()
        if fold(name) == fold(column.name)
        for group in (*(settings.groups or ()), settings.order or ())
    ]
    listed = [category for group in groups for category in group]
    if not listed:
        return
    field = Field(name=column.name, type="text", flag=column.flag)
    held = {category_key(category, field) for category in column.categories}
    absent = [text for text in dict.fromkeys(listed) if category_key(text, field) not in held]
    if not absent:
        return
    text = f"For {quote(column.name)} the spec lists {listing(absent)}, which no row has."
    blanks = PLACEHOLDERS | set(map(fold, spec.data.missing))
    if blank := next((category for category in absent if fold(category) in blanks), None):
        setting = "missing_with"
        beside = [c for group in groups if blank in group for c in group if c not in absent]
        rule = f"{{ value = {quote(beside[0])} }}" if beside else '"worst"'
        text += (
            " A missing value is no category, and keeps its own bin. To give it a group's points, "
            f"set missing_with = {rule} under {_section(column.name)}."
        )
    else:
        setting = "groups"
        text += nearest(absent[0], column.categories)
    yield Finding(
        code="absent_category",
        text=text,
        columns=[column.name],
        setting=f"characteristics.NAME.{setting}",
    )


def _ordinary(column: NumberColumn, values: Floats, spec: Spec) -> Floats:
    """Those of a column's values that are finite, and not already named as special."""
    return ordinary_values(values[np.isfinite(values)], codes(_special_of(column.name, spec)))


def _special_of(name: str, spec: Spec) -> Special:
    for written, settings in spec.named_characteristics():
        if fold(written) == fold(name) and settings.special is not None:
            return settings.special
    return spec.data.special


def _section(name: str) -> str:
    is_bare = name.isascii() and name.replace("-", "_").isidentifier()
    return f"[characteristics.{name if is_bare else quote(name)}]"
