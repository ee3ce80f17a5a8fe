"""The settings that `monitor`, `compare` and `recalibrate` share, as a request for accounts."""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from tallycard.artifact import store
from tallycard.errors import SpecError, quote
from tallycard.parsing.text import fold
from tallycard.tables import dates
from tallycard.tables.source import can_be_read_twice
from tallycard_builder.data.dataset import DataLike
from tallycard_builder.monitoring.portfolio import origin
from tallycard_builder.monitoring.portfolio.sources import Request
from tallycard_builder.spec import spec_file
from tallycard_builder.spec.monitor_section import Monitor
from tallycard_builder.tasks.arguments import read_options, source_of

_VALUES = ("bad", "good", "indeterminate")
_LIMITS = ("psi", "gini_fall", "bad_rate_gap", "override_rate", "error_rate")
#: The keys of `[monitor]` that `compare` and `recalibrate` read too.
_SHARED = (
    *("target", *_VALUES, "later_months", "id", "outcomes_id", "weight", "unweighted"),
    *("date", "date_order", "served_only", "min_bads", *_LIMITS),
)
#: The settings that say where the accounts are, and are no keys of `[monitor]`.
_SOURCES = ("spec", "join", "outcomes", "as_of", "since", "before", "reading")
#: Each key, and the one that it makes no sense without.
_NEEDS = {
    **dict.fromkeys(_VALUES, "target"),
    **dict.fromkeys(("approved", "declined", "override_reason"), "decision"),
    "early_from": "early",
    "arrears_before": "arrears",
}


def request(
    version: store.Version,
    data: DataLike | None,
    settings: Mapping[str, Any],
    *,
    is_monitor: bool = False,
    needs_target: bool = False,
) -> Request:
    """Combine the caller's settings, a spec's `[monitor]` section and the build's target.

    A setting that is None was not given.
    """
    sources = {key: settings.get(key) for key in _SOURCES}
    given = _checked({k: v for k, v in settings.items() if k not in sources and v is not None}, "")
    keys = {} if sources["spec"] is None else _section(sources["spec"])
    if not is_monitor:
        if unused := [key for key in given if key not in _SHARED]:
            raise SpecError(f"The setting {quote(unused[0])} is only for monitor.")
        keys = {key: value for key, value in keys.items() if key in _SHARED}
    keys |= given

    if given.get("weight") and given.get("unweighted"):
        raise SpecError("Give --weight or --unweighted, not both.")
    if given.get("weight"):
        keys.pop("unweighted", None)
    elif keys.get("unweighted"):
        keys.pop("weight", None)

    outcomes = source_of(sources["outcomes"], "The frame of outcomes")
    built = origin.target(version)
    joins_only_outcomes = outcomes and not keys.keys() & {"decision", "early", "arrears"}
    if built.target and (needs_target or joins_only_outcomes or keys.keys() & set(_VALUES)):
        keys.setdefault("target", built.target)
    same = built.target and fold(built.target) == fold(keys.get("target", ""))
    from_build = bool(same and built.bad and built.good and not keys.keys() & set(_VALUES))
    if from_build:
        neither = (*built.indeterminate, *built.missing)
        keys |= {"bad": built.bad, "good": built.good, "indeterminate": neither}
    asked = Request(
        data=source_of(data, "The frame"),
        settings=msgspec.convert(keys, Monitor),
        reading=read_options(sources["reading"]),
        join=source_of(sources["join"], "The frame to join"),
        outcomes=outcomes,
        as_of=None if sources["as_of"] is None else str(spec_file.builtin(sources["as_of"])),
        since=_day(sources["since"], "--since"),
        before=_day(sources["before"], "--before"),
        values_from_build=from_build,
        follows_trials=is_monitor,
        follows_arrears=is_monitor,
    )
    if keys.get("later_months"):
        _check_later_months(asked)
    elif needs_target and "target" not in keys:
        other = ", or give --later-months" if version.card.panel else ""
        raise SpecError(f"Name the column that holds the outcome, with --target{other}.")
    for key, other in _NEEDS.items():
        if key in keys and other not in keys:
            raise SpecError(f"--{key.replace('_', '-')} needs --{other}.")
    if "arrears" in keys and "arrears_before" not in keys and not version.card.panel:
        raise SpecError("--arrears needs --arrears-before, since the card reads no monthly rows.")
    return asked


def _check_later_months(asked: Request) -> None:
    if asked.settings.target:
        raise SpecError("An account has one outcome: give a target or --later-months, not both.")
    if asked.as_of is None:
        raise SpecError("--later-months needs --as-of, the month that they follow.")
    if asked.reading.query or not can_be_read_twice(asked.data):
        raise SpecError("--later-months reads the data twice, so it must be a file.")


def _section(spec: Any) -> dict[str, Any]:
    """The `[monitor]` section of a spec, which is a mapping or a path."""
    is_mapping = isinstance(spec, Mapping)
    document, name = (spec, "The spec") if is_mapping else (spec_file.read(Path(spec)), spec)
    if "monitor" not in document:
        raise SpecError(f"{name} has no [monitor] section.")
    return _checked(document["monitor"], f"{name}: ")


def _checked(section: object, source: str) -> dict[str, Any]:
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


def _day(given: object, flag: str) -> dt.date | None:
    if given is None:
        return None
    text = str(spec_file.builtin(given))
    day_first, month_first = dates.readings(text)
    if day_first is None or day_first != month_first:
        raise SpecError(f"{flag} is {quote(text)}. Write it as 2017-01-31.")
    return day_first
