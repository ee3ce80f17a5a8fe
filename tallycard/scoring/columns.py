"""Many accounts: one points table, by numpy on a block of rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tallycard.arrays import Bools, Ints
from tallycard.card import Field
from tallycard.derive.columns import Texts
from tallycard.derive.inputs import read_values
from tallycard.errors import quote
from tallycard.scoring import answers
from tallycard.scoring.answers import (
    REASON_COLUMNS,
    REASON_TEXT_COLUMNS,
    Choices,
    Job,
    ScoredBlock,
    Warned,
)
from tallycard.scoring.column_bins import BinnedColumn, bin_column
from tallycard.scoring.counters import Key
from tallycard.scoring.graph import Graph
from tallycard.scoring.plan import Plan
from tallycard.tables.columns import either

#: Up to this many scores are graded as one range, which spares a sort of the rows.
_MAX_GRADES = 4096


class ColumnBlock(NamedTuple):
    """Accounts that are scored together."""

    #: By name. A monthly field holds every account's latest month, then the month before, etc.
    fields: Mapping[str, pl.Series]
    size: int
    #: Why an account must not be scored at all, and null for the others.
    faults: pl.Series | None = None
    #: For monthly rows: each month's row in the file, laid out by month and account, or −1.
    months: Ints | None = None
    warned: Sequence[Warned] = ()


class _Grades:
    """The grades of some scores, ready to be spread over rows."""

    def __init__(self, plan: Plan, scores: Sequence[int]) -> None:
        self.each = [plan.grades.of(units) for units in scores]
        self.refused = np.array([g.decision in ("refer", "decline") for g in self.each], np.bool_)
        self.columns = {
            "pd": Choices([grade.pd for grade in self.each], pl.Float64),
            "bucket": Choices([grade.bucket for grade in self.each]),
            "decision": Choices([grade.decision for grade in self.each]),
        }


class _BlockResult(NamedTuple):
    """What is known of a block's rows. Row `i` has the grade `grades.each[grade_of[i]]`."""

    binned: Sequence[BinnedColumn]
    #: Each characteristic's points, in the card's units. Empty unless the job asks for them.
    points: Sequence[Ints]
    totals: Ints
    grades: _Grades
    grade_of: Ints
    #: For each place in the list of reasons, every row's code there.
    ranks: Sequence[Ints]
    #: The rows whose reasons are measured against the best points.
    fallen_back: Ints
    warnings: Sequence[Warned]
    #: The rows with no error, or None if that is all of them.
    valid: Bools | None


