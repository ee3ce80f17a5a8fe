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
from tallycard.scoring.answers import REASON_COLUMNS, Job, Scored, Warned, joined, warning_texts
from tallycard.scoring.counters import Key
from tallycard.scoring.grades import ScoreGrade
from tallycard.scoring.graph import Graph
from tallycard.scoring.plan import Lookup, Plan, out_of_range, refusal
from tallycard.tables.columns import blank, either, to_categories, to_numbers


class ColumnBlock(NamedTuple):
    """Accounts that are scored together."""

    #: By name. A monthly field has all the latest months, and so on back.
    fields: Mapping[str, pl.Series]
    size: int
    #: Why an account must not be scored at all, and null for the others.
    faults: pl.Series | None = None
    #: For monthly rows: each month's row in the file, laid out by month and account, or −1.
    months: Ints | None = None
    warned: Sequence[Warned] = ()


class _Placed(NamedTuple):
    """One characteristic's rows. Row `i` is in bin `bins[slots[i]]`."""

    slots: Ints
    bins: Ints
    errors: pl.Series | None
    warnings: list[Warned]

    def gather(self, by_bin: Ints) -> Ints:
        """Each row's entry in a table of all the bins."""
        return by_bin.take(self.bins, axis=0).take(self.slots, axis=0, mode="clip")


class _Found(NamedTuple):
    """What is known of a block's rows. Row `i` has the outcome `outcomes[which[i]]`."""

    placed: Sequence[_Placed]
    points: Sequence[Ints]
    totals: Ints
    outcomes: Sequence[ScoreGrade]
    which: Ints
    #: For each place in the list of reasons, every row's code there.
    ranks: Sequence[Ints]
    warnings: Sequence[Warned]
    #: The rows with no error, or None if that is all of them.
    sound: Bools | None


