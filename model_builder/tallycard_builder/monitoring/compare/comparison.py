"""Champion against challenger on the same accounts: the results of `tallycard compare`."""

from collections.abc import Iterator, Sequence

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard.artifact import store
from tallycard.card import Card, Number
from tallycard.errors import listing
from tallycard.scoring.counters import DECISIONS
from tallycard_builder.monitoring.portfolio.groups import AccountGroups, one_group
from tallycard_builder.monitoring.portfolio.portfolio import PopulationWaterfall, Portfolio
from tallycard_builder.monitoring.portfolio.scoring import APPROVE, UNDECIDED, PortfolioAnswers
from tallycard_builder.monitoring.tracking.monitor_results import Identity, Summary
from tallycard_builder.monitoring.tracking.review import identity, too_few_outcomes
from tallycard_builder.monitoring.tracking.summaries import Summariser, ranking
from tallycard_builder.publish.changes import changes
from tallycard_builder.stats import Metrics
from tallycard_builder.stats.discrimination import (
    Curves,
    Difference,
    Discrimination,
    curves,
    paired_delong,
)
from tallycard_builder.stats.score_distribution import score_distribution
from tallycard_builder.validation.lights import p_text
from tallycard_builder.validation.sample_metrics import common_cutoff

ROLES = ("champion", "challenger")
_SWAPS = ["approved by neither", "swapped in", "swapped out", "approved by both"]


class ComparedCard(Metrics, frozen=True, kw_only=True):
    """How one of the two cards does on the accounts."""

    card: Identity
    total: Summary
    discrimination: Discrimination | None
    curves: Curves | None


class SwapCell(Metrics, frozen=True, kw_only=True):
    """The accounts in one cell of a swap set or of a migration matrix."""

    name: str
    accounts: int
    share: float
    outcomes: int
    bad_rate: float | None


class SwapSet(Metrics, frozen=True, kw_only=True):
    """Swapped in: approved by the challenger alone. Swapped out: by the champion alone."""

    name: str
    #: Each card's cutoff, or None if its segments have different ones.
    cutoffs: list[Number | None]
    cells: list[SwapCell]
    #: Those whom each card approves.
    approved: list[SwapCell]


class BucketMigration(Metrics, frozen=True, kw_only=True):
    """A row for each of the champion's classes, and a column for each of the challenger's."""

    rows: list[str]
    columns: list[str]
    cells: list[list[SwapCell]]


class PointsDiff(Metrics, frozen=True, kw_only=True):
    """A characteristic's bins in each card, with their points, where the two differ."""

    characteristic: str
    segment: str | None
    bins: list[list[tuple[str, Number]]]


class Comparison(Metrics, frozen=True, kw_only=True):
    """All that `tallycard compare` finds. `gaps` says why any part is None or empty."""

    champion: ComparedCard
    challenger: ComparedCard
    sentence: str
    #: The challenger's Gini less the champion's.
    difference: Difference | None
    gaps: dict[str, str]
    data: PopulationWaterfall
    swap_sets: list[SwapSet]
    decisions: BucketMigration | None
    migration: BucketMigration | None
    changes: list[str]
    repointed: list[PointsDiff]


def comparison(
    versions: Sequence[store.Version],
    portfolio: Portfolio,
    approval_rate: float | None,
    min_bads: int,
) -> Comparison:
    """Compare the two versions, of which the champion is first."""
    first, second = portfolio.answers
    old, new = (version.card for version in versions)
    summariser = Summariser(portfolio, first)
    pairs = zip(versions, portfolio.answers, strict=True)
    sides = [_side(version, portfolio, answers, min_bads) for version, answers in pairs]
    difference = None
    if sides[0].discrimination:
        known = portfolio.has_outcome
        bad, weight = portfolio.bad[known], portfolio.weight[known]
        clusters = None if portfolio.clusters is None else portfolio.clusters[known]
        difference = paired_delong(first.merit[known], second.merit[known], bad, weight, clusters)
    gaps = dict(_gaps(portfolio, sides, difference, approval_rate, min_bads))
    decisions = migration = None
    if "cutoffs" not in gaps:
        decisions = _matrix(summariser, DECISIONS, first.decision, DECISIONS, second.decision)
    if "migration" not in gaps:
        rows, columns = ([bucket.name for bucket in card.buckets] for card in (old, new))
        migration = _matrix(summariser, rows, first.bucket, columns, second.bucket)
    return Comparison(
        champion=sides[0],
        challenger=sides[1],
        sentence=_sentence(difference, gaps),
        difference=difference,
        gaps=gaps,
        data=portfolio.waterfall,
        swap_sets=list(_swap_sets(portfolio, summariser, sides, approval_rate)),
        decisions=decisions,
        migration=migration,
        changes=list(_changes(old, new)),
        repointed=list(_points_diffs(old, new)),
    )


def _side(
    version: store.Version, portfolio: Portfolio, answers: PortfolioAnswers, min_bads: int
) -> ComparedCard:
    known = portfolio.has_outcome
    measured = (answers.merit, portfolio.bad, np.flatnonzero(known))
    found = ranking(portfolio, *measured, min_bads)
    return ComparedCard(
        card=identity(version),
        total=Summariser(portfolio, answers).of(one_group(len(known)))[0],
        discrimination=found,
        curves=curves(portfolio.distribution(*measured)) if found else None,
    )


