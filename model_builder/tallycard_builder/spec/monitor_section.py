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
    """`[monitor]`: the settings of `monitor`, `compare` and `recalibrate`."""

    #: The column that holds the outcome. If it has the same name as in the build, it also has the
    #: build's good and bad values.
    target: _Name | None = None
    #: The target's values that mean bad.
    bad: Values = ()
    #: The target's values that mean good.
    good: Values = ()
    #: The target's values that are neither good nor bad.
    indeterminate: Values = ()
    #: For monthly rows: take the outcome from the months after the one that is scored.
    later_months: bool = False
    #: The column that identifies an account. By default, the card's.
    id: _Name | None = None
    #: The id's column in the outcomes file, if it has another name there.
    outcomes_id: _Name | None = None
    #: The column of sample weights. By default the build's, if the data has it.
    weight: _Name | None = None
    #: Use no weights, even if the data has the build's weight column.
    unweighted: bool = False
    #: The column with each account's date. For a decision log, by default each line's day in UTC.
    date: _Name | None = None
    #: How to read a date such as `01/02/2024`, if the column itself does not show it.
    date_order: DateOrder | None = None
    #: The length of a period. By default it is chosen from the span of the dates.
    period: Length | None = None
    #: Columns by whose values the figures are broken down.
    by: tuple[_Name, ...] = ()
    #: The column with the decision that was really made, for the analysis of overrides.
    decision: _Name | None = None
    #: The values of `decision` that mean approved. By default words such as approved, accepted,
    #: booked, yes and 1.
    approved: Values = ()
    #: The values that mean declined. If both lists are given, other values are left out.
    declined: Values = ()
    #: The column that says why a decision went against the card.
    override_reason: _Name | None = None
    #: A column that shows early delinquency: a yes/no flag, or a number such as days past due.
    early: _Name | None = None
    #: The value from which a numeric `early` column counts as delinquent.
    early_from: float | None = None
    #: The column with days or months past due now.
    arrears: _Name | None = None
    #: The column with days or months past due at an earlier time. Monthly rows do not need it.
    arrears_before: _Name | None = None
    #: For a decision log: take only the lines that this version served.
    served_only: bool = False
    #: Exit with status 3 if any light is red.
    fail_on_red: bool = False
    #: The fewest accounts for a PSI.
    min_accounts: Annotated[int, Meta(ge=1)] = MIN_ACCOUNTS
    #: The fewest goods, and the fewest bads, for a Gini or a recalibration.
    min_bads: Annotated[int, Meta(ge=2)] = 20
    #: The limit of green, then of amber, for a PSI.
    psi: Limits = (WATCH, SHIFTED)
    #: The same for a fall in Gini, as a share of the Gini at the build.
    gini_fall: Limits = (0.10, 0.20)
    #: The same for the actual bad rate less the expected, as a share of the expected.
    bad_rate_gap: Limits = (0.10, 0.25)
    #: The same for the share of decisions that were overridden.
    override_rate: Limits = (0.05, 0.10)
    #: The same for the share of rows in error.
    error_rate: Limits = (0.001, 0.05)
