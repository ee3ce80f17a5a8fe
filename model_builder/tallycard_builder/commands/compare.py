"""`tallycard compare`."""

from pathlib import Path

from tallycard.artifact import store
from tallycard.commands.reading import NO_FLAGS, ReadFlags
from tallycard.commands.score import SOME_ROWS_IN_ERROR
from tallycard.errors import SpecError
from tallycard_builder.commands.account_flags import NO_ACCOUNT_FLAGS, AccountFlags, Data, request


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
    from tallycard_builder.monitoring.portfolio.recent import read_portfolio
    from tallycard_builder.report import files

    if approval_rate is not None and not 0 < approval_rate < 1:
        raise SpecError("--approval-rate is a share between 0 and 1, such as 0.8.")
    paths = files.destinations(out, (data, accounts.join, accounts.outcomes)) if out else []
    versions = [store.read(champion), store.read(challenger)]
    asked = request(versions[0], data, accounts, reading)
    portfolio = read_portfolio(versions, asked, bins=False)
    results = comparison(versions, portfolio, approval_rate, asked.settings.min_bads)

    def page() -> str:
        from tallycard_builder.report import monitor_charts
        from tallycard_builder.report.templating import fill

        return fill("compare.html", results=results, charts=monitor_charts)

    files.write(paths, results, page)
    monitor_output.print_comparison(results)
    monitor_output.print_lines([f"Wrote {' and '.join(map(str, paths))}."] if paths else [])
    return SOME_ROWS_IN_ERROR if results.data.rows_in_error else 0
