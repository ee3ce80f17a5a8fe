"""Traffic lights, each with the rule that set it. Grey means that the sample cannot say."""

import math
from collections.abc import Iterator, Sequence

from tallycard import stability
from tallycard_builder.spec import Lights
from tallycard_builder.stats.coefficients import Coefficient, ModelMetrics
from tallycard_builder.stats.discrimination import Z95
from tallycard_builder.validation.metrics import Colour, Light, SampleMetrics

_GAP = "too few accounts"
_PSI_COLOURS: dict[str, Colour] = {"stable": "green", "watch": "amber", "shifted": "red"}


def traffic_lights(
    samples: Sequence[SampleMetrics], models: Sequence[ModelMetrics], limits: Lights
) -> list[Light]:
    """The development report's lights, for each sample and for the coefficients."""
    lights = [light for sample in samples for light in _of_sample(sample, limits)]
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


def psi_colour(psi: float | None, limits: tuple[float, float]) -> Colour:
    """The light of a PSI, in the development report and in monitoring."""
    return "grey" if psi is None else _PSI_COLOURS[stability.level(psi, limits)]


def colour_up_to(value: float, limits: tuple[float, float]) -> Colour:
    """The light of a value of which less is better: green to one limit, amber to the other."""
    return "green" if value <= limits[0] else "amber" if value <= limits[1] else "red"


def _colour_from(value: float | None, green: float, amber: float) -> Colour:
    """The light of a value of which more is better."""
    return "grey" if value is None else colour_up_to(-value, (-green, -amber))


def _of_sample(sample: SampleMetrics, limits: Lights) -> Iterator[Light]:
    def light(name: str, colour: Colour, value: str | None, rule: str) -> Light:
        return Light(name=name, sample=sample.name, colour=colour, value=value or _GAP, rule=rule)

    ranking = sample.discrimination
    ranking = ranking if ranking and ranking.auc_error is not None else None
    yield light(
        "Gini",
        _colour_from(ranking.gini if ranking else None, *limits.gini),
        f"{ranking.gini:.1f}, {gini_word(ranking.gini)}" if ranking else None,
        "Green from {:g}, amber from {:g}".format(*limits.gini),
    )
    yield light(
        "Bads in the worst 20%",
        _colour_from(ranking.capture if ranking else None, *limits.capture),
        f"{ranking.capture:.1%}" if ranking else None,
        "Green from {:.0%}, amber from {:.0%}".format(*limits.capture),
    )
    test = sample.calibration.hosmer_lemeshow
    yield light(
        "Calibration",
        _colour_from(test.p_value if test else None, *limits.calibration),
        p_text(test.p_value) if test else None,
        "Hosmer-Lemeshow: green from p = {:g}, amber from {:g}".format(*limits.calibration),
    )
    if shift := sample.shift:
        enough = shift.status != "too few"
        yield light(
            "Score stability",
            psi_colour(shift.psi if enough else None, limits.psi),
            f"PSI {shift.psi:.3f}" if enough else None,
            "Against development: green under {:g}, amber to {:g}".format(*limits.psi),
        )


def _overfit(development: SampleMetrics, holdout: SampleMetrics, limits: Lights) -> Light:
    first, second = development.discrimination, holdout.discrimination
    colour: Colour = "grey"
    value = _GAP
    if first and second and first.auc_error is not None and second.auc_error is not None:
        gap = first.gini - second.gini
        noise = 200 * Z95 * math.hypot(first.auc_error, second.auc_error)
        colour = colour_up_to(gap, (limits.overfit, noise))
        value = f"{gap:.1f} ± {noise:.1f}"
    return Light(
        name="Overfit",
        sample=holdout.name,
        colour=colour,
        value=value,
        rule=f"Development Gini less holdout: green to {limits.overfit:g}, amber within noise",
    )


def _coefficients(coefficients: Sequence[Coefficient], limits: Lights) -> Light:
    passed = sum(is_significant(coefficient, limits) for coefficient in coefficients)
    return Light(
        name="Coefficients",
        sample="development",
        colour=_colour_from(passed / len(coefficients), 1, 0.5),
        value=f"{passed} of {len(coefficients)} pass",
        rule=f"p under {limits.p_value:g} and an odds-ratio interval without 1: green for all, "
        "amber for half",
    )
