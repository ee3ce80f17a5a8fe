"""Tallycard's exceptions, whose messages are written for users, and helpers to word them."""

import difflib
import json
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class TallycardError(Exception):
    """The base of every error that Tallycard raises for bad input.

    The message says what is wrong and where. The command line prints it and exits with status 2.
    """


class SpecError(TallycardError):
    """A spec, an argument, a command-line flag or a setting is invalid."""


class DataError(TallycardError):
    """A file, query or frame cannot be read, or its data cannot support what was asked."""


class LimitError(DataError):
    """Data is past one of the stated limits on size."""


class NoEvidenceError(DataError):
    """The data can be read, but has too few outcomes, or no column that tells them apart."""


class AbsentColumnsError(DataError):
    """A table lacks columns that are needed. `columns` lists them."""

    def __init__(self, message: str, columns: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.columns = tuple(columns)


class ArtifactError(TallycardError):
    """A model version is absent, damaged or of an unknown format."""


class Problem(NamedTuple):
    """One bad field of an account, and what is wrong with it."""

    field: str
    message: str


class AccountError(TallycardError):
    """One account cannot be scored.

    `problems` has a `(field, message)` pair for every field that is absent or cannot be read.
    """

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems)
        self.problems = tuple(problems)

    def __str__(self) -> str:
        return " ".join(f"Field {quote(field)}: {message}" for field, message in self.problems)


class BadValueError(TallycardError):
    """One value cannot be read. The code that catches this adds the row or field."""


class FindingWarning(UserWarning):
    """A build gave a card that should not be used until a critical finding is answered.

    Mend the cause, or accept the finding under `[acknowledge]` in the spec.
    """


def quote(text: str) -> str:
    """A user's text inside a message: short, on one line, and free of control characters."""
    short = text if len(text) <= 80 else text[:77] + "..."
    return json.dumps(short, ensure_ascii=not short.isprintable())


def listing(names: Iterable[str], most: int = 8) -> str:
    """The first `most` names in quotes, and a count of the rest."""
    listed = list(names)
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(map(quote, listed[:most])) + rest


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6, ask: str = "Did you mean") -> str:
    """A sentence that suggests the known name closest to a mistyped one, or nothing."""
    if len(name) > 200:  # The search takes quadratic time, and nobody typed such a name.
        return ""
    by_lower = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=cutoff)
    return f" {ask} {quote(by_lower[close[0]])}?" if close else ""


def counted(number: int, noun: str) -> str:
    """A number with its noun: `1 row`, `1,200 rows`."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def in_segment(name: str | None) -> str:
    """The words that follow a characteristic's name in a message, if its card has segments."""
    return f" in segment {quote(name)}" if name else ""
