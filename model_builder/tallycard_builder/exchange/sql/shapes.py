"""Whether text has a shape, in engines with regular expressions and without."""

from tallycard.derive.operators import PLAIN_NUMBER
from tallycard_builder.exchange.sql.writer import Sql, SqlWriter


def matches(w: SqlWriter, text: Sql, pattern: str) -> Sql:
    """A pattern of only characters and classes such as `[0-9]` suits every engine."""
    anchored = f"^{pattern}$" if w.dialect.shapes == "regex" else pattern
    return w.form("matches", text, w.text(anchored))


def is_number(w: SqlWriter, text: Sql) -> Sql:
    """Whether lower-case text is a number, with or without an exponent."""
    if w.has("is_number"):
        return w.form("is_number", text)
    return matches(w, text, "[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)(e[+-]?[0-9]+)?")


def is_plain_number(w: SqlWriter, text: Sql) -> Sql:
    """Whether text is a number that the operator `to_number` accepts."""
    if w.dialect.shapes == "regex":
        return matches(w, text, PLAIN_NUMBER.pattern.replace("\\.", "[.]"))
    first, rest = _parted(w, _unsigned(w, text, "'+', '-'"), ".")
    digits = (w.form("is_digits", part) for part in (first, rest))
    return w.sql(":a AND (:b OR :c IS NULL)", *digits, rest)


def is_whole_with_zeros(w: SqlWriter, text: Sql) -> Sql:
    """`3.0` or `3,00`, but not `03.0`, nor `3,000`."""
    if w.dialect.shapes == "regex":
        shaped = matches(w, text, "-?(0|[1-9][0-9]*)([.]0+|,00?)")
        return w.sql(":a LIKE '%0' AND :b", text, shaped)
    first, rest = _parted(w, _unsigned(w, w.sql("REPLACE(:a, ',', '.')", text), "'-'"), ".")
    return w.sql(
        ":a AND (:b = '0' OR :b NOT LIKE '0%') AND :c LIKE '0%' AND REPLACE(:c, '0', '') = '' "
        "AND :d NOT LIKE '%,000%'",
        *(w.form("is_digits", first), first, rest, text),
    )


def _unsigned(w: SqlWriter, text: Sql, signs: str) -> Sql:
    signed = f"SUBSTRING(:a, 1, 1) IN ({signs})"
    return w.name(w.sql(f"CASE WHEN {signed} THEN SUBSTRING(:a, 2, 4000) ELSE :a END", text))


def _parted(w: SqlWriter, text: Sql, mark: str) -> tuple[Sql, Sql]:
    """What comes before the first mark, and what comes after it, which is null with no mark."""
    at = w.sql("STR_POSITION(:a, :b)", text, w.text(mark))
    first = w.sql("CASE WHEN :b > 0 THEN SUBSTRING(:a, 1, :b - 1) ELSE :a END", text, at)
    rest = w.sql("CASE WHEN :b > 0 THEN SUBSTRING(:a, :b + 1, 4000) END", text, at)
    return w.name(first), w.name(rest)
