"""The `[monitor]` section of a spec."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from tallycard.card import DateOrder, Frozen
from tallycard.stability import MIN_ACCOUNTS, SHIFTED, WATCH

Length: TypeAlias = Literal["day", "week", "month", "quarter", "year"]
Values: TypeAlias = tuple[str | bool | int | float, ...]
_Name: TypeAlias = Annotated[str, Meta(min_length=1)]
_Limit: TypeAlias = Annotated[float, Meta(ge=0, le=1e12)]
#: The limit of green, and then the limit of amber.
Limits: TypeAlias = tuple[_Limit, _Limit]


class Monitor(Frozen, frozen=True, kw_only=True):
    """The settings of `monitor`, `compare` and `recalibrate`. A flag overrides its key."""

    target: _Name | None = None
    bad: Values = ()
    good: Values = ()
    indeterminate: Values = ()
    #: Of monthly rows: take the outcome from the months after the one that is scored.
    later_months: bool = False
    id: _Name | None = None
    #: The id's column in the outcomes file, where it has another name there.
    outcomes_id: _Name | None = None
    #: By default the build's weight column, if the data has it and `unweighted` is not set.
    weight: _Name | None = None
    unweighted: bool = False
    date: _Name | None = None
    date_order: DateOrder | None = None
    period: Length | None = None
    by: tuple[_Name, ...] = ()
    #: The column with the real decision, and its values.
    decision: _Name | None = None
    approved: Values = ()
    declined: Values = ()
    override_reason: _Name | None = None
    #: A flag, or a number such as days past due, which counts from `early_from`.
    early: _Name | None = None
    early_from: float | None = None
    #: Days or months past due, now and earlier. Monthly rows need no `arrears_before`.
    arrears: _Name | None = None
    arrears_before: _Name | None = None
    #: Of a decision log, take only the lines that this very card served.
    served_only: bool = False
    fail_on_red: bool = False
    min_accounts: Annotated[int, Meta(ge=1)] = MIN_ACCOUNTS
    min_bads: Annotated[int, Meta(ge=2)] = 20
    psi: Limits = (WATCH, SHIFTED)
    #: As a share of the Gini at the build.
    gini_fall: Limits = (0.10, 0.20)
    #: Actual less expected, as a share of the expected bad rate.
    bad_rate_gap: Limits = (0.10, 0.25)
    #: Shares of the real decisions, and of the rows.
    override_rate: Limits = (0.05, 0.10)
    error_rate: Limits = (0.001, 0.05)
