"""`tallycard promote`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from tallycard import promotion
from tallycard.artifact.history import Role
from tallycard.commands.versions import print_change


def promote(
    model: Path,
    version: int,
    /,
    *,
    role: Annotated[Role, Parameter(name="--as")] = "live",
    share: float | None = None,
    why: str | None = None,
    force: bool = False,
) -> None:
    """Verify a version, and make it live, the shadow or the challenger.

    Parameters
    ----------
    model
        The model's folder.
    version
        The version's number.
    role
        The role that it takes. none ends a shadow or a challenger.
    share
        The share of accounts that a challenger answers. By default 0.1.
    why
        The reason, for the model's history.
    force
        Go ahead although it needs fields that the live version does not, or has no cutoff.
    """
    print_change(promotion.promote(model, version, role=role, share=share, why=why, force=force))
