"""`tallycard compare`."""

from pathlib import Path

from tallycard.commands.reading import NO_FLAGS, ReadFlags
from tallycard.commands.score import SOME_ROWS_IN_ERROR
from tallycard_builder.commands.account_flags import NO_ACCOUNT_FLAGS, AccountFlags, Data, settings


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
    from tallycard_builder.tasks import reviewing

    report = reviewing.compare(
        champion,
        challenger,
        data,
        out=out,
        approval_rate=approval_rate,
        **settings(accounts, reading),
    )
    results, paths = report.results, report.paths
    monitor_output.print_comparison(results)
    monitor_output.print_lines([f"Wrote {' and '.join(map(str, paths))}."] if paths else [])
    return SOME_ROWS_IN_ERROR if results.data.rows_in_error else 0
