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
_PIECE_ROWS = 2**16


def parallel_map(
    work: Callable[[_Item], _Result], items: Sequence[_Item], threads: int = CORES
) -> list[_Result]:
    """The results, in the order of the items."""
    if min(len(items), threads) <= 1:
        return list(map(work, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def chunks(rows: int) -> list[slice]:
    """Runs of rows that stay in the processor's cache."""
    return [slice(start, start + _PIECE_ROWS) for start in range(0, rows or 1, _PIECE_ROWS)]
