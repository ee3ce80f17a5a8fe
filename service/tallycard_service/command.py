"""`tallycard serve`, whose flags are the fields of `Settings`."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from tallycard_service.settings import Settings, from_environment


@Parameter(name="*")
class ServeFlags(Settings):
    """The settings that the command line gives. The environment supplies the rest.

    Only `given` says which those are, since a flag may be given with its default value.
    """

    dir: Annotated[Path, Parameter(parse=False)]
    api_keys: Annotated[tuple[str, ...], Parameter(parse=False)]

    def __init__(self, **given: Any) -> None:
        self.given = given


def serve(dir: Path | None = None, /, *, flags: ServeFlags | None = None) -> None:
    """Serve models over HTTP. Each flag is also a variable, such as TALLYCARD_PORT.

    Parameters
    ----------
    dir
        A model folder, or a folder of them.
    """
    from tallycard_service.server import run

    given = flags.given if flags else {}
    run(from_environment(given if dir is None else {"dir": dir, **given}))