class ColumnScorer:
    """Scores a block of accounts with one segment's points table."""

    def __init__(self, plan: Plan, graph: Graph | None) -> None:
        self._plan, self._graph = plan, graph
        self._units: Ints = np.array(plan.units, np.int64)
        self._keys: Ints = np.array(plan.reasons.keys, plan.reasons.dtype)
        fallback = plan.fallback_reasons
        self._fallback_keys: Ints = np.array(fallback.keys, fallback.dtype)
        self._codes = Choices([None, *plan.reasons.ranked_codes])
        self._texts = Choices([None, *(reason.text for reason in plan.reasons.reasons)])

    def score(self, block: ColumnBlock, job: Job) -> ScoredBlock:
        plan, rows = self._plan, block.size
        columns = [block.fields[name] for name in plan.names]
        binned = [
            bin_column(plan, lookup, block.fields[lookup.field.name], job.decimal)
            for lookup in plan.lookups
        ]
        errors = _errors(columns, binned, block.faults)
        valid = None if errors is None else errors.is_null().to_numpy()
        if self._graph is not None and rows:
            binned, points, totals = self._by_graph(self._graph, block, binned, job)
            keys = [column.gather(self._keys) for column in binned]
        else:
            keys = [column.gather(self._keys) for column in binned]
            points = [column.gather(self._units) for column in binned if job.points]
            totals = plan.reasons.scores(keys)
        grades, grade_of = self._grade(totals)
        ranks, fallen_back = self._rank(keys, binned, grades.refused, grade_of)
        warnings = [*(warned for column in binned for warned in column.warnings), *block.warned]
        warnings = [(w, hit if valid is None else hit & valid) for w, hit in warnings]
        found = _BlockResult(
            binned, points, totals, grades, grade_of, ranks, fallen_back, warnings, valid
        )
        counts = self._count(found) if job.counted else plan.counters.zeros()
        names_row = answers.has_error(block.faults, rows)
        return ScoredBlock(self._answer(found, errors, job), counts, names_row)

    def _by_graph(
        self, graph: Graph, block: ColumnBlock, binned: Sequence[BinnedColumn], job: Job
    ) -> tuple[list[BinnedColumn], list[Ints], Ints]:
        """The bins, points and totals that the ONNX graph gives."""
        read = [*graph.routing, *(lookup.field for lookup in self._plan.lookups)]
        inputs = {f.name: _graph_input(block.fields[f.name], f, job) for f in read}
        answer = graph.run(self._plan, inputs)
        every_bin = np.arange(len(self._plan.units))
        pairs = zip(binned, answer.bins.T, strict=True)
        moved = [column._replace(slots=bins, bins=every_bin) for column, bins in pairs]
        return moved, list(answer.points.T), answer.scores

    def _answer(self, found: _BlockResult, errors: pl.Series | None, job: Job) -> pl.DataFrame:
        plan, outputs = self._plan, {"score": self._as_points(found.totals)}
        for name, choices in found.grades.columns.items():
            outputs[name] = choices.spread(found.grade_of)
        for name, rank in zip(REASON_COLUMNS, found.ranks, strict=True):
            outputs[name] = self._codes.spread(rank)
        parts = {}
        if job.points:
            for name, units in zip(plan.names, found.points, strict=True):
                parts[f"points_{name}"] = self._as_points(units)
        if job.bins:
            positions = [n for lookup in plan.lookups for n in range(len(lookup.bins))]
            local = np.array(positions, np.int32)
            for name, column in zip(plan.names, found.binned, strict=True):
                parts[f"bin_{name}"] = pl.Series(column.gather(local))
        if job.reason_texts:
            parts.update(zip(REASON_TEXT_COLUMNS, self._reason_texts(found), strict=True))
        # polars stores a literal once, where a column of text takes 16 bytes a row.
        nothing = pl.lit(None, pl.String)
        status: pl.Expr | pl.Series = pl.lit("scored")
        segment: pl.Expr | pl.Series = pl.lit(plan.segment.name, pl.String)
        if found.valid is not None:
            status = Choices(["error", "scored"]).spread(found.valid.view(np.uint8))
            segment = Choices([None, plan.segment.name]).spread(found.valid.view(np.uint8))
            failed = np.flatnonzero(~found.valid)
            for group in (outputs, parts):
                group.update({name: column.scatter(failed, None) for name, column in group.items()})
        return pl.DataFrame().select_seq(
            status=status,
            **outputs,
            segment=segment,
            not_scored=nothing,
            warnings=answers.warning_texts(found.warnings) if found.warnings else nothing,
            error=nothing if errors is None else errors,
            **parts,
        )

    def _reason_texts(self, found: _BlockResult) -> list[pl.Series]:
        plan, rows = self._plan, found.fallen_back
        bins = [column.gather(np.arange(len(plan.units))) for column in found.binned]
        leaders = plan.reasons.leading_bins(found.ranks, bins)
        fallbacks = plan.fallback_reasons.leading_bins(
            [rank[rows] for rank in found.ranks], [column[rows] for column in bins]
        )
        for leader, fallback in zip(leaders, fallbacks, strict=True):
            leader[rows] = fallback
        return [self._texts.spread(leader + 1) for leader in leaders]

    def _count(self, found: _BlockResult) -> Ints:
        """What the block adds to each of the drift counters."""
        plan, counts = self._plan, self._plan.counters.zeros()
        kept = slice(None) if found.valid is None else found.valid
        for column in found.binned:
            tally = np.bincount(column.slots[kept], minlength=len(column.bins))
            np.add.at(counts, plan.first_counter + column.bins, tally)
        grade_of = found.grade_of[kept]
        for grade, count in zip(found.grades.each, np.bincount(grade_of), strict=False):
            counts[grade.counted] += count
        by_rank = [plan.reason_counters[code] for code in plan.reasons.ranked_codes]
        for rank in found.ranks:
            np.add.at(counts, by_rank, np.bincount(rank[kept], minlength=len(by_rank) + 1)[1:])
        for warning, hit in found.warnings:
            counts[plan.warning_counter(warning)] += np.count_nonzero(hit)
        counts[plan.counters.position[Key("status", "error")]] = len(found.grade_of) - len(grade_of)
        return counts

    def _grade(self, totals: Ints) -> tuple[_Grades, Ints]:
        """Grades that cover all the totals, and each total's position among them."""
        if len(totals):
            low, high = int(totals.min()), int(totals.max())
            if high - low < min(len(totals), _MAX_GRADES):
                return _Grades(self._plan, range(low, high + 1)), (totals - low).astype(np.uint32)
        distinct, grade_of = np.unique(totals, return_inverse=True)
        return _Grades(self._plan, distinct.tolist()), grade_of

    def _rank(
        self, keys: Sequence[Ints], binned: Sequence[BinnedColumn], refused: Bools, grade_of: Ints
    ) -> tuple[list[Ints], Ints]:
        ranks = self._plan.reasons.of_columns(keys)
        no_reason = np.flatnonzero(ranks[0] == 0)
        if len(no_reason := no_reason[refused[grade_of[no_reason]]]):
            subset = [column._replace(slots=column.slots[no_reason]) for column in binned]
            keys = [column.gather(self._fallback_keys) for column in subset]
            fallbacks = self._plan.fallback_reasons.of_columns(keys)
            for rank, fallback in zip(ranks, fallbacks, strict=True):
                rank[no_reason] = fallback
        return ranks, no_reason

    def _as_points(self, units: Ints) -> pl.Series:
        decimals = self._plan.card.decimals
        return pl.Series(units / 10**decimals if decimals else units.astype(np.int64, copy=False))


def _errors(
    columns: Sequence[pl.Series], binned: Sequence[BinnedColumn], faults: pl.Series | None
) -> pl.Series | None:
    found = [
        f"column {quote(column.name.strip())}: " + result.errors
        for column, result in zip(columns, binned, strict=True)
        if result.errors is not None
    ]
    return either(faults, answers.joined(found, " ") if found else None)


def _graph_input(column: pl.Series, field: Field, job: Job) -> NDArray[Any]:
    values, _ = read_values(column, field, job.decimal, None)
    if isinstance(values, Texts):
        return np.array([text or "" for text in values.texts], object).take(values.codes)
    return values
