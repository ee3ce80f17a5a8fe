"""`tallycard explore`."""

from pathlib import Path
from typing import TYPE_CHECKING

from tallycard.commands.output import print_table, printable, progress
from tallycard.commands.reading import NO_FLAGS, ReadFlags
from tallycard_builder.commands.flags import NO_DATA_FLAGS, DataFlags, Source, spec_and_data

if TYPE_CHECKING:
    from tallycard_builder.exploration.results import Exploration

_STRONGEST = 10


def explore(
    source: Source = None,
    /,
    *,
    out: Path,
    period: str | None = None,
    delinquency: str | None = None,
    bad_when: str | None = None,
    history: int | None = None,
    horizon: int | None = None,
    data: DataFlags = NO_DATA_FLAGS,
    reading: ReadFlags = NO_FLAGS,
) -> None:
    """Describe the data before building on it. A flag overrides the spec's key.

    Without an outcome there is no IV.

    Parameters
    ----------
    source
        The data, - for standard input, or a spec that ends in .toml.
    out
        The page to write, with its JSON beside it. A name that ends in .json gives that alone.
    period
        The column with the month, for data with one row an account a month. It needs --id.
    delinquency
        The column with months or days past due, for roll rates.
    bad_when
        Which months are bad, such as "days_past_due >= 90". By default as the roll rates support.
    history
        The months that a window looks back over. By default 6.
    horizon
        The months in which an account may go bad. By default 12.
    """
    from tallycard_builder.tasks.exploring import explore_spec

    panel = {"delinquency": delinquency, "bad": bad_when, "history": history, "horizon": horizon}
    spec, path = spec_and_data(source, data, reading, {"panel": {"period": period, **panel}}, None)
    report = explore_spec(spec, path, out, progress)
    _print_result(report.results, report.paths)


def _print_result(found: "Exploration", paths: list[Path]) -> None:
    if strongest := found.candidates[:_STRONGEST]:
        rows = [
            [candidate.name, f"{candidate.iv:.3f}", f"{candidate.gini:.1f}"]
            for candidate in strongest
        ]
        print_table(["Strongest candidates", "IV", "Gini"], [rows], left=1)
        print(flush=True)
    for finding in reversed(found.findings):
        progress(str(finding))
    print(printable(f"Wrote {' and '.join(map(str, paths))}."))
