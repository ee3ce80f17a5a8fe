"""What differs between two cards, in words."""

import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from tallycard import labels, printed
from tallycard.artifact import store
from tallycard.card import Card, Characteristic, Segment
from tallycard.errors import listing, quote


def changes(old: Card, new: Card) -> Iterator[str]:
    was, now = ({each.name: each for each in card.segments} for card in (old, new))
    if was.keys() != now.keys():
        yield f"the segments: from {_segments(old)} to {_segments(new)}"
    for name in filter(was.__contains__, now):
        for change in _of_table(was[name], now[name]):
            yield change if name is None else f"segment {quote(name)}, {change}"
    for what, first, second in (
        ("rule for unseen values", old.unseen, new.unseen),
        ("months of history", old.panel and old.panel.history, new.panel and new.panel.history),
    ):
        if first != second:
            yield f"the {what}: from {_or_none(first)} to {_or_none(second)}"
    before, after = ({each.name: each for each in card.derived} for card in (old, new))
    for name in filter(before.__contains__, after):
        if (before[name].expression, before[name].window) != (
            after[name].expression,
            after[name].window,
        ):
            yield f"{quote(name)} is now {printed.definition(after[name])}"
    rules = [{rule.name: rule.sql for rule in card.not_scored} for card in (old, new)]
    for name in rules[0] | rules[1]:
        where, there = (each.get(name, "never") for each in rules)
        if where != there:
            yield f"not scored as {quote(name)}: from {where} to {there}"
    if (old.scale, old.decimals) != (new.scale, new.decimals):
        yield "the scale"
    if _buckets(old) != _buckets(new):
        yield "the buckets"


def _segments(card: Card) -> str:
    return listing(each.name for each in card.segments if each.name) or "none"


def _of_table(before: Segment, after: Segment) -> Iterator[str]:
    was = {each.name: each for each in before.characteristics}
    now = {each.name: each for each in after.characteristics}
    if added := [name for name in now if name not in was]:
        yield f"added {listing(added, 20)}"
    if removed := [name for name in was if name not in now]:
        yield f"removed {listing(removed, 20)}"
    repointed = []
    for name in filter(was.__contains__, now):
        if _bins(was[name]) != _bins(now[name]):
            yield f"{quote(name)}: from {_bins(was[name])} to {_bins(now[name])}"
        elif [b.points for b in was[name].bins] != [b.points for b in now[name].bins]:
            repointed.append(name)
        if was[name].reason != now[name].reason:
            yield f"{quote(name)}: a new reason"
    if repointed:
        yield f"new points, in the same bins, for {listing(repointed, 20)}"
    for what, first, second in (
        ("base points", before.base_points, after.base_points),
        ("cutoff", before.cutoff, after.cutoff),
        ("refer zone's limit", before.refer_from, after.refer_from),
        ("condition", before.when and before.when.sql, after.when and after.when.sql),
    ):
        if first != second:
            yield f"the {what}: from {_or_none(first)} to {_or_none(second)}"


def published(
    version: store.Version, last: store.Version | None, out: Path, more: Sequence[str] = ()
) -> Iterator[str]:
    """What a command says at its end. `more` has further changes from the last version."""
    if last and last.number == version.number:
        yield f"The card is unchanged: it equals {version.folder}, so no version was added."
    else:
        yield f"Published {version.folder}."
        if last:
            found = [*changes(last.card, version.card)] or ["development figures, but no points"]
            yield f"Changed from version {last.number}:"
            yield from (f"  {each}" for each in (*found, *more))
    if (version.folder / store.REPORT).exists():
        yield f"The report is {version.folder / store.REPORT}."
    yield f"Next: tallycard serve {shlex.quote(os.fspath(out))}"


def gini_changes(old: Mapping[str, float], new: Mapping[str, float]) -> Iterator[str]:
    for sample in filter(old.__contains__, new):
        was, now = old[sample], new[sample]
        yield f"{sample} Gini: from {was:.2f} to {now:.2f} ({now - was:+.2f})"


def _bins(each: Characteristic) -> str:
    if each.cuts is None:
        return "groups " + " ".join(f"[{labels.whole_group(group)}]" for group in each.groups)
    special = "".join(f", {labels.special(codes)}" for codes in each.special)
    return f"cuts [{', '.join(map(labels.number, each.cuts))}]{special}"


def _buckets(card: Card) -> list[tuple[str, str, str | None]]:
    scores = zip(card.buckets, printed.bucket_scores(card), strict=True)
    return [(bucket.name, own, bucket.action) for bucket, own in scores]


def _or_none(value: object) -> str:
    return "none" if value is None else str(value)
