"""Monitoring's traffic lights, each with the rule that set it. Grey means that it cannot say."""

import math
from collections.abc import Iterator, Sequence

from scipy.special import ndtri

from tallycard.artifact.checks import MIX, SCORE
from tallycard_builder.monitoring.portfolio.groups import ALL
from tallycard_builder.monitoring.portfolio.recent import PopulationWaterfall
from tallycard_builder.monitoring.tracking.monitor_results import (
    CharacteristicShift,
    GiniComparison,
    Summary,
    worst,
)
from tallycard_builder.spec.monitor_section import Monitor
from tallycard_builder.validation.lights import colour_up_to, psi_colour
from tallycard_builder.validation.metrics import Colour, Light

BAD_RATE, ERRORS = "Bad rate against expected", "Rows in error"
#: Several lights are read at once, each quarter, so each allows chance one time in a hundred.
_CHANCE = 0.01


def verdict(lights: Sequence[Light]) -> Colour:
    """The worst colour. A green light for rows in error does not show that the card works."""
    seen = {light.colour for light in lights if light.name != ERRORS or light.colour != "green"}
    order: tuple[Colour, ...] = ("red", "amber", "green")
    return next((colour for colour in order if colour in seen), "grey")


def stability(
    shifts: Sequence[CharacteristicShift], sample: str, settings: Monitor
) -> Iterator[Light]:
    mixes = [shift for shift in shifts if shift.characteristic == MIX]
    scores: list[CharacteristicShift | None] = [s for s in shifts if s.characteristic == SCORE]
    highest = worst([shift for shift in shifts if shift.is_characteristic])
    rule = "PSI against development: green under {:g}, amber to {:g}".format(*settings.psi)
    for name, found in (
        *(("Mix of segments", mix) for mix in mixes),
        *(("Score stability", score) for score in scores or [None]),
        ("Characteristic stability", highest),
    ):
        colour = psi_colour(found.psi if found else None, settings.psi)
        value = "too few accounts" if found and found.status == "too few" else "no reference"
        if found and found.psi is not None:
            value = f"PSI {found.psi:.3f}"
            if found.is_characteristic:
                value = f"highest {value}, {found.title}"
        if found and found.characteristic == SCORE and found.segment:
            name = f"{name} ({found.segment})"
        yield Light(name=name, sample=sample, colour=colour, value=value, rule=rule)


def gini(
    ranking: GiniComparison | None,
    total: Summary,
    built_on: float | None,
    gap: str,
    settings: Monitor,
) -> Light:
    """The light for a fall in Gini. `built_on`, the size of development, adds to the noise."""
    colour: Colour = "grey"
    value = gap
    if ranking:
        recent = ranking.recent
        value = f"{recent.gini:.1f}, with no Gini from the build"
        if ranking.at_build:
            # Development flatters a card, and a small holdout may be lucky.
            sample = min(ranking.at_build, key=ranking.at_build.__getitem__)
            before = ranking.at_build[sample]
            error = 200 * (recent.auc_error or 0) * _both_samples(total.effective, built_on)
            fall = before - recent.gini
            colour = colour_up_to(fall / before if before > 0 else 0, settings.gini_fall)
            colour = colour if fall > _z(1) * error else "green"
            value = f"{recent.gini:.1f}, from {before:.1f} on {sample}"
    rule = "A fall from the build: green to {:.0%} or within noise, amber to {:.0%}"
    rule = rule.format(*settings.gini_fall)
    return Light(name="Gini", sample=ALL, colour=colour, value=value, rule=rule)


def calibration(
    total: Summary,
    buckets: Sequence[Summary],
    fitted_on: float | None,
    gap: str | None,
    settings: Monitor,
) -> Iterator[Light]:
    limits = settings.bad_rate_gap
    rule = "green to {:.0%} or within noise, amber to {:.0%}".format(*limits)
    noise = _both_samples(total.effective, fitted_on)
    colour: Colour = "grey"
    if gap is None:
        excess = _excess(total, _z(1) * noise)
        colour = colour_up_to(abs(excess), limits)
        colour = "amber" if excess < 0 and colour == "red" else colour
    yield Light(
        name=BAD_RATE,
        sample=ALL,
        colour=colour,
        value=gap or _against(total),
        rule=f"The gap, as a share of the expected rate: {rule}. A lower rate is amber at most",
    )
    tested = [bucket for bucket in buckets if bucket.bads >= settings.min_bads]
    if gap is None and tested:
        margin = _z(len(tested)) * noise
        found = max(tested, key=lambda b: (max(_excess(b, margin), 0), -(b.jeffreys or 0)))
        yield Light(
            name="Worst bucket",
            sample=ALL,
            colour=colour_up_to(_excess(found, margin), limits),
            value=f"{found.name}: {_against(found)}",
            rule=f"Its bad rate above the expected one: {rule}",
        )


def overrides(total: Summary, gap: str | None, settings: Monitor) -> Light:
    rate, (green, amber) = total.override_rate, settings.override_rate
    return Light(
        name="Overrides",
        sample=ALL,
        colour="grey" if rate is None or gap else colour_up_to(rate, settings.override_rate),
        value=gap or f"{rate or 0:.1%}",
        rule=f"Decisions against the card: green to {green:.0%}, amber to {amber:.0%}",
    )


def errors(waterfall: PopulationWaterfall, settings: Monitor) -> Light:
    green, amber = (100 * limit for limit in settings.error_rate)
    return Light(
        name=ERRORS,
        sample=ALL,
        colour=colour_up_to(waterfall.error_rate, settings.error_rate),
        value=f"{waterfall.rows_in_error:,} of {waterfall.flow[0].rows:,}",
        rule=f"They are in no figure: green to {green:g}%, amber to {amber:g}%",
    )


def _z(tests: int) -> float:
    """The critical value of a two-sided test, with Bonferroni's correction for `tests` tests."""
    return float(ndtri(1 - _CHANCE / 2 / tests))


def _both_samples(recent: float, earlier: float | None) -> float:
    """The factor from the recent sample's standard error to that of a difference of samples."""
    return math.sqrt(1 + recent / earlier) if earlier else 1.0


def _excess(group: Summary, errors: float) -> float:
    """Actual less expected, as a share of expected. It is 0 within `errors` standard errors."""
    expected = min(max(group.expected_bad_rate or 0, 1e-12), 1)
    gap = (group.bad_rate or 0) - expected
    noise = errors * math.sqrt(expected * (1 - expected) / group.effective)
    return gap / expected if abs(gap) > noise else 0.0


def _against(group: Summary) -> str:
    return f"{group.bad_rate or 0:.2%} against {group.expected_bad_rate or 0:.2%}"
