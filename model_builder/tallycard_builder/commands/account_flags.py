"""The flags that `monitor`, `compare` and `recalibrate` share, and the settings that they give."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from cyclopts import Parameter

from tallycard.artifact import store
from tallycard.card import DateOrder
from tallycard.commands.reading import ReadFlags
from tallycard.errors import SpecError, quote
from tallycard.parsing.text import fold
from tallycard.tables import dates
from tallycard_builder.spec.monitor_section import Monitor

if TYPE_CHECKING:
    from tallycard_builder.monitoring.portfolio.sources import Request

Data = Annotated[Path | None, Parameter(allow_leading_hyphen=True)]
_Text = str | None
_Texts = list[str] | None
_VALUES = ("bad", "good", "indeterminate")
_LIMITS = ("psi", "gini_fall", "bad_rate_gap", "override_rate", "error_rate")
#: Each key, and the one that it makes no sense without.
_NEEDS = {
    **dict.fromkeys(_VALUES, "target"),
    **dict.fromkeys(("approved", "declined", "override_reason"), "decision"),
    "early_from": "early",
    "arrears_before": "arrears",
}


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


def request(
    version: store.Version,
    data: Path | None,
    flags: AccountFlags,
    reading: ReadFlags,
    monitor_flags: Mapping[str, object] | None = None,
    needs_target: bool = False,
) -> "Request":
    """Combine the flags, the spec's `[monitor]` section and the build's target into one request.

    Only `monitor` gives `monitor_flags`. The other commands ignore the spec's keys for those.
    """
    from tallycard_builder.monitoring.portfolio import origin
    from tallycard_builder.monitoring.portfolio.sources import Request

    shared = {key: flag for key, flag in asdict(flags).items() if key in Monitor.__struct_fields__}
    keys = _section(flags.spec) if flags.spec else {}
    if monitor_flags is None:
        keys = {key: value for key, value in keys.items() if key in (*shared, *_LIMITS, "min_bads")}
    given = {**shared, **(monitor_flags or {})}
    keys |= _checked({key: value for key, value in given.items() if value is not None}, "")

    if flags.weight and flags.unweighted:
        raise SpecError("Give --weight or --unweighted, not both.")
    if flags.weight:
        keys.pop("unweighted", None)
    elif keys.get("unweighted"):
        keys.pop("weight", None)

    built = origin.target(version)
    joins_only_outcomes = flags.outcomes and not keys.keys() & {"decision", "early", "arrears"}
    if built.target and (needs_target or joins_only_outcomes or keys.keys() & set(_VALUES)):
        keys.setdefault("target", built.target)
    same = built.target and fold(built.target) == fold(keys.get("target", ""))
    from_build = bool(same and built.bad and built.good and not keys.keys() & set(_VALUES))
    if from_build:
        neither = (*built.indeterminate, *built.missing)
        keys |= {"bad": built.bad, "good": built.good, "indeterminate": neither}
    if keys.get("later_months"):
        _check_later_months(data, flags, reading, "target" in keys)
    elif needs_target and "target" not in keys:
        other = ", or give --later-months" if version.card.panel else ""
        raise SpecError(f"Name the column that holds the outcome, with --target{other}.")
    for key, other in _NEEDS.items():
        if key in keys and other not in keys:
            raise SpecError(f"--{key.replace('_', '-')} needs --{other}.")
    if "arrears" in keys and "arrears_before" not in keys and not version.card.panel:
        raise SpecError("--arrears needs --arrears-before, since the card reads no monthly rows.")
    return Request(
        data=data,
        settings=msgspec.convert(keys, Monitor),
        reading=reading.options(),
        join=flags.join,
        outcomes=flags.outcomes,
        as_of=flags.as_of,
        since=_day(flags.since, "--since"),
        before=_day(flags.before, "--before"),
        values_from_build=from_build,
        follows_arrears=monitor_flags is not None,
    )


def _check_later_months(
    data: Path | None, flags: AccountFlags, reading: ReadFlags, has_target: bool
) -> None:
    if has_target:
        raise SpecError("An account has one outcome: give a target or --later-months, not both.")
    if flags.as_of is None:
        raise SpecError("--later-months needs --as-of, the month that they follow.")
    is_pipe = data is not None and data.exists() and not (data.is_file() or data.is_dir())
    if data is None or reading.query or is_pipe or str(data) == "-":
        raise SpecError("--later-months reads the data twice, so it must be a file.")


def _section(path: Path) -> dict[str, Any]:
    from tallycard_builder.spec import spec_file

    document = spec_file.read(path)
    if "monitor" not in document:
        raise SpecError(f"{path} has no [monitor] section.")
    return _checked(document["monitor"], f"{path}: ")


def _checked(section: object, source: str) -> dict[str, Any]:
    from tallycard_builder.spec import spec_file

    try:
        keys: dict[str, Any] = spec_file.plain(
            section, msgspec.inspect.type_info(Monitor), "monitor"
        )
    except SpecError as error:
        raise SpecError(f"{source}{error}") from None
    for key in _LIMITS:
        if key in keys and keys[key][0] > keys[key][1]:
            raise SpecError(f"{source}monitor.{key} gives the limit of green first, then of amber.")
    return {key: value for key, value in keys.items() if value != []}


def _day(text: str | None, flag: str) -> dt.date | None:
    if text is None:
        return None
    day_first, month_first = dates.readings(text)
    if day_first is None or day_first != month_first:
        raise SpecError(f"{flag} is {quote(text)}. Write it as 2017-01-31.")
    return day_first
