"""The card's PDs and the tree's, measured alike on one sample."""

import math

import numpy as np

from tallycard.arrays import Floats
from tallycard.card import Frozen
from tallycard_builder.data.samples import Sample
from tallycard_builder.stats.discrimination import (
    Curves,
    Difference,
    Discrimination,
    curves,
    discrimination,
    paired_delong,
)
from tallycard_builder.stats.score_distribution import score_distribution
from tallycard_builder.stats.strategy import confusion


class Performance(Frozen, frozen=True, kw_only=True):
    discrimination: Discrimination | None
    curves: Curves | None
    #: In the worst tenth.
    lift: float | None
    squared_error: float
    #: The classification table, in which a declined account is one that is called bad.
    approved_goods: float
    approved_bads: float
    declined_goods: float
    declined_bads: float
    accuracy: float | None
    sensitivity: float | None
    specificity: float | None
    precision: float | None


class ChampionChallenger(Frozen, frozen=True, kw_only=True):
    name: str
    card: Performance
    tree: Performance
    #: The card's Gini less the tree's.
    lead: Difference | None


def champion_challenger(
    sample: Sample, card: Floats, tree: Floats, threshold: float
) -> ChampionChallenger:
    """An account with a PD above the threshold is called bad."""
    return ChampionChallenger(
        name=sample.name,
        card=_performance(card, sample, threshold),
        tree=_performance(tree, sample, threshold),
        lead=paired_delong(-tree, -card, sample.bad, sample.weight, sample.clusters),
    )


def _performance(pds: Floats, sample: Sample, threshold: float) -> Performance:
    table = score_distribution(-pds, sample.bad, sample.weight, sample.clusters)
    at = confusion(table, np.array([-threshold]))
    lift = None
    if table.has_both:
        accounts, bads = (
            np.cumsum(np.append(0, counts)) for counts in (table.accounts, table.bads)
        )
        lift = float(10 * np.interp(accounts[-1] / 10, accounts, bads) / bads[-1])
    return Performance(
        discrimination=discrimination(table),
        curves=curves(table),
        lift=lift,
        squared_error=float(np.average((sample.bad - pds) ** 2, weights=sample.weight)),
        approved_goods=float(at.approved_goods[0]),
        approved_bads=float(at.approved_bads[0]),
        declined_goods=float(at.declined_goods[0]),
        declined_bads=float(at.declined_bads[0]),
        accuracy=_or_gap(at.accuracy[0]),
        sensitivity=_or_gap(at.sensitivity[0]),
        specificity=_or_gap(at.specificity[0]),
        precision=_or_gap(at.precision[0]),
    )


def _or_gap(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
