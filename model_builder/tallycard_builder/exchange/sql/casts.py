"""A column of any type as the numbers, text or dates that a field holds.

The query cannot know the table's types, so it asks the engine, which settles that as it plans.
A cell that it cannot read for certain makes its account an error.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sqlglot import exp

from tallycard.card import DateOrder, Field
from tallycard.parsing.numbers import MISSING_NUMBERS
from tallycard.parsing.text import fold
from tallycard_builder.exchange.sql import calendar
from tallycard_builder.exchange.sql.steps import Sql
from tallycard_builder.exchange.sql.text_matching import is_filled, is_number, without_zeros
from tallycard_builder.exchange.sql.writer import SOURCE, SqlWriter, case


class SourceTable(NamedTuple):
    """How to read the input table: its id column, as-of month and column names."""

    id: str | None
    as_of: object = None
    #: The table's names for columns, where they are not the card's.
    spellings: Mapping[str, str] = {}

    def cell(self, w: SqlWriter, name: str) -> Sql:
        return w.name(exp.column(w.identifier(self.spellings.get(name, name)), SOURCE), name)


class ReadResult(NamedTuple):
    value: Sql
    #: True where the cell holds something else, which leaves the value null.
    is_bad: Sql


def number(w: SqlWriter, cell: Sql, field: Field) -> ReadResult:
    """Read a number. A float32 or a decimal goes through its text, to keep its printed value."""
    text = w.sql("LOWER(TRIM(:a))", w.form("by_code_point", w.form("as_text", cell)))
    if w.has("is_exact"):
        exact = w.form("is_exact", cell)
        text = w.name(w.sql("CASE WHEN NOT :a THEN :b END", exact, text), field.name)
        branches = [
            (exact, w.form("not_nan", w.form("double", cell))),
            (is_number(w, text), w.form("double", text)),
        ]
    else:
        # Some engines print too few of a double's digits.
        text = w.name(text, field.name)
        branches = [(is_number(w, text), w.form("double", cell))]
    for signs, value in ((("", "+"), math.inf), (("-",), -math.inf)):
        spellings = [sign + word for sign in signs for word in ("inf", "infinity")]
        branches.append((w.among_texts(text, spellings), w.number(value)))
    if field.percent:
        shifted = w.name(w.sql("REPLACE(:a, '%', 'e-2')", text), field.name)
        ends = w.sql("STR_POSITION(:a, '%') = :b", text, w.form("length", text))
        is_percent = w.sql(":a AND :b", ends, is_number(w, shifted))
        branches.append((is_percent, w.form("double", shifted)))
    return _read(w, w.name(case(branches), field.name), text, field.missing)


def text(w: SqlWriter, cell: Sql, hint: str) -> Sql:
    """A code that is stored as a number is spelled as `values.as_text` spells it."""
    printed = w.form("as_text", cell)
    if w.has("is_fraction"):
        is_fraction = w.form("is_fraction", cell)
        value = w.name(case([(is_fraction, w.form("not_nan", w.form("double", printed)))]), hint)
        is_whole = w.sql("ABS(:a) < 1e15 AND :a = FLOOR(:a)", value)
        branches = [
            (w.sql("NOT :a", is_fraction), printed),
            (is_whole, w.form("as_text", w.form("whole", value))),
        ]
        printed = case(branches, w.form("as_text", value))
    return w.form("by_code_point", printed)


def date(w: SqlWriter, cell: Sql, field: Field, order: DateOrder | None) -> ReadResult:
    """Read a date as the number `yyyymmdd`."""
    if w.has("date_text"):
        cell = w.form("date_text", cell)
    given = w.name(w.sql("LOWER(TRIM(:a))", text(w, cell, field.name)), field.name)
    timed = w.sql("SUBSTRING(:a, 11, 1) IN (' ', 't')", given), w.sql("SUBSTRING(:a, 1, 10)", given)
    day = w.name(case([timed, without_zeros(w, given)], given), field.name)
    return _read(w, calendar.parsed(w, day, order, field.name), given, field.missing)


def _read(w: SqlWriter, value: Sql, text: Sql, missing: Iterable[str]) -> ReadResult:
    spellings = sorted({*MISSING_NUMBERS, *map(fold, missing)} - {""})
    is_missing = w.among_texts(text, spellings)
    is_bad = w.sql(":a IS NULL AND :b AND NOT :c", value, is_filled(w, text), is_missing)
    return ReadResult(value, is_bad)
