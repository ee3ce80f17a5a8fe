"""The flags that `monitor`, `compare` and `recalibrate` share, and the settings that they give."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter
from msgspec import structs

from tallycard.card import DateOrder
from tallycard.commands.reading import ReadFlags

Data = Annotated[Path | None, Parameter(allow_leading_hyphen=True)]
_Text = str | None
_Texts = list[str] | None


@Parameter(name="*", group="The accounts")
@dataclass(frozen=True, kw_only=True)
class AccountFlags:
    """
    Parameters
    ----------
    spec
        A TOML file with a [monitor] section. A flag overrides its key.
    target
        The column with the outcome.
    bad
        A value of the target that is bad. Repeat it for several. By default the build's, or 1.
    good
        A value that is good, where the target has more than two. The rest are left out.
    indeterminate
        A value that is neither, and is left out.
    join
        A second table with more of the card's fields, one row an account, to join by id.
    outcomes
        A second file, joined by id, with the target or other named columns.
    id
        The column that identifies an account. By default the card's own, or one named id.
    outcomes_id
        The id's column in the outcomes, where it has another name there.
    weight
        The column with each account's sample weight. By default the build's, if the data has it.
    unweighted
        Count each account once, though the data has the build's weight column.
    date
        The column with each account's date. In a decision log, by default its time.
    date_order
        Settles dates such as 01/02/2024.
    since
        Leave out accounts from before this date.
    before
        Leave out accounts from this date on.
    as_of
        For monthly rows, the month to score as of. By default each account's latest.
    later_months
        For monthly rows, take the outcome from the months after --as-of, as the build did.
    served_only
        Of a decision log, take only the lines that this very version served.
    """

    spec: Path | None = None
    target: _Text = None
    bad: _Texts = None
    good: _Texts = None
    indeterminate: _Texts = None
    join: Path | None = None
    outcomes: Path | None = None
    id: _Text = None
    outcomes_id: _Text = None
    weight: _Text = None
    unweighted: bool | None = None
    date: _Text = None
    date_order: DateOrder | None = None
    since: _Text = None
    before: _Text = None
    as_of: Annotated[_Text, Parameter(allow_leading_hyphen=True)] = None
    later_months: bool | None = None
    served_only: Annotated[bool | None, Parameter(negative="--every-version")] = None


NO_ACCOUNT_FLAGS = AccountFlags()


def settings(flags: AccountFlags, reading: ReadFlags) -> dict[str, Any]:
    """The flags as arguments of the functions `monitor`, `compare` and `recalibrate`."""
    return asdict(flags) | {"reading": structs.asdict(reading.options())}
