"""A draft's validation results, with the holdout and out of time left out of them."""

from collections.abc import Collection
from dataclasses import replace

from msgspec import structs

from tallycard.artifact.store import Fingerprint
from tallycard_builder.data.split import Samples
from tallycard_builder.validation.results import ValidationResults
from tallycard_builder.validation.validate import Scorecard, Section, validate

#: Findings that only a later sample can give. A note on one is not unused while those are hidden.
_OF_LATER_SAMPLES = (
    *("trend_breaks", "shares_moved", "sample_lacks_outcome", "bucket_worse_than_pd"),
    *("approvals_over_bad_rate", "red_"),
)


def development_results(
    scorecard: Scorecard, data: Fingerprint, sections: Collection[Section]
) -> ValidationResults:
    """Validation never sees the later samples, so that no figure or finding can tell of them."""
    samples, inference = scorecard.samples, scorecard.inference
    hidden = {sample.name for sample in samples.known[1:]}
    if not hidden:
        return validate(scorecard, data, sections)
    flow = [
        step._replace(bads=None, bad_rate=None) if step.name in hidden else step
        for step in samples.flow
    ]
    blind = replace(
        scorecard,
        samples=Samples(samples.known[:1], samples.unknown[:1], flow),
        inference=inference and replace(inference, applicants=inference.applicants[:1]),
    )
    results = validate(blind, data, sections)
    unused = tuple(f'The acknowledgement of "{code}' for code in _OF_LATER_SAMPLES)
    findings = [
        finding
        for finding in results.findings
        if finding.code != "no_holdout" and not finding.text.startswith(unused)
    ]
    return structs.replace(results, findings=findings)
