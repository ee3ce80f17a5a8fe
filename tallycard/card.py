"""The format of `scorecard.json`: all that scoring needs, and each bin's development counts.

A key that a later format adds has a default, so that an older card always decodes. A key that
this release does not know is refused, since ignoring it could change a score. Format 2 adds
`Bin.reason`, `Scale.pd_floor`, `Derived.cross`, `Field.two_digit_years_from`, and
`Field.changeable` with its `step` and `spread`. A card that uses none of them is format 1.
"""

import math
from typing import Literal, TypeAlias

import msgspec
from msgspec.structs import replace

#: The newest format that this release reads.
FORMAT = 2
MAX_REASONS = 4

Number: TypeAlias = int | float
BinKind: TypeAlias = Literal["interval", "group", "special", "missing", "other"]
Direction: TypeAlias = Literal["better", "worse"]
UnseenRule: TypeAlias = Literal["neutral", "worst", "refuse"]
DateOrder: TypeAlias = Literal["day-first", "month-first"]
Changeable: TypeAlias = Literal["up", "down", "any"]
ValueType: TypeAlias = Literal["number", "text", "flag"]
#: `tallycard.derive.operators` defines each of these.
Operator: TypeAlias = Literal[
    "literal", "column",
    "add", "subtract", "multiply", "divide", "modulo", "power",
    "abs", "floor", "ceil", "round", "sqrt", "ln", "log10", "exp", "least", "greatest",
    "coalesce", "case", "is_null", "equal", "less", "less_or_equal", "in", "and", "or", "not",
    "from_flag", "to_number",
    "length", "position", "substring", "right", "concat", "replace", "trim", "like",
    "year", "month", "day",
]  # fmt: skip
Transform: TypeAlias = Literal[
    "last", "avg", "min", "max", "sum", "trimmed", "ratio", "in_arrears", "since_arrears"
]

#: Why an account is not scored, besides the card's own rules.
NO_HISTORY, NO_SEGMENT = "no_history", "no_segment"
#: The rule that a panel's bad definition becomes.
DELINQUENT = "delinquent"


class Frozen(
    msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True
):
    """The base of every stored struct. It is immutable, and refuses unknown keys."""


class Field(Frozen, frozen=True, kw_only=True):
    """An input that a caller sends."""

    name: str
    type: Literal["number", "text"]
    #: The development range of a number. None leaves that side open.
    low: float | None = None
    high: float | None = None
    #: Developed as percentages or fractions, so `83.7%` is accepted.
    percent: bool = False
    #: A yes/no field, which also takes Y/N, true/false and 1/0.
    flag: bool = False
    #: Further spellings of a missing value.
    missing: tuple[str, ...] = ()
    example: float | str | None = None
    #: It has a value in each month of an account's history.
    monthly: bool = False
    #: Text that holds a date, which an expression reads as a number: its days since 1970.
    date: bool = False
    #: For a date, the first year that two digits can mean. None is 1969.
    two_digit_years_from: int | None = None
    #: For text without bins: the category keys seen in development. Any other gets a warning.
    seen: tuple[str, ...] = ()
    #: The way in which a customer can change it, and so in which `improve` may. Text takes `any`.
    changeable: Changeable | None = None
    #: For a changeable number: the power of ten to which a proposed value is rounded, and the
    #: distance from development's 10th percentile to its 90th, against which a change is measured.
    step: float | None = None
    spread: float | None = None


class Expression(Frozen, frozen=True, kw_only=True):
    """A node of a typed tree. It reads text as `category_key` gives it, and blank text as null."""

    op: Operator
    type: ValueType
    args: tuple["Expression", ...] = ()
    #: A literal's value, which is None for null, or a column's name.
    value: bool | float | str | None = None
    #: Where an account's expression reads a monthly column: how many months before the latest.
    back: int = 0


class Window(Frozen, frozen=True, kw_only=True):
    """One value from the latest `months` of a monthly column."""

    column: str
    transform: Transform
    months: int
    #: The months in a ratio's numerator and denominator. Month 1 is the oldest.
    early: tuple[int, ...] = ()
    late: tuple[int, ...] = ()


class Codes(Frozen, frozen=True, kw_only=True):
    """A special code, or a range of them: `low <= x <= high`."""

    low: float
    high: float


