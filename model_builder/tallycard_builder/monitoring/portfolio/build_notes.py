"""Findings on how recent accounts are weighted and given outcomes, beside how the build's were."""

from collections.abc import Iterator, Sequence

import numpy as np

from tallycard.arrays import Floats, Ints
from tallycard.artifact import store
from tallycard.errors import quote
from tallycard_builder.monitoring.portfolio import cells, log, origin
from tallycard_builder.monitoring.portfolio.sources import Opened
from tallycard_builder.spec.monitor_section import Monitor
from tallycard_builder.validation.metrics import Finding

#: A bad rate this many times the population's, or as far under it, suggests sampling by outcome.
_FAR_RATIO = 2.0


def of_weights(settings: Monitor, used: str | None, built_weight: str | None) -> Iterator[Finding]:
    """`used` is the column that weights these accounts, and `built_weight` the build's."""
    if used and settings.weight:
        text = f"Accounts are weighted by {quote(used)}."
    elif used:
        text = f"Accounts are weighted by {quote(used)}, as in the build. --unweighted stops that."
    elif built_weight:
        why = "--unweighted was given" if settings.unweighted else "the data lacks that column"
        text = f"The build was weighted by {quote(built_weight)}. These accounts are not: {why}."
    else:
        return
    yield Finding(text=text)


def of_unused_target(version: store.Version, opened: Opened) -> Iterator[Finding]:
    """Without this, lights that judge only stability could be taken for a full check."""
    target, table = origin.target(version).target, opened.table
    if target and not isinstance(table, log.LogTable) and (column := table.find(target)):
        text = (
            f"No outcome is checked, though the data has the build's target, {quote(column)}. "
            "If its outcomes are mature, name it with --target."
        )
        yield Finding(text=text)


def of_oversampling(
    versions: Sequence[store.Version], outcome: Ints, weight: Floats | None
) -> Iterator[Finding]:
    """A file that was drawn as development's was would undo `population_bad_rate`."""
    rates = (origin.target(version).population_bad_rate for version in versions)
    known, built_for = outcome <= cells.YES, next(filter(None, rates), None)
    weights = known.astype(np.float64) if weight is None else known * weight
    if built_for is None or not weights.any():
        return
    rate = float(np.average(outcome == cells.YES, weights=weights))
    text = (
        f"The build corrected its sample to a population_bad_rate of {built_for:.2%}. These "
        f"accounts are not corrected, and {rate:.2%} are bad. If they too were sampled by "
        "outcome, give each its --weight, or every bad rate and refitted PD will be wrong."
    )
    is_far = not 1 / _FAR_RATIO < rate / built_for < _FAR_RATIO
    yield Finding(text=text, critical=is_far)
