"""The apostrophe that keeps a spreadsheet from running a CSV cell as a formula.

A cell that already has apostrophes before its `=` gets one more, so that reading undoes writing.
"""

import re
from collections.abc import Sequence

import polars as pl

_RISKY = r"'*[=+\-@\t\r]"
_NUMBER = r"^[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?$"
_GUARDED = re.compile(rf"^'(?={_RISKY})")


def guard(column: pl.Series) -> pl.Series:
    name, column = column.name, column.alias("")
    # Every risky character sorts before "A", which clears a column of words in one quick pass.
    least = column.min()
    if not isinstance(least, str) or least >= "A":
        return column.alias(name)
    risky = column.str.contains(f"^{_RISKY}")
    if not risky.any():
        return column.alias(name)
    return ("'" + column).zip_with(risky & ~column.str.contains(_NUMBER), column).alias(name)


def guard_text(text: str) -> str:
    return str(guard(pl.Series([text]))[0])


def unguard(column: pl.Series) -> pl.Series:
    """Take the apostrophe off, and the `="007"` with which Excel users keep leading zeros."""
    if not (column.str.starts_with("'") | column.str.starts_with('="')).any():
        return column
    return column.str.replace(r'^="([^"]*)"$', "${1}").str.replace(f"^'({_RISKY})", "${1}")


def unguard_all(columns: Sequence[pl.Series]) -> list[pl.Series]:
    """`unguard` each text column of a frame. They go end to end, since a call of polars costs as
    much as thousands of cells, and a table may have thousands of columns."""
    texts = [at for at, column in enumerate(columns) if column.dtype == pl.String]
    done = list(columns)
    if texts:
        stacked = pl.concat([columns[at] for at in texts], rechunk=False)
        if (plain := unguard(stacked)) is not stacked:
            plain, rows = plain.rechunk(), len(columns[0])
            for n, at in enumerate(texts):
                done[at] = plain.slice(n * rows, rows).alias(columns[at].name)
    return done


def unguard_text(text: str) -> str:
    return _GUARDED.sub("", text)
