"""All the findings of a build."""

from collections.abc import Sequence

from msgspec.structs import replace

from tallycard.card import Card
from tallycard.errors import quote
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.split import Samples
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.spec import Spec
from tallycard_builder.validation.findings.acknowledgements import acknowledge, unmatched
from tallycard_builder.validation.findings.leaks import gives_outcome_away, leak_findings
from tallycard_builder.validation.findings.of_card import card_findings
from tallycard_builder.validation.findings.of_data import data_findings
from tallycard_builder.validation.findings.of_fairness import fairness_findings
from tallycard_builder.validation.findings.of_performance import (
    performance_findings,
    stability_findings,
)
from tallycard_builder.validation.metrics import Finding
from tallycard_builder.validation.results import ValidationResults


def findings(
    card: Card,
    results: ValidationResults,
    models: Sequence[SegmentModel],
    spec: Spec,
    accounts: Accounts,
    samples: Samples,
) -> list[Finding]:
    chosen = [binned for model in models for binned in model.chosen]
    every = [*(binned for model in models for binned in model.candidates), *chosen]
    if accounts.roles.target is None:
        # A window ends before the horizon starts, so it cannot leak however well it predicts.
        every = [e for e in every if not accounts.population.catalogue.reads_a_window([e.name])]
    leaks = list(dict.fromkeys(binned.name for binned in every if gives_outcome_away(binned)))
    found = [*leak_findings(leaks, chosen, results), *data_findings(accounts, samples.known, spec)]
    for model, metrics in zip(models, results.tables, strict=True):
        prefix = f"Segment {quote(metrics.segment)}: " if metrics.segment else ""
        of_table = [*card_findings(model, metrics, leaks, spec), *stability_findings(metrics, spec)]
        found += [replace(finding, text=prefix + finding.text) for finding in of_table]
    found += fairness_findings(card, results, spec, accounts)
    found += performance_findings(card, results, spec)
    return [*acknowledge(found, spec.acknowledge), *unmatched(found, spec.acknowledge)]
