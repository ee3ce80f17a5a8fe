"""What needs an analyst's attention, in plain words."""

import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from tallycard.card import Card
from tallycard.errors import listing, quote
from tallycard_builder.binning.coarse import Binned, ordered_risk
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.columns import words
from tallycard_builder.data.data_warnings import data_warnings
from tallycard_builder.data.split import Samples
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.spec import Spec
from tallycard_builder.stats import trends
from tallycard_builder.stats.association import binned_gini
from tallycard_builder.validation.lights import is_significant, psi_colour
from tallycard_builder.validation.metrics import Finding, SegmentMetrics
from tallycard_builder.validation.results import ValidationResults

_PROTECTED_WORDS = {
    *("sex", "gender", "race", "ethnicity", "ethnic", "religion", "religious"),
    *("marital", "marriage", "married", "nationality", "disability", "disabled"),
}
_LEAKING_GINI = 85
_HIGH_IV = 0.5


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
    critical = list(_leaks(leaks, chosen, results))
    others = list(data_warnings(accounts, samples.known, spec))
    for model, metrics in zip(models, results.tables, strict=True):
        texts = [
            *_of_characteristics(metrics, model.chosen, leaks, spec),
            *_of_fit(metrics, spec),
            *_of_bins(metrics, spec),
        ]
        others += [
            f"Segment {quote(metrics.segment)}: {t}" if metrics.segment else t for t in texts
        ]
    others += [*_of_samples(results), *_of_policy(card, results, spec), *_of_sections(results)]
    return [
        *(Finding(text=text, critical=True) for text in critical),
        *(Finding(text=t) for t in others),
    ]


def gives_outcome_away(binned: Binned) -> bool:
    """It separates almost perfectly, or a large share of one outcome stands almost alone."""
    bins = binned.bins
    if binned_gini(bins.goods, bins.bads) >= _LEAKING_GINI:
        return True
    total = bins.accounts.sum()
    for outcome, other in ((bins.bads, bins.goods), (bins.goods, bins.bads)):
        expected = bins.accounts * other.sum() / total
        alone = (other <= 0.02 * expected) & (expected >= 10)
        if outcome[alone].sum() >= (0.1 if outcome is bins.bads else 0.5) * outcome.sum():
            return True
    return False


def _leaks(
    leaks: Sequence[str], chosen: Sequence[Binned], results: ValidationResults
) -> Iterator[str]:
    ranking = results.samples[0].discrimination
    if leaks:
        inside = [name for name in dict.fromkeys(binned.name for binned in chosen) if name in leaks]
        one = len(leaks) == 1
        yield (
            f"Likely target leak: {listing(leaks, 30)} {'gives' if one else 'give'} the outcome "
            "away, as a value does that is known only after it. "
            + (f"The card uses {listing(inside, 30)}. " if inside and inside != leaks else "")
            + f"Unless {'it is' if one else 'they are'} known when an account is scored, build "
            f"again with --exclude {shlex.quote(','.join(leaks))}"
        )
    elif ranking and ranking.gini >= 95:
        yield (
            f"Likely target leak: the card's Gini is {ranking.gini:.1f}, which honest data almost "
            "never gives. Check that each characteristic is known when an account is scored."
        )


def _of_characteristics(
    results: SegmentMetrics, chosen: Sequence[Binned], leaks: Sequence[str], spec: Spec
) -> Iterator[str]:
    if looks := [e.name for e in chosen if _PROTECTED_WORDS.intersection(words(e.name))]:
        yield (
            f"The card uses {listing(looks)}, which may be protected by law. "
            "To keep a column out, name it with --protected."
        )
    if high := [
        binned.name for binned in chosen if binned.iv > _HIGH_IV and binned.name not in leaks
    ]:
        yield (
            f"The IV is above {_HIGH_IV} for {listing(high)}. Arrears and bureau scores often get "
            "there. Check that the value is known when an account is scored."
        )
    for binned in chosen:
        if not trends.holds(binned.steps, ordered_risk(binned.bins)):
            name = quote(binned.name)
            held = "" if spec.fit.coding == "dummy" else ", so bins that run against it are pooled"
            yield f"The given bins of {name} do not follow a {binned.trend} trend{held}."
    asked = {
        name for name, settings in spec.characteristics.items() if settings.cuts or settings.groups
    }
    for candidate in results.candidates:
        if candidate.name in asked and candidate.dropped:
            yield (
                f"{quote(candidate.name)} has given bins but is not in the card: it "
                f"{candidate.dropped}. `keep` forces it in."
            )


