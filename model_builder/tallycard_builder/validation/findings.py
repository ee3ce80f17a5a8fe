"""What needs an analyst's attention, in plain words."""

import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from tallycard.card import Card
from tallycard.errors import listing, quote
from tallycard_builder.binning.coarse import Binned, ordered_risk
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.columns import words
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.spec import Spec
from tallycard_builder.stats import trends
from tallycard_builder.stats.association import binned_gini
from tallycard_builder.validation.lights import is_significant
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
    figures: ValidationResults,
    tables: Sequence[SegmentModel],
    spec: Spec,
    accounts: Accounts,
) -> list[Finding]:
    chosen = [each for table in tables for each in table.chosen]
    every = [*(each for table in tables for each in table.candidates), *chosen]
    if accounts.roles.target is None:
        # A window ends before the horizon starts, so it cannot leak however well it predicts.
        every = [e for e in every if not accounts.population.catalogue.reads_a_window([e.name])]
    leaks = list(dict.fromkeys(each.name for each in every if gives_outcome_away(each)))
    grave = list(_leaks(leaks, chosen, figures))
    others = list(accounts.doubts)
    for table, own in zip(tables, figures.tables, strict=True):
        texts = [
            *_of_characteristics(own, table.chosen, leaks, spec),
            *_of_fit(own, spec),
            *_of_bins(own, spec),
        ]
        others += [f"Segment {quote(own.segment)}: {t}" if own.segment else t for t in texts]
    others += [*_of_samples(figures), *_of_policy(card, figures, spec), *_of_sections(figures)]
    return [*(Finding(text=text, grave=True) for text in grave), *(Finding(text=t) for t in others)]


def gives_outcome_away(each: Binned) -> bool:
    """It separates almost perfectly, or a large share of one outcome stands almost alone."""
    bins = each.bins
    if binned_gini(bins.goods, bins.bads) >= _LEAKING_GINI:
        return True
    total = bins.accounts.sum()
    for own, other in ((bins.bads, bins.goods), (bins.goods, bins.bads)):
        expected = bins.accounts * other.sum() / total
        alone = (other <= 0.02 * expected) & (expected >= 10)
        if own[alone].sum() >= (0.1 if own is bins.bads else 0.5) * own.sum():
            return True
    return False


def _leaks(
    leaks: Sequence[str], chosen: Sequence[Binned], figures: ValidationResults
) -> Iterator[str]:
    ranking = figures.samples[0].discrimination
    if leaks:
        inside = [name for name in dict.fromkeys(each.name for each in chosen) if name in leaks]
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
    figures: SegmentMetrics, chosen: Sequence[Binned], leaks: Sequence[str], spec: Spec
) -> Iterator[str]:
    if looks := [e.name for e in chosen if _PROTECTED_WORDS.intersection(words(e.name))]:
        yield (
            f"The card uses {listing(looks)}, which may be protected by law. "
            "To keep a column out, name it with --protected."
        )
    if high := [each.name for each in chosen if each.iv > _HIGH_IV and each.name not in leaks]:
        yield (
            f"The IV is above {_HIGH_IV} for {listing(high)}. Arrears and bureau scores often get "
            "there. Check that the value is known when an account is scored."
        )
    for each in chosen:
        if not trends.holds(each.steps, ordered_risk(each.bins)):
            held = "" if spec.fit.coding == "dummy" else ", so bins that run against it are pooled"
            yield f"The given bins of {quote(each.name)} do not follow a {each.trend} trend{held}."
    asked = {name for name, each in spec.characteristics.items() if each.cuts or each.groups}
    for candidate in figures.candidates:
        if candidate.name in asked and candidate.dropped:
            yield (
                f"{quote(candidate.name)} has given bins but is not in the card: it "
                f"{candidate.dropped}. `keep` forces it in."
            )


