"""The limits on what a packed file may hold, and gzip and zip unpacked within them."""

import gzip
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO

import polars as pl

from tallycard.errors import DataError, LimitError, listing
from tallycard.tables.options import ALWAYS_UNPACKED, MAX_INFLATION, MAX_UNPACKED
from tallycard.tables.table import Batch

_DAMAGE = (EOFError, gzip.BadGzipFile, zlib.error, zipfile.BadZipFile)
#: Text up to this many bytes a cell is never too much, however well it packs.
_USUAL_CELL = 100


def gunzip(path: Path, name: str, target: Path) -> None:
    try:
        with gzip.GzipFile(path) as source:
            _copy(source, target, name, _limit(path.stat().st_size))
    except _DAMAGE as error:
        raise _damaged(name, error) from None


def unzip(path: Path, name: str, target: Path) -> str | None:
    """Unpack the archive's one file and give its name. None means that it is a workbook."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if _is_content(member)]
            if sum(member.file_size for member in members) > _limit(path.stat().st_size):
                raise _too_large(name, _limit(path.stat().st_size))
            names = [member.filename for member in members]
            if "[Content_Types].xml" in names:
                return None
            if len(members) != 1:
                raise DataError(
                    f"{name} must hold one file, and holds {listing(names) or 'none'}. "
                    "Unpack it, and name the file that you want."
                )
            with archive.open(members[0]) as source:
                _copy(source, target, name, _limit(path.stat().st_size))
            return names[0]
    except (*_DAMAGE, RuntimeError) as error:
        raise _damaged(name, error) from None


def within_text_limit(batches: Iterable[Batch], packed: int, name: str) -> Iterator[Batch]:
    """Parquet and Arrow can hold a long text once for any number of rows. Read so, it takes no
    room, but each step after that would repeat it. `packed` is the file's size."""
    limit, excess = _limit(packed), 0
    for batch in batches:
        frame = batch.frame
        sizes = (
            pl.col(pl.String).str.len_bytes(),
            pl.col(pl.Categorical, pl.Enum).cat.len_bytes(),
            pl.col(pl.Binary).bin.size(),
        )
        totals = frame.select(size.cast(pl.Int64).sum() for size in sizes)
        excess += sum(column[0] - _USUAL_CELL * frame.height for column in totals)
        if excess > limit:
            raise LimitError(
                f"{name} unpacks to more than {limit // 2**20:,} MB of long texts, its limit."
            )
        yield batch


def _is_content(member: zipfile.ZipInfo) -> bool:
    parts = PurePosixPath(member.filename).parts
    return not member.is_dir() and not any(p.startswith((".", "__MACOSX")) for p in parts)


def _limit(packed: int) -> int:
    return min(max(ALWAYS_UNPACKED, MAX_INFLATION * packed), MAX_UNPACKED)


def _copy(source: IO[bytes] | gzip.GzipFile, target: Path, name: str, limit: int) -> None:
    with target.open("wb") as file:
        while block := source.read(2**20):
            if file.tell() + len(block) > limit:
                raise _too_large(name, limit)
            file.write(block)


def _too_large(name: str, limit: int) -> LimitError:
    return LimitError(
        f"{name} unpacks to more than {limit // 2**20:,} MB, its limit. Unpack it first."
    )


def _damaged(name: str, error: Exception) -> DataError:
    return DataError(f"{name} cannot be unpacked: it is cut off, damaged or locked ({error}).")
