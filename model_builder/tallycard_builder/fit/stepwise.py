"""Forward, backward and stepwise selection, with one coefficient a characteristic.

Moves are ranked on the quadratic approximation of the likelihood. The best is then fitted
exactly, and made only if its likelihood-ratio statistic meets the criterion. A drop that is both
small and beyond doubt is made at once, and fitted later.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from tallycard.arrays import Bools, Floats
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.data.columns import Dropped
from tallycard_builder.fit.codings import woe_penalty, woe_terms
from tallycard_builder.spec import Selection
from tallycard_builder.stats import logistic
from tallycard_builder.stats.logistic import Fit, Response

#: A coefficient under this is at its bound.
_ZERO = 1e-7
#: While drops cost less than this share of Σ PD × (1 − PD), they move each account's log-odds by
#: about 0.1 at most, and the quadratic is as good as a fit.
_QUADRATIC = 0.005
_WRONG_SIGN = "adds nothing to the others: its coefficient would have the wrong sign"


class Selected(NamedTuple):
    chosen: list[Binned]
    fit: Fit
    dropped: list[Dropped]


def stepwise(
    candidates: Sequence[Binned],
    kept: Collection[str],
    spec: Selection,
    room: int,
    response: Response,
    ridge: float,
) -> Selected:
    """`room` is the most characteristics to choose, though all that are kept stay."""
    search = _Search(candidates, kept, spec, response, ridge)
    if spec.method in ("backward", "none"):
        search.start(list(range(len(candidates))))
        while search.drop(room) or search.settle():
            pass
    else:
        search.start(search.forced)
        tried = set()
        while len(search.inside) < room and search.add():
            search.drop_wrong_signs()
            while (spec.method == "stepwise" and search.drop(room)) or search.settle():
                pass
            if (state := frozenset(search.inside)) in tried:
                break
            tried.add(state)
    full = f"is beyond the limit of {spec.max_characteristics} characteristics"
    otherwise = full if len(search.inside) >= room else f"does not meet {search.rule}"
    dropped = [
        Dropped(binned.name, search.reasons.get(index) or otherwise)
        for index, binned in enumerate(candidates)
        if index not in search.inside
    ]
    return Selected([candidates[index] for index in search.inside], search.fit, dropped)


class _Search:
    fit: Fit

    def __init__(
        self,
        candidates: Sequence[Binned],
        kept: Collection[str],
        spec: Selection,
        response: Response,
        ridge: float,
    ) -> None:
        self._terms, self._response, self._ridge = woe_terms(candidates), response, ridge
        self.forced = [index for index, binned in enumerate(candidates) if binned.name in kept]
        self.inside: list[int] = []
        self.reasons: dict[int, str] = {}
        #: What has been dropped on the quadratic alone, in log-likelihood. None after an exact fit.
        self._guessed: float | None = None
        if spec.method == "none":
            self._bar, self.rule = -math.inf, ""
        elif spec.criterion == "aic":
            self._bar, self.rule = 2.0, "the AIC"
        elif spec.criterion == "bic":
            self._bar, self.rule = math.log(response.weight.sum()), "the BIC"
        else:
            self._bar = float(chdtri(1, spec.p_value or 0.05))
            self.rule = f"the limit of p = {spec.p_value:g}"

    def start(self, inside: list[int]) -> None:
        self.inside, self.fit = list(inside), self._fitted(inside, None)

    def add(self) -> bool:
        outside = [index for index in range(len(self._terms)) if index not in self.inside]
        if not outside:
            return False
        every, size = [*self.inside, *outside], len(self.inside) + 1
        at = np.concatenate([self.fit.parameters, np.zeros(len(outside))])
        terms = [self._terms[index] for index in every]
        wide = logistic.evaluate(terms, self._response, self._penalty(len(every)), at)

        def promise(position: int) -> float:
            some = [*range(size), size + position]
            information = wide.information[np.ix_(some, some)]
            penalty = self._penalty(size)
            return logistic.newton_step(at[some], wide.gradient[some], information, penalty)[1]

        inside = [*self.inside, outside[max(range(len(outside)), key=promise)]]
        larger = self._fitted(inside, np.append(self.fit.parameters, 0))
        if 2 * (larger.objective - self.fit.objective) <= self._bar:
            return False
        self.inside, self.fit = inside, larger
        return True

    def drop_wrong_signs(self) -> None:
        slopes = zip(self.inside, self.fit.parameters[1:], strict=True)
        wrong = [index for index, slope in slopes if slope < _ZERO and index not in self.forced]
        if wrong:
            self.reasons.update(dict.fromkeys(wrong, _WRONG_SIGN))
            stays = np.array([True, *(index not in wrong for index in self.inside)])
            self.inside = [index for index in self.inside if index not in wrong]
            self.fit = _restricted(self.fit, stays)

    def drop(self, room: int) -> bool:
        self.drop_wrong_signs()
        free = [at for at, index in enumerate(self.inside, 1) if index not in self.forced]
        if not free:
            return False
        slopes = self.fit.parameters
        curvature = self.fit.information + self._penalty(len(self.inside)).matrix
        covariance = np.linalg.inv(curvature + 1e-9 * np.eye(len(slopes)))
        wald = slopes**2 / np.diag(covariance)
        at = min(free, key=lambda position: wald[position])
        weakest = self.inside[at - 1]
        inside = [index for index in self.inside if index != weakest]
        # The others take up its part, as far as they go with it.
        start = slopes - covariance[:, at] * slopes[at] / covariance[at, at]
        if len(self.inside) <= room and wald[at] > 4 * max(self._bar, 1):
            return False
        stays, guessed = np.arange(len(slopes)) != at, (self._guessed or 0) + wald[at] / 2
        certain = len(self.inside) > room or wald[at] < self._bar / 2
        is_small = guessed < _QUADRATIC * self.fit.information[0, 0]
        guess = certain and is_small and start[stays][1:].min(initial=1) > _ZERO
        if guess:
            smaller = replace(
                self.fit, parameters=start, objective=self.fit.objective - wald[at] / 2
            )
            smaller = _restricted(smaller, stays)
        else:
            self.settle()
            smaller = self._fitted(inside, start[stays])
        ratio = max(2 * (self.fit.objective - smaller.objective), 0)
        if ratio <= self._bar:
            self.reasons[weakest] = (
                f"adds too little to the others to meet {self.rule} (p = {chdtrc(1, ratio):.2f})"
            )
        elif len(self.inside) <= room:
            return False
        self.inside, self.fit, self._guessed = inside, smaller, guessed if guess else None
        return True

    def settle(self) -> bool:
        """Fit exactly what stands only on the quadratic. Says whether there was any."""
        if self._guessed is None:
            return False
        self.fit, self._guessed = self._fitted(self.inside, self.fit.parameters), None
        return True

    def _penalty(self, count: int) -> logistic.Penalty:
        return woe_penalty(count, self._ridge)

    def _fitted(self, inside: Sequence[int], start: Floats | None) -> Fit:
        terms = [self._terms[index] for index in inside]
        return logistic.fit(terms, self._response, self._penalty(len(terms)), start, rough=True)


def _restricted(fit: Fit, stays: Bools) -> Fit:
    """Without some parameters, which are 0."""
    information = fit.information[np.ix_(stays, stays)]
    return replace(
        fit, parameters=fit.parameters[stays], gradient=fit.gradient[stays], information=information
    )
