"""From recent accounts to the figures of `tallycard monitor`."""

from collections.abc import Iterator

from msgspec.structs import asdict, replace

from tallycard.artifact import store
from tallycard.artifact.checks import SCORE
from tallycard.errors import counted, quote
from tallycard.stability import level
from tallycard_builder.monitoring.portfolio import origin
from tallycard_builder.monitoring.portfolio.accounts import Portfolio
from tallycard_builder.monitoring.portfolio.groups import (
    ALL,
    NO_DATE,
    AccountGroups,
    by_bucket,
    by_segment,
    one_group,
)
from tallycard_builder.monitoring.portfolio.scoring import DECLINE
from tallycard_builder.monitoring.tracking import final_score, lights
from tallycard_builder.monitoring.tracking.results import (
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
from tallycard_builder.spec.monitor_section import Monitor
from tallycard_builder.validation.metrics import Finding, Light

_MOST_NAMED = 5
_NO_CUTOFF = "the card has no cutoff"


def review(version: store.Version, book: Portfolio, settings: Monitor) -> Monitoring:
    card, [answers] = version.card, book.answers
    summariser = Summariser(book, answers)

    def groups(own: AccountGroups | None) -> list[GroupReview]:
        if own is None:
            return []
        parts = zip(
            summariser.of(own),
            rankings(book, book.outcome, own, settings.min_bads),
            shifts(answers, book.weight, own, settings.min_accounts),
            strict=True,
        )
        return [
            GroupReview(**asdict(s), gini=r.gini if r else None, shifts=moved)
            for s, r, moved in parts
        ]

    everyone = one_group(len(book.weight))
    [total] = summariser.of(everyone)
    [stability] = shifts(answers, book.weight, everyone, settings.min_accounts)
    [recent] = rankings(book, book.outcome, everyone, settings.min_bads)
    [early] = rankings(book, book.early, everyone, settings.min_bads)
    ranking = GiniComparison(recent=recent, at_build=version.manifest.gini) if recent else None
    periods = groups(book.periods)
    buckets = summariser.of(by_bucket(answers))
    gaps = dict(_gaps(version, book, total, stability, settings))

    found = list(lights.stability(stability, ALL, settings))
    moved = _moved(stability, settings)
    findings = list(_shift_findings(moved, "", settings))
    if latest := _latest(periods):
        found += lights.stability(latest.shifts, latest.name, settings)
        named = {shift.title for shift in moved}
        new = [shift for shift in _moved(latest.shifts, settings) if shift.title not in named]
        findings += _shift_findings(new, f"In {latest.name}, ", settings)
    if book.outcome is not None:
        built_on, fitted_on = origin.development_accounts(version), origin.fitted_accounts(version)
        found.append(lights.gini(ranking, total, built_on, gaps.get("ranking", ""), settings))
        found += lights.calibration(total, buckets, fitted_on, gaps.get("calibration"), settings)
    if book.real_decision is not None:
        found.append(lights.overrides(total, gaps.get("overrides"), settings))
    if book.intake.rows_in_error:
        found.append(lights.errors(book.intake, settings))
    return Monitoring(
        card=identity(version),
        verdict=lights.verdict(found),
        lights=found,
        findings=[*findings, *_advice(book, found)],
        gaps=gaps,
        data=book.intake,
        total=total,
        development_mean_score=development_mean(card),
        stability=stability,
        periods=periods,
        segments=[
            replace(group, shifts=[each for each in group.shifts if each.segment == group.name])
            for group in groups(by_segment(answers) if card.is_segmented else None)
        ],
        breakdowns=[Breakdown(column=name, groups=groups(own)) for name, own in book.by.items()],
        final_score=list(final_score.final_scores(book, summariser)),
        overrides=[*final_score.overrides(book, summariser)] if total.low_side is not None else [],
        ranking=ranking,
        buckets=buckets,
        early_gini=early.gini if early else None,
        settings=settings,
    )


def identity(version: store.Version) -> Identity:
    return Identity(model=version.model, version=version.number, checksum=version.checksum)


def too_few_outcomes(total: Summary, fewest: int) -> str | None:
    if not total.outcomes:
        return "no account has an outcome yet"
    for kind, count in (("bad", total.bads), ("good", total.outcomes - total.bads)):
        if count < fewest:
            held = f"only {counted(count, kind)}" if count else f"no {kind}s"
            return f"{held} among {counted(total.outcomes, 'outcome')}, and {fewest:,} are needed"
    return None


def _latest(periods: list[GroupReview]) -> GroupReview | None:
    """A shift in the last month can hide in a year's accounts, so it has lights of its own."""
    measured = [
        each
        for each in periods
        if each.name != NO_DATE and any(shift.psi is not None for shift in each.shifts)
    ]
    return measured[-1] if measured and len(periods) > 1 else None


def _gaps(
    version: store.Version,
    book: Portfolio,
    total: Summary,
    stability: list[CharacteristicShift],
    settings: Monitor,
) -> Iterator[tuple[str, str]]:
    card = version.card
    if all(each.status == "no reference" for each in stability):
        yield "stability", "the card has no development shares. Import it with --reference"
    elif all(each.psi is None for each in stability):
        held = counted(total.accounts, "account")
        yield "stability", f"too few accounts: {held}, and a PSI needs {settings.min_accounts:,}"
    if book.periods is None:
        yield "periods", "no date was named (--date)"
    if total.approval_rate is None:
        yield "approval", _NO_CUTOFF
    if book.real_decision is None:
        yield "overrides", "no real decision was named (--decision)"
    elif total.override_rate is None:
        undecided = "no account that the card approves or declines has a real decision"
        yield "overrides", _NO_CUTOFF if total.approval_rate is None else undecided
    few = too_few_outcomes(total, settings.min_bads)
    if book.outcome is None:
        few = "no outcome was named (--target)"
    if few:
        yield "ranking", few
    if cause := few or (None if card.scale else "the card has no scale, so it gives no PD"):
        yield "calibration", cause
    if not card.buckets:
        yield "buckets", "the card has no buckets"
    if book.early is None:
        yield "early", "no early delinquency was named (--early)"
    elif total.early_rate is None:
        yield "early", "its column is blank for every account"


def _moved(shifts: list[CharacteristicShift], settings: Monitor) -> list[CharacteristicShift]:
    """The characteristics, and the mix of segments, whose PSI is not green: the highest first."""
    moved = [
        shift
        for shift in shifts
        if shift.psi is not None
        and shift.characteristic != SCORE
        and level(shift.psi, settings.psi) != "stable"
    ]
    return sorted(moved, key=lambda shift: -(shift.psi or 0))


def _shift_findings(
    moved: list[CharacteristicShift], opening: str, settings: Monitor
) -> Iterator[Finding]:
    for each in moved[:_MOST_NAMED]:
        name = quote(each.characteristic) if each.is_characteristic else "the mix of segments"
        whose = f" in the segment {quote(each.segment)}" if each.segment else ""
        text = f"{opening}{name}{whose} has moved (PSI {each.psi:.3f})"
        if each.points is not None:
            mean = "that segment's mean" if each.segment else "the mean score"
            text += f", which changes {mean} by {each.points:+z.1f} points"
        most = max(each.bins, key=lambda b: (b.actual or 0) - (b.expected or 0))
        text += (
            f". The share of {quote(most.bin)} went from {most.expected:.1%} to {most.actual:.1%}."
        )
        grave = level(each.psi or 0, settings.psi) == "shifted"
        yield Finding(text=text[0].upper() + text[1:], grave=grave)


def _advice(book: Portfolio, found: list[Light]) -> Iterator[Finding]:
    colours = {each.name: each.colour for each in found}
    declined = book.answers[0].decision == DECLINE
    known = book.known(book.outcome)
    if (
        2 * (known & declined).sum() * (~declined).sum()
        < (known & ~declined).sum() * declined.sum()
    ):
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
