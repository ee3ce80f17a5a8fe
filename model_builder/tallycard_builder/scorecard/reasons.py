"""The reason of each bin: what the spec gives for it, or else a default that is true of it."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from tallycard import labels
from tallycard.card import Card, Characteristic, Codes, Reason, Segment, Window, in_oldest_format
from tallycard.errors import SpecError, quote
from tallycard.parsing import numbers
from tallycard.parsing.text import fold
from tallycard.parsing.values import category_key
from tallycard.scoring.reasons import best_points
from tallycard_builder.data.crosses import cross_name
from tallycard_builder.data.overrides import LEVEL_TRANSFORMS
from tallycard_builder.scorecard.reason_texts import (
    cross_texts,
    default_texts,
    ordinary_points,
    takes_whole_text,
    window_of,
    with_bin_reasons,
)
from tallycard_builder.spec import CharacteristicSpec, ReasonSpec, SegmentSpec, Spec

SIDES = ("low", "high")
#: Every characteristic is looked up among all the names of the spec, at each edit of a draft.
_name_key = lru_cache(maxsize=4096)(fold)


class BinReason(NamedTuple):
    """A bin's reason, and where it came from."""

    reason: Reason
    #: Its text is the one that the spec gives for the whole characteristic.
    has_whole_text: bool
    has_default_text: bool


class ReasonSettings(NamedTuple):
    """What the spec says of one characteristic's reasons, with all that it inherits."""

    code: str
    text: str | None
    label: str | None
    column_label: str | None
    by_key: dict[str, ReasonSpec]


def with_reasons(card: Card, spec: Spec) -> Card:
    """The card with the reason of every bin."""
    segments = []
    for segment in card.segments:
        characteristics = tuple(
            with_bin_reasons(c, [found.reason for found in bin_reasons(card, segment, c, spec)])
            for c in segment.characteristics
        )
        segments.append(replace(segment, characteristics=characteristics))
    return in_oldest_format(replace(card, segments=tuple(segments)))


def bin_reasons(
    card: Card, segment: Segment, characteristic: Characteristic, spec: Spec
) -> list[BinReason]:
    """Each bin takes its code, and its text, from the narrowest setting that gives one."""
    settings = reason_settings(card, segment, characteristic.name, spec)
    defaults = default_texts(card, characteristic, settings.label, settings.column_label)
    if cross := card.crosses.get(characteristic.name):
        names = [given_settings(spec, segment, name).label or name for name in cross.names]
        defaults = cross_texts(cross, characteristic, names)
    keys = _keys_by_bin(card, characteristic, settings.by_key)
    found = []
    for bin_keys, default, ordinary in zip(
        keys, defaults, takes_whole_text(characteristic), strict=True
    ):
        given = [settings.by_key[key] for key in bin_keys]
        code = next((reason.code for reason in given if reason.code), settings.code)
        text = next((reason.text for reason in given if reason.text), None)
        whole = settings.text if ordinary and not text else None
        reason = Reason(code=code, text=text or whole or default)
        found.append(BinReason(reason, bool(whole), not (text or whole)))
    return found


def reason_settings(card: Card, segment: Segment, name: str, spec: Spec) -> ReasonSettings:
    """A history window takes its column's reason, so that all windows of a column share a code."""
    for key, cross in spec.crosses_of(segment.name).items():
        if cross_name(key, segment.name) == name:
            reason = cross.reason
            return ReasonSettings(reason.code or key, reason.text, None, None, cross.reasons)
    if name in card.crosses:  # One that was found. All segments give one code for it.
        return ReasonSettings(name.removesuffix(cross_name("", segment.name)), None, None, None, {})
    settings, window = given_settings(spec, segment, name), window_of(card.columns[name])
    column = given_settings(spec, segment, window.column) if window else CharacteristicSpec()
    usual_code = column.reason.code or (window.column if window else name)
    code = settings.reason.code or usual_code
    text = settings.reason.text
    if (
        text in _first_release_defaults(name, window, code == usual_code)
        and text != column.reason.text
    ):
        text = None
    by_key = dict(_inherited(column.reasons, window)) | settings.reasons
    return ReasonSettings(code, text or column.reason.text, settings.label, column.label, by_key)


