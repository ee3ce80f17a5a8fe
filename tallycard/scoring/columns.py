"""Many accounts: one points table, by numpy on a block of rows."""

from collections.abc import Mapping, Sequence
from functools import reduce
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
from tallycard.scoring.answers import REASON_COLUMNS, REASON_TEXT_COLUMNS, Job, ScoredBlock, Warned
from tallycard.scoring.counters import Key
from tallycard.scoring.grades import ScoreGrade
from tallycard.scoring.graph import Graph
from tallycard.scoring.plan import Lookup, Plan, out_of_range, refusal
from tallycard.tables.columns import blank, either, to_categories, to_numbers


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


class _BinnedColumn(NamedTuple):
    """One characteristic's rows. Row `i` is in bin `bins[slots[i]]`."""

    slots: Ints
    bins: Ints
    errors: pl.Series | None
    warnings: list[Warned]

    def gather(self, by_bin: Ints) -> Ints:
        """Each row's entry in a table of all the bins."""
        return by_bin.take(self.bins, axis=0).take(self.slots, axis=0, mode="clip")


class _BlockResult(NamedTuple):
    """What is known of a block's rows. Row `i` has the grade `grades[grade_of[i]]`."""

    binned: Sequence[_BinnedColumn]
    points: Sequence[Ints]
    totals: Ints
    grades: Sequence[ScoreGrade]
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
        largest_total = abs(plan.base_units) + len(plan.lookups) * max(map(abs, plan.units))
        dtype = np.min_scalar_type(-max(2 * largest_total + 2, 2**15))
        self._units: Ints = np.array(plan.units, dtype)
        keys: Ints = np.array(plan.reasons.keys, plan.reasons.dtype)
        # Side by side, so that one pass over a characteristic's rows fetches both.
        self._units_and_keys: Ints = np.column_stack([self._units, keys])
        fallback = plan.fallback_reasons
        self._fallback_keys: Ints = np.array(fallback.keys, fallback.dtype)
        self._codes = pl.Series([None, *plan.reasons.ranked_codes], dtype=pl.String)
        self._texts = pl.Series([None, *(r.text for r in plan.reasons.reasons)], dtype=pl.String)

    def score(self, block: ColumnBlock, job: Job) -> ScoredBlock:
        plan, rows = self._plan, block.size
        columns = [block.fields[name] for name in plan.names]
        binned = [
            self._bin(lookup, block.fields[lookup.field.name], job) for lookup in plan.lookups
        ]
        errors = _errors(columns, binned, block.faults)
        valid = None if errors is None else errors.is_null().to_numpy()
        if self._graph is not None and rows:
            binned, points, totals = self._by_graph(self._graph, block, binned, job)
            keys = [column.gather(self._units_and_keys)[:, 1] for column in binned]
        else:
            pairs = [column.gather(self._units_and_keys) for column in binned]
            points, keys = [pair[:, 0] for pair in pairs], [pair[:, 1] for pair in pairs]
            totals = reduce(np.add, pairs)[:, 0] + plan.base_units
        distinct, grade_of = _distinct(totals)
        grades = [plan.grades.of(units) for units in distinct]
        refused = np.array([grade.decision in ("refer", "decline") for grade in grades], np.bool_)
        ranks, fallen_back = self._rank(keys, binned, refused.take(grade_of))
        warnings = [*(warned for column in binned for warned in column.warnings), *block.warned]
        warnings = [(w, hit if valid is None else hit & valid) for w, hit in warnings]
        found = _BlockResult(
            binned, points, totals, grades, grade_of, ranks, fallen_back, warnings, valid
        )
        counts = self._count(found) if job.counted else plan.counters.zeros()
        names_row = answers.has_error(block.faults, rows)
        return ScoredBlock(self._answer(found, errors, job), counts, names_row)

    def _by_graph(
        self, graph: Graph, block: ColumnBlock, binned: Sequence[_BinnedColumn], job: Job
    ) -> tuple[list[_BinnedColumn], list[Ints], Ints]:
        """The bins, points and totals that the ONNX graph gives."""
        read = [*graph.routing, *(lookup.field for lookup in self._plan.lookups)]
        inputs = {f.name: _graph_input(block.fields[f.name], f, job) for f in read}
        answer = graph.run(self._plan, inputs)
        every_bin = np.arange(len(self._plan.units))
        pairs = zip(binned, answer.bins.T, strict=True)
        moved = [column._replace(slots=bins, bins=every_bin) for column, bins in pairs]
        return moved, list(answer.points.T), answer.scores

    def _answer(self, found: _BlockResult, errors: pl.Series | None, job: Job) -> pl.DataFrame:
        plan, grades, rows = self._plan, found.grades, len(found.totals)
        index = pl.Series(found.grade_of.astype(np.uint32))
        outputs = {
            "score": self._as_points(found.totals),
            "pd": pl.Series([g.pd for g in grades], dtype=pl.Float64).gather(index),
            "bucket": pl.Series([g.bucket for g in grades], dtype=pl.String).gather(index),
            "decision": pl.Series([g.decision for g in grades], dtype=pl.String).gather(index),
        }
        for name, rank in zip(REASON_COLUMNS, found.ranks, strict=True):
            outputs[name] = self._codes.gather(pl.Series(rank))
        outputs["segment"] = pl.Series([plan.segment.name], dtype=pl.String).new_from_index(0, rows)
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
        nothing = blank(rows)
        status = pl.Series(["scored"]).new_from_index(0, rows)
        if found.valid is not None:
            failed = np.flatnonzero(~found.valid)
            status = status.scatter(failed, "error")
            for group in (outputs, parts):
                group.update({name: column.scatter(failed, None) for name, column in group.items()})
        warnings = answers.warning_texts(found.warnings) if found.warnings else nothing
        errors = nothing if errors is None else errors
        notes = {"not_scored": nothing, "warnings": warnings, "error": errors}
        return pl.DataFrame({"status": status, **outputs, **notes, **parts})

    def _reason_texts(self, found: _BlockResult) -> list[pl.Series]:
        plan, rows = self._plan, found.fallen_back
        bins = [column.gather(np.arange(len(plan.units))) for column in found.binned]
        leaders = plan.reasons.leading_bins(found.ranks, bins)
        fallbacks = plan.fallback_reasons.leading_bins(
            [rank[rows] for rank in found.ranks], [column[rows] for column in bins]
        )
        for leader, fallback in zip(leaders, fallbacks, strict=True):
            leader[rows] = fallback
        return [self._texts.gather(leader + 1) for leader in leaders]

    def _count(self, found: _BlockResult) -> Ints:
        """What the block adds to each of the drift counters."""
        plan, counts = self._plan, self._plan.counters.zeros()
        kept = slice(None) if found.valid is None else found.valid
        for column in found.binned:
            tally = np.bincount(column.slots[kept], minlength=len(column.bins))
            np.add.at(counts, plan.first_counter + column.bins, tally)
        grade_of = found.grade_of[kept]
        for grade, count in zip(found.grades, np.bincount(grade_of), strict=False):
            counts[grade.counted] += count
        by_rank = [plan.reason_counters[code] for code in plan.reasons.ranked_codes]
        for rank in found.ranks:
            np.add.at(counts, by_rank, np.bincount(rank[kept], minlength=len(by_rank) + 1)[1:])
        for warning, hit in found.warnings:
            counts[plan.warning_counter(warning)] += np.count_nonzero(hit)
        counts[plan.counters.position[Key("status", "error")]] = len(found.grade_of) - len(grade_of)
        return counts

    def _bin(self, lookup: Lookup, column: pl.Series, job: Job) -> _BinnedColumn:
        plan = self._plan
        outside = None
        if lookup.is_number:
            values, errors = to_numbers(column, lookup.field, job.decimal)
            slots, bins = lookup.bin_edges.bin_index(values), np.array(lookup.bin_edges.bins[::-1])
            outside = (values < lookup.usual_range[0]) | (values > lookup.usual_range[1])
        else:
            slots, texts, errors = to_categories(column)
            bins = np.array([lookup.category_bin(text) for text in texts], np.intp)
        warnings = []
        for bin in lookup.bins:
            if bin in plan.unseen and (hit := _in_bin(slots, bins, bin)).any():
                warnings.append((plan.unseen[bin], hit))
        if plan.card.unseen == "refuse":
            for warning, hit in warnings:
                refusals = blank(len(hit)).scatter(np.flatnonzero(hit), refusal(warning))
                errors = refusals if errors is None else errors.fill_null(refusals)
        if outside is not None and outside.any():
            outside &= np.array([lookup.is_interval(bin) for bin in bins]).take(slots)
            warnings.append((out_of_range(lookup), outside))
        return _BinnedColumn(slots, bins, errors, warnings)

    def _rank(
        self, keys: Sequence[Ints], binned: Sequence[_BinnedColumn], refused: Bools
    ) -> tuple[list[Ints], Ints]:
        ranks = self._plan.reasons.of_columns(keys)
        if len(no_reason := np.flatnonzero(refused & (ranks[0] == 0))):
            subset = [column._replace(slots=column.slots[no_reason]) for column in binned]
            keys = [column.gather(self._fallback_keys) for column in subset]
            fallbacks = self._plan.fallback_reasons.of_columns(keys)
            for rank, fallback in zip(ranks, fallbacks, strict=True):
                rank[no_reason] = fallback
        return [rank.astype(np.uint32) for rank in ranks], no_reason

    def _as_points(self, units: Ints) -> pl.Series:
        decimals = self._plan.card.decimals
        return pl.Series(units / 10**decimals if decimals else units.astype(np.int64))


def _in_bin(slots: Ints, bins: Ints, bin: int) -> Bools:
    matching = np.flatnonzero(bins == bin).tolist()
    hit: Bools = slots == matching[0] if len(matching) == 1 else (bins == bin).take(slots)
    return hit


def _distinct(totals: Ints) -> tuple[Sequence[int], Ints]:
    """Scores that cover all the totals, and each total's position among them."""
    if len(totals) and (low := int(totals.min())) + min(len(totals), 4096) > (high := totals.max()):
        return range(low, int(high) + 1), totals.astype(np.intp) - low
    distinct, grade_of = np.unique(totals, return_inverse=True)
    return distinct.tolist(), grade_of


def _errors(
    columns: Sequence[pl.Series], binned: Sequence[_BinnedColumn], faults: pl.Series | None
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