class ColumnScorer:
    def __init__(self, plan: Plan, graph: Graph | None) -> None:
        self._plan, self._graph = plan, graph
        reach = abs(plan.base_units) + len(plan.lookups) * max(map(abs, plan.units))
        self._units: Ints = np.array(plan.units, np.min_scalar_type(-max(2 * reach + 2, 2**15)))
        keys: Ints = np.array(plan.reasons.keys, plan.reasons.dtype)
        # Side by side, so that one pass over a characteristic's rows fetches both.
        self._units_and_keys: Ints = np.column_stack([self._units, keys])
        self._last_keys: Ints = np.array(plan.last_reasons.keys, plan.last_reasons.dtype)
        self._codes = pl.Series([None, *reversed(plan.reasons.codes)], dtype=pl.String)

    def score(self, block: ColumnBlock, job: Job) -> Scored:
        plan, rows = self._plan, block.size
        columns = [block.fields[name] for name in plan.names]
        placed = [
            self._place(each, column, job)
            for each, column in zip(plan.lookups, columns, strict=True)
        ]
        errors = _errors(columns, placed, block.faults)
        sound = None if errors is None else errors.is_null().to_numpy()
        if self._graph is not None and rows:
            placed, points, totals = self._by_graph(self._graph, block, placed, job)
            keys = [each.gather(self._units_and_keys)[:, 1] for each in placed]
        else:
            pairs = [each.gather(self._units_and_keys) for each in placed]
            points, keys = [pair[:, 0] for pair in pairs], [pair[:, 1] for pair in pairs]
            totals = reduce(np.add, pairs)[:, 0] + plan.base_units
        distinct, which = _distinct(totals)
        outcomes = [plan.outcomes.of(units) for units in distinct]
        refused = np.array([each.decision in ("refer", "decline") for each in outcomes], np.bool_)
        ranks = self._rank(keys, placed, refused.take(which))
        warnings = [*(warned for each in placed for warned in each.warnings), *block.warned]
        warnings = [(w, hit if sound is None else hit & sound) for w, hit in warnings]
        found = _Found(placed, points, totals, outcomes, which, ranks, warnings, sound)
        counts = self._count(found) if job.counted else plan.counters.zeros()
        return Scored(self._answer(found, errors, job), counts)

    def _by_graph(
        self, graph: Graph, block: ColumnBlock, placed: Sequence[_Placed], job: Job
    ) -> tuple[list[_Placed], list[Ints], Ints]:
        """The bins, points and totals that the ONNX graph gives."""
        read = [*graph.routing, *(lookup.field for lookup in self._plan.lookups)]
        inputs = {f.name: _graph_input(block.fields[f.name], f, job) for f in read}
        answer = graph.run(self._plan, inputs)
        every_bin = np.arange(len(self._plan.units))
        moved = [
            p._replace(slots=b, bins=every_bin) for p, b in zip(placed, answer.bins.T, strict=True)
        ]
        return moved, list(answer.points.T), answer.scores

    def _answer(self, found: _Found, errors: pl.Series | None, job: Job) -> pl.DataFrame:
        plan, outcomes, rows = self._plan, found.outcomes, len(found.totals)
        index = pl.Series(found.which.astype(np.uint32))
        answers = {
            "score": self._as_points(found.totals),
            "pd": pl.Series([each.pd for each in outcomes], dtype=pl.Float64).gather(index),
            "bucket": pl.Series([each.bucket for each in outcomes], dtype=pl.String).gather(index),
            "decision": pl.Series([o.decision for o in outcomes], dtype=pl.String).gather(index),
            **{
                n: self._codes.gather(pl.Series(r))
                for n, r in zip(REASON_COLUMNS, found.ranks, strict=True)
            },
            "segment": pl.Series([plan.segment.name], dtype=pl.String).new_from_index(0, rows),
        }
        by_name = zip(plan.names, found.points, strict=True) if job.points else ()
        parts = {f"points_{name}": self._as_points(units) for name, units in by_name}
        if job.bins:
            local = np.concatenate(
                [np.arange(len(each.bins), dtype=np.int32) for each in plan.lookups]
            )
            parts |= {
                f"bin_{n}": pl.Series(p.gather(local))
                for n, p in zip(plan.names, found.placed, strict=True)
            }
        nothing = blank(rows)
        status = pl.Series(["scored"]).new_from_index(0, rows)
        if found.sound is not None:
            failed = np.flatnonzero(~found.sound)
            status = status.scatter(failed, "error")
            for group in (answers, parts):
                group.update({name: column.scatter(failed, None) for name, column in group.items()})
        return pl.DataFrame(
            {
                "status": status,
                **answers,
                "not_scored": nothing,
                "warnings": warning_texts(found.warnings) if found.warnings else nothing,
                "error": nothing if errors is None else errors,
                **parts,
            }
        )

    def _count(self, found: _Found) -> Ints:
        """What the block adds to each of the drift counters."""
        plan, counts = self._plan, self._plan.counters.zeros()
        kept = slice(None) if found.sound is None else found.sound
        for each in found.placed:
            held = np.bincount(each.slots[kept], minlength=len(each.bins))
            np.add.at(counts, plan.first_counter + each.bins, held)
        which = found.which[kept]
        for outcome, count in zip(found.outcomes, np.bincount(which), strict=False):
            counts[outcome.counted] += count
        by_rank = [plan.reason_counters[code] for code in reversed(plan.reasons.codes)]
        for rank in found.ranks:
            counts[by_rank] += np.bincount(rank[kept], minlength=len(by_rank) + 1)[1:]
        for warning, hit in found.warnings:
            counts[plan.warning_counter(warning)] += np.count_nonzero(hit)
        counts[plan.counters.position[Key("status", "error")]] = len(found.which) - len(which)
        return counts

    def _place(self, lookup: Lookup, column: pl.Series, job: Job) -> _Placed:
        plan = self._plan
        far = None
        if lookup.is_number:
            values, errors = to_numbers(column, lookup.field, job.decimal)
            slots, bins = lookup.bin_edges.bin_index(values), np.array(lookup.bin_edges.bins[::-1])
            far = (values < lookup.near[0]) | (values > lookup.near[1])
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
        if far is not None and far.any():
            far &= np.array([lookup.is_interval(bin) for bin in bins]).take(slots)
            warnings.append((out_of_range(lookup), far))
        return _Placed(slots, bins, errors, warnings)

    def _rank(self, keys: Sequence[Ints], placed: Sequence[_Placed], refused: Bools) -> list[Ints]:
        ranks = self._plan.reasons.of_columns(keys)
        if len(bare := np.flatnonzero(refused & (ranks[0] == 0))):
            few = [each._replace(slots=each.slots[bare]).gather(self._last_keys) for each in placed]
            for rank, last in zip(ranks, self._plan.last_reasons.of_columns(few), strict=True):
                rank[bare] = last
        return [rank.astype(np.uint32) for rank in ranks]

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
    distinct, which = np.unique(totals, return_inverse=True)
    return distinct.tolist(), which


def _errors(
    columns: Sequence[pl.Series], placed: Sequence[_Placed], faults: pl.Series | None
) -> pl.Series | None:
    found = [
        f"column {quote(column.name.strip())}: " + each.errors
        for column, each in zip(columns, placed, strict=True)
        if each.errors is not None
    ]
    return either(faults, joined(found, " ") if found else None)


def _graph_input(column: pl.Series, field: Field, job: Job) -> NDArray[Any]:
    values, _ = read_values(column, field, job.decimal, None)
    if isinstance(values, Texts):
        return np.array([text or "" for text in values.texts], object).take(values.codes)
    return values
