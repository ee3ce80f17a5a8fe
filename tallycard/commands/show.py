"""`tallycard show`."""

from collections.abc import Iterator
from pathlib import Path

from tallycard import printed
from tallycard.artifact import store
from tallycard.card import Card, Characteristic
from tallycard.commands.output import print_table, printable


def show(model: Path, /) -> None:
    """Print a model's points table.

    Parameters
    ----------
    model
        A model folder, for its live version, or a version folder.
    """
    print_card(store.read(model))


def print_card(version: store.Version) -> None:
    card = version.card
    print(printable(f"{version.model}, version {version.number}"), end="\n\n")
    for segment in card.segments:
        if segment.when:
            print(printable(f"Segment {segment.name}: {segment.when.sql}"), end="\n\n")
        base = [("Base points", "", printed.points(card, segment.base_points), "", "", "")]
        print_table(
            ["Characteristic", "Bin", "Points", "Share", "Bad rate", "WOE"],
            [base, *(_rows(card, each) for each in segment.characteristics)],
            left=2,
        )
        print(f"\n{printed.decision(card, segment)}\n" if segment.when else "")
    if card.derived:
        rows = [[each.name, printed.definition(each)] for each in card.derived]
        print_table(["Derived column", "Definition"], [rows], left=2)
        print()
    print("\n".join(map(printable, printed.rules(card))))
    if card.buckets:
        print()
        acts = any(bucket.action for bucket in card.buckets)
        rows = [
            [
                bucket.name,
                scores,
                *[bucket.action or ""] * acts,
                printed.percent(bucket.share),
                printed.percent(bucket.bad_rate),
            ]
            for bucket, scores in zip(card.buckets, printed.bucket_scores(card), strict=True)
        ]
        print_table(["Bucket", "Scores", *["Action"] * acts, "Share", "Bad rate"], [rows], 2 + acts)


def _rows(card: Card, each: Characteristic) -> Iterator[tuple[str, ...]]:
    for index, row in enumerate(printed.rows(card, each)):
        yield (
            "" if index else each.name,
            row.label,
            row.points,
            printed.percent(row.share),
            printed.percent(row.bad_rate),
            "" if row.woe is None else f"{row.woe:.3f}",
        )
