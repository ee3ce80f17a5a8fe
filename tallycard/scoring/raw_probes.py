"""Test accounts in raw fields, drawn from the values that a card's bins and expressions name."""

import datetime as dt
import math
from random import Random
from typing import NamedTuple

from tallycard.card import Card, Field, Panel
from tallycard.derive import tree
from tallycard.derive.operators import Value
from tallycard.derive.windows import expression_of
from tallycard.scoring.bin_edges import bin_edges

_ACCOUNTS = 400


class RawAccount(NamedTuple):
    """The arguments of `Model.score`. The history has the oldest month first."""

    features: dict[str, Value]
    history: list[dict[str, Value]] | None


def months_are_text(card: Card, panel: Panel) -> bool:
    """Whether the standalone graph takes a month as 2009-08 or 2009-08-31, and not as a number."""
    is_date_field = any(field.date and field.name == panel.period for field in card.fields)
    return is_date_field or panel.written in ("date", "text")


def raw_accounts(card: Card) -> list[RawAccount]:
    """The same accounts for the same card. Some are near to its examples, and some far off."""
    random = Random(0)
    # An expression may read the month, which comes from the history and is not drawn.
    fields = [f for f in card.fields if not card.panel or f.name != card.panel.period]
    choices = {field.name: _choices(card, field, random) for field in fields}

    def draw(monthly: bool, unusual: float) -> dict[str, Value]:
        values: dict[str, Value] = {}
        for field in fields:
            if field.monthly == monthly:
                is_usual = random.random() > unusual and not field.date
                if is_usual and field.example is not None:
                    values[field.name] = field.example
                else:
                    values[field.name] = random.choice(choices[field.name])
        return values

    accounts = []
    for _ in range(_ACCOUNTS):
        unusual, history = random.choice([0.2, 0.6, 1.0]), None
        if panel := card.panel:
            months = list(range(1, panel.history + 1))
            if random.random() < 0.03:
                months[0] -= 1  # This leaves a gap.
            history = [
                draw(True, unusual) | {panel.period: _period(card, panel, n)} for n in months
            ]
        accounts.append(RawAccount(draw(False, unusual), history))
    return accounts


def _choices(card: Card, field: Field, random: Random) -> list[Value]:
    if field.date:
        days = (dt.timedelta(random.randrange(30_000)) for _ in range(40))
        return [None, "2024-02-29", *(str(dt.date(1950, 1, 1) + day) for day in days)]
    reached = {field.name}
    for derived in card.derived:
        if reached.intersection(tree.names([expression_of(derived)])):
            reached.add(derived.name)
    trees = [*map(expression_of, card.derived), *(c.expression for c in card.conditions)]
    literals = [
        node.value
        for expression in trees
        if reached.intersection(tree.names([expression]))
        for node in tree.nodes(expression)
        if node.op == "literal"
    ]
    binned = [c for s in card.segments for c in s.characteristics if c.name in reached]
    if field.type == "text":
        texts = [text for text in literals if isinstance(text, str)]
        texts += [category for c in binned for group in c.groups for category in group]
        texts += [*field.seen, *field.missing]
        respelled = [f" {text.upper()}" for text in texts if text.isascii()]
        return [None, "(never seen)", *texts, *respelled]
    limits = {value for value in literals if isinstance(value, float)}
    limits.update(e for c in binned for e in bin_edges(c.cuts or (), c.special, c.closed).edges)
    beside = [math.nextafter(x, way) for x in sorted(limits) for way in (-math.inf, x, math.inf)]
    low, high = field.low or 0.0, field.high or 1000.0
    spread = [low + (high - low) * random.random() ** 3 for _ in range(20)]
    return [None, None, 0.0, 1.0, *beside, *spread]


def _period(card: Card, panel: Panel, number: int) -> str:
    year, month = divmod(12 * 2020 + 9 + number, 12)
    if months_are_text(card, panel):
        return f"{year}-{month + 1:02}" + ("-28" if panel.written == "date" else "")
    return f"{year}{month + 1:02}" if panel.written == "yyyymm" else str(number)
