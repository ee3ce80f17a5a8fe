"""The four ways to give rejects an outcome.

Each gives the rows to add to the booked accounts: their positions, outcomes and weights.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from tallycard.arrays import Bools, Floats, Ints
from tallycard_builder.data.samples import lots

_BANDS = 10


class Applicants(NamedTuple):
    rows: Ints
    weight: Floats
    #: The log-odds of being good, by the known good/bad model.
    log_odds: Floats


class Added(NamedTuple):
    rows: Ints
    bad: Bools
    weight: Floats


def worsened(log_odds: Floats, severity: float) -> Floats:
    """The PD once the odds of going bad are multiplied by the severity."""
    pds: Floats = expit(np.log(severity) - log_odds)
    return pds


def fuzzy(rejects: Applicants, severity: float) -> Added:
    """Each reject is a good and a bad, weighted by its PD."""
    pds = worsened(rejects.log_odds, severity)
    weight = np.concatenate([rejects.weight * (1 - pds), rejects.weight * pds])
    return Added(np.tile(rejects.rows, 2), np.arange(len(weight)) >= len(pds), weight)


def cutoff(rejects: Applicants, severity: float) -> Added:
    """The worst scores are bad, up to as many bads as the PDs expect."""
    wanted = float(rejects.weight @ worsened(rejects.log_odds, severity))
    order = np.lexsort([lots(rejects.rows, 0), rejects.log_odds.round(9)])
    return Added(rejects.rows, _first(order, rejects.weight, wanted), rejects.weight)


def parcel(
    rejects: Applicants, booked: Applicants, bad: Bools, severity: float, seed: int
) -> Added:
    """In each tenth of the booked scores, rejects drawn by lot go bad at its rate, made worse."""
    edges = _edges(booked.log_odds)
    rates = _band_rates(
        np.searchsorted(edges, booked.log_odds.round(9), "right"), booked, bad, severity
    )
    band = np.searchsorted(edges, rejects.log_odds.round(9), "right")
    inferred = np.zeros(len(band), np.bool_)
    for number, rate in enumerate(rates):
        inside = np.flatnonzero(band == number)
        weight = rejects.weight[inside]
        inferred[inside] = _first(
            np.argsort(lots(rejects.rows[inside], seed)), weight, rate * weight.sum()
        )
    return Added(rejects.rows, inferred, rejects.weight)


def reweight(rejects: Applicants, booked: Applicants, bad: Bools, severity: float) -> Added:
    """Booked accounts stand in for the rejects that were as likely to be accepted.

    Here `log_odds` are those of being accepted.
    """
    edges = _edges(booked.log_odds)
    band, theirs = (np.searchsorted(edges, e.log_odds.round(9), "right") for e in (booked, rejects))
    size = len(edges) + 1
    absent = np.bincount(theirs, rejects.weight, size)
    bads, goods = (np.bincount(band, booked.weight * side, size) for side in (bad, ~bad))
    share = severity * bads / (severity * bads + goods)
    factor = np.where(bad, share[band], 1 - share[band]) / np.where(bad, bads[band], goods[band])
    return Added(booked.rows, bad, booked.weight * absent[band] * factor)


def _edges(scores: Floats) -> Floats:
    """Between tenths, with none of the bands empty."""
    scores = scores.round(9)
    edges = np.unique(np.quantile(scores, np.arange(1, _BANDS) / _BANDS, method="lower"))
    kept: Floats = edges[edges > scores.min()]
    return kept


def _band_rates(band: Ints, booked: Applicants, bad: Bools, severity: float) -> Floats:
    bads, goods = (np.bincount(band, booked.weight * side) for side in (bad, ~bad))
    rates: Floats = severity * bads / (severity * bads + goods)
    return rates


def _first(order: Ints, weight: Floats, wanted: float) -> Bools:
    """The first rows of an order, whose weights come nearest to the wanted sum."""
    taken = np.zeros(len(order), np.bool_)
    taken[order] = np.cumsum(weight[order]) - weight[order] / 2 < wanted
    return taken
