"""Measure a card on recent accounts, for `tallycard monitor`."""

import math
from collections.abc import Iterator

from msgspec.structs import asdict, replace

from tallycard.artifact import store
from tallycard.artifact.checks import SCORE
from tallycard.errors import counted, quote
from tallycard.stability import level
from tallycard_builder.monitoring.portfolio import origin
from tallycard_builder.monitoring.portfolio.groups import (
    ALL,
    NO_DATE,
    AccountGroups,
    by_bucket,
    by_segment,
    one_group,
)
from tallycard_builder.monitoring.portfolio.portfolio import Portfolio
from tallycard_builder.monitoring.portfolio.scoring import DECLINE
from tallycard_builder.monitoring.tracking import final_score
from tallycard_builder.monitoring.tracking import monitor_lights as lights
from tallycard_builder.monitoring.tracking.arrears_migration import arrears_migration
from tallycard_builder.monitoring.tracking.monitor_results import (
    Breakdown,
    CharacteristicShift,
    GiniComparison,
    GroupReview,
    Identity,
    Monitoring,
    Summary,
)
from tallycard_builder.monitoring.tracking.shifts import development_mean, shifts
from tallycard_builder.monitoring.tracking.summaries import Summariser, rankings
from tallycard_builder.monitoring.tracking.trials import trials
from tallycard_builder.spec.monitor_section import Monitor
from tallycard_builder.validation.lights import psi_colour
from tallycard_builder.validation.metrics import Finding, Light

_MOST_NAMED = 5
_USUAL_HOLDOUT = 0.3
_NO_CUTOFF = "the card has no cutoff"


def review(version: store.Version, portfolio: Portfolio, settings: Monitor) -> Monitoring:
    """Measure the card's stability, decisions and performance, and set the lights."""
    card, [answers] = version.card, portfolio.answers
    settings = replace(settings, weight=portfolio.weighted_by)
    summariser = Summariser(portfolio, answers)

    def groups(grouping: AccountGroups | None) -> list[GroupReview]:
        if grouping is None:
            return []
        parts = zip(
            summariser.of(grouping),
            rankings(portfolio, portfolio.outcome, grouping, settings.min_bads),
            shifts(portfolio, grouping, settings.min_accounts),
            strict=True,
        )
        return [
            GroupReview(**asdict(summary), gini=ranks.gini if ranks else None, shifts=moved)
            for summary, ranks, moved in parts
        ]

    everyone = one_group(len(portfolio.weight))
    [total] = summariser.of(everyone)
    [stability] = shifts(portfolio, everyone, settings.min_accounts)
    [recent] = rankings(portfolio, portfolio.outcome, everyone, settings.min_bads)
    [early] = rankings(portfolio, portfolio.early, everyone, settings.min_bads)
    ranking = GiniComparison(recent=recent, at_build=version.manifest.gini) if recent else None
    periods = groups(portfolio.periods)
    buckets = summariser.of(by_bucket(answers))
    gaps = dict(_gaps(version, portfolio, total, stability, settings))

    found = list(lights.stability(stability, ALL, settings))
    moved = _moved(stability, settings)
    findings = list(_shift_findings(moved, "", settings))
    if latest := _latest(periods):
        found += lights.stability(latest.shifts, latest.name, settings)
        named = {shift.title for shift in moved}
        new = [shift for shift in _moved(latest.shifts, settings) if shift.title not in named]
        findings += _shift_findings(new, f"In {latest.name}, ", settings)
    if portfolio.outcome is not None:
        errors = _build_errors(version, ranking, total)
        found.append(lights.gini(ranking, errors, gaps.get("ranking", ""), settings))
        found += lights.calibration(total, buckets, gaps.get("calibration"), settings)
    if portfolio.real_decision is not None:
        found.append(lights.overrides(total, gaps.get("overrides"), settings))
    if portfolio.waterfall.rows_in_error:
        found.append(lights.errors(portfolio.waterfall, settings))
    pairs = portfolio.arrears_pairs
    return Monitoring(
        card=identity(version),
        verdict=lights.verdict(found),
        lights=found,
        findings=[*findings, *_advice(portfolio, found)],
        gaps=gaps,
        data=portfolio.waterfall,
        total=total,
        development_mean_score=development_mean(card),
        stability=stability,
        periods=periods,
        segments=[
            replace(group, shifts=[shift for shift in group.shifts if shift.segment == group.name])
            for group in groups(by_segment(answers) if card.is_segmented else None)
        ],
        breakdowns=[Breakdown(column=name, groups=groups(by)) for name, by in portfolio.by.items()],
        final_score=list(final_score.final_scores(portfolio, summariser)),
        overrides=[*final_score.overrides(portfolio, summariser)]
        if total.low_side is not None
        else [],
        ranking=ranking,
        buckets=buckets,
        early_gini=early.gini if early else None,
        arrears=None if isinstance(pairs, str) else arrears_migration(pairs),
        trials=trials(portfolio.trials, settings.min_bads) if portfolio.trials else [],
        settings=settings,
    )


def identity(version: store.Version) -> Identity:
    return Identity(model=version.model, version=version.number, checksum=version.checksum)


