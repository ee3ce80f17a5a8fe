"""The columns that say what happened to an account: its outcome, its decision, its weight."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import DateOrder, Field
from tallycard.errors import DataError, listing, quote
from tallycard.parsing.numbers import MISSING_NUMBERS, Mark
from tallycard.parsing.text import FLAG_SPELLINGS
from tallycard.tables import dates
from tallycard.tables.columns import picked, to_categories, to_numbers
from tallycard.tables.table import Table
from tallycard_builder.data.outcomes import DistinctValues, check_disjoint, outcome_keys
from tallycard_builder.data.sample_weights import read_weights
from tallycard_builder.spec.monitor_section import Monitor

#: The codes of a yes-or-no column. A bad, or an approval, is YES.
NO, YES, NEITHER, BLANK = range(4)

_APPROVED = ("approve", "approved", "accept", "accepted", "booked", *FLAG_SPELLINGS["yes"])
_DECLINED = ("decline", "declined", "reject", "rejected", "denied", *FLAG_SPELLINGS["no"])
_REFERRED = ("refer", "referred")


class Cells(NamedTuple):
    """A column with one cell for each account, which knows where each cell was in its table."""

    values: pl.Series
    table: Table
    #: Each cell's row in that table, or 0 for an account that has none there.
    rows: Ints

    def take(self, at: Ints) -> "Cells":
        """The cells at these positions. A position of −1 gives a blank."""
        return Cells(picked(self.values, at), self.table, np.where(at < 0, 0, self.rows[at]))

    def place(self, at: int) -> str:
        if not self.rows[at]:
            return f"{self.table.name} has no row for some accounts"
        return self.table.place(self.rows[at], self.values.name)

    def distinct(self, *named: Collection[str]) -> DistinctValues:
        """A text such as `NA` is blank, unless it is among the `named` values."""
        return DistinctValues(self.values, self.place, MISSING_NUMBERS.difference(*named))

    def weights(self, needed: Bools | None = None) -> Floats:
        """By default no cell may be blank. One that is not `needed` may be, and weighs 1."""
        checked = None if needed is None else ~needed
        return read_weights(self.values, self._decimal(), self.place, needed, checked)

    def categories(self) -> tuple[Ints, list[str]]:
        codes, texts, errors = to_categories(self.values)
        self._check(errors)
        return codes, texts

    def numbers(self) -> Floats:
        """NaN for a blank."""
        field = Field(name=self.values.name, type="number", percent=True)
        values, errors = to_numbers(self.values, field, self._decimal())
        self._check(errors)
        return values

    def days(self, order: DateOrder | None) -> dates.Dates:
        try:
            return dates.to_dates(self.values, order)
        except dates.BadDateError as error:
            raise DataError(f"{self.place(error.position)}: {error}") from None

    def _decimal(self) -> Mark | None:
        return None if self.values.dtype.is_numeric() else self.table.decimal([self.values.name])

    def _check(self, errors: pl.Series | None) -> None:
        if errors is not None and len(wrong := errors.is_not_null().arg_true()):
            raise DataError(f"{self.place(wrong[0])}: {errors[wrong[0]]}")


class OutcomeCodes(NamedTuple):
    """Each account's `NO`, `YES`, `NEITHER` or `BLANK`."""

    codes: Ints
    #: The values of each kind but BLANK, as the data spells them, the commonest first.
    spelled: list[tuple[str, ...]]


def _coded(column: DistinctValues, no: Collection[str], yes: Collection[str]) -> OutcomeCodes:
    check_disjoint(set(no), set(yes))
    neither = column.besides(no, yes)
    if neither and len(neither) == len(column.spelled):
        raise DataError(
            f"The column {quote(column.name)} has none of the values "
            f"{listing(sorted([*yes, *no]))}. It holds {column.held}."
        )
    kinds = [column.spelled.keys() & keys for keys in (no, yes, neither)]
    codes = np.select([column.among(keys) for keys in kinds], [NO, YES, NEITHER], BLANK)
    return OutcomeCodes(codes.astype(np.int8), [column.spellings(keys) for keys in kinds])


def outcomes(cells: Cells, settings: Monitor, from_build: bool) -> OutcomeCodes:
    """Code the target as good (`NO`) or bad (`YES`). Unlike a build, this accepts having no bads.

    `from_build` says that the named values are the build's. Any other value is then an error.
    """
    good, bad, neither = map(outcome_keys, (settings.good, settings.bad, settings.indeterminate))
    column = cells.distinct(good, bad, neither)
    check_disjoint(good, bad, neither)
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
    return _coded(column, good or column.besides(bad, neither), bad)


def real_decisions(cells: Cells, settings: Monitor) -> OutcomeCodes:
    """Code the decisions that were really made, as declined (`NO`) or approved (`YES`)."""
    approved, declined = outcome_keys(settings.approved), outcome_keys(settings.declined)
    column = cells.distinct(approved, declined)
    if not (approved and declined):
        if approved or declined:
            rest = set(column.besides(approved, declined))
            if len(rest) == 1 and len(column.spelled) == 2:
                return _coded(column, declined or rest, approved or rest)
        declined = declined or outcome_keys(_DECLINED) - approved
        approved = approved or outcome_keys(_APPROVED) - declined
        if unknown := column.besides(approved, declined, _REFERRED):
            raise column.refusal(
                unknown[0],
                f"is not known as a decision. The column holds {column.held}. Name its values "
                "with --approved and --declined, and any others are left out.",
            )
    return _coded(column, declined, approved)


def early_delinquency(cells: Cells, early_from: float | None) -> Ints:
    if early_from is not None:
        values = cells.numbers()
        return np.where(np.isnan(values), BLANK, values >= early_from).astype(np.int8)
    no, yes = outcome_keys(FLAG_SPELLINGS["no"]), outcome_keys(FLAG_SPELLINGS["yes"])
    column = cells.distinct()
    if rest := column.besides(no, yes):
        raise column.refusal(
            rest[0],
            "is not yes or no. For a number such as days past due, say from which value it "
            "counts, with --early-from.",
        )
    return _coded(column, no, yes).codes
