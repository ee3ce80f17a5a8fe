"""`tallycard build`."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from msgspec.structs import replace

from tallycard import printed
from tallycard.artifact import store
from tallycard.commands.output import print_table, printable, progress
from tallycard.commands.reading import NO_FLAGS, ReadFlags
from tallycard.commands.show import print_card
from tallycard.errors import SpecError
from tallycard_builder.commands.flags import (
    CUTOFF_KEYS,
    NO_DATA_FLAGS,
    DataFlags,
    Overrides,
    Source,
    cutoff_value,
    spec_and_data,
)

if TYPE_CHECKING:
    from tallycard_builder.pipeline.built import Built
    from tallycard_builder.validation.metrics import SegmentMetrics


def build(
    source: Source = None,
    /,
    *,
    out: Path,
    out_of_time_from: str | None = None,
    coding: Literal["woe", "refined", "dummy"] | None = None,
    crosses: int | None = None,
    cutoff: str | None = None,
    max_bad_rate: float | None = None,
    approval_rate: float | None = None,
    segment_by: str | None = None,
    own_cutoffs: bool = False,
    rejects: Path | None = None,
    decision: str | None = None,
    rejected: list[str] | None = None,
    compare_selection: bool = False,
    no_report: bool = False,
    hold: bool = False,
    dry_run: bool = False,
    data: DataFlags = NO_DATA_FLAGS,
    reading: ReadFlags = NO_FLAGS,
) -> None:
    """Build a scorecard from a data file or a spec. A flag overrides the spec's key.

    Parameters
    ----------
    source
        The data, - for standard input, or a spec that ends in .toml.
    out
        The model's folder, which gains a version.
    out_of_time_from
        Accounts from this date on form a sample of their own. It needs --date.
    coding
        How bins get their points. By default woe.
    crosses
        Search for at most this many two-way characteristics.
    cutoff
        The score to approve from, or a rule that finds it: roc, f1 or ks.
    max_bad_rate
        Find the cutoff that approves the most while the bad rate stays under this.
    approval_rate
        Find the cutoff that approves this share.
    segment_by
        Build a points table for each value of this column.
    own_cutoffs
        Find the cutoff in each segment, and not once for all.
    rejects
        A file of the applications that were refused, for reject inference.
    decision
        Or the column of the data that holds the old decision.
    rejected
        A value of that column that means refused. Repeat it for several.
    compare_selection
        Add forward, backward and stepwise selection to the report, side by side.
    no_report
        Skip report.html and report.json.
    hold
        Pin the live version, so that the new one waits for `tallycard promote`.
    dry_run
        Print the card and what would change, and write nothing.
    """
    from tallycard_builder.commands import release
    from tallycard_builder.pipeline.built import run
    from tallycard_builder.publish import versions

    if compare_selection and no_report:
        raise SpecError("--compare-selection is part of the report, which --no-report skips.")
    ways = (cutoff_value(cutoff), max_bad_rate, approval_rate)
    more: Overrides = {
        "split": {"out_of_time_from": out_of_time_from},
        "segmentation": {"by": segment_by, "own_cutoffs": own_cutoffs or None},
        "rejects": {"path": rejects, "decision": decision, "rejected": rejected},
        "selection": {"compare": compare_selection or None, "crosses": crosses},
        "fit": {"coding": coding},
        "policy": dict(zip(CUTOFF_KEYS, ways, strict=True)),
    }
    spec, path = spec_and_data(source, data, reading, more, out)
    versions.check_destination(out, hold)
    built = run(spec, path, not no_report, progress, source)
    last, live = versions.newest_version(out), versions.live_version(out)
    if dry_run:
        version = versions.unpublished(built.card)
        name, next_number = store.identity(out / "1")[0], store.last_number(out) + 1
        _print_result(built, replace(version, model=name, number=next_number), last, dry_run)
        release.warn_of_callers(version, live, is_answering=False)
        return
    progress("Publishing.\n")
    version = store.read(built.publish(out, hold=hold))
    _print_result(built, version, last, dry_run)
    release.print_role(version, live, out)


def _print_selection_methods(table: "SegmentMetrics") -> None:
    """The report has them too, but an unchanged card gets no new version, and so no new report."""
    sample = table.samples[min(1, len(table.samples) - 1)].name
    rows = []
    for outcome in table.selection_methods:
        figures = (outcome.gini.get(sample), outcome.aic, outcome.bic)
        written = ["none" if figure is None else f"{figure:,.1f}" for figure in figures]
        rows.append([outcome.method, str(len(outcome.characteristics)), *written])
    first = f"Selection in {table.segment}" if table.segment else "Selection"
    print_table([first, "Characteristics", f"Gini, {sample}", "AIC", "BIC"], [rows], left=1)
    for outcome in table.selection_methods:
        print(printable(f"{outcome.method}: {', '.join(outcome.characteristics) or 'nothing'}"))
    print(flush=True)


def _print_result(
    built: "Built", version: store.Version, last: store.Version | None, dry_run: bool
) -> None:
    from tallycard_builder.publish.changes import gini_changes, published, withheld

    results = built.results
    print_card(version)
    print()
    rows = []
    for sample in results.samples:
        ranking, at = sample.discrimination, sample.at_cutoff
        row = [sample.name, f"{sample.rows:,}", printed.percent(sample.bad_rate)]
        row += [f"{ranking.gini:.1f}", f"{ranking.ks:.1f}"] if ranking else ["none", "none"]
        rows.append(
            row + [printed.percent(r) for r in ((at.approval_rate, at.bad_rate) if at else ())]
        )
    headings = ["Sample", "Accounts", "Bad rate", "Gini", "KS", "Approved", "Their bad rate"]
    print_table(headings[: len(rows[0])], [rows], left=1)
    print(flush=True)
    for table in results.tables:
        if table.selection_methods:
            _print_selection_methods(table)

    for finding in reversed(results.findings):
        progress(str(finding))
    more = [] if last is None else [*gini_changes(last.manifest.gini, built.gini)]
    if last and last.manifest.data != results.data:
        more.append("the data is not the same")
    if results.findings:
        print()
    lines = withheld(version, last, more) if dry_run else published(version, last, more)
    print("\n".join(map(printable, lines)), flush=True)
