"""Logistic regression on binned columns, by Newton's method, with a penalty and lower bounds.

The response is the log of the good odds. The first parameter is the intercept.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from tallycard.arrays import Bools, Floats, Ints
from tallycard.parallel import chunks, parallel_map

_BLOCK_ROWS = 2**14
_SPAN_ROWS = 2**17
_THINNING = 13
_MOST_STEPS = 60
_MOST_CHORD_STEPS = 6
#: The most codes of a term that `_grouped` makes from several.
_MOST_CELLS = 2**12
#: Newton's method stops once a step could gain no more than this much log-likelihood.
_TOLERANCE = 1e-9
#: A step that gains under this share of Σ PD × (1 − PD) is taken on trust. It moves the log-odds by
#: about 0.002 in a rough fit, and else by about 4e-7.
_ROUGH, _FINE = 2e-6, 1e-13


class Term(NamedTuple):
    """One characteristic's columns: row `i` holds `basis[:, codes[i]]`."""

    codes: Ints
    basis: Floats


class Response(NamedTuple):
    bad: Bools
    weight: Floats
    #: A fixed part of each row's log-odds.
    offset: Floats | None = None


class Penalty(NamedTuple):
    """½ (θ − centre)ᵀ matrix (θ − centre) is taken from the log-likelihood, and θ >= lower."""

    matrix: Floats
    centre: Floats
    lower: Floats

    def of(self, parameters: Floats) -> float:
        away = parameters - self.centre
        return float(away @ self.matrix @ away) / 2


@dataclass(frozen=True)
class Fit:
    parameters: Floats
    log_likelihood: float
    #: The log-likelihood less the penalty, which is what the fit maximises.
    objective: float
    #: The log-likelihood's gradient, and its negative Hessian.
    gradient: Floats
    information: Floats
    log_odds: Floats


def no_penalty(size: int) -> Penalty:
    return Penalty(np.zeros((size, size)), np.zeros(size), np.full(size, -np.inf))


def fit(
    terms: Sequence[Term],
    response: Response,
    penalty: Penalty,
    start: Floats | None = None,
    rough: bool = False,
) -> Fit:
    """The information and the log-odds may lag by the last step, which is larger if `rough`."""
    if start is None:
        start = _first_guess(terms, response, penalty)
    best = evaluate(terms, response, penalty, np.maximum(start, penalty.lower))
    for _ in range(_MOST_STEPS):
        step, promise = newton_step(best.parameters, best.gradient, best.information, penalty)
        if promise < (_ROUGH if rough else _FINE) * best.information[0, 0]:
            return replace(
                best, parameters=best.parameters + step, objective=best.objective + promise
            )
        for halvings in range(30):
            trial = evaluate(terms, response, penalty, best.parameters + step / 2**halvings)
            if trial.objective >= best.objective - _TOLERANCE * (1 + abs(best.objective)):
                best = trial
                break
        # The step just taken leaves an error of about the square of its own.
        if promise < _TOLERANCE**0.5 or best is not trial:
            break
    return best


def chord_fit(
    terms: Sequence[Term],
    response: Response,
    penalty: Penalty,
    start: Floats,
    information: Floats,
) -> tuple[Floats, float | None]:
    """The chord method: Newton's steps with one given information matrix, at half the cost.

    Gives the parameters and the objective. That is None unless they are as good as a rough fit's.
    """
    groups, parameters = _grouped(terms), np.maximum(start, penalty.lower)
    best, highest = parameters, -np.inf
    for _ in range(_MOST_CHORD_STEPS):
        likelihood, gradient = _slope(groups, response, parameters)
        if not (objective := likelihood - penalty.of(parameters)) > highest:
            break
        best, highest = parameters, objective
        step, promise = newton_step(parameters, gradient, information, penalty)
        parameters = parameters + step
        if promise < _ROUGH * information[0, 0]:
            return parameters, objective + promise
    return best, None


def _grouped(terms: Sequence[Term]) -> list[Term]:
    """The same columns in fewer terms. Each code stands for a combination of the old ones."""
    groups: list[Term] = []
    for codes, basis in terms:
        size = basis.shape[1]
        if groups and (before := groups[-1].basis).shape[1] * size <= _MOST_CELLS:
            combined = groups[-1].codes.astype(np.uint16) * size + codes.astype(np.uint16)
            columns = np.vstack([before.repeat(size, axis=1), np.tile(basis, before.shape[1])])
            groups[-1] = Term(combined, columns)
        else:
            groups.append(Term(codes, basis))
    return groups


def _slope(terms: Sequence[Term], response: Response, parameters: Floats) -> tuple[float, Floats]:
    """The log-likelihood and its gradient, from sums by code and with no design matrix."""
    values = term_values(terms, parameters)

    def sums(rows: slice) -> Floats:
        codes = [term.codes[rows].astype(np.intp) for term in terms]
        log_odds = np.full(len(response.bad[rows]), parameters[0])
        if response.offset is not None:
            log_odds += response.offset[rows]
        for own, by_code in zip(codes, values, strict=True):
            log_odds += by_code.take(own, mode="clip")
        likelihood, residuals, _ = _row_terms(log_odds, response, rows)
        slopes = [
            basis @ np.bincount(own, residuals, basis.shape[1])
            for own, (_, basis) in zip(codes, terms, strict=True)
        ]
        return np.concatenate([[likelihood, residuals.sum()], *slopes])

    total = reduce(np.add, parallel_map(sums, chunks(len(response.bad))))
    return float(total[0]), total[1:]