def _gaps(
    portfolio: Portfolio,
    sides: list[ComparedCard],
    found: Difference | None,
    rate: float | None,
    min_bads: int,
) -> Iterator[tuple[str, str]]:
    def lacking(what: str, lacks: list[bool]) -> str:
        role = ROLES[lacks.index(True)]
        return f"neither card has {what}" if all(lacks) else f"the {role} lacks {what}"

    if portfolio.outcome is None:
        yield "ranking", "no outcome was named (--target)"
    elif found is None:
        few = too_few_outcomes(sides[0].total, min_bads)
        yield "ranking", few or "a few accounts hold nearly all of the weight"
    if any(lacks := [bool((answers.decision == UNDECIDED).any()) for answers in portfolio.answers]):
        yield "cutoffs", lacking("a cutoff", lacks)
        if all(lacks) and rate is None:
            yield "swap_sets", "neither card has a cutoff. Give --approval-rate"
    if any(lacks := [not answers.model.card.buckets for answers in portfolio.answers]):
        yield "migration", lacking("buckets", lacks)


def _sentence(found: Difference | None, gaps: dict[str, str]) -> str:
    if found is None:
        return f"The cards' ranking is not compared: {gaps['ranking']}."
    if not found.error and not found.gini:
        return "The two cards rank these accounts alike."
    opening = "Neither card ranks better beyond chance. The challenger's"
    if found.p_value < 0.05:
        opening = f"The challenger ranks {'better' if found.gini > 0 else 'worse'}. Its"
    return (
        f"{opening} Gini less the champion's is {found.gini:+z.1f} (95% interval "
        f"{found.interval[0]:+z.1f} to {found.interval[1]:+z.1f}, "
        f"DeLong's paired test {p_text(found.p_value)})."
    )


def _swap_sets(
    portfolio: Portfolio, summariser: Summariser, sides: list[ComparedCard], rate: float | None
) -> Iterator[SwapSet]:
    at_cutoff = [
        (answers.decision == APPROVE, common_cutoff(answers.model.card))
        for answers in portfolio.answers
    ]
    decides = [not (answers.decision == UNDECIDED).any() for answers in portfolio.answers]
    if all(decides):
        yield _swap_set("each at its own cutoff", summariser, at_cutoff)
    if rate is not None:
        matched = [_at_rate(answers, portfolio.weight, rate) for answers in portfolio.answers]
        yield _swap_set(f"each approving about {100 * rate:g}%", summariser, matched)
    elif any(decides):
        kept = decides.index(True)
        matched = list(at_cutoff)
        share = sides[kept].total.approval_rate or 0
        matched[1 - kept] = _at_rate(portfolio.answers[1 - kept], portfolio.weight, share)
        if not all(decides) or not np.array_equal(matched[1][0], at_cutoff[1][0]):
            yield _swap_set(f"at the {ROLES[kept]}'s approval rate", summariser, matched)


def _at_rate(answers: PortfolioAnswers, weight: Floats, rate: float) -> tuple[Bools, Number | None]:
    """The cutoff that comes nearest to an approval rate: whom it approves, and its score."""
    card, merit = answers.model.card, answers.merit
    table = score_distribution(merit, np.zeros(len(merit), np.bool_), weight)
    rates = np.cumsum(table.accounts[::-1])[::-1] / table.accounts.sum()
    at = int(np.abs(np.append(rates, 0) - rate).argmin())
    if at == len(rates):
        return np.zeros(len(merit), np.bool_), None
    return merit >= table.scores[at], card.points(card.units(card.sign * float(table.scores[at])))


def _swap_set(
    name: str, summariser: Summariser, sides: list[tuple[Bools, Number | None]]
) -> SwapSet:
    (first, _), (second, _) = sides
    return SwapSet(
        name=name,
        cutoffs=[cutoff for _, cutoff in sides],
        cells=_cells(summariser, _SWAPS, 2 * first + second)[::-1],
        approved=[
            _cells(summariser, [f"approved by the {role}"], (~approved).astype(np.intp))[0]
            for role, approved in zip(ROLES, (first, second), strict=True)
        ],
    )


def _matrix(
    summariser: Summariser, rows: Sequence[str], first: Ints, columns: Sequence[str], second: Ints
) -> BucketMigration:
    width, names = len(columns), [f"{row} to {column}" for row in rows for column in columns]
    cells = _cells(summariser, names, first.astype(np.intp) * width + second)
    by_row = [cells[start : start + width] for start in range(0, len(cells), width)]
    return BucketMigration(rows=list(rows), columns=list(columns), cells=by_row)


def _cells(summariser: Summariser, names: list[str], codes: Ints) -> list[SwapCell]:
    return [
        SwapCell(**{key: getattr(summary, key) for key in SwapCell.__struct_fields__})
        for summary in summariser.of(AccountGroups(names, codes))
    ]


def _changes(old: Card, new: Card) -> Iterator[str]:
    was, now = ([field.name for field in card.fields] for card in (old, new))
    for role, fields, other in zip(ROLES, (was, now), (now, was), strict=True):
        if alone := [name for name in fields if name not in other]:
            yield f"only the {role} needs the columns {listing(alone, 20)}"
    yield from changes(old, new)


def _points_diffs(old: Card, new: Card) -> Iterator[PointsDiff]:
    was, now = _bin_points(old), _bin_points(new)
    for key in was | now:
        if was.get(key) != now.get(key):
            bins = [was.get(key, []), now.get(key, [])]
            yield PointsDiff(characteristic=key[1], segment=key[0], bins=bins)


def _bin_points(card: Card) -> dict[tuple[str | None, str], list[tuple[str, Number]]]:
    return {
        (segment.name, characteristic.name): [(b.label, b.points) for b in characteristic.bins]
        for segment in card.segments
        for characteristic in segment.characteristics
    }