def _of_fit(figures: SegmentMetrics, spec: Spec) -> Iterator[str]:
    coefficients = figures.model.coefficients
    if loose := [each.name for each in coefficients if each.error is None]:
        yield (
            f"The data cannot bound the coefficient of {listing(dict.fromkeys(loose))}: there is "
            "separation or collinearity. The card ranks, but do not trust its PDs."
        )
    if flat := [each.name for each in coefficients if each.bin is None and each.estimate < 1e-7]:
        yield (
            f"The coefficient of {listing(flat)} is held at 0: beside the others, it would run "
            "against the trend."
        )
    passing = {each.name for each in coefficients if is_significant(each, spec.lights)}
    names = dict.fromkeys(each.name for each in coefficients)
    if weak := [name for name in names if name not in {*passing, *loose, *flat}]:
        yield (
            f"Not significant at {spec.lights.p_value:g}, beside the others: {listing(weak)}. "
            'selection.profile = "strict" leaves such characteristics out.'
        )


def _of_bins(figures: SegmentMetrics, spec: Spec) -> Iterator[str]:
    for at, sample in enumerate(figures.samples[1:], 1):
        own = [(each.name, each.samples[at]) for each in figures.characteristics]
        if broken := [name for name, each in own if each.trend == "breaks"]:
            yield f"The trend of {listing(broken)} does not hold in the {sample.name} sample."
        if moved := [
            name
            for name, each in own
            if each.shift and each.shift.status != "too few" and each.shift.psi > spec.lights.psi[0]
        ]:
            yield f"The bin shares of {listing(moved)} have moved in the {sample.name} sample."


def _of_sections(figures: ValidationResults) -> Iterator[str]:
    if figures.pooled:
        yield figures.pooled.verdict
    if rejects := figures.rejects:
        if rejects.adds_little:
            yield f"With {rejects.acceptance_rate:.0%} accepted, reject inference adds little."
        for check in rejects.checks:
            if check.value is not None and not check.passed:
                yield (
                    f"Reject inference: the {check.name} is {check.value:.2f}, outside the usual "
                    f"{check.low:g} to {check.high:g}. Look at rejects.severity."
                )
    for each in figures.fairness:
        if each.under_ratio:
            yield (
                f"By {quote(each.name)}, the approval rate of {listing(each.under_ratio)} is under "
                f"{each.min_ratio:g} of that of {quote(str(each.reference))}."
            )
    if figures.panel and (
        jumps := [s.column for s in figures.panel.series if s.flags and s.column]
    ):
        yield f"There is a spike or a break from month to month in {listing(dict.fromkeys(jumps))}."


def _of_samples(figures: ValidationResults) -> Iterator[str]:
    if len(figures.samples) == 1:
        yield "There is no holdout, so every figure flatters the card."
    for sample in figures.samples[1:]:
        if sample.discrimination is None:
            yield f"The {sample.name} sample lacks goods or bads, so it cannot test the ranking."
        if low := [b.name for b in sample.buckets if b.jeffreys is not None and b.jeffreys < 0.01]:
            yield f"In the {sample.name} sample, bucket {listing(low)} is worse than its PD says."
    tested = [
        each for each in figures.lights if each.sample != "development" or not figures.samples[1:]
    ]
    for light in tested:
        if light.colour == "red" and light.name != "Coefficients":
            yield f"{light.name} is red in the {light.sample} sample: {light.value}."


def _of_policy(card: Card, figures: ValidationResults, spec: Spec) -> Iterator[str]:
    wanted = spec.policy.buckets
    if isinstance(wanted, int) and len(card.buckets) < wanted:
        yield (
            f"Of the {wanted} buckets that were asked for, only {len(card.buckets)} can have "
            "strictly rising bad rates."
        )
    if empty := [bucket.name for bucket in card.buckets if not bucket.share]:
        yield f"No development account is in bucket {listing(empty)}."
    at_cutoff = figures.samples[0].at_cutoff
    if at_cutoff and np.isin(at_cutoff.approval_rate or 0, (0, 1)):
        verdict = "approves" if at_cutoff.approval_rate else "declines"
        named = "" if at_cutoff.cutoff is None else f" of {at_cutoff.cutoff}"
        yield f"The cutoff{named} {verdict} every development account."
