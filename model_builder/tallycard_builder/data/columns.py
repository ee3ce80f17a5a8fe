"""What each column holds: numbers, categories, or something that no card should use."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from tallycard.arrays import Floats, Ints
from tallycard.card import Field
from tallycard.errors import DataError, counted, quote
from tallycard.parsing.numbers import Mark, is_number, readings
from tallycard.parsing.text import FLAGS, fold, tidy
from tallycard.parsing.values import as_text, category_key
from tallycard.tables.columns import Categories, to_categories, to_numbers
from tallycard.tables.dates import looks_like_dates
from tallycard.tables.delimited import PADDED
from tallycard_builder.spec import CharacteristicSpec

_SAMPLE = 2000
_NESTED = "holds lists, objects or bytes"
_PLAIN_ANSWERS = {"true", "false", "yes", "no", "y"}
_ID_WORDS = {"id", "uuid", "guid", "key", "index", "ssn", "iban", "unnamed"}
_NUMBER_WORDS = {"no", "nr", "num", "number", "ref", "reference", "account", "code"}
_DATE_WORDS = {"date", "dt", "d", "month", "period", "yyyymm", "yyyymmdd", "vintage", "cohort"}


@dataclass(frozen=True)
class NumberColumn:
    """A column of numbers, in which NaN is a missing value."""

    name: str
    values: Floats
    #: Written with percent signs.
    percent: bool = False
    #: Days since 1970, for expressions to read.
    date: bool = False

    def take(self, rows: Ints) -> "NumberColumn":
        return NumberColumn(self.name, self.values.take(rows), self.percent, self.date)


@dataclass(frozen=True)
class TextColumn:
    """A column of categories, coded as integers."""

    name: str
    #: Each row's position in `categories`. One past the end stands for a missing value.
    codes: Ints
    #: As the card lists them, in the order of their keys unless they are `ordered`.
    categories: list[str]
    flag: bool
    #: Every spelling in the data, which the bare ONNX graph also accepts.
    spellings: list[str]
    #: The categories are listed in an order of their own, which bins must keep.
    ordered: bool = False

    def take(self, rows: Ints) -> "TextColumn":
        return replace(self, codes=self.codes[rows])


Column: TypeAlias = NumberColumn | TextColumn


class Dropped(NamedTuple):
    """A column that is not in the card, and why."""

    name: str
    reason: str


class Context(NamedTuple):
    """What reading a column needs to know of its table."""

    missing: tuple[str, ...]
    #: The file's decimal mark, for a column that holds numbers as text.
    decimal: Callable[[str], Mark | None]
    #: The place of a cell, from its position and its column.
    place: Callable[[int, str], str]


def read_column(
    cells: pl.Series, spec: CharacteristicSpec, wanted: bool, context: Context
) -> Column | Dropped:
    """A column that the analyst has `wanted` by name is never set aside for how it looks."""
    name, given, declared = cells.name, spec.given_type, cells.dtype
    cells = _plain(cells)
    if given == "date" or (cells.dtype.is_temporal() and given != "text"):
        return Dropped(name, "holds dates")
    sample = _sample(cells, context.missing) if not cells.dtype.is_numeric() else []
    if sample is None:
        return Dropped(name, _NESTED)
    if not (wanted or given) and (reason := _unusable_text(name, sample)):
        return Dropped(name, reason)
    column = _typed(cells, given or _declared_type(declared, sample), sample, context)
    column = _in_declared_order(column, declared)
    reason = uninformative(column) or (None if wanted or given else _unusable(column))
    return Dropped(name, reason) if reason else column


def typed_column(cells: pl.Series, spec: CharacteristicSpec, context: Context) -> Column:
    """Numbers or categories, even where no card should use them as they are.

    A categorical of numerals gives numbers here, so that expressions can do arithmetic on it.
    """
    declared, cells = cells.dtype, _plain(cells)
    sample = _sample(cells, context.missing) if not cells.dtype.is_numeric() else []
    if sample is None:
        raise DataError(f"{quote(cells.name)} cannot be used: it {_NESTED}.")
    return _in_declared_order(_typed(cells, spec.given_type, sample, context), declared)


def holds_dates(cells: pl.Series, missing: Sequence[str]) -> bool:
    if cells.dtype.is_temporal() or cells.dtype.is_numeric():
        return cells.dtype.is_temporal()
    return looks_like_dates(list(dict.fromkeys(_sample(_plain(cells), missing) or ()))[:200])


def _plain(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String) if cells.dtype in (pl.Categorical, pl.Enum) else cells


def _declared_type(dtype: pl.DataType, sample: list[str]) -> str | None:
    """An enum holds categories, and so does a categorical of whole numbers.

    Other categoricals are judged by their cells, since text is often stored so to save memory.
    """
    is_coded = dtype == pl.Categorical and all(text.lstrip("-").isdecimal() for text in set(sample))
    return "text" if is_coded or dtype == pl.Enum else None


def _in_declared_order(column: Column, dtype: pl.DataType) -> Column:
    """An enum's categories in the enum's order."""
    if not (isinstance(dtype, pl.Enum) and isinstance(column, TextColumn)):
        return column
    field = Field(name=column.name, type="text", flag=column.flag)
    keys = dict.fromkeys(category_key(text, field) for text in dtype.categories)
    rank = {key: at for at, key in enumerate(keys)}
    order = np.argsort([rank[category_key(text, field)] for text in column.categories])
    recode = np.append(np.argsort(order), len(order)).astype(np.int32)
    categories = [column.categories[at] for at in order]
    return replace(column, codes=recode[column.codes], categories=categories, ordered=True)


def _typed(cells: pl.Series, given: str | None, sample: list[str], context: Context) -> Column:
    name = cells.name
    if cells.dtype.is_numeric() and given != "text":
        return NumberColumn(name, to_numbers(cells, Field(name=name, type="number")).values)
    if given == "number" or (given is None and _holds_numbers(cells, sample)):
        return _numbers(cells, context)
    return _categories(cells, context)


def words(name: str) -> list[str]:
    """The words of a name such as `MaritalStatus` or `marital_status`."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _sample(cells: pl.Series, missing: Sequence[str]) -> list[str] | None:
    """Cells that are not blank, from all through the column. None if some are not plain values."""
    if cells.dtype.is_nested() or cells.dtype == pl.Binary:
        return None
    filled = cells if cells.dtype == pl.Object else cells.drop_nulls()
    picked = filled.to_list() if len(filled) <= _SAMPLE or cells.dtype == pl.Object else None
    picked = picked or filled.gather_every(len(filled) // _SAMPLE or 1).to_list()
    if any(isinstance(cell, dict | list | bytes) for cell in picked):
        return None
    picked = [cell for cell in picked if cell is not None]
    texts = [as_text(cell) for cell in picked[:: len(picked) // _SAMPLE or 1]]
    blank = {"", *map(fold, missing)}
    filled_in = {text for text in set(texts) if fold(text) not in blank}
    return [text for text in texts if text in filled_in]


def _holds_numbers(cells: pl.Series, sample: list[str]) -> bool:
    """Whether the words in a column, if any, are strays among its numbers."""
    numbers: Counter[str] = Counter()
    strays: Counter[str] = Counter()
    for text, count in Counter(sample).items():
        point, comma, _ = readings(text)
        if point == point:  # Not a spelling of missing.
            (strays if point is None and comma is None else numbers)[text] = count
    spelled = cells if cells.dtype == pl.String else pl.Series(sample, dtype=pl.String)
    # Leading zeros mark a code, unless they are a slip or two among many different numbers.
    slips = 0.001 * len(spelled) + 1 if len(numbers) > 20 else 0
    if not numbers or spelled.str.contains(PADDED).sum() > slips:
        return False
    few_cells = strays.total() <= max(0.01 * numbers.total(), numbers.total() > 3)
    return few_cells or (len(numbers) > 20 and len(numbers) > 5 * len(strays))


def _numbers(cells: pl.Series, context: Context) -> NumberColumn:
    name = cells.name
    field = Field(name=name, type="number", percent=True, missing=context.missing)
    values, errors = to_numbers(cells, field, context.decimal(name))
    if errors is not None:
        at = errors.is_not_null().arg_true()
        more = f" The column has {counted(len(at), 'such cell')}." if len(at) > 1 else ""
        raise DataError(
            f"{context.place(at[0], name)}: {errors[at[0]]}{more} Correct it, or say that it "
            f"means missing with --missing {quote(as_text(cells[at[0]]))}. If the column holds "
            'categories, give it type = "text" in a spec.'
        )
    if cells.dtype == pl.String:
        signs = cells.str.contains("[%％]").fill_null(False).to_numpy()  # noqa: RUF001
    else:
        signs = np.array([isinstance(cell, str) and "%" in cell for cell in cells], np.bool_)
    if signs.any() and len(bare := np.flatnonzero(~signs & (np.abs(values) > 0))):
        # 83.7 among cells such as 83.7% may be a lost sign, and 0.837 is only another spelling.
        typical = np.median(np.abs(values[bare])) / (np.max(np.abs(values[signs])) or 1)
        if typical > 2 and signs.sum() > len(bare):
            raise DataError(
                f"{context.place(int(bare[0]), name)}: {quote(as_text(cells[int(bare[0])]))} has "
                "no percent sign, and the cells around it do. Write them all in one way."
            )
    return NumberColumn(name, values, bool(signs.any()))


def _categories(cells: pl.Series, context: Context) -> TextColumn:
    found: Categories = to_categories(cells)
    if found.errors is not None:
        at = found.errors.is_not_null().arg_true()[0]
        raise DataError(f"{context.place(at, cells.name)}: {found.errors[at]}")
    plain = Field(name=cells.name, type="text", missing=context.missing)
    keys = [category_key(text, plain) for text in found.texts]
    flag = _is_flag(set(keys) - {""})
    counts = np.bincount(found.codes, minlength=len(keys)).tolist()
    spellings: dict[str, Counter[str]] = {}
    keys = [FLAGS.get(key, key) for key in keys] if flag else keys
    for key, text, count in zip(keys, found.texts, counts, strict=True):
        if key:
            spellings.setdefault(key, Counter())[key if flag else tidy(text)] += count
    position = {key: index for index, key in enumerate(sorted(spellings))}
    recode = np.array([position.get(key, len(position)) for key in keys], np.int32)
    commonest = [min(spellings[k].items(), key=lambda s: (-s[1], s[0]))[0] for k in position]
    return TextColumn(cells.name, recode[found.codes], commonest, flag, sorted(set(found.texts)))


def _is_flag(keys: set[str]) -> bool:
    """A code such as F or N alone is not a flag: both answers must be there, or a plain one."""
    answers = {FLAGS.get(key) for key in keys}
    if answers == {"yes", "no"}:
        return keys != {"0", "1"}
    return len(answers) == 1 and keys <= _PLAIN_ANSWERS


def _unusable_text(name: str, sample: list[str]) -> str | None:
    distinct = list(dict.fromkeys(sample))
    if looks_like_dates(distinct[:200]):
        return "holds dates"
    if len(distinct) < 20 or len(distinct) < 0.5 * len(sample):
        return None
    if _ID_WORDS.intersection(words(name)[-1:]) and len(distinct) > 0.9 * len(sample):
        return "is an identifier"
    if sum(is_number(text) for text in distinct[:200]) > 0.5 * len(distinct[:200]):
        return None
    if sum(" " in text.strip() for text in distinct) > 0.5 * len(distinct):
        return "is free text"
    return "is an identifier" if len(distinct) > 0.95 * len(sample) else None


def uninformative(column: Column) -> str | None:
    if isinstance(column, TextColumn):
        empty, same = not column.categories, column.codes.min() == column.codes.max()
    else:
        if np.fmin.reduce(head := column.values[:_SAMPLE]) < np.fmax.reduce(head):
            return None
        empty = bool(np.isnan(column.values).all())
        same = column.values.min() == column.values.max()
    return "is empty" if empty else "is constant" if same else None


def _unusable(column: Column) -> str | None:
    if isinstance(column, TextColumn):
        filled = np.count_nonzero(column.codes < len(column.categories))
        return "is an identifier" if len(column.categories) > max(0.95 * filled, 20) else None
    values, named = column.values, words(column.name)
    head = values[:_SAMPLE][np.isfinite(values[:_SAMPLE])]
    if len(head) < 20 or np.any(head != np.floor(head)):
        return None
    if _DATE_WORDS.intersection(named) and _are_dates(head, serial="date" in named):
        return "holds dates"
    distinct = len(np.unique(head))
    if _ID_WORDS.intersection(named[-1:] + named[:1]) and distinct > 0.2 * len(head):
        return "is an identifier"
    numbered = _NUMBER_WORDS.intersection(named[-1:]) and distinct == len(head)
    counts_rows = distinct == len(head) and np.all(values[1:] == values[:-1] + 1)
    return "is an identifier" if numbered or counts_rows else None


def _are_dates(values: Floats, serial: bool) -> bool:
    """201708, 20170831, or with `serial` Excel's count of days."""
    if serial and np.all((values > 20_000) & (values < 60_000)):
        return True
    months = np.where(values > 1e7, values // 100, values)
    return bool(np.all((months > 190000) & (months < 210000) & ((months - 1) % 100 < 12)))
