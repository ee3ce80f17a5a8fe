"""Dates by arithmetic on doubles, which every engine does alike.

Years are counted from March, so that a leap day is the last of its year. Five months from March
then always have 153 days.
"""

import datetime as dt

from tallycard.card import DateOrder
from tallycard.derive.operators import EPOCH
from tallycard_builder.exchange.sql.steps import Sql
from tallycard_builder.exchange.sql.text_matching import matches
from tallycard_builder.exchange.sql.writer import SqlWriter, case

#: The days from 1 March of the year 0 to the start of 1970.
_BEFORE_1970 = 719468
_LAYOUTS = ("yyyy-mm-dd", "yyyy-mm", "ccyymm", "ccyymmdd", "nnn-yyyy")
_ORDERED = {"day-first": "dd-mm-yyyy", "month-first": "mm-dd-yyyy"}
_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def parsed(w: SqlWriter, text: Sql, order: DateOrder | None, hint: str) -> Sql:
    """The number `yyyymmdd`, or null where the text is no date. A month is its first day."""
    layouts = [*_LAYOUTS, *([_ORDERED[order]] if order else [])]
    digits = case((_is_laid_out(w, text, layout), _digits(w, text, layout)) for layout in layouts)
    date = w.name(w.form("double", digits), hint)
    year, month, day = _parts(w, date)
    is_leap = w.sql(
        "FLOOR(:a / 4) * 4 = :a AND (FLOOR(:a / 100) * 100 <> :a OR FLOOR(:a / 400) * 400 = :a)",
        year,
    )
    last = w.sql(
        "CASE WHEN :a IN (4, 6, 9, 11) THEN 30 WHEN :a <> 2 THEN 31 WHEN :b THEN 29 ELSE 28 END",
        *(month, is_leap),
    )
    is_real = w.sql(":a BETWEEN 1 AND 12 AND :b BETWEEN 1 AND :c", month, day, last)
    return w.name(case([(is_real, date)]), hint)


def months(w: SqlWriter, date: Sql) -> Sql:
    """`12 × year + month − 1`."""
    return w.sql("FLOOR(:a / 100) - 88 * FLOOR(:a / 10000) - 1", date)


def days(w: SqlWriter, date: Sql) -> Sql:
    """The days since 1 January 1970."""
    year, month, day = _parts(w, date)
    years = w.name(w.sql("CASE WHEN :b > 2 THEN :a ELSE :a - 1 END", year, month))
    from_march = w.sql("CASE WHEN :a > 2 THEN :a - 3 ELSE :a + 9 END", month)
    total = w.sql(
        ":a + FLOOR((153 * :b + 2) / 5) + :c - :d",
        *(_days_in(w, years), from_march, day, _BEFORE_1970 + 1),
    )
    return w.form("double", total)


def part(w: SqlWriter, which: str, days: Sql) -> Sql:
    """The year, the month or the day."""
    first, after = (dt.date.min - EPOCH).days, (dt.date.max - EPOCH).days + 1
    template = "CASE WHEN :a >= :b AND :a < :c THEN FLOOR(:a) + :d END"
    count = w.name(w.form("double", w.sql(template, days, first, after, _BEFORE_1970)))
    # Right, or one too many.
    guess = w.name(w.form("double", w.sql("FLOOR((:a + 2) / 365.2425e0)", count)))
    template = "CASE WHEN :b > :c THEN :a - 1 ELSE :a END"
    years = w.name(w.sql(template, guess, _days_in(w, guess), count))
    into = w.name(w.sql(":a - :b", count, _days_in(w, years)))
    from_march = w.name(w.form("double", w.sql("FLOOR((5 * :a + 2) / 153)", into)))
    template = {
        "year": "CASE WHEN :b < 10 THEN :a ELSE :a + 1 END",
        "month": "CASE WHEN :b < 10 THEN :b + 3 ELSE :b - 9 END",
        "day": ":c - FLOOR((153 * :b + 2) / 5) + 1",
    }[which]
    return w.sql(template, years, from_march, into)


def _days_in(w: SqlWriter, years: Sql) -> Sql:
    return w.sql("365 * :a + FLOOR(:a / 4) - FLOOR(:a / 100) + FLOOR(:a / 400)", years)


def _parts(w: SqlWriter, date: Sql) -> list[Sql]:
    templates = (
        "FLOOR(:a / 10000)",
        "FLOOR(:a / 100) - 100 * FLOOR(:a / 10000)",
        ":a - 100 * FLOOR(:a / 100)",
    )
    return [w.name(w.form("double", w.sql(template, date))) for template in templates]


def _is_laid_out(w: SqlWriter, text: Sql, layout: str) -> Sql:
    classes = {"n": "[a-z]", "-": "[-/. ]", "C": "[12][09]"}
    pattern = "".join(classes.get(letter, "[0-9]") for letter in layout.replace("cc", "C"))
    return matches(w, text, pattern)


def _digits(w: SqlWriter, text: Sql, layout: str) -> Sql:
    def piece(letters: str) -> Sql:
        start = layout.replace("c", "y").index(letters) + 1
        return w.sql("SUBSTRING(:a, :b, :c)", text, start, len(letters))

    if "nnn" in layout:
        named = " ".join(f"WHEN '{name}' THEN '{at:02}'" for at, name in enumerate(_NAMES, 1))
        month = w.sql(f"CASE :a {named} ELSE '00' END", piece("nnn"))
    else:
        month = piece("mm")
    return w.joined([piece("yyyy"), month, piece("dd") if "dd" in layout else w.text("01")])
