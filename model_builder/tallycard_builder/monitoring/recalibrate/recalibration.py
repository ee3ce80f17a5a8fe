"""From recent outcomes to a recalibrated card, and the record of what that changed."""

import hashlib
import math
from collections.abc import Iterator

from msgspec.structs import replace

from tallycard import printed
from tallycard.artifact import store
from tallycard.card import Card, Number, Scale, Segment
from tallycard.errors import DataError, SpecError, counted, quote
from tallycard.model import Model
from tallycard_builder.monitoring.portfolio import origin
from tallycard_builder.monitoring.portfolio.groups import (
    AccountGroups,
    by_bucket,
    by_segment,
    one_group,
)
from tallycard_builder.monitoring.portfolio.portfolio import PopulationWaterfall, Portfolio
from tallycard_builder.monitoring.portfolio.scoring import rescored
from tallycard_builder.monitoring.recalibrate import calibration_fit
from tallycard_builder.monitoring.recalibrate.calibration_fit import fit_line, with_scale_kept
from tallycard_builder.monitoring.tracking.monitor_results import Identity, Summary
from tallycard_builder.monitoring.tracking.review import identity, too_few_outcomes
from tallycard_builder.monitoring.tracking.summaries import Summariser
from tallycard_builder.spec.monitor_section import Monitor
from tallycard_builder.stats import Metrics
from tallycard_builder.stats.discrimination import Z95


class Choices(Metrics, frozen=True, kw_only=True):
    """The flags of `tallycard recalibrate` that say what is refitted and what is kept."""

    keep: calibration_fit.Keep
    intercept_only: bool
    by_segment: bool
    move_cutoff: bool


class Refit(Metrics, frozen=True, kw_only=True):
    """The new log of the good odds is `intercept + slope ×` the old one.

    A card that had no scale has neither. `scale` is what its old scores were found to mean.
    """

    segment: str | None
    scale: Scale
    intercept: float | None
    slope: float | None
    slope_interval: tuple[float, float] | None

    @property
    def sentence(self) -> str:
        if self.intercept is None or self.slope is None:
            return "The odds were fitted to the score."
        whose = f" of {quote(self.segment)}" if self.segment else ""
        known = "was held"
        if self.slope_interval:
            known = "has a 95% interval of {:.3f} to {:.3f}".format(*self.slope_interval)
        return (
            f"The new log-odds{whose} are {self.intercept:z.3f} + {self.slope:.3f} × the old. "
            f"The slope {known}."
        )


class Effect(Metrics, frozen=True, kw_only=True):
    """A group of the recent accounts, under the old card and the new."""

    before: Summary
    after: Summary


class RecalibrationRecord(Metrics, frozen=True, kw_only=True):
    """What a recalibration fitted and changed, as stored in `recalibration.json`."""

    source: Identity
    choices: Choices
    target: str
    data: PopulationWaterfall
    #: The SHA-256 of the old scores, outcomes and weights that were fitted.
    sha256: str
    #: The effective number of accounts that were fitted.
    effective: float
    #: The standard error of the build's Gini in each sample, which `monitor` still needs.
    gini_errors: dict[str, float]
    fits: list[Refit]
    changes: list[str]
    total: Effect
    #: Buckets as the old card gave them.
    buckets: list[Effect]
    segments: list[Effect]
    decisions_changed: int
    buckets_changed: int


def recalibrated(
    version: store.Version, portfolio: Portfolio, choices: Choices, settings: Monitor
) -> tuple[Card, RecalibrationRecord]:
    """The refitted card and its record. Raises `DataError` if the outcomes allow no fit."""
    card, [old], data = version.card, portfolio.answers, portfolio.waterfall
    if data.error_rate > settings.error_rate[1]:
        raise DataError(
            f"{counted(data.rows_in_error, 'row')} of {data.flow[0].rows:,} are in "
            f"error, which is too many to refit on. The first is {data.errors[0]}"
        )
    known, bad = portfolio.has_outcome, portfolio.bad
    segments = by_segment(old)
    everyone = one_group(len(known))
    parts, summariser = segments if choices.by_segment else everyone, Summariser(portfolio, old)
    fits = []
    for at, summary in enumerate(summariser.of(parts)):
        whose = f"the segment {quote(summary.name)}" if choices.by_segment else data.name
        rows = known & (parts.codes == at)
        try:
            if few := too_few_outcomes(summary, settings.min_bads):
                raise DataError(f"{few[0].upper()}{few[1:]}.")
            held = card.scale if choices.intercept_only else None
            line = fit_line(card, portfolio.distribution(old.score, bad, rows), held)
        except DataError as error:
            raise DataError(f"The odds cannot be refitted on {whose}. {error}") from None
        fits.append(_refit(card.scale, line, summary.name if choices.by_segment else None))

    if choices.keep == "points":
        new = calibration_fit.with_points_kept(card, fits[0].scale, choices.move_cutoff)
    else:
        lines = [fit.scale for fit in fits]
        if not choices.by_segment:
            lines *= len(card.segments)
        new = with_scale_kept(lines, portfolio, choices.by_segment, choices.move_cutoff)
    model = Model(replace(version, card=new))
    now = rescored(model, old, calibration_fit.rescored(new, old))
    after = Summariser(portfolio, now)

    def effects(groups: AccountGroups) -> list[Effect]:
        pairs = zip(summariser.of(groups), after.of(groups), strict=True)
        return [Effect(before=first, after=second) for first, second in pairs]

    decisions, buckets = (old.decision != now.decision).sum(), (old.bucket != now.bucket).sum()
    moves = (
        f"Of these {counted(len(old.score), 'account')}, {decisions:,} get another decision and "
        f"{buckets:,} another bucket."
    )
    [total] = effects(everyone)
    used = (old.score[known], bad[known], portfolio.weight[known])
    record = RecalibrationRecord(
        source=identity(version),
        choices=choices,
        target=settings.target or "panel.bad",
        data=data,
        sha256=hashlib.sha256(b"".join(array.tobytes() for array in used)).hexdigest(),
        effective=total.before.effective,
        gini_errors=origin.gini_errors(version),
        fits=fits,
        changes=[*_changes(card, new, choices.move_cutoff), moves],
        total=total,
        buckets=effects(by_bucket(old)),
        segments=effects(segments) if card.is_segmented else [],
        decisions_changed=int(decisions),
        buckets_changed=int(buckets),
    )
    return new, record


