"""`tallycard compare`."""

from pathlib import Path
from typing import TYPE_CHECKING

from tallycard.artifact import store
from tallycard.commands.output import print_table
from tallycard.commands.reading import NO_FLAGS, ReadFlags
from tallycard.commands.score import SOME_ROWS_IN_ERROR
from tallycard.errors import SpecError
from tallycard_builder.commands.account_flags import NO_ACCOUNT_FLAGS, AccountFlags, Data, request

if TYPE_CHECKING:
    from tallycard_builder.monitoring.compare.comparison import Comparison, Side


def compare(
    champion: Path,
    challenger: Path,
    data: Data = None,
    /,
    *,
    out: Path | None = None,
    approval_rate: float | None = None,
    accounts: AccountFlags = NO_ACCOUNT_FLAGS,
    reading: ReadFlags = NO_FLAGS,
) -> int:
    """Compare two models on the same accounts.

    Parameters
    ----------
    champion
        A model folder, for its live version, or a version folder.
    challenger
        The same, for the card that might take its place.
    data
        The accounts, or the champion's decision log. Leave it out for a --query.
    out
        A page to write, with its JSON beside it. A name that ends in .json gives that alone.
    approval_rate
        Show the swap set with each card approving this share. By default the champion's.
    """
    from tallycard_builder.commands import monitor_output
    from tallycard_builder.monitoring.compare.comparison import comparison
    from tallycard_builder.monitoring.portfolio.accounts import read_book
    from tallycard_builder.report import files

    if approval_rate is not None and not 0 < approval_rate < 1:
        raise SpecError("--approval-rate is a share between 0 and 1, such as 0.8.")
    paths = files.destinations(out, (data, accounts.join, accounts.outcomes)) if out else []
    versions = [store.read(champion), store.read(challenger)]
    asked = request(versions[0], data, accounts, reading)
    book = read_book(versions, asked, bins=False)
    figures = comparison(versions, book, approval_rate, asked.settings.min_bads)

    def page() -> str:
        from tallycard_builder.report import monitor_charts
        from tallycard_builder.report.templating import fill

        return fill("compare.html", figures=figures, charts=monitor_charts)

    files.write(paths, figures, page)
    monitor_output.say_intake(figures.data)
    _print_result(figures)
    monitor_output.print_lines([f"Wrote {' and '.join(map(str, paths))}."] if paths else [])
    return SOME_ROWS_IN_ERROR if figures.data.rows_in_error else 0


def _print_result(figures: "Comparison") -> None:
    from tallycard_builder.commands.monitor_output import figure, print_lines

    sides = [["champion", *_side(figures.champion)], ["challenger", *_side(figures.challenger)]]
    headings = ["", "Card", "Gini", "KS", "Mean score", "Approved", "Mean PD", "Bad rate"]
    print_table(headings, [sides], left=2)
    print_lines(["", figures.sentence])
    for each in figures.swap_sets:
        cutoffs = "" if None in each.cutoffs else " (cutoffs {} and {})".format(*each.cutoffs)
        print_lines(["", f"The swap set, {each.name}{cutoffs}:"])
        parts = [
            [[c.name, f"{c.accounts:,}", f"{c.share:.1%}", figure(c.bad_rate, ".1%")] for c in own]
            for own in (each.cells, each.approved)
        ]
        print_table(["", "Accounts", "Share", "Bad rate"], parts, left=1)
    if "swap_sets" in figures.gaps:
        print_lines(["", f"There is no swap set: {figures.gaps['swap_sets']}."])
    if moves := figures.migration:
        print_lines(["", "Accounts by the champion's bucket (down) and the challenger's (across):"])
        rows = [
            [name, *(f"{cell.accounts:,}" for cell in own)]
            for name, own in zip(moves.rows, moves.cells, strict=True)
        ]
        print_table(["", *moves.columns], [rows], left=1)
    else:
        print_lines(["", f"There is no migration: {figures.gaps['migration']}."])
    print_lines(["", "From the champion to the challenger:"])
    print_lines(f"  {each}" for each in figures.changes or ["no points, cutoffs or buckets differ"])


def _side(side: "Side") -> list[str]:
    from tallycard_builder.commands.monitor_output import figure

    ranks, total = side.discrimination, side.total
    return [
        f"{side.card.model}/{side.card.version}",
        *(figure(value, ".1f") for value in ((ranks.gini, ranks.ks) if ranks else (None, None))),
        figure(total.mean_score, ".1f"),
        *(figure(v, ".1%") for v in (total.approval_rate, total.expected_bad_rate, total.bad_rate)),
    ]
