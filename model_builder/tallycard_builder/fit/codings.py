"""The three codings, each of which gives every bin its part of the log of the good odds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from tallycard.arrays import Floats
from tallycard_builder.binning.classes import Intervals
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.elderly import favouring_the_elderly
from tallycard_builder.binning.grid import Crossed
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.data.samples import Sample
from tallycard_builder.spec import Fitting
from tallycard_builder.stats import logistic
from tallycard_builder.stats.coefficients import (
    Coefficient,
    ModelMetrics,
    coefficient,
    model_metrics,
    standard_errors,
)
from tallycard_builder.stats.logistic import Fit, Penalty, Response, Term

#: A dummy has one bin's accounts behind it, so it takes this share of a characteristic's ridge.
_DUMMY_RIDGE = 0.1


@dataclass(frozen=True)
class Fitted:
    """A logistic model of the log of the good odds, as a value for each bin."""

    characteristics: list[Binned]
    intercept: float
    #: For each characteristic, each bin's log-odds, and those of a neutral value.
    values: list[Floats]
    neutrals: list[float]
    metrics: ModelMetrics


@dataclass(frozen=True)
class _Stage:
    fit: Fit
    values: list[Floats]
    coefficients: list[Coefficient]
    #: Not counting the intercept.
    parameters: float


def fit_card(characteristics: Sequence[Binned], target: TrainingTarget, spec: Fitting) -> Fitted:
    """A second stage is fitted to what the first leaves, which it cannot change."""
    spec = spec.filled()
    weight = target.weight if spec.weighting == "by-outcome" else target.population_weight
    response = Response(target.bad, weight)
    coding = {"woe": _woe, "refined": _refined, "dummy": _dummy}[spec.coding]
    values: dict[str, Floats] = {}
    stages: list[_Stage] = []
    for number in (1, 2):
        if members := [binned for binned in characteristics if binned.spec.stage == number]:
            stages.append(coding(members, response, spec))
            values.update(zip((binned.name for binned in members), stages[-1].values, strict=True))
            response = response._replace(offset=stages[-1].fit.log_odds)
    ordered = [
        favouring_the_elderly(binned, _held_to_the_worst(binned, values[binned.name]))
        for binned in characteristics
    ]
    neutrals = [
        0.0
        if spec.coding == "woe" or isinstance(binned, Crossed)
        else float(np.average(bin_values, weights=binned.bins.accounts))
        for binned, bin_values in zip(characteristics, ordered, strict=True)
    ]
    intercept = sum(float(stage.fit.parameters[0]) for stage in stages)
    constant = sum(stage.coefficients[0].estimate for stage in stages)
    if weight is not target.population_weight or any(
        binned.first_elderly or "worst" in binned.join_rules.values() for binned in characteristics
    ):
        calibrated = _population_intercept(characteristics, ordered, target)
        constant, intercept = constant + calibrated - intercept, calibrated
    error = stages[-1].coefficients[0].error
    metrics = model_metrics(
        spec.coding,
        [
            coefficient("intercept", constant, np.inf if error is None else error),
            *(term for stage in stages for term in stage.coefficients[1:]),
        ],
        1 + sum(stage.parameters for stage in stages) + sum(map(_more_cells, characteristics)),
        stages[-1].fit.log_likelihood,
        _null_log_likelihood(response),
        float(weight.sum()),
    )
    return Fitted(list(characteristics), intercept, ordered, neutrals, metrics)


def _null_log_likelihood(response: Response) -> float:
    """That of the model which gives every account the same PD."""
    total, bads = response.weight.sum(), response.weight @ response.bad
    return float(xlogy(bads, bads / total) + xlogy(total - bads, 1 - bads / total))


def _more_cells(binned: Binned) -> int:
    """The parameters that a cross's cells took, besides its coefficient."""
    if not isinstance(binned, Crossed):
        return 0
    return max(len(np.unique(binned.adjustments[binned.seen])) - 2, 0)


def _held_to_the_worst(binned: Binned, values: Floats) -> Floats:
    """Good accounts that join the worst bin must not lift it above another."""
    worst = [binned.hosts[at] for at, rule in binned.join_rules.items() if rule == "worst"]
    return np.where(np.isin(binned.hosts, worst), values[binned.seen].min(), values)


def _population_intercept(
    characteristics: Sequence[Binned], values: Sequence[Floats], target: TrainingTarget
) -> float:
    """The intercept at which the mean PD is the population's bad rate."""
    offset = np.zeros(len(target.bad))
    for binned, bin_values in zip(characteristics, values, strict=True):
        offset += bin_values.take(binned.bins.codes)
    bads = target.population_weight @ target.bad
    start = np.log([(target.population_weight.sum() - bads) / bads])
    response = Response(target.bad, target.population_weight, offset)
    return float(logistic.fit([], response, logistic.no_penalty(1), start).parameters[0])


def woe_terms(characteristics: Sequence[Binned]) -> list[Term]:
    return [Term(binned.bins.codes, binned.fitted_woe[None]) for binned in characteristics]


def woe_penalty(count: int, ridge: float) -> Penalty:
    """A light ridge, and no coefficient that would turn a characteristic's trend round."""
    slopes = np.arange(count + 1) > 0
    return Penalty(np.diag(ridge * slopes), np.zeros(count + 1), np.where(slopes, 0, -np.inf))


