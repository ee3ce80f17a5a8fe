"""Windows' rules, imposed on Linux. As a program, it is the `tallycard` command under them."""

import asyncio
import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

from tallycard import system

#: Stands for O_BINARY. Linux ignores this bit of `open`'s flags.
BINARY = 1 << 30


def _in_use():
    """The files that this process has open or mapped."""
    names = {
        line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().split("\n")[:-1]
    }
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            names.add(str(descriptor.readlink()))
    return {name for name in names if not Path(name).is_dir()}


def _unless_open(action):
    def checked(*paths, **options):
        folder = options.get("dir_fd")
        start = Path() if folder is None else Path(f"/proc/self/fd/{folder}").readlink()
        for path in (str((start / path).absolute()) for path in paths):
            if any(name == path or name.startswith(path + "/") for name in _in_use()):
                raise PermissionError(errno.EACCES, "The file is in use", path)
        return action(*paths, **options)

    return checked


def impose(assign):
    """`assign` is `setattr`, or a monkeypatch's."""
    assign(system, "WINDOWS", True)
    for name in ("unlink", "rename", "replace"):
        assign(os, name, _unless_open(getattr(os, name)))


def _impose_text_mode():
    """A descriptor that is opened without O_BINARY writes two bytes for a newline."""
    opened, written, as_text = os.open, os.write, set()

    def open_(path, flags, *others, **options):
        descriptor = opened(path, flags & ~BINARY, *others, **options)
        as_text.discard(descriptor)
        if flags & os.O_APPEND and not flags & BINARY:
            as_text.add(descriptor)
        return descriptor

    def write(descriptor, content):
        if descriptor not in as_text:
            return written(descriptor, content)
        written(descriptor, content.replace(b"\n", b"\r\n"))
        return len(content)

    os.O_BINARY, os.open, os.write = BINARY, open_, write


if __name__ == "__main__":
    from tallycard.cli import main

    impose(setattr)
    _impose_text_mode()
    # A worker there has the selector loop, which cannot start a subprocess.
    sys.modules["uvloop"] = None
    asyncio.SelectorEventLoop._make_subprocess_transport = (
        asyncio.BaseEventLoop._make_subprocess_transport
    )
    main()
