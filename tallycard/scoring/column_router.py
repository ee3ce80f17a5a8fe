"""Many accounts, up to their points tables: derived columns, rules and segments."""

from collections.abc import Mapping, Sequence
from operator import methodcaller

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Ints
from tallycard.card import NO_HISTORY, Card, Field
from tallycard.derive.columns import Texts, Values, derive, each_array, holds
from tallycard.derive.inputs import read_values
from tallycard.errors import quote
from tallycard.scoring.answers import Job, Scored, Warned, joined, schema
from tallycard.scoring.columns import ColumnBlock, ColumnScorer
from tallycard.scoring.counters import (
    Counters,
    Key,
    feeding_fields,
    unscored_reasons,
)
from tallycard.scoring.graph import graph_fields
from tallycard.scoring.plan import near
from tallycard.tables.columns import either
from tallycard.tables.table import usable_name


class ColumnRouter:
    def __init__(self, card: Card, counters: Counters, scorers: Sequence[ColumnScorer]) -> None:
        self._card, self._counters, self._scorers = card, counters, scorers
        self._binned = [field.name for field in graph_fields(card)]

    def score(self, block: ColumnBlock, job: Job) -> Scored:
        card, rows = self._card, block.size
        values, errors = self._read(block, job)
        history = card.panel.history if card.panel else 1
        for each in card.derived:
            values[each.name] = derive(each, values, (history, rows) if each.monthly else (rows,))
        reasons = unscored_reasons(card)
        routes = self._routes(values, block, reasons)
        if errors is not None:
            routes[errors.is_not_null().to_numpy()] = -1
        warned = self._warnings(values)

        counts = self._counters.zeros()
        frames, places = [], []
        for index, scorer in enumerate(self._scorers):
            if len(own := np.flatnonzero(routes == len(reasons) + index)):
                pick = slice(None) if len(own) == rows else own
                fields = {name: _series(name, values[name], pick) for name in self._binned}
                part = ColumnBlock(fields, len(own), warned=[(w, hit[pick]) for w, hit in warned])
                frame, added = scorer.score(part, job._replace(decimal=None))
                frames.append(frame)
                places.append(own)
                counts += added
        places.append(left := np.flatnonzero(routes < len(reasons)))
        frames.append(_unscored(routes[left], reasons, None if errors is None else errors[left]))
        keys = [Key("status", "error"), *(Key("not_scored", reason) for reason in reasons)]
        if job.counted:
            held = np.bincount(routes[left] + 1, minlength=len(keys))
            counts[[self._counters.position[key] for key in keys]] += held
            counts[self._counters.position[Key("status", "not_scored")]] += held[1:].sum()
        return Scored(_in_order(frames, places, schema(card, job)), counts)

    def _read(self, block: ColumnBlock, job: Job) -> tuple[dict[str, Values], pl.Series | None]:
        values: dict[str, Values] = {}
        found = []
        for field in self._card.fields:
            cells = block.fields[field.name]
            read, errors = read_values(cells, field, job.decimal, self._card.date_order)
            if field.monthly and block.months is not None:
                read = each_array(read, methodcaller("reshape", block.months.shape))
            values[field.name] = read
            if errors is not None:
                found.append(
                    _placed(f"column {quote(cells.name.strip())}: " + errors, field, block)
                )
        return values, either(block.faults, joined(found, " ") if found else None)

    def _routes(self, values: Mapping[str, Values], block: ColumnBlock, reasons: list[str]) -> Ints:
        """Each row's position in a list of the reasons not to score, and then the segments."""
        card, rows = self._card, block.size
        tests: list[tuple[int, Bools]] = []
        if block.months is not None:
            tests.append((reasons.index(NO_HISTORY), block.months.min(axis=0) < 0))
        tests += [
            (reasons.index(r.name), holds(r.expression, values, rows)) for r in card.not_scored
        ]
        for index, segment in enumerate(card.segments, len(reasons)):
            when = segment.when
            tests.append(
                (index, holds(when.expression, values, rows) if when else np.ones(rows, np.bool_))
            )
        # The last reason of a segmented card is that no segment fits.
        routes = np.full(rows, len(reasons) - 1)
        for route, true in reversed(tests):
            routes[true] = route
        return routes

    def _warnings(self, values: Mapping[str, Values]) -> list[Warned]:
        found = []
        for field, warning in feeding_fields(self._card):
            own, (low, high) = values[field.name], near(field)
            if isinstance(own, Texts):
                strange = np.array([t not in (None, *field.seen) for t in own.texts], np.bool_)[
                    own.codes
                ]
            else:
                strange = (own < low) | (own > high)
            if (hit := np.atleast_2d(strange).any(axis=0)).any():
                found.append((warning, np.asarray(hit)))
        return found


def _series(name: str, values: Values, pick: slice | Ints) -> pl.Series:
    picked = each_array(values, lambda array: array[pick])
    cells = picked.series() if isinstance(picked, Texts) else pl.Series(picked)
    return cells.alias(usable_name(name))


def _placed(errors: pl.Series, field: Field, block: ColumnBlock) -> pl.Series:
    """One text an account. A monthly cell's also names its row."""
    if block.months is None or not field.monthly:
        return errors
    errors = "row " + pl.Series(block.months.ravel()).cast(pl.String) + ", " + errors
    starts = range(0, block.months.size or 1, block.size or 1)
    return joined([errors.slice(start, block.size) for start in starts], " ")


def _unscored(routes: Ints, reasons: list[str], errors: pl.Series | None) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "status": pl.Series(["not_scored", "error"]).gather((routes < 0).astype(np.uint32)),
            "not_scored": pl.Series([None, *reasons], dtype=pl.String).gather(routes + 1),
            **({} if errors is None else {"error": errors}),
        }
    )


def _in_order(
    frames: list[pl.DataFrame], places: Sequence[Ints], columns: pl.Schema
) -> pl.DataFrame:
    whole = pl.concat([pl.DataFrame(schema=columns), *frames], how="diagonal")
    if sum(len(each) > 0 for each in places) <= 1:
        return whole
    order = np.empty(whole.height, np.uint32)
    order[np.concatenate(places)] = np.arange(whole.height, dtype=np.uint32)
    return whole.rechunk()[pl.Series(order)]
