"""From account data to a published scorecard.

The names in `__all__` are the public API. Every module under this package is internal.
"""

import importlib
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tallycard.errors import FindingWarning

if TYPE_CHECKING:
    import polars as pl

    from tallycard.tables.frames import PandasFrame
    from tallycard_builder.pipeline.built import Built
    from tallycard_builder.pipeline.draft.draft import Draft
    from tallycard_builder.tasks.exploring import explore
    from tallycard_builder.tasks.exporting import export
    from tallycard_builder.tasks.importing import import_card
    from tallycard_builder.tasks.plotting import plot
    from tallycard_builder.tasks.recalibrating import recalibrate
    from tallycard_builder.tasks.reviewing import compare, monitor
    from tallycard_builder.tasks.searching import alternatives

__all__ = [
    "Draft",
    "FindingWarning",
    "alternatives",
    "build",
    "compare",
    "explore",
    "export",
    "import_card",
    "monitor",
    "plot",
    "recalibrate",
]
#: The module of each name that is imported on first use, so that `tallycard --help` stays quick.
_MODULES = {
    "Draft": "pipeline.draft.draft",
    "alternatives": "tasks.searching",
    "compare": "tasks.reviewing",
    "explore": "tasks.exploring",
    "export": "tasks.exporting",
    "import_card": "tasks.importing",
    "monitor": "tasks.reviewing",
    "plot": "tasks.plotting",
    "recalibrate": "tasks.recalibrating",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def build(
    spec: "str | os.PathLike[str] | Mapping[str, Any]",
    data: "pl.DataFrame | PandasFrame | str | os.PathLike[str] | None" = None,
    *,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
    hold: bool = False,
) -> "Built":
    """Build a scorecard. The result scores like a loaded model.

    It also has `gini`, `findings`, `plot` and `publish`.

    Parameters
    ----------
    spec
        The path of a TOML spec or of a version's folder, or a mapping of the same shape.
    data
        A polars or pandas frame, or a path. It takes the place of the spec's `data.path`.
    out
        A model's folder, in which the card is published as a new version.
    report
        Whether a published version gets `report.html` and `report.json`.
    hold
        Pin the live version first, so that the new one waits for `tallycard.promote`.

    Raises
    ------
    SpecError
        A key of the spec is unknown or wrong.
    DataError
        The data cannot be read, or cannot support a card.

    Warns
    -----
    FindingWarning
        For each critical finding that the spec does not acknowledge, such as a target leak.
    """
    from tallycard_builder.pipeline.built import build_from

    return build_from(spec, data, out, report, hold)
