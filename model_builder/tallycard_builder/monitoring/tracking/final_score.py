"""Decisions by score band: the final-score report, and the overrides."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from msgspec.structs import asdict

from tallycard import printed
from tallycard.arrays import Floats
from tallycard.card import Card, Segment
from tallycard.scoring.grades import decision_of
from tallycard_builder.monitoring.portfolio import groups
from tallycard_builder.monitoring.portfolio.cells import NO, YES
from tallycard_builder.monitoring.portfolio.groups import AccountGroups
from tallycard_builder.monitoring.portfolio.portfolio import Portfolio
from tallycard_builder.monitoring.portfolio.scoring import APPROVE, DECLINE
from tallycard_builder.monitoring.tracking.monitor_results import (
    DecisionBand,
    FinalScore,
    Overrides,
)
from tallycard_builder.monitoring.tracking.summaries import Summariser, ratio

_BANDS = 10


def final_scores(portfolio: Portfolio, summariser: Summariser) -> Iterator[FinalScore]:
    answers = portfolio.answers[0]
    card = answers.model.card
    for at, segment in enumerate(card.segments):
        in_segment = answers.segment == at
        limits = _limits(card, segment, answers.score[in_segment])
        units = np.rint(answers.merit * 10**card.decimals)
        band = len(limits) - np.searchsorted(limits, units, "right")
        codes = np.where(in_segment, band, len(limits) + 1)
        by_band = AccountGroups(_names(card, limits), codes)
        # The last band has no worst score, so its best score stands for it.
        inside = [*limits[::-1], limits[0] - 1 if limits else 0]
        early = _early_by_period(portfolio, by_band)
        bands = [
            DecisionBand(
                **asdict(summary),
                decision=decision_of(card, segment, card.points(card.sign * score)),
                early_by_period=rates,
            )
            for summary, score, rates in zip(summariser.of(by_band), inside, early, strict=True)
        ]
        yield FinalScore(segment=segment.name, cutoff=segment.cutoff, bands=bands)


def overrides(portfolio: Portfolio, summariser: Summariser) -> Iterator[Overrides]:
    """The low-side and high-side overrides. A decision on a referred account is not one."""
    if (real := portfolio.real_decision) is None:
        return
    for low_side in (True, False):
        side = (portfolio.answers[0].decision == (DECLINE if low_side else APPROVE)) & (real <= YES)
        overridden = side & (real == (YES if low_side else NO))
        at = np.flatnonzero(overridden)
        reasons = []
        if portfolio.override_reason and len(at):
            names, codes = groups.by_value(portfolio.override_reason.take(at), "no reason given")
            every = np.full(len(real), len(names))
            every[at] = codes
            reasons = summariser.of(AccountGroups(names, every))
        yield Overrides(
            side="low" if low_side else "high",
            decided=int(side.sum()),
            rate=ratio(portfolio.weight[at].sum(), portfolio.weight @ side),
            total=summariser.of(AccountGroups(["all"], (~overridden).astype(np.intp)))[0],
            reasons=reasons,
        )


def _limits(card: Card, segment: Segment, scores: Floats) -> list[int]:
    """The bands' limits, rising: the worst score of every band but the worst.

    They are in whole units, signed so that higher is better. A card without development's bands
    is cut at the deciles of these accounts.
    """
    cuts = segment.bands.cuts if segment.bands else groups.quantile_cuts(scores, _BANDS)
    # A cut is its band's lowest score. Where higher is worse, the band below ends one short of it.
    limits = {card.units(cut) if card.sign > 0 else 1 - card.units(cut) for cut in cuts}
    policy = (segment.cutoff, segment.refer_from)
    return sorted(limits | {card.sign * card.units(limit) for limit in policy if limit is not None})


def _names(card: Card, limits: list[int]) -> list[str]:
    def text(units: int) -> str:
        return printed.points(card, card.points(card.sign * units))

    if not limits:
        return ["any"]
    better, worse = ("more", "less") if card.sign > 0 else ("less", "more")
    between = [
        " to ".join(dict.fromkeys((text(worst), text(above - 1))[:: card.sign]))
        for above, worst in pairwise(limits[::-1])
    ]
    return [f"{text(limits[-1])} or {better}", *between, f"{text(limits[0] - 1)} or {worse}"]


def _early_by_period(portfolio: Portfolio, bands: AccountGroups) -> list[list[float | None]]:
    if portfolio.early is None or portfolio.periods is None:
        return [[] for _ in bands.names]
    shape = (len(bands.names) + 1, len(portfolio.periods.names), 4)
    cells = (bands.codes * shape[1] + portfolio.periods.codes) * shape[2] + portfolio.early
    sums = np.bincount(cells, portfolio.weight, np.prod(shape)).reshape(shape)
    return [[ratio(counts[YES], counts[YES] + counts[NO]) for counts in band] for band in sums[:-1]]
