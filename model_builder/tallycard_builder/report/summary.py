"""What a notebook shows above a card's points: its figures by sample, and its findings."""

from collections.abc import Iterator

from tallycard import printed
from tallycard.display import paragraph, table_html
from tallycard.errors import counted
from tallycard_builder.validation.results import ValidationResults


def summary_html(results: ValidationResults) -> Iterator[str]:
    """A critical finding stands in full view, and the others open on a click."""
    yield _samples_html(results)
    blocking = [finding for finding in results.findings if finding.is_blocking]
    yield from (paragraph(str(finding), critical=True) for finding in blocking)
    if others := [paragraph(str(f)) for f in results.findings if not f.is_blocking]:
        heading = counted(len(others), "other finding" if blocking else "finding")
        yield f"<details><summary>{heading}</summary>{''.join(others)}</details>"


def _samples_html(results: ValidationResults) -> str:
    headings = ["Sample", "Accounts", "Bad rate", "Gini", "95% interval", "KS"]
    if results.samples[0].at_cutoff:
        headings += ["Approved", "Their bad rate"]
    rows = []
    for sample in results.samples:
        row = [sample.name, f"{sample.rows:,}", printed.percent(sample.bad_rate)]
        if ranking := sample.discrimination:
            ends = [f"{200 * area - 100:.1f}" for area in ranking.auc_interval or ()]
            row += [f"{ranking.gini:.1f}", " to ".join(ends), f"{ranking.ks:.1f}"]
        else:
            row += ["", "", ""]
        if at := sample.at_cutoff:
            row += map(printed.percent, (at.approval_rate, at.bad_rate))
        rows.append(row)
    return table_html(headings, [rows], left=1)
