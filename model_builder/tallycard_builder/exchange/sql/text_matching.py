"""Text in SQL: whether it has the shape of a number, and its form as a category."""

import unicodedata
from collections.abc import Iterable, Sequence

from sqlglot import exp

from tallycard.card import Field
from tallycard.derive.operators import PLAIN_NUMBER
from tallycard.parsing.text import FLAG_SPELLINGS, fold
from tallycard_builder.exchange.sql.steps import Sql
from tallycard_builder.exchange.sql.writer import Branch, SqlWriter, case

Swaps = list[tuple[str, str]]

_SPACES = [(space, " ") for space in "\t\n\r\xa0"] + [("\u200b", ""), ("\ufeff", "")]
#: Other letters that fold to these.
_ALSO = {"ss": "ßẞ", "σ": "ς", "i\u0307": "İ"}  # noqa: RUF001
#: Stands in for a space while a run of them is closed up.
_MARK = "\x01"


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


def swaps_for(texts: Iterable[str]) -> Swaps:
    """What to replace so that these texts match in either case. Some engines lower only A to Z,
    none lowers `ß` to `ss`, and few join a letter with its accent."""
    distinct = sorted(set(texts))
    keys = "\n".join(map(fold, distinct))
    letters = {letter for letter in "".join([*distinct, keys]) if not letter.isascii()}
    letters.update(*(others for folded, others in _ALSO.items() if folded in keys))
    cases = {form for letter in letters for form in (letter, letter.upper(), letter.lower())}
    forms = cases | {unicodedata.normalize("NFD", form) for form in cases if form < "\u1100"}
    # Between two bars, since `fold` trims.
    folded = {spelling: fold(f"|{spelling}|")[1:-1] for spelling in forms if not spelling.isascii()}
    swaps = [(old, new) for old, new in folded.items() if old != new]
    swaps.sort(key=lambda swap: (-len(swap[0]), swap))
    for text in distinct:
        swapped = text
        for old, new in swaps:
            swapped = swapped.replace(old, new)
        if not unicodedata.is_normalized("NFKC", swapped):
            swaps.append((swapped, fold(text)))
    return swaps


def key(w: SqlWriter, text: Sql, field: Field, swaps: Sequence[tuple[str, str]]) -> Sql:
    """The text as `values.category_key` gives it, as nearly as SQL can. Null if missing."""
    for old, new in dict.fromkeys([*_SPACES, *swaps]):
        text = _replaced(w, w.shallow(text), old, new)
    text = w.name(w.sql("TRIM(LOWER(:a))", text), field.name)
    closed = text
    for old, new in ((" ", f" {_MARK}"), (f"{_MARK} ", ""), (_MARK, "")):
        closed = _replaced(w, closed, old, new)
    text = w.name(
        case([(w.sql(":a LIKE '%  %'", text), closed), without_zeros(w, text)], text), field.name
    )
    branches: list[Branch] = []
    if missing := sorted(set(map(fold, field.missing)) - {""}):
        branches.append((w.among_texts(text, missing), exp.null()))
    if field.flag:
        for flag, spellings in FLAG_SPELLINGS.items():
            branches.append((w.among_texts(text, spellings), w.text(flag)))
    return w.name(case([*branches, (is_filled(w, text), text)]), field.name)


def without_zeros(w: SqlWriter, text: Sql) -> tuple[Sql, Sql]:
    """The branch that makes `3` of `3.0`."""
    stem = w.sql("SUBSTRING(:a, 1, STR_POSITION(REPLACE(:a, ',', '.'), '.') - 1)", text)
    return is_whole_with_zeros(w, text), stem


def is_filled(w: SqlWriter, text: Sql) -> Sql:
    # Oracle cannot compare with empty text.
    return w.sql(":a > 0", w.form("length", text))


def _replaced(w: SqlWriter, text: Sql, old: str, new: str) -> Sql:
    return w.sql("REPLACE(:a, :b, :c)", text, w.text(old), w.text(new))
