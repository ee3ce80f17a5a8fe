"""This worker's counts, and their sum over all the workers of an instance.

Each worker keeps one file of running totals in a shared folder, and a scrape adds up the files.
A dead worker's file stays, so no total ever falls.
"""

import os
import time
import uuid
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path
from typing import Literal, TypeAlias

import msgspec
import numpy as np

from tallycard.arrays import Ints
from tallycard.model import Model
from tallycard.scoring.counters import Tally

Source: TypeAlias = Literal["online", "bulk", "shadow"]

SOURCES: tuple[Source, ...] = ("online", "bulk", "shadow")
LATENCY_BOUNDS = (
    0.0001,
    0.00025,
    0.0005,
    0.001,
    0.0025,
    0.005,
    0.01,
    0.025,
    0.05,
    0.1,
    0.25,
    1,
    5,
    30,
    300,
)
#: The window moves in steps of this share of its length.
_STEPS = 60


class AccountCounts(msgspec.Struct):
    total: list[int]
    #: What was added in each recent step, by the time at which the step began.
    steps: list[tuple[float, list[int]]]


class WorkerTotals(msgspec.Struct):
    #: By `key_of`.
    accounts: dict[str, AccountCounts] = msgspec.field(default_factory=dict)
    #: By route, method and status: the requests in each latency bucket, and then their seconds.
    requests: dict[str, list[float]] = msgspec.field(default_factory=dict)
    events: dict[str, int] = msgspec.field(default_factory=dict)


class InstanceTotals:
    """The totals of every worker."""

    def __init__(self, workers: Iterable[WorkerTotals], since: float) -> None:
        self._workers, self._since = list(workers), since
        self.events = sum((Counter(each.events) for each in self._workers), Counter[str]())
        self.requests: dict[str, list[float]] = {}
        for each in self._workers:
            for key, counts in each.requests.items():
                pairs = zip_longest(self.requests.get(key, ()), counts, fillvalue=0.0)
                self.requests[key] = [first + second for first, second in pairs]

    def total(self, model: Model, source: Source) -> Ints:
        return _sum(model, (counts.total for counts in self._of(model, source)))

    def recent(self, model: Model, source: Source) -> Ints:
        steps = (step for counts in self._of(model, source) for step in counts.steps)
        return _sum(model, (added for began, added in steps if began >= self._since))

    def _of(self, model: Model, source: Source) -> list[AccountCounts]:
        key = key_of(model, source)
        return [each.accounts[key] for each in self._workers if key in each.accounts]


class _Running:
    def __init__(self, model: Model) -> None:
        self.tally = Tally(model.counters)
        self.settled = model.counters.zeros()
        self.steps: deque[tuple[float, Ints]] = deque(maxlen=_STEPS + 1)


class MetricsStore:
    """All but `share` and `sums` must be called on the event loop."""

    def __init__(self, window: float, folder: Path | None) -> None:
        self._window, self._folder = window, folder
        self._name = f"{uuid.uuid4().hex}.counts"
        self._running: dict[str, _Running] = {}
        self._requests: dict[tuple[str, str, int], list[float]] = {}
        self.events: Counter[str] = Counter()
        self._shared = WorkerTotals()

    def tally(self, model: Model, source: Source) -> Tally:
        if (key := key_of(model, source)) not in self._running:
            self._running[key] = _Running(model)
        return self._running[key].tally

    def request(self, route: str, method: str, status: int, seconds: float) -> None:
        counts = self._requests.get((route, method, status))
        if counts is None:
            counts = self._requests[route, method, status] = [0] * (len(LATENCY_BOUNDS) + 2)
        counts[bisect_left(LATENCY_BOUNDS, seconds)] += 1
        counts[-1] += seconds

    def settle(self) -> None:
        """Date what has been counted since the last call."""
        began = self._step(time.time())
        for each in self._running.values():
            counts = each.tally.counts()
            if (added := counts - each.settled).any():
                if each.steps and each.steps[-1][0] == began:
                    added += each.steps.pop()[1]
                each.steps.append((began, added))
                each.settled = counts

    def totals(self) -> WorkerTotals:
        self.settle()
        return WorkerTotals(
            {
                key: AccountCounts(
                    each.settled.tolist(), [(t, added.tolist()) for t, added in each.steps]
                )
                for key, each in self._running.items()
                if each.steps
            },
            {" ".join(map(str, key)): list(counts) for key, counts in self._requests.items()},
            dict(self.events),
        )

    def share(self, own: WorkerTotals) -> None:
        """Call this with newer totals each time, and before they are shown to anyone."""
        if self._folder is not None and own != self._shared:
            replace_file(self._folder / self._name, msgspec.json.encode(own))
            self._shared = own

    def sums(self, own: WorkerTotals) -> InstanceTotals:
        files = self._folder.glob("*.counts") if self._folder else ()
        others = [
            msgspec.json.decode(f.read_bytes(), type=WorkerTotals)
            for f in files
            if f.name != self._name
        ]
        return InstanceTotals([own, *others], self._step(time.time() - self._window))

    def _step(self, moment: float) -> float:
        length = self._window / _STEPS
        return moment // length * length


def key_of(model: Model, source: Source) -> str:
    """With the checksum, since a new volume may hold another card under the same number."""
    return f"{source} {model.checksum} {model.version} {model.name}"


def replace_file(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{os.getpid()}.draft")
    draft.write_bytes(content)
    draft.replace(path)


def _sum(model: Model, vectors: Iterable[list[int]]) -> Ints:
    return sum(map(np.array, vectors), model.counters.zeros())
