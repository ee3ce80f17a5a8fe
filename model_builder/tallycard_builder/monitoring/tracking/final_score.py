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
from tallycard_builder.monitoring.portfolio.accounts import Portfolio
from tallycard_builder.monitoring.portfolio.cells import NO, YES
from tallycard_builder.monitoring.portfolio.groups import AccountGroups
from tallycard_builder.monitoring.portfolio.scoring import APPROVE, DECLINE
from tallycard_builder.monitoring.tracking.results import DecisionBand, FinalScore, Overrides
from tallycard_builder.monitoring.tracking.summaries import Summariser, ratio

_BANDS = 10


def final_scores(book: Portfolio, summariser: Summariser) -> Iterator[FinalScore]:
    answers = book.answers[0]
    card = answers.model.card
    for at, segment in enumerate(card.segments):
        own = answers.segment == at
        limits = _limits(card, segment, answers.score[own])
        units = np.rint(answers.merit * 10**card.decimals)
        codes = np.where(
            own, len(limits) - np.searchsorted(limits, units, "right"), len(limits) + 1
        )
        names = _names(card, limits)
        # The last band has no worst score, so the one just under the band above speaks for it.
        inside = [*limits[::-1], limits[0] - 1 if limits else 0]
        early = _early_by_period(book, AccountGroups(names, codes))
        bands = [
            DecisionBand(
                **asdict(summary),
                decision=decision_of(card, segment, card.points(card.sign * score)),
                early_by_period=rates,
            )
            for summary, score, rates in zip(
                summariser.of(AccountGroups(names, codes)), inside, early, strict=True
            )
        ]
        yield FinalScore(segment=segment.name, cutoff=segment.cutoff, bands=bands)


def overrides(book: Portfolio, summariser: Summariser) -> Iterator[Overrides]:
    """A referred account is left to judgement, so its decision overrides nothing."""
    if (real := book.real_decision) is None:
        return
    for low_side in (True, False):
        side = (book.answers[0].decision == (DECLINE if low_side else APPROVE)) & (real <= YES)
        overridden = side & (real == (YES if low_side else NO))
        at = np.flatnonzero(overridden)
        reasons = []
        if book.override_reason and len(at):
            names, codes = groups.by_value(book.override_reason.take(at), "no reason given")
            every = np.full(len(real), len(names))
            every[at] = codes
            reasons = summariser.of(AccountGroups(names, every))
        yield Overrides(
            side="low" if low_side else "high",
            decided=int(side.sum()),
            rate=ratio(book.weight[at].sum(), book.weight @ side),
            total=summariser.of(AccountGroups(["all"], (~overridden).astype(np.intp)))[0],
            reasons=reasons,
        )


def _limits(card: Card, segment: Segment, scores: Floats) -> list[int]:
    """The worst score of each band but the worst band, rising, in units that are higher for the
    better. Without development's bands, they are tenths of these accounts."""
    cuts = segment.bands.cuts if segment.bands else groups.quantile_cuts(scores, _BANDS)
    # A cut is its band's lowest score. Where higher is worse, the band below ends one short of it.
    limits = {card.sign * card.units(cut) + (card.sign < 0) for cut in cuts}
    policy = (segment.cutoff, segment.refer_from)
    return sorted(limits | {card.sign * card.units(each) for each in policy if each is not None})


def _names(card: Card, limits: list[int]) -> list[str]:
    def text(units: int) -> str:
        return printed.points(card, card.points(card.sign * units))

    if not limits:
        return ["any"]
    better, worse = ("more", "less")[:: card.sign]
    between = [
        " to ".join(dict.fromkeys((text(worst), text(above - 1))[:: card.sign]))
        for above, worst in pairwise(limits[::-1])
    ]
    return [f"{text(limits[-1])} or {better}", *between, f"{text(limits[0] - 1)} or {worse}"]


def _early_by_period(book: Portfolio, bands: AccountGroups) -> list[list[float | None]]:
    if book.early is None or book.periods is None:
        return [[] for _ in bands.names]
    shape = (len(bands.names) + 1, len(book.periods.names), 4)
    cells = (bands.codes * shape[1] + book.periods.codes) * shape[2] + book.early
    sums = np.bincount(cells, book.weight, np.prod(shape)).reshape(shape)
    return [[ratio(own[YES], own[YES] + own[NO]) for own in band] for band in sums[:-1]]
