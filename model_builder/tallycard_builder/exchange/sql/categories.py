"""Text in the form of `values.category_key`, as nearly as SQL can bring it there."""

import unicodedata
from collections.abc import Iterable, Sequence

from sqlglot import exp

from tallycard.card import Field
from tallycard.parsing.text import FLAG_SPELLINGS, fold
from tallycard_builder.exchange.sql import shapes
from tallycard_builder.exchange.sql.writer import Branch, Sql, SqlWriter, case

Swaps = list[tuple[str, str]]

_SPACES = [(space, " ") for space in "\t\n\r\xa0"] + [("\u200b", ""), ("\ufeff", "")]
#: Other letters that fold to these.
_ALSO = {"ss": "ßẞ", "σ": "ς", "i\u0307": "İ"}  # noqa: RUF001
#: Stands in for a space while a run of them is closed up.
_MARK = "\x01"


def swaps_for(texts: Iterable[str]) -> Swaps:
    """What to replace so that these texts match in either case. Some engines lower only A to Z,
    none lowers `ß` to `ss`, and few join a letter with its accent."""
    distinct = sorted(set(texts))
    keys = "\n".join(map(fold, distinct))
    letters = {letter for letter in "".join([*distinct, keys]) if not letter.isascii()}
    letters.update(*(others for folded, others in _ALSO.items() if folded in keys))
    cases = {form for letter in letters for form in (letter, letter.upper(), letter.lower())}
    forms = cases | {
        unicodedata.normalize("NFD", spelling) for spelling in cases if spelling < "\u1100"
    }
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
    """Null for a missing value."""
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
    return shapes.is_whole_with_zeros(w, text), stem


def is_filled(w: SqlWriter, text: Sql) -> Sql:
    # Oracle cannot compare with empty text.
    return w.sql(":a > 0", w.form("length", text))


def _replaced(w: SqlWriter, text: Sql, old: str, new: str) -> Sql:
    return w.sql("REPLACE(:a, :b, :c)", text, w.text(old), w.text(new))
