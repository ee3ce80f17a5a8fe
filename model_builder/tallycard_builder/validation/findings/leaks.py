"""Findings about columns that are known only after the outcome."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from tallycard.errors import listing, quote
from tallycard.system import shell_word
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.samples import Sample
from tallycard_builder.spec import Acknowledgements
from tallycard_builder.validation.findings.acknowledgements import acknowledged_columns
from tallycard_builder.validation.findings.leak_detection import (
    Amounts,
    gives_outcome_away,
    is_untestable,
    pure_bin,
)
from tallycard_builder.validation.metrics import Finding

_CODE = "target_leak"
_MAX_LISTED = 30


@dataclass(frozen=True)
class Leaks:
    """The columns that seem to come from after the outcome."""

    #: By column: how it shows, or None where the column plainly separates goods from bads.
    evidence: dict[str, str | None]
    #: Beside a leak, the columns that vary too little for any test to clear them.
    untestable: list[str]
    #: With no other sign of a leak: by column, a range of values that holds only one outcome.
    pure_ranges: dict[str, str]

    def not_accepted(self, given: Acknowledgements) -> list[str]:
        accepted = acknowledged_columns(_CODE, list(self.evidence), given)
        return [name for name in self.evidence if name not in accepted]


def find_leaks(candidates: Sequence[Binned], accounts: Accounts, development: Sample) -> Leaks:
    """A column may be among the `candidates` more than once, with different bins."""
    if accounts.roles.target is None:
        # A window ends before the horizon starts, so it cannot leak however well it predicts.
        reads_a_window = accounts.population.catalogue.reads_a_window
        candidates = [binned for binned in candidates if not reads_a_window([binned.name])]
    evidence: dict[str, str | None] = {b.name: None for b in candidates if gives_outcome_away(b)}
    pure_ranges: dict[str, str] = {}
    for binned in candidates:
        if binned.name not in evidence and (pure := pure_bin(binned)):
            how = f"its bin {pure.description}, unlike its neighbours"
            if pure.is_range:
                pure_ranges[binned.name] = how
            else:
                evidence[binned.name] = how
    columns = list({binned.name: binned.bins.column for binned in candidates}.values())
    amounts = Amounts(columns, development.rows, development.bad)
    ratios = amounts.telling_ratios(evidence)
    for name, base in ratios.items():
        evidence[name] = f"its ratio to {quote(base)} separates goods from bads"
    for name, leak in list(amounts.parts_of(evidence)):
        if name not in ratios.values():
            evidence.setdefault(name, f"it is part of an exact sum with {quote(leak)}")
    if not evidence:
        return Leaks({}, [], pure_ranges)
    # The data was drawn after the outcome, so weaker signs count too.
    evidence = pure_ranges | evidence
    rest = [column for column in columns if column.name not in evidence]
    return Leaks(evidence, [c.name for c in rest if is_untestable(c, development.rows)], {})


def leak_findings(
    leaks: Leaks, used: Collection[str], given: Acknowledgements
) -> Iterator[Finding]:
    """`used` has the card's characteristics. The advice leaves out the acknowledged columns."""
    accepted = acknowledged_columns(_CODE, list(leaks.evidence), given)
    if names := leaks.not_accepted(given):
        text = _described(names, leaks)
        if (inside := [name for name in names if name in used]) and inside != names:
            text += f" The card uses {listing(inside, _MAX_LISTED)}."
        if leaks.untestable:
            text += (
                " Too few accounts differ for a test, and so nothing is lost by also leaving out "
                f"{listing(leaks.untestable, 3)}."
            )
        excluded = shell_word(",".join([*names, *leaks.untestable]))
        text += (
            f" Unless {'it is' if len(names) == 1 else 'they are'} known when an account is "
            f"scored, build with --exclude {excluded}"
        )
        yield Finding(code=_CODE, text=text, columns=names, setting="data.exclude", critical=True)
    for name in accepted:
        text = _described([name], leaks)
        yield Finding(code=_CODE, text=text, columns=[name], setting="data.exclude", critical=True)
    for name, how in leaks.pure_ranges.items():
        yield Finding(
            code="pure_range",
            text=f"Possible target leak in {quote(name)}: {how}. Check that the value is known "
            "when an account is scored, and that no rule chose these accounts by their outcome.",
            columns=[name],
            setting="data.exclude",
        )


def _described(names: Sequence[str], leaks: Leaks) -> str:
    text = (
        f"Likely target leak: {listing(names, _MAX_LISTED)} "
        f"{'gives' if len(names) == 1 else 'give'} the outcome away, as a value does that is known "
        "only after it."
    )
    for name in names[:_MAX_LISTED]:
        if how := leaks.evidence[name]:
            text += f" For {quote(name)}, {how}."
    return text
