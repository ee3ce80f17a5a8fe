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
from tallycard.system import when_free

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
    """The counters of one model version and source, in the order of `Model.counters`."""

    total: list[int]
    #: What was added in each recent step, by the time at which the step began.
    steps: list[tuple[float, list[int]]]


class WorkerTotals(msgspec.Struct):
    """All that one worker has counted, as it is shared with the others."""

    #: By `key_of`.
    accounts: dict[str, AccountCounts] = msgspec.field(default_factory=dict)
    #: By route, method and status: the requests in each latency bucket, and then their seconds.
    requests: dict[str, list[float]] = msgspec.field(default_factory=dict)
    events: dict[str, int] = msgspec.field(default_factory=dict)


_decode = msgspec.json.Decoder(WorkerTotals).decode


class InstanceTotals:
    """The totals of every worker."""

    def __init__(self, workers: Iterable[WorkerTotals], since: float) -> None:
        self._workers, self._since = list(workers), since
        self.events = sum((Counter(worker.events) for worker in self._workers), Counter[str]())
        self.requests: dict[str, list[float]] = {}
        for worker in self._workers:
            for key, counts in worker.requests.items():
                pairs = zip_longest(self.requests.get(key, ()), counts, fillvalue=0.0)
                self.requests[key] = [first + second for first, second in pairs]

    def total(self, model: Model, source: Source) -> Ints:
        return _sum(model, (counts.total for counts in self._of(model, source)))

    def recent(self, model: Model, source: Source) -> Ints:
        steps = (step for counts in self._of(model, source) for step in counts.steps)
        return _sum(model, (added for began, added in steps if began >= self._since))

    def _of(self, model: Model, source: Source) -> list[AccountCounts]:
        key = key_of(model, source)
        return [worker.accounts[key] for worker in self._workers if key in worker.accounts]


class _Running:
    def __init__(self, model: Model) -> None:
        self.tally = Tally(model.counters)
        self.settled = model.counters.zeros()
        self.steps: deque[tuple[float, Ints]] = deque(maxlen=_STEPS + 1)


class MetricsStore:
    """One worker's counts of accounts, requests and events.

    All but `share` and `instance_totals` must be called on the event loop.
    """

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
        for running in self._running.values():
            counts = running.tally.counts()
            if (added := counts - running.settled).any():
                if running.steps and running.steps[-1][0] == began:
                    added += running.steps.pop()[1]
                running.steps.append((began, added))
                running.settled = counts

    def worker_totals(self) -> WorkerTotals:
        self.settle()
        accounts = {
            key: AccountCounts(run.settled.tolist(), [(t, n.tolist()) for t, n in run.steps])
            for key, run in self._running.items()
            if run.steps
        }
        requests = {" ".join(map(str, key)): list(n) for key, n in self._requests.items()}
        return WorkerTotals(accounts, requests, dict(self.events))

    def share(self, worker: WorkerTotals) -> None:
        """Call this with newer totals running time, and before they are shown to anyone."""
        if self._folder is not None and worker != self._shared:
            replace_file(self._folder / self._name, msgspec.json.encode(worker))
            self._shared = worker

    def instance_totals(self, worker: WorkerTotals) -> InstanceTotals:
        files = self._folder.glob("*.counts") if self._folder else ()
        others = [_decode(when_free(file.read_bytes)) for file in files if file.name != self._name]
        return InstanceTotals([worker, *others], self._step(time.time() - self._window))

    def _step(self, moment: float) -> float:
        length = self._window / _STEPS
        return moment // length * length


def key_of(model: Model, source: Source) -> str:
    """With the checksum, since a new volume may hold another card under the same number."""
    return f"{source} {model.checksum} {model.version} {model.name}"


def replace_file(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{os.getpid()}.draft")
    draft.write_bytes(content)
    when_free(lambda: draft.replace(path))


def _sum(model: Model, vectors: Iterable[list[int]]) -> Ints:
    return sum(map(np.array, vectors), model.counters.zeros())
