"""The files that a browser may name: a person's uploads, and those of the shared folder."""

import hashlib
import os
import re
import uuid
from collections.abc import AsyncIterator
from pathlib import Path

from tallycard.errors import ArtifactError, DataError, LimitError, nearest, quote
from tallycard_builder.workbench.access import Person

MEGABYTE = 2**20
#: A person's uploads may add up to this many times the limit on one.
UPLOADS_PER_PERSON = 20
_MAX_NAME_BYTES = 200


class FileShelf:
    """A browser gives a file's name, which is looked up in a listing and never joined to a path.

    An upload is kept under its checksum, so a later one of the same name changes no project's data.
    """

    def __init__(self, uploads: Path, shared: Path | None, max_upload: int) -> None:
        self._uploads, self._shared, self.max_upload = uploads, shared, max_upload
        if shared and not shared.is_dir():
            raise DataError(f"--files: {shared} is not a folder.")
        for abandoned in uploads.glob(".partial-*"):
            abandoned.unlink()

    def available(self, person: Person) -> dict[str, Path]:
        """By name. Of those with one name, the latest upload."""
        shared = sorted(self._shared.resolve().iterdir()) if self._shared else []
        return {
            path.name: path
            for path in (*shared, *self._uploaded(person))
            if path.is_file() and not path.is_symlink() and not path.name.startswith(".")
        }

    def find(self, person: Person, name: str) -> Path:
        files = self.available(person)
        if name not in files:
            hint = nearest(name, files) or " Upload it first."
            raise DataError(f"The workbench has no file named {quote(name)}.{hint}")
        return files[name]

    async def receive(self, person: Person, name: str, chunks: AsyncIterator[bytes]) -> None:
        _check_file_name(name)
        used = sum(path.stat().st_size for path in self._uploaded(person))
        partial, digest, size = self._uploads / f".partial-{uuid.uuid4().hex}", hashlib.sha256(), 0
        try:
            self._uploads.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                async for chunk in chunks:
                    size += len(chunk)
                    self._check_size(name, size, used)
                    digest.update(chunk)
                    file.write(chunk)
                file.flush()
                os.fsync(file.fileno())
            if not size:
                raise DataError(f"{quote(name)} is empty.")
            place = self._uploads / person.folder_name / digest.hexdigest()[:16] / name
            place.parent.mkdir(parents=True, exist_ok=True)
            partial.replace(place)
        except OSError as error:
            raise ArtifactError(f"{quote(name)} cannot be saved: {error.strerror}.") from None
        finally:
            partial.unlink(missing_ok=True)

    def _check_size(self, name: str, size: int, used: int) -> None:
        limit = self.max_upload // MEGABYTE
        if size > self.max_upload:
            raise LimitError(f"{quote(name)} is over the limit of {limit:,} MB for an upload.")
        if used + size > UPLOADS_PER_PERSON * self.max_upload:
            raise LimitError(
                f"Your uploads would pass their limit of {UPLOADS_PER_PERSON * limit:,} MB in all."
            )

    def _uploaded(self, person: Person) -> list[Path]:
        found = (self._uploads / person.folder_name).glob("*/*")
        return sorted(found, key=lambda path: path.stat().st_mtime_ns)


def _check_file_name(name: str) -> None:
    is_plain = name.isprintable() and not re.search(r'^[. ]|[/\\:*?"<>|]', name)
    if not (is_plain and 0 < len(name.encode()) <= _MAX_NAME_BYTES):
        raise DataError(
            f"{quote(name)} cannot be the name of an upload. It needs 1 to {_MAX_NAME_BYTES} "
            'bytes, no dot at the start, and none of / \\ : * ? " < > |.'
        )
