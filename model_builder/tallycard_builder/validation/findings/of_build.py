"""All the findings of a build."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from tallycard.card import Card
from tallycard.errors import quote
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.split import Samples
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.spec import Spec
from tallycard_builder.validation.findings.acknowledgements import acknowledge, unmatched
from tallycard_builder.validation.findings.leaks import Leaks, find_leaks, leak_findings
from tallycard_builder.validation.findings.of_card import card_findings
from tallycard_builder.validation.findings.of_crosses import cross_findings
from tallycard_builder.validation.findings.of_data import data_findings
from tallycard_builder.validation.findings.of_fairness import fairness_findings
from tallycard_builder.validation.findings.of_method import method_findings
from tallycard_builder.validation.findings.of_performance import (
    performance_findings,
    stability_findings,
)
from tallycard_builder.validation.findings.of_reasons import reason_findings
from tallycard_builder.validation.metrics import Finding
from tallycard_builder.validation.results import ValidationResults


class DataChecks(NamedTuple):
    """What takes passes over the data, and does not depend on the card's metrics."""

    #: The columns that the card reads.
    used: list[str]
    leaks: Leaks
    findings: list[Finding]


def check_data(
    card: Card, models: Sequence[SegmentModel], spec: Spec, accounts: Accounts, samples: Samples
) -> DataChecks:
    chosen = [binned for model in models for binned in model.singles]
    every = [*(binned for model in models for binned in model.candidates), *chosen]
    leaks = find_leaks(every, accounts, samples.development)
    used = [column for name in card.characteristic_names for column in card.columns_of(name)]
    found = [
        *leak_findings(leaks, used, spec.acknowledge),
        *data_findings(accounts, samples.known, spec, used),
    ]
    return DataChecks(used, leaks, found)


def findings(
    card: Card,
    results: ValidationResults,
    models: Sequence[SegmentModel],
    spec: Spec,
    accounts: Accounts,
    samples: Samples,
    checked: DataChecks,
) -> list[Finding]:
    used, leaks, found = checked.used, checked.leaks, list(checked.findings)
    if not any(name in used for name in leaks.evidence):
        found += _implausible_gini(results)
    for model, metrics in zip(models, results.tables, strict=True):
        prefix = f"Segment {quote(metrics.segment)}: " if metrics.segment else ""
        of_table = [
            *card_findings(model, metrics, leaks.evidence, spec),
            *stability_findings(metrics, spec),
        ]
        found += [replace(finding, text=prefix + finding.text) for finding in of_table]
    found += method_findings(accounts, samples, spec)
    found += cross_findings(card)
    found += reason_findings(card, spec)
    found += fairness_findings(card, results, spec, accounts)
    found += performance_findings(card, results, spec)
    # Only a build with a report looks at a panel month by month.
    unchecked = () if results.panel or not spec.panel else ("monthly_jump",)
    given = {code: notes for code, notes in spec.acknowledge.items() if code not in unchecked}
    return acknowledge([*found, *unmatched(found, given)], given)


def _implausible_gini(results: ValidationResults) -> Iterator[Finding]:
    ranking = results.samples[0].discrimination
    if ranking and ranking.gini >= 95:
        yield Finding(
            code="implausible_gini",
            text=f"Likely target leak: the card's Gini is {ranking.gini:.1f}, which honest data "
            "almost never gives. Check that each characteristic is known when an account is "
            "scored.",
            setting="data.exclude",
            critical=True,
        )