def _of_fit(results: SegmentMetrics, spec: Spec) -> Iterator[str]:
    coefficients = results.model.coefficients
    if loose := [term.name for term in coefficients if term.error is None]:
        yield (
            f"The data cannot bound the coefficient of {listing(dict.fromkeys(loose))}: there is "
            "separation or collinearity. The card ranks, but do not trust its PDs."
        )
    if flat := [term.name for term in coefficients if term.bin is None and term.estimate < 1e-7]:
        yield (
            f"The coefficient of {listing(flat)} is held at 0: beside the others, it would run "
            "against the trend."
        )
    passing = {term.name for term in coefficients if is_significant(term, spec.lights)}
    names = dict.fromkeys(term.name for term in coefficients)
    if weak := [name for name in names if name not in {*passing, *loose, *flat}]:
        yield (
            f"Not significant at {spec.lights.p_value:g}, beside the others: {listing(weak)}. "
            'selection.profile = "strict" leaves such characteristics out.'
        )


def _of_bins(results: SegmentMetrics, spec: Spec) -> Iterator[str]:
    for at, sample in enumerate(results.samples[1:], 1):
        measured = [(metrics.name, metrics.samples[at]) for metrics in results.characteristics]
        if broken := [name for name, found in measured if found.trend == "breaks"]:
            yield f"The trend of {listing(broken)} does not hold in the {sample.name} sample."
        if moved := [
            name
            for name, found in measured
            if found.shift
            and found.shift.status != "too few"
            and psi_colour(found.shift.psi, spec.lights.psi) != "green"
        ]:
            yield f"The bin shares of {listing(moved)} have moved in the {sample.name} sample."


def _of_sections(results: ValidationResults) -> Iterator[str]:
    if results.pooled:
        yield results.pooled.verdict
    if rejects := results.rejects:
        if rejects.adds_little:
            yield f"With {rejects.acceptance_rate:.0%} accepted, reject inference adds little."
        for check in rejects.checks:
            if check.value is not None and not check.passed:
                yield (
                    f"Reject inference: the {check.name} is {check.value:.2f}, outside the usual "
                    f"{check.low:g} to {check.high:g}. Look at rejects.severity."
                )
    for column in results.fairness:
        if column.under_ratio:
            yield (
                f"By {quote(column.name)}, the approval rate of {listing(column.under_ratio)} is "
                f"under {column.min_ratio:g} of that of {quote(str(column.reference))}."
            )
    if results.panel and (
        jumps := [s.column for s in results.panel.series if s.flags and s.column]
    ):
        yield f"There is a spike or a break from month to month in {listing(dict.fromkeys(jumps))}."


def _of_samples(results: ValidationResults) -> Iterator[str]:
    if len(results.samples) == 1:
        yield "There is no holdout, so every figure flatters the card."
    for sample in results.samples[1:]:
        if sample.discrimination is None:
            yield f"The {sample.name} sample lacks goods or bads, so it cannot test the ranking."
        if low := [b.name for b in sample.buckets if b.jeffreys is not None and b.jeffreys < 0.01]:
            yield f"In the {sample.name} sample, bucket {listing(low)} is worse than its PD says."
    tested = [
        light
        for light in results.lights
        if light.sample != "development" or not results.samples[1:]
    ]
    for light in tested:
        if light.colour == "red" and light.name != "Coefficients":
            yield f"{light.name} is red in the {light.sample} sample: {light.value}."


def _of_policy(card: Card, results: ValidationResults, spec: Spec) -> Iterator[str]:
    wanted = spec.policy.buckets
    if isinstance(wanted, int) and len(card.buckets) < wanted:
        yield (
            f"Of the {wanted} buckets that were asked for, only {len(card.buckets)} can have "
            "strictly rising bad rates."
        )
    if empty := [bucket.name for bucket in card.buckets if not bucket.share]:
        yield f"No development account is in bucket {listing(empty)}."
    at_cutoff = results.samples[0].at_cutoff
    if at_cutoff and np.isin(at_cutoff.approval_rate or 0, (0, 1)):
        verdict = "approves" if at_cutoff.approval_rate else "declines"
        named = "" if at_cutoff.cutoff is None else f" of {at_cutoff.cutoff}"
        yield f"The cutoff{named} {verdict} every development account."
