"""The texts of a characteristic's bins. A default says only what holds for all in its bin."""

from collections import Counter
from collections.abc import Sequence

from msgspec.structs import replace

from tallycard import labels
from tallycard.card import Card, Characteristic, Cross, Derived, Field, Reason, Window
from tallycard.errors import counted
from tallycard_builder.scorecard.reversals import reversing_crosses

#: A text names its bin's categories unless there are more than this.
_MOST_CATEGORIES = 4
_TOO_HIGH, _TOO_LOW = "is too high", "is too low"
_WINDOW_SUBJECTS = {
    "last": "The latest value of {label}",
    "avg": "The average of {label} over {months}",
    "trimmed": "The typical value of {label} over {months}",
    "min": "The minimum of {label} over {months}",
    "max": "The maximum of {label} over {months}",
    "sum": "The total of {label} over {months}",
    "ratio": "The ratio of {label} between months within {months}",
    "in_arrears": "The number of months with {label} above 0, in {months},",
    "since_arrears": "The number of months since {label} was last above 0",
}


def default_texts(
    card: Card, characteristic: Characteristic, label: str | None, column_label: str | None = None
) -> list[str]:
    """A text for each bin. `column_label` is the label of the column that a window reads.

    A number is too high only where all the better intervals are below it, and too low only where
    they are all above it. Neither is said, nor that a category carries more risk, where a cross
    turns the order of the points round.
    """
    if cross := card.crosses.get(characteristic.name):
        return cross_texts(cross, characteristic, cross.names)
    is_reversed = bool(reversing_crosses(card, characteristic))
    field = card.columns[characteristic.name]
    window = window_of(field)
    subject = f"The value of {label or characteristic.name}"
    if window and not label:
        subject = _window_subject(window, column_label or window.column)
    points = ordinary_points(card, characteristic)
    special = iter(characteristic.special)
    texts = []
    for at, kind in enumerate(characteristic.kinds):
        if kind == "missing":
            said = "was not provided" if _is_provided(card, field) else "could not be worked out"
        elif kind == "special":
            codes = next(special)
            low, high = labels.number(codes.low), labels.number(codes.high)
            said = f"is the special code {low}"
            if codes.low != codes.high:
                said = f"is a special code from {low} to {high}"
        elif kind == "other":
            said = "is not among the categories that the scorecard lists"
        elif is_reversed or points[at] == max(points):
            # The best falls short only if a missing value or a special code has more points still.
            said = "counted against the score"
        elif kind == "group":
            said = _category(characteristic.groups[at])
        else:
            said = _direction(points, at)
        texts.append(f"{subject} {said}")
    return texts


def cross_texts(cross: Cross, characteristic: Characteristic, names: Sequence[str]) -> list[str]:
    """A text for each bin of a cross. `names` are what to call its two columns.

    A cell adjusts the points that its columns give alone, so the text blames neither of them.
    """
    subject = f"The combination of {names[0]} and {names[1]}"
    texts = [f"{subject} counted against the score" for _ in characteristic.bins]
    texts[characteristic.missing_bin] = f"{subject} is not among those that the scorecard lists"
    return texts


def with_bin_reasons(characteristic: Characteristic, reasons: Sequence[Reason]) -> Characteristic:
    """Store a reason for each bin. The commonest of the ordinary bins is the characteristic's."""
    kinds = zip(reasons, characteristic.kinds, strict=True)
    ordinary = [reason for reason, kind in kinds if kind in ("interval", "group")]
    [(usual, _)] = Counter(ordinary or reasons).most_common(1)
    bins = tuple(
        replace(bin, reason=None if reason == usual else reason)
        for bin, reason in zip(characteristic.bins, reasons, strict=True)
    )
    return replace(characteristic, reason=usual, bins=bins)


def takes_whole_text(characteristic: Characteristic) -> list[bool]:
    """For each bin, whether a text that was written for the characteristic can be true of it."""
    return [
        kind in ("interval", "group") or (kind == "other" and not bin.unseen)
        for bin, kind in zip(characteristic.bins, characteristic.kinds, strict=True)
    ]


def contradicts_points(card: Card, characteristic: Characteristic) -> bool:
    """Whether a bin is called too high where its points make it too low, or the reverse."""
    pairs = zip(characteristic.reasons, default_texts(card, characteristic, None), strict=True)
    return any(
        reason.text.endswith(said) and default.endswith(true)
        for reason, default in pairs
        for said, true in ((_TOO_HIGH, _TOO_LOW), (_TOO_LOW, _TOO_HIGH))
    )


def ordinary_points(card: Card, characteristic: Characteristic) -> list[float]:
    """The points of the intervals or groups, signed so that more is better."""
    count = sum(kind in ("interval", "group") for kind in characteristic.kinds)
    return [card.sign * bin.points for bin in characteristic.bins[:count]]


def window_of(field: Field) -> Window | None:
    return field.window if isinstance(field, Derived) else None


def _window_subject(window: Window, label: str) -> str:
    template = _WINDOW_SUBJECTS[window.transform]
    if window.transform == "ratio" and max(window.early) < min(window.late):
        template = "The ratio of {label} in earlier months to later ones, within {months},"
    return template.format(label=label, months=f"the last {counted(window.months, 'month')}")


def _is_provided(card: Card, field: Field) -> bool:
    """Whether the caller sends this value. One that is derived can be null with nothing absent."""
    if (window := window_of(field)) and window.transform == "last":
        field = card.columns[window.column]
    return not isinstance(field, Derived)


def _category(group: tuple[str, ...]) -> str:
    said = "is in a category that carries more risk"
    return said if len(group) > _MOST_CATEGORIES else f"{said}: {labels.whole_group(group)}"


def _direction(points: list[float], at: int) -> str:
    better_below = any(other > points[at] for other in points[:at])
    better_above = any(other > points[at] for other in points[at + 1 :])
    if better_below and better_above:
        return "is in a middle range that carries more risk"
    return _TOO_HIGH if better_below else _TOO_LOW
