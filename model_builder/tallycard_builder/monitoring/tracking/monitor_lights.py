"""Monitoring's traffic lights, each with the rule that set it. Grey means that it cannot say."""

import math
from collections.abc import Iterator, Mapping, Sequence

from scipy.special import ndtr

from tallycard.artifact.checks import MIX, SCORE
from tallycard_builder.monitoring.portfolio.groups import ALL
from tallycard_builder.monitoring.portfolio.portfolio import PopulationWaterfall
from tallycard_builder.monitoring.tracking.monitor_results import (
    CharacteristicShift,
    GiniComparison,
    Summary,
    worst,
)
from tallycard_builder.spec.monitor_section import Monitor
from tallycard_builder.validation.lights import Z_BOUND, colour_up_to, psi_colour, psi_text
from tallycard_builder.validation.metrics import Colour, Light

BAD_RATE, ERRORS = "Bad rate against expected", "Rows in error"
#: How often chance alone may turn a light amber, and red. Several are read at once, each quarter.
_AMBER_CHANCE, _RED_CHANCE = 0.025, 0.005
_WORST_FIRST: tuple[Colour, ...] = ("red", "amber", "green", "grey")
_MOST_BADS = 0.8
_TOO_FEW = ", too few outcomes to tell"


def verdict(lights: Sequence[Light]) -> Colour:
    """The worst colour. A green light for rows in error does not show that the card works."""
    seen = {light.colour for light in lights if light.name != ERRORS or light.colour != "green"}
    return min(seen, key=_WORST_FIRST.index, default="grey")


def stability(
    shifts: Sequence[CharacteristicShift], sample: str, settings: Monitor
) -> Iterator[Light]:
    mixes = [shift for shift in shifts if shift.characteristic == MIX]
    scores: list[CharacteristicShift | None] = [s for s in shifts if s.characteristic == SCORE]
    characteristics = [shift for shift in shifts if shift.is_characteristic]
    moved = [s for s in characteristics if _shift_colour(s, settings) in ("amber", "red")]
    highest = worst(moved or characteristics)
    rule = "PSI against development: green under {:g}, amber to {:g}".format(*settings.psi)
    for name, found in (
        *(("Mix of segments", mix) for mix in mixes),
        *(("Score stability", score) for score in scores or [None]),
        ("Characteristic stability", highest),
    ):
        colour = _shift_colour(found, settings)
        value = "too few accounts" if found and found.status == "too few" else "no reference"
        if found and found.psi is not None:
            value = psi_text(found.psi, colour)
            if found.is_characteristic:
                value = f"highest {value}, {found.title}"
        if found and found.characteristic == SCORE and found.segment:
            name = f"{name} ({found.segment})"
        yield Light(name=name, sample=sample, colour=colour, value=value, rule=rule)


def _shift_colour(shift: CharacteristicShift | None, settings: Monitor) -> Colour:
    return psi_colour(shift.psi, settings.psi, shift.chance) if shift else "grey"


def gini(
    ranking: GiniComparison | None, build_errors: Mapping[str, float], gap: str, settings: Monitor
) -> Light:
    """The light for a fall in Gini. `build_errors` has the standard error of each at the build."""
    colour: Colour = "grey"
    value = gap
    if ranking:
        recent = ranking.recent
        value = f"{recent.gini:.1f}, with no Gini from the build"
        if ranking.at_build:
            # Development flatters a card, and a small holdout may be lucky.
            sample = min(ranking.at_build, key=ranking.at_build.__getitem__)
            before = ranking.at_build[sample]
            if before > 0 and recent.auc_error is not None:
                fall, error = before - recent.gini, 200 * recent.auc_error
                noise = max(math.hypot(error, build_errors[sample]), 1e-9)
                p_value = float(ndtr(-fall / noise))
                colour = _colour(fall / before, error / before, p_value, settings.gini_fall)
            value = f"{recent.gini:.1f}, from {before:.1f} on {sample}"
            if colour == "grey" and before > 0:
                value += _TOO_FEW
    rule = "A fall from the build: green to {:.0%} or within noise, amber to {:.0%}"
    rule = rule.format(*settings.gini_fall)
    return Light(name="Gini", sample=ALL, colour=colour, value=value, rule=rule)


