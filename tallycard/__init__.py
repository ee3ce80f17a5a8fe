"""Load a finished scorecard, score accounts with it, and put its versions live.

The names in `__all__` are the public API. Every module under this package is internal.
"""

import os
from typing import TYPE_CHECKING

from tallycard.errors import AccountError, ArtifactError, DataError, SpecError, TallycardError

if TYPE_CHECKING:
    from tallycard.model import Model, load
    from tallycard.promotion import promote, rollback

# onnxruntime reads this once, when it is imported. Tallycard makes no outgoing connection.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__version__ = "0.1.0"
__all__ = [
    "AccountError",
    "ArtifactError",
    "DataError",
    "Model",
    "SpecError",
    "TallycardError",
    "load",
    "promote",
    "rollback",
]


def __getattr__(name: str) -> object:
    # Imported on use, so that `tallycard --help` does not wait for polars.
    if name in ("Model", "load"):
        from tallycard import model

        return getattr(model, name)
    if name in ("promote", "rollback"):
        from tallycard import promotion

        return getattr(promotion, name)
    raise AttributeError(f"module 'tallycard' has no attribute {name!r}")
