"""The spec's `[acknowledge]`: an analyst's answers to findings."""

from collections.abc import Iterable, Iterator, Sequence

from msgspec.structs import replace

from tallycard.errors import listing, nearest, quote
from tallycard.parsing.text import fold
from tallycard_builder.spec import Acknowledgements
from tallycard_builder.validation.metrics import Finding

#: One spec serves both commands, so a build passes over the notes on these.
_ONLY_IN_EXPLORE = {
    *("quality_remarks", "duplicate_rows", "repeated_ids", "equal_rows", "copied_columns"),
    *("empty_months", "absent_months", "supported_bad", "supported_horizon"),
}


def acknowledge(findings: Iterable[Finding], given: Acknowledgements) -> list[Finding]:
    """The findings with their notes: first the critical ones, and last the acknowledged ones."""
    noted = [_with_note(finding, given) for finding in findings]
    return sorted(noted, key=lambda finding: (finding.acknowledged, not finding.critical))


def acknowledged_columns(code: str, columns: Sequence[str], given: Acknowledgements) -> list[str]:
    """Those of the columns that have a note of their own under this code."""
    notes = given.get(code)
    named = set(map(fold, notes)) if isinstance(notes, dict) else set()
    return [column for column in columns if fold(column) in named]


def unmatched(findings: Sequence[Finding], given: Acknowledgements) -> Iterator[Finding]:
    """A finding for each acknowledgement that answers nothing."""
    for code, notes in given.items():
        if code in _ONLY_IN_EXPLORE:
            continue
        same = [finding for finding in findings if finding.code == code]
        columns = list(dict.fromkeys(column for finding in same for column in finding.columns))
        if not same:
            hint = nearest(code, (finding.code for finding in findings), cutoff=0.8)
            cause = f"there is no such finding.{hint or ' Delete it.'}"
        elif isinstance(notes, dict):
            if not (strays := [name for name in notes if fold(name) not in map(fold, columns)]):
                continue
            hint = nearest(strays[0], columns, cutoff=0.8)
            cause = f"the finding does not name {listing(strays)}.{hint}"
        elif any(map(_needs_columns, same)):
            cause = (
                "this finding is critical, so each column needs a note of its own: "
                f'{code}.{quote(columns[0])} = "..."'
            )
        else:
            continue
        yield Finding(
            code="unused_acknowledgement",
            text=f"The acknowledgement of {quote(code)} is not used: {cause}",
            setting="acknowledge",
        )


def _with_note(finding: Finding, given: Acknowledgements) -> Finding:
    notes = given.get(finding.code)
    if isinstance(notes, str) and not _needs_columns(finding):
        return replace(finding, acknowledged=True, note=notes)
    if not isinstance(notes, dict):
        return finding
    by_column = {fold(column): note for column, note in notes.items()}
    if not (answered := acknowledged_columns(finding.code, finding.columns, given)):
        return finding
    if len(finding.columns) == 1:
        return replace(finding, acknowledged=True, note=by_column[fold(answered[0])])
    note = "; ".join(f"{quote(column)}: {by_column[fold(column)]}" for column in answered)
    return replace(finding, acknowledged=len(answered) == len(finding.columns), note=note)


def _needs_columns(finding: Finding) -> bool:
    """One note for a whole code would also hide the next column that goes wrong in that way."""
    return finding.critical and bool(finding.columns)
