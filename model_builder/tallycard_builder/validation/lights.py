"""Traffic lights, each with the rule that set it. Grey means that the sample cannot say."""

import math
from collections.abc import Iterator, Sequence

from scipy.special import ndtri

from tallycard import stability
from tallycard_builder.spec import Lights
from tallycard_builder.stats.coefficients import Coefficient, ModelMetrics
from tallycard_builder.stats.discrimination import WORST, Z95
from tallycard_builder.validation.metrics import Colour, Light, SampleMetrics

#: A bound this many standard errors from an estimate holds 19 times in 20, on its one side.
Z_BOUND = float(ndtri(0.95))
_Z_RED = float(ndtri(0.99))
#: A gap that is within noise is green only if the samples rule out this share of the Gini.
_LARGE_OVERFIT = 0.25
#: Calibration is green up to this gap, which a large sample would find significant.
_SMALL_GAP = 0.10
#: With fewer expected bads than this, PDs that are half the truth would often pass the test.
_MIN_EXPECTED = 20
_GAP = "too few accounts"
_PSI_COLOURS: dict[str, Colour] = {"stable": "green", "watch": "amber", "shifted": "red"}


def traffic_lights(
    samples: Sequence[SampleMetrics],
    models: Sequence[ModelMetrics],
    limits: Lights,
    infers_rejects: bool = False,
) -> list[Light]:
    """The development report's lights, for each sample and for the coefficients."""
    lights = [light for sample in samples for light in _of_sample(sample, limits, infers_rejects)]
    holdouts = [sample for sample in samples if sample.name == "holdout"]
    lights += [_overfit(samples[0], holdout, limits) for holdout in holdouts]
    return [*lights, _coefficients([c for model in models for c in model.coefficients], limits)]


def gini_word(gini: float) -> str:
    bands = ((40, "mild"), (60, "moderate"), (70, "good"), (80, "very good"))
    return next((word for limit, word in bands if gini < limit), "excellent")


def is_significant(coefficient: Coefficient, limits: Lights) -> bool:
    """Whether a coefficient's p-value passes, and its odds-ratio interval excludes 1."""
    if coefficient.p_value is None or coefficient.interval is None:
        return False
    low, high = coefficient.interval
    return coefficient.p_value < limits.p_value and not low <= 1 <= high


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def psi_colour(
    psi: float | None, limits: tuple[float, float], chance: float | None = None
) -> Colour:
    """The light of a PSI, in the development report and in monitoring.

    It is grey where the PSI is past a limit but within the one that `chance` alone gives.
    """
    if psi is None:
        return "grey"
    colour = _PSI_COLOURS[stability.level(psi, limits)]
    return "grey" if colour != "green" and psi <= (chance or 0) else colour


def psi_text(psi: float, colour: Colour) -> str:
    return f"PSI {psi:.3f}, within chance" if colour == "grey" else f"PSI {psi:.3f}"


def colour_up_to(value: float, limits: tuple[float, float]) -> Colour:
    """The light of a value of which less is better: green to one limit, amber to the other."""
    return "green" if value <= limits[0] else "amber" if value <= limits[1] else "red"


def _colour_from(value: float, limits: tuple[float, float], error: float = 0) -> Colour:
    """The light of a value of which more is better. It is grey if, within its standard `error`,
    the value could be either green or red."""
    green, amber = limits
    if value - Z_BOUND * error < amber and value + Z_BOUND * error >= green:
        return "grey"
    return colour_up_to(-value, (-green, -amber))


def _of_sample(sample: SampleMetrics, limits: Lights, infers_rejects: bool) -> Iterator[Light]:
    yield _gini(sample, limits)
    yield _capture(sample, limits)
    yield _calibration(sample, limits, infers_rejects)
    if shift := sample.shift:
        enough = shift.status != "too few"
        colour = psi_colour(shift.psi if enough else None, limits.psi, shift.chance)
        yield Light(
            name="Score stability",
            sample=sample.name,
            colour=colour,
            value=psi_text(shift.psi, colour) if enough else _GAP,
            rule="Against development: green under {:g}, amber to {:g}".format(*limits.psi),
        )