def calibration(
    total: Summary, buckets: Sequence[Summary], gap: str | None, settings: Monitor
) -> Iterator[Light]:
    """The lights for the PDs. They are tested as they stand, however few accounts set them."""
    limits = settings.bad_rate_gap
    rule = "green to {:.0%} or within noise, amber to {:.0%}".format(*limits)
    colour: Colour = "grey"
    if gap is None:
        colour = _higher_rate(total, 1, limits)
        if -_excess(total) > limits[0] and 1 - (total.jeffreys or 0) < _RED_CHANCE:
            colour = "amber"
    yield Light(
        name=BAD_RATE,
        sample=ALL,
        colour=colour,
        value=gap or _against(total, colour),
        rule=f"The gap, as a share of the expected rate: {rule}. A lower rate is amber at most",
    )
    tested = [bucket for bucket in buckets if bucket.outcomes]
    if gap is None and tested:
        colour, found = _worst_bucket(tested, limits)
        yield Light(
            name="Worst bucket",
            sample=ALL,
            colour=colour,
            value=f"{found.name}: {_against(found, colour)}",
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


def _colour(change: float, error: float, p_value: float, limits: tuple[float, float]) -> Colour:
    """The light of a change for the worse, given its standard error and its one-sided p-value.

    Amber and red need a change past their limit that chance is unlikely to give. Green needs a
    sample that rules out red, and otherwise the light is grey.
    """
    if change > limits[1] and p_value < _RED_CHANCE:
        return "red"
    if change > limits[0] and p_value < _AMBER_CHANCE:
        return "amber"
    return "green" if change + Z_BOUND * error <= limits[1] else "grey"


def _higher_rate(group: Summary, tests: int, limits: tuple[float, float]) -> Colour:
    """By the Jeffreys test, with Bonferroni's correction for the number of `tests`."""
    error = _excess_error(group, limits[1])
    return _colour(_excess(group), error, tests * (group.jeffreys or 0), limits)


def _worst_bucket(
    buckets: Sequence[Summary], limits: tuple[float, float]
) -> tuple[Colour, Summary]:
    """The safest buckets seldom have the bads to rule out red. So green asks less of them: that
    those with most of the expected bads each rule out twice their expected rate."""
    by_evidence = sorted(buckets, key=lambda bucket: bucket.jeffreys or 0)
    lit = [(_higher_rate(bucket, len(buckets), limits), bucket) for bucket in by_evidence]
    colour, found = min(lit, key=lambda pair: _WORST_FIRST.index(pair[0]))
    if colour in ("red", "amber"):
        return colour, found
    doubled = max(limits[1], 1)
    bads = [bucket.test_size * _expected(bucket) for bucket in buckets]
    cleared = sum(
        expected
        for expected, bucket in zip(bads, buckets, strict=True)
        if _excess(bucket) + Z_BOUND * _excess_error(bucket, doubled) <= doubled
    )
    return "green" if cleared >= _MOST_BADS * sum(bads) else "grey", by_evidence[0]


def _excess_error(group: Summary, excess: float) -> float:
    """The standard error of the group's excess, if this were the true one."""
    rate = min(_expected(group) * (1 + excess), 1)
    return math.sqrt(rate * (1 - rate) / group.test_size) / _expected(group)


def _expected(group: Summary) -> float:
    return min(max(group.expected_bad_rate or 0, 1e-12), 1)


def _excess(group: Summary) -> float:
    """Actual less expected, as a share of expected."""
    return (group.bad_rate or 0) / _expected(group) - 1


def _against(group: Summary, colour: Colour) -> str:
    text = f"{group.bad_rate or 0:.2%} against {group.expected_bad_rate or 0:.2%}"
    return text + _TOO_FEW if colour == "grey" else text