def too_few_outcomes(total: Summary, min_bads: int) -> str | None:
    """Why the outcomes are too few to measure, or None if there are enough."""
    if not total.outcomes:
        return "no account has an outcome yet"
    for kind, count in (("bad", total.bads), ("good", total.outcomes - total.bads)):
        if count < min_bads:
            held = f"only {counted(count, kind)}" if count else f"no {kind}s"
            return f"{held} among {counted(total.outcomes, 'outcome')}, and {min_bads:,} are needed"
    return None


def _build_errors(
    version: store.Version, ranking: GiniComparison | None, total: Summary
) -> dict[str, float]:
    """The standard error of each Gini of the build. Where the version does not record them, they
    are taken to be the recent one, scaled to the size of development or of a usual holdout."""
    if ranking is None:
        return {}
    built_on = origin.development_accounts(version) or math.inf
    scaled = 200 * (ranking.recent.auc_error or 0) * math.sqrt(total.effective / built_on)
    smaller = math.sqrt((1 - _USUAL_HOLDOUT) / _USUAL_HOLDOUT)
    guessed = dict.fromkeys(ranking.at_build, smaller * scaled) | {"development": scaled}
    return guessed | origin.gini_errors(version)


def _latest(periods: list[GroupReview]) -> GroupReview | None:
    """The last period with a PSI. It has its own lights, since a year's accounts can hide it."""
    measured = [
        period
        for period in periods
        if period.name != NO_DATE and any(shift.psi is not None for shift in period.shifts)
    ]
    return measured[-1] if measured and len(periods) > 1 else None


def _gaps(
    version: store.Version,
    portfolio: Portfolio,
    total: Summary,
    stability: list[CharacteristicShift],
    settings: Monitor,
) -> Iterator[tuple[str, str]]:
    card = version.card
    if all(shift.status == "no reference" for shift in stability):
        yield "stability", "the card has no development shares. Import it with --reference"
    elif all(shift.psi is None for shift in stability):
        held = counted(total.accounts, "account")
        yield "stability", f"too few accounts: {held}, and a PSI needs {settings.min_accounts:,}"
    if portfolio.periods is None:
        yield "periods", "no date was named (--date)"
    if total.approval_rate is None:
        yield "approval", _NO_CUTOFF
    if portfolio.real_decision is None:
        yield "overrides", "no real decision was named (--decision)"
    elif total.override_rate is None:
        undecided = "no account that the card approves or declines has a real decision"
        yield "overrides", _NO_CUTOFF if total.approval_rate is None else undecided
    few = too_few_outcomes(total, settings.min_bads)
    if portfolio.outcome is None:
        few = "no outcome was named (--target)"
    if few:
        yield "ranking", few
    if cause := few or (None if card.scale else "the card has no scale, so it gives no PD"):
        yield "calibration", cause
    if not card.buckets:
        yield "buckets", "the card has no buckets"
    if portfolio.early is None:
        yield "early", "no early delinquency was named (--early)"
    elif total.early_rate is None:
        yield "early", "its column is blank for every account"
    if isinstance(portfolio.arrears_pairs, str):
        yield "arrears", portfolio.arrears_pairs


def _moved(shifts: list[CharacteristicShift], settings: Monitor) -> list[CharacteristicShift]:
    """The characteristics, and the mix of segments, whose PSI is not green: the highest first."""
    moved = [
        shift
        for shift in shifts
        if shift.psi is not None
        and shift.characteristic != SCORE
        and psi_colour(shift.psi, settings.psi, shift.chance) in ("amber", "red")
    ]
    return sorted(moved, key=lambda shift: -(shift.psi or 0))


def _shift_findings(
    moved: list[CharacteristicShift], opening: str, settings: Monitor
) -> Iterator[Finding]:
    for shift in moved[:_MOST_NAMED]:
        name = quote(shift.characteristic) if shift.is_characteristic else "the mix of segments"
        whose = f" in the segment {quote(shift.segment)}" if shift.segment else ""
        text = f"{opening}{name}{whose} has moved (PSI {shift.psi:.3f})"
        if shift.points is not None:
            mean = "that segment's mean" if shift.segment else "the mean score"
            text += f", which changes {mean} by {shift.points:+z.1f} points"
        most = max(shift.bins, key=lambda b: (b.actual or 0) - (b.expected or 0))
        text += (
            f". The share of {quote(most.bin)} went from {most.expected:.1%} to {most.actual:.1%}."
        )
        critical = level(shift.psi or 0, settings.psi) == "shifted"
        yield Finding(text=text[0].upper() + text[1:], critical=critical)


def _advice(portfolio: Portfolio, found: list[Light]) -> Iterator[Finding]:
    colours = {light.name: light.colour for light in found}
    declined = portfolio.answers[0].decision == DECLINE
    known = portfolio.has_outcome
    # The declined have outcomes at under half the rate of the others. Multiplied out, to allow 0.
    known_declined, known_others = (known & declined).sum(), (known & ~declined).sum()
    if 2 * known_declined * (~declined).sum() < known_others * declined.sum():
        yield Finding(
            text="Few accounts below the cutoff have an outcome. Gini is lower on approved "
            "accounts than on all, even for a card that is as good as ever."
        )
    if colours.get("Gini") == "green" and colours.get(lights.BAD_RATE) in ("amber", "red"):
        yield Finding(
            text="The card still ranks, but its odds have moved. If these outcomes have had as "
            "long to mature as development's, and no shift comes of a fault in the data, "
            "`tallycard recalibrate` will refit them."
        )
