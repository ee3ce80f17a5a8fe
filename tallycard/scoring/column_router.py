"""The steps before the points tables, on whole columns: derived columns, rules and segments."""

from collections.abc import Mapping, Sequence
from operator import methodcaller

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Ints
from tallycard.card import NO_HISTORY, Card
from tallycard.derive.columns import Texts, Values, derive, each_array, holds
from tallycard.derive.inputs import read_values
from tallycard.derive.tree import literal
from tallycard.errors import quote
from tallycard.scoring.answers import Job, ScoredBlock, Warned, has_error, joined, schema
from tallycard.scoring.columns import ColumnBlock, ColumnScorer
from tallycard.scoring.counters import Counters, Key, feeding_fields, unscored_reasons
from tallycard.scoring.graph import graph_fields
from tallycard.scoring.plan import near
from tallycard.tables.columns import either
from tallycard.tables.table import usable_name


class ColumnRouter:
    """Prepares a block of accounts, and passes each segment's rows to its `ColumnScorer`."""

    def __init__(self, card: Card, counters: Counters, scorers: Sequence[ColumnScorer]) -> None:
        self._card, self._counters, self._scorers = card, counters, scorers
        self._binned = [field.name for field in graph_fields(card)]

    def score(self, block: ColumnBlock, job: Job) -> ScoredBlock:
        card, rows = self._card, block.size
        values, errors, names_row = self._read(block, job)
        history = card.panel.history if card.panel else 1
        for derived in card.derived:
            shape = (history, rows) if derived.monthly else (rows,)
            values[derived.name] = derive(derived, values, shape)
        reasons = unscored_reasons(card)
        routes = self._routes(values, block, reasons)
        routes[has_error(errors, rows)] = -1
        warned = self._warnings(values)

        counts = self._counters.zeros()
        frames, places = [], []
        for index, scorer in enumerate(self._scorers):
            if len(members := np.flatnonzero(routes == len(reasons) + index)):
                pick = slice(None) if len(members) == rows else members
                fields = {name: _series(name, values[name], pick) for name in self._binned}
                warnings = [(warning, hit[pick]) for warning, hit in warned]
                part = ColumnBlock(fields, len(members), warned=warnings)
                frame, added, _ = scorer.score(part, job._replace(decimal=None))
                frames.append(frame)
                places.append(members)
                counts += added
        places.append(unscored := np.flatnonzero(routes < len(reasons)))
        errors = None if errors is None else errors[unscored]
        frames.append(_unscored(routes[unscored], reasons, errors))
        keys = [Key("status", "error"), *(Key("not_scored", reason) for reason in reasons)]
        if job.counted:
            tally = np.bincount(routes[unscored] + 1, minlength=len(keys))
            counts[[self._counters.position[key] for key in keys]] += tally
            counts[self._counters.position[Key("status", "not_scored")]] += tally[1:].sum()
        return ScoredBlock(_in_order(frames, places, schema(card, job)), counts, names_row)

    def _read(
        self, block: ColumnBlock, job: Job
    ) -> tuple[dict[str, Values], pl.Series | None, Bools]:
        """The fields' values, each account's errors, and whether those start with their row."""
        values: dict[str, Values] = {}
        found = []
        names_row = failed = has_error(block.faults, block.size)
        for field in self._card.fields:
            cells, months = block.fields[field.name], block.months if field.monthly else None
            read, errors = read_values(cells, field, job.decimal, self._card.date_order)
            if months is not None:
                read = each_array(read, methodcaller("reshape", months.shape))
            values[field.name] = read
            if errors is None:
                continue
            errors = f"column {quote(cells.name.strip())}: " + errors
            if months is not None:
                errors = _by_account(errors, months)
                names_row = names_row | (has_error(errors, block.size) & ~failed)
            failed = failed | has_error(errors, block.size)
            found.append(errors)
        return values, either(block.faults, joined(found, " ") if found else None), names_row

    def _routes(self, values: Mapping[str, Values], block: ColumnBlock, reasons: list[str]) -> Ints:
        """Each row's position in a list of the reasons not to score, and then the segments."""
        card, rows = self._card, block.size
        tests: list[tuple[int, Bools]] = []
        if block.months is not None:
            tests.append((reasons.index(NO_HISTORY), block.months.min(axis=0) < 0))
        for rule in card.not_scored:
            tests.append((reasons.index(rule.name), holds(rule.expression, values, rows)))
        for index, segment in enumerate(card.segments, len(reasons)):
            condition = segment.when.expression if segment.when else literal(True)
            tests.append((index, holds(condition, values, rows)))
        # The last reason of a segmented card is that no segment fits.
        routes = np.full(rows, len(reasons) - 1)
        for route, met in reversed(tests):
            routes[met] = route
        return routes

    def _warnings(self, values: Mapping[str, Values]) -> list[Warned]:
        found = []
        for field, warning, special in feeding_fields(self._card):
            column, (low, high) = values[field.name], near(field)
            if isinstance(column, Texts):
                unseen = [text not in (None, *field.seen) for text in column.texts]
                novel = np.array(unseen, np.bool_)[column.codes]
            else:
                novel = (column < low) | (column > high)
                for codes in special:
                    novel &= (column < codes.low) | (column > codes.high)
            if (hit := np.atleast_2d(novel).any(axis=0)).any():
                found.append((warning, np.asarray(hit)))
        return found


def _series(name: str, values: Values, pick: slice | Ints) -> pl.Series:
    picked = each_array(values, lambda array: array[pick])
    cells = picked.series() if isinstance(picked, Texts) else pl.Series(picked)
    return cells.alias(usable_name(name))


def _by_account(errors: pl.Series, months: Ints) -> pl.Series:
    """Join the errors of a monthly field into one text an account, each with its row."""
    errors = "row " + pl.Series(months.ravel()).cast(pl.String) + ", " + errors
    accounts = months.shape[1]
    return joined([errors.slice(n * accounts, accounts) for n in range(len(months))], " ")


def _unscored(routes: Ints, reasons: list[str], errors: pl.Series | None) -> pl.DataFrame:
    status = pl.Series(["not_scored", "error"]).gather((routes < 0).astype(np.uint32))
    reason = pl.Series([None, *reasons], dtype=pl.String).gather(routes + 1)
    frame = pl.DataFrame({"status": status, "not_scored": reason})
    return frame if errors is None else frame.with_columns(error=errors)


def _in_order(
    frames: list[pl.DataFrame], places: Sequence[Ints], columns: pl.Schema
) -> pl.DataFrame:
    whole = pl.concat([pl.DataFrame(schema=columns), *frames], how="diagonal")
    if sum(len(rows) > 0 for rows in places) <= 1:
        return whole
    order = np.empty(whole.height, np.uint32)
    order[np.concatenate(places)] = np.arange(whole.height, dtype=np.uint32)
    return whole.rechunk()[pl.Series(order)]
