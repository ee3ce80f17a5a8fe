"""What going from one card to another does to the Gini, the approvals and the points."""

from typing import NamedTuple

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import Card, Number
from tallycard_builder.data.samples import Sample
from tallycard_builder.publish.record import BinPoints, CardDifference, Headline, SwappedAccounts
from tallycard_builder.stats.discrimination import discrimination, paired_delong
from tallycard_builder.stats.score_distribution import score_distribution
from tallycard_builder.validation.scored import combined, score_sample
from tallycard_builder.validation.validate import Scorecard


class SampleAnswers(NamedTuple):
    """A card's scores on a sample, higher being better, and whom it approves if it has a cutoff."""

    sample: Sample
    scores: Ints | Floats
    approved: Bools | None

    def take(self, inside: Bools) -> "SampleAnswers":
        approved = None if self.approved is None else self.approved[inside]
        return SampleAnswers(self.sample.take(inside), self.scores[inside], approved)


def answers_of(scorecard: Scorecard, sample: Sample) -> SampleAnswers:
    card, members = scorecard.card, [segment.members for segment in scorecard.accounts.segments]
    parts = [
        score_sample(card, segment, model, sample.within(inside) if card.is_segmented else sample)
        for segment, model, inside in zip(card.segments, scorecard.models, members, strict=True)
    ]
    scored = combined(sample, parts, members)
    return SampleAnswers(
        sample, scored.scores, None if scored.margins is None else scored.margins >= 0
    )


def headline(answers: SampleAnswers) -> Headline:
    sample, scores, approved = answers
    ranking = discrimination(score_distribution(scores, sample.bad, sample.weight, sample.clusters))
    interval = ranking.auc_interval if ranking else None
    approvals = None if approved is None else _group(sample, approved)
    return Headline(
        gini=ranking.gini if ranking else None,
        gini_interval=(200 * interval[0] - 100, 200 * interval[1] - 100) if interval else None,
        ks=ranking.ks if ranking else None,
        approval_rate=approvals.share if approvals else None,
        approved_bad_rate=approvals.bad_rate if approvals else None,
    )


def difference(before: SampleAnswers, after: SampleAnswers) -> CardDifference:
    sample, gain, swapped_in, swapped_out = after.sample, None, None, None
    if np.array_equal(before.sample.rows, sample.rows):
        gain = paired_delong(
            before.scores, after.scores, sample.bad, sample.weight, sample.clusters
        )
        if before.approved is not None and after.approved is not None:
            swapped_in = _group(sample, after.approved & ~before.approved)
            swapped_out = _group(sample, before.approved & ~after.approved)
    return CardDifference(
        sample=sample.name,
        before=headline(before),
        after=headline(after),
        gain=gain,
        swapped_in=swapped_in,
        swapped_out=swapped_out,
    )


def changed_points(old: Card, new: Card) -> list[BinPoints]:
    was, now = _points(old), _points(new)
    return [
        BinPoints(
            segment=key[0],
            characteristic=key[1],
            bin=key[2],
            before=was.get(key),
            after=now.get(key),
        )
        for key in now | was
        if was.get(key) != now.get(key)
    ]


def _points(card: Card) -> dict[tuple[str | None, str, str], Number]:
    return {
        (segment.name, characteristic.name, bin.label): bin.points
        for segment in card.segments
        for characteristic in segment.characteristics
        for bin in characteristic.bins
    }


def _group(sample: Sample, inside: Bools) -> SwappedAccounts:
    weight = sample.weight * inside
    accounts = float(weight.sum())
    return SwappedAccounts(
        rows=int(np.count_nonzero(inside)),
        share=accounts / float(sample.weight.sum()),
        bad_rate=float((weight * sample.bad).sum()) / accounts if accounts else None,
    )
