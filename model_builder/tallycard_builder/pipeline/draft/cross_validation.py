"""A draft's Gini on development accounts that each fit did not see."""

import numpy as np
from threadpoolctl import threadpool_limits

from tallycard.arrays import Ints
from tallycard.errors import DataError, SpecError
from tallycard_builder.data.overrides import read_overrides
from tallycard_builder.data.samples import Sample, lots
from tallycard_builder.data.split import kept_together, owners_of
from tallycard_builder.fit.develop import develop
from tallycard_builder.pipeline.effects import SampleAnswers, headline
from tallycard_builder.spec import Spec
from tallycard_builder.stats import Metrics
from tallycard_builder.validation.validate import Scorecard

MOST_FOLDS = 20


class CrossValidation(Metrics, frozen=True, kw_only=True):
    """The Gini of each fold, out of 100, their mean, and its standard error."""

    gini: float
    error: float
    folds: list[float]


def cross_validate(scorecard: Scorecard, spec: Spec, folds: int) -> CrossValidation:
    """Fit `spec` without each fold in turn. Inferred outcomes are the whole draft's."""
    if not (isinstance(folds, int | np.integer) and 2 <= folds <= MOST_FOLDS):
        raise SpecError(f"folds must be a whole number from 2 to {MOST_FOLDS}.")
    accounts, development = scorecard.accounts, scorecard.samples.development
    fitted = scorecard.inference.sample if scorecard.inference else development
    fold_of = np.full(accounts.population.size, -1)
    together = kept_together(accounts, owners_of(accounts), spec.split)
    fold_of[development.rows] = _folds(development, together, folds, spec.split.seed)
    tables = list(zip(accounts.segments, read_overrides(accounts, spec), strict=True))
    ginis = []
    for fold in range(folds):
        tested, rest = development.within(fold_of == fold), fitted.within(fold_of != fold)
        log_odds = np.zeros(len(tested.rows))
        for segment, overrides in tables:
            try:
                with threadpool_limits(1):
                    sample = rest.within(segment.members)
                    model = develop(accounts.candidates.columns, overrides, sample, spec)
            except (DataError, SpecError) as error:
                raise type(error)(f"Without fold {fold + 1} of {folds}: {error}") from None
            inside = segment.members[tested.rows]
            log_odds[inside] = model.log_odds(tested.rows[inside])
        if (gini := headline(SampleAnswers(tested, log_odds, None)).gini) is None:
            raise DataError(f"Fold {fold + 1} of {folds} lacks goods or bads. Use fewer folds.")
        ginis.append(gini)
    spread = float(np.std(ginis, ddof=1))
    return CrossValidation(gini=float(np.mean(ginis)), error=spread / folds**0.5, folds=ginis)


def _folds(sample: Sample, together: Ints | None, folds: int, seed: int) -> Ints:
    """Stratified by outcome. The rows of an account, or of a group, share a fold."""
    units = sample.rows if together is None else together[sample.rows]
    distinct, which = np.unique(units, return_inverse=True)
    order = np.lexsort((lots(distinct, seed + 1), np.bincount(which, sample.bad) > 0))
    dealt: Ints = np.argsort(order) % folds
    return dealt[which]
