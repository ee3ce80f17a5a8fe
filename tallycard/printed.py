"""The card in words, as the terminal, the report and the console all print it."""

import math
from typing import NamedTuple

from tallycard import labels
from tallycard.card import Card, Characteristic, Derived, Number, Segment, Window
from tallycard.errors import counted
from tallycard.parsing.text import fold

_UNSEEN_RULES = {
    "neutral": "A value that development never saw gets neutral points and a warning.",
    "worst": "A value that development never saw gets the worst points and a warning.",
    "refuse": "An account with a value that development never saw is refused.",
}
_WINDOWS = {
    "last": "{x} in the latest month",
    "avg": "the mean of {x} over {last}",
    "min": "the lowest {x} in {last}",
    "max": "the highest {x} in {last}",
    "sum": "the sum of {x} over {last}",
    "trimmed": "the mean of {x} over {last}, without its highest and lowest",
    "ratio": "{x} in month {early}, divided by that in month {late}, where {n} is the latest",
    "in_arrears": "the number of {last} in which {x} is above 0",
    "since_arrears": "months since {x} was last above 0, where {n} means {n} or more",
}


class PrintedRow(NamedTuple):
    """One row of a printed points table."""

    label: str
    points: str
    share: float | None = None
    bad_rate: float | None = None
    woe: float | None = None


class PrintedGrid(NamedTuple):
    """A cross as a grid, without the bands that development never saw."""

    rows: list[str]
    columns: list[str]
    #: Row by row, the position of each cell's bin among the characteristic's bins.
    bins: list[list[int]]


def points(card: Card, value: Number) -> str:
    return f"{value:.{card.decimals}f}"


def percent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"


def rows(card: Card, characteristic: Characteristic, whole: bool = True) -> list[PrintedRow]:
    """A characteristic's printed rows. Unseen bins with equal points share one row.

    With `whole`, a group lists all its categories, however long its label gets.
    """
    bins, groups = characteristic.bins, characteristic.groups
    seen: list[PrintedRow] = []
    unseen: dict[str, list[str]] = {}
    for index, (bin, kind) in enumerate(zip(bins, characteristic.kinds, strict=True)):
        label = labels.whole_group(groups[index]) if whole and kind == "group" else bin.label
        if kind == "other":
            label = labels.OTHER
        shown = "refused" if bin.unseen and card.unseen == "refuse" else points(card, bin.points)
        if bin.unseen:
            unseen.setdefault(shown, []).append(label)
        else:
            seen.append(PrintedRow(label, shown, bin.share, bin.bad_rate, bin.woe))
    return seen + [PrintedRow(f"unseen: {', '.join(v)}", shown) for shown, v in unseen.items()]


def grid(card: Card, characteristic: Characteristic) -> PrintedGrid | None:
    """None unless it is a cross. A cell that no group lists is in the bin for any other."""
    if (cross := card.crosses.get(characteristic.name)) is None:
        return None
    listed = {fold(cell): at for at, group in enumerate(characteristic.groups) for cell in group}
    down, across = (
        [at for at in range(len(axis.labels)) if at not in axis.unseen]
        for axis in (cross.rows, cross.columns)
    )
    cells, other = cross.cells, len(characteristic.bins) - 1
    return PrintedGrid(
        [cross.rows.labels[at] for at in down],
        [cross.columns.labels[at] for at in across],
        [[listed.get(fold(cells[row][at]), other) for at in across] for row in down],
    )


def whole_labels(characteristic: Characteristic) -> list[str]:
    """Each bin's label, with all the categories of a group however many they are."""
    groups = [labels.whole_group(group) for group in characteristic.groups]
    return groups + [bin.label for bin in characteristic.bins[len(groups) :]]


def rules(card: Card, segment: Segment | None = None) -> list[str]:
    """Sentences on who is scored, the scale, the decision and unseen values."""
    lines = [f"The score is the base points plus one row of each. Higher is {card.higher_is}."]
    if scale := card.scale:
        change = "double" if card.higher_is == "better" else "halve"
        lines.append(
            f"{abs(scale.factor) * math.log(2):.4g} points {change} the odds, and a score of "
            f"{scale.score(1 / 51):.{card.decimals}f} stands for odds of 50 to 1."
        )
        if scale.pd_floor is not None:
            lines.append(f"No account gets a PD under {labels.number(scale.pd_floor)}.")
    if segment or not card.is_segmented:
        lines.append(decision(card, segment or card.segments[0]))
    if card.is_segmented:
        lines.append("An account takes the table of the first segment whose condition it meets.")
    if card.panel:
        lines.append(
            f"An account needs its last {counted(card.panel.history, 'month')}, with no gap."
        )
    lines += [f"It is not scored, as {rule.name}, where {rule.sql}." for rule in card.not_scored]
    bins = (bin for table in card.segments for each in table.characteristics for bin in each.bins)
    if card.unseen == "neutral" and all(bin.woe is None for bin in bins):
        # Another tool's card has that tool's rule, which need not be a neutral one.
        return [*lines, "A value that is shown as unseen gets the points beside it and a warning."]
    return [*lines, _UNSEEN_RULES[card.unseen]]


def decision(card: Card, segment: Segment) -> str:
    if segment.cutoff is None:
        return "There is no cutoff, so the card gives no decision."
    side = "or more" if card.higher_is == "better" else "or less"
    refer = segment.refer_from
    referral = "" if refer is None else f", refer at {points(card, refer)} {side}"
    return f"Approve at {points(card, segment.cutoff)} {side}{referral}, and else decline."


def definition(derived: Derived) -> str:
    """How a derived column is worked out."""
    if cross := derived.cross:
        return f"the cell of a grid of {cross.rows.column} by {cross.columns.column}"
    if (window := derived.window) is None:
        return (derived.sql or "an expression") + (", in each month" if derived.monthly else "")
    return window_in_words(window)


def window_in_words(window: Window) -> str:
    early, late = (" + ".join(map(str, side)) for side in (window.early, window.late))
    last = f"the last {counted(window.months, 'month')}"
    template = _WINDOWS[window.transform]
    return template.format(x=window.column, last=last, n=window.months, early=early, late=late)


def bucket_scores(card: Card) -> list[str]:
    """The scores of each bucket."""
    better, worse = ("more", "less") if card.higher_is == "better" else ("less", "more")
    ranges = []
    best: Number | None = None
    for bucket in card.buckets:
        limits = sorted(limit for limit in {best, bucket.worst_score} if limit is not None)
        ends = [points(card, limit) for limit in limits]
        if not ends:
            ranges.append("any")
        elif best is None or bucket.worst_score is None:
            ranges.append(f"{ends[0]} or {better if best is None else worse}")
        else:
            ranges.append(" to ".join(ends))
        if bucket.worst_score is not None:
            best = card.points(card.units(bucket.worst_score) - card.sign)
    return ranges
