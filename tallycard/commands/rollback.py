"""`tallycard rollback`."""

from pathlib import Path

from tallycard import promotion
from tallycard.commands.versions import print_change


def rollback(model: Path, /, *, why: str | None = None) -> None:
    """Undo the last change to what callers get: end a new challenger, or restore a live version.

    Parameters
    ----------
    model
        The model's folder.
    why
        The reason, for the model's history.
    """
    print_change(promotion.rollback(model, why=why))
