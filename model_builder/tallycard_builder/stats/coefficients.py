"""Standard errors and tests of the fitted model."""

import math

import numpy as np
from scipy.special import chdtrc, ndtr

from tallycard.arrays import Floats
from tallycard_builder.stats import Metrics
from tallycard_builder.stats.calibration import HypothesisTest
from tallycard_builder.stats.discrimination import Z95

#: On the log-odds scale, an error past this means separation or collinearity.
_UNBOUNDED = 100.0


class Coefficient(Metrics, frozen=True, kw_only=True):
    """On the log of the good odds. The errors are None where the data cannot bound it."""

    name: str
    bin: str | None = None
    estimate: float
    error: float | None
    p_value: float | None
    odds_ratio: float | None
    interval: tuple[float, float] | None


class ModelMetrics(Metrics, frozen=True, kw_only=True):
    coding: str
    intercept: Coefficient
    coefficients: list[Coefficient]
    #: Fractional where a penalty ties the parameters together.
    parameters: float
    deviance: float
    null_deviance: float
    aic: float
    bic: float
    likelihood_ratio: HypothesisTest


def standard_errors(information: Floats, score_covariance: Floats | None = None) -> Floats:
    """From the information alone or, given the scores' covariance, by the sandwich estimator."""
    damped = information + np.diag(1e-12 * np.diag(information) + 1e-14)
    covariance = np.linalg.inv(damped)
    errors: Floats = np.sqrt(np.abs(np.diag(covariance)))
    if score_covariance is not None:
        sandwich = np.sqrt(np.abs(np.diag(covariance @ score_covariance @ covariance)))
        # Under separation the residuals vanish, and the sandwich would show no doubt at all.
        errors = np.where(errors < _UNBOUNDED, sandwich, errors)
    return errors


def coefficient(name: str, estimate: float, error: float, bin: str | None = None) -> Coefficient:
    bounded = error < _UNBOUNDED and abs(estimate) < _UNBOUNDED
    return Coefficient(
        name=name,
        bin=bin,
        estimate=estimate,
        error=error if bounded else None,
        p_value=float(2 * ndtr(-abs(estimate) / error)) if bounded else None,
        odds_ratio=math.exp(estimate) if bounded else None,
        interval=(
            (math.exp(estimate - Z95 * error), math.exp(estimate + Z95 * error))
            if bounded
            else None
        ),
    )


def model_metrics(
    coding: str,
    coefficients: list[Coefficient],
    parameters: float,
    log_likelihood: float,
    null_log_likelihood: float,
    effective: float,
) -> ModelMetrics:
    """The first of the coefficients is the intercept."""
    ratio = max(2 * (log_likelihood - null_log_likelihood), 0.0)
    degrees = max(round(parameters) - 1, 1)
    return ModelMetrics(
        coding=coding,
        intercept=coefficients[0],
        coefficients=coefficients[1:],
        parameters=parameters,
        deviance=-2 * log_likelihood,
        null_deviance=-2 * null_log_likelihood,
        aic=2 * parameters - 2 * log_likelihood,
        bic=parameters * math.log(effective) - 2 * log_likelihood,
        likelihood_ratio=HypothesisTest(
            statistic=ratio, degrees=degrees, p_value=float(chdtrc(degrees, ratio))
        ),
    )
