"""The columns that say what happened to an account: its outcome, its decision, its weight."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.arrays import Floats, Ints
from tallycard.card import DateOrder, Field
from tallycard.errors import DataError, listing, quote
from tallycard.parsing.numbers import MISSING_NUMBERS
from tallycard.parsing.text import FLAG_SPELLINGS, tidy
from tallycard.tables import dates
from tallycard.tables.columns import picked, to_categories, to_numbers
from tallycard.tables.table import Table
from tallycard_builder.data.outcomes import outcome_key, outcome_keys
from tallycard_builder.spec.monitor_section import Monitor

#: What a column of two kinds says of an account. A bad, or an approval, is YES.
NO, YES, NEITHER, BLANK = range(4)

_APPROVED = ("approve", "approved", "accept", "accepted", "booked", *FLAG_SPELLINGS["yes"])
_DECLINED = ("decline", "declined", "reject", "rejected", "denied", *FLAG_SPELLINGS["no"])
_REFERRED = ("refer", "referred")


class Cells(NamedTuple):
    """A column, in line with the accounts."""

    values: pl.Series
    table: Table
    #: Each cell's row in that table, or 0 for an account that has none there.
    rows: Ints

    def take(self, at: Ints) -> "Cells":
        """−1 gives a blank."""
        return Cells(picked(self.values, at), self.table, np.where(at < 0, 0, self.rows[at]))

    def refusal(self, at: int, cause: str) -> DataError:
        if not self.rows[at]:
            return DataError(f"{self.table.name} has no row for some accounts, and {cause}")
        return DataError(f"{self.table.place(self.rows[at], self.values.name)}: {cause}")

    def categories(self) -> tuple[Ints, list[str]]:
        codes, texts, errors = to_categories(self.values)
        self._check(errors)
        return codes, texts

    def numbers(self) -> Floats:
        """NaN for a blank."""
        name, written = self.values.name, not self.values.dtype.is_numeric()
        decimal = self.table.decimal([name]) if written else None
        values, errors = to_numbers(
            self.values, Field(name=name, type="number", percent=True), decimal
        )
        self._check(errors)
        return values

    def days(self, order: DateOrder | None) -> dates.Dates:
        try:
            return dates.to_dates(self.values, order)
        except dates.BadDateError as error:
            raise self.refusal(error.position, str(error)) from None

    def _check(self, errors: pl.Series | None) -> None:
        if errors is not None and len(wrong := errors.is_not_null().arg_true()):
            raise self.refusal(wrong[0], errors[wrong[0]])


class OutcomeCodes(NamedTuple):
    codes: Ints
    #: The values of each kind but BLANK, as the data spells them, the commonest first.
    spelled: list[list[str]]


class _Column:
    """A column's distinct values, in the form in which they are compared."""

    def __init__(self, cells: Cells, *named: Collection[str]) -> None:
        self.cells = cells
        self._codes, texts = cells.categories()
        self.outcome_keys = [outcome_key(text) for text in texts]
        counts = np.bincount(self._codes, minlength=len(texts))
        blank = set(MISSING_NUMBERS).difference(*named)
        self.spelled: dict[str, str] = {}
        for code in sorted(np.flatnonzero(counts), key=lambda at: (-counts[at], texts[at])):
            if self.outcome_keys[code] not in blank:
                self.spelled.setdefault(self.outcome_keys[code], tidy(texts[code]))
        self.held = listing(self.spelled.values())

    def besides(self, *named: Collection[str]) -> list[str]:
        return [key for key in self.spelled if not any(key in each for each in named)]

    def refusal(self, key: str, cause: str) -> DataError:
        own = np.array([each == key for each in self.outcome_keys])
        at = int(np.argmax(own[self._codes]))
        return self.cells.refusal(at, f"{quote(self.spelled[key])} {cause}")

    def kinds(self, no: Collection[str], yes: Collection[str]) -> OutcomeCodes:
        if twice := sorted(set(no) & set(yes)):
            raise DataError(f"{listing(twice)} cannot be of two kinds at once.")
        kind = {key: YES if key in yes else NO if key in no else NEITHER for key in self.spelled}
        if set(kind.values()) == {NEITHER}:
            raise DataError(
                f"The column {quote(self.cells.values.name)} has none of the values "
                f"{listing(sorted([*yes, *no]))}. It holds {self.held}."
            )
        return OutcomeCodes(
            np.array([kind.get(key, BLANK) for key in self.outcome_keys], np.int8)[self._codes],
            [[self.spelled[k] for k in kind if kind[k] == each] for each in (NO, YES, NEITHER)],
        )


def outcomes(cells: Cells, settings: Monitor, from_build: bool) -> OutcomeCodes:
    """Unlike a build, this takes a column with no bads. `from_build` says that the values are
    the build's, which did not choose to leave out one that it never saw."""
    good, bad, neither = map(outcome_keys, (settings.good, settings.bad, settings.indeterminate))
    column = _Column(cells, good, bad, neither)
    if twice := sorted(neither & (good | bad)):
        raise DataError(f"{listing(twice)} cannot be of two kinds at once.")
    if from_build and (rest := column.besides(good, bad, neither)):
        raise column.refusal(
            rest[0],
            "is an outcome that the build never saw. Name the values with --bad and --good.",
        )
    if not bad and not good:
        good = {"0"}
        if rest := column.besides({"0", "1"}, neither):
            cause = f"is not 1 or 0. The target holds {column.held}: say which are bad, with --bad."
            raise column.refusal(rest[0], cause)
    if not bad and "1" not in column.spelled and column.besides(good, neither):
        raise DataError(f"The target holds {column.held}. Say which of these are bad, with --bad.")
    bad = bad or {"1"}
    if not good and len(rest := column.besides(bad, neither)) > 1:
        raise column.refusal(
            rest[-1],
            f"is not explained. The target holds {column.held}. Name the goods with --good, and "
            "the other values are left out as indeterminate.",
        )
    return column.kinds(good or column.besides(bad, neither), bad)


def real_decisions(cells: Cells, settings: Monitor) -> OutcomeCodes:
    approved, declined = outcome_keys(settings.approved), outcome_keys(settings.declined)
    column = _Column(cells, approved, declined)
    if not (approved and declined):
        if approved or declined:
            rest = set(column.besides(approved, declined))
            if len(rest) == 1 and len(column.spelled) == 2:
                return column.kinds(declined or rest, approved or rest)
        declined = declined or outcome_keys(_DECLINED) - approved
        approved = approved or outcome_keys(_APPROVED) - declined
        if unknown := column.besides(approved, declined, _REFERRED):
            raise column.refusal(
                unknown[0],
                f"is not known as a decision. The column holds {column.held}. Name its values "
                "with --approved and --declined, and any others are left out.",
            )
    return column.kinds(declined, approved)


def early_delinquency(cells: Cells, early_from: float | None) -> Ints:
    if early_from is not None:
        values = cells.numbers()
        return np.where(np.isnan(values), BLANK, values >= early_from).astype(np.int8)
    no, yes = outcome_keys(FLAG_SPELLINGS["no"]), outcome_keys(FLAG_SPELLINGS["yes"])
    column = _Column(cells)
    if rest := column.besides(no, yes):
        raise column.refusal(
            rest[0],
            "is not yes or no. For a number such as days past due, say from which value it "
            "counts, with --early-from.",
        )
    return column.kinds(no, yes).codes


def weights(cells: Cells) -> Floats:
    values = cells.numbers()
    if len(wrong := np.flatnonzero(~((values >= 0) & (values < 1e100)))):
        raise cells.refusal(int(wrong[0]), "an account needs a finite weight of 0 or more.")
    return values
