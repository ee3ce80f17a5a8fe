"""A field's value, or its whole column, as expressions read it."""

from functools import lru_cache
from math import nan

import numpy as np
import polars as pl

from tallycard.card import DateOrder, Field
from tallycard.derive.columns import Texts, Values
from tallycard.derive.operators import EPOCH, Value
from tallycard.errors import BadValueError
from tallycard.parsing.numbers import MISSING_NUMBERS, Mark
from tallycard.parsing.values import as_number, as_text, category_key
from tallycard.tables import dates
from tallycard.tables.columns import either, read_each, to_categories, to_numbers


def read_value(given: object, field: Field, order: DateOrder | None) -> Value:
    if field.type == "number":
        return as_number(given, field)
    key = category_key(as_text(given), field)
    return _days(key, field, order) if field.date else key or None


def read_values(
    cells: pl.Series, field: Field, decimal: Mark | None, order: DateOrder | None
) -> tuple[Values, pl.Series | None]:
    """A column as expressions read it, and the error of each cell (None if there are none)."""
    if field.type == "number":
        return to_numbers(cells, field, decimal)
    codes, texts, errors = to_categories(dates.without_times(cells) if field.date else cells)
    if not field.date:
        return Texts(codes, [category_key(text, field) or None for text in texts]), errors
    keys = [category_key(text, field) for text in texts]
    days, unread = read_each(keys, codes, lambda key: _days(key, field, order), nan)
    return np.array(days)[codes], either(errors, unread)


@lru_cache(maxsize=4096)
def _parsed(key: str, order: DateOrder | None, first_year: int | None) -> float:
    return float((dates.one_date(key, order, first_year) - EPOCH).days)


def _days(key: str, field: Field, order: DateOrder | None) -> float:
    if len(key) > dates.LONGEST:
        raise BadValueError("The text is too long to be a date.")
    return nan if key in MISSING_NUMBERS else _parsed(key, order, field.two_digit_years_from)
