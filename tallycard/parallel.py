"""Work on several cores. numpy and polars let go of the interpreter's lock while they compute."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

CORES = min(
    len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8
)
_CHUNK_ROWS = 2**16


def parallel_map(
    work: Callable[[_Item], _Result], items: Sequence[_Item], threads: int = CORES
) -> list[_Result]:
    """Call `work` on every item in a pool of threads, and return the results in order."""
    if min(len(items), threads) <= 1:
        return list(map(work, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def chunks(rows: int) -> list[slice]:
    """Slices of rows small enough to stay in the processor's cache."""
    return [slice(start, start + _CHUNK_ROWS) for start in range(0, rows or 1, _CHUNK_ROWS)]
