"""Cards and accounts for the tests of export and import."""

from random import Random

import polars as pl
from msgspec.structs import replace

import tallycard
from tallycard.card import Bin, Bucket, Card, Characteristic, Condition, Field, Reason, Segment
from tallycard.derive import tree
from tallycard.errors import DataError
from tallycard_builder.exchange.pmml.derived_fields import DerivedFields
from tests.support import behaviour, cards

ANSWER = ["status", "score", "pd", "bucket", "decision", "segment", "not_scored"]
REASONS = [f"reason_{n}" for n in range(1, 5)]
AWKWARD = [
    'say "x", twice',
    "a -- b",
    "<r>&amp;</r>",
    "=1+1",
    "{=1}",
    "it's \\",
    "@x",
    "1-2",
    "TRUE",
]


def scores(folder, frame):
    return tallycard.load(folder).score_table(frame, points=True, reason_texts=True)


def case(seed, **kinds):
    random = Random(seed)
    card = cards.random_card(random, **kinds)
    return card, behaviour.as_frame(card, cards.random_accounts(random, card, 150))


def for_pmml(card, seed):
    """The card with only such expressions as PMML can hold."""
    random = Random(seed)

    def expressible(column):
        while not column.cross:
            try:
                DerivedFields(replace(card, derived=(column,)))
                break
            except DataError:
                formula = behaviour.random_expression(random, column.type, behaviour.FEEDS)
                column = replace(column, expression=formula)
        return column

    return replace(card, derived=tuple(map(expressible, card.derived)))


def awkward_card():
    """Every name, category, reason, bucket and segment is a text that some format could run."""
    labels = [*(f"group {at}" for at in range(len(AWKWARD))), "missing", "unseen"]
    characteristics = tuple(
        Characteristic(
            name=name,
            groups=tuple((text,) for text in AWKWARD),
            bins=tuple(Bin(label=b, points=(n + 2) * at % 23) for at, b in enumerate(labels)),
            reason=Reason(code=name, text=name),
            baseline=20,
        )
        for n, name in enumerate(AWKWARD)
    )
    first = tree.flag("equal", tree.column(AWKWARD[0], "text"), tree.literal("=1+1"))
    conditions = {"=2+2": first, "<b>, 'c'": tree.literal(True)}
    card = Card(
        format=1,
        decimals=0,
        higher_is="better",
        unseen="neutral",
        fields=tuple(Field(name=name, type="text") for name in AWKWARD),
        segments=tuple(
            Segment(
                name=name,
                when=Condition(sql=name, expression=test),
                base_points=100 * at,
                characteristics=characteristics,
                cutoff=190,
            )
            for at, (name, test) in enumerate(conditions.items())
        ),
        buckets=(Bucket(name="=A1", worst_score=190, action="-1+2"), Bucket(name="<B>")),
    )
    values = [*AWKWARD, None, "new"]
    rows = {name: values[n:] + values[:n] for n, name in enumerate(AWKWARD)}
    return card, pl.DataFrame(rows)