def reason_giving_bins(card: Card, characteristic: Characteristic) -> list[int]:
    """The bins that can fall short: of the baseline or, for a declined account, of the best bin."""
    most = max(card.sign * best_points(card, characteristic), card.sign * characteristic.baseline)
    return [
        at
        for at, bin in enumerate(characteristic.bins)
        if card.sign * bin.points < most and not (bin.unseen and card.unseen == "refuse")
    ]


def sides(card: Card, characteristic: Characteristic) -> dict[str, range]:
    """The bins below and above the turn: the worst bin of a peak in risk, and else the best bin."""
    points = ordinary_points(card, characteristic)
    if not points:
        return dict.fromkeys(SIDES, range(0))
    ends = (points[0], points[-1])
    is_peak = max(points) in ends and min(points) not in ends
    turn = min(points) if is_peak else max(points)
    at_turn = [at for at, value in enumerate(points) if value == turn]
    return {"low": range(at_turn[0]), "high": range(at_turn[-1] + 1, len(points))}


def named_bin(card: Card, characteristic: Characteristic, key: str) -> int | None:
    """The one bin that a key of `reasons` names, by a value that it holds or by its label."""
    if key == labels.MISSING:
        return characteristic.missing_bin
    field = card.columns[characteristic.name]
    for at, group in enumerate(characteristic.groups):
        if category_key(key, field) in (category_key(category, field) for category in group):
            return at
    if characteristic.cuts is None and key in ("other", labels.OTHER):
        return len(characteristic.bins) - 1
    first_special = len(characteristic.cuts or ()) + 1
    for at, codes in enumerate(characteristic.special, first_special):
        if names_special(key, codes):
            return at
    return next((at for at, bin in enumerate(characteristic.bins) if bin.label == key), None)


def names_special(key: str, codes: Codes) -> bool:
    """Whether a key of `reasons` is this special code, or this range of them."""
    if labels.special(codes) == f"special {key}":
        return True
    return numbers.is_number(key) and codes.low == codes.high == numbers.parse(key)


def given_settings(spec: Spec, segment: Segment, name: str) -> CharacteristicSpec:
    """What the spec says of one column in one segment."""
    settings = CharacteristicSpec()
    of_segment = spec.segment.get(segment.name or "", SegmentSpec())
    for written, given in (*spec.characteristics.items(), *of_segment.characteristics.items()):
        if _name_key(written) == _name_key(name):
            settings = given.over(settings)
    return settings


def _first_release_defaults(name: str, window: Window | None, has_usual_code: bool) -> list[str]:
    """The texts that a stored spec spells out where the analyst gave none."""
    texts = [f"The value of {name} counted against the score"]
    if window:
        texts.append(f"The recent history of {window.column} counted against the score")
    if window and has_usual_code:
        texts.append("Payments have been late in recent months")
    return texts


def _inherited(
    by_key: dict[str, ReasonSpec], window: Window | None
) -> Iterator[tuple[str, ReasonSpec]]:
    """Those of a column's reasons that mean the same for its window."""
    for key, reason in by_key.items():
        follows = (
            window and window.transform in LEVEL_TRANSFORMS and key in (*SIDES, labels.MISSING)
        )
        if follows or (window and window.transform == "last"):
            yield key, reason


def _keys_by_bin(
    card: Card, characteristic: Characteristic, by_key: dict[str, ReasonSpec]
) -> list[list[str]]:
    """For each bin, the keys that cover it: those that name it, and then its side."""
    keys: list[list[str]] = [[] for _ in characteristic.bins]
    named = {key: named_bin(card, characteristic, key) for key in by_key}
    for key, at in named.items():
        if at is None:
            continue
        if keys[at] and by_key[keys[at][0]] != by_key[key]:
            raise SpecError(
                f"The reasons of {quote(characteristic.name)} differ for {quote(keys[at][0])} and "
                f"{quote(key)}, which are in one bin. Give them one reason, or groups of their own."
            )
        keys[at].append(key)
    for side, bins in sides(card, characteristic).items():
        if side in named and named[side] is None:
            for at in bins:
                keys[at].append(side)
    return keys
