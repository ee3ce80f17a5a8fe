"""One pass over the data with a card, keeping only what the statistics need."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.arrays import Floats, Ints
from tallycard.errors import SpecError
from tallycard.model import Model
from tallycard.parsing.numbers import Mark
from tallycard.scoring.answers import Job
from tallycard.scoring.counters import DECISIONS
from tallycard.scoring.grades import bucket_of, decision_of
from tallycard.scoring.tables import ScoredBatch
from tallycard.tables.columns import as_id, concat, id_keys
from tallycard.tables.table import Batch, Table, Wanted
from tallycard_builder.monitoring.portfolio import log

#: The first three are positions in `DECISIONS`. A card without a cutoff gives UNDECIDED.
APPROVE, REFER, DECLINE, UNDECIDED = range(4)
ERRORS_SHOWN = 5


@dataclass(frozen=True)
class PortfolioAnswers:
    """A card's answers for the accounts that it scored.

    A segment, bucket or bin is held as its position in the card, and a decision as `APPROVE`,
    `REFER`, `DECLINE` or `UNDECIDED`.
    """

    model: Model
    score: Floats
    #: None for a card without a scale.
    pd: Floats | None
    segment: Ints
    bucket: Ints
    decision: Ints
    #: By characteristic. An account whose segment lacks it has 0.
    bins: dict[str, Ints]

    @property
    def merit(self) -> Floats:
        """The score, negated if need be so that higher is always better."""
        return self.model.card.sign * self.score


class Run(NamedTuple):
    """One card's pass over the data. Each column holds the rows that are not in error."""

    model: Model
    frame: pl.DataFrame
    #: Each row's number in its file.
    rows: Ints
    ids: pl.Series | None
    #: A hash of each row's id, which is null where it has none. None if the data has no ids.
    owners: pl.Series | None
    carried: dict[str, pl.Series]
    rows_in_error: Ints
    #: The first few, each with its place.
    errors: list[str]

    def answers(self, at: Ints, bins: bool) -> PortfolioAnswers:
        def column(name: str) -> Ints:
            values = self.frame.get_column(name).fill_null(0).to_numpy()
            return values if len(at) == len(values) and in_order else values[at]

        in_order = bool((np.diff(at) > 0).all())
        card = self.model.card
        return PortfolioAnswers(
            model=self.model,
            score=column("score").astype(np.float64),
            pd=column("pd").astype(np.float64) if card.scale else None,
            segment=column("segment"),
            bucket=column("bucket"),
            decision=column("decision"),
            bins={name: column(f"bin_{name}") for name in card.characteristic_names if bins},
        )


class MemoryTable(Table):
    """Rows of a table that are held in memory, so that they can be read again."""

    def __init__(self, table: Table, batches: Iterable[Batch]) -> None:
        super().__init__(table.name, table.columns, table.options)
        self._table, self._batches = table, list(batches)

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        for batch in self._batches:
            columns = [batch.frame.get_column(name) for name in wanted.columns]
            yield Batch(pl.DataFrame(columns), batch.rows, batch.faults)

    def place(self, row: int, column: str | None = None) -> str:
        return self._table.place(row, column)

    def decimal(self, numeric: Collection[str]) -> Mark | None:
        return self._table.decimal(numeric)

    def summary(self) -> list[str]:
        return self._table.summary()


def run(model: Model, table: Table, id: str | None, job: Job, keep_ids: bool) -> Run:
    """Score the table. The run keeps the columns of `job.carry`, and the ids if asked."""
    frames, rows, failed, ids, owners = [], [], [], [], []
    from_log = isinstance(table, log.LogTable)
    carried: dict[str, list[pl.Series]] = {name: [] for name in job.carry}
    errors: list[str] = []
    for part in _scored(model, table, id, job):
        answer = part.scored.frame
        sound = answer.get_column("error").is_null()
        errors += part.errors(table, ERRORS_SHOWN - len(errors))
        frames.append(_compact(model, answer).filter(sound))
        rows.append(part.batch.rows[sound.to_numpy()])
        failed.append(part.batch.rows[~sound.to_numpy()])
        for name, parts in carried.items():
            parts.append(as_id(part.batch.frame.get_column(name)).filter(sound))
        if keep_ids or id or from_log:
            batch_ids = part.batch.frame.get_column(log.ID) if from_log else answer.get_column("id")
            texts = as_id(batch_ids).cast(pl.String).filter(sound)
            keys = id_keys(texts)
            owners.append(pl.select(pl.when(keys.is_not_null()).then(keys.hash())).to_series())
            if keep_ids:
                ids.append(texts)
    return Run(
        model,
        pl.concat(frames, rechunk=False),
        np.concatenate(rows),
        pl.concat(ids) if ids else None,
        pl.concat(owners) if owners else None,
        {name: as_id(concat(parts)) for name, parts in carried.items()},
        np.concatenate(failed),
        errors,
    )


def rescored(model: Model, old: PortfolioAnswers, scores: Floats) -> PortfolioAnswers:
    """The answers of a card that has the same segments and bins, and gives these scores."""
    card = model.card
    distinct, which = np.unique(scores, return_inverse=True)
    listed = distinct.tolist()
    codes = (*DECISIONS, None)
    decisions = np.array(
        [[codes.index(decision_of(card, segment, s)) for s in listed] for segment in card.segments]
    )
    buckets = np.array([(*card.buckets, None).index(bucket_of(card, score)) for score in listed])
    return PortfolioAnswers(
        model=model,
        score=scores,
        pd=np.array([card.scale.pd(score) for score in listed])[which] if card.scale else None,
        segment=old.segment,
        bucket=buckets[which],
        decision=decisions[old.segment, which],
        bins=old.bins,
    )


def _scored(model: Model, table: Table, id: str | None, job: Job) -> Iterator[ScoredBatch]:
    if not isinstance(table, log.LogTable):
        yield from model.score_batches(table, id, job)
        return
    if job.as_of is not None:
        raise SpecError("--as-of is for monthly rows. Each line of a log has its own month.")
    carry = tuple(dict.fromkeys([*job.carry, log.ID]))
    for batch, as_of in table.for_card(model.card, carry):
        batch_job = job._replace(carry=carry, as_of=as_of)
        yield from model.score_batches(MemoryTable(table, [batch]), log.LINE, batch_job)


def _compact(model: Model, answer: pl.DataFrame) -> pl.DataFrame:
    card = model.card
    most = max(len(c.bins) for segment in card.segments for c in segment.characteristics)
    segments = [segment.name for segment in card.segments if segment.name]
    narrow = pl.UInt8 if most < 2**8 else pl.UInt32
    return pl.DataFrame(
        [
            *answer.select("score", "pd", "not_scored", "warnings"),
            _positions(answer["segment"], segments),
            _positions(answer["bucket"], [bucket.name for bucket in card.buckets]),
            _positions(answer["decision"], DECISIONS).fill_null(UNDECIDED),
            *(column.cast(narrow) for column in answer if column.name.startswith("bin_")),
        ]
    )


def _positions(names: pl.Series, known: Sequence[str]) -> pl.Series:
    return names.cast(pl.Enum(known)).to_physical()
