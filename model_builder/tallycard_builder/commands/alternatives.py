"""`tallycard alternatives`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from tallycard.commands.output import print_table, printable, progress
from tallycard.commands.reading import NO_FLAGS, ReadFlags
from tallycard_builder.commands.flags import (
    CUTOFF_KEYS,
    NO_DATA_FLAGS,
    DataFlags,
    Source,
    cutoff_value,
    spec_and_data,
    split_names,
)

if TYPE_CHECKING:
    from tallycard_builder.alternative_search.results import Alternatives


def alternatives(
    source: Source = None,
    /,
    *,
    out: Path,
    cutoff: str | None = None,
    max_bad_rate: float | None = None,
    approval_rate: float | None = None,
    max_gini_loss: float = 1.0,
    max_cards: int = 300,
    data: DataFlags = NO_DATA_FLAGS,
    reading: ReadFlags = NO_FLAGS,
) -> None:
    """Search for cards with a better approval-rate ratio at the same approval rate.

    The first column of --protected guides the search. The flag adds to the spec's protected
    columns, and none of them enters a card.

    Parameters
    ----------
    source
        The data, - for standard input, or a spec that ends in .toml.
    out
        The page to write, with its JSON and each card's spec beside it.
    cutoff
        The current card's cutoff, or a rule that finds it: roc, f1 or ks.
    max_bad_rate
        Or find the cutoff that approves the most while the bad rate stays under this.
    approval_rate
        Or the share to approve. With no cutoff at all, 0.7.
    max_gini_loss
        The points of development Gini that an alternative may lose.
    max_cards
        The most cards to fit.
    """
    from tallycard_builder.alternative_search.frontier import SearchLimits
    from tallycard_builder.tasks.searching import search_alternatives

    policy = dict(
        zip(CUTOFF_KEYS, (cutoff_value(cutoff), max_bad_rate, approval_rate), strict=True)
    )
    flags = replace(data, protected=None)
    spec, path = spec_and_data(source, flags, reading, {"policy": policy}, None)
    protected, limits = split_names(data.protected) or [], SearchLimits(max_gini_loss, max_cards)
    report = search_alternatives(spec, path, protected, limits, out, source, progress)
    _print_result(report.results, report.paths)


def _print_result(found: "Alternatives", paths: list[Path]) -> None:
    cards = [found.current, *found.frontier]
    rows = [
        [
            card.spec_file,
            f"{card.development.gini:.1f}",
            f"{card.development.ratio:.3f}",
            f"{card.holdout.gini.value:.1f}",
            f"{card.holdout.ratio.value:.3f}",
            "current" if card is found.current else "yes" if card.holdout.confirmed else "no",
        ]
        for card in cards
    ]
    headings = ["Spec", "Gini", "Ratio", f"Gini, {found.sample}", f"Ratio, {found.sample}"]
    print_table([*headings, "Confirmed"], [rows], left=1)
    print(f"\n{printable(found.sentence)}")
    for card in cards:
        if card.number == found.best:
            print(printable(f"Card {card.number} {'; '.join(card.changes)}."))
    print("These are measurements, not a legal verdict.")
    print(printable(f"Wrote {' and '.join(map(str, paths))}, with the specs beside them."))
