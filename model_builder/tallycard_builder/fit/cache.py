"""A cache of the stages' results, so that a changed spec repeats only what depends on it."""

import copy
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, TypeVarTuple

import msgspec

from tallycard_builder.data.overrides import CharacteristicOverrides

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")


class StageCache:
    """Calls a stage, unless it holds the result for the same arguments.

    Settings are compared by value. Data, and the results of other stages, are frozen and large, so
    they are compared by identity. A result is kept until `builds` builds in a row have not used it.
    """

    def __init__(self, builds: int = 2) -> None:
        self._builds, self._build = builds, 0
        #: The last build that used each result, its arguments, and the result. Holding the
        #: arguments keeps their identities from being given to other objects.
        self._held: dict[Hashable, tuple[int, object, Any]] = {}
        #: The keys that are held however many builds pass them over, and whether to add to them.
        self._kept: set[Hashable] = set()
        self._is_keeping = False

    def __call__(self, stage: Callable[[*_Arguments], _Result], *arguments: *_Arguments) -> _Result:
        if not self._builds:
            return stage(*arguments)
        key = (stage, _key(arguments))
        held = self._held.get(key)
        result: _Result = stage(*arguments) if held is None else held[2]
        self._held[key] = (self._build, arguments, result)
        if self._is_keeping:
            self._kept.add(key)
        return result

    @contextmanager
    def keeping(self) -> Iterator[None]:
        """Hold the results that this block uses, until the next such block."""
        self._kept, self._is_keeping = set(), True
        try:
            yield
        finally:
            self._is_keeping = False

    def trial(self) -> "StageCache":
        """A copy for a build that may fail, which would otherwise cost this cache its results."""
        trial = copy.copy(self)
        trial._held = dict(self._held)
        return trial

    def next_build(self) -> None:
        self._build += 1
        oldest = self._build - self._builds
        self._held = {
            key: held for key, held in self._held.items() if held[0] >= oldest or key in self._kept
        }


NO_CACHE = StageCache(builds=0)


def _key(value: object) -> Hashable:
    if isinstance(value, list | tuple):
        return tuple(map(_key, value))
    if isinstance(value, msgspec.Struct | CharacteristicOverrides | str | float | int):
        return repr(value)
    if isinstance(value, StageCache):  # A stage may cache its own parts, to the same result.
        return None
    return id(value)
