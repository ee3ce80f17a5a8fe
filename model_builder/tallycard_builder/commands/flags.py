"""The flags that say what the data holds, and how flags override a spec."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import msgspec
from cyclopts import Parameter
from msgspec.structs import replace

from tallycard.card import DateOrder
from tallycard.commands.reading import ReadFlags
from tallycard.errors import SpecError, quote

if TYPE_CHECKING:
    from tallycard_builder.spec import Spec

Source: TypeAlias = Annotated[Path | None, Parameter(name="DATA|SPEC", allow_leading_hyphen=True)]
_Signed: TypeAlias = Annotated[list[str] | None, Parameter(allow_leading_hyphen=True)]
#: By section and key. None is a flag that was not given.
Overrides: TypeAlias = Mapping[str, Mapping[str, Any]]

#: Keys that are one choice: a flag for any of them replaces the spec's keys for all.
CUTOFF_KEYS = ("cutoff", "max_bad_rate", "approval_rate")


@Parameter(name="*", group="Data")
@dataclass(frozen=True, kw_only=True)
class DataFlags:
    data: Path | None = None
    """The data for a spec, in place of its data.path."""
    join: Path | None = None
    """A second table with one row an account, to join by id."""
    target: str | None = None
    """The column with the outcome."""
    bad: list[str] | None = None
    """A value of the target that is bad. Repeat it for several. By default 1 or true."""
    good: list[str] | None = None
    """A value that is good, where the target has more than two. The rest are left out."""
    indeterminate: list[str] | None = None
    """A value that is neither, and is left out."""
    id: str | None = None
    """The column that identifies an account."""
    weight: str | None = None
    """The column with each account's sample weight."""
    date: str | None = None
    """The column with each account's date, for stability by period."""
    date_order: DateOrder | None = None
    """Settles dates such as 01/02/2024."""
    two_digit_years_from: int | None = None
    """The first year that two digits can mean. With 1930, 55 is 1955 and 29 is 2029."""
    exclude: list[str] | None = None
    """Columns to leave out, as A,B."""
    protected: list[str] | None = None
    """Columns that must never be scored, as A,B."""
    special: _Signed = None
    """Codes that get a bin of their own in each numeric column, as --special=-7,-8,-9."""
    missing: _Signed = None
    """A further spelling of a missing value. Repeat it for several."""
    holdout: float | None = None
    """The share of accounts that is kept back to test the card. By default 0.3."""
    seed: int | None = None
    """Another seed gives another holdout."""


NO_DATA_FLAGS = DataFlags()


def spec_and_data(
    source: Path | None, flags: DataFlags, reading: ReadFlags, more: Overrides, out: Path | None
) -> tuple["Spec", Path | None]:
    """`source` is the data or a spec, and `out` the model's folder if there is one."""
    from tallycard_builder.spec import paths, spec_file

    spec_path = source if source and source.suffix.lower() == ".toml" else None
    document = spec_file.read(spec_path) if spec_path else {}
    data = msgspec.to_builtins(reading.options()) | asdict(flags)
    split = {key: data.pop(key) for key in ("holdout", "seed")}
    data |= {
        "data": None,
        "exclude": split_names(flags.exclude),
        "protected": split_names(flags.protected),
        "special": [number(code, "--special") for code in split_names(flags.special) or ()] or None,
    }
    for overrides in ({"data": data, "split": split}, more):
        _override(document, overrides)
    spec = paths.located(spec_file.parse(document, str(spec_path or "")), spec_path, out)
    # A flag's path is relative to here, and not to the spec.
    if flags.join:
        spec = replace(spec, data=replace(spec.data, join=str(flags.join)))
    if spec.rejects and (rejects := more.get("rejects", {}).get("path")):
        spec = replace(spec, rejects=replace(spec.rejects, path=str(rejects)))
    stated = Path(spec.data.path) if spec.data.path else None
    return spec, flags.data or (stated if spec_path else source)


def cutoff_value(text: str | None) -> int | float | str | None:
    """A score, or the name of a rule that finds one."""
    return text if text is None or text[:1].isalpha() else number(text, "--cutoff")


def number(text: str, flag: str) -> int | float:
    try:
        value = float(text)
    except ValueError:
        raise SpecError(f"{flag}: {quote(text)} is not a number.") from None
    return int(value) if value.is_integer() else value


def _override(document: dict[str, Any], overrides: Overrides) -> None:
    for section, keys in overrides.items():
        given = {key: value for key, value in keys.items() if value is not None}
        if section == "panel" and given and "period" not in given and section not in document:
            raise SpecError("The flags for monthly rows need --period, the column with the month.")
        if section == "segmentation" and "by" in given:
            document.pop("segments", None)
        if given and isinstance(written := document.get(section, {}), dict):
            replaced = CUTOFF_KEYS if section == "policy" else ()
            document[section] = {k: v for k, v in written.items() if k not in replaced} | given


def split_names(lists: list[str] | None) -> list[str] | None:
    return lists and [item.strip() for text in lists for item in text.split(",") if item.strip()]
