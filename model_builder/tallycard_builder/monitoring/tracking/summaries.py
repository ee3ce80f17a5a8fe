"""What happened to each group of accounts: its scores, decisions and outcomes."""

from collections.abc import Iterator

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard_builder.monitoring.portfolio.cells import BLANK, NO, YES
from tallycard_builder.monitoring.portfolio.groups import AccountGroups
from tallycard_builder.monitoring.portfolio.portfolio import Portfolio
from tallycard_builder.monitoring.portfolio.scoring import (
    APPROVE,
    DECLINE,
    REFER,
    UNDECIDED,
    PortfolioAnswers,
)
from tallycard_builder.monitoring.tracking.monitor_results import Summary
from tallycard_builder.stats.calibration import jeffreys
from tallycard_builder.stats.design_effect import OutcomeSums, design_effect, squared_weights
from tallycard_builder.stats.discrimination import Discrimination, discrimination
from tallycard_builder.stats.weights import effective_size_of_sums

#: The axes of a group's sums: the card's decision, the real one, the outcome and early
#: delinquency. Each has four codes.
_STATES = (4, 4, 4, 4)
_DECISION, _REAL, _OUTCOME, _EARLY = range(4)


class Summariser:
    """Summarises any grouping of a portfolio under one card.

    Each account's decisions and outcomes are coded once, so that a grouping takes few passes.
    """

    def __init__(self, portfolio: Portfolio, answers: PortfolioAnswers) -> None:
        self._book, self._answers = portfolio, answers
        state: Ints = np.zeros(len(portfolio.weight), np.uint8)
        for part in (answers.decision, portfolio.real_decision, portfolio.outcome, portfolio.early):
            state = 4 * state + (BLANK if part is None else part.astype(np.uint8))
        self._state, self._is_weighted = state, bool(np.ptp(portfolio.weight))
        known = portfolio.weight * portfolio.has_outcome
        pd = 0 if answers.pd is None else answers.pd
        self._terms = [portfolio.weight * answers.score, known * pd]

    def of(self, groups: AccountGroups) -> list[Summary]:
        """One summary for each group. An account whose code is past the last name is in none."""
        count, weight = len(groups.names), self._book.weight
        cells = groups.codes * np.prod(_STATES) + self._state

        def by_state(weights: Floats | None) -> Floats:
            size = count * int(np.prod(_STATES))
            return np.bincount(cells, weights, size)[:size].reshape(count, *_STATES).astype(float)

        rows = by_state(None)
        sums = by_state(weight) if self._is_weighted else rows
        terms = np.array([np.bincount(groups.codes, term, count)[:count] for term in self._terms])
        terms = np.vstack([terms, *self._sizes(groups, rows)])
        all_weight = float(weight.sum())
        return [
            self._summary(name, rows[at], sums[at], terms[:, at].tolist(), all_weight)
            for at, name in enumerate(groups.names)
        ]

    def _sizes(self, groups: AccountGroups, rows: Floats) -> tuple[Floats, Floats]:
        """Each group's `Summary.effective` and `Summary.test_size`."""
        book, count = self._book, len(groups.names)
        if not self._is_weighted and book.clusters is None:
            outcomes = np.moveaxis(rows, 1 + _OUTCOME, 0)[[NO, YES]].sum(axis=(0, 2, 3, 4))
            return outcomes, outcomes

        def totals(values: Floats) -> Floats:
            return np.bincount(groups.codes, values, count)[:count].astype(np.float64)

        weight, bad = book.weight * book.has_outcome, book.bad
        squares = squared_weights(weight, book.clusters, 2 * groups.codes + bad)
        sums = OutcomeSums(*(totals(w * side) for w in (weight, squares) for side in (~bad, bad)))
        known = sums.goods + sums.bads
        # Each PD counts by its variance, since the design effect is linear in the rate.
        pd = np.full(len(bad), 0.5) if self._answers.pd is None else self._answers.pd
        spread = weight * pd * (1 - pd)
        rate = totals(spread * pd) / np.maximum(totals(spread), 1e-300)
        together = totals(squared_weights(weight, book.clusters, groups.codes))
        return effective_size_of_sums(known, together), known / design_effect(sums, rate)

    def _summary(
        self, name: str, rows: Floats, sums: Floats, terms: list[float], all_weight: float
    ) -> Summary:
        scores, pds, effective, test_size = terms
        total = float(sums.sum())
        card, real, outcome, early = (_along(sums, axis) for axis in range(4))
        with_cutoff, known = sum(card[:UNDECIDED]), outcome[NO] + outcome[YES]
        pairs, paired_rows = sums.sum(axis=(_OUTCOME, _EARLY)), rows.sum(axis=(_OUTCOME, _EARLY))
        clear = float(pairs[[APPROVE, DECLINE], : YES + 1].sum())
        compared = self._book.real_decision is not None and with_cutoff > 0
        expected = ratio(pds, known) if self._answers.pd is not None else None
        scale = ratio(test_size, known) or 0.0
        goods, bads = scale * outcome[NO], scale * outcome[YES]
        counts = _along(rows, _OUTCOME)
        return Summary(
            name=name,
            accounts=int(rows.sum()),
            share=total / all_weight,
            mean_score=ratio(scores, total),
            approval_rate=ratio(card[APPROVE], with_cutoff),
            refer_rate=ratio(card[REFER], with_cutoff),
            real_approval_rate=ratio(real[YES], real[YES] + real[NO]),
            low_side=int(paired_rows[DECLINE, YES]) if compared else None,
            high_side=int(paired_rows[APPROVE, NO]) if compared else None,
            override_rate=ratio(float(pairs[DECLINE, YES] + pairs[APPROVE, NO]), clear),
            outcomes=int(counts[NO] + counts[YES]),
            effective=effective,
            test_size=test_size,
            bads=int(counts[YES]),
            expected_bad_rate=expected,
            bad_rate=ratio(outcome[YES], known),
            jeffreys=None if expected is None else jeffreys(min(expected, 1), goods, bads),
            early_rate=ratio(early[YES], early[YES] + early[NO]),
        )


def ratio(top: float, bottom: float) -> float | None:
    return float(top / bottom) if bottom > 0 else None


def ranking(
    portfolio: Portfolio, merit: Floats, bad: Bools, rows: Ints, min_bads: int
) -> Discrimination | None:
    """The discrimination in these rows, or None with fewer goods or fewer bads than `min_bads`."""
    if min(bads := int(bad[rows].sum()), len(rows) - bads) < min_bads:
        return None
    return discrimination(portfolio.distribution(merit, bad, rows))


def rankings(
    portfolio: Portfolio, outcome: Ints | None, groups: AccountGroups, min_bads: int
) -> Iterator[Discrimination | None]:
    """How well the first card's score ranks an outcome, in each group."""
    known = np.flatnonzero(portfolio.known(outcome))
    codes = groups.codes[known].astype(np.int16)
    ends = np.cumsum(np.bincount(codes, minlength=len(groups.names)))
    merit = portfolio.answers[0].merit
    bad = np.zeros(len(merit), np.bool_) if outcome is None else outcome == YES
    for rows in np.split(known[np.argsort(codes, kind="stable")], ends[:-1]):
        yield ranking(portfolio, merit, bad, rows, min_bads)


def _along(sums: Floats, axis: int) -> list[float]:
    totals: list[float] = np.moveaxis(sums, axis, 0).reshape(4, -1).sum(axis=1).tolist()
    return totals