def check_choices(card: Card, choices: Choices) -> None:
    """Raise `SpecError` if the card lacks something that the choices need."""
    needs = {
        "--keep scale": choices.keep == "scale",
        "--intercept-only": choices.intercept_only,
        "--move-cutoff": choices.move_cutoff,
    }
    if card.scale is None and (flag := next((f for f in needs if needs[f]), None)):
        raise SpecError(
            f"The card has no scale, which {flag} needs. Without it, the card gains one."
        )
    if choices.by_segment and not card.is_segmented:
        raise SpecError("--by-segment needs a card with segments.")
    if choices.by_segment and choices.keep != "scale":
        raise SpecError("Segments share one scale, so --by-segment needs --keep scale.")
    if choices.move_cutoff and all(segment.cutoff is None for segment in card.segments):
        raise SpecError("The card has no cutoff for --move-cutoff to move.")


def _refit(old: Scale | None, line: calibration_fit.CalibrationLine, segment: str | None) -> Refit:
    new, error = line
    slope = old.factor / new.factor if old else None
    intercept = (old.offset - new.offset) / new.factor if old else None
    interval = (slope * (1 - Z95 * error), slope * (1 + Z95 * error)) if slope and error else None
    return Refit(
        segment=segment, scale=new, intercept=intercept, slope=slope, slope_interval=interval
    )


def _changes(old: Card, new: Card, moved_cutoff: bool) -> Iterator[str]:
    """What the recalibration did to the card, in sentences."""
    if (scale := new.scale) is None:
        raise TypeError("A recalibrated card has a scale.")
    described = _scale_text(new, scale)
    if old.scale != scale:
        yield "The points are the same, so no score changes. Its PD does."
        before = f"It was: {_scale_text(old, old.scale)}." if old.scale else "The card had none."
        yield f"The scale is now: {described}. {before}"
    elif old != new:
        yield f"The scale is the same: {described}. The points, and so the scores, change."
        yield f"Scores can run from {_score_range(new)}, and could from {_score_range(old)}."
        yield "Reason baselines and the score bands for PSI have moved with the points."
    for first, second in zip(old.segments, new.segments, strict=True):
        yield from _cutoff_changes(old, new, first, second, moved_cutoff)
    if old.buckets and old.scale is None:
        yield "The buckets keep their scores."
    elif old.buckets != new.buckets:
        was, now = printed.bucket_scores(old), printed.bucket_scores(new)
        moved = [f"{b.name}: {n}" for b, n in zip(new.buckets, now, strict=True)]
        scores = "and their scores" if was == now else f"at new scores ({'; '.join(moved)})"
        yield (
            f"The buckets keep their ranges of PD, {scores}. They hold other accounts than "
            "before, so their development shares and bad rates are dropped."
        )


def _cutoff_changes(
    old: Card, new: Card, first: Segment, second: Segment, moved: bool
) -> Iterator[str]:
    if first.cutoff is None or second.cutoff is None or new.scale is None:
        return

    def text(score: Number) -> str:
        return printed.points(new, score)

    whose = f"The cutoff of {quote(first.name)}" if first.name else "The cutoff"
    went = f"goes from {text(first.cutoff)} to" if first.cutoff != second.cutoff else "stays at"
    sentence = (
        f"{whose} {went} {text(second.cutoff)}, with a PD of {new.scale.pd(second.cutoff):.2%}"
    )
    if old.scale is None:
        yield f"{sentence}."
    elif moved:
        yield (
            f"{sentence}, as it was meant to have ({old.scale.pd(first.cutoff):.2%}). Reason "
            "baselines that were measured just above the old cutoff are not measured again."
        )
    else:
        same = text(calibration_fit.carried(first.cutoff, old.scale, new.scale))
        yield (
            f"{sentence} where it claimed {old.scale.pd(first.cutoff):.2%}. That PD is now at "
            f"about {same}, where --move-cutoff would put it."
        )
    if first.refer_from is not None and second.refer_from not in (None, first.refer_from):
        yield f"Its refer zone starts at {second.refer_from}, and did at {first.refer_from}."


def _scale_text(card: Card, scale: Scale) -> str:
    change = "double" if card.higher_is == "better" else "halve"
    return (
        f"odds of 50 to 1 at {scale.score(1 / 51):.{max(card.decimals, 1)}f}, and "
        f"{abs(scale.factor) * math.log(2):.4g} points to {change} them"
    )


def _score_range(card: Card) -> str:
    ends = [
        end(
            s.base_points + sum(end(b.points for b in c.bins) for c in s.characteristics)
            for s in card.segments
        )
        for end in (min, max)
    ]
    return " to ".join(printed.points(card, score) for score in ends)
