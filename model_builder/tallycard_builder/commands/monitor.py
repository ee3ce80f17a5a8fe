"""`tallycard monitor`."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from tallycard.commands.reading import NO_FLAGS, ReadFlags
from tallycard.commands.score import SOME_ROWS_IN_ERROR
from tallycard_builder.commands.account_flags import NO_ACCOUNT_FLAGS, AccountFlags, Data, settings
from tallycard_builder.spec.monitor_section import Length

RED_LIGHT = 3


def monitor(
    model: Path,
    data: Data = None,
    /,
    *,
    out: Path,
    period: Length | None = None,
    by: list[str] | None = None,
    decision: str | None = None,
    approved: list[str] | None = None,
    declined: list[str] | None = None,
    override_reason: str | None = None,
    early: str | None = None,
    early_from: float | None = None,
    arrears: str | None = None,
    arrears_before: str | None = None,
    min_accounts: int | None = None,
    fail_on_red: Annotated[bool | None, Parameter(negative="--no-fail-on-red")] = None,
    accounts: AccountFlags = NO_ACCOUNT_FLAGS,
    reading: ReadFlags = NO_FLAGS,
) -> int:
    """Check a live card on recent accounts.

    Parameters
    ----------
    model
        A model folder, for its live version, or a version folder.
    data
        Recent accounts, or the service's decision log. Leave it out for a --query.
    out
        The page to write, with its JSON beside it. A name that ends in .json gives that alone.
    period
        How to group the dates. By default it follows from their span.
    by
        Columns to break the figures down by, as A,B.
    decision
        The column with the decision that was really made.
    approved
        A value of that column that is an approval. Repeat it for several.
    declined
        A value that is a decline. With both given, the rest are left out.
    override_reason
        The column that says why a decision went against the card.
    early
        The column with early delinquency: yes or no, or a number for --early-from.
    early_from
        The value from which that number counts as delinquent, such as 30 for days past due.
    arrears
        The column with days or months past due, for the migration between levels of arrears. For
        monthly rows, by default the build's panel.delinquency.
    arrears_before
        The column with the same at an earlier time. Monthly rows need none.
    min_accounts
        With fewer accounts than this there is no PSI. By default 500.
    fail_on_red
        Exit with status 3 if any light is red.
    """
    from tallycard_builder.commands import monitor_output
    from tallycard_builder.tasks import reviewing

    monitor_flags: dict[str, Any] = {
        "by": by and [name.strip() for given in by for name in given.split(",") if name.strip()],
        "decision": decision,
        "approved": approved,
        "declined": declined,
        "override_reason": override_reason,
        "early": early,
        "early_from": early_from,
        "arrears": arrears,
        "arrears_before": arrears_before,
        "period": period,
        "min_accounts": min_accounts,
        "fail_on_red": fail_on_red,
    }
    report = reviewing.monitor(model, data, out=out, **settings(accounts, reading), **monitor_flags)
    results = report.results
    monitor_output.print_monitoring(results)
    monitor_output.print_lines([f"Wrote {' and '.join(map(str, report.paths))}."])
    if results.settings.fail_on_red and results.verdict == "red":
        return RED_LIGHT
    return SOME_ROWS_IN_ERROR if results.data.rows_in_error else 0
