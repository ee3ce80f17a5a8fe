"""Dates and months: reading them from an input, and the calendar in whole-number arithmetic."""

import datetime as dt
from collections.abc import Sequence
from math import nan
from typing import NamedTuple

import numpy as np
from onnx import TensorProto

from tallycard.card import Panel
from tallycard.derive.operators import EPOCH
from tallycard.parsing.numbers import MISSING_NUMBERS
from tallycard_builder.publish.onnx import texts
from tallycard_builder.publish.onnx.writer import GraphWriter

#: The years in which the engines read a date.
_FIRST_YEAR, _YEARS = 1900, 200
_MONTH = r"(?:19|20)[0-9]{2}-(?:0[1-9]|1[0-2])"
#: The engines read a larger whole number as a date.
_PERIOD_NUMBERS = (-99_999, 29_999)


class _Date(NamedTuple):
    #: Since January of the first year, and since 1970.
    months: str
    days: str
    is_valid: str


def read_days(graph: GraphWriter, text: str, missing: Sequence[str]) -> tuple[str, str]:
    """A date's days since 1970, or NaN, and whether its text is unreadable."""
    date = _parse(graph, text)
    is_missing = texts.is_one_of(graph, text, {*MISSING_NUMBERS, *missing})
    days = graph.node("Cast", date.days, to=TensorProto.DOUBLE)
    days = graph.node("Where", is_missing, graph.constant(nan, np.float64), days)
    return days, graph.node("Not", graph.node("Or", date.is_valid, is_missing))


def read_history(graph: GraphWriter, periods: str, panel: Panel, is_text: bool) -> tuple[str, str]:
    """Whether an account lacks a month, and whether its months are unreadable or out of order.

    `periods` has a row for each month, the oldest first.
    """
    node = graph.node
    if is_text:
        date = _parse(graph, periods)
        months, is_valid = node("Cast", date.months, to=TensorProto.DOUBLE), date.is_valid
        is_absent = texts.is_one_of(graph, periods, [""])
    else:
        months, is_valid = _numbered_months(graph, periods, panel)
        is_absent = node("IsNaN", periods)
    is_faulty = graph.any_along(node("Not", node("Or", is_valid, is_absent)), 0)
    is_short = graph.any_along(is_absent, 0)
    if panel.history > 1:
        months = node("Where", is_valid, months, graph.constant(nan, np.float64))
        later = node("Gather", months, graph.whole(range(1, panel.history)))
        earlier = node("Gather", months, graph.whole(range(panel.history - 1)))
        step, one = node("Sub", later, earlier), graph.constant(1, np.float64)
        is_faulty = node("Or", is_faulty, graph.any_along(node("Less", step, one), 0))
        is_short = node("Or", is_short, graph.any_along(node("Greater", step, one), 0))
    return is_short, is_faulty


def date_part(graph: GraphWriter, part: str, days: str) -> str:
    """The year, month or day. This is Howard Hinnant's `civil_from_days`, whose years start in
    March and repeat after 400."""
    node = graph.node

    def by(op: str, value: str, number: int) -> str:
        return node(op, value, graph.whole(number))

    days = node("Floor", days)
    is_date = _within(graph, days, (dt.date.min - EPOCH).days, (dt.date.max - EPOCH).days)
    days = node("Where", is_date, days, graph.constant(0, np.float64))
    since_year_0 = by("Add", node("Cast", days, to=TensorProto.INT64), 719_468)
    era, day_of_era = by("Div", since_year_0, 146_097), by("Mod", since_year_0, 146_097)
    leap_days = node("Sub", by("Div", day_of_era, 1460), by("Div", day_of_era, 36_524))
    leap_days = node("Add", leap_days, by("Div", day_of_era, 146_096))
    year_of_era = by("Div", node("Sub", day_of_era, leap_days), 365)
    leap_years = node("Sub", by("Div", year_of_era, 4), by("Div", year_of_era, 100))
    day_of_year = node("Sub", day_of_era, node("Add", by("Mul", year_of_era, 365), leap_years))
    from_march = by("Div", by("Add", by("Mul", day_of_year, 5), 2), 153)
    if part == "year":
        result = node("Add", by("Mul", era, 400), year_of_era)
        result = node("Add", result, by("Div", from_march, 10))
    elif part == "month":
        result = by("Add", by("Mod", by("Add", from_march, 2), 12), 1)
    else:
        month_start = by("Div", by("Add", by("Mul", from_march, 153), 2), 5)
        result = by("Add", node("Sub", day_of_year, month_start), 1)
    result = node("Cast", result, to=TensorProto.DOUBLE)
    return node("Where", is_date, result, graph.constant(nan, np.float64))


def _parse(graph: GraphWriter, text: str) -> _Date:
    """Read 2017-08-31, or 2017-08 as that month's first day."""
    node = graph.node
    is_month = node("RegexFullMatch", text, pattern=_MONTH)
    text = node("Where", is_month, node("StringConcat", text, graph.constant("-01", object)), text)
    has_form = node("RegexFullMatch", text, pattern=_MONTH + r"-(?:0[1-9]|[1-3][0-9])")
    text = node("Where", has_form, text, graph.constant("1970-01-01", object))
    pieces, _ = graph.pair("StringSplit", text, delimiter="-")
    # With no accounts, there would otherwise be no year, month and day to pick.
    shape = node("Concat", node("Shape", text), graph.whole([3]), axis=0)
    numbers = node("Reshape", node("Cast", pieces, to=TensorProto.INT64), shape, allowzero=1)
    year, month, day = (node("Gather", numbers, graph.whole(at), axis=-1) for at in range(3))
    months = node("Add", node("Mul", year, graph.whole(12)), month)
    months = node("Sub", months, graph.whole(12 * _FIRST_YEAR + 1))
    calendar = np.datetime64(f"{_FIRST_YEAR}-01") + np.arange(12 * _YEARS + 1)
    starts = graph.constant(calendar.astype("datetime64[D]").astype(np.int32), np.int32)
    start, next_start = (
        node("Cast", node("Gather", starts, index), to=TensorProto.INT64)
        for index in (months, node("Add", months, graph.whole(1)))
    )
    days = node("Add", start, node("Sub", day, graph.whole(1)))
    return _Date(months, days, node("And", has_form, node("Less", days, next_start)))


def _numbered_months(graph: GraphWriter, periods: str, panel: Panel) -> tuple[str, str]:
    """Months such as 200908 or 17 as numbers that rise by one, and whether each is valid."""
    node = graph.node
    is_whole = node("Equal", node("Floor", periods), periods)
    if panel.written == "number":
        return periods, node("And", is_whole, _within(graph, periods, *_PERIOD_NUMBERS))
    year = node("Floor", node("Div", periods, graph.constant(100, np.float64)))
    month = node("Mod", periods, graph.constant(100, np.float64), fmod=1)
    in_calendar = node(
        "And",
        _within(graph, year, _FIRST_YEAR, _FIRST_YEAR + _YEARS - 1),
        _within(graph, month, 1, 12),
    )
    months = node("Add", node("Mul", year, graph.constant(12, np.float64)), month)
    return months, node("And", is_whole, in_calendar)


def _within(graph: GraphWriter, value: str, low: int, high: int) -> str:
    return graph.node(
        "And",
        graph.node("GreaterOrEqual", value, graph.constant(low, np.float64)),
        graph.node("LessOrEqual", value, graph.constant(high, np.float64)),
    )