def term_values(terms: Sequence[Term], parameters: Floats) -> list[Floats]:
    """Each term's part of the log-odds, by code."""
    ends = np.cumsum([1, *(len(term.basis) for term in terms)])
    _intercept, *parts = np.split(parameters, ends[:-1])
    return [part @ term.basis for part, term in zip(parts, terms, strict=True)]


def newton_step(
    parameters: Floats, gradient: Floats, information: Floats, penalty: Penalty
) -> tuple[Floats, float]:
    """The best step within the bounds on the quadratic approximation, and what it would gain."""
    slope = gradient - penalty.matrix @ (parameters - penalty.centre)
    curvature = information + penalty.matrix
    # A trace of damping keeps collinear columns solvable, and does not move the optimum.
    curvature = curvature + np.diag(1e-10 * np.diag(curvature) + 1e-12)
    step: Floats = np.linalg.solve(curvature, slope).astype(np.float64)
    room = penalty.lower - parameters
    if np.any(step < room):
        from scipy.optimize import lsq_linear  # Slow to import, and often not needed.

        root = np.linalg.cholesky(curvature)
        target = np.linalg.solve(root, slope)
        step = np.maximum(lsq_linear(root.T, target, (room, np.inf), method="bvls").x, room)
    return step, float(slope @ step - step @ curvature @ step / 2)


def evaluate(
    terms: Sequence[Term], response: Response, penalty: Penalty, parameters: Floats
) -> Fit:
    size = len(parameters)
    log_odds = np.zeros(len(response.bad)) if response.offset is None else response.offset.copy()

    def sums(rows: slice, design: Floats) -> Floats:
        """The information, with the gradient and the log-likelihood in a last row."""
        log_odds[rows] += parameters @ design
        likelihood, residuals, variances = _row_terms(log_odds[rows], response, rows)
        found = np.zeros((size + 1, size + 1))
        found[size] = *(design @ residuals), likelihood
        design *= np.sqrt(variances)
        found[:size, :size] = design @ design.T
        return found

    total = summed(terms, len(log_odds), sums)
    likelihood = float(total[size, size])
    objective = likelihood - penalty.of(parameters)
    return Fit(parameters, likelihood, objective, total[size, :size], total[:size, :size], log_odds)


def _row_terms(log_odds: Floats, response: Response, rows: slice) -> tuple[float, Floats, Floats]:
    """The log-likelihood of these rows, and each row's weighted residual and variance."""
    weight, sign = response.weight[rows], 1.0 - 2.0 * response.bad[rows]
    # The log-odds of the outcome that happened, and the smaller of those odds and their inverse.
    observed = log_odds * sign
    small, against = np.exp(-np.abs(observed)), np.minimum(observed, 0)
    likelier = 1 / (1 + small)
    weighted = weight * likelier
    residuals = sign * weighted * np.exp(against - observed)
    return float(weight @ (against - np.log1p(small))), residuals, weighted * likelier * small


def score_covariance(
    terms: Sequence[Term], response: Response, log_odds: Floats, clusters: Ints | None
) -> Floats:
    """The middle of the sandwich: the outer products of the scores, summed within each cluster."""
    residuals = response.weight * (expit(-log_odds) - response.bad)
    if clusters is None:

        def products(rows: slice, design: Floats) -> Floats:
            design *= residuals[rows]
            return design @ design.T

        return summed(terms, len(residuals), products)
    cluster = np.unique(clusters, return_inverse=True)[1]
    sums = [np.bincount(cluster, residuals)]
    for codes, basis in terms:
        sums += [np.bincount(cluster, residuals * values.take(codes)) for values in basis]
    scores = np.array(sums, np.float64)
    return scores @ scores.T


def summed(terms: Sequence[Term], rows: int, work: Callable[[slice, Floats], Floats]) -> Floats:
    """Adds up `work` on the design matrix, transposed, in pieces that fit the processor's cache.

    The pieces are added in one order, so the sum does not depend on the number of cores.
    """
    size = 1 + sum(len(term.basis) for term in terms)

    def piece(start: int) -> Floats:
        part = slice(start, min(start + _BLOCK_ROWS, rows))
        design = np.empty((size, part.stop - start))
        design[0], at = 1.0, 1
        for codes, basis in terms:
            basis.take(codes[part], axis=1, out=design[at : at + len(basis)], mode="clip")
            at += len(basis)
        return work(part, design)

    def span(start: int) -> Floats:
        starts = range(start, min(start + _SPAN_ROWS, rows), _BLOCK_ROWS)
        return reduce(np.add, map(piece, starts))

    return reduce(np.add, parallel_map(span, range(0, rows, _SPAN_ROWS)))


def _first_guess(terms: Sequence[Term], response: Response, penalty: Penalty) -> Floats:
    """On many rows, a fit to some of them saves half of the steps."""
    bad, weight, offset = response
    some = slice(None, None, _THINNING)
    if (
        min(np.count_nonzero(bad[some]), np.count_nonzero(~bad[some])) > 50 * len(penalty.centre)
        and len(bad) > _SPAN_ROWS
    ):
        thinned = Response(
            bad[some], weight[some] * _THINNING, None if offset is None else offset[some]
        )
        return fit(
            [Term(codes[some], basis) for codes, basis in terms], thinned, penalty, rough=True
        ).parameters
    start, bads = np.zeros(len(penalty.centre)), weight @ bad
    if offset is None:
        start[0] = np.log((weight.sum() - bads) / bads)
    return start
