"""One worker's state: its models, counts and decision log, and the chores that keep them fresh."""

import asyncio
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import FrameType

from tallycard.errors import SpecError, nearest, quote
from tallycard.model import Model
from tallycard.scoring.counters import Tally
from tallycard_service import logs
from tallycard_service.http.context import Deadlines
from tallycard_service.http.problems import RETRY_AFTER, HTTPProblem
from tallycard_service.runtime import metrics
from tallycard_service.runtime.decision_log import DecisionLog
from tallycard_service.runtime.job_processes import JobProcesses
from tallycard_service.runtime.metrics_store import (
    InstanceTotals,
    MetricsStore,
    Source,
    replace_file,
)
from tallycard_service.runtime.registry import LoadedVersion, Registry, ServedModel
from tallycard_service.settings import Settings

SAVED_MODELS = "models.json"
_RELOAD_SECONDS = 1.0
_CHORE_SECONDS = 0.25


@dataclass(frozen=True, slots=True)
class Target:
    """Where one request goes."""

    loaded: LoadedVersion
    model: Model
    tally: Tally
    #: The version that also scores this traffic. A request for a pinned version has none.
    shadow: "Target | None" = None


class Service:
    """One worker's models, counts and decision log, which every route works on."""

    def __init__(self, settings: Settings, shared: Path | None = None) -> None:
        """`shared` is the instance's own folder, through which its workers meet."""
        self.settings, self._shared = settings, shared
        self.keys = settings.all_keys()
        self.deadlines = Deadlines(settings.read_timeout)
        self.counts = MetricsStore(settings.psi_window, shared if settings.workers > 1 else None)
        self.log = _open_log(settings)
        self.registry = Registry(settings.dir, settings.engine)
        if shared and (shared / SAVED_MODELS).exists():
            self.registry.restore((shared / SAVED_MODELS).read_bytes())
            self.registry.refresh(quiet=True)
        else:
            self.registry.start()
        self.ready = True
        self.bulk_jobs = 0
        self.jobs = JobProcesses(settings.max_job_memory)
        #: Decoded, a large score request can take thirty times its size, so they take turns.
        self.large_requests = asyncio.Semaphore(2)
        self._sharing = asyncio.Lock()
        self._log_failing = False
        self._swap_models()

    def target(self, model: str, version: str | None = None) -> Target:
        """A model's version, by default the live one. Raises a 404 if there is none."""
        self.served(model)
        if (target := self._targets.get((model, version))) is None:
            raise HTTPProblem(404, f"Model {quote(model)} has no version {quote(str(version))}.")
        return target

    def served(self, model: str) -> ServedModel:
        if (served := self.models.get(model)) is None:
            hint = nearest(model[:200], self.models)
            raise HTTPProblem(404, f"There is no model {quote(model)}.{hint}")
        return served

    async def record(self, content: bytes) -> None:
        """Write to the decision log, or refuse the request."""
        if self.log is None:
            return
        try:
            self.log.append(content)
            if self.settings.decision_log_sync:
                await self.log.sync()
        except OSError as error:
            raise self.log_failure(error.strerror or str(error)) from None
        self._log_failing = False

    def log_failure(self, cause: str) -> HTTPProblem:
        self.counts.events[metrics.LOG_FAILURES] += 1
        if not self._log_failing:
            logs.error("The decision log cannot be written", cause=cause)
        self._log_failing = True
        detail = "The decision log cannot be written, so no decision is given."
        return HTTPProblem(503, detail, headers=RETRY_AFTER)

    def spool(self) -> tempfile.TemporaryDirectory[str]:
        """Named after this process, so that what a killed worker leaves can be found."""
        return tempfile.TemporaryDirectory(prefix=f"tallycard-{os.getpid()}-", dir=self._shared)

    async def totals(self) -> InstanceTotals:
        """The counts of every worker, with this one's up to date."""
        async with self._sharing:
            worker = self.counts.worker_totals()
            with suppress(OSError):  # The chore that shares counts reports it.
                await asyncio.to_thread(self.counts.share, worker)
        return await asyncio.to_thread(self.counts.instance_totals, worker)

    @asynccontextmanager
    async def running(self, _: object) -> AsyncIterator[None]:
        self._watch_for_stop()
        self._remove_dead_spools()
        chores = [
            asyncio.create_task(_every(seconds, chore))
            for seconds, chore in (
                (_RELOAD_SECONDS, self._reload),
                (_CHORE_SECONDS, self._share_counts),
                (_CHORE_SECONDS, self._sync_log),
                (_CHORE_SECONDS, self._sweep),
            )
        ]
        try:
            yield
        finally:
            for task in chores:
                task.cancel()
            await asyncio.gather(*chores, return_exceptions=True)
            with suppress(OSError):
                await self._share_counts()
            await self.jobs.close()
            if self.log:
                self.log.close()

    def _swap_models(self) -> None:
        """Swap in the registry's models, all at once as far as any request can tell."""
        self.models = self.registry.models
        self._targets: dict[tuple[str, str | None], Target] = {}
        for name, served in self.models.items():
            for number, loaded in served.versions.items():
                self._targets[name, str(number)] = self._target(loaded, "online")
            shadow = None
            if served.shadow:
                shadow = self._target(served.versions[served.shadow], "shadow")
            self._targets[name, None] = self._target(served.versions[served.live], "online", shadow)
        #: The score route's targets by their whole paths, which need no routing.
        self.by_path = {
            f"/v1/models/{name}{f'/versions/{version}' if version else ''}/score": target
            for (name, version), target in self._targets.items()
        }
        self._count_reloads()

    def _target(
        self, loaded: LoadedVersion, source: Source, shadow: Target | None = None
    ) -> Target:
        return Target(loaded, loaded.model, self.counts.tally(loaded.model, source), shadow)

    def _count_reloads(self) -> None:
        for (model, result), count in self.registry.reloads.items():
            self.counts.events[metrics.reload_event(model, result)] = count

    async def _reload(self) -> None:
        changed = await asyncio.to_thread(self.registry.refresh)
        self._count_reloads()
        if changed:
            self._swap_models()
            if self._shared and self.settings.workers > 1:
                await asyncio.to_thread(self.save_models, self._shared)

    def save_models(self, shared: Path) -> None:
        replace_file(shared / SAVED_MODELS, self.registry.saved())

    async def _share_counts(self) -> None:
        if self.settings.workers == 1:
            self.counts.settle()
            return
        async with self._sharing:
            await asyncio.to_thread(self.counts.share, self.counts.worker_totals())

    async def _sync_log(self) -> None:
        if self.log and self.log.is_due:
            try:
                await self.log.sync()
            except OSError as error:
                self.log_failure(error.strerror or str(error))

    async def _sweep(self) -> None:
        self.deadlines.sweep()

    def _watch_for_stop(self) -> None:
        """Turn readiness off at SIGTERM, and leave the stopping itself to the server."""
        stop = signal.getsignal(signal.SIGTERM)
        if callable(stop) and threading.current_thread() is threading.main_thread():

            def stopping(number: int, frame: FrameType | None) -> None:
                self.ready = False
                stop(number, frame)

            signal.signal(signal.SIGTERM, stopping)

    def _remove_dead_spools(self) -> None:
        if self._shared is None or os.name != "posix":
            return
        for spool in self._shared.glob("tallycard-*-*"):
            try:
                os.kill(int(spool.name.split("-")[1]), 0)  # Signal 0 only asks whether it exists.
            except ProcessLookupError:
                shutil.rmtree(spool, ignore_errors=True)


def _open_log(settings: Settings) -> DecisionLog | None:
    if (folder := settings.decision_log) is None:
        return None
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise SpecError(f"The decision log {folder} cannot be written: {error.strerror}.") from None
    return DecisionLog(folder, settings.decision_log_file_bytes)


async def _every(seconds: float, chore: Callable[[], Awaitable[None]]) -> None:
    failing = False
    while True:
        await asyncio.sleep(seconds)
        try:
            await chore()
            failing = False
        except Exception as error:
            if not failing:
                logs.error("A background task failed", task=chore.__name__, **logs.where(error))
            failing = True
