"""The rows that a build models, and the values of any column for them, derived ones included."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from tallycard.arrays import Bools, Ints
from tallycard.card import Derived, Expression, Field
from tallycard.derive import tree
from tallycard.derive.columns import Texts, Values, derive, each_array, evaluate, holds
from tallycard.derive.windows import expression_of
from tallycard.errors import DataError, quote
from tallycard.parsing.text import fold
from tallycard.parsing.values import category_key
from tallycard.tables import dates
from tallycard.tables.table import usable_name
from tallycard_builder.data import columns
from tallycard_builder.data.catalogue import Catalogue
from tallycard_builder.data.columns import Column, Dropped, NumberColumn, TextColumn
from tallycard_builder.data.source_data import SourceData
from tallycard_builder.spec import CharacteristicSpec, ReadSpec


class Population:
    """Flat data, in which each row of the source is an account."""

    def __init__(self, source: SourceData, spec: ReadSpec) -> None:
        self.source, self._spec = source, spec
        self.catalogue = Catalogue(spec, source.names, self._field)
        #: How the date columns that have been read order the day and the month.
        self.date_order = spec.data.date_order
        self._types = {fold(name): kind for name, kind in spec.types.items()}
        self._typed: dict[str, Column] = {}
        self._values: dict[str, Values] = {}

    @property
    def size(self) -> int:
        return self.source.size

    @property
    def rows(self) -> Ints | None:
        """Each account's row in the source, where that is not simply its own position."""
        return None

    def candidate_names(self) -> list[str]:
        return list(dict.fromkeys(map(self._spelled, [*self.source.names, *self._spec.derive])))

    def is_derived(self, name: str) -> bool:
        return name in self._spec.derive or self.source.find(name) is None

    def cells(self, name: str) -> pl.Series:
        """As the data has them, or as they were worked out."""
        if not self.is_derived(name):
            return self.source.cells(name, self.rows)
        field = self.catalogue.column(name)
        values = self.evaluate(tree.column(name, field.type))
        cells = (
            values.series() if isinstance(values, Texts) else pl.Series(values, nan_to_null=True)
        )
        if name in self.catalogue.dates:
            cells = cells.cast(pl.Int32, strict=False).cast(pl.Date)
        return cells.alias(usable_name(name))

    def column(self, name: str, wanted: bool) -> Column | Dropped:
        """A candidate, or why it cannot be one."""
        if not self.is_derived(name):
            found = self._read(name, wanted)
            return found if isinstance(found, Dropped) else self._spread_column(found)
        self.catalogue.column(name)
        if name in self.catalogue.dates:
            return Dropped(name, "holds dates")
        values = self.values(name, keep=False)
        if isinstance(values, Texts):
            column: Column = text_column(name, each_array(values, self._latest))
        else:
            column = NumberColumn(name, self._latest(values))
        reason = columns.uninformative(column)
        return Dropped(name, reason) if reason else column

    def values(self, name: str, keep: bool = True) -> Values:
        """As expressions read them. A monthly column has a row for each month."""
        if name in self._values:
            return self._values[name]
        field = self.catalogue.column(name)
        if isinstance(field, Derived):
            values = derive(field, self._inputs(expression_of(field)), self._shape(field))
        else:
            values = self._spread(name, as_values(self.typed(name), field))
        if keep:
            self._values[name] = values
        return values

    def evaluate(self, expression: Expression) -> Values:
        return evaluate(expression, self._inputs(expression), (self.size,))

    def holds(self, expression: Expression) -> Bools:
        return holds(expression, self._inputs(expression), self.size)

    def typed(self, name: str) -> Column:
        """One of the data's columns, whatever it looks like. Dates are their days since 1970."""
        if name not in self._typed:
            self._typed[name] = self._type(name, self._source_rows(name))
        return self._typed[name]

    def _type(self, name: str, rows: Ints | None, like: Field | None = None) -> Column:
        cells, context = self.source.cells(name, rows), self.source.context(rows)
        if not (like.date if like else self._holds_dates(name, cells)):
            stated = CharacteristicSpec(type=like.type) if like else self._stated(name)
            return columns.typed_column(cells, stated, context)
        first_year = self._first_year(name)
        try:
            days, order = dates.read_dates(cells, self.date_order, first_year)
        except dates.BadDateError as error:
            raise DataError(f"{context.place(error.position, name)}: {error}") from None
        if first_year is None and (at := dates.open_century(cells, days)) is not None:
            raise DataError(
                f"{context.place(at, name)}: {quote(str(cells[at]))} has a two-digit year, which "
                "could be in either century. Give the first year that two digits can mean, as in "
                "--two-digit-years-from 1930, or two_digit_years_from under [data]."
            )
        self.date_order = self.date_order or order
        return NumberColumn(
            name, np.where(np.isnat(days), np.nan, days.astype(np.int64)), date=True
        )

    def _first_year(self, name: str) -> int | None:
        given = self._spec.data.two_digit_years_from
        if not isinstance(given, dict):
            return given
        years = {self.source.require(c, " for two_digit_years_from"): y for c, y in given.items()}
        return years.get(self.source.find(name) or name)

    def _holds_dates(self, name: str, cells: pl.Series) -> bool:
        if given := self._stated(name).type:
            return given == "date"
        is_date_role = fold(name) == fold(self._spec.data.date or "")
        return is_date_role or columns.holds_dates(cells, self._spec.data.missing)

    def _read(self, name: str, wanted: bool) -> Column | Dropped:
        rows = self._source_rows(name)
        cells, context = self.source.cells(name, rows), self.source.context(rows)
        stated = self._stated(name)
        if cells.dtype in (pl.Categorical, pl.Enum) and _is_number(self._typed.get(name)):
            # An expression has read it as numbers, and a card's field has only one type.
            stated = CharacteristicSpec(type="number")
        found = columns.read_column(cells, stated, wanted, context)
        if not isinstance(found, Dropped):
            self._typed[name] = found
            self.source.release(name)
        return found

    def _field(self, name: str) -> Field:
        column = self.typed(name)
        date = isinstance(column, NumberColumn) and column.date
        return Field(
            name=name,
            type="text" if isinstance(column, TextColumn) or date else "number",
            flag=isinstance(column, TextColumn) and column.flag,
            missing=self._spec.data.missing,
            monthly=self._is_monthly(name),
            date=date,
            two_digit_years_from=self._first_year(name) if date else None,
        )

    def _inputs(self, expression: Expression) -> Mapping[str, Values]:
        return {name: self.values(name) for name in tree.names([expression])}

    def _stated(self, name: str) -> CharacteristicSpec:
        return CharacteristicSpec(type=self._types.get(fold(name)))

    def _spelled(self, name: str) -> str:
        return self.catalogue.spelling(name) or name

    # A panel overrides the methods below.

    def _is_monthly(self, name: str) -> bool:
        return False

    def _source_rows(self, name: str) -> Ints | None:
        """The rows of the source from which a column is typed."""
        return None

    def _spread(self, name: str, values: Values) -> Values:
        """From those rows to the accounts."""
        return values

    def _spread_column(self, column: Column) -> Column:
        return column

    def _shape(self, field: Field) -> tuple[int, ...]:
        return (self.size,)

    @staticmethod
    def _latest(values: "np.ndarray") -> "np.ndarray":
        latest: np.ndarray = values if values.ndim == 1 else values[0]
        return latest


def _is_number(column: Column | None) -> bool:
    return isinstance(column, NumberColumn) and not column.date


def as_values(column: Column, field: Field) -> Values:
    if isinstance(column, NumberColumn):
        return column.values
    return Texts(column.codes, [*(category_key(text, field) for text in column.categories), None])


def text_column(name: str, values: Values) -> TextColumn:
    codes, texts = values if isinstance(values, Texts) else (np.zeros(0, np.intp), [])
    held = sorted(set(_present(codes, list(texts))))
    position = {text: at for at, text in enumerate(held)}
    recode = np.array([position.get(text or "", len(held)) for text in texts], np.int32)
    return TextColumn(name, recode[codes], held, flag=False, spellings=[])


def _present(codes: Ints, texts: list[str | None]) -> Iterator[str]:
    counts = np.bincount(codes, minlength=len(texts)).tolist()
    return (text for text, count in zip(texts, counts, strict=True) if text and count)
