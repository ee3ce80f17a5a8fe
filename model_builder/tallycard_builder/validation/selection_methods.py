"""Forward, backward and stepwise selection, side by side."""

import dataclasses
from collections.abc import Sequence

from msgspec.structs import replace

from tallycard.errors import DataError
from tallycard_builder.data.columns import Column
from tallycard_builder.data.overrides import CharacteristicOverrides
from tallycard_builder.data.samples import Sample
from tallycard_builder.fit.cache import StageCache
from tallycard_builder.fit.develop import develop
from tallycard_builder.spec import Spec
from tallycard_builder.validation.metrics import SelectionOutcome
from tallycard_builder.validation.scored import unscaled_gini


def selection_methods(
    columns: Sequence[Column],
    overrides: CharacteristicOverrides,
    development: Sample,
    samples: Sequence[Sample],
    spec: Spec,
) -> list[SelectionOutcome]:
    """Each method chooses among the same bins, and its model is measured on each of `samples`.

    `selection.only` would leave nothing to choose, so it is passed over.
    """
    kept = tuple(name for name in overrides.kept if name not in overrides.only)
    overrides, shared_bins = dataclasses.replace(overrides, kept=kept, only=()), StageCache()
    outcomes = []
    for method in ("forward", "backward", "stepwise"):
        settings = replace(spec, selection=replace(spec.selection, method=method))
        try:
            model = develop(columns, overrides, development, settings, shared_bins)
        except DataError:
            outcomes.append(SelectionOutcome(method=method, characteristics=[], gini={}))
            continue
        outcomes.append(
            SelectionOutcome(
                method=method,
                characteristics=[binned.name for binned in model.chosen],
                gini={sample.name: unscaled_gini(model, sample) for sample in samples},
                deviance=model.fitted.metrics.deviance,
                aic=model.fitted.metrics.aic,
                bic=model.fitted.metrics.bic,
            )
        )
    return outcomes