class Axis(Frozen, frozen=True, kw_only=True):
    """One side of a cross: a column in bands, which are laid out as a characteristic's bins are.

    An interval is `low <= x < high`.
    """

    column: str
    #: Present for a number, and absent for text.
    cuts: tuple[float, ...] | None = None
    special: tuple[Codes, ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()
    #: For each band, such as `age < 30`.
    labels: tuple[str, ...]
    #: The positions of the bands that development never saw.
    unseen: tuple[int, ...] = ()


class Cross(Frozen, frozen=True, kw_only=True):
    """A grid over two columns. Its value is the name of an account's cell.

    It is null where either column is in an unseen band.
    """

    rows: Axis
    columns: Axis

    @property
    def names(self) -> tuple[str, str]:
        """The two columns that it reads."""
        return self.rows.column, self.columns.column

    @property
    def cells(self) -> list[list[str]]:
        """The name of each cell, row by row."""
        return [[f"{row} and {top}" for top in self.columns.labels] for row in self.rows.labels]


class Derived(Field, frozen=True, kw_only=True):
    """A column that the card works out from those before it: an expression, a window or a cross.

    A `monthly` one is worked out for each month, from that month's values and the account's.
    """

    #: As the analyst wrote it, for people to read.
    sql: str | None = None
    expression: Expression | None = None
    window: Window | None = None
    cross: Cross | None = None


class Condition(Frozen, frozen=True, kw_only=True):
    """A SQL condition. An account meets it where it is true, and not where false or null."""

    sql: str
    expression: Expression


class Rule(Condition, frozen=True, kw_only=True):
    """A condition under which an account is not scored. `name` is given as the reason."""

    name: str


class Panel(Frozen, frozen=True, kw_only=True):
    """A behavioural card scores an account as of one month, by default its latest.

    It needs that month and those before it, `history` in all, with no gap. In monthly rows, a
    field that is not `monthly` is read from that month's row.
    """

    #: The column with the month.
    period: str
    history: int
    #: How development wrote a month: 2009-08-31, 2009-08, 200908 or a plain whole number.
    written: Literal["date", "text", "yyyymm", "number"]


class Reason(Frozen, frozen=True, kw_only=True):
    """The adverse action code and text given when a characteristic costs an account points."""

    code: str
    text: str


class Bin(Frozen, frozen=True, kw_only=True):
    """One row of a points table: a bin's label, its points and its development statistics."""

    label: str
    points: Number
    #: Development saw no such value, so the card's `unseen` rule applies.
    unseen: bool = False
    #: Development figures, weighted. A card that was built elsewhere may have none.
    goods: Number | None = None
    bads: Number | None = None
    woe: float | None = None
    share: float | None = None
    #: Given in place of the characteristic's reason.
    reason: Reason | None = None

    @property
    def bad_rate(self) -> float | None:
        total = (self.goods or 0) + (self.bads or 0)
        return (self.bads or 0) / total if total else None


class Characteristic(Frozen, frozen=True, kw_only=True):
    """The bins of one field, or of one derived column.

    A number has, in this order, a bin for each interval, each special code and missing values.
    An interval is `low <= x < high`, or `low < x <= high` where it is closed on the right.
    Text has a bin for each group, for missing values, and for any other category.
    """

    name: str
    #: Present for a number, and absent for text.
    cuts: tuple[float, ...] | None = None
    closed: Literal["left", "right"] = "left"
    special: tuple[Codes, ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()
    bins: tuple[Bin, ...]
    #: For each bin that has none of its own.
    reason: Reason
    #: Reasons measure an account's points against this. It has one more decimal place than they.
    baseline: Number

    @property
    def kinds(self) -> tuple[BinKind, ...]:
        """The kind of each bin, in order."""
        kinds: list[BinKind]
        if self.cuts is None:
            kinds = ["group" for _ in self.groups]
            return (*kinds, "missing", "other")
        kinds = ["interval" for _ in range(len(self.cuts) + 1)]
        kinds += ["special" for _ in self.special]
        return (*kinds, "missing")

    @property
    def missing_bin(self) -> int:
        return self.kinds.index("missing")

    @property
    def reasons(self) -> tuple[Reason, ...]:
        """The reason of each bin, in order."""
        return tuple(bin.reason or self.reason for bin in self.bins)


class ScoreBands(Frozen, frozen=True, kw_only=True):
    """The bands, `low <= score < high`, in which the score's stability is measured."""

    cuts: tuple[Number, ...]
    shares: tuple[float, ...]


class Segment(Frozen, frozen=True, kw_only=True):
    """One points table with its policy. A card without segments has one, with no name."""

    name: str | None = None
    #: An account belongs to the first named segment whose condition it meets.
    when: Condition | None = None
    #: Its share of development, against which the mix is measured.
    share: float | None = None
    base_points: Number
    characteristics: tuple[Characteristic, ...]
    cutoff: Number | None = None
    refer_from: Number | None = None
    #: The reference for stability: the score's bands, and the effective number of accounts.
    bands: ScoreBands | None = None
    accounts: int | None = None


class Scale(Frozen, frozen=True, kw_only=True):
    """score = offset + factor × ln(good odds). The factor is negative where higher is worse."""

    offset: float
    factor: float
    #: No account gets a lower PD than this. Its score is not affected.
    pd_floor: float | None = None

    def pd(self, score: float) -> float:
        log_odds = (score - self.offset) / self.factor
        return max(1 / (1 + math.exp(min(log_odds, 700))), self.pd_floor or 0.0)

    def score(self, pd: float) -> float:
        """The score that stands for this PD, before any floor."""
        return self.offset + self.factor * math.log((1 - pd) / pd)


class Bucket(Frozen, frozen=True, kw_only=True):
    """A risk grade: a named range of scores, with an optional action."""

    name: str
    #: The worst score that the bucket holds. The last bucket has none.
    worst_score: Number | None = None
    action: str | None = None
    #: The share and the bad rate in development.
    share: float | None = None
    bad_rate: float | None = None


class Card(Frozen, frozen=True, kw_only=True):
    """A whole scorecard: its input fields, derived columns, points tables, scale and policy."""

    format: int
    #: The column that identifies an account, if the build was given one.
    id: str | None = None
    decimals: int
    higher_is: Direction
    unseen: UnseenRule
    #: Without a scale, a card gives no PD.
    scale: Scale | None = None
    fields: tuple[Field, ...]
    #: Settles a date such as 01/02/2024, in a field or a month. Without it, that is an error.
    date_order: DateOrder | None = None
    panel: Panel | None = None
    derived: tuple[Derived, ...] = ()
    #: The first rule that an account meets gives the reason why it is not scored.
    not_scored: tuple[Rule, ...] = ()
    segments: tuple[Segment, ...]
    #: From the lowest risk to the highest.
    buckets: tuple[Bucket, ...] = ()

    @property
    def sign(self) -> int:
        """Multiplied by this, a higher score is always a better one."""
        return 1 if self.higher_is == "better" else -1

    @property
    def columns(self) -> dict[str, Field]:
        """The input fields and derived columns, by name."""
        return {column.name: column for column in (*self.fields, *self.derived)}

    @property
    def conditions(self) -> list[Condition]:
        """The not-scored rules, and then the segments' conditions."""
        return [*self.not_scored, *(segment.when for segment in self.segments if segment.when)]

    @property
    def is_segmented(self) -> bool:
        return self.segments[0].when is not None

    @property
    def characteristic_names(self) -> list[str]:
        """The characteristics of all segments, in the order of the `points_` columns."""
        names = (c.name for segment in self.segments for c in segment.characteristics)
        return list(dict.fromkeys(names))

    @property
    def crosses(self) -> dict[str, Cross]:
        """The grid of each two-way characteristic, by its name."""
        return {column.name: column.cross for column in self.derived if column.cross}

    def axes_of(self, column: str) -> list[Axis]:
        """A column's bands in each cross that reads it."""
        axes = (axis for cross in self.crosses.values() for axis in (cross.rows, cross.columns))
        return [axis for axis in axes if axis.column == column]

    def columns_of(self, characteristic: str) -> tuple[str, ...]:
        """The columns whose values decide a characteristic's bin: its own, or a cross's two."""
        cross = self.crosses.get(characteristic)
        return cross.names if cross else (characteristic,)

    def units(self, points: Number) -> int:
        """Points as a whole number of their last decimal place, so that sums are exact."""
        return to_units(points, self.decimals)

    def points(self, units: int) -> Number:
        return from_units(units, self.decimals)


def oldest_format(card: Card) -> int:
    """The oldest format that has every key which the card uses."""
    bins = (bin for segment in card.segments for c in segment.characteristics for bin in c.bins)
    has_floor = card.scale is not None and card.scale.pd_floor is not None
    if any(field.changeable or field.step or field.spread for field in card.fields):
        return 2
    if any(field.two_digit_years_from for field in card.fields):
        return 2
    return 2 if has_floor or card.crosses or any(bin.reason for bin in bins) else 1


def in_oldest_format(card: Card) -> Card:
    """The card, marked so that every release which knows its keys can open it."""
    return replace(card, format=oldest_format(card))


def to_units(points: Number, decimals: int) -> int:
    per_point: int = 10**decimals
    return round(points * per_point)


def from_units(units: int, decimals: int) -> Number:
    per_point: int = 10**decimals
    return units / per_point if decimals else units


def encode(stored: Frozen) -> bytes:
    """A card or a manifest as the JSON file that a version holds."""
    return msgspec.json.format(msgspec.json.encode(stored), indent=1) + b"\n"
