"""`tallycard demo`: two builds and then the service, joined through the command line."""

import shutil
from pathlib import Path

from tallycard.cli import run
from tallycard.errors import DataError, listing
from tallycard.system import scratch_folder
from tallycard_builder import demo as embedded


def demo(*, port: int = 8000, out: Path | None = None, files: Path | None = None) -> int:
    """Build two cards from the embedded data, then serve them.

    Parameters
    ----------
    port
        The port on 127.0.0.1. 0 takes a free one.
    out
        A folder in which to keep the models and their reports. By default they are temporary.
    files
        Only copy the demo's data and specs into this folder, to work on yourself.
    """
    if files:
        credit = embedded.DATA.with_name("README.md")
        return _copy([embedded.DATA, embedded.MONTHLY, *embedded.SPECS.values(), credit], files)
    with scratch_folder("tallycard-demo-") as scratch:
        models = out or Path(scratch)
        for name, spec in embedded.SPECS.items():
            if status := run(["build", str(spec), "--out", str(models / name)]):
                return status
        return run(["serve", str(models), "--port", str(port)])


def _copy(sources: list[Path], folder: Path) -> int:
    if taken := [source.name for source in sources if (folder / source.name).exists()]:
        raise DataError(f"{folder} already has {listing(taken)}. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for source in sources:
        print(shutil.copyfile(source, folder / source.name))
    return 0
