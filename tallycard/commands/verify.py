"""`tallycard verify`."""

from pathlib import Path

from tallycard.artifact import store
from tallycard.commands.output import printable
from tallycard.model import Model, check_engines
from tallycard.scoring.standalone import check_standalone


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
    tried_raw = 0
    if store.STANDALONE in stored.manifest.files:
        graph = store.read_document(stored, store.STANDALONE)
        place = str(stored.folder / store.STANDALONE)
        tried_raw = check_standalone(stored.card, Model(stored).accounts, graph, place)
    print(printable(f"{stored.model}, version {stored.number}, is sound."))
    print(f"All {len(stored.manifest.files)} files match their checksums.")
    print(f"Every engine agrees on {tried:,} accounts, on and beside every edge of every bin.")
    if tried_raw:
        print(f"The standalone graph agrees on {tried_raw:,} accounts, from their raw fields.")
