"""Champion against challenger on the same accounts: the figures of `tallycard compare`."""

from collections.abc import Iterator, Sequence

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard.artifact import store
from tallycard.card import Card, Number
from tallycard.errors import listing
from tallycard.scoring.counters import DECISIONS
from tallycard_builder.monitoring.portfolio.accounts import PopulationWaterfall, Portfolio
from tallycard_builder.monitoring.portfolio.cells import YES
from tallycard_builder.monitoring.portfolio.groups import AccountGroups, one_group
from tallycard_builder.monitoring.portfolio.scoring import APPROVE, UNDECIDED, Answers
from tallycard_builder.monitoring.tracking.results import Identity, Summary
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


class Side(Metrics, frozen=True, kw_only=True):
    card: Identity
    total: Summary
    discrimination: Discrimination | None
    curves: Curves | None


class SwapCell(Metrics, frozen=True, kw_only=True):
    name: str
    accounts: int
    share: float
    outcomes: int
    bad_rate: float | None


class SwapSet(Metrics, frozen=True, kw_only=True):
    """Swapped in: approved by the challenger alone. Swapped out: by the champion alone."""

    name: str
    #: Each card's, where it has just one.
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
    champion: Side
    challenger: Side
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
    versions: Sequence[store.Version], book: Portfolio, approval_rate: float | None, fewest: int
) -> Comparison:
    first, second = book.answers
    old, new = (each.card for each in versions)
    summariser = Summariser(book, first)
    known = book.known(book.outcome)
    bad = known[known] if book.outcome is None else book.outcome[known] == YES
    sides = [
        _side(version, book, answers, known, bad, fewest)
        for version, answers in zip(versions, book.answers, strict=True)
    ]
    difference = None
    if sides[0].discrimination:
        difference = paired_delong(first.merit[known], second.merit[known], bad, book.weight[known])
    gaps = dict(_gaps(book, sides, difference, approval_rate, fewest))
    decisions = migration = None
    if "cutoffs" not in gaps:
        decisions = _matrix(summariser, DECISIONS, first.decision, DECISIONS, second.decision)
    if "migration" not in gaps:
        rows, columns = ([each.name for each in card.buckets] for card in (old, new))
        migration = _matrix(summariser, rows, first.bucket, columns, second.bucket)
    return Comparison(
        champion=sides[0],
        challenger=sides[1],
        sentence=_sentence(difference, gaps),
        difference=difference,
        gaps=gaps,
        data=book.intake,
        swap_sets=list(_swap_sets(book, summariser, sides, approval_rate, "cutoffs" not in gaps)),
        decisions=decisions,
        migration=migration,
        changes=list(_changes(old, new)),
        repointed=list(_points_diffs(old, new)),
    )


def _side(
    version: store.Version, book: Portfolio, answers: Answers, known: Bools, bad: Bools, fewest: int
) -> Side:
    merit, weight = answers.merit[known], book.weight[known]
    found = ranking(merit, bad, weight, fewest)
    return Side(
        card=identity(version),
        total=Summariser(book, answers).of(one_group(len(known)))[0],
        discrimination=found,
        curves=curves(score_distribution(merit, bad, weight)) if found else None,
    )


def _gaps(
    book: Portfolio, sides: list[Side], found: Difference | None, rate: float | None, fewest: int
) -> Iterator[tuple[str, str]]:
    def lacking(what: str, lacks: list[bool]) -> str:
        return f"neither card has {what}" if all(lacks) else f"the {ROLES[lacks[1]]} lacks {what}"

    if book.outcome is None:
        yield "ranking", "no outcome was named (--target)"
    elif found is None:
        few = too_few_outcomes(sides[0].total, fewest)
        yield "ranking", few or "a few accounts hold nearly all of the weight"
    if any(lacks := [bool((each.decision == UNDECIDED).any()) for each in book.answers]):
        yield "cutoffs", lacking("a cutoff", lacks)
        if all(lacks) and rate is None:
            yield "swap_sets", "neither card has a cutoff. Give --approval-rate"
    if any(lacks := [not each.model.card.buckets for each in book.answers]):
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
    book: Portfolio,
    summariser: Summariser,
    sides: list[Side],
    rate: float | None,
    both_decide: bool,
) -> Iterator[SwapSet]:
    own = [(each.decision == APPROVE, common_cutoff(each.model.card)) for each in book.answers]
    decides = [not (each.decision == UNDECIDED).any() for each in book.answers]
    if both_decide:
        yield _swap_set("each at its own cutoff", summariser, own)
    if rate is not None:
        matched = [_at_rate(each, book.weight, rate) for each in book.answers]
        yield _swap_set(f"each approving about {100 * rate:g}%", summariser, matched)
    elif any(decides):
        kept = decides.index(True)
        matched = list(own)
        share = sides[kept].total.approval_rate or 0
        matched[1 - kept] = _at_rate(book.answers[1 - kept], book.weight, share)
        if not both_decide or not np.array_equal(matched[1][0], own[1][0]):
            yield _swap_set(f"at the {ROLES[kept]}'s approval rate", summariser, matched)


def _at_rate(answers: Answers, weight: Floats, rate: float) -> tuple[Bools, Number | None]:
    """Whom the cutoff that comes nearest to an approval rate approves, and that cutoff."""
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
            _cells(summariser, [f"approved by the {role}"], (~own).astype(np.intp))[0]
            for role, own in zip(ROLES, (first, second), strict=True)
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
        SwapCell(**{key: getattr(each, key) for key in SwapCell.__struct_fields__})
        for each in summariser.of(AccountGroups(names, codes))
    ]


def _changes(old: Card, new: Card) -> Iterator[str]:
    was, now = ([each.name for each in card.fields] for card in (old, new))
    for role, own, other in zip(ROLES, (was, now), (now, was), strict=True):
        if alone := [name for name in own if name not in other]:
            yield f"only the {role} needs the columns {listing(alone, 20)}"
    yield from changes(old, new)


def _points_diffs(old: Card, new: Card) -> Iterator[PointsDiff]:
    was, now = (
        {
            (segment.name, each.name): [(b.label, b.points) for b in each.bins]
            for segment in card.segments
            for each in segment.characteristics
        }
        for card in (old, new)
    )
    for key in was | now:
        if was.get(key) != now.get(key):
            bins = [was.get(key, []), now.get(key, [])]
            yield PointsDiff(characteristic=key[1], segment=key[0], bins=bins)
