"""From log-odds to points, in whole units of the card's last decimal place."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tallycard.arrays import Floats, Ints
from tallycard.card import Direction, Scale
from tallycard.errors import DataError
from tallycard_builder.spec import ODDS, PDO, SCORE, ScaleSpec


class LogOdds(NamedTuple):
    """One table, before it has a scale."""

    intercept: float
    #: For each characteristic, what each bin adds to the log of the good odds.
    values: Sequence[Floats]


class Points(NamedTuple):
    base: int
    points: list[Ints]


def scale_points(tables: Sequence[LogOdds], spec: ScaleSpec) -> tuple[Scale, list[Points]]:
    """One scale for all the tables."""
    per_point = 10**spec.decimals
    if spec.range is None:
        score = SCORE if spec.score is None else spec.score
        scale = odds_scale(score, spec.odds or ODDS, spec.pdo or PDO, spec.higher_is)
        exact = [
            (
                scale.offset + scale.factor * intercept,
                [scale.factor * v * per_point for v in values],
            )
            for intercept, values in tables
        ]
    else:
        scale = range_scale(tables, spec.range, spec.higher_is)
        exact = [_from_lowest(scale, table, per_point) for table in tables]
    rounded = [_rounded(base * per_point, units) for base, units in exact]
    if not any(np.ptp(points) for table in rounded for points in table.points):
        raise DataError(
            "Every account would get the same score: the points round to nothing. Widen the "
            "scale, or give scale.decimals."
        )
    tidy = Scale(
        offset=float(f"{scale.offset:.11g}"),
        factor=float(f"{scale.factor:.11g}"),
        pd_floor=spec.pd_floor,
    )
    return tidy, rounded


def odds_scale(score: float, odds: float, pdo: float, higher_is: Direction = "better") -> Scale:
    factor = pdo / math.log(2) * (1 if higher_is == "better" else -1)
    return Scale(offset=score - factor * math.log(odds), factor=factor)


def range_scale(
    tables: Sequence[LogOdds], ends: tuple[float, float], higher_is: Direction
) -> Scale:
    """The lowest and the highest total that any table can give stand at the ends of the range."""
    low = min(intercept + sum(float(v.min()) for v in values) for intercept, values in tables)
    high = max(intercept + sum(float(v.max()) for v in values) for intercept, values in tables)
    factor = (ends[1] - ends[0]) / ((high - low) or 1.0) * (1 if higher_is == "better" else -1)
    return Scale(offset=ends[0] - min(factor * low, factor * high), factor=factor)


def range_points(scale: Scale, table: LogOdds) -> tuple[float, list[Floats]]:
    """The base, and unrounded points that start at 0."""
    lows = [float((scale.factor * values).min()) for values in table.values]
    points = [scale.factor * values - low for values, low in zip(table.values, lows, strict=True)]
    return scale.offset + scale.factor * table.intercept + sum(lows), points


def _from_lowest(scale: Scale, table: LogOdds, per_point: int) -> tuple[float, list[Floats]]:
    base, points = range_points(scale, table)
    top = base + sum(float(exact.max()) for exact in points)
    span = round(top * per_point) - round(base * per_point)
    return base, _filling([exact * per_point for exact in points], span)


def _rounded(base: float, units: list[Floats]) -> Points:
    if abs(base) + sum(np.abs(exact).max() for exact in units) >= 2**46:
        raise DataError("The scale's points are too large to add exactly. Use fewer decimals.")
    return Points(round(base), [np.rint(exact).astype(np.int64) for exact in units])


def _filling(units: list[Floats], span: int) -> list[Floats]:
    """Round the highest points by largest remainder, so that they add up to the span exactly."""
    highs = np.array([exact.max() for exact in units])
    whole = np.floor(highs)
    whole[np.argsort(whole - highs, kind="stable")[: span - int(whole.sum())]] += 1
    return [exact * (to / (high or 1)) for exact, to, high in zip(units, whole, highs, strict=True)]
