"""Checks on an inference. They guide, and never refuse.

They use a test card: the known model's bins and characteristics, refitted on all applicants.
"""

from dataclasses import replace

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import Frozen
from tallycard_builder.binning.classes import classes_of
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.data.samples import Sample
from tallycard_builder.fit.codings import fit_card
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.rejects.inference import Inference
from tallycard_builder.spec import Rejects, Spec
from tallycard_builder.validation.scored import unscaled_gini

_BANDS = 8
#: From this acceptance rate on, inference adds little.
_HIGH_ACCEPTANCE = 0.9


class Check(Frozen, frozen=True, kw_only=True):
    name: str
    value: float | None
    low: float
    high: float

    @property
    def passed(self) -> bool:
        return self.value is not None and self.low <= self.value <= self.high


class ApplicantSwapCell(Frozen, frozen=True, kw_only=True):
    """A cell of the swap set, as a share of the applicants that have an outcome."""

    name: str
    share: float
    bad_rate: float | None


class RejectBand(Frozen, frozen=True, kw_only=True):
    """The log of the good odds: by the test card, among the booked, and as inferred."""

    card: float
    booked: float | None
    rejects: float | None


class RejectMetrics(Frozen, frozen=True, kw_only=True):
    method: str
    severity: float
    acceptance_rate: float
    known_bad_rate: float
    inferred_bad_rate: float
    #: On known outcomes, in the sample named.
    sample: str
    known_gini: float | None
    test_gini: float | None
    known_characteristics: list[str]
    #: How well the data explains the old decision.
    accepting_gini: float | None
    accepting_characteristics: list[str]
    bad_rate_ratio: Check
    improvement: Check
    gini_change: Check
    swaps: list[ApplicantSwapCell]
    bands: list[RejectBand]

    @property
    def checks(self) -> list[Check]:
        return [self.bad_rate_ratio, self.improvement, self.gini_change]

    @property
    def adds_little(self) -> bool:
        return self.acceptance_rate >= _HIGH_ACCEPTANCE


def reject_metrics(
    inference: Inference, tested: Sample, spec: Spec, settings: Rejects
) -> RejectMetrics:
    """`tested` is the sample of known outcomes on which Gini is measured."""
    every, known, accepting = inference.sample, inference.known, inference.accepting
    inferred = np.zeros_like(every.bad) if every.inferred is None else every.inferred
    card = _test_card(known, every, spec)
    scores = card.log_odds(every.rows).round(9)
    taken = _best_share(scores, every.weight, every.weight[~inferred].sum() / every.weight.sum())
    old, refused = (_rate(every.bad, every.weight * side) or 0.0 for side in (~inferred, inferred))
    new = _rate(every.bad, every.weight * taken) or 0.0
    before, after = (unscaled_gini(model, tested) for model in (known, card))
    applied = next(sample for sample in inference.applicants if sample.name == tested.name)
    cells = {
        "accepted by both": taken * ~inferred,
        "swapped out: booked, and now refused": (1 - taken) * ~inferred,
        "swapped in: rejected, and now accepted": taken * inferred,
        "refused by both": (1 - taken) * inferred,
    }
    return RejectMetrics(
        method=settings.method,
        severity=settings.severity,
        acceptance_rate=1
        - (_rate(inference.applicants[0].bad, inference.applicants[0].weight) or 0),
        known_bad_rate=old,
        inferred_bad_rate=refused,
        sample=tested.name,
        known_gini=before,
        test_gini=after,
        known_characteristics=[binned.name for binned in known.chosen],
        accepting_gini=unscaled_gini(accepting, applied) if accepting else None,
        accepting_characteristics=[binned.name for binned in accepting.chosen] if accepting else [],
        bad_rate_ratio=Check(
            name="inferred bad rate over the known", value=refused / old, low=1.5, high=4
        ),
        improvement=Check(
            name="fall in the bad rate at the old acceptance rate",
            value=1 - new / old,
            low=0.05,
            high=0.3,
        ),
        gini_change=Check(
            name="change in Gini, as a share of itself",
            value=after / before - 1 if before and after is not None else None,
            low=-0.3,
            high=0.3,
        ),
        swaps=[
            ApplicantSwapCell(
                name=name,
                share=float(np.average(part, weights=every.weight)),
                bad_rate=_rate(every.bad, every.weight * part),
            )
            for name, part in cells.items()
        ],
        bands=_bands(scores, every, inferred),
    )


def _test_card(known: SegmentModel, every: Sample, spec: Spec) -> SegmentModel:
    target = TrainingTarget(every)
    rebinned = [
        replace(binned, bins=classes_of(binned.bins.column, binned.bins.layout, target))
        for binned in known.chosen
    ]
    return SegmentModel(target, rebinned, fit_card(rebinned, target, spec.fit), [])


def _best_share(scores: Floats, weight: Floats, share: float) -> Floats:
    """How much of each row is among the best-scoring share. A tie at the edge is split."""
    _, which = np.unique(-scores, return_inverse=True)
    held = np.bincount(which, weight)
    room = share * held.sum() - (np.cumsum(held) - held)
    taken: Floats = np.clip(room / held, 0, 1)[which]
    return taken


def _rate(bad: Bools, weight: Floats) -> float | None:
    return float(weight @ bad / weight.sum()) if weight.sum() > 0 else None


def _bands(scores: Floats, every: Sample, inferred: Bools) -> list[RejectBand]:
    shares = np.arange(1, _BANDS) / _BANDS
    edges = np.unique(np.quantile(scores, shares, weights=every.weight, method="inverted_cdf"))
    band: Ints = np.searchsorted(edges, scores)

    def log_odds(rows: Bools) -> float | None:
        rate = _rate(every.bad, every.weight * rows)
        return float(np.log((1 - rate) / rate)) if rate and rate < 1 and rows.sum() >= 20 else None

    return [
        RejectBand(
            card=float(np.average(scores[inside], weights=every.weight[inside])),
            booked=log_odds(inside & ~inferred),
            rejects=log_odds(inside & inferred),
        )
        for inside in (band == number for number in np.unique(band))
    ]