def _gini(sample: SampleMetrics, limits: Lights) -> Light:
    colour: Colour = "grey"
    value = _GAP
    if (ranking := sample.discrimination) and ranking.auc_error is not None:
        error = 200 * ranking.auc_error
        colour = _colour_from(ranking.gini, limits.gini, error)
        value = f"{ranking.gini:.1f}, {gini_word(ranking.gini)}"
        if colour == "grey":
            value = f"{ranking.gini:.1f} ± {Z95 * error:.1f}, {_GAP}"
    rule = "Green from {:g}, amber from {:g}".format(*limits.gini)
    return Light(name="Gini", sample=sample.name, colour=colour, value=value, rule=rule)


def _capture(sample: SampleMetrics, limits: Lights) -> Light:
    """Where over a fifth are bad, the worst fifth cannot hold them all. Each limit then keeps its
    place between what a random score captures and what a perfect one does."""
    colour: Colour = "grey"
    value = _GAP
    rule = "Green from {:.0%}, amber from {:.0%}".format(*limits.capture)
    if (ranking := sample.discrimination) and ranking.auc_error is not None:
        attainable = min(WORST / sample.bad_rate, 1)
        room = (attainable - WORST) / (1 - WORST)
        green, amber = (limit - (1 - room) * (limit - WORST) for limit in limits.capture)
        colour = _colour_from(ranking.capture, (green, amber), ranking.capture_error)
        value = f"{ranking.capture:.1%}"
        if attainable < 1:
            value += f" of at most {attainable:.1%}"
            value += f" (green from {green:.1%})"
            rule += ", and less where over 20% are bad"
        if colour == "grey":
            value += f", {_GAP}"
    name = "Bads in the worst 20%"
    return Light(name=name, sample=sample.name, colour=colour, value=value, rule=rule)


def _calibration(sample: SampleMetrics, limits: Lights, infers_rejects: bool) -> Light:
    colour: Colour = "grey"
    value = _GAP
    found = sample.calibration
    if test := found.hosmer_lemeshow:
        passes = found.gap <= _SMALL_GAP
        colour = "green" if passes else _colour_from(test.p_value, limits.calibration)
        value = f"{p_text(test.p_value)}, gap {found.gap:.0%}"
        if colour == "green" and found.expected < _MIN_EXPECTED:
            colour, value = "grey", _GAP
        elif colour != "green" and infers_rejects and found.mean_pd > sample.bad_rate:
            colour, value = "grey", f"{value}: the PDs allow for rejects"
    green, amber = limits.calibration
    rule = (
        f"Hosmer-Lemeshow: green from p = {green:g} or to a gap of {_SMALL_GAP:.0%} of the "
        f"expected bads, amber from p = {amber:g}"
    )
    return Light(name="Calibration", sample=sample.name, colour=colour, value=value, rule=rule)


def _overfit(development: SampleMetrics, holdout: SampleMetrics, limits: Lights) -> Light:
    first, second = development.discrimination, holdout.discrimination
    colour: Colour = "grey"
    value = _GAP
    if first and second and first.auc_error is not None and second.auc_error is not None:
        gap = first.gini - second.gini
        error = 200 * math.hypot(first.auc_error, second.auc_error)
        if gap > limits.overfit + _Z_RED * error:
            colour = "red"
        elif gap > max(limits.overfit, Z_BOUND * error):
            colour = "amber"
        elif gap <= max(limits.overfit, _LARGE_OVERFIT * first.gini - Z_BOUND * error):
            colour = "green"
        value = f"{gap:z.1f} ± {Z95 * error:.1f}"
        if colour == "grey":
            value += f", {_GAP}"
    return Light(
        name="Overfit",
        sample=holdout.name,
        colour=colour,
        value=value,
        rule=f"Development Gini less holdout: green to {limits.overfit:g} or within noise, red if "
        "it is clearly more",
    )


def _coefficients(coefficients: Sequence[Coefficient], limits: Lights) -> Light:
    passed = sum(is_significant(coefficient, limits) for coefficient in coefficients)
    return Light(
        name="Coefficients",
        sample="development",
        colour=_colour_from(passed / len(coefficients), (1, 0.5)),
        value=f"{passed} of {len(coefficients)} pass",
        rule=f"p under {limits.p_value:g} and an odds-ratio interval without 1: green for all, "
        "amber for half",
    )
