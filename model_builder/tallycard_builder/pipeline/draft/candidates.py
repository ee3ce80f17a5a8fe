"""Every candidate of a draft: its strength, why it is in or out, and what it would add."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from tallycard.arrays import Floats
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.fit.codings import woe_penalty, woe_terms
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.pipeline.provenance import dropped_reasons, has_bins
from tallycard_builder.publish.record import Provenance
from tallycard_builder.stats import logistic
from tallycard_builder.stats.calibration import chi_square
from tallycard_builder.stats.discrimination import auc
from tallycard_builder.stats.score_distribution import score_distribution
from tallycard_builder.validation.characteristics import candidate_metrics
from tallycard_builder.validation.validate import Scorecard

#: Log-odds are ranked to this many steps a unit, which is far finer than a card's points.
_STEPS = 1000
#: Candidates are tried this many at a time, since the work grows with the square of that number.
_AT_ONCE = 24
#: The gain in Gini is measured on at most this many goods, and as many bads.
_MOST_RANKED = 100_000
_SCHEMA = {
    "name": pl.String(),
    "in_card": pl.Boolean(),
    "why": pl.String(),
    **dict.fromkeys(("iv", "gini", "missing", "gini_gain", "p_value"), pl.Float64()),
    "bins": pl.Int64(),
    "trend": pl.String(),
    "set_by_hand": pl.Boolean(),
}


def candidates_frame(
    scorecard: Scorecard, at: int, candidates: Sequence[Binned], provenance: Provenance
) -> pl.DataFrame:
    model, by_name = scorecard.models[at], {binned.name: binned for binned in candidates}
    chosen = {binned.name for binned in model.chosen}
    outside = [binned for binned in candidates if binned.name not in chosen and binned.is_split]
    with threadpool_limits(1):
        gains = _gains(model, outside, scorecard.spec.fit.ridge_strength)
    dropped = dropped_reasons(scorecard, at, provenance)
    rows = []
    for metrics in candidate_metrics(candidates, model.chosen, dropped, model.target, False):
        name, binned = metrics.name, by_name.get(metrics.name)
        kept = "was kept by hand" if name in provenance.kept else "was selected"
        rows.append(
            [
                *(name, name in chosen, kept if name in chosen else metrics.dropped),
                *(metrics.iv, metrics.gini, metrics.missing, *gains.get(name, (None, None))),
                int(np.count_nonzero(binned.bins.rows)) if binned else None,
                binned.trend if binned and binned.bins.has_order else None,
                bool(binned and has_bins(binned.spec) and name not in provenance.found_bins),
            ]
        )
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def _gains(
    model: SegmentModel, outside: Sequence[Binned], ridge: float
) -> dict[str, tuple[float, float]]:
    """Each one's gain in Gini and its p-value, by one step of Newton's method from the WOE fit."""
    target, inside = model.target, woe_terms(model.chosen)
    response, size = logistic.Response(target.bad, target.weight), len(inside) + 1
    fit = logistic.fit(inside, response, woe_penalty(len(inside), ridge))
    sample = target.sample
    known = (
        np.arange(len(sample.rows)) if sample.inferred is None else np.flatnonzero(~sample.inferred)
    )
    bads, goods = known[sample.bad[known]], known[~sample.bad[known]]
    ranked = np.concatenate([side[:: len(side) // _MOST_RANKED + 1] for side in (bads, goods)])
    bad, weight = sample.bad[ranked], sample.weight[ranked]

    def columns(terms: Sequence[logistic.Term]) -> Floats:
        return np.array([basis[0].take(codes[ranked]) for codes, basis in terms])

    def gini(log_odds: Floats) -> float:
        table = score_distribution(np.rint(_STEPS * log_odds).astype(np.int64), bad, weight)
        return 200 * auc(table.goods, table.bads) - 100

    design = columns(inside)
    before, gains = gini(fit.parameters[1:] @ design), {}
    for start in range(0, len(outside), _AT_ONCE):
        batch = outside[start : start + _AT_ONCE]
        terms = woe_terms(batch)
        at = np.concatenate([fit.parameters, np.zeros(len(batch))])
        wide = logistic.evaluate([*inside, *terms], response, woe_penalty(len(at) - 1, ridge), at)
        for offset, (binned, term) in enumerate(zip(batch, terms, strict=True)):
            some = [*range(size), size + offset]
            step, promise = logistic.newton_step(
                at[some],
                wide.gradient[some],
                wide.information[np.ix_(some, some)],
                woe_penalty(size, ridge),
            )
            slopes = (at[some] + step)[1:]
            gain = gini(slopes[:-1] @ design + slopes[-1] * columns([term])[0]) - before
            gains[binned.name] = gain, chi_square(max(2 * promise, 0), 1).p_value
    return gains
