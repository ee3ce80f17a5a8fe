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
            [base, *(_rows(card, characteristic) for characteristic in segment.characteristics)],
            left=2,
        )
        print(f"\n{printed.decision(card, segment)}\n" if segment.when else "")
    if card.derived:
        rows = [[derived.name, printed.definition(derived)] for derived in card.derived]
        print_table(["Derived column", "Definition"], [rows], left=2)
        print()
    print("\n".join(map(printable, printed.rules(card))))
    if card.buckets:
        print()
        headings = ["Bucket", "Scores", "Action", "Share", "Bad rate"]
        rows = [
            [bucket.name, scores, bucket.action or "", *_rates(bucket.share, bucket.bad_rate)]
            for bucket, scores in zip(card.buckets, printed.bucket_scores(card), strict=True)
        ]
        if not any(bucket.action for bucket in card.buckets):
            for row in (headings, *rows):
                del row[2]
        print_table(headings, [rows], left=len(headings) - 2)


def _rows(card: Card, characteristic: Characteristic) -> Iterator[tuple[str, ...]]:
    for index, row in enumerate(printed.rows(card, characteristic)):
        name = "" if index else characteristic.name
        woe = "" if row.woe is None else f"{row.woe:.3f}"
        yield name, row.label, row.points, *_rates(row.share, row.bad_rate), woe


def _rates(share: float | None, bad_rate: float | None) -> tuple[str, str]:
    return printed.percent(share), printed.percent(bad_rate)
