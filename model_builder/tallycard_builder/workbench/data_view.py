"""The data screen: an exploration of the draft's data, as its page draws it."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from tallycard.errors import TallycardError
from tallycard.printed import window_in_words
from tallycard_builder.data import window_names
from tallycard_builder.data.accounts import read_accounts
from tallycard_builder.data.dataset import open_dataset
from tallycard_builder.exploration.explorer import explore_table
from tallycard_builder.exploration.over_time import ColumnsOverTime, columns_over_time
from tallycard_builder.exploration.profile import Profile
from tallycard_builder.exploration.results import Exploration
from tallycard_builder.panel.rolls import Rolls
from tallycard_builder.spec import CharacteristicSpec, Spec
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.workbench.projects import Project, parted

_MOST_TARGET_VALUES = 12


class DataFacts(NamedTuple):
    """What is known of the data under one spec."""

    exploration: Exploration
    over_time: ColumnsOverTime


def what_is_explored(spec: Spec) -> Spec:
    """The spec without the card's own choices, so that editing those explores nothing again."""
    plain = Spec(data=spec.data)
    characteristics = {
        name: CharacteristicSpec(type=settings.given_type, special=settings.special)
        for name, settings in spec.characteristics.items()
        if settings.special or settings.given_type in ("text", "date")
    }
    return replace(
        spec,
        characteristics=characteristics,
        crosses={},
        segment={},
        selection=plain.selection,
        policy=plain.policy,
        scale=plain.scale,
    )


def facts_of(spec: Spec, progress: Callable[[str], None]) -> DataFacts:
    data = Path(spec.data.path) if spec.data.path else None

    def brief(step: str) -> None:
        progress("Describing the columns" if step.startswith("Read") else step.rstrip("."))

    with open_dataset(data, spec) as table:
        found = explore_table(table, spec, brief)
    over_time = ColumnsOverTime([], [])
    if found.panel and spec.is_monthly:
        over_time = ColumnsOverTime([m.name for m in found.panel.months], found.panel.series)
    elif spec.data.date and found.flow and not any(c.fault for c in found.tables[0].columns):
        progress("Following each column over time")
        with open_dataset(data, spec) as table:
            over_time = columns_over_time(read_accounts(table, spec.for_reading()))
    return DataFacts(found, over_time)


def data_view(project: Project, spec: Spec, read: Callable[[], DataFacts]) -> Document:
    """If the data cannot be read, the settings that may mend that are still shown."""
    view: Document = {
        "spec": parted(spec)[0],
        "source": project.source(),
        "segment_rules": "\n".join(
            f"{name}: {sql}".replace("\n", "\n  ") for name, sql in spec.segments.items()
        ),
        "has_performance_file": "performance" in project.files(),
    }
    try:
        found, over_time = read()
    except TallycardError as error:
        return view | {"fault": str(error)}
    columns = [*(column for table in found.tables for column in table.columns)]
    columns += [column for column in found.made if column.name in spec.derive]
    by_month: dict[str | None, list[Document]] = {}
    for series in over_time.series:
        by_month.setdefault(series.column, []).append(
            {"title": series.title, "is_share": series.kind == "share", "values": series.values}
        )
    by_month.pop(None, None)
    is_defined = spec.data.target or (spec.panel and spec.panel.bad)
    supported = found.panel and found.panel.supported
    return view | {
        "reading": found.tables[0].reading,
        "rows": found.tables[0].rows,
        "outcome": found.outcome if is_defined else None,
        "columns": columns,
        "iv": {candidate.name: candidate.iv for candidate in found.candidates},
        "values": {column.name: _few_values(column) for column in columns},
        "flow": [
            replace(step, bads=None, bad_rate=None)
            if step.name in ("holdout", "out of time")
            else step
            for step in found.flow
        ],
        "findings": [
            finding
            for finding in found.findings
            if finding.code not in ("no_outcome", "quality_remarks")
        ],
        "months": over_time.periods,
        "by_month": by_month,
        "supported_bad": supported.bad if supported else None,
        "rolls": _roll_rates(found.panel.by_arrears if found.panel else None),
        "windows": _windows(found, spec, {column.name for column in columns}),
    }


def _roll_rates(rolls: Rolls | None) -> Document | None:
    if rolls is None:
        return None
    return {
        "levels": rolls.levels,
        "months": rolls.window,
        "counts": rolls.roll_rate.counts,
        "same_or_worse": rolls.roll_rate.same_or_worse,
    }


def _few_values(column: Profile) -> list[str]:
    """Those of a column that could be the target."""
    if column.distinct != len(column.bars) or column.distinct > _MOST_TARGET_VALUES:
        return []
    return [json.loads(b.label) if b.label.startswith('"') else b.label for b in column.bars]


def _windows(found: Exploration, spec: Spec, columns: set[str]) -> dict[str, dict[str, str]]:
    """By column, each history window's name and meaning, whether or not it is offered."""
    windows: dict[str, dict[str, str]] = {}
    if spec.panel and spec.is_monthly:
        names = {*(candidate.name for candidate in found.candidates), *spec.data.exclude}
        for name in sorted(names - columns):
            if window := window_names.named(name, spec.panel.history):
                windows.setdefault(window.column, {})[name] = window_in_words(window)
    return windows
