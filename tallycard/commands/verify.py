"""`tallycard verify`."""

from pathlib import Path

from tallycard.artifact import store
from tallycard.commands.output import printable
from tallycard.model import check_engines


def verify(model: Path, /) -> None:
    """Check a model's files, and that its engines agree.

    Parameters
    ----------
    model
        A model folder, for its live version, or a version folder.
    """
    stored = store.read(model)
    store.verify_files(stored)
    tried = check_engines(stored, per_account=True)
    print(printable(f"{stored.model}, version {stored.number}, is sound."))
    print(f"All {len(stored.manifest.files)} files match their checksums.")
    print(f"Every engine agrees on {tried:,} accounts, on and beside every edge of every bin.")
