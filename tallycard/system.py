"""Where Windows differs: its rules on open files, its drives, and its shell's quotes."""

import os
import shlex
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

WINDOWS = os.name == "nt"
_PATIENCE_SECONDS = 2

_Result = TypeVar("_Result")


def when_free(action: Callable[[], _Result]) -> _Result:
    """Do something to a file that another process may be reading, as a service or a virus scanner
    does. Windows refuses to replace such a file, and to open one that is being replaced."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return action()
        except PermissionError:
            if not WINDOWS or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def scratch_folder(
    prefix: str = "tallycard-", inside: Path | None = None
) -> tempfile.TemporaryDirectory[str]:
    """A temporary folder. Windows cannot delete a file that a library still has open or mapped,
    which is no reason to fail work that is done."""
    return tempfile.TemporaryDirectory(prefix=prefix, dir=inside, ignore_cleanup_errors=True)


def relative_path(path: Path, start: Path = Path()) -> Path:
    """`path` as seen from `start`. No such path leads to another drive, so that one is absolute."""
    try:
        return Path(os.path.relpath(path, start))
    except ValueError:
        return path.absolute()


def shell_word(text: str) -> str:
    """Text as one word of a command that a user is to paste. cmd.exe knows no single quotes."""
    if not WINDOWS:
        return shlex.quote(text)
    word = subprocess.list2cmdline([text])
    is_bare = not word.startswith('"') and not set(word).isdisjoint("&|<>^(),;")
    return f'"{word}"' if is_bare else word
