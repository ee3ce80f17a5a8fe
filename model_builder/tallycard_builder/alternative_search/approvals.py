"""The approval-rate ratios of any card, when it approves as many as the current card does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tallycard.arrays import Floats, Ints
from tallycard.errors import DataError, quote
from tallycard_builder.data.columns import Column
from tallycard_builder.data.samples import Sample
from tallycard_builder.pipeline.effects import answers_of
from tallycard_builder.stats.design_effect import squared_weights
from tallycard_builder.stats.weights import effective_size_of_sums
from tallycard_builder.validation.fairness.disparities import protected_groups
from tallycard_builder.validation.validate import Scorecard

_RESAMPLES = 200


@dataclass(frozen=True)
class ApprovalSample:
    """A sample on which approvals are counted, in pools that each have their own cutoff."""

    sample: Sample
    #: Each row's group and pool, and the share of each pool that the current card approves.
    groups: Ints
    pools: Ints
    rates: list[float]
    group_count: int


class ApprovalCounts:
    """One card's accounts by pool, score and group."""

    def __init__(self, applicants: ApprovalSample, scores: Ints | Floats) -> None:
        self._applicants = applicants
        distinct, level = np.unique(-scores, return_inverse=True)
        self._scores = -distinct
        self._shape = (len(applicants.rates), len(distinct), applicants.group_count)
        self._cells = np.ravel_multi_index(
            (applicants.pools, level, applicants.groups), self._shape
        )

    def rates(self, weight: Floats | None = None) -> Floats:
        """Each group's approval rate. Accounts that tie at the cutoff are approved in part."""
        counts = self._counts(self._applicants.sample.weight if weight is None else weight)
        at_score = counts.sum(axis=2)
        wanted = np.array(self._applicants.rates) * at_score.sum(axis=1)
        room = wanted[:, None] - (at_score.cumsum(axis=1) - at_score)
        approved = np.clip(room, 0, at_score) / np.maximum(at_score, 1e-300)
        accounts = np.maximum(counts.sum(axis=(0, 1)), 1e-300)
        rates: Floats = np.einsum("ps,psg->g", approved, counts) / accounts
        return rates

    def cutoffs(self) -> list[int]:
        """For each pool, the score from which the share that is approved comes nearest."""
        found = []
        at_score = self._counts(self._applicants.sample.weight).sum(axis=2)
        for accounts, rate in zip(at_score, self._applicants.rates, strict=True):
            distance = np.abs(accounts.cumsum() - rate * accounts.sum())
            found.append(int(self._scores[np.where(accounts > 0, distance, np.inf).argmin()]))
        return found

    def _counts(self, weight: Floats) -> Floats:
        counts = np.bincount(self._cells, weight, int(np.prod(self._shape)))
        return counts.astype(np.float64).reshape(self._shape)


class Disparity:
    """Sets the groups of a protected column against a reference group.

    That is the one which the spec names, or else the one which the current card most surely
    approves most in development. Raises `DataError` if there are not two groups to compare.
    """

    def __init__(self, current: Scorecard, column: Column) -> None:
        settings = current.spec.fairness
        groups = protected_groups(current.accounts.protected, settings)[column.name]
        self.names = groups.names
        self.by_segment = len({segment.cutoff for segment in current.card.segments}) > 1
        samples = current.inference.applicants if current.inference else current.samples.known
        self.development, self.holdout = (
            self._applicants(current, sample, groups.codes) for sample in samples[:2]
        )
        # The last group holds the missing values, which are no group of people.
        present = [g for g in range(len(self.names) - 1) if (groups.codes == g).any()]
        sizes = {g: min(_size(self.development, g), _size(self.holdout, g)) for g in present}
        large = [group for group in present if round(sizes[group], 6) >= settings.min_group]
        self.small = [self.names[group] for group in present if group not in large]
        if len(large) < 2 or groups.reference not in (None, *large):
            raise DataError(
                f"{quote(column.name)} needs a reference group and one more that each have "
                f"{settings.min_group} accounts in both the development and the "
                f"{self.holdout.sample.name} sample. fairness.min_group sets that limit, and "
                "fairness.bands the groups of a number."
            )
        rates = self.counts(current, self.development).rates()
        # By the lower end of the widest 95% interval, so that a small group is not chosen by luck.
        most_approved = max(large, key=lambda g: rates[g] - _size(self.development, g) ** -0.5)
        self.reference = most_approved if groups.reference is None else groups.reference
        self.others = [group for group in large if group != self.reference]
        if not rates[self.reference] or np.allclose(rates[large], 1):
            raise DataError(
                "The cutoff approves everyone, or no one of the reference group, so there is no "
                "ratio to improve. Give another with --approval-rate."
            )

    def counts(self, scorecard: Scorecard, applicants: ApprovalSample) -> ApprovalCounts:
        return ApprovalCounts(applicants, answers_of(scorecard, applicants.sample).scores)

    def ratios(self, rates: Floats) -> Floats:
        """Of each of the `others`."""
        return rates[self.others] / max(float(rates[self.reference]), 1e-9)

    def ratio(self, rates: Floats) -> float:
        """The lowest of the ratios. It is turned over if the reference group is now the one that
        is approved least, since to reverse a disparity is not to mend it."""
        lowest = float(self.ratios(rates).min())
        return lowest if lowest <= 1 else 1 / lowest

    def contrast(self, scorecard: Scorecard) -> Floats:
        """Weights for development's rows, which give the difference in means between the two
        groups of `ratio`, the favoured one first."""
        applicants = self.development
        ratios = self.ratios(self.counts(scorecard, applicants).rates())
        lowest = self.others[ratios.argmin()]
        reference, other = (
            applicants.sample.weight * (applicants.groups == group)
            for group in (self.reference, lowest)
        )
        contrast: Floats = reference / reference.sum() - other / other.sum()
        return contrast if ratios.min() <= 1 else -contrast

    def resampled(self, cards: Sequence[ApprovalCounts], seed: int) -> Floats:
        """Each card's lowest ratio, in a column, over Poisson resamples of the holdout's accounts.

        All cards get the same resamples, so that their differences are paired.
        """
        sample, random = self.holdout.sample, np.random.default_rng(seed)
        owners = np.arange(len(sample.rows)) if sample.clusters is None else sample.clusters
        ratios = np.empty((_RESAMPLES, len(cards)))
        for row in ratios:
            weight = sample.weight * random.poisson(1, owners.max() + 1)[owners]
            row[:] = [self.ratio(card.rates(weight)) for card in cards]
        return ratios

    def _applicants(self, current: Scorecard, sample: Sample, groups: Ints) -> ApprovalSample:
        segments = current.accounts.segments if self.by_segment else current.accounts.segments[:1]
        pools = np.zeros(len(sample.rows), np.intp)
        for at, segment in enumerate(segments):
            pools[segment.members[sample.rows]] = at
        approved = sample.weight * np.asarray(answers_of(current, sample).approved)
        totals = np.maximum(np.bincount(pools, sample.weight, len(segments)), 1e-300)
        rates = np.bincount(pools, approved, len(segments)) / totals
        return ApprovalSample(sample, groups[sample.rows], pools, rates.tolist(), len(self.names))


def _size(applicants: ApprovalSample, group: int) -> float:
    """The group's effective number of accounts."""
    if not (inside := applicants.groups == group).any():
        return 0.0
    members = applicants.sample.take(inside)
    squares = squared_weights(members.weight, members.clusters)
    return effective_size_of_sums(float(members.weight.sum()), float(squares.sum()))
