"""Findings about how a card does in each sample, and about its policy."""

from collections.abc import Iterator

import numpy as np

from tallycard.card import Card
from tallycard.errors import listing
from tallycard_builder.data.columns import words
from tallycard_builder.spec import Spec
from tallycard_builder.validation.lights import psi_colour
from tallycard_builder.validation.metrics import BucketMetrics, Finding, SegmentMetrics
from tallycard_builder.validation.results import ValidationResults

#: A bad rate of this many times its limit, or its PD, is worth a finding.
_CLEARLY_OVER = 1.1


def performance_findings(card: Card, results: ValidationResults, spec: Spec) -> Iterator[Finding]:
    yield from _of_samples(results)
    yield from _of_policy(card, results, spec)
    if (limit := spec.policy.max_bad_rate) is not None:
        yield from _over_bad_rate(results, limit)
    yield from _of_sections(results)


def stability_findings(metrics: SegmentMetrics, spec: Spec) -> Iterator[Finding]:
    """How one points table's bins hold up outside development."""
    for at, sample in enumerate(metrics.samples[1:], 1):
        measured = [(figures.name, figures.samples[at]) for figures in metrics.characteristics]
        if broken := [name for name, found in measured if found.trend == "breaks"]:
            yield Finding(
                code="trend_breaks",
                text=f"The trend of {listing(broken)} does not hold in the {sample.name} sample.",
                columns=broken,
                setting="characteristics.NAME.cuts",
            )
        if moved := [
            name
            for name, found in measured
            if found.shift
            and found.shift.status != "too few"
            and psi_colour(found.shift.psi, spec.lights.psi, found.shift.chance) in ("amber", "red")
        ]:
            yield Finding(
                code="shares_moved",
                text=f"The bin shares of {listing(moved)} have moved in the {sample.name} sample.",
                columns=moved,
                setting="data.exclude",
            )


def _of_samples(results: ValidationResults) -> Iterator[Finding]:
    if len(results.samples) == 1:
        yield Finding(
            code="no_holdout",
            text="There is no holdout, so every figure flatters the card.",
            setting="split.holdout",
        )
    for sample in results.samples[1:]:
        if sample.discrimination is None:
            yield Finding(
                code="sample_lacks_outcome",
                text=f"The {sample.name} sample lacks goods or bads, so it cannot test the "
                "ranking.",
                setting="split",
            )
        if low := [b.name for b in sample.buckets if _is_worse_than_pd(b, len(sample.buckets))]:
            said = f"bucket {listing(low)} is worse than its PD says"
            if len(low) > 1:
                said = f"buckets {listing(low)} are worse than their PDs say"
            yield Finding(
                code="bucket_worse_than_pd",
                text=f"In the {sample.name} sample, {said}.",
                setting="policy.buckets",
            )
    tested = [
        light
        for light in results.lights
        if light.sample != "development" or not results.samples[1:]
    ]
    for light in tested:
        if light.colour == "red" and light.name != "Coefficients":
            yield Finding(
                code="_".join(["red", *words(light.name)]),
                text=f"{light.name} is red in the {light.sample} sample: {light.value}.",
                setting="lights",
            )


def _is_worse_than_pd(bucket: BucketMetrics, buckets: int) -> bool:
    """Clearly over its PD, by more than chance gives one time in twenty in any of the buckets."""
    if bucket.jeffreys is None or bucket.bad_rate is None or bucket.pd is None:
        return False
    return bucket.jeffreys < 0.05 / buckets and bucket.bad_rate > _CLEARLY_OVER * bucket.pd


def _over_bad_rate(results: ValidationResults, limit: float) -> Iterator[Finding]:
    """The cutoff meets its limit in development by construction, so other samples test it."""
    for sample in results.samples[1:]:
        rate = sample.at_cutoff.bad_rate if sample.at_cutoff else None
        if rate is None or sample.approved_bad_rate_interval is None:
            continue
        low, high = sample.approved_bad_rate_interval
        if low > limit or rate > _CLEARLY_OVER * limit:
            verdict = "more than chance" if low > limit else "within chance, but may be real"
            yield Finding(
                code="approvals_over_bad_rate",
                text=f"In the {sample.name} sample, {rate:.1%} of approvals are bad (95% interval "
                f"{low:.1%} to {high:.1%}), against the limit of {100 * limit:g}%. The excess is "
                f"{verdict}.",
                setting="policy.max_bad_rate",
            )


def _of_policy(card: Card, results: ValidationResults, spec: Spec) -> Iterator[Finding]:
    wanted = spec.policy.buckets
    if isinstance(wanted, int) and len(card.buckets) < wanted:
        yield Finding(
            code="fewer_buckets",
            text=f"Of the {wanted} buckets that were asked for, only {len(card.buckets)} can have "
            "strictly rising bad rates.",
            setting="policy.buckets",
        )
    if empty := [bucket.name for bucket in card.buckets if not bucket.share]:
        yield Finding(
            code="empty_bucket",
            text=f"No development account is in bucket {listing(empty)}.",
            setting="policy.buckets",
        )
    at_cutoff = results.samples[0].at_cutoff
    if at_cutoff and np.isin(at_cutoff.approval_rate or 0, (0, 1)):
        verdict = "approves" if at_cutoff.approval_rate else "declines"
        named = "" if at_cutoff.cutoff is None else f" of {at_cutoff.cutoff}"
        yield Finding(
            code="cutoff_decides_nothing",
            text=f"The cutoff{named} {verdict} every development account.",
            setting="policy.cutoff",
        )


def _of_sections(results: ValidationResults) -> Iterator[Finding]:
    if results.pooled:
        yield Finding(
            code="segments_against_pooled", text=results.pooled.verdict, setting="segments"
        )
    if rejects := results.rejects:
        if rejects.adds_little:
            yield Finding(
                code="inference_adds_little",
                text=f"With {rejects.acceptance_rate:.0%} accepted, reject inference adds little.",
                setting="rejects",
            )
        for check in rejects.checks:
            if check.value is not None and not check.passed:
                yield Finding(
                    code="unusual_inference",
                    text=f"Reject inference: the {check.name} is {check.value:.2f}, outside the "
                    f"usual {check.low:g} to {check.high:g}. Look at rejects.severity.",
                    setting="rejects.severity",
                )
    series = results.panel.series if results.panel else []
    if jumps := list(dict.fromkeys(s.column for s in series if s.flags and s.column)):
        yield Finding(
            code="monthly_jump",
            text=f"There is a spike or a break from month to month in {listing(jumps)}.",
            columns=jumps,
            setting="data.exclude",
        )
