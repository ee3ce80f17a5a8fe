"""From account data to a published scorecard.

The names in `__all__` are the public API. Every module under this package is internal.
"""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl

    from tallycard.tables.frames import PandasFrame
    from tallycard_builder.pipeline.built import Built

__all__ = ["build"]


def build(
    spec: "str | os.PathLike[str] | Mapping[str, Any]",
    data: "pl.DataFrame | PandasFrame | str | os.PathLike[str] | None" = None,
    *,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
) -> "Built":
    """Build a card from a spec, which is a TOML file or a mapping of the same shape.

    `data`, a frame or a path, takes the place of the spec's `data.path`. With `out`, a model
    folder, the card is published there. The result scores like a loaded model, and has `publish`.
    """
    from tallycard_builder.pipeline.built import build_from

    return build_from(spec, data, out, report)