def _woe(members: Sequence[Binned], response: Response, spec: Fitting) -> _Stage:
    terms = woe_terms(members)
    fit = logistic.fit(terms, response, woe_penalty(len(members), spec.ridge_strength))
    values = [slope * m.fitted_woe for m, slope in zip(members, fit.parameters[1:], strict=True)]
    names: list[tuple[str, str | None]] = [(binned.name, None) for binned in members]
    return _Stage(
        fit,
        values,
        _coefficients(fit, names, terms, response, members[0].bins.target.sample),
        len(members),
    )


def _refined(members: Sequence[Binned], response: Response, spec: Fitting) -> _Stage:
    """The parameters are a characteristic's first value, then the size of each step along its
    trend. Keeping the trend is then only a matter of keeping each step at 0 or more."""
    from scipy.linalg import block_diag  # Slow to import, and only this coding needs it.

    first = _woe(members, response, spec)
    terms, matrices = [], [np.zeros((1, 1))]
    centres, lowers = [first.fit.parameters[:1]], [np.full(1, -np.inf)]
    for binned, values, slope in zip(members, first.values, first.fit.parameters[1:], strict=True):
        if isinstance(binned, Crossed):
            # Its cells were fitted one by one already. One coefficient keeps them in their order.
            terms += woe_terms([binned])
            matrices.append(np.full((1, 1), spec.anchor * float(values @ values) + 1))
            centres.append(np.full(1, slope))
            lowers.append(np.zeros(1))
            continue
        # A joined bin has no parameter of its own.
        hosts, of_bin = np.unique(binned.hosts, return_inverse=True)
        values = values[hosts]
        size, count = len(values), binned.bins.layout.ordered
        directions = np.concatenate([[1.0], np.where(binned.steps == 0, 1, -binned.steps)])[:count]
        to_values = np.eye(size)
        to_values[:count, :count] = np.tri(count) * directions
        # Neighbouring intervals are also held to move together.
        intervals = count if isinstance(binned.bins.layout, Intervals) else 0
        gaps = np.diff(np.eye(size)[:intervals], axis=0)
        lower = np.full(size, -np.inf)
        lower[1:count][binned.steps != 0] = 0
        terms.append(Term(binned.bins.codes, np.ascontiguousarray(to_values[of_bin].T)))
        matrices.append(spec.anchor * to_values.T @ (np.eye(size) + gaps.T @ gaps) @ to_values)
        centres.append(np.linalg.solve(to_values, values).astype(np.float64))
        lowers.append(lower)
    penalty = Penalty(block_diag(*matrices), np.concatenate(centres), np.concatenate(lowers))
    fit = logistic.fit(terms, response, penalty, penalty.centre)
    # The effective number of parameters of a ridge fit, on top of the slopes that it starts from.
    freedom = np.trace(np.linalg.solve(fit.information + penalty.matrix, fit.information)) - 1
    most = sum(
        1
        if isinstance(binned, Crossed)
        else int(np.count_nonzero(binned.pooled(binned.bins.rows))) - 1
        for binned in members
    )
    parameters = min(float(freedom) + len(members) * (1 - float(freedom) / max(most, 1)), most)
    return _Stage(fit, logistic.term_values(terms, fit.parameters), first.coefficients, parameters)


def _dummy(members: Sequence[Binned], response: Response, spec: Fitting) -> _Stage:
    """Each characteristic's largest bin is its reference. A cross has one coefficient."""
    terms = []
    names: list[tuple[str, str | None]] = []
    for binned in members:
        if isinstance(binned, Crossed):
            terms += woe_terms([binned])
            names.append((binned.name, None))
            continue
        bins = binned.bins
        reference = binned.pooled(bins.accounts).round(6).argmax()
        free = [at for at in np.flatnonzero(binned.pooled(bins.rows)) if at != reference]
        terms.append(Term(bins.codes, np.eye(len(bins.rows))[free].take(binned.hosts, axis=1)))
        names += [(binned.name, bins.labels()[at]) for at in free]
    ridge = woe_penalty(len(names), _DUMMY_RIDGE * spec.ridge_strength).matrix
    lower = np.array([-np.inf, *(0 if bin is None else -np.inf for _, bin in names)])
    fit = logistic.fit(terms, response, Penalty(ridge, np.zeros(len(lower)), lower))
    return _Stage(
        fit,
        logistic.term_values(terms, fit.parameters),
        _coefficients(fit, names, terms, response, members[0].bins.target.sample),
        len(names),
    )


def _coefficients(
    fit: Fit,
    names: Sequence[tuple[str, str | None]],
    terms: Sequence[Term],
    response: Response,
    sample: Sample,
) -> list[Coefficient]:
    # Inferred outcomes are no draws from anything, so their errors rest on the effective size.
    spread = None
    if sample.inferred is None and (sample.clusters is not None or np.ptp(response.weight) > 1e-9):
        spread = logistic.score_covariance(terms, response, fit.log_odds, sample.clusters)
    errors = standard_errors(fit.information, spread).tolist()
    estimates = zip([("intercept", None), *names], fit.parameters.tolist(), errors, strict=True)
    return [coefficient(name, estimate, error, bin) for (name, bin), estimate, error in estimates]
