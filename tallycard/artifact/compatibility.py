"""Whether the callers of one card can be given another."""

from tallycard.card import Card
from tallycard.errors import listing, quote
from tallycard.parsing.text import fold


def breaks(old: Card, new: Card) -> list[str]:
    """What would fail requests, or leave them undecided, as phrases that follow "the version"."""
    sent = {fold(field.name): field for field in old.fields}
    absent, moved, numbers = [], [], []
    for field in new.fields:
        if (before := sent.get(fold(field.name))) is None:
            is_period = old.panel and fold(field.name) == fold(old.panel.period)
            if not is_period:
                absent.append(field.name)
        elif before.monthly != field.monthly:
            moved.append(field.name)
        elif (before.type, field.type) == ("text", "number"):
            numbers.append(field.name)
    found = []
    if absent:
        found.append(f"needs {listing(absent, 20)}, which callers need not send now")
    if moved:
        found.append(f"moves {listing(moved, 20)} between the features and the history")
    if numbers:
        found.append(f"needs a number for {listing(numbers, 20)}, where callers may send text")
    if new.panel:
        months = old.panel.history if old.panel else 0
        if new.panel.history > months:
            found.append(f"needs {new.panel.history} months of history in place of {months}")
        if old.panel and fold(old.panel.period) != fold(new.panel.period):
            found.append(f"needs the month as {quote(new.panel.period)}")
    undecided = {segment.name for segment in old.segments if segment.cutoff is None}
    lost = [s.name for s in new.segments if s.cutoff is None and s.name not in undecided]
    if lost and len(undecided) < len(old.segments):
        names = [name for name in lost if name]
        where = f" for {listing(names)}" if names else ""
        found.append(f"has no cutoff{where}, so callers would get no decision")
    return found


def cautions(old: Card, new: Card) -> list[str]:
    """What changes the meaning of an answer, though every request is still answered."""
    found = []
    if old.higher_is != new.higher_is:
        found.append(f"turns the score round, so that higher is {new.higher_is}")
    if old.scale and not new.scale:
        found.append("has no scale, so callers would get no PD")
    if old.buckets and not new.buckets:
        found.append("has no risk buckets")
    return found
