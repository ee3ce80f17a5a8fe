"""What differs between two cards, in words."""

from collections.abc import Iterator, Mapping, Sequence

from tallycard import labels, printed
from tallycard.artifact import store
from tallycard.card import Card, Characteristic, Segment
from tallycard.derive.windows import expression_of
from tallycard.errors import listing, quote


def changes(old: Card, new: Card) -> Iterator[str]:
    """Describe each difference between two cards in a short phrase."""
    was, now = ({segment.name: segment for segment in card.segments} for card in (old, new))
    if was.keys() != now.keys():
        yield f"the segments: from {_segments(old)} to {_segments(new)}"
    for name in filter(was.__contains__, now):
        for change in _of_table(was[name], now[name]):
            yield change if name is None else f"segment {quote(name)}, {change}"
    yield from _change("rule for unseen values", old.unseen, new.unseen)
    months = [card.panel and card.panel.history for card in (old, new)]
    yield from _change("months of history", *months)
    before, after = ({column.name: column for column in card.derived} for card in (old, new))
    for name in filter(before.__contains__, after):
        if expression_of(before[name]) != expression_of(after[name]):
            yield f"{quote(name)} is now {printed.definition(after[name])}"
    rules = [{rule.name: rule.sql for rule in card.not_scored} for card in (old, new)]
    for name in rules[0] | rules[1]:
        old_sql, new_sql = (by_name.get(name, "never") for by_name in rules)
        if old_sql != new_sql:
            yield f"not scored as {quote(name)}: from {old_sql} to {new_sql}"
    directions = {field.name: field.changeable or "no" for field in old.fields}
    for field in new.fields:
        direction, earlier = field.changeable or "no", directions.get(field.name, "no")
        if direction != earlier:
            yield f"{quote(field.name)} is changeable: from {earlier} to {direction}"
    if _scale(old) != _scale(new):
        yield "the scale"
    yield from _change("PD floor", *(card.scale and card.scale.pd_floor for card in (old, new)))
    if _buckets(old) != _buckets(new):
        yield "the buckets"


def _scale(card: Card) -> tuple[object, ...]:
    return card.decimals, card.scale and (card.scale.offset, card.scale.factor)


def _reasons_differ(before: Characteristic, after: Characteristic) -> bool:
    """Where the bins differ too, only a new code counts: default texts follow the bins."""
    if _bins(before) == _bins(after):
        return before.reasons != after.reasons
    return {reason.code for reason in before.reasons} != {reason.code for reason in after.reasons}


def _segments(card: Card) -> str:
    return listing(segment.name for segment in card.segments if segment.name) or "none"


def _of_table(before: Segment, after: Segment) -> Iterator[str]:
    was = {characteristic.name: characteristic for characteristic in before.characteristics}
    now = {characteristic.name: characteristic for characteristic in after.characteristics}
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
        if _reasons_differ(was[name], now[name]):
            yield f"{quote(name)}: a new reason"
    if repointed:
        yield f"new points, in the same bins, for {listing(repointed, 20)}"
    yield from _change("base points", before.base_points, after.base_points)
    yield from _change("cutoff", before.cutoff, after.cutoff)
    yield from _change("refer zone's limit", before.refer_from, after.refer_from)
    conditions = [segment.when and segment.when.sql for segment in (before, after)]
    yield from _change("condition", *conditions)


def published(
    version: store.Version, last: store.Version | None, more: Sequence[str] = ()
) -> Iterator[str]:
    """The closing lines of a command that publishes. `more` adds to the list of changes."""
    if last and last.number == version.number:
        yield f"The card is unchanged: it equals {version.folder}, so no version was added."
    else:
        yield f"Published {version.folder}."
        yield from _changed(version, last, more)
    if (version.folder / store.REPORT).exists():
        yield f"The report is {version.folder / store.REPORT}."


def withheld(
    version: store.Version, last: store.Version | None, more: Sequence[str] = ()
) -> Iterator[str]:
    """The closing lines of a dry run."""
    if last and last.checksum == version.checksum:
        yield f"The card is unchanged: it equals {last.folder}."
    else:
        yield from _changed(version, last, more)
    yield "This was a dry run, so nothing was published."


def _changed(
    version: store.Version, last: store.Version | None, more: Sequence[str]
) -> Iterator[str]:
    if last:
        found = [*changes(last.card, version.card)] or ["development figures, but no points"]
        yield f"Changed from version {last.number}:"
        yield from (f"  {change}" for change in (*found, *more))


def gini_changes(old: Mapping[str, float], new: Mapping[str, float]) -> Iterator[str]:
    """Describe how each sample's Gini moved from one version to the next."""
    for sample in filter(old.__contains__, new):
        was, now = old[sample], new[sample]
        yield f"{sample} Gini: from {was:.2f} to {now:.2f} ({now - was:+.2f})"


def _bins(characteristic: Characteristic) -> str:
    if characteristic.cuts is None:
        groups = [f"[{labels.whole_group(group)}]" for group in characteristic.groups]
        return "groups " + " ".join(groups)
    special = "".join(f", {labels.special(codes)}" for codes in characteristic.special)
    return f"cuts [{', '.join(map(labels.number, characteristic.cuts))}]{special}"


def _buckets(card: Card) -> list[tuple[str, str, str | None]]:
    scores = zip(card.buckets, printed.bucket_scores(card), strict=True)
    return [(bucket.name, limits, bucket.action) for bucket, limits in scores]


def _change(what: str, old: object, new: object) -> Iterator[str]:
    if old != new:
        was, now = ("none" if value is None else value for value in (old, new))
        yield f"the {what}: from {was} to {now}"
