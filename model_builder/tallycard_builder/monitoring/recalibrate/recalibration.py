"""From recent outcomes to a recalibrated card, and the record of what that changed."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from tallycard.artifact import store
from tallycard.card import Card, Scale
from tallycard.errors import DataError, SpecError, counted, quote
from tallycard.model import Model
from tallycard_builder.monitoring.portfolio.accounts import PopulationWaterfall, Portfolio
from tallycard_builder.monitoring.portfolio.cells import YES
from tallycard_builder.monitoring.portfolio.groups import (
    AccountGroups,
    by_bucket,
    by_segment,
    one_group,
)
from tallycard_builder.monitoring.portfolio.scoring import Answers, answers_of
from tallycard_builder.monitoring.recalibrate import calibration_fit, change_summary
from tallycard_builder.monitoring.tracking.results import Identity, Summary
from tallycard_builder.monitoring.tracking.review import identity, too_few_outcomes
from tallycard_builder.monitoring.tracking.summaries import Summariser
from tallycard_builder.spec.monitor_section import Monitor
from tallycard_builder.stats import Metrics
from tallycard_builder.stats.discrimination import Z95


class Choices(Metrics, frozen=True, kw_only=True):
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
        known = "has a 95% interval of {:.3f} to {:.3f}".format(*self.slope_interval or (0, 0))
        return (
            f"The new log-odds{whose} are {self.intercept:z.3f} + {self.slope:.3f} × the old. "
            f"The slope {known if self.slope_interval else 'was held'}."
        )


class Effect(Metrics, frozen=True, kw_only=True):
    """A group of the recent accounts, under the old card and the new."""

    before: Summary
    after: Summary


class Record(Metrics, frozen=True, kw_only=True):
    """`recalibration.json`."""

    source: Identity
    choices: Choices
    target: str
    data: PopulationWaterfall
    #: The SHA-256 of the old scores, outcomes and weights that were fitted.
    sha256: str
    #: Their effective number.
    effective: float
    fits: list[Refit]
    changes: list[str]
    total: Effect
    #: Buckets as the old card gave them.
    buckets: list[Effect]
    segments: list[Effect]
    decisions_changed: int
    buckets_changed: int


class Recalibrated(NamedTuple):
    card: Card
    record: Record


def recalibrated(
    version: store.Version, book: Portfolio, choices: Choices, settings: Monitor
) -> Recalibrated:
    card, [old] = version.card, book.answers
    if book.intake.error_rate > settings.error_rate[1]:
        raise DataError(
            f"{counted(book.intake.rows_in_error, 'row')} of {book.intake.flow[0].rows:,} are in "
            f"error, which is too many to refit on. The first is {book.intake.errors[0]}"
        )
    known, bad = book.known(book.outcome), np.asarray(book.outcome == YES)
    segments = by_segment(old)
    everyone = one_group(len(known))
    parts, summariser = segments if choices.by_segment else everyone, Summariser(book, old)
    fits = []
    for at, summary in enumerate(summariser.of(parts)):
        whose = f"the segment {quote(summary.name)}" if choices.by_segment else book.intake.name
        own = known & (parts.codes == at)
        try:
            if few := too_few_outcomes(summary, settings.min_bads):
                raise DataError(f"{few[0].upper()}{few[1:]}.")
            held = card.scale if choices.intercept_only else None
            line = calibration_fit.fit_line(card, old.score[own], bad[own], book.weight[own], held)
        except DataError as error:
            raise DataError(f"The odds cannot be refitted on {whose}. {error}") from None
        fits.append(_refit(card.scale, line, summary.name if choices.by_segment else None))

    if choices.keep == "points":
        new = calibration_fit.with_points_kept(card, fits[0].scale, choices.move_cutoff)
    else:
        lines = [each.scale for each in fits] * (1 if choices.by_segment else len(card.segments))
        accounts = calibration_fit.CalibrationSample(old, book.weight, known, bad)
        new = calibration_fit.with_scale_kept(
            lines, accounts, choices.by_segment, choices.move_cutoff
        )
    model = Model(replace(version, card=new))
    now = answers_of(model, old, calibration_fit.rescored(new, old))
    after = Summariser(book, now)

    def effects(groups: AccountGroups) -> list[Effect]:
        pairs = zip(summariser.of(groups), after.of(groups), strict=True)
        return [Effect(before=first, after=second) for first, second in pairs]

    [total] = effects(everyone)
    used = (old.score[known], bad[known], book.weight[known])
    record = Record(
        source=identity(version),
        choices=choices,
        target=settings.target or "panel.bad",
        data=book.intake,
        sha256=hashlib.sha256(b"".join(each.tobytes() for each in used)).hexdigest(),
        effective=total.before.effective,
        fits=fits,
        changes=[*change_summary.changes(card, new, choices.move_cutoff), *_moves(old, now)],
        total=total,
        buckets=effects(by_bucket(old)),
        segments=effects(segments) if card.is_segmented else [],
        decisions_changed=int((old.decision != now.decision).sum()),
        buckets_changed=int((old.bucket != now.bucket).sum()),
    )
    return Recalibrated(new, record)


def check_choices(card: Card, choices: Choices) -> None:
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
    if choices.move_cutoff and all(each.cutoff is None for each in card.segments):
        raise SpecError("The card has no cutoff for --move-cutoff to move.")


def _refit(old: Scale | None, line: calibration_fit.CalibrationLine, segment: str | None) -> Refit:
    new, error = line
    slope = old.factor / new.factor if old else None
    return Refit(
        segment=segment,
        scale=new,
        intercept=(old.offset - new.offset) / new.factor if old else None,
        slope=slope,
        slope_interval=(
            (slope * (1 - Z95 * error), slope * (1 + Z95 * error)) if slope and error else None
        ),
    )


def _moves(old: Answers, now: Answers) -> Iterator[str]:
    decisions, buckets = (old.decision != now.decision).sum(), (old.bucket != now.bucket).sum()
    yield (
        f"Of these {counted(len(old.score), 'account')}, {decisions:,} get another decision and "
        f"{buckets:,} another bucket."
    )
